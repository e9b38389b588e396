"""A study's stored designs, seen through its present formulas, objectives and constraints."""

from __future__ import annotations

import math
import os
from typing import Any

import numpy as np

from corebridge.engine.fronts import feasible_mask, pareto_mask
from corebridge.engine.space import Array, Mask
from corebridge.store import Design, ResultsFolder
from corebridge.study import load_outline
from corebridge.study.model import Model, column


class Evaluated:
    """Designs with everything that follows from them; a row for each, in the order given.

    `values` has an array for each variable, output and formula, with NaN where there is no value.
    `minimised` (n, objectives) and `excesses` (n, constraints; <= 0 is met) are NaN unless the design is ok.
    """

    def __init__(self, model: Model, designs: list[Design]) -> None:
        self.model, self.designs = model, designs
        count = len(designs)
        stored = {v.name: column([design.variables.get(v.name) for design in designs]) for v in model.variables}
        stored |= {name: column([design.outputs.get(name) for design in designs]) for name in model.outputs}
        evaluated = model.evaluate(stored)
        self.values: dict[str, Any] = {name: np.broadcast_to(evaluated[name], count) for name in model.names}
        self.ok: Mask = np.array([design.status == "ok" for design in designs], dtype=bool)
        self.minimised: Array = np.where(self.ok[:, None], model.minimised(evaluated, count), np.nan)
        self.excesses: Array = np.where(self.ok[:, None], model.excesses(evaluated, count), np.nan)
        self.feasible: Mask = feasible_mask(self.minimised, self.excesses)
        self.pareto: Mask = pareto_mask(self.minimised, self.excesses)

    def values_of(self, row: int) -> dict[str, Any]:
        """One design's values as plain Python; those that it lacks are left out."""
        values = ((name, self.model.plain(name, values[row])) for name, values in self.values.items())
        return {name: value for name, value in values if isinstance(value, str) or math.isfinite(value)}

    def export(self, row: int) -> dict[str, Any]:
        """One design as the JSON export gives it."""
        design = self.designs[row]
        return {
            "id": design.id,
            "status": design.status,
            "values": self.values_of(row),
            "feasible": bool(self.feasible[row]),
            "pareto": bool(self.pareto[row]),
            "error": design.error,
        }


class StudyResults:
    """The finished designs of a study, by id, in the user's own signs and units. A failed design has NaN in F and G.

    X (n, variables) holds a word as its position in the variable's `values`. F is (n, objectives), and
    G (n, comparisons) is <= 0 where a constraint is met. `feasible` and `pareto` are masks.
    """

    def __init__(self, model: Model, designs: list[Design]) -> None:
        finished = [design for design in designs if design.status in ("ok", "failed")]
        self._evaluated = Evaluated(model, finished)
        self.X: Array = np.full((len(finished), len(model.variables)), np.nan)
        for row, design in enumerate(finished):
            if (x := model.encode(design.variables)) is not None:
                self.X[row] = x
        self.F: Array = self._evaluated.minimised * [objective.sign for objective in model.objectives]
        self.G: Array = self._evaluated.excesses
        self.feasible: Mask = self._evaluated.feasible
        self.pareto: Mask = self._evaluated.pareto

    def records(self) -> list[dict[str, Any]]:
        """A flat dict for each design, as `pandas.DataFrame` takes them."""
        exported = (self._evaluated.export(row) for row in range(len(self.X)))
        return [flatten(design) for design in exported]


def flatten(exported: dict[str, Any]) -> dict[str, Any]:
    """An exported design on one level. Where the study uses a name such as `status` itself, ours is `design_status`."""
    values = exported["values"]
    return {f"design_{key}" if key in values else key: v for key, v in exported.items() if key != "values"} | values


def load_results(path: str | os.PathLike[str], *, out: str | os.PathLike[str] | None = None) -> StudyResults:
    """The results so far of a study, which may be running."""
    outline = load_outline(path)
    with ResultsFolder(outline.path, out).store() as store:
        return StudyResults(outline.model, store.designs())
