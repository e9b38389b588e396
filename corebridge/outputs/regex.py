"""The number in the last match of a regular expression.

A pattern is written for good runs, but it also meets the logs of bad ones. So a match is refused if it holds only
part of a number, or if a later line has the same label but does not match because of its value.
"""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from corebridge.outputs.halves import check_whole
from corebridge.outputs.misses import missed_value, nearest_miss
from corebridge.outputs.numbers import NOT_FINITE, is_cut_short, is_numeric, parse_number, why_not_a_number
from corebridge.outputs.patterns import ValuePattern
from corebridge.outputs.reading import Reading, failure
from corebridge.outputs.text import Window, code_page_of, quoted, read_text, windows

MAX_WHOLE_BYTES = 64 * 2**20  # for patterns that may span any number of lines
ONE_NUMBER = r"([-+]?[\d.]+(?:[EeDd][-+]?\d+)?)"


def read_regex(path: Path, regex: str, decimal: str | None = None) -> Reading:
    """The number in the group of the last match in the file. Raises DesignFailed with the line and the cause."""
    pattern = ValuePattern.compile(regex)
    hits = deque((hit for hit in enumerate(_windows(path, pattern)) if hit[1].search(pattern.regex)), maxlen=1)
    if not hits:
        raise failure(path, None, f"nothing matches '{regex}'; {nearest_miss(path, pattern)}")
    index, window = hits[0]
    match, cut_short = _last_match(window, pattern)
    line = window.line_number(max(match.start(pattern.group), match.start()))
    if cut_short:
        raise failure(path, line, f"the file is cut off within {quoted(match[pattern.group])}")
    try:
        text = _captured(match, pattern, decimal)
        value = parse_number(text, decimal)
    except ValueError as error:
        raise failure(path, line, error) from None
    for rest in _after(path, pattern, index, window, match.end()):
        if missed := missed_value(rest, pattern, text):
            raise failure(path, missed[0], f"{missed[1]}; the earlier value on line {line} is not used in its place")
    return Reading(value, path, line)


def _windows(path: Path, pattern: ValuePattern) -> Iterator[Window]:
    code_page = code_page_of(path, [pattern.regex.pattern])
    if not (pattern.crosses_any_lines and path.is_file()):
        return windows(path, code_page)
    if path.stat().st_size > MAX_WHOLE_BYTES:
        too_large = f"over {MAX_WHOLE_BYTES >> 20} MB is too large for a regex that may span any number of lines"
        raise failure(path, None, f"{too_large}; bound the gap, as in .{{0,5000}}? for .*?")
    text = read_text(path, code_page)
    return iter([Window(text, 0, len(text), 1)])


def _last_match(window: Window, pattern: ValuePattern) -> tuple[re.Match[str], bool]:
    """The last match that is not empty, if any is, and whether the file stops within its number."""
    recent = deque((match for match in window.matches(pattern.regex) if match[0]), maxlen=20)
    last = recent[-1] if recent else next(window.matches(pattern.regex))
    ends_file = last.end(pattern.group) == len(window.text)
    return last, ends_file and is_cut_short([match[pattern.group] or "" for match in recent])


def _after(path: Path, pattern: ValuePattern, index: int, window: Window, position: int) -> Iterator[Window]:
    yield replace(window, start=position, first_line=window.line_number(position))
    if window.stop < len(window.text):
        yield from islice(_windows(path, pattern), index + 1, None)


def _captured(match: re.Match[str], pattern: ValuePattern, decimal: str | None) -> str:
    """The group's text, or ValueError if it is not the whole value of its label."""
    captured = match[pattern.group] or ""
    text = captured.strip()
    if not text:
        return text
    start = match.start(pattern.group) + captured.index(text)
    if text[-1] in ",;." and is_numeric(text[:-1]):  # the punctuation of a sentence or a list
        text = text[:-1]
    end = start + len(text)
    _check_belongs(pattern, match.string[max(match.start(), start - 200) : start], match.string[start : end + 200])
    check_whole(match, pattern, start, end, decimal)
    if not is_numeric(text) and re.match(r"[-+]?\.?\d", text):
        raise ValueError(f"{quoted(text)} is not one number; to capture only the first number, use {ONE_NUMBER}")
    return text


def _check_belongs(pattern: ValuePattern, label: str, value_onwards: str) -> None:
    """ValueError if the match passed over a blank or a NaN and took some later number instead."""
    line = value_onwards.partition("\n")[0]
    if re.search(r"=[ \t]*\n\s*$", label) and re.search(r"\s[^\W\d]", line) and not pattern.names_a_line_end:
        raise ValueError(
            f"{quoted(label)} has no value, and {quoted(line)} is another line; write \\n if that is meant"
        )
    if pattern.skips_to_value and (skipped := re.search(rf"[=:]\s*({NOT_FINITE})\D*$", label)):
        raise ValueError(f"{why_not_a_number(skipped[1])}, and the regex passed over it to {quoted(line)}")
