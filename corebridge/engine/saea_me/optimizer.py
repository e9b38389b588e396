"""The cycle of SAEA/ME (algorithm 2)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from corebridge.engine.cycles import Rows
from corebridge.engine.evolution import Population, evolve, most_hypervolume, undominated
from corebridge.engine.problem import Problem
from corebridge.engine.saea_me.groups import correlation_groups, explains, missing_probes, most_probed
from corebridge.engine.space import Array, Mask
from corebridge.engine.surrogate_search import POPULATION, SurrogateSearch
from corebridge.engine.surrogates.gaussian_process import GaussianProcess
from corebridge.engine.surrogates.intervals import formula_intervals

_BUDGET_PER_PROBE = 8  # with less than this left for each variable, probing costs more than it saves


class SaeaMe(SurrogateSearch):
    """A Gaussian process for each output, on its own variables, searched for low means and low confidence bounds."""

    class Options(SurrogateSearch.Options):
        infills: int | None = Field(default=None, ge=1)
        generations: int = Field(default=40, ge=1)
        groups: bool | None = None

    training_limit: ClassVar[int] = 300

    def __init__(self, problem: Problem, **settings: Any) -> None:
        super().__init__(problem, **settings)
        self.groups: Mask = np.ones((problem.n_outputs, self.space.dimension), dtype=bool)
        self._models: list[GaussianProcess] = []
        self._sentinel: int | None = None

    def predict(self, X: Array) -> Array | None:
        return self._outputs_at(X)[0] if self._models else None

    def infill(self, n: int) -> Array:
        if self._sentinel is None and len(probes := self._probes()):
            return probes
        self._fit()
        k = max(n, self.options.infills or min(max(self.budget // 60, 2), 10))
        start = self._assess(self.first_population())
        last = evolve(start, self._assess, max(POPULATION, 2 * k), self.options.generations, self.rng)
        candidates = self.untried(last)
        known = self.known_front(self._assess(self.space.to_unit(self.pending)))
        return self.space.from_unit(candidates.U[select_subset(candidates, known, k)])

    def _probes(self) -> Array:
        """Settle on a sentinel, which is the best design unless another has been probed, and give its probes."""
        rows, taken = self.best_rows(len(self.X)), np.vstack([self.X, self.pending])
        if self.options.groups is False or not len(rows):
            return self.X[:0]
        self._sentinel = rows[most_probed(self.X[rows], taken)]
        probes = missing_probes(self.X[self._sentinel], taken, self.space)
        affordable = self.options.groups or self.remaining >= _BUDGET_PER_PROBE * len(probes)
        return probes[self.admissible(probes) & affordable]

    def _fit(self) -> None:
        rows = self.training_rows()
        U, Y = self.space.to_unit(self.X[rows]), self.Y[rows]
        groups = self.groups.copy()
        if (sentinel := self._sentinel) is not None:
            groups = correlation_groups(self.X[sentinel], self.Y[sentinel], self.X[self.ok], self.Y[self.ok])
        models = []
        for j, (group, y) in enumerate(zip(groups, Y.T, strict=True)):
            if not (group.any() and explains(group, U, y)):
                group[:] = True
            warm = self._models and np.array_equal(group, self.groups[j])
            models.append((self._models[j] if warm else GaussianProcess()).fit(U[:, group], y))
        self.groups, self._models = groups, models

    def _outputs_at(self, X: Array) -> tuple[Array, Array]:
        """The means and the standard deviations, each (n, q)."""
        U = self.space.to_unit(X)
        means, deviations = zip(
            *(m.predict(U[:, g]) for m, g in zip(self._models, self.groups, strict=True)), strict=True
        )
        return np.column_stack(means), np.column_stack(deviations)

    def _assess(self, U: Array) -> Population:
        """Equation 9: the objectives are the m means, and then each of them less its standard deviation."""
        X = self.space.from_unit(U)
        Y, deviations = self._outputs_at(X)
        F, spread = formula_intervals(self.problem.objective_values, X, Y, deviations)
        return replace(self.judge(X, Y), F=np.hstack([F, F - np.where(np.isfinite(spread), spread, 0.0)]))


def select_subset(candidates: Population, known: Array, k: int) -> Rows:
    """Algorithm 4: the k rows that add most hypervolume to `known` (p, m) by their means, and k by their lower bounds.

    Those in both sets come first. Where too few would add anything, the best of the search make up k.
    """
    means, one_below = np.hsplit(candidates.F, 2)
    chosen = []
    for F in (means, means - 2 * (means - one_below)):
        rows = np.flatnonzero(candidates.violation == 0)
        rows = rows[undominated(F[rows], known)]
        chosen.append(rows[most_hypervolume(F[rows], k, known)])
    both = chosen[0][np.isin(chosen[0], chosen[1])]
    ordered = list(dict.fromkeys([*both, *chosen[0], *chosen[1]]))
    spare = [row for row in range(len(candidates)) if row not in ordered]
    return np.array(ordered + spare[: max(k - len(ordered), 0)], dtype=np.intp)
