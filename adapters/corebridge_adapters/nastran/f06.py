"""The SORT1 tables in the .f06 file of MSC and Simcenter Nastran."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

from corebridge import NUMBER, read_lines, split_fields
from corebridge_adapters.common.files import fault, listed, number_at
from corebridge_adapters.common.listings import AXES, MOTIONS, Listing, Row
from corebridge_adapters.nastran.model import Model

Lines = list[tuple[int, str]]

# By quantity: its title without spaces, and its column headings.
_NODES = r"POINT ID\. +TYPE +T1"
_MODES = ("REALEIGENVALUES", "MODE +EXTRACTION")
_TABLES = {
    "displacement": ("DISPLACEMENTVECTOR", _NODES),
    "reaction": ("FORCESOFSINGLE-POINTCONSTRAINT", _NODES),
    "von_mises": ("STRESSESIN", r"VON MISES\s*$"),
    "frequency": _MODES,
    "buckling_factor": _MODES,
    "mass": ("OUTPUTFROMGRIDPOINTWEIGHTGENERATOR", "MASS AXIS SYSTEM"),
}
_LABEL_WIDTH = 100  # the user's subtitle and label fill the left of their lines, and Nastran's own words the right
_MESSAGE = re.compile(r".?\s*(\*{3}|\^{3})\s*[A-Z]")
_STAMP = re.compile(r"^.?\s*(?:LOAD STEP|TIME) *= *(\S+)", re.MULTILINE)
_NOT_STATIC = re.compile(r"(EIGENVALUE|FREQUENCY) *=|POWER SPECTRAL|ROOT MEAN|ZERO CROSSING|AUTO.?CORREL")
_RESIDUAL_VECTORS = "AFTER AUGMENTATION"  # the same modes again, followed by shapes that are no modes
_FLUID = "the structure and the fluid have a table of modes each; read the one that you mean with `regex`"
_COSINES = re.compile(r"-?\d\.\d\d")  # they end a solid's second and third lines


@dataclass
class _Page:
    header: list[str]  # the title, the subtitle and the label
    lines: Lines

    @property
    def head(self) -> str:
        """The text above the first table."""
        return "\n".join(text for _, text in self.lines[:4])

    @property
    def subcase(self) -> int:
        labels = [text for text in self.header if text.startswith("0")]
        return _number(labels, "SUBCASE|SUBCOM|SYMCOM|REPCASE") or 1

    @property
    def superelement(self) -> int:
        return _number([text for text in self.header[1:] if text[_LABEL_WIDTH:]], "SUPERELEMENT") or 0


def _number(lines: list[str], word: str) -> int | None:
    """The number after a word in the right part of a line. A short line has no such part, so its end is taken."""
    for text in lines:
        right = text[_LABEL_WIDTH:]
        if found := re.search(rf"\b(?:{word}) +(\d+)" + ("" if right else r" *(\$|$)"), right or text):
            return int(found[1])
    return None


def listings(path: Path, quantity: str, model: Model) -> Iterator[Listing]:
    """The listings of a quantity, one for each page."""
    found = _listings(path, quantity, model)
    if quantity == "mass":
        return _of_whole_model(list(found))
    if quantity == "reaction":
        return (each for _, pages in groupby(found, _state) for each in _with_sum(path, list(pages), model))
    return found


def _listings(path: Path, quantity: str, model: Model) -> Iterator[Listing]:
    cycle, extraction, is_modes = None, 0, _TABLES[quantity] == _MODES
    resultants: dict[int, Row] = {}
    in_resultant, in_parts = None, False
    for page in _pages(path):
        in_parts = in_parts or bool(page.superelement)
        if quantity == "reaction":
            in_resultant = _note_resultants(page, resultants, in_resultant)
        body = _body(page.lines, *_TABLES[quantity])
        if body and (_serves(page, quantity, model) if is_modes else not _NOT_STATIC.search(page.head)):
            rows = _masses(body) if quantity == "mass" else _rows(path, body, quantity)
            if quantity in ("displacement", "reaction") and (local := model.local_grids):
                rows = [row._replace(local=row.label in local) for row in rows]
            extraction += is_modes and bool(rows) and rows[0].label == 1
            stamps = _STAMP.findall(page.head)
            if page.subcase in resultants and not stamps and not in_parts:  # else it may be of another step or part
                rows.append(resultants[page.subcase])
            part = str(page.superelement or "") if quantity == "mass" else ""
            doubt = unstable(path, body) if quantity == "frequency" else ""
            if is_modes and extraction > 1 and model.has_fluid:
                doubt = _FLUID
            yield Listing(quantity, rows, part, page.subcase, (cycle, extraction, *stamps), doubt=doubt)
        for _, text in page.lines:
            if "DESIGN CYCLE NUMBER" in text:
                cycle = text.rpartition("=")[2].strip()


def unstable(path: Path, table: Lines) -> str:
    """A message if an eigenvalue is clearly negative, or "". Nastran prints its root as if it were a frequency."""
    rows = [(line, fields) for line, text in table if len(fields := split_fields(text)) > 4 and fields[0].isdigit()]
    values = [number_at(path, line, fields[2]) for line, fields in rows]
    if values and min(values) < -max(1.0, 1e-6 * max(values)):
        return f"the eigenvalue {min(values):g} is negative, so the model is unstable; check its preload and supports"
    return ""


def _serves(page: _Page, quantity: str, model: Model) -> bool:
    """Whether a page of eigenvalues holds this result of the whole model."""
    is_other = page.superelement or _RESIDUAL_VECTORS in page.head
    return not is_other and quantity in model.eigenvalues_are(page.subcase)


def _pages(path: Path) -> Iterator[_Page]:
    lines: Lines = []
    for line, text in read_lines(path):
        if text.startswith(("1", "\f")):
            yield _page(lines)
            lines = []
        lines.append((line, text))
    yield _page(lines)


def _page(lines: Lines) -> _Page:
    length = 3 if len(lines) > 2 and lines[2][1].startswith("0") and "PAGE" in lines[0][1] else 0
    header = lines[:length] or [entry for entry in lines[:7] if entry[1].startswith(("0", "1", "\f"))]
    return _Page([text for _, text in header], lines[length:])


def _body(lines: Lines, title: str, headings: str) -> Lines:
    """The lines between a table's headings and the next message or title."""
    body: Lines = []
    titled = headed = False
    for line, text in lines:
        if headed and (_MESSAGE.match(text) or re.search(r"([A-Z] ){6}", text)):
            break
        if headed:
            body.append((line, text[1:]))  # the first column steers the printer
        titled = titled or text[1:].replace(" ", "").startswith(title)
        headed = headed or (titled and bool(re.search(headings, text)))
    return body


def _rows(path: Path, body: Lines, quantity: str) -> list[Row]:
    return [row for line, text in body if (row := _row(path, line, text, quantity))]


def _row(path: Path, line: int, text: str, quantity: str) -> Row | None:
    fields = split_fields(text)
    if len(fields) < 2:
        return None
    if quantity == "von_mises":
        is_stress = len(fields) > 6 and re.fullmatch(NUMBER, fields[-1]) and not _COSINES.fullmatch(fields[-1])
        return Row(line, 0, {"value": fields[-1]}) if is_stress and fields[0] not in ("Y", "Z") else None
    is_mode = _TABLES[quantity] == _MODES
    if not fields[0].isdigit() or not (is_mode or fields[1] == "G"):  # scalar points have no directions
        return None
    if len(fields) < (7 if is_mode else 8):
        raise fault(path, line, "the row is cut off")
    if is_mode:
        return Row(line, int(fields[0]), {"value": fields[4 if quantity == "frequency" else 2]})
    return Row(line, int(fields[0]), dict(zip(MOTIONS, fields[2:], strict=False)))


def _masses(body: Lines) -> list[Row]:
    """One row, with the mass in each direction."""
    rows = [(line, fields) for line, text in body if len(fields := split_fields(text)) > 1 and fields[0] in "XYZ"]
    return [Row(rows[0][0], None, {fields[0].lower(): fields[1] for _, fields in rows[:3]})] if rows else []


def _of_whole_model(masses: list[Listing]) -> Iterator[Listing]:
    parts = dict.fromkeys(listing.set or "0" for listing in masses)
    doubt = f"the mass is printed for each of the superelements {listed(parts)}; read them with `regex` and add them"
    for place, listing in enumerate(masses):
        yield replace(listing, set="", step=None, state=place, doubt=doubt if len(parts) > 1 else "")


def _note_resultants(page: _Page, resultants: dict[int, Row], subcase: int | None) -> int | None:
    """Note the sums of all reactions in the basic system. Their table, and so `subcase`, may go on to the next page."""
    for line, text in page.lines:
        fields = text[1:].split()
        if fields[-1:] == ["RESULTANT"] or fields[:1] == ["MAXIMUM"]:
            subcase = 0 if fields[0] == "SPCFORCE" else None
        elif subcase is not None and fields[1:2] == ["FX"] and fields[0].isdigit():
            subcase = int(fields[0])
        elif subcase and fields[:1] == ["TOTALS"] and len(totals := split_fields(text)[1:]) == 6:
            resultants[subcase] = Row(line, None, dict(zip(AXES, totals, strict=False)))
    return subcase


def _state(listing: Listing) -> object:
    return listing.step, listing.state


def _with_sum(path: Path, pages: list[Listing], model: Model) -> Iterator[Listing]:
    """The pages of one subcase, with Nastran's own sum only where the rows cannot be added.

    That sum is over all supports, while the rows may be a set that the user chose.
    """
    rows = [row for page in pages for row in page.rows if row.label is not None]
    total = next((row for page in pages for row in page.rows if row.label is None), None)
    if total and model.local_grids is None and not _adds_up(path, rows, total):
        rows = [row._replace(local=True) for row in rows]
    if total and any(row.local for row in rows) and model.prints_all_reactions(pages[0].step or 1):
        rows.append(total)
    yield replace(pages[0], rows=rows)


def _adds_up(path: Path, rows: list[Row], total: Row) -> bool:
    columns = {axis: [number_at(path, row.line, row.cells[axis]) for row in rows] for axis in AXES}
    rounding = 1e-5 * sum(abs(value) for column in columns.values() for value in column)
    sums = {axis: number_at(path, total.line, total.cells[axis]) for axis in AXES}
    return all(abs(math.fsum(columns[axis]) - sums[axis]) <= rounding for axis in AXES)
