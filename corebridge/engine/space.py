"""Design variables and the space that they span."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

SIGNIFICANT_DIGITS = 12  # what a deck holds by default, so the design that is stored is the one that is rendered
_INWARD_STEPS = (0.0, *(2.0**power for power in range(-42, 1)))


@dataclass(frozen=True)
class Variable:
    """A real or integer between two bounds, or one of the listed `values`.

    In a design array a listed number stands as itself, and a listed word as its position in `values`.
    `rounding` maps a real to the nearest value that the solver's deck can hold.
    """

    name: str
    lower: float = math.nan
    upper: float = math.nan
    integer: bool = field(default=False, kw_only=True)
    log: bool = field(default=False, kw_only=True)
    values: Sequence[float] | Sequence[str] = field(default=(), kw_only=True)
    rounding: Callable[[float], float] | None = field(default=None, kw_only=True, compare=False)

    def __post_init__(self) -> None:
        if len(self.values):
            object.__setattr__(self, "values", tuple(self.values))
            object.__setattr__(self, "lower", float(self.levels[0]))
            object.__setattr__(self, "upper", float(self.levels[-1]))
        if not (math.isfinite(self.lower) and math.isfinite(self.upper) and self.lower <= self.upper):
            raise ValueError(f"variable {self.name!r} needs finite bounds with lower <= upper, or a list of values")
        if self.count < 1:
            raise ValueError(f"variable {self.name!r} is an integer, but none lies between its bounds")
        if self.log and self.lower <= 0:
            raise ValueError(f"variable {self.name!r} is on a log scale, so its lower bound must be above zero")

    @property
    def has_words(self) -> bool:
        return any(isinstance(value, str) for value in self.values)

    @property
    def levels(self) -> Array:
        """What a listed variable can be in a design array, ascending."""
        if self.has_words:
            return np.arange(len(self.values), dtype=float)
        return np.unique(np.asarray(self.values, dtype=float))

    @property
    def count(self) -> float:
        """How many different values there are; infinite for a real."""
        if self.values:
            return len(self.levels)
        if self.integer:
            return math.floor(self.upper) - math.ceil(self.lower) + 1
        return 1 if self.lower == self.upper else math.inf


class Space:
    """Maps designs, (n, d) in the user's units, to and from the unit cube that the algorithms search."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = tuple(variables)
        if not self.variables:
            raise ValueError("a problem needs at least one variable")
        self.dimension = len(self.variables)
        self.size = math.prod(float(variable.count) for variable in self.variables)
        self._listed = {j: v.levels for j, v in enumerate(self.variables) if v.values}
        self._integer = np.array([v.integer and not v.values for v in self.variables])
        self._log = np.array([v.log and not v.values for v in self.variables])
        self.lower = np.array([v.lower for v in self.variables], dtype=float)
        self.upper = np.array([v.upper for v in self.variables], dtype=float)
        self.lower[self._integer] = np.ceil(self.lower[self._integer])
        self.upper[self._integer] = np.floor(self.upper[self._integer])
        # Half a step beyond each end gives every integer and listed value an equal share of the cube.
        low, high = self.lower - 0.5 * self._integer, self.upper + 0.5 * self._integer
        for j, levels in self._listed.items():
            low[j], high[j] = -0.5, len(levels) - 0.5
        low[self._log], high[self._log] = np.log(low[self._log]), np.log(high[self._log])
        self._origin, self._span = low, np.where(high > low, high - low, 1.0)

    def from_unit(self, U: Array) -> Array:
        """The designs at points of the unit cube, with integers and listed values snapped."""
        X = self._origin + np.clip(U, 0.0, 1.0) * self._span
        X[:, self._log] = np.exp(X[:, self._log])
        X[:, self._integer] = np.rint(X[:, self._integer])
        for j, levels in self._listed.items():
            X[:, j] = levels[np.clip(np.rint(X[:, j]), 0, len(levels) - 1).astype(int)]
        return np.clip(X, self.lower, self.upper)

    def to_unit(self, X: Array) -> Array:
        """The inverse of `from_unit`. A design beyond the bounds, such as an imported one, lies outside the cube."""
        Z = np.array(X, dtype=float)
        Z[:, self._log] = np.log(np.maximum(Z[:, self._log], np.finfo(float).tiny))
        for j, levels in self._listed.items():
            Z[:, j] = np.interp(Z[:, j], levels, np.arange(len(levels)))
        return (Z - self._origin) / self._span

    def every_design(self) -> Array:
        """(size, d): all the designs of a finite space."""
        axes = [self._listed.get(j, np.arange(self.lower[j], self.upper[j] + 0.5)) for j in range(self.dimension)]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, self.dimension)

    def snap(self, X: Array) -> Array:
        """The nearest designs that can be simulated and written to a deck. Slow: for proposals, not for searches."""
        snapped = np.clip(X, self.lower, self.upper)
        for j, variable in enumerate(self.variables):
            if j in self._listed:
                levels = self._listed[j]
                snapped[:, j] = levels[np.abs(snapped[:, [j]] - levels).argmin(axis=1)]
            elif variable.integer:
                snapped[:, j] = np.rint(snapped[:, j])
            else:
                snapped[:, j] = [_writable(float(value), variable) for value in snapped[:, j]]
        return snapped + 0.0  # no negative zero


def _writable(value: float, variable: Variable) -> float:
    """Round as the deck will, stepping inwards where rounding would cross a bound."""
    middle = (variable.lower + variable.upper) / 2
    for inwards in _INWARD_STEPS:
        rounded = float(f"{value + inwards * (middle - value):.{SIGNIFICANT_DIGITS}g}")
        if variable.rounding:
            rounded = variable.rounding(rounded)
        if variable.lower <= rounded <= variable.upper:
            return rounded
    return value
