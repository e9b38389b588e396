"""The mistakes in a deck that CalculiX would take without a word."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from corebridge import NUMBER, parse_number, read_lines
from corebridge_adapters.common.files import fault

FIELD_WIDTH = 20
_SUSPECT = re.compile(rf"[^,]{{{FIELD_WIDTH + 1}}}|(?i:nan|inf)")
_NUMBER = re.compile(NUMBER)
_LOADS = ("*CLOAD", "*DLOAD", "*DSLOAD")
_SUPPORTS = {"*BOUNDARY", "*SPRING", "*RESTART"}
_UNSEEN = "an include that is not there yet"


class Card(NamedTuple):
    path: Path
    line: int
    keyword: str  # the line of the keyword that it stands under, in capitals
    text: str  # without blanks, as CalculiX reads it; empty for the keyword's own line

    @property
    def name(self) -> str:
        return self.keyword.partition(",")[0]


def cards(deck: Path) -> Iterator[Card]:
    keyword = ""
    for path, line, text in _lines(deck, deck.parent, ()):
        if text.startswith("*") or text == _UNSEEN:
            keyword, text = text.upper(), ""
        yield Card(path, line, keyword, text)


def _lines(path: Path, folder: Path, within: tuple[Path, ...]) -> Iterator[tuple[Path, int, str]]:
    for line, spaced in read_lines(path):
        text = "".join(spaced.split())
        if text[:8].upper() == "*INCLUDE":
            included = folder / spaced.partition("=")[2].strip(' \t",')
            if included in (path, *within):
                raise fault(path, line, f"{included.name} includes itself")
            yield from _lines(included, folder, (path, *within)) if included.is_file() else [(path, line, _UNSEEN)]
        elif text and not text.startswith("**"):
            yield path, line, text


def check_deck(deck: Path) -> None:
    """Raise DesignFailed for a number that would be misread, a load without a value, or a model without supports."""
    names = set()
    for card in cards(deck):
        if not card.text:
            names.add(card.name)
        elif card.name != "*HEADING":
            _check_numbers(card)
            _check_load(card)
    if names & {"*STATIC", "*BUCKLE"} and not names & {*_SUPPORTS, _UNSEEN.upper()}:
        raise fault(deck, None, "the model has no supports, so its displacements would mean nothing; add *BOUNDARY")


def _check_numbers(card: Card) -> None:
    for text in filter(_NUMBER.fullmatch, card.text.split(",")) if _SUSPECT.search(card.text) else ():
        meant, read = _value(text), _value(text[:FIELD_WIDTH])
        if math.isnan(meant):
            raise fault(card.path, card.line, f"{text} is not a finite number")
        if not math.isclose(meant, read, rel_tol=1e-9):
            raise fault(
                card.path,
                card.line,
                f"CalculiX reads only {FIELD_WIDTH} characters of {text}, which leaves {text[:FIELD_WIDTH]}; "
                "write it with fewer digits",
            )


def _check_load(card: Card) -> None:
    if card.name not in _LOADS or re.search(",USER|,SUBMODEL", card.keyword):
        return
    _, kind, magnitude, *_ = [*card.text.upper().split(","), "", ""]
    if not magnitude and not re.search("NU|NP|NEWTON", kind):  # these get their values elsewhere
        raise fault(card.path, card.line, f"the load '{card.text}' has no value, which CalculiX takes for zero")


def model_size(deck: Path) -> float:
    """The longest side of the box around the nodes, or 0 if the deck defines none."""
    low, high = [math.inf] * 3, [-math.inf] * 3
    for card in cards(deck):
        if card.text and card.name == "*NODE":
            for axis, text in enumerate(card.text.split(",")[1:4]):
                value = _value(text or "0")
                low[axis], high[axis] = min(low[axis], value), max(high[axis], value)
    return max(0.0, *(top - bottom for bottom, top in zip(low, high, strict=True)))


def _value(text: str) -> float:
    try:
        return parse_number(text, ".")
    except ValueError:
        return math.nan
