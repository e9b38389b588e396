"""MSC and Simcenter Nastran, with the SORT1 tables of the .f06 file."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import ClassVar

from corebridge import NUMBER, Run, read_lines, split_fields
from corebridge_adapters.common.files import fault
from corebridge_adapters.common.structural import MOTIONS, Listing, Row, Structural

Page = list[tuple[int, str]]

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
_MESSAGE = re.compile(r".?\s*(\*{3}|\^{3})\s*[A-Z]")
_STAMP = re.compile(r"^\s*(?:LOAD STEP|TIME) *= *(\S+)", re.MULTILINE)
_COSINES = re.compile(r"-?\d\.\d\d")  # they end a solid's second and third lines


class Nastran(Structural):
    program = "nastran"
    suffixes = (".bdf", ".nas", ".dat")
    logs = result_files = fetch = ("*.f06",)
    fails_on = (r"^.?\s*(\*{3}|\^{3}).*FATAL (MESSAGE|ERROR)",)
    denied_on = (r"FATAL MESSAGE 3060\b", "UNABLE TO OBTAIN LICENSES")
    succeeds_on = ("END OF JOB",)  # needed, though a failed run prints it too
    steps_are_cases = True
    requests: ClassVar = {
        "displacement": "DISPLACEMENT(PRINT) in a static subcase",
        "reaction": "SPCFORCES(PRINT) in a static subcase",
        "von_mises": "STRESS(PRINT) of shells or solids in a static subcase",
        "mass": "PARAM,GRDPNT,0",
        "frequency": "SOL 103",
        "buckling_factor": "SOL 105",
    }

    def validate(self, result: str, arguments: Mapping[str, object]) -> None:
        if "set" in arguments:
            raise ValueError("an .f06 names no sets; choose what is printed in the case control, and drop `set`")
        super().validate(result, arguments)

    def words(self, deck: PurePosixPath) -> Sequence[str]:
        return [str(deck), "scr=yes", "bat=no", "old=no", *[f"smp={self.cores}"] * (self.cores > 1)]

    def listings(self, run: Run, path: Path, quantity: str) -> Iterator[Listing]:
        """One for each page."""
        cycle, extraction = None, 0
        for page in _pages(path):
            body = _body(page, *_TABLES[quantity])
            head = "\n".join(text for _, text in page[:7])
            if body and not re.search(r"EIGENVALUE *=", head):  # which heads the pages of a mode shape
                rows = [row for line, text in body if (row := _row(path, line, text, quantity))]
                subcase = re.search(r"(?m)^0.*\bSUBCASE +(\d+)\s*$", head)
                extraction += _TABLES[quantity] == _MODES and bool(rows) and rows[0].label == 1
                state = (cycle, extraction, *_STAMP.findall(head))
                yield Listing(quantity, rows, step=int(subcase[1]) if subcase else 1, state=state)
            for _, text in page:
                if "DESIGN CYCLE NUMBER" in text:
                    cycle = text.rpartition("=")[2].strip()


def _pages(path: Path) -> Iterator[Page]:
    page: Page = []
    for line, text in read_lines(path):
        if text.startswith(("1", "\f")):
            yield page
            page = []
        page.append((line, text))
    yield page


def _body(page: Page, title: str, headings: str) -> Page:
    """The lines between a table's headings and the next message or title."""
    body: Page = []
    titled = headed = False
    for line, text in page:
        if headed and (_MESSAGE.match(text) or re.search(r"([A-Z] ){6}", text)):
            break
        if headed:
            body.append((line, text[1:]))  # the first column steers the printer
        titled = titled or text[1:].replace(" ", "").startswith(title)
        headed = headed or (titled and bool(re.search(headings, text)))
    return body


def _row(path: Path, line: int, text: str, quantity: str) -> Row | None:
    fields = split_fields(text)
    if len(fields) < 2:
        return None
    if quantity == "mass":
        return Row(line, None, {"value": fields[1]}) if fields[0] == "X" else None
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
