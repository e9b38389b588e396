"""Maximises the acquisition with a vectorised population, then polishes the best point along its gradient."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from corebridge.engine.samo_cobra import constants
from corebridge.engine.samo_cobra.acquisition import FORBIDDEN, Acquisition, Forecast, Forecaster
from corebridge.engine.space import Array
from corebridge.engine.surrogates.rbf import squared_distances

_STEP = 1e-5  # of the finite differences, or else one step of the variable
_SAFETY = 2e-6  # SLSQP ends slightly outside its constraints


class PopulationSearch:
    """Starts from the points `start` (p, d) of the unit cube. The designs of a batch share the work."""

    def __init__(self, forecaster: Forecaster, start: Array, rng: np.random.Generator) -> None:
        self._forecaster, self._start, self._rng = forecaster, start, rng
        self._pools: dict[bool, Forecast] = {}  # by whether they lie in the trust region
        self._generations = round(forecaster.effort * constants.GENERATIONS)
        self.population = start[:0]

    def candidates(self, acquisition: Acquisition) -> Forecast:
        forecaster = self._forecaster if acquisition.optimism else replace(self._forecaster, doubting=False)
        confined, generations = acquisition.region is not None, self._generations // 2
        if confined not in self._pools:
            self._pools[confined], generations = self._first_pool(acquisition), self._generations
        population = _evolve(self._forecaster, acquisition, self._pools[confined], generations, self._rng)
        self.population, self._pools[confined] = population.U, Forecast.join([self._pools[confined], population])
        return Forecast.join([_polish_if_allowed(forecaster, acquisition, population.take([0]), 0.1), population])

    def _first_pool(self, acquisition: Acquisition) -> Forecast:
        if acquisition.region:
            return self._forecaster(acquisition.region.pull_in(self._start))
        pool = self._forecaster(self._start)
        # The population stays near the known front, so one local search starts from anywhere.
        return Forecast.join([pool, _polish_if_allowed(self._forecaster, acquisition, pool.take([-1]), 0.5)])


def corrections(forecaster: Forecaster, acquisition: Acquisition, latest: Forecast) -> Forecast:
    """The points that SLSQP visits from the most promising of the `latest` designs, feasible or not.

    A long step misses an equality by the model's error. Going on from there is quicker than short steps that meet it.
    """
    merits = acquisition.gain(latest.F) - np.maximum(latest.G, 0.0).sum(axis=1)
    start = forecaster(np.clip(latest.U[[merits.argmax()]], 0.0, 1.0))
    return _polish(replace(forecaster, doubting=False), acquisition, start, 0.1)


def mutants(parents: Array, n: int, rng: np.random.Generator) -> Array:
    """n copies of `parents` (f, d) with few variables changed: by a short or a long step, or to a mate's values."""
    U, mates = parents[rng.integers(len(parents), size=(2, n))]
    if len(parents) > 1 and rng.random() < constants.CROSSOVER:
        return np.where(rng.random(U.shape) < rng.uniform(0.1, 0.5, (n, 1)), mates, U)
    for chance in (1.0, 0.4, 0.2):
        steps = rng.standard_normal(n) * 10 ** rng.uniform(-1.5, -0.3, n) * (rng.random(n) < chance)
        U[np.arange(n), rng.integers(U.shape[1], size=n)] += steps
    return np.clip(U, 0.0, 1.0)


def seeds(parents: Array, objectives: Array, n: int, rng: np.random.Generator) -> Array:
    """About n points: blends of `parents` (f, d) with close `objectives` (f, k), their mutants, and random ones."""
    (f, d), k = parents.shape, objectives.shape[1]
    neighbours = np.argsort(squared_distances(objectives, objectives), axis=1)[:, min(1, f - 1) : 2 * k + 1]
    first = rng.integers(len(parents), size=n // 2)
    second = neighbours[first, rng.integers(neighbours.shape[1], size=n // 2)]
    blends = parents[first] + rng.uniform(-0.3, 0.8, (n // 2, 1)) * (parents[second] - parents[first])
    mutated = _mutate(parents[rng.integers(len(parents), size=n // 3)], rng)
    return np.clip(np.vstack([blends, mutated, rng.uniform(-0.1, 1.1, (n // 6, d))]), 0.0, 1.0)


def _evolve(
    forecaster: Forecaster, acquisition: Acquisition, pool: Forecast, generations: int, rng: np.random.Generator
) -> Forecast:
    """Differential evolution from the best of `pool`. Each point competes with its own child only, so niches last."""
    scores = acquisition(pool)
    best = np.argsort(-scores, kind="stable")[: constants.POPULATION]
    population, scores = pool.take(best), scores[best]
    for _ in range(generations):
        U = _children(population.U, scores, rng)
        children = forecaster(acquisition.region.pull_in(U) if acquisition.region else U)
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
    mutated = _mutate(np.where(kind < 0.7, elite, U), rng)
    return np.clip(np.where(kind < 0.4, moved, np.where(kind < 0.5, crossed, mutated)), 0.0, 1.0)


def _mutate(U: Array, rng: np.random.Generator) -> Array:
    """Steps of every size, in a few variables or in many."""
    n, d = U.shape
    changed = rng.random((n, d)) < rng.random((n, 1)) ** 3
    changed[np.arange(n), rng.integers(d, size=n)] = True
    return U + changed * rng.standard_normal((n, d)) * 10 ** rng.uniform(-2.3, 0.0, (n, 1))


def _polish_if_allowed(forecaster: Forecaster, acquisition: Acquisition, start: Forecast, stride: float) -> Forecast:
    return _polish(forecaster, acquisition, start, stride) if acquisition(start)[0] > FORBIDDEN else start


def _polish(forecaster: Forecaster, acquisition: Acquisition, start: Forecast, stride: float) -> Forecast:
    """The points that SLSQP visits from one point, moving only the numbers that have many values."""
    smooth = [v.count > constants.FEW_VALUES and not v.is_categorical for v in forecaster.space.variables]
    free = np.flatnonzero(smooth)
    if not len(free):
        return start
    local = _LocalProblem(forecaster, acquisition, start, free, stride)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        found = minimize(
            lambda u: local(u)[0][0],
            start.U[0, free],
            jac=lambda u: local(u)[1][0].copy(),
            method="SLSQP",
            bounds=[(0.0, 1.0)] * len(free),
            constraints={"type": "ineq", "fun": lambda u: local(u)[0][1:], "jac": lambda u: local(u)[1][1:]},
            options={"maxiter": local.steps, "ftol": 1e-7 if forecaster.has_equalities else 1e-5},
        )
    local.restore(np.clip(np.nan_to_num(found.x), 0.0, 1.0))
    U = np.vstack(local.visited)
    if acquisition.region:
        U = np.where(acquisition.region.excess(U)[:, None] > 1e-3, acquisition.region.pull_in(U), U)
    return forecaster(U)


class _LocalProblem:
    """The loss and the slack of each constraint, with their gradients from one vectorised forecast.

    The deviations are costly, so they are worked out at the start only and continued along their slopes.
    """

    def __init__(
        self, forecaster: Forecaster, acquisition: Acquisition, start: Forecast, free: np.ndarray, stride: float
    ) -> None:
        self._forecaster, self._acquisition, self._start, self._free = forecaster, acquisition, start, free
        self._margins = np.maximum(np.minimum(-start.G / start.G_deviation, 2.0), 0.5 - acquisition.optimism)
        self._known: dict[bytes, tuple[Array, Array]] = {}
        self._differences = np.array([max(_STEP, 1 / forecaster.space.variables[j].count) for j in free])
        self._stride, self._unit = stride, 0.0
        self.steps = round(
            max(forecaster.effort, constants.MOST_EFFORT * forecaster.has_equalities) * constants.POLISH_STEPS
        )
        self._deviations: tuple[Array, Array] | None = None
        self.visited = [start.U]

    def __call__(self, u: Array) -> tuple[Array, Array]:
        key = u.tobytes()
        if key not in self._known:
            if len(self._known) > 1.5 * self.steps:  # a line search that leads nowhere
                return next(reversed(self._known.values()))
            self._known[key] = self._evaluate(np.clip(np.nan_to_num(u), 0.0, 1.0))
        return self._known[key]

    def restore(self, u: Array) -> None:
        """SLSQP is stopped early, outside curved constraints. Newton steps of least length lead back inside."""
        active = np.zeros(1, dtype=bool)
        for _ in range(self.steps // 3):
            values, slopes = (part[1:] for part in self._known.get(u.tobytes()) or self._evaluate(u))
            if (values > -_SAFETY).all() or not np.isfinite(slopes).all():
                return
            active = (values < 0) | (active & (values < 10 * _SAFETY))
            movable = (u > 0) & (u < 1)
            u = np.clip(u - np.linalg.lstsq(slopes[active] * movable, values[active], rcond=1e-8)[0], 0.0, 1.0)
        self.visited.append(self._start.U.copy())
        self.visited[-1][0, self._free] = u

    def _evaluate(self, u: Array) -> tuple[Array, Array]:
        steps = np.where(u > 0.5, -self._differences, self._differences)
        U = np.repeat(self._start.U, len(u) + 1, axis=0)
        U[:, self._free] = np.vstack([u, u + np.diag(steps)])
        forecast = self._with_deviations(self._forecaster(U, deviations=self._deviations is None), steps)
        self.visited.append(U[:1])
        gain = self._acquisition.gain(self._acquisition.objectives(forecast))
        if not self._unit:  # so that the first step is as long as the stride
            self._unit = float(np.linalg.norm((gain[1:] - gain[0]) / steps)) / self._stride or 1.0
        slack = -np.hstack([forecast.G + self._margins * forecast.G_deviation, forecast.barriers]) - _SAFETY
        slack[:, ~np.hstack([forecast.G, forecast.barriers]).any(axis=0)] = 1.0  # as for max(y, 0) <= 0, which is met
        values = np.column_stack([-gain / self._unit, np.arcsinh(slack)])  # a steep constraint must not rule the step
        if len(self._acquisition.avoided):
            values = np.column_stack([values, np.minimum(self._acquisition.clearance(forecast).min(axis=1), 2) - 1.01])
        if region := self._acquisition.region:
            values = np.column_stack([values, region.slack(U, self._start.U)])
        return values[0], ((values[1:] - values[0]) / steps[:, None]).T

    def _with_deviations(self, forecast: Forecast, steps: Array) -> Forecast:
        if self._deviations is None:
            found = np.hstack([forecast.F_deviation, forecast.G_deviation])
            self._deviations = found[0], (found[1:] - found[0]) / steps[:, None]
        first, slopes = self._deviations
        both = np.maximum(first + (forecast.U - self._start.U)[:, self._free] @ slopes, first / 2)
        F_deviation, G_deviation = np.hsplit(both, [forecast.F.shape[1]])
        return forecast._replace(F_deviation=F_deviation, G_deviation=G_deviation)
