"""Where the best designs lie between the bounds, and which variables matter."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from corebridge.engine.space import Variable
from corebridge.report.effects import FITTED, TRUSTED_FIT, Surface, fewest_designs
from corebridge.report.history import History, numbers, spread
from corebridge.report.margins import Margin

ON_BOUND = 0.01  # of a variable's range
_TARGETS = 8
_TICKS = 200


@dataclass(frozen=True)
class Placement:
    """Where some designs lie in one variable. `ticks` and `baseline` run from 0 (lower bound) to 1 (upper)."""

    variable: Variable
    ticks: list[float]
    baseline: float | None
    at_lower: int
    at_upper: int
    words: list[tuple[str, int]]
    pressed: str | None  # "lower" or "upper", if at least half of the designs sit there


def placements(history: History, rows: list[int]) -> list[Placement]:
    placed: list[Placement] = []
    for variable, values in zip(history.model.variables, np.where(history.active, history.X, np.nan).T, strict=True):
        scale = np.log if variable.log else np.asarray
        low, high = scale(variable.lower), scale(variable.upper)
        shares = np.clip((scale(values) - low) / (high - low), 0, 1)
        mine = shares[rows][np.isfinite(shares[rows])]
        # With two values or categorical ones, every design is on a bound, which says nothing.
        has_bounds = variable.count > 2 and not variable.is_categorical
        near = 0 if variable.values or variable.integer or variable.step else ON_BOUND
        last = (scale(history.model.space.upper[len(placed)]) - low) / (high - low)  # the last step may fall short
        at_lower, at_upper = (int(has_bounds * at.sum()) for at in (mine <= near, mine >= last - near))
        baseline = np.nan if history.baseline is None else shares[history.baseline]
        places = values[rows][np.isfinite(values[rows])] if variable.is_categorical else []
        words = Counter(str(variable.values[int(place)]) for place in places)
        placed.append(
            Placement(
                variable,
                ticks=(np.unique(np.rint(mine * _TICKS)) / _TICKS).tolist(),
                baseline=float(baseline) if np.isfinite(baseline) else None,
                at_lower=at_lower,
                at_upper=at_upper,
                words=words.most_common(6),
                pressed=None
                if 2 * max(at_lower, at_upper) < max(len(mine), 1)
                else "lower"
                if at_lower > at_upper
                else "upper",
            )
        )
    return placed


@dataclass(frozen=True)
class Influence:
    """`shares` (variables,) sum to 1; they are None where the model's `fit` is too poor to judge by."""

    name: str
    kind: str
    fit: float
    shares: list[float] | None


def influences(history: History, margins: list[Margin]) -> list[Influence]:
    """The variables' influence on each objective and on the given constraints. Empty with too few designs."""
    model, evaluated = history.model, history.evaluated
    targets = [(o.name, "objective", {o.name}, evaluated.minimised[:, j]) for j, o in enumerate(model.objectives)]
    targets += [(m.name, "constraint", set(m.reads), m.margin) for m in {m.name: m for m in margins}.values()]
    U = model.space.to_unit(history.X)
    usable = (np.abs(U) < 10).all(axis=1)
    found = []
    for name, kind, names, values in targets[:_TARGETS]:
        rows = np.flatnonzero(usable & np.isfinite(values))
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), FITTED)).astype(int)]
        if len(rows) < fewest_designs(U.shape[1]) or not spread(y := numbers(values[rows])):
            continue
        needs = model.needs(names)
        can_matter = np.array([v.name in needs or not needs.isdisjoint(model.outputs) for v in model.variables])
        surface = Surface(U[np.ix_(rows, can_matter)], y)
        fit, effects = surface.fit, surface.total_effects()
        shares = np.zeros(len(can_matter))
        shares[can_matter] = effects / effects.sum()
        trusted = fit >= TRUSTED_FIT and np.isfinite(shares).all()
        found.append(Influence(name, kind, fit, shares.tolist() if trusted else None))
    return found
