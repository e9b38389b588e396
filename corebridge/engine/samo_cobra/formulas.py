"""The problem's formulas as the search sees them: with curves compressed, and narrow bands and cuts recognised."""

from __future__ import annotations

import numpy as np

from corebridge.engine.compression import Compression
from corebridge.engine.problem import Problem
from corebridge.engine.samo_cobra import constants
from corebridge.engine.samo_cobra.equalities import band_tolerances, folds_of, unfolded
from corebridge.engine.samo_cobra.history import filled
from corebridge.engine.space import Array, Mask
from corebridge.engine.surrogates.warps import spread


class Formulas:
    """Objectives and constraints of designs X (p, d) and modelled values Z (p, q), given some designs and outputs.

    `leading` (q,) marks the modelled values whose change moves an objective.

    `tolerances` (m,) is half the width of the narrow band that a constraint forms with an opposite one, as in
    `9.99 <= y <= 10.01`, and infinite for any other. The margins of such a pair must fit into the band.
    `abs(y - 10) <= 0.01` is split into such a pair, so `sources` (m,) says which of the problem's `stated` constraints
    each is.

    `cuts` lists the outputs that the solver cuts off at the limit of a constraint, such as an overlap that is zero for
    every feasible design. Each has the value of its cut, and the sign of the side on which its other values lie.
    """

    def __init__(self, problem: Problem, X: Array, Y: Array) -> None:
        self._problem, self.compression = problem, Compression(problem.curves, Y)
        Z = filled(self.compression.encode(Y))
        self._spreads = spread(Z)
        self.cuts: dict[int, tuple[float, float]] = {}
        self._folds = folds_of(self._stated_constraints, X, Z)
        self.tolerances = band_tolerances(self.constraints(X, Z))
        self.stated = len(self.tolerances) - len(self._folds)
        self.sources = [*range(self.stated), *(fold.column for fold in self._folds)]
        self.leading = self._read_by_objectives(X[: constants.EXAMPLES], Z[: constants.EXAMPLES])
        self.cuts = {j: cut for j in range(Z.shape[1]) if (cut := self._cut(X, Z, j))}

    def objectives(self, X: Array, Z: Array) -> Array:
        return self._problem.objective_values(X, self.compression.decode(self.as_reported(Z)))

    def constraints(self, X: Array, Z: Array) -> Array:
        return unfolded(self._stated_constraints, self._folds, X, Z)

    def _stated_constraints(self, X: Array, Z: Array) -> Array:
        """Beyond a cut, a constraint that is met gains as much slack as it would lose on the other side."""
        reported = self.as_reported(Z)
        G = self._problem.constraint_values(X, self.compression.decode(reported))
        if not self.cuts:
            return G
        mirrored = self._problem.constraint_values(X, self.compression.decode(2 * reported - Z))
        with np.errstate(invalid="ignore"):
            return np.where(G <= 0, G - np.fmax(mirrored - G, 0.0), G)

    def as_reported(self, Z: Array) -> Array:
        """Z, cut off as the solver does it. The models go on beyond a cut, to show how safe a design is."""
        Z = Z.copy() if self.cuts else Z
        for j, (value, sign) in self.cuts.items():
            Z[:, j] = sign * np.maximum(sign * Z[:, j], sign * value)
        return Z

    def _read_by_objectives(self, X: Array, Z: Array) -> Mask:
        F = self.objectives(X, Z)
        return np.array([(self.objectives(X, Z + shift) != F).any() for shift in np.diag(self._spreads)], dtype=bool)

    def _cut(self, X: Array, Z: Array, j: int) -> tuple[float, float] | None:
        """The least or greatest value of output j, if several designs share it and it lies at a constraint's limit."""
        for sign in (1.0, -1.0):
            value = sign * (sign * Z[:, j]).min()
            rows = np.flatnonzero(Z[:, j] == value)[: constants.EXAMPLES]
            if len(rows) < constants.SHARED_LIMIT:
                continue
            shift = sign * constants.CUT_TOLERANCE * self._spreads[j] * (np.arange(Z.shape[1]) == j)
            at, near = self.constraints(X[rows], Z[rows]), self.constraints(X[rows], Z[rows] + shift)
            if ((at <= 0) & (near > 0)).any():
                return float(value), sign
        return None
