"""What the models see of a design."""

from __future__ import annotations

import numpy as np

from corebridge.engine.space import Array, Space

_LEAST_RATIO_FOR_LOG = 1.3  # of the bounds; below it a logarithm is nearly a straight line


class Inputs:
    """Turns designs X (n, d) into model inputs in the unit cube, in up to two views.

    "plain" keeps each variable's own scale, and "log" takes the logarithm of every positive one, since physical
    outputs are often power laws. Words have no order, so each gets a column of its own.
    """

    def __init__(self, space: Space) -> None:
        words = np.array([variable.has_words and variable.count > 2 for variable in space.variables])
        self._numbers = np.flatnonzero(~words & ((space.upper > space.lower) | (space.size == 1)))
        self._words = [(j, space.variables[j].levels) for j in np.flatnonzero(words)]
        self._bounds = np.array([space.lower, space.upper])[:, self._numbers]
        lower, upper = self._bounds
        declared = np.array([variable.log for variable in space.variables])[self._numbers]
        positive = (lower > 0) & (upper >= _LEAST_RATIO_FOR_LOG * lower)
        self._logarithmic = {"plain": declared}
        if (positive & ~declared).any():
            self._logarithmic["log"] = positive | declared
        self._ends = {view: self._scaled(self._bounds, view) for view in self._logarithmic}
        self.views = tuple(self._logarithmic)

    def __call__(self, X: Array, view: str = "plain") -> Array:
        low, high = self._ends[view]
        numbers = (self._scaled(X[:, self._numbers], view) - low) / np.where(high > low, high - low, 1.0)
        if not self._words:
            return numbers
        return np.hstack([numbers, *(0.25 + 0.5 * (X[:, [j]] == levels) for j, levels in self._words)])

    def _scaled(self, numbers: Array, view: str) -> Array:
        logarithmic = self._logarithmic[view]
        if not logarithmic.any():
            return numbers
        # An imported design may lie below its bound, even at zero.
        return np.log(np.maximum(numbers, self._bounds[0] / 10), out=numbers.copy(), where=logarithmic)
