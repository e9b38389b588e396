"""Abaqus/Standard and Explicit, with the tables that *NODE PRINT and *EL PRINT put into the .dat file."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import ClassVar

from pydantic import PositiveInt

from corebridge import NUMBER, DesignFailed, Reading, Run, read_lines, split_fields
from corebridge_adapters.common.files import fault
from corebridge_adapters.common.structural import AXES, MOTIONS, Listing, Row, Structural

Lines = Iterator[tuple[int, str]]

_COLUMNS = {
    "displacement": dict(zip(("U1", "U2", "U3", "UR1", "UR2", "UR3"), MOTIONS, strict=True)),
    "reaction": dict(zip(("RF1", "RF2", "RF3"), AXES, strict=True)),
    "von_mises": {"MISES": "value"},
}
_STEP = re.compile(r"\s+S T E P\s+(\d+)")
_INCREMENT = re.compile(r"\s+INCREMENT\s+(\d+) SUMMARY")
_SUMMARY = ("MAXIMUM", "MINIMUM", "AT", "NODE", "ELEMENT")


class Abaqus(Structural):
    class Options(Structural.Options):
        queue_minutes: PositiveInt = 1

    program = "abaqus"
    suffixes = (".inp",)
    logs = fetch = ("*.msg", "*.dat", "*.sta", "*.log")
    result_files = ("*.dat",)
    fails_on = (r"\*\*\*ERROR", "HAS NOT BEEN COMPLETED", r"WITH +[1-9]\d* ERROR MESSAGES", "exited with (an )?error")
    denied_on = ("Error checking out Abaqus license", "Time limit (of )?in queue has been exceeded")
    succeeds_on = ("THE ANALYSIS HAS COMPLETED SUCCESSFULLY",)
    requests: ClassVar = {
        "displacement": "*NODE PRINT of U",
        "reaction": "*NODE PRINT of RF",
        "von_mises": "*EL PRINT of MISES",
        "mass": "a step that prints the total mass, such as *FREQUENCY",
        "frequency": "a *FREQUENCY step",
        "buckling_factor": "a *BUCKLE step",
    }

    def words(self, deck: PurePosixPath) -> Sequence[str]:
        return [f"job={deck.stem}", f"input={deck}", f"cpus={self.cores}", "ask_delete=OFF", "interactive"]

    def tokens(self) -> int:
        return math.floor(5 * self.cores**0.422)

    def prepare(self, run: Run) -> None:
        """Abaqus would queue for a licence for ever, and hold its seat until the timeout failed the design."""
        path = run.folder / "abaqus_v6.env"
        settings = path.read_bytes() if path.is_file() else b""
        if not re.search(rb"(?m)^\s*lmhanglimit\b", settings):
            path.write_bytes(settings + b"\nlmhanglimit = %d\n" % self.options.queue_minutes)

    def read_tokens(self, run: Run) -> Reading:
        """How many the run checked out."""
        for log in reversed(self.log_files(run)):
            for line, text in read_lines(log):
                if found := re.search(r"checked out (\d+) tokens?", text):
                    return Reading(float(found[1]), log, line)
        raise DesignFailed("no log says how many tokens were checked out")

    def listings(self, run: Run, path: Path, quantity: str) -> Iterator[Listing]:
        step, increment, preamble, modal = None, None, "", False
        lines: Lines = (entry for entry in read_lines(path) if entry[1].strip())
        entry = next(lines, None)
        while entry:
            (line, text), entry = entry, None
            words = text.split()
            if found := _STEP.match(text):
                step, increment, modal = int(found[1]), None, False
            elif found := _INCREMENT.match(text):
                increment = found[1]
            elif words[:2] == ["MODE", "NO"] and words[2:3] == ["EIGENVALUE"]:
                modal, is_frequency = True, "FREQUENCY" in words
                rows, entry = _modes(path, lines, column=3 if is_frequency else 1)
                if quantity == ("frequency" if is_frequency else "buckling_factor"):
                    yield Listing(quantity, rows, step=step, state=line)
            elif quantity == "mass" and text.strip() == "TOTAL MASS OF MODEL":
                line, text = next(lines, (line, ""))
                yield Listing(quantity, [Row(line, None, {"value": text})], state=line)
            elif "FOOT-" in words and not modal:
                columns = [_COLUMNS.get(quantity, {}).get(word, "") for word in words[words.index("FOOT-") + 1 :]]
                if any(columns):
                    rows, entry = _table(path, lines, columns)
                    named = re.search(r"\bSET (\S+)", preamble)
                    yield Listing(quantity, rows, named[1] if named else "", step, increment)
            elif "THE FOLLOWING TABLE" in text:
                preamble = " ".join(words)
            elif preamble.endswith((" SET", " ELEMENT", " NODE", " AND")):  # a long preamble is wrapped
                preamble = " ".join([preamble, *words])
            entry = entry or next(lines, None)


def _modes(path: Path, lines: Lines, column: int) -> tuple[list[Row], tuple[int, str] | None]:
    """The rows of an eigenvalue table, and the line after it."""
    rows: list[Row] = []
    for line, text in lines:
        fields = split_fields(text)
        if fields[0].isdigit() and text.rstrip() != "1":  # which starts a page
            if len(fields) <= column:
                raise fault(path, line, "the row is cut off")
            rows.append(Row(line, int(fields[0]), {"value": fields[column]}))
        elif rows or not fields[0].startswith("("):
            return rows, (line, text)
    return rows, None


def _table(path: Path, lines: Lines, columns: list[str]) -> tuple[list[Row], tuple[int, str] | None]:
    """The rows of a printed table, and the line after it. Values count from the right, past any footnote."""
    rows: list[Row] = []
    for line, text in lines:
        fields = split_fields(text)
        if "ALL VALUES IN THIS TABLE ARE ZERO" in text:
            rows.append(Row(line, 0, {name: "0" for name in columns if name}))
        elif (fields[0].isdigit() and text.rstrip() != "1") or re.match(rf"\s*TOTAL +{NUMBER}", text):
            if len(fields) <= len(columns):
                raise fault(path, line, "the row is cut off")
            cells = {name: cell for name, cell in zip(columns, fields[-len(columns) :], strict=True) if name}
            rows.append(Row(line, int(fields[0]) if fields[0].isdigit() else None, cells))
        elif "FOOT-" in fields or (fields[0] not in _SUMMARY and "NOTE" not in fields):
            return rows, (line, text)
    return rows, None
