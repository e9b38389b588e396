"""The tables of natural frequencies in a .dat file. Their columns depend on the kind of step."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from corebridge import read_lines, split_fields
from corebridge_adapters.common.files import fault, number_at
from corebridge_adapters.common.listings import Listing, Row

_TOO_LOW = (
    "CalculiX gives the modes nearest to 0.16 cycles per unit of time, so lower ones may be missing; "
    "ask for more modes in *FREQUENCY, until the highest is above 0.23"
)


def frequencies(path: Path) -> Iterator[Listing]:
    """The listings of frequencies. With cyclic symmetry, each nodal diameter has one, and is given as its set."""
    previous = None
    for step, headings, lines in _tables(path):
        is_cyclic = "NODAL" in headings or any(len(fields) > 5 for _, fields in lines)
        is_complex = bool(headings) and "EIGENVALUE" not in headings
        mode = int(is_cyclic)  # the column of the mode number
        cycles = mode + (2 if is_complex else 3)
        listing = Listing("frequency", step=step, state=lines[0][0] if lines else None)
        for line, fields in lines:
            if len(fields) <= cycles:
                raise fault(path, line, "the row is cut off")
            if not fields[mode].isdigit() or len(fields) > cycles + 2:
                raise fault(path, line, "the row does not fit the table's headings; read it with `regex`")
            listing.rows.append(Row(line, int(fields[mode]), {"value": fields[cycles]}))
            listing.set = str(int(fields[0])) if is_cyclic else ""
        if not is_complex and all(abs(number_at(path, line, row[mode + 1]) - 1) < 0.9999 for line, row in lines):
            listing.doubt = _TOO_LOW  # the eigenvalues nearest to 1 include all lower ones only if they reach 0 or 2
        if previous and previous.set and listing.set and int(previous.set) < int(listing.set):
            listing.state = previous.state
        yield (previous := listing)


def _tables(path: Path) -> Iterator[tuple[int | None, list[str], list[tuple[int, list[str]]]]]:
    """Each table's step if the file names it, the words of its headings, and its numbered rows."""
    step, inside = None, False
    headings: list[str] = []
    rows: list[tuple[int, list[str]]] = []
    for line, text in read_lines(path):
        if inside and (fields := split_fields(text)):
            if fields[0].isdigit():
                rows.append((line, fields))
            elif rows or len(fields[0]) == 1 or fields[0].islower():
                inside = False
                yield step, headings, rows
            else:
                headings += fields
        if "S T E P" in text and (number := text.split()[-1]).isdigit():
            step = int(number)
        elif "E I G E N V A L U E" in text and "O U T P U T" in text:
            inside, headings, rows = True, [], []
    if inside:
        yield step, headings, rows
