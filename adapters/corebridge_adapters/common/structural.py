"""The results of a structural solver, whichever printed them. A tool only has to find its listings."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, Literal, NamedTuple

from pydantic import PositiveInt

from corebridge import DesignFailed, Reading, Run
from corebridge_adapters.common.files import candidates, fault, listed, number_at, the_one
from corebridge_adapters.common.tool import Tool

AXES = ("x", "y", "z")
MOTIONS = (*AXES, "rx", "ry", "rz")
TENSOR = ("xx", "yy", "zz", "xy", "xz", "yz")


class Row(NamedTuple):
    line: int
    label: int | None  # a node, an element or a mode; None for a total
    cells: Mapping[str, str]  # by component; a single number is "value"


@dataclass
class Listing:
    """One printed table, or one page of it."""

    quantity: str  # the name of the result that it serves
    rows: list[Row] = field(default_factory=list)
    set: str = ""
    step: int | None = None
    state: Hashable = None  # the same for all listings of one increment or one eigenvalue extraction


@dataclass(frozen=True)
class _Latest:
    """The listings of a quantity's last state in a file."""

    path: Path
    quantity: str
    listings: list[Listing]

    def rows(self) -> list[Row]:
        return [row for listing in self.listings for row in listing.rows if row.label is not None]

    def row(self, kind: str, label: int) -> Row:
        rows = {row.label: row for row in self.rows()}
        if label not in rows:
            has = f"; it has {listed(rows)}" if rows else ""
            raise fault(self.path, None, f"the last {self.quantity} listing has no {kind} {label}{has}")
        return rows[label]

    def number(self, row: Row, component: str) -> float:
        if component in row.cells:
            return number_at(self.path, row.line, row.cells[component])
        if component == "magnitude":
            return math.hypot(*(self.number(row, axis) for axis in AXES))
        raise fault(self.path, row.line, f"the {self.quantity} has no component {component}, only {listed(row.cells)}")

    def reading(self, row: Row, component: str = "value") -> Reading:
        return Reading(self.number(row, component), self.path, row.line)

    def von_mises(self, row: Row) -> float:
        if "value" in row.cells:
            return self.number(row, "value")
        xx, yy, zz, *shears = (self.number(row, component) for component in TENSOR)
        return math.hypot(xx - yy, yy - zz, zz - xx, *(math.sqrt(6) * shear for shear in shears)) / math.sqrt(2)

    def total(self, component: str) -> Reading:
        """The solver's own total where it printed one, since the rows are rounded."""
        if len(sets := {listing.set for listing in self.listings}) > 1:
            raise fault(self.path, None, f"the {self.quantity} is printed for {listed(sorted(sets))}; choose a `set`")
        rows = {row.label: row for listing in self.listings for row in listing.rows}
        if None in rows:
            return self.reading(rows[None], component)
        parts = AXES if component == "magnitude" else (component,)
        sums = [math.fsum(self.number(row, part) for row in rows.values()) for part in parts]
        return Reading(sums[0] if len(sums) == 1 else math.hypot(*sums), self.path, next(iter(rows.values())).line)


class Structural(Tool):
    """Without a `step`, results are those of the last increment. Mode shapes never count as displacements."""

    result_files: ClassVar[Sequence[str]]
    requests: ClassVar[Mapping[str, str]]  # by result: what makes the solver print it
    steps_are_cases: ClassVar[bool] = False  # independent load cases, of which the last is no natural choice

    def listings(self, run: Run, path: Path, quantity: str) -> Iterator[Listing]:
        """The listings of one quantity in a file, in order."""
        raise NotImplementedError

    def validate(self, result: str, arguments: Mapping[str, object]) -> None:
        super().validate(result, arguments)
        if hasattr(Structural, f"read_{result}") and result not in self.requests:
            raise ValueError(f"this adapter cannot read '{result}'; give `file` with `regex`")

    def read_displacement(
        self,
        run: Run,
        *,
        node: PositiveInt | None = None,
        component: Literal["magnitude", "x", "y", "z", "rx", "ry", "rz"] = "magnitude",
        set: str | None = None,
        step: PositiveInt | None = None,
        file: str | None = None,
    ) -> Reading:
        """Of one node, with its sign; or else the largest absolute value."""
        latest = self._latest(run, "displacement", set, step, file, component)
        if node is not None:
            return latest.reading(latest.row("node", node), component)
        value, line = max((abs(latest.number(row, component)), row.line) for row in latest.rows())
        return Reading(value, latest.path, line)

    def read_reaction(
        self,
        run: Run,
        *,
        node: PositiveInt | None = None,
        component: Literal["magnitude", "x", "y", "z"] = "magnitude",
        set: str | None = None,
        step: PositiveInt | None = None,
        file: str | None = None,
    ) -> Reading:
        """The force at one node, or else the sum."""
        latest = self._latest(run, "reaction", set, step, file, component)
        return latest.total(component) if node is None else latest.reading(latest.row("node", node), component)

    def read_von_mises(
        self, run: Run, *, set: str | None = None, step: PositiveInt | None = None, file: str | None = None
    ) -> Reading:
        """The largest."""
        latest = self._latest(run, "von_mises", set, step, file)
        value, line = max((latest.von_mises(row), row.line) for row in latest.rows())
        return Reading(value, latest.path, line)

    def read_frequency(
        self, run: Run, *, mode: PositiveInt = 1, step: PositiveInt | None = None, file: str | None = None
    ) -> Reading:
        """In cycles per unit of time."""
        latest = self._latest(run, "frequency", None, step, file)
        return latest.reading(latest.row("mode", mode))

    def read_buckling_factor(
        self, run: Run, *, mode: PositiveInt = 1, step: PositiveInt | None = None, file: str | None = None
    ) -> Reading:
        latest = self._latest(run, "buckling_factor", None, step, file)
        return latest.reading(latest.row("mode", mode))

    def read_mass(self, run: Run, *, set: str | None = None, file: str | None = None) -> Reading:
        return self._latest(run, "mass", set, None, file).total("value")

    def read_volume(self, run: Run, *, set: str | None = None, file: str | None = None) -> Reading:
        return self._latest(run, "volume", set, None, file).total("value")

    def _latest(
        self, run: Run, quantity: str, set: str | None, step: int | None, file: str | None, component: str = ""
    ) -> _Latest:
        paths = candidates(run, file, self.result_files)
        holding = {path: kept for path in paths if (kept := self._scan(run, path, quantity, set, step, component))}
        if not holding:
            wanted = f"{f' for set {set}' if set else ''}{f' in step {step}' if step else ''}"
            raise DesignFailed(
                f"{listed(path.name for path in paths)} lists no {quantity}{wanted}; "
                f"the deck needs {self.requests[quantity]}"
            )
        path = the_one(run, holding, f"the {quantity}")
        return _Latest(path, quantity, holding[path])

    def _scan(
        self, run: Run, path: Path, quantity: str, set: str | None, step: int | None, component: str
    ) -> list[Listing]:
        kept: list[Listing] = []
        for listing in self.listings(run, path, quantity):
            if step not in (None, listing.step) or (set and not _is_set(listing.set, set)):
                continue
            if self.steps_are_cases and kept and kept[-1].step != listing.step:
                cases = f"{kept[-1].step} and {listing.step}"
                raise fault(path, None, f"the {quantity} is listed for the subcases {cases}; choose one as `step`")
            if kept and (kept[-1].step, kept[-1].state) != (listing.step, listing.state):
                kept = []
            kept.append(listing)
        # An empty last listing must not bring an earlier increment back, so those are dropped only now.
        kept = [listing for listing in kept if listing.rows]
        return [listing for listing in kept if component in listing.rows[0].cells] or kept


def _is_set(printed: str, wanted: str) -> bool:
    """Abaqus puts the assembly's name in front."""
    return wanted.upper() in (printed.upper(), printed.upper().removeprefix("ASSEMBLY_"))
