"""One number from a column of a solver's table, which may have messages and other tables around it."""

from __future__ import annotations

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from corebridge.outputs.cells import SPACES, header_splits, is_units, match_columns
from corebridge.outputs.numbers import NO_VALUE, is_cut_short, is_numeric, readings
from corebridge.outputs.reading import Reading, failure
from corebridge.outputs.table import Row, Table
from corebridge.outputs.text import ends_with_newline, quoted

_RECENT = 20  # rows by which the next is judged
_MESSAGE = re.compile(r"(?i)warning|error|note\b|[:!]\s|[.!]$")
_USE_REGEX = "read this file with `regex`"
_LIKE_A_VALUE = re.compile(rf"[-+]?\.?\d.*|[-+]?\.?|#[A-Z].*|{NO_VALUE}")


class _Cell(NamedTuple):
    line: int
    text: str


def read_column(
    path: Path, name: str, reduce: str = "last", last: int | None = None, decimal: str | None = None
) -> Reading:
    """The last, first, min, max or mean value of the named column, over all rows or the `last` so many."""
    table = Table(path, [name], decimal)
    cells: Iterable[_Cell] = _cells(table, name)
    if reduce == "first":
        cells = islice(cells, 1)
    elif reduce == "last" or last:
        cells = deque(cells, maxlen=last or 1)
        if last and 0 < len(cells) < last:
            raise failure(path, None, f"column '{name}' has {len(cells)} rows, fewer than last = {last}")
    count, mean, chosen = 0, 0.0, None
    for count, cell in enumerate(cells, 1):
        try:
            value = table.parse(cell.text)
        except ValueError as error:
            raise failure(path, cell.line, f"column '{name}': {error}") from None
        mean += value / count - mean / count  # a running mean cannot overflow
        if chosen is None or reduce == "mean" or (value < chosen.value if reduce == "min" else value > chosen.value):
            chosen = Reading(value, path, cell.line)
    if chosen is None:
        raise failure(path, table.header_line, f"column '{name}' has a header but no rows")
    return Reading(mean, path, chosen.line) if reduce == "mean" else chosen


def _cells(table: Table, name: str) -> Iterator[_Cell]:
    """The column's cells. A file that stops within the last of them is refused."""
    recent: deque[Row] = deque(maxlen=_RECENT)
    for row in _data_rows(table):
        recent.append(row)
        yield _Cell(row.line, row.cells[table.columns[name]])
    at_line_end = recent and table.columns[name] == len(recent[-1].cells) - 1
    if at_line_end and is_cut_short([row.cells[-1] for row in recent]) and not ends_with_newline(table.path):
        raise failure(table.path, recent[-1].line, f"the file is cut off within {quoted(recent[-1].cells[-1])}")


def _data_rows(table: Table) -> Iterator[Row]:
    """The rows of this table: not the messages between them, nor the rows of a table that follows."""
    before: deque[Row] = deque(maxlen=_RECENT)
    interruption: list[Row] = []
    elsewhere = False
    for row in table.lines():
        if not row.cells:
            before.clear()
            interruption, elsewhere = [], False
        elif elsewhere:
            continue
        elif row.is_comment or _is_message(table, row, before):
            if not row.is_comment or _could_be_header(table, row):
                interruption = [*interruption[-2:], row]
        elif interruption and _starts_another_table(table, row, before, interruption):
            elsewhere = True
        else:
            table.check_width(row)
            before.append(row)
            interruption = []
            yield row


def _first_cell(table: Table, row: Row) -> str:
    """The cell under the first heading: a frame or a margin leaves empty cells before it."""
    index = 0 if table.header[0] else next(index for index, heading in enumerate(table.header) if heading)
    return row.cells[index] if index < len(row.cells) else ""


def _is_message(table: Table, row: Row, before: deque[Row]) -> bool:
    """Whether a line is words between the rows. A damaged row is not: skipping it would give an earlier value."""
    first, fits = _first_cell(table, row), table.fits(row)
    if is_numeric(first) and (fits or (table.delimiter != SPACES and first[0] != "*")):
        return False
    filled = [cell for cell in row.cells if cell]
    if not "".join(filled).strip("*"):  # a frame, unless it is as long as a row: then every field overflowed
        return not before or abs(len(row.text) - len(before[-1].text)) > 2
    like_values = [is_numeric(cell) or bool(_LIKE_A_VALUE.fullmatch(cell)) for cell in filled]
    if like_values[0] and filled[0] == first and (before or is_numeric(first)):
        return not (fits or all(like_values[:2]) or 2 * sum(like_values) >= len(filled))
    numbers = sum(map(is_numeric, filled))
    if not before:
        return numbers == 0 or (not fits and 2 * numbers <= len(filled))
    if not is_numeric(_first_cell(table, before[-1])):  # the rows have labels
        return not fits and numbers == 0
    if not fits or (table.delimiter == SPACES and numbers < len(filled) - 1):
        return True
    if numbers and 0 not in table.columns.values():
        why = f"{quoted(row.text)} may be a summary, as it starts with no number"
        raise failure(table.path, row.line, f"{why}; {_USE_REGEX}")
    return False


def _could_be_header(table: Table, row: Row) -> bool:
    splits = header_splits(row.text, table.delimiter)
    fits = any(len(cells) == len(table.header) and not any(map(is_numeric, cells)) for cells in splits)
    return fits and not _MESSAGE.search(row.text)


def _starts_another_table(table: Table, row: Row, before: deque[Row], interruption: list[Row]) -> bool:
    """Judge a row that follows a message by whether its first cell, a time or a count, carries on.

    Only rows of another width are left out. Where the width is the same and the count is not, nobody can tell.
    """
    *earlier, now = [next(iter(readings(_first_cell(table, each)).values()), math.nan) for each in (*before, row)]
    above = interruption[-1]
    if not earlier:  # one line of words may be the header's second; a header after a message is another table's
        unclear = len(interruption) > 1 and _could_be_header(table, above) and not is_units(above.cells)
    elif math.isclose(now - earlier[-1], earlier[-1] - earlier[-2] if earlier[1:] else 1, rel_tol=1e-3):
        unclear = False
    else:
        falls_back = now <= earlier[-1] and all(a < b for a, b in pairwise(earlier))
        if table.fits(row):
            unclear = falls_back or any(_could_be_header(table, each) for each in interruption)
        elif not (unclear := bool(match_columns(above.cells, table.columns))):
            return falls_back and len(row.cells) > 1
    if unclear:
        why = f"this row may belong to another table, after {quoted(above.text)}"
        raise failure(table.path, row.line, f"{why}; {_USE_REGEX}")
    return False
