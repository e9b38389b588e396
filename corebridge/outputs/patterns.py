"""A user's regular expression, taken apart at the group that captures the value."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

_TOKEN = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\(\?#[^)]*\)|\(\?P<\w+>|\(\?|.", re.DOTALL)
_ANY_LINES = re.compile(r"(?:\[\\s\\S\]|\[\\S\\s\]|\[\\w\\W\]|\[\\d\\D\]|\\n\)|\\n\|\.\))[*+]")


@dataclass(frozen=True)
class ValuePattern:
    """`before`, `inside` and `after` are the source around and within the value's parentheses."""

    regex: re.Pattern[str]
    group: int
    before: str
    inside: str
    after: str

    @classmethod
    @lru_cache(maxsize=1024)
    def compile(cls, source: str) -> ValuePattern:
        """ValueError says what is wrong with the expression."""
        if "\b" in source:
            raise ValueError("\\b in double quotes means a backspace; put the regex in 'single quotes'")
        try:
            regex = re.compile(source, re.MULTILINE)
        except (re.error, OverflowError, RecursionError) as error:
            raise ValueError(not_a_regex(error)) from None
        if regex.groups == 0:
            raise ValueError(r"needs parentheses around the number, as in 'stress\s*=\s*(\S+)'")
        group = regex.groupindex.get("value", 1)
        spans = _group_spans(source)
        nested = len(spans) == regex.groups and all(end <= spans[0][1] for _, end in spans)
        if regex.groups > 1 and "value" not in regex.groupindex and not nested:
            raise ValueError(
                f"has {regex.groups} groups in brackets, but only the number should be in one. "
                r"If the file itself has brackets, write them as \( and \). "
                "Otherwise write the number's group as (?P<value>...)"
            )
        start, end = spans[group - 1] if len(spans) == regex.groups else (0, len(source))
        return cls(regex, group, source[:start], source[start:end], source[end:])

    def widened(self, value: str) -> re.Pattern[str]:
        """The same expression, whose group takes what `value` matches too."""
        return self._variant(f"{self.before}(?-x:{value})|{self.inside}{self.after}") or self.regex

    def label(self) -> re.Pattern[str] | None:
        """What comes before the value, if it stands by itself and has a word in it."""
        return self._variant(self._lead) if _words(self._lead) else None

    def words(self) -> list[str]:
        """The literal words outside the group."""
        return _words(self._lead + " " + self.after)

    @property
    def has_context(self) -> bool:
        return bool(self._lead or self.after[1:])

    def has_before(self, mark: str) -> bool:
        """Whether the pattern spells out the mark right before the value, so that it is no part of it."""
        return self._lead.removesuffix(r"\s*").endswith(mark)

    @property
    def skips_to_value(self) -> bool:
        """Whether the value is just the next thing that fits after a gap, such as `.*?` or `\\D*`."""
        return bool(re.search(r"(?:(?<!\\)\.|\\D|\\W|\[\^[^\]]*\])[*+]\??(?:\\s[*+]| )?$", self._lead))

    @property
    def names_a_line_end(self) -> bool:
        return "\n" in self.before or "\\n" in self.before

    @property
    def crosses_any_lines(self) -> bool:
        source = self.regex.pattern
        dot_takes_newline = self.regex.flags & re.DOTALL or re.search(r"\(\?[a-z]*s[a-z]*:", source)
        return bool(_ANY_LINES.search(source) or (dot_takes_newline and re.search(r"(?<!\\)\.[*+]", source)))

    @property
    def _lead(self) -> str:
        return self.before[: self.before.rfind("(")]

    def _variant(self, source: str) -> re.Pattern[str] | None:
        try:
            return re.compile(source, self.regex.flags)
        except re.error:
            return None


def not_a_regex(error: Exception) -> str:
    fix = r"to match one of the characters * + ? ( ) [ ] itself, write \ before it, and use 'single quotes'"
    return f"is not a regular expression: {error}; {fix}"


def _group_spans(source: str) -> list[tuple[int, int]]:
    """Where the inside of each capturing group starts and ends, in the order of their numbers."""
    spans, opened = [], []
    for token in _TOKEN.finditer(source):
        if token[0] in ("(", "(?") or token[0].startswith("(?P<"):
            opened.append(None if token[0] == "(?" else token.end())
        elif token[0] == ")" and opened and (start := opened.pop()) is not None:
            spans.append((start, token.start()))
    return sorted(spans)


def _words(source: str) -> list[str]:
    plain = re.sub(r"\(\?[a-zA-Z]+[:)]", " ", source)
    return re.findall(r"[^\W\d]\w*", "".join(token if len(token) == 1 else " " for token in _TOKEN.findall(plain)))
