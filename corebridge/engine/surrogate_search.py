"""What the optimizers that run NSGA-II on surrogates have in common."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from pydantic import Field
from scipy.spatial.distance import cdist

from corebridge.engine.cycles import CyclicOptimizer, Rows
from corebridge.engine.evolution import Population, survivors, total_violation
from corebridge.engine.optimizer import Optimizer
from corebridge.engine.sampling import Sampling, farthest, initial_designs
from corebridge.engine.space import Array

_FEWEST_RESULTS = 3
_TRAINING_LIMIT = 600  # the cost of a fit grows with the cube of this
_SAME_POINT = 1e-4  # a distance in the unit cube at which a second simulation teaches nothing


class SurrogateSearch(CyclicOptimizer):
    """A space-filling start, then cycles that fit surrogates to the results so far and search them."""

    class Options(Optimizer.Options):
        initial: int | None = Field(default=None, ge=1)

    sampling: ClassVar[Sampling] = "lhs"
    _started = False

    @abstractmethod
    def infill(self, n: int) -> Array:
        """A cycle's designs, at least n if it can."""

    def plan(self, n: int) -> Array:
        designs = self.X[:0] if self._started else self._start()
        if not len(designs) and self.ok.sum() >= _FEWEST_RESULTS:
            designs = self.infill(n)
        return designs if len(designs) else self.explore(n)

    def _start(self) -> Array:
        """What the history leaves of the initial design."""
        self._started = True
        size = self.options.initial or max(min(2 * self.space.dimension + 6, self.budget // 3), self.batch)
        missing = size - len(self.X) - len(self.pending)
        if missing <= 0:
            return self.X[:0]
        X = initial_designs(self.problem, size, self.rng, self.sampling)
        return X[self.admissible(X)][:missing]

    def explore(self, n: int) -> Array:
        """Up to n designs far from all others, for when the surrogates have nothing to offer."""
        X = self.random_designs(n + 20)
        return X[farthest(self.space.to_unit(X), self.visited(), n)]

    def visited(self) -> Array:
        """The unit points of every design, finished or running."""
        return self.space.to_unit(np.vstack([self.X, self.pending]))

    def best_rows(self, n: int) -> Rows:
        """The best n successful designs within the bounds, best first."""
        rows = self.within_bounds(np.flatnonzero(self.ok))
        return rows[survivors(self.F[rows], total_violation(self.F[rows], self.G[rows], self.G), n)]

    def training_rows(self) -> Rows:
        """Each successful design once; of a long history, the best and the latest."""
        rows = np.flatnonzero(self.ok)
        if len(rows) > _TRAINING_LIMIT:
            best = self.best_rows(_TRAINING_LIMIT // 2)
            rows = np.r_[best, np.setdiff1d(rows, best)[len(best) - _TRAINING_LIMIT :]]
        return rows[np.unique(self.X[rows], axis=0, return_index=True)[1]]

    def first_population(self, size: int) -> Array:
        """Unit points from which a search starts: the best designs, and as many random ones."""
        best = self.space.to_unit(self.X[self.best_rows(size)])
        return np.vstack([best, self.rng.random((size, self.space.dimension))])

    def judge(self, X: Array, Y: Array) -> Population:
        """Designs X with predicted outputs Y. One that is nearer to a failure than to a success is infeasible."""
        U, F = self.space.to_unit(X), self.problem.objective_values(X, Y)
        G = np.hstack([self.problem.constraint_values(X, Y), self.problem.inexpensive_values(X)])
        violation = total_violation(F, G, self.G)
        if not self.ok.all():
            distances = cdist(U, self.space.to_unit(self.X))
            violation += np.maximum(distances[:, self.ok].min(axis=1) - distances[:, ~self.ok].min(axis=1), 0.0)
        return Population(U, F, violation)

    def untried(self, population: Population) -> Population:
        """The members that could be handed out, and are not next to a design that has been."""
        apart = cdist(population.U, self.visited()).min(axis=1) > _SAME_POINT
        return population[np.flatnonzero(apart & self.new_designs(population.U)[1] & np.isfinite(population.violation))]
