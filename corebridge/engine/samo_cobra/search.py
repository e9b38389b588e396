"""Maximises the acquisition with a vectorised population, then polishes the best point along its gradient."""

from __future__ import annotations

import warnings

import numpy as np
from scipy.optimize import minimize

from corebridge.engine.samo_cobra.acquisition import FORBIDDEN, Acquisition, Forecast, Forecaster
from corebridge.engine.samo_cobra.target import Target
from corebridge.engine.space import Array
from corebridge.engine.surrogates.rbf import squared_distances

_POPULATION = 64
_GENERATIONS = 6  # few, since the last population is among the next start
_POLISH_STEPS = 6
_STEP = 1e-4  # of the finite differences
_SAFETY = 2e-6  # SLSQP ends slightly outside its constraints


class PopulationSearch:
    """Starts from the points `start` (p, d) of the unit cube. The designs of a batch share the work."""

    def __init__(self, forecaster: Forecaster, start: Array, rng: np.random.Generator) -> None:
        self._forecaster, self._rng = forecaster, rng
        self._pool = forecaster(start)
        self._generations = _GENERATIONS
        self.population = start[:0]

    def candidates(self, target: Target, acquisition: Acquisition) -> Forecast:
        if not len(self.population):
            # The population stays near the known front, so one local search starts from anywhere.
            anywhere = self._pool.take([len(self._pool.U) - 1])
            self._pool = Forecast.join([self._pool, _polish(self._forecaster, acquisition, anywhere, 0.5)])
        population = _evolve(self._forecaster, acquisition, self._pool, self._generations, self._rng)
        self.population, self._pool = population.U, Forecast.join([self._pool, population])
        self._generations = _GENERATIONS // 2
        return Forecast.join([_polish(self._forecaster, acquisition, population.take([0]), 0.1), population])


def seeds(parents: Array, objectives: Array, n: int, rng: np.random.Generator) -> Array:
    """About n points: blends of `parents` (f, d) with close `objectives` (f, k), their mutants, and random ones."""
    (f, d), k = parents.shape, objectives.shape[1]
    neighbours = np.argsort(squared_distances(objectives, objectives), axis=1)[:, min(1, f - 1) : 2 * k + 1]
    first = rng.integers(len(parents), size=n // 2)
    second = neighbours[first, rng.integers(neighbours.shape[1], size=n // 2)]
    blends = parents[first] + rng.uniform(-0.3, 0.8, (n // 2, 1)) * (parents[second] - parents[first])
    mutants = _mutate(parents[rng.integers(len(parents), size=n // 3)], rng)
    return np.clip(np.vstack([blends, mutants, rng.uniform(-0.1, 1.1, (n // 6, d))]), 0.0, 1.0)


def _evolve(
    forecaster: Forecaster, acquisition: Acquisition, pool: Forecast, generations: int, rng: np.random.Generator
) -> Forecast:
    """Differential evolution from the best of `pool`. Each point competes with its own child only, so niches last."""
    scores = acquisition(pool)
    best = np.argsort(-scores, kind="stable")[:_POPULATION]
    population, scores = pool.take(best), scores[best]
    for _ in range(generations):
        children = forecaster(_children(population.U, scores, rng))
        child_scores = acquisition(children)
        better = child_scores > scores
        for part, child_part in zip((*population, scores), (*children, child_scores), strict=True):
            part[better] = child_part[better]
    return population.take(np.argsort(-scores, kind="stable"))


def _children(U: Array, scores: Array, rng: np.random.Generator) -> Array:
    n = len(U)
    elite = U[np.argsort(-scores, kind="stable")[rng.integers(max(n // 8, 1), size=n)]]
    pull, stride, kind = rng.random((3, n, 1))
    moved = U + pull * (elite - U) + 0.8 * stride**2 * (U[rng.permutation(n)] - U[rng.permutation(n)])
    crossed = np.where(rng.random(U.shape) < 0.5, elite, U)
    mutants = _mutate(np.where(kind < 0.7, elite, U), rng)
    return np.clip(np.where(kind < 0.4, moved, np.where(kind < 0.5, crossed, mutants)), 0.0, 1.0)


def _mutate(U: Array, rng: np.random.Generator) -> Array:
    """Steps of every size, in a few variables or in many."""
    n, d = U.shape
    changed = rng.random((n, d)) < rng.random((n, 1)) ** 3
    changed[np.arange(n), rng.integers(d, size=n)] = True
    return U + changed * rng.standard_normal((n, d)) * 10 ** rng.uniform(-2.3, 0.0, (n, 1))


def _polish(forecaster: Forecaster, acquisition: Acquisition, start: Forecast, stride: float) -> Forecast:
    """The points that SLSQP visits from one point, moving the real variables only."""
    free = np.flatnonzero([np.isinf(variable.count) for variable in forecaster.problem.space.variables])
    if not len(free) or acquisition(start)[0] <= FORBIDDEN:
        return start
    local = _LocalProblem(forecaster, acquisition, start, free, stride)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        minimize(
            lambda u: local(u)[0][0],
            start.U[0, free],
            jac=lambda u: local(u)[1][0].copy(),
            method="SLSQP",
            bounds=[(0.0, 1.0)] * len(free),
            constraints={"type": "ineq", "fun": lambda u: local(u)[0][1:], "jac": lambda u: local(u)[1][1:]},
            options={"maxiter": _POLISH_STEPS, "ftol": 1e-5},
        )
    return Forecast.join(local.visited)


class _LocalProblem:
    """The loss and the slack of each constraint, with their gradients from one vectorised forecast."""

    def __init__(
        self, forecaster: Forecaster, acquisition: Acquisition, start: Forecast, free: np.ndarray, stride: float
    ) -> None:
        self._forecaster, self._acquisition, self._start, self._free = forecaster, acquisition, start, free
        self._margins = np.maximum(np.minimum(-start.G / start.G_deviation, 2.0), 0.5 - acquisition.optimism)
        self._known: dict[bytes, tuple[Array, Array]] = {}
        self._stride, self._unit = stride, 0.0
        self.visited = [start]

    def __call__(self, u: Array) -> tuple[Array, Array]:
        key = u.tobytes()
        if key not in self._known:
            if len(self._known) > 2 * _POLISH_STEPS:  # a line search that leads nowhere
                return next(reversed(self._known.values()))
            self._known[key] = self._evaluate(np.clip(np.nan_to_num(u), 0.0, 1.0))
        return self._known[key]

    def _evaluate(self, u: Array) -> tuple[Array, Array]:
        steps = np.where(u > 0.5, -_STEP, _STEP)
        U = np.repeat(self._start.U, len(u) + 1, axis=0)
        U[:, self._free] = np.vstack([u, u + np.diag(steps)])
        forecast = self._forecaster(U)
        self.visited.append(forecast.take([0]))
        gain = self._acquisition.gain(self._acquisition.objectives(forecast))
        if not self._unit:  # so that the first step is as long as the stride
            self._unit = float(np.linalg.norm((gain[1:] - gain[0]) / steps)) / self._stride or 1.0
        slack = -np.hstack([forecast.G + self._margins * forecast.G_deviation, forecast.barriers]) - _SAFETY
        values = np.column_stack([-gain / self._unit, slack])
        return values[0], ((values[1:] - values[0]) / steps[:, None]).T
