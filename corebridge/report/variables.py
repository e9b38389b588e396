"""Where the best designs lie between the bounds, and which variables matter."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from corebridge.engine.space import Array, Space, Variable
from corebridge.engine.surrogates.rbf import Rbf
from corebridge.report.history import History, numbers, spread
from corebridge.report.margins import Margin

ON_BOUND = 0.01  # of a variable's range
TRUSTED_FIT = 0.5  # the share of the variance that a model must explain at designs that it has not seen
_FITTED = 300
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
    placed = []
    for variable, values in zip(history.model.variables, history.variable_matrix().T, strict=True):
        scale = np.log if variable.log else np.asarray
        low, high = scale(variable.lower), scale(variable.upper)
        shares = np.clip((scale(values) - low) / (high - low), 0, 1)
        mine = shares[rows][np.isfinite(shares[rows])]
        # With two values or with words every design is on a bound, which says nothing.
        has_bounds = variable.count > 2 and not variable.has_words
        near = 0 if variable.values or variable.integer else ON_BOUND
        at_lower, at_upper = (int(has_bounds * at.sum()) for at in (mine <= near, mine >= 1 - near))
        baseline = np.nan if history.baseline is None else shares[history.baseline]
        words = Counter(history.evaluated.values[variable.name][rows].tolist() if variable.has_words else [])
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
    """On each objective and then on the given constraints; none until there are enough designs."""
    model, evaluated = history.model, history.evaluated
    targets = [(o.name, "objective", {o.name}, evaluated.minimised[:, j]) for j, o in enumerate(model.objectives)]
    reads = {constraint.excess.text: constraint.excess.names for constraint in model.constraints}
    targets += [(m.name, "constraint", set(reads[m.text]), m.margin) for m in {m.name: m for m in margins}.values()]
    U = Space(model.variables).to_unit(history.variable_matrix())
    usable = (np.abs(U) < 10).all(axis=1)
    found = []
    for name, kind, names, values in targets[:_TARGETS]:
        rows = np.flatnonzero(usable & np.isfinite(values))
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _FITTED)).astype(int)]
        if len(rows) < 2 * U.shape[1] + 4 or not spread(y := numbers(values[rows])):
            continue
        needs = model.needs(names)
        can_matter = np.array([v.name in needs or not needs.isdisjoint(model.outputs) for v in model.variables])
        fit, effects = total_effects(U[np.ix_(rows, can_matter)], y)
        shares = np.zeros(len(can_matter))
        shares[can_matter] = effects / effects.sum()
        trusted = fit >= TRUSTED_FIT and np.isfinite(shares).all()
        found.append(Influence(name, kind, fit, shares.tolist() if trusted else None))
    return found


def total_effects(U: Array, y: Array) -> tuple[float, Array]:
    """The leave-one-out R² of the best of a few models of y (n,) at U (n, d), and each variable's effect (d,) in it.

    The effect is the mean squared change when that variable alone is swapped for another design's (Jansen, 1999).
    """
    centred = (y - np.median(y)) / spread(y)
    Y = np.clip(centred, -3, 3)[:, None]  # a few wild values must not decide the fit
    models = [Rbf(U, Y, tail=tail, smoothing=s) for tail in ("linear", "squares") for s in (1e-6, 1.0)]
    errors = np.nan_to_num([np.mean(model.leave_one_out() ** 2) for model in models], nan=np.inf)
    model = models[int(np.argmin(errors))]
    fitted, partners = model.predict(U), np.random.default_rng(0).permutation(len(U))
    effects = np.empty(U.shape[1])
    for j in range(U.shape[1]):
        swapped = U.copy()
        swapped[:, j] = U[partners, j]
        effects[j] = np.mean((model.predict(swapped) - fitted) ** 2)
    return float(max(1 - errors.min() / Y.var(), 0.0)), effects
