"""Lines that a regular expression was meant for and did not match."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from corebridge.outputs.numbers import GROUPERS, NO_VALUE, NOT_FINITE, NUMBER, is_numeric, why_not_a_number
from corebridge.outputs.patterns import ValuePattern
from corebridge.outputs.text import Window, find_line, quoted, tail

Miss = tuple[int, str]  # a line's number, and what is wrong with it

_SEARCHED_BYTES = 2**25  # a better message is not worth several more passes over a huge log
_NOT_FINITE = re.compile(NOT_FINITE)
_ANY_VALUE = rf" *{NUMBER}(?:(?:[.,{GROUPERS}]\d+)+(?:[eEdD][-+]?\d+)?)?(?![\d:/]|[.,]\d)"
_NO_VALUE = re.compile(rf"$|(?:{NO_VALUE}|(?i:error|failed|diverged|overflow))(?![\w.])")
_BANNER = re.compile(r"\s*\*{3,}[^\d]*[A-Za-z]{4}.*\*{3}\s*|\s*\*{25,}\s*")


def missed_value(window: Window, pattern: ValuePattern, good: str) -> Miss | None:
    """A line that has the label but does not match because of its value. `good` is a value that matched."""
    return _other_value(window, pattern) or _row_with_nan(window, pattern, good) or _bare_label(window, pattern)


def _other_value(window: Window, pattern: ValuePattern) -> Miss | None:
    """Find a line whose value is NaN, or has a sign or an exponent that the group does not accept."""
    for match in window.matches(pattern.widened(_ANY_VALUE)) if pattern.has_context else ():
        value, position = (match[pattern.group] or "").strip(), match.start(pattern.group)
        if value and not _BANNER.fullmatch(window.line(position)):
            narrow = rf"the regex does not take {quoted(value)}; capture it with (\S+)"
            return window.line_number(position), why_not_a_number(value) if _NOT_FINITE.fullmatch(value) else narrow
    return None


def _row_with_nan(window: Window, pattern: ValuePattern, good: str) -> Miss | None:
    """Find a row that fails to match only because of a NaN in another column."""
    lines = window.text[window.start :].split("\n")
    broken = dict(_broken_lines(window.text[window.start :]))
    for padding in ("", " ") if broken else ():
        for index, line in broken.items():
            lines[index] = _NOT_FINITE.sub(padding + good, line)
        repaired = window.text[: window.start] + "\n".join(lines)
        for match in pattern.regex.finditer(repaired, window.start):
            first = repaired.count("\n", window.start, match.start())
            for index in range(first, first + match[0].count("\n") + 1):
                if index in broken and match[0]:
                    return window.first_line + index, f"{quoted(broken[index])} holds a value that is not finite"
    return None


def _broken_lines(text: str) -> Iterator[tuple[int, str]]:
    lowered = text.lower()
    signs = [sign for sign in ("nan", "inf", "***", ".#", "\u221e") if sign in lowered]  # far faster than the regex
    if signs:
        has_sign = re.compile("|".join(map(re.escape, signs))).search
        for index, (line, lower) in enumerate(zip(text.split("\n"), lowered.split("\n"), strict=True)):
            if has_sign(lower) and _NOT_FINITE.search(line) and not _BANNER.fullmatch(line):
                yield index, line


def _bare_label(window: Window, pattern: ValuePattern) -> Miss | None:
    """Find a label such as `stress =` with no value, with text such as "none", or at the end of a cut-off file."""
    label = pattern.label()
    for match in window.matches(label) if label else ():
        if match[0].rstrip().endswith(("=", ":")):
            position = match.start() + len(match[0].rstrip())
            line_end = window.line_span(position)[1]
            rest = window.text[position:line_end].strip()
            cut_off = line_end == len(window.text) == window.stop and is_numeric(rest)
            heads_a_section = not rest and window.text[position - 1] == ":" and line_end < len(window.text) - 1
            if cut_off or (_NO_VALUE.match(rest) and not heads_a_section):
                reason = "is cut off" if cut_off else "has no value"
                return window.line_number(position), f"{quoted(window.line(position))} {reason}"
    return None


def nearest_miss(path: Path, pattern: ValuePattern) -> str:
    """For a message: the line that is most like the pattern, in a file where nothing matches."""
    if not tail(path):
        return "the file is empty"
    attempts: list[tuple[re.Pattern[str] | str, str]] = []
    if pattern.has_context:
        attempts += [
            (pattern.widened(f" *{NOT_FINITE}"), "has no finite number"),
            (pattern.widened(_ANY_VALUE), r"has a value that the group does not take; capture it with (\S+)"),
        ]
    attempts.append((re.compile(pattern.regex.pattern, pattern.regex.flags | re.IGNORECASE), "differs in letter case"))
    if words := pattern.words():
        attempts += [("(?i)" + near, "comes close") for near in (".{0,40}?".join(words[:4]), max(words, key=len))]
    for attempt, reason in attempts if path.stat().st_size <= _SEARCHED_BYTES else ():
        if found := find_line(path, [attempt]):
            return f"line {found[0]}, {quoted(found[1])}, {reason}"
    return f"the file ends with {quoted(tail(path, 1))}"
