"""The table of the front that a run ends with."""

from __future__ import annotations

import numpy as np

from corebridge.cli.terminal import table
from corebridge.report import shortlist
from corebridge.results import Evaluated
from corebridge.store import Design
from corebridge.study import Model

_ROWS = 20
_VARIABLES = 8


def front_table(model: Model, designs: list[Design]) -> str:
    evaluated = Evaluated(model, designs)
    rows = np.flatnonzero(evaluated.pareto)
    if not len(rows):
        return (
            "No design meets every constraint yet; the report shows the nearest ones."
            if evaluated.ok.any()
            else "No results yet."
        )
    rows = rows[np.argsort(evaluated.minimised[rows, 0], kind="stable")]
    marks = shortlist(evaluated)
    evenly = rows[np.linspace(0, len(rows) - 1, min(len(rows), _ROWS)).round().astype(int)]
    spread = rows[np.isin(rows, [*evenly, *marks])]
    variables = [variable.name for variable in model.variables] if len(model.variables) <= _VARIABLES else []
    names = list(dict.fromkeys([*(objective.name for objective in model.objectives), *variables]))
    lines = [["design", *names, ""]]
    if any(units := [model.units.get(name, "") for name in names]):
        lines.append(["", *units, ""])
    for row in spread:
        values = evaluated.values_of(row)
        cells = (f"{values[name]:.6g}" if isinstance(values[name], float) else str(values[name]) for name in names)
        lines.append([str(evaluated.designs[row].id), *cells, marks.get(row, "")])
    title = f"The front ({len(spread)} of its {len(rows)} designs):" if len(rows) > len(spread) else "The front:"
    return f"{title}\n{table(lines, '>')}"
