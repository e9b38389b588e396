"""Convergence, and whether more simulations are likely to help."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from corebridge.engine.space import Array
from corebridge.report.history import History, numbers, spread

# The gains over the last quarter of the simulations from which more are likely to help, and to help a little.
# A gap to feasibility is worth nothing until it is closed, so it must shrink at a pace that would close it.
GAINS = {"hypervolume": (0.02, 0.005), "objective": (0.02, 0.005), "violation": (0.25, 0.1)}
_DIRECTIONS = 2048
_CHUNK = 128

Outlook = Literal["early", "likely", "little", "unlikely"]


@dataclass(frozen=True)
class Progress:
    """`curve[i]` is the measure after i simulations, NaN while there is none.

    `gain` is the share of all progress that came with the last `window` simulations.
    """

    measure: Literal["hypervolume", "objective", "violation"]
    curve: Array
    window: int
    gain: float
    outlook: Outlook


def progress(history: History, violation: Array) -> Progress | None:
    evaluated, order, objectives = history.evaluated, history.order, history.model.objectives
    if not history.simulated or not np.isfinite(violation).any():
        return None
    F = np.where(evaluated.feasible[:, None], numbers(evaluated.minimised), np.nan)
    window = max(history.simulated // 4, 1)

    def by_simulations(curve: Array) -> Array:
        return np.append(np.nan, curve)[-history.simulated - 1 :]

    measure: Literal["hypervolume", "objective", "violation"]
    if not evaluated.pareto.any():
        measure, curve = "violation", by_simulations(np.fmin.accumulate(violation[order]))
        gain = 1 - curve[-1] / curve[-1 - window]
    elif len(objectives) == 1:
        best = by_simulations(np.fmin.accumulate(F[order, 0]))
        measure, curve = "objective", objectives[0].sign * best
        gain = _share_of_improvement(F[order, 0], best[-1 - window])
    else:
        given = np.array([np.nan if o.reference is None else o.sign * o.reference for o in objectives])
        shares = hypervolume_shares(F[order], F[evaluated.pareto], given)
        measure, curve = "hypervolume", np.nan_to_num(by_simulations(shares))
        gain = 1 - curve[-1 - window]
    gain = 1.0 if np.isnan(gain) else float(gain)  # before the window there was nothing at all
    return Progress(measure, curve, window, gain, _outlook(history, gain, *GAINS[measure]))


def _outlook(history: History, gain: float, clear: float, small: float) -> Outlook:
    # Until then an optimizer is mostly sampling, and a lull says nothing.
    if history.simulated < 12 or len(history.order) < max(20, 3 * len(history.model.variables)):
        return "early"
    return "likely" if gain >= clear else "little" if gain >= small else "unlikely"


def _share_of_improvement(values: Array, earlier_best: float) -> float:
    """The latest improvement, against the way from a typical early design to the best, or the best's own size."""
    feasible = values[np.isfinite(values)]
    best, typical = feasible.min(), np.median(feasible[: max(len(feasible) // 4, 2)])
    if earlier_best == best:
        return 0.0
    # A few wild early designs would dwarf every later gain; an optimum near zero would make every gain look large.
    way = max(typical, earlier_best) - best
    return float(min((earlier_best - best) / np.clip(abs(best), way / 10, way), 1.0))


def hypervolume_shares(F: Array, front: Array, given: Array) -> Array:
    """(n,): the hypervolume of the first 1, 2, ... n rows of F (n, k), as a share of that of all; NaN rows add nothing.

    The reference point is `given` (k,) if a design beats it; else, and where NaN, a tenth beyond the front's worst.
    """
    best, worst = front.min(axis=0), front.max(axis=0)
    span = np.where(worst > best, worst - best, [spread(column) or 1.0 for column in F.T])
    own = np.maximum(worst + 0.1 * span, np.nextafter(worst, np.inf))
    reference = np.where(np.isnan(given), own, numbers(given))
    if not (front < reference).all(axis=1).any():
        reference = own
    volumes = _running_hypervolume(np.clip(np.nan_to_num((reference - F) / (reference - best)), 0, 1))
    return np.asarray(volumes / volumes[-1])


def _running_hypervolume(points: Array) -> Array:
    """(n,): up to a constant factor, the volume between the origin and the first 1, 2, ... n of `points` (n, k) >= 0.

    The volume is the mean k-th power of how far the set reaches in each direction (Deng and Zhang, 2019), so one
    pass gives the whole curve, for any number of objectives.
    """
    count, k = points.shape
    directions = np.abs(np.random.default_rng(0).normal(size=(_DIRECTIONS, k)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True) / np.sqrt(k)
    volumes, reach = np.empty(count), np.zeros(_DIRECTIONS)
    for start in range(0, count, _CHUNK):
        chunk = points[start : start + _CHUNK]
        own = np.full((len(chunk), _DIRECTIONS), np.inf)
        for j in range(k):
            np.minimum(own, chunk[:, [j]] / directions[:, j], out=own)
        reaches = np.maximum(np.maximum.accumulate(own), reach)
        volumes[start : start + _CHUNK], reach = (reaches**k).mean(axis=1), reaches[-1]
    return volumes
