"""How a search has progressed, and whether more simulations are likely to pay."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from corebridge.engine.fronts import pareto_mask
from corebridge.engine.space import Array

# The gains over the last quarter of the simulations from which more are likely to help, and to help a little.
# A gap to feasibility is worth nothing until it is closed, so it must shrink at a pace that would close it.
_GAINS = {"hypervolume": (0.02, 0.005), "objective": (0.02, 0.005), "violation": (0.25, 0.1)}
_HALF_TO_QUARTER = 3  # with diminishing returns, the last half gains about this many times the last quarter's gain
_FAR_END = 4  # times the extent of three quarters of a front; a design beyond it would hide the gains of the rest
_DIRECTIONS = 2048
_CHUNK = 128

Measure = Literal["hypervolume", "objective", "violation"]
Outlook = Literal["early", "likely", "little", "unlikely"]


@dataclass(frozen=True)
class Progress:
    """`curve[i]` is the measure after i simulations, or NaN while there is none. An objective is the minimised one.

    `gain` is the share of all progress that came with the last `window` simulations.
    """

    measure: Measure
    curve: Array
    window: int
    gain: float
    outlook: Outlook


def assess_progress(
    F: Array, violation: Array, *, variables: int, reference: Array | None = None, imported: int = 0
) -> Progress | None:
    """The progress of designs in the order of their results, or None if there is nothing to judge.

    F (n, k) holds the minimised objectives, and NaN for a design that is not feasible. `violation` (n,) is each
    design's total violation, and NaN if it failed. `reference` (k,) may hold NaN. The first `imported` designs were
    not simulated by this study.
    """
    simulated = len(F) - imported
    if simulated <= 0 or not F.shape[1] or not np.isfinite(violation).any():
        return None
    measure, curve, gains = gains_since(F, violation, reference)
    window, gain, outlook = _judge(measure, gains[imported:])
    # Until then an optimizer is mostly sampling, and a pause in the gains means nothing.
    early = simulated < 12 or len(F) < max(20, 3 * variables)
    return Progress(measure, curve[imported:], window, gain, "early" if early else outlook)


def gains_since(F: Array, violation: Array, reference: Array | None = None) -> tuple[Measure, Array, Array]:
    """The measure of progress, its value after 0 to n designs, and the share of all progress that came after each."""
    front = pareto_mask(F, F[:, :0])
    measure: Measure
    if not front.any():
        measure, curve = "violation", np.append(np.nan, np.fmin.accumulate(violation))
        gains = 1 - np.divide(curve[-1], curve, out=np.ones(len(curve)), where=curve != 0)
    elif F.shape[1] == 1:
        measure, curve = "objective", np.append(np.nan, np.fmin.accumulate(F[:, 0]))
        gains = _shares_of_improvement(F[:, 0], curve)
    else:
        given = np.full(F.shape[1], np.nan) if reference is None else reference
        measure, curve = "hypervolume", np.append(0.0, hypervolume_shares(F, F[front], given))
        gains = 1 - curve
    return measure, curve, np.nan_to_num(gains, nan=1.0)


def _judge(measure: Measure, gains: Array) -> tuple[int, float, Outlook]:
    """The window that decides, its gain and the outlook.

    The last quarter decides, unless it is only a pause after a large gain in the last half.
    """
    quarter, half = (max((len(gains) - 1) // parts, 1) for parts in (4, 2))

    def grade(gain: float) -> int:
        return sum(bool(gain >= threshold) for threshold in _GAINS[measure])

    recent, longer = grade(gains[-1 - quarter]), grade(gains[-1 - half] / _HALF_TO_QUARTER)
    window = half if longer > recent else quarter
    outlooks: tuple[Outlook, ...] = ("unlikely", "little", "likely")
    return window, float(gains[-1 - window]), outlooks[max(recent, longer)]


def _shares_of_improvement(values: Array, earlier: Array) -> Array:
    """The improvement from each `earlier` best to the best of `values`, as a share of the size of that best value.

    That size is kept within limits that follow the way from the early designs to the best. Otherwise an offset would
    make every gain look small, and an optimum near zero would make every gain look large.
    """
    feasible = values[np.isfinite(values)]
    best, (good, typical) = feasible.min(), np.quantile(feasible[: max(len(feasible) // 4, 2)], [0.25, 0.5])
    way = np.maximum(typical, earlier) - best
    # A value that is never negative, such as an error, may fall by orders of magnitude, and each of them counts.
    least = (np.maximum(good, earlier) - best) / (1000 if best >= 0 else 10)
    # Where even the first feasible designs were at the optimum, the last digits must not count as a gain.
    size = np.maximum(np.clip(abs(best), least, way), abs(best) / 100)
    shares = np.divide(earlier - best, size, out=np.zeros(len(way)), where=way != 0)
    return np.asarray(np.minimum(shares, 1.0))


def hypervolume_shares(F: Array, front: Array, given: Array) -> Array:
    """(n,): the hypervolume of the first 1, 2, ... n rows of F (n, k), as a share of that of all; NaN rows add nothing.

    The reference point is `given` (k,) if a design beats it; else, and where NaN, a tenth beyond the front's worst.
    """
    best, worst = front.min(axis=0), front.max(axis=0)
    usual = np.quantile(front, 0.75, axis=0) - best
    worst = np.where(usual > 0, np.minimum(worst, best + _FAR_END * usual), worst)
    span = np.where(worst > best, worst - best, [_usual_range(column) for column in F.T])
    own = np.maximum(worst + 0.1 * span, np.nextafter(worst, np.inf))
    reference = np.where(np.isnan(given), own, given)
    if not (front < reference).all(axis=1).any():
        reference = own
    volumes = _running_hypervolume(np.clip(np.nan_to_num((reference - F) / (reference - best)), 0, 1))
    return np.asarray(volumes / volumes[-1])


def _usual_range(values: Array) -> float:
    """The range of the middle four fifths of the finite values; or of all, or 1, where that is zero."""
    finite = values[np.isfinite(values)]
    return float(np.ptp(np.percentile(finite, [10, 90])) or np.ptp(finite) or 1.0)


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
