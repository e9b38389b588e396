"""Convergence, and whether more simulations are likely to help."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from corebridge.engine.space import Array
from corebridge.report.history import History, numbers, spread

# The gains over the last quarter of the simulations from which more are likely to help, and to help a little.
# A gap to feasibility is worth nothing until it is closed, so it must shrink at a pace that would close it.
_GAINS = {"hypervolume": (0.02, 0.005), "objective": (0.02, 0.005), "violation": (0.25, 0.1)}
_HALF_TO_QUARTER = 3  # with diminishing returns, the last half gains about this many times the last quarter's gain
_DIRECTIONS = 2048
_CHUNK = 128

Measure = Literal["hypervolume", "objective", "violation"]
Outlook = Literal["early", "likely", "little", "unlikely"]


@dataclass(frozen=True)
class Progress:
    """`curve[i]` is the measure after i simulations, NaN while there is none.

    `gain` is the share of all progress that came with the last `window` simulations.
    """

    measure: Measure
    curve: Array
    window: int
    gain: float
    outlook: Outlook


def progress(history: History, violation: Array) -> Progress | None:
    evaluated, order, objectives = history.evaluated, history.order, history.model.objectives
    if not history.simulated or not np.isfinite(violation).any():
        return None
    F = np.where(evaluated.feasible[:, None], numbers(evaluated.minimised), np.nan)

    def by_simulations(curve: Array) -> Array:
        return np.append(np.nan, curve)[-history.simulated - 1 :]

    measure: Measure
    if not evaluated.pareto.any():
        measure, curve = "violation", by_simulations(np.fmin.accumulate(violation[order]))
        gains = 1 - curve[-1] / curve
    elif len(objectives) == 1:
        best = by_simulations(np.fmin.accumulate(F[order, 0]))
        measure, curve, gains = "objective", objectives[0].sign * best, _shares_of_improvement(F[order, 0], best)
    else:
        given = np.array([np.nan if o.reference is None else o.sign * o.reference for o in objectives])
        shares = hypervolume_shares(F[order], F[evaluated.pareto], given)
        measure, curve = "hypervolume", np.nan_to_num(by_simulations(shares))
        gains = 1 - curve
    window, gain, outlook = judge(measure, np.nan_to_num(gains, nan=1.0))
    # Until then an optimizer is mostly sampling, and a lull says nothing.
    early = history.simulated < 12 or len(order) < max(20, 3 * len(history.model.variables))
    return Progress(measure, curve, window, gain, "early" if early else outlook)


def judge(measure: Measure, gains: Array) -> tuple[int, float, Outlook]:
    """The window that decides, its gain and the outlook. `gains[i]` is the share of progress after simulation i.

    The last quarter decides, unless it is only a lull after a leap in the last half.
    """
    quarter, half = (max((len(gains) - 1) // parts, 1) for parts in (4, 2))

    def grade(gain: float) -> int:
        return sum(bool(gain >= threshold) for threshold in _GAINS[measure])

    recent, longer = grade(gains[-1 - quarter]), grade(gains[-1 - half] / _HALF_TO_QUARTER)
    window = half if longer > recent else quarter
    outlooks: tuple[Outlook, ...] = ("unlikely", "little", "likely")
    return window, float(gains[-1 - window]), outlooks[max(recent, longer)]


def _shares_of_improvement(values: Array, earlier: Array) -> Array:
    """The improvement on each `earlier` best, against the best's size or the way to it from a typical early design."""
    feasible = values[np.isfinite(values)]
    best, typical = feasible.min(), np.median(feasible[: max(len(feasible) // 4, 2)])
    # A few wild early designs would dwarf every later gain; an optimum near zero would make every gain look large.
    way = np.maximum(typical, earlier) - best
    shares = np.divide(earlier - best, np.clip(abs(best), way / 10, way), out=np.zeros(len(way)), where=way != 0)
    return np.asarray(np.minimum(shares, 1.0))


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
