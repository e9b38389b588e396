"""One number from a column of a solver's table, which may have messages and other tables around it."""

from __future__ import annotations

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from corebridge.outputs.cells import SPACES, header_splits, is_units, match_columns, plain_name, split_row
from corebridge.outputs.numbers import NO_VALUE, is_cut_short, is_numeric, readings
from corebridge.outputs.reading import Reading, failure
from corebridge.outputs.stretches import Stretch, lines_around_stretches
from corebridge.outputs.table import Row, Table
from corebridge.outputs.text import ends_with_newline, quoted

_RECENT = 20  # rows by which the next is judged
_MESSAGE = re.compile(r"(?i)warning|error|note\b|[:!]\s|[.!]$")
_TIME = re.compile(r"(?:t|time|timestep|step|iter|iteration)(?:[(\[].*)?")
_USE_REGEX = "read this file with `regex`"
_LIKE_A_VALUE = re.compile(rf"[-+]?\.?\d.*|[-+]?\.?|#[A-Z].*|{NO_VALUE}")


class _Cell(NamedTuple):
    line: int
    text: str


class _Part(NamedTuple):
    """One row or a stretch of them, with the column's position there. A repeated header can change that."""

    rows: Row | Stretch
    column: int

    @property
    def size(self) -> int:
        return self.rows.count if isinstance(self.rows, Stretch) else 1

    def cells(self, table: Table) -> Iterator[_Cell]:
        if isinstance(self.rows, Row):
            yield _Cell(self.rows.line, self.rows.cells[self.column])
            return
        for line, text in enumerate(self.rows.texts(), self.rows.line):
            row = Row(line, split_row(text, table.delimiter), text)
            table.check_width(row)
            yield _Cell(line, row.cells[self.column])


class _Summary(NamedTuple):
    rows: int
    mean: float
    low: tuple[float, int]  # the value and its line
    high: tuple[float, int]


def read_column(
    path: Path, name: str, reduce: str = "last", last: int | None = None, decimal: str | None = None
) -> Reading:
    """Read one number from the column `name` of a table. Raises DesignFailed with the line and the cause.

    `reduce` is "last", "first", "min", "max" or "mean". With `last`, only that many rows at the end are used. `decimal`
    is "." or ",", and is needed only where `1,234` could be read in two ways.
    """
    table = Table(path, [name], decimal)
    parts: Iterable[_Part] = _parts(table, name, one_row_a_time=reduce in ("last", "mean"))
    if reduce == "first":
        parts = islice(parts, 1)
    elif reduce == "last" or last:
        parts = _last_rows(table, name, parts, last or 1)
    count, mean, chosen = 0, 0.0, None
    for part in _summaries(table, name, parts):
        count += part.rows
        mean += part.mean / (count / part.rows) - mean / (count / part.rows)  # a running mean cannot overflow
        value, line = part.low if reduce == "min" else part.high
        if chosen is None or (value < chosen.value if reduce == "min" else value > chosen.value) or reduce == "mean":
            chosen = Reading(value, path, line)
    if chosen is None:
        raise failure(path, table.header_line, f"column '{name}' has a header but no rows")
    return Reading(mean, path, chosen.line) if reduce == "mean" else chosen


def _summaries(table: Table, name: str, parts: Iterable[_Part]) -> Iterator[_Summary]:
    for part in parts:
        if isinstance(part.rows, Stretch) and (values := part.rows.numbers(table, part.column)) is not None:
            low, high = ((float(values[at]), part.rows.line + int(at)) for at in (values.argmin(), values.argmax()))
            yield _Summary(len(values), float((values / len(values)).sum()), low, high)
            continue
        for line, text in part.cells(table):
            try:
                value = table.parse(text)
            except ValueError as error:
                raise failure(table.path, line, f"column '{name}': {error}") from None
            yield _Summary(1, value, (value, line), (value, line))


def _last_rows(table: Table, name: str, parts: Iterable[_Part], last: int) -> Iterator[_Part]:
    kept: deque[_Part] = deque()
    rows = 0
    for part in parts:
        kept.append(part)
        rows += part.size
        while rows - kept[0].size >= last:
            rows -= kept.popleft().size
    if 0 < rows < last:
        raise failure(table.path, None, f"column '{name}' has {rows} rows, fewer than last = {last}")
    if kept and isinstance(kept[0].rows, Stretch):
        kept[0] = kept[0]._replace(rows=kept[0].rows.without_first(rows - last))
    return iter(kept)


def column_cells(table: Table, name: str) -> Iterator[_Cell]:
    """The column's cells. A file that stops within the last of them is refused."""
    return (cell for part in _parts(table, name) for cell in part.cells(table))


def _parts(table: Table, name: str, one_row_a_time: bool = False) -> Iterator[_Part]:
    """The table's rows in order. A stretch belongs to the table if the rows after it do."""
    recent: deque[Row] = deque(maxlen=_RECENT)
    stretches: deque[Stretch] = deque()
    for row in _data_rows(table, _tidied(lines_around_stretches(table, stretches, _RECENT), stretches)):
        while stretches and stretches[0].line < row.line:
            if (stretch := stretches.popleft()).line + stretch.count + _RECENT > row.line:
                yield _Part(stretch, table.columns[name])
        recent.append(row)
        yield _Part(row, table.columns[name])
    at_line_end = recent and table.columns[name] == len(recent[-1].cells) - 1
    if at_line_end and is_cut_short([row.cells[-1] for row in recent]) and not ends_with_newline(table.path):
        raise failure(table.path, recent[-1].line, f"the file is cut off within {quoted(recent[-1].cells[-1])}")
    if one_row_a_time:
        _check_one_row_a_time(table, recent)


def _tidied(lines: Iterator[tuple[int, str]], stretches: deque[Stretch]) -> Iterator[tuple[int, str]]:
    """Drop the stretches that no row of this table follows, so that another long table takes no memory."""
    for entry in lines:
        while len(stretches) > 2:
            stretches.popleft()
        yield entry


def _check_one_row_a_time(table: Table, recent: Sequence[Row]) -> None:
    """Refuse a table with several rows for each time, such as one for each patch. Its last or mean would mislead."""
    if not _TIME.fullmatch(plain_name(table.header[0])) or 0 in table.columns.values():
        return
    earlier = [row.cells[0] for row in recent if row.cells[0] != recent[-1].cells[0]]
    if len(set(earlier)) == len(earlier) > 1:  # only the last row is repeated, as with a final status
        return
    for cells in zip(*(row.cells for row in recent if row.cells[0] == recent[-1].cells[0]), strict=False):
        labels = dict.fromkeys(cells)
        if len(labels) > 1 and not any(map(_LIKE_A_VALUE.fullmatch, labels)) and not any(map(is_numeric, labels)):
            found = f"the last time has a row for each of {', '.join(map(quoted, labels))}"
            raise failure(table.path, recent[-1].line, f"{found}; {_USE_REGEX}")


def _data_rows(table: Table, source: Iterator[tuple[int, str]]) -> Iterator[Row]:
    """The rows of this table: not the messages between them, nor the rows of a table that follows."""
    before: deque[Row] = deque(maxlen=_RECENT)
    interruption: list[Row] = []
    elsewhere = False
    for row in table.lines(source):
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
    """Whether a line is a message between the rows. A damaged row is not: skipping it would give an earlier value."""
    first, fits = _first_cell(table, row), table.fits(row)
    if not before and not fits and set(row.cells[1:]) == {"N/A"}:  # OpenFOAM, before it has solved anything
        return True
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
        why = f"{quoted(row.text)} may be a summary row, because it does not start with a number"
        raise failure(table.path, row.line, f"{why}; {_USE_REGEX}")
    return False


def _could_be_header(table: Table, row: Row) -> bool:
    splits = header_splits(row.text, table.delimiter)
    fits = any(len(cells) == len(table.header) and not any(map(is_numeric, cells)) for cells in splits)
    return fits and not _MESSAGE.search(row.text)


def _starts_another_table(table: Table, row: Row, before: deque[Row], interruption: list[Row]) -> bool:
    """Whether a row after a message starts another table: its first cell, a time or a count, does not continue.

    Only rows of another width are left out. If the width is the same and the count does not continue, it cannot be
    decided.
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
