"""What the next design should improve on: the front so far, and the designs that are on their way."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from corebridge.engine.hypervolume import Gain, OpenRegion, Scale
from corebridge.engine.problem import Problem
from corebridge.engine.samo_cobra import constants
from corebridge.engine.samo_cobra.acquisition import Acquisition, Forecast
from corebridge.engine.samo_cobra.history import filled
from corebridge.engine.samo_cobra.trust_region import TrustRegion
from corebridge.engine.space import Array
from corebridge.engine.surrogates.warps import spread


@dataclass(frozen=True)
class Target:
    region: OpenRegion
    scale: Scale
    reference: Array  # (k,), infinite where there is none
    floors: Array  # (k,): no objective is assumed to go below these
    least_distance: float  # from every other design
    avoided: tuple[tuple[Array, float], ...] = ()  # the inputs of designs on their way, each with a radius

    @cached_property
    def gain(self) -> Gain:
        return Gain(self.region, self.scale, self.reference)

    def acquisition(self, optimism: float, region: TrustRegion | None = None) -> Acquisition:
        inputs, radii = (np.array([pair[i] for pair in self.avoided]) for i in (0, 1))
        return Acquisition(self.gain, self.floors, optimism, self.least_distance, inputs, radii, region)

    def counting_on(self, designs: Forecast) -> Target:
        """The target once these designs are on their way.

        One that is predicted to join the front is added to it, which sends the next elsewhere. The front cannot show
        what the others, or several designs for one objective, are worth, so the next keeps its distance from those.
        """
        F = np.maximum(designs.F, self.floors)
        on_front = (designs.G <= 0).all(axis=1) & (self.gain(F) > 0)
        shares = np.where(on_front & (F.shape[1] > 1), *constants.CLEARANCES)
        radii = np.maximum(shares * designs.nearest, self.least_distance)
        avoided = (*self.avoided, *zip(designs.inputs, radii, strict=True))
        return replace(self, region=self.region.without(F[on_front]), avoided=avoided)


class Targets:
    """Makes the target of each proposal, and keeps the region that the front leaves open from one to the next.

    Without `squeeze`, a reference point is used as it is given.
    """

    def __init__(self, problem: Problem, squeeze: bool) -> None:
        self._reference = np.where(np.isnan(problem.reference_point), np.inf, problem.reference_point)
        self._squeeze = squeeze
        self._region, self._rows = OpenRegion.everything(problem.n_objectives), np.empty(0, dtype=int)

    def next(self, F: Array, front: np.ndarray, best: np.ndarray, batches: int, stalled: float, renew: bool) -> Target:
        """For objectives F (n, k) after so many `batches`, of which the last `stalled` improved nothing."""
        k, reference = F.shape[1], self._reference
        within = front[(F[front] < reference).all(axis=1)]
        if not len(within) and len(front) and batches % 2:
            reference = np.full(k, np.inf)  # it may be out of reach, and a front is better than none
        known = F[np.isfinite(F).all(axis=1)] if np.isfinite(F).any() else filled(F)
        scale = _scale_of(filled(F)[within if len(within) else front if len(front) else best], spread(known))
        if not self._squeeze and np.isfinite(reference).all():
            scale = replace(scale, border=None)
        if renew:  # the outliers may have changed, and dropped boxes get a new chance
            self._region, self._rows = OpenRegion.everything(k), front[:0]
        self._region, self._rows = self._region.without(F[np.setdiff1d(front, self._rows)]), front
        growth = constants.LEAST_STEP_GROWTH ** min(stalled, 20)
        least_distance = min(constants.LEAST_STEPS[k > 1] * growth, constants.LEAST_STEP_LIMIT)
        floors = _floors(known) if k > 1 and batches % constants.FLOOR_TEST else np.full(k, -np.inf)
        return Target(self._region, scale, reference, floors, least_distance)


def _scale_of(front: Array, spreads: Array) -> Scale:
    """The scale for a front (f, k). The extent of a few points means little, so `spreads` (k,) stand in for it."""
    return Scale(front.min(axis=0), np.maximum(np.ptp(front, axis=0), spreads / len(front) ** 2), constants.BORDER)


def _floors(F: Array) -> Array:
    """(k,): an objective's least value where several designs share it, as with a natural limit; else -inf.

    A smooth model overshoots such a limit, and would promise gains there for ever. Now and then it is tested.
    """
    shared = (F.min(axis=0) + 1e-9 * spread(F) >= F).sum(axis=0) >= constants.SHARED_LIMIT
    return np.where(shared, F.min(axis=0), -np.inf)
