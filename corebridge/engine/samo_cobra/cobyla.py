"""The papers' search: COBYLA (Powell, 1994) from many random starts, on the designs of a batch laid end to end."""

from __future__ import annotations

import moocore
import numpy as np
from scipy.optimize import minimize

from corebridge.engine.samo_cobra.acquisition import Acquisition, Forecast, Forecaster
from corebridge.engine.samo_cobra.target import Target
from corebridge.engine.space import Array


class CobylaSearch:
    """`front` (f, k) is the front so far. Starts and steps grow with the problem as in section 5.2.2 of the thesis."""

    def __init__(self, forecaster: Forecaster, front: Array, rng: np.random.Generator) -> None:
        self._forecaster, self._front, self._rng = forecaster, front, rng
        self._dimension = forecaster.problem.space.dimension
        self._size = self._dimension + len(forecaster.spreads) + forecaster.problem.n_objectives
        self._joint: Forecast | None = None

    def prepare_batch(self, target: Target, optimism: float, n: int) -> None:
        """Maximise the joint gain of n designs. The batch is then picked from the points of all the starts."""
        self._joint = self._search(target, target.acquisition(optimism), n)

    def candidates(self, target: Target, acquisition: Acquisition) -> Forecast:
        return self._joint or self._search(target, acquisition, 1)

    def _search(self, target: Target, acquisition: Acquisition, n: int) -> Forecast:
        effort = self._size * min(n, 2)
        starts = self._rng.random((2 * effort, n * self._dimension))
        ends = [self._descend(target, acquisition, start, 50 * effort) for start in starts]
        return self._forecaster(np.clip(np.reshape(ends, (-1, self._dimension)), 0.0, 1.0))

    def _descend(self, target: Target, acquisition: Acquisition, start: Array, steps: int) -> Array:
        latest: dict[bytes, Forecast] = {}

        def forecast(u: Array) -> Forecast:
            if u.tobytes() not in latest:
                latest.clear()
                latest[u.tobytes()] = self._forecaster(np.clip(u.reshape(-1, self._dimension), 0.0, 1.0))
            return latest[u.tobytes()]

        def slack(u: Array) -> Array:
            return -np.hstack([forecast(u).G + forecast(u).G_deviation, forecast(u).barriers]).ravel() - 1e-6

        found = minimize(
            lambda u: -self._joint_gain(target, acquisition.objectives(forecast(u))),
            start,
            method="COBYLA",
            bounds=[(0.0, 1.0)] * len(start),
            constraints={"type": "ineq", "fun": slack},
            options={"maxiter": max(steps, len(start) + 2), "rhobeg": 0.25, "tol": 1e-3},
        )
        return np.asarray(found.x)

    def _joint_gain(self, target: Target, F: Array) -> float:
        """Up to a constant, the hypervolume that F (n, k) adds; less the distance of any point that adds none."""
        gains = target.gain(F)
        if len(F) == 1:
            return float(gains[0])
        volume = moocore.hypervolume(target.scale(np.vstack([self._front, F])), ref=target.scale(target.reference))
        return float(volume + np.minimum(gains, 0.0).sum())
