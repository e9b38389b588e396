"""The number in the last match of a regular expression.

A pattern written for the runs that its author saw meets others at night. So a match is refused when it holds only
part of a number, and when a later line was plainly meant but did not match because of the value in it.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from corebridge.outputs.numbers import NOT_FINITE, NUMBER, is_numeric, parse_number, readings
from corebridge.outputs.patterns import ValuePattern
from corebridge.outputs.reading import Reading, failure
from corebridge.outputs.text import Window, find_line, quoted, read_text, tail, windows

MAX_WHOLE_BYTES = 64 * 2**20  # for patterns that may span any number of lines
_NEARBY = 400  # characters around a capture in which its number is looked for
_USE_ANY_WORD = r"capture it with (\S+)"

_POWER = r"(?: ?[eEdDqQ][-+\u2212]?\d+| ?[eE] [-+]?\d+(?![.\d])| ?[x*\u00d7\u00b7] ?10(?:\^|\*\*|[\u207b\u2070-\u2079\u00b2\u00b3\u00b9])\S*)"
_BARE_POWER = r"(?:[-+]\d{1,3}(?!\d|\.\d))"
_POINTED = re.compile(
    rf"{NOT_FINITE}|[-+\u2212\u2013]?(?:(?:\d+\.\d*|(?<![.\w])\.\d+)(?:{_POWER}|{_BARE_POWER})?|\d+{_POWER}?)"
)
_PUNCTUATED = re.compile(
    rf"[-+\u2212\u2013]?\d+(?:[.,'\u2019\u00a0\u2009\u202f]\d+)+(?:{_POWER}|[-+]\d{{3}}(?![.,]?\d))?"
)
_SPACED = re.compile(r"(?<=[=:]) *([-+]?[1-9]\d{0,2}(?: \d{3})+(?:[.,]\d+)?)(?![.,]?\d| +[-+.]?\d)")
_NOT_FINITE = re.compile(NOT_FINITE)
_BANNER = re.compile(r"\s*\*{2,}\s*(?!(?i:nan|inf)\b)[A-Za-z].*|\s*\*{25,}\s*")
_ANY_VALUE = rf" *(?:{NUMBER}(?:,\d+(?:[eEdD][-+]?\d+)?)?)(?![\d:/]|[.,]\d)"


def read_regex(path: Path, source: str, decimal: str | None) -> Reading:
    pattern = ValuePattern.compile(source)
    last = None
    for window in _windows(path, pattern):
        if window.search(pattern.regex):
            last = window
    if last is None:
        raise failure(path, None, f"nothing matches '{source}'{_near_miss(path, pattern)}")
    match = _last_match(last, pattern.regex)
    line = last.line_number(max(match.start(pattern.group), match.start()))
    try:
        value = _captured_number(match, pattern, decimal)
    except ValueError as error:
        raise failure(path, line, error) from None
    for window in _after(path, pattern, last, match):
        if missed := _missed_value(window, pattern, match[pattern.group].strip()):
            raise failure(path, missed[0], f"{missed[1]}; the earlier value on line {line} is not used in its place")
    return Reading(value, path, line)


def _windows(path: Path, pattern: ValuePattern) -> Iterator[Window]:
    if not (pattern.crosses_any_lines and path.is_file()):
        return windows(path)
    if path.stat().st_size > MAX_WHOLE_BYTES:
        raise failure(
            path,
            None,
            f"over {MAX_WHOLE_BYTES >> 20} MB is too large for a regex that may span any number of lines; "
            "bound the gap, as in .{0,5000}? for .*?",
        )
    text = read_text(path)
    return iter([Window(text, 0, len(text), 1)])


def _last_match(window: Window, regex: re.Pattern[str]) -> re.Match[str]:
    last = None
    for match in regex.finditer(window.text, window.start):
        if match.start() >= window.stop:
            break
        if match[0] or last is None:
            last = match
    assert last is not None
    return last


def _after(path: Path, pattern: ValuePattern, last: Window, match: re.Match[str]) -> Iterator[Window]:
    """The rest of the file, from the end of the match."""
    yield replace(last, start=match.end(), first_line=last.line_number(match.end()))
    if last.stop < len(last.text):
        passed = False
        for window in _windows(path, pattern):
            if passed:
                yield window
            passed = passed or window == last


def _captured_number(match: re.Match[str], pattern: ValuePattern, decimal: str | None) -> float:
    captured = match[pattern.group] or ""
    start = match.start(pattern.group) + len(captured) - len(captured.lstrip())
    text = captured.strip()
    if text[-1:] in (",", ";", ".") and is_numeric(text[:-1]):  # the punctuation of a sentence or a list
        text = text[:-1]
    if text and (whole := _number_around(match, pattern, start, start + len(text), decimal)):
        cure = 'set decimal = "." if the comma parts two values, or else ' if "," in whole and not decimal else ""
        cure += r"capture it with ([-\d .,]+)" if " " in whole else _USE_ANY_WORD
        raise ValueError(f"the regex captured {quoted(text)}, which is only part of {quoted(whole)}; {cure}")
    try:
        return parse_number(text, decimal)
    except ValueError as error:
        if not is_numeric(text) and re.search(r"\d", text):
            raise ValueError(rf"{error}; make the group end with the number, as ([-+.\dEeDd]+) does") from None
        raise


def _number_around(match: re.Match[str], pattern: ValuePattern, start: int, end: int, decimal: str | None) -> str:
    """The longer number of which `match.string[start:end]` is a part, if there is one."""
    text = match.string
    left, right = max(text.rfind("\n", 0, start), start - _NEARBY, 0), end + _NEARBY
    spans = [found.span() for found in _POINTED.finditer(text, left, right)]
    for found in _PUNCTUATED.finditer(text, left, right):
        marks = readings(re.split(r"[^\d]*?[ x*]", found[0].lstrip("-+\u2212\u2013"))[0])
        spelt_out = decimal == "." and match.start() <= found.start() and found.end() <= match.end()
        if marks and (decimal != "." or "." in marks) and not spelt_out:
            spans.append(found.span())
    spans += [found.span(1) for found in _SPACED.finditer(text, left, right) if found.end() > match.end()]
    hyphen_is_meant = re.search(r"-\((\?P<\w+>)?$", pattern.before)
    for first, stop in sorted(spans, key=lambda span: span[0] - span[1]):
        if first < end and start < stop and not _BANNER.fullmatch(text[first:stop]):
            lost_before, lost_after = text[first:start], text[end:stop]
            if lost_before not in ("", "+", "-" if hyphen_is_meant else "") or lost_after not in ("", "."):
                return text[first:stop]
    return ""


def _missed_value(window: Window, pattern: ValuePattern, good: str) -> tuple[int, str] | None:
    """The number of a line that would have matched but for its value, and what is wrong with it."""
    if pattern.has_context:
        wide = pattern.widened(_ANY_VALUE)
        position = window.start
        while match := window.search(wide, position):
            position = max(match.end(), match.start() + 1)
            at = max(match.start(pattern.group), match.start())
            value = (match[pattern.group] or "").strip()
            if value and not _BANNER.fullmatch(window.line(at)):
                if _NOT_FINITE.fullmatch(value):
                    return window.line_number(at), _why_refused(value)
                return window.line_number(at), f"the regex does not take {quoted(value)}; {_USE_ANY_WORD}"
    return _matches_once_mended(window, pattern, good) or _label_without_value(window, pattern)


def _why_refused(value: str) -> str:
    try:
        parse_number(value)
    except ValueError as error:
        return str(error)
    raise AssertionError(value)


def _matches_once_mended(window: Window, pattern: ValuePattern, good: str) -> tuple[int, str] | None:
    """Put a good number in place of each NaN: one in another column can keep a row from matching too."""
    text = window.text[window.start :]
    lowered = text.lower()
    suspects = {
        text.rfind("\n", 0, found.start()) + 1 if len(lowered) == len(text) else -1
        for word in ("nan", "inf", r"\*\*", r"\.#", "\u221e")
        for found in re.finditer(word + r".*", lowered)
    }
    if not suspects:
        return None
    lines = text.split("\n")
    broken = {i: line for i, line in enumerate(lines) if _NOT_FINITE.search(line) and not _BANNER.fullmatch(line)}
    for padding in ("", " ") if broken else ():
        for i, line in broken.items():
            lines[i] = _NOT_FINITE.sub(lambda _, number=padding + good: number, line)  # type: ignore[misc]
        mended = window.text[: window.start] + "\n".join(lines)
        for match in pattern.regex.finditer(mended, window.start):
            first = mended.count("\n", window.start, match.start())
            for i in range(first, first + match[0].count("\n") + 1):
                if i in broken and match[0]:
                    return window.first_line + i, f"{quoted(broken[i])} holds a value that is not a finite number"
    return None


def _label_without_value(window: Window, pattern: ValuePattern) -> tuple[int, str] | None:
    """A label such as `stress =` with nothing, or with a word for nothing, where the value should be."""
    label = pattern.label()
    position = window.start
    while label and (match := window.search(label, position)):
        position = max(match.end(), match.start() + 1)
        rest = window.text[match.end() : window.line_span(match.end())[1]].strip()
        no_value = re.match(r"(?i)$|(?:n/?a|none|null|undefined|error|failed|diverged|overflow)\b|[-?#]+(\s|$)", rest)
        cut_off = is_numeric(rest) and not window.text[match.end() :].partition("\n")[1]
        if match[0].rstrip().endswith(("=", ":")) and (no_value or cut_off):
            what = "is cut off" if cut_off else "has no value"
            return window.line_number(match.start()), f"{quoted(window.line(match.start()))} {what}"
    return None


def _near_miss(path: Path, pattern: ValuePattern) -> str:
    """The line that comes closest to matching, to end a message with."""
    if not tail(path):
        return "; the file is empty"
    words = pattern.words()
    attempts: list[tuple[re.Pattern[str] | str, str]] = [
        (pattern.widened(NOT_FINITE), "has no finite number"),
        (pattern.widened(_ANY_VALUE), f"has a value that the group does not take; {_USE_ANY_WORD}"),
        (re.compile(pattern.regex.pattern, pattern.regex.flags | re.IGNORECASE), "differs in letter case"),
    ]
    if words:
        attempts += [("(?i)" + ".{0,80}".join(words), "comes close"), ("(?i)" + max(words, key=len), "comes close")]
    for attempt, verdict in attempts if path.stat().st_size <= MAX_WHOLE_BYTES else ():
        if found := find_line(path, [attempt]):
            return f"; line {found[0]}, {quoted(found[1])}, {verdict}"
    return f"; the file ends with {quoted(tail(path, 1))}"
