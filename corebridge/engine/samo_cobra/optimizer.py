"""The loop of SAMO-COBRA: sample, fit, maximise the predicted gain, repeat."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from corebridge.engine.fronts import pareto_mask
from corebridge.engine.hypervolume import OpenRegion
from corebridge.engine.optimizer import Optimizer
from corebridge.engine.problem import Problem
from corebridge.engine.samo_cobra.acquisition import FORBIDDEN, Forecast, Forecaster
from corebridge.engine.samo_cobra.cobyla import CobylaSearch
from corebridge.engine.samo_cobra.history import Progress, best_designs
from corebridge.engine.samo_cobra.inputs import Inputs
from corebridge.engine.samo_cobra.learner import Learner
from corebridge.engine.samo_cobra.options import SamoCobraOptions
from corebridge.engine.samo_cobra.probes import probe
from corebridge.engine.samo_cobra.search import PopulationSearch, seeds
from corebridge.engine.samo_cobra.surrogate import Surrogate
from corebridge.engine.samo_cobra.target import Target, scale_of
from corebridge.engine.sampling import farthest, feasible_points, initial_designs
from corebridge.engine.space import Array
from corebridge.engine.surrogates.failures import FailureRisk
from corebridge.engine.surrogates.warps import spread

Search = PopulationSearch | CobylaSearch

_STALLED = 3  # iterations without any improvement
_PAPERS_MARGIN = 0.01  # of a constraint's range

# The optimism of successive proposals under the mixed criterion, in standard deviations.
_CYCLE, _STALLED_CYCLE = (2.0, 0.0, -1.0, 0.0, 0.0), (2.0, -1.0, 0.0)
_PROBE_EVERY = 7
_PROBE_GAP, _STALLED_PROBE_GAP = 0.12, 0.03


class SamoCobra(Optimizer):
    """Models each output with the RBF that predicts it best, and proposes the designs that add most hypervolume."""

    Options = SamoCobraOptions
    options: SamoCobraOptions

    def __init__(
        self, problem: Problem, *, budget: int, batch: int = 1, seed: int = 1, options: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(problem, budget=budget, batch=batch, seed=seed, options=options)
        usual = max(budget // 2, 1) if self.options.one_shot else max(self.space.dimension + 1, batch)
        self._initial = min(self.options.initial or usual, budget)
        self._inputs = Inputs(problem)
        self._learner = Learner(problem, self._inputs, self.options.selection, batch, self._initial)
        self._progress = Progress(0.9, (1e-4, 50.0)) if self.options.margins == "papers" else Progress(0.96, (0.7, 8.0))
        self._region, self._region_rows = OpenRegion.everything(problem.n_objectives), np.empty(0, dtype=int)
        self._memory = self._one_shot_plan = np.empty((0, self.space.dimension))

    def observe(self, X: Array, Y: Array) -> None:
        for row in range(len(self.X) - len(X), len(self.X)):
            self._progress.record(self.F[row], self.G[row], adapt=row >= self._initial)

    def predict(self, X: Array) -> Array | None:
        surrogate = self._learner.surrogate
        return surrogate.predict(self._designs(X))[0] if surrogate else None

    def propose(self, n: int) -> Array:
        if self._handed_out < self._initial:
            n = min(n, self._initial - self._handed_out)
            X = self._start[self.admissible(self._start)][:n]
        elif self.options.one_shot and len(self.X) < self._initial:
            return np.empty((0, self.space.dimension))
        elif self.ok.sum() < min(self.space.dimension + 1, max(self._initial // 2, 2)):
            return self._space_filling(n)
        elif self.options.one_shot:
            if not self.admissible(self._one_shot_plan).any():
                self._one_shot_plan = self._by_surrogate(self.remaining)
            X = self._one_shot_plan[self.admissible(self._one_shot_plan)][:n]
        else:
            X = self._by_surrogate(n)
        return X if len(X) else self._space_filling(n)

    @property
    def _handed_out(self) -> int:
        return len(self.X) + len(self.pending)

    @cached_property
    def _start(self) -> Array:
        return initial_designs(self.problem, self._initial, self.rng, self.options.sampling)

    @cached_property
    def _feasible_points(self) -> Array:
        return feasible_points(self.problem, 512, self.rng)

    def _space_filling(self, n: int) -> Array:
        X = self.random_designs(max(8 * n, 32))
        return X[farthest(self._inputs(X), self._inputs(np.vstack([self.X, self.pending])), n)]

    def _by_surrogate(self, n: int) -> Array:
        spreads = spread(np.nan_to_num(self.G[self.ok], posinf=0.0, neginf=0.0))
        surrogate = self._learner.update(self.X, self.Y, self.ok, self._best(spreads)[1])
        front, best = self._best(spreads)  # again, without the outliers that were just found
        turns = range(self._handed_out, self._handed_out + n)
        optimisms = [self._optimism(turn) for turn in turns]
        forecaster = self._forecaster(surrogate, spreads, doubting=any(optimisms))
        target = self._target(front, best)
        if len(self.pending):
            target = target.counting_on(forecaster(self.space.to_unit(self.pending)))
        probes = self._probes(forecaster, target, best, turns) if surrogate.doubted(objectives=True).any() else []
        for found in probes:
            target = target.counting_on(found)
        if len(probes) == n:
            return self._designs_of(probes)
        searched = self._search(forecaster, target, front, best, optimisms[len(probes) :])
        return np.vstack([self._designs_of(probes), searched])

    def _search(
        self, forecaster: Forecaster, target: Target, front: np.ndarray, best: np.ndarray, optimisms: list[float]
    ) -> Array:
        n = len(optimisms)
        if self.options.search == "cobyla":
            cobyla = CobylaSearch(forecaster, self.F[front], self.rng)
            if self.options.joint:
                cobyla.prepare_batch(target, optimisms[0], n)
            return self._fill_batch(cobyla, target, optimisms)
        around_best = seeds(self.space.to_unit(self.X[best]), target.scale(self.F[best]), 240 + 20 * n, self.rng)
        anywhere = self.rng.permutation(self._feasible_points)[:32]
        search = PopulationSearch(forecaster, np.vstack([around_best, self._memory, anywhere]), self.rng)
        batch = self._fill_batch(search, target, optimisms)
        self._memory = search.population
        return batch

    def _fill_batch(self, search: Search, target: Target, optimisms: list[float]) -> Array:
        """One design after another, each counting on those before it. With `joint`, each then on all the others."""
        members: list[Forecast] = []
        remaining = target
        for optimism in optimisms:
            if member := self._next_member(search, remaining, optimism, members):
                members.append(member)
                remaining = remaining.counting_on(member)
        for i in range(len(members) if self.options.joint and len(members) > 1 else 0):
            others = members[:i] + members[i + 1 :]
            remaining = target.counting_on(Forecast.join(others))
            members[i] = self._next_member(search, remaining, optimisms[i], others) or members[i]
        return self._designs_of(members)

    def _next_member(self, search: Search, target: Target, optimism: float, others: list[Forecast]) -> Forecast | None:
        acquisition = target.acquisition(optimism)
        candidates = search.candidates(target, acquisition)
        scores, taken = acquisition(candidates), self._designs_of(others)
        for row in np.argsort(-scores, kind="stable")[: (scores > FORBIDDEN).sum()]:
            candidate = candidates.take([row])
            if self.admissible(np.vstack([taken, self._designs_of([candidate])]))[-1]:
                return candidate
        return None

    def _designs_of(self, members: list[Forecast]) -> Array:
        U = np.reshape([member.U for member in members], (-1, self.space.dimension))
        return self.space.snap(self.space.from_unit(U))

    def _best(self, spreads: Array) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the front, and those together with the next best. Outliers are not believed."""
        F = self.F.copy()
        F[self._learner.wild] = np.nan
        front = pareto_mask(F, self.G)
        return np.flatnonzero(front), best_designs(F, self.G, front, spreads, least=8)

    @property
    def _is_stalled(self) -> bool:
        return self._progress.stalled >= _STALLED * self.batch

    def _mixes(self, turn: int) -> bool:
        """Whether the proposal with this number may do other than exploit. The first ones explore by ignorance."""
        return (
            self.options.criterion == "mixed" and not self.options.one_shot and turn >= 3 * (self.space.dimension + 1)
        )

    def _optimism(self, turn: int) -> float:
        if self._mixes(turn):
            cycle = _STALLED_CYCLE if self._is_stalled else _CYCLE
            return cycle[turn % len(cycle)] * self.rng.uniform(0.5, 1.5)
        criterion = self.options.criterion
        return float(criterion == "s-metric" or (criterion == "switch" and self._is_stalled))

    def _probes(self, forecaster: Forecaster, target: Target, best: np.ndarray, turns: range) -> list[Forecast]:
        parents = np.clip(self.space.to_unit(self.X[best]), 0.0, 1.0)
        tried = self.space.to_unit(np.vstack([self.X[self._initial :], self.pending]))
        gap = _STALLED_PROBE_GAP if self._is_stalled else _PROBE_GAP
        probes = []
        for turn in turns[-turns.start % _PROBE_EVERY :: _PROBE_EVERY]:
            if self._mixes(turn) and (
                found := probe(forecaster, target.acquisition(0.0), parents, tried, gap, self.rng)
            ):
                probes.append(found)
                tried = np.vstack([tried, found.U])
        return probes

    def _forecaster(self, surrogate: Surrogate, spreads: Array, doubting: bool) -> Forecaster:
        m = self.problem.constraint_values(self.X[:1], self.Y[:1]).shape[1]
        adapted = np.broadcast_to(self._progress.margins, len(spreads))[:m]
        fixed, factors = np.zeros(m), adapted
        if self.options.margins == "papers":
            ranges = np.ptp(np.nan_to_num(self.G[self.ok, :m], posinf=0.0, neginf=0.0), axis=0)
            fixed, factors = _PAPERS_MARGIN * adapted * ranges / spreads[:m], np.zeros(m)
        simulated = self._inputs(self.X)
        risk = None if self.ok.all() else FailureRisk(simulated, self.ok)
        return Forecaster(self.problem, self._inputs, surrogate, doubting, spreads, fixed, factors, risk, simulated)

    def _target(self, front: np.ndarray, best: np.ndarray) -> Target:
        reference = np.where(np.isnan(self.reference), np.inf, self.reference)
        within = front[(self.F[front] < reference).all(axis=1)]
        if not len(within) and len(front) and self._handed_out // self.batch % 2:
            reference = np.full(len(reference), np.inf)  # it may be out of reach, and a front is better than none
        scale = scale_of(self.F[within if len(within) else front if len(front) else best], spread(self.F[self.ok]))
        if self.options.preset == "papers" and np.isfinite(reference).all():
            scale = replace(scale, border=None)
        # Steps too small to tell anything are ruled out, and more so the longer nothing improves.
        finest = 1e-6 if self.problem.n_objectives == 1 else 1e-4
        least_distance = min(finest * 3.0 ** min(self._progress.stalled / self.batch, 20), 0.01)
        return Target(self._open_region(front), scale, reference, self._floors(), least_distance)

    def _floors(self) -> Array:
        """(k,): an objective's least value where several designs share it, as with a natural limit; else -inf.

        A smooth model overshoots such a limit, and would promise gains there for ever. Now and then it is tested.
        """
        F = self.F[self.ok]
        shared = (F.min(axis=0) + 1e-9 * spread(F) >= F).sum(axis=0) >= 3
        trusted = F.shape[1] > 1 and self._handed_out // self.batch % 9 > 0
        return np.where(shared & trusted, F.min(axis=0), -np.inf)

    def _open_region(self, front: np.ndarray) -> OpenRegion:
        if self._learner.selected_at == len(self.X):  # outliers may have changed, and dropped boxes get a new chance
            self._region, self._region_rows = OpenRegion.everything(self.problem.n_objectives), front[:0]
        self._region = self._region.without(self.F[np.setdiff1d(front, self._region_rows)])
        self._region_rows = front
        return self._region
