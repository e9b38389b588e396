"""The adapter: the command, and a verdict from the deck, the log and the values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import ClassVar

from pydantic import PositiveFloat

from corebridge import Run, find_line, read_lines
from corebridge_adapters.calculix import dat
from corebridge_adapters.calculix.deck import check_deck, model_size
from corebridge_adapters.common.files import fault, number_at, written
from corebridge_adapters.common.structural import Listing, Structural

_RIGID_MOTION = 1e4  # model sizes; a singular stiffness matrix typically gives 1e8 to 1e14


class Calculix(Structural):
    class Options(Structural.Options):
        largest_displacement: PositiveFloat | None = None

    program = "ccx"
    suffixes = (".inp",)
    logs = ("*.log",)
    result_files = ("*.dat",)
    fetch = (*logs, *result_files, "*.sta")
    fails_on = (r"\*ERROR", r"cannot be inter\s*preted", r"parameter not\s+rec\w*nized", r"WARNING.*does not exist")
    cures: ClassVar = {"*WARNING": "correct the deck, or list the warning in the option `tolerate`"}
    requests: ClassVar = {
        "displacement": "*NODE PRINT of U",
        "reaction": "*NODE PRINT of RF",
        "von_mises": "*EL PRINT of S",
        "volume": "*EL PRINT of EVOL",
        "mass": "*EL PRINT of EMAS",
        "frequency": "a *FREQUENCY step",
        "buckling_factor": "a *BUCKLE step",
    }

    def words(self, deck: PurePosixPath) -> Sequence[str]:
        return ["-i", str(deck.with_suffix(""))]

    def environment(self, local: bool) -> Mapping[str, str]:
        return {"OMP_NUM_THREADS": str(self.cores)}

    def prepare(self, run: Run) -> None:
        if deck := self._deck_file(run):
            check_deck(deck)

    def check(self, run: Run) -> None:
        super().check(run)
        for log in self.log_files(run):
            if find_line(log, ["CalculiX Version"]) and not find_line(log, ["Job finished"]):
                raise fault(log, None, "CalculiX stopped before 'Job finished'")
        for path in written(run, ["*.sta"]):
            _check_increments(path)
        for path in written(run, self.result_files):
            self._check_values(run, path)

    def listings(self, run: Run, path: Path, quantity: str) -> Iterator[Listing]:
        return dat.listings(path, [quantity])

    def _deck_file(self, run: Run) -> Path | None:
        name = self.deck(run.inputs)
        return run.folder / name if name and (run.folder / name).is_file() else None

    def _check_values(self, run: Run, path: Path) -> None:
        peaks = _peaks(path)
        if "displacement" not in peaks:
            return
        if not any(value for value, _ in peaks.values()):
            raise fault(path, None, "all results are zero: no load reaches the model, or only fixed nodes are printed")
        deck = self._deck_file(run)
        limit = self.options.largest_displacement or (_RIGID_MOTION * model_size(deck) if deck else 0)
        value, line = peaks["displacement"]
        if limit and value > limit:
            cure = "it lacks supports, or else raise the option `largest_displacement`"
            raise fault(path, line, f"the model moves by {value:g}, more than {limit:g}: {cure}")


def _check_increments(sta: Path) -> None:
    attempts = [(line, text.split()) for line, text in read_lines(sta) if text.strip()]
    for line, fields in attempts[-1:]:
        if len(fields) > 4 and fields[2].endswith("U"):
            raise fault(sta, line, f"step {fields[0]} did not converge beyond the total time {fields[4]}")


def _peaks(path: Path) -> dict[str, tuple[float, int]]:
    """The largest absolute value of each response, with its line. Any that is not finite fails the design."""
    peaks: dict[str, tuple[float, int]] = {}
    for listing in dat.listings(path, ("displacement", "reaction", "von_mises")):
        for row in listing.rows:
            value = max(abs(number_at(path, row.line, cell)) for cell in row.cells.values())
            peaks[listing.quantity] = max(peaks.get(listing.quantity, (0.0, 0)), (value, row.line))
    return peaks
