"""What the next design should improve on: the front so far, and the designs that are on their way."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from corebridge.engine.hypervolume import Gain, OpenRegion, Scale
from corebridge.engine.samo_cobra.acquisition import Acquisition, Forecast
from corebridge.engine.space import Array

_BORDER = 0.5  # all beyond the front's worst values counts as much as this share of its extent


@dataclass(frozen=True)
class Target:
    region: OpenRegion
    scale: Scale
    reference: Array  # (k,), infinite where there is none
    floors: Array  # (k,): no objective is believed to go below these
    least_distance: float  # from every other design
    avoided: tuple[tuple[Array, float], ...] = ()  # the inputs of designs on their way, each with a radius

    @cached_property
    def gain(self) -> Gain:
        return Gain(self.region, self.scale, self.reference)

    def acquisition(self, optimism: float) -> Acquisition:
        inputs, radii = (np.array([pair[i] for pair in self.avoided]) for i in (0, 1))
        return Acquisition(self.gain, self.floors, optimism, self.least_distance, inputs, radii)

    def counting_on(self, designs: Forecast) -> Target:
        """The target once these designs are on their way.

        One that is predicted to join the front is believed, which sends the next elsewhere. The front cannot show what
        the others, or several designs for one objective, are worth, so the next keeps its distance from those.
        """
        F = np.maximum(designs.F, self.floors)
        believed = (designs.G <= 0).all(axis=1) & (self.gain(F) > 0)
        shares = np.where(believed & (F.shape[1] > 1), 0.05, 0.5)
        radii = np.maximum(shares * designs.nearest, self.least_distance)
        avoided = (*self.avoided, *zip(designs.inputs, radii, strict=True))
        return replace(self, region=self.region.without(F[believed]), avoided=avoided)


def scale_of(front: Array, spreads: Array) -> Scale:
    """The scale for a front (f, k). The extent of a few points means little, so `spreads` (k,) stand in for it."""
    return Scale(front.min(axis=0), np.maximum(np.ptp(front, axis=0), spreads / len(front) ** 2), _BORDER)
