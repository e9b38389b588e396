"""Monotone transforms of an output, under which it may be easier to model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from corebridge.engine.space import Array

_LARGEST_EXPONENT = 40.0  # an extrapolating model must not overflow
_LEAST_ARGUMENT = 0.05  # the shifted logarithm goes on as a straight line below this


@dataclass(frozen=True)
class Warp:
    """Shifts and scales. Subclasses also bend."""

    centre: float = 0.0
    scale: float = 1.0

    def forward(self, y: Array) -> Array:
        return (y - self.centre) / self.scale

    def inverse(self, z: Array) -> Array:
        return self.centre + self.scale * z

    def slope(self, z: Array) -> Array | float:
        """|dy/dz|"""
        return abs(self.scale)


class Plog(Warp):
    """The papers' PLOG, sign(t) log(1 + |t|), of the shifted and scaled output t."""

    def forward(self, y: Array) -> Array:
        t = super().forward(y)
        return np.copysign(np.log1p(np.abs(t)), t)

    def inverse(self, z: Array) -> Array:
        return super().inverse(np.copysign(np.expm1(np.minimum(np.abs(z), _LARGEST_EXPONENT)), z))

    def slope(self, z: Array) -> Array:
        return abs(self.scale) * np.exp(np.minimum(np.abs(z), _LARGEST_EXPONENT))


class ShiftedLog(Warp):
    """log(1 + t), which makes a power law of the variables linear in their logarithms, whatever its offset."""

    def forward(self, y: Array) -> Array:
        argument = 1.0 + super().forward(y)
        bent = np.maximum(argument, _LEAST_ARGUMENT)
        return np.log(bent) + (argument - bent) / _LEAST_ARGUMENT

    def inverse(self, z: Array) -> Array:
        bent = np.maximum(z, np.log(_LEAST_ARGUMENT))
        return super().inverse(np.expm1(np.minimum(bent, _LARGEST_EXPONENT)) + (z - bent) * _LEAST_ARGUMENT)

    def slope(self, z: Array) -> Array:
        return abs(self.scale) * np.exp(np.clip(z, np.log(_LEAST_ARGUMENT), _LARGEST_EXPONENT))


def spread(values: Array) -> Array:
    """A typical distance from the median of each column, which outliers do not move; never zero."""
    deviations = np.abs(values - np.median(values, axis=0))
    typical, mean = np.median(deviations, axis=0), deviations.mean(axis=0)
    return np.where(typical > 1e-9 * mean, typical, np.where(mean > 0, mean, 1.0))
