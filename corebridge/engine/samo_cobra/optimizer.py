"""The loop of SAMO-COBRA: sample, descend on the models until that stops paying, and start again elsewhere."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from corebridge.engine.optimizer import Optimizer, design_key
from corebridge.engine.outlook import gains_since
from corebridge.engine.problem import Problem
from corebridge.engine.samo_cobra import constants
from corebridge.engine.samo_cobra.descent import Descent, Setting
from corebridge.engine.samo_cobra.history import History
from corebridge.engine.samo_cobra.inputs import Inputs
from corebridge.engine.samo_cobra.options import SamoCobraOptions
from corebridge.engine.sampling import farthest, initial_designs
from corebridge.engine.space import Array
from corebridge.engine.surrogates.failures import FailureRisk


class SamoCobra(Optimizer):
    """Models each output with the RBF that predicts it best, and proposes the designs that add most hypervolume.

    The main descent knows every design. A restart knows only its own, so that it can end in another optimum.
    """

    Options = SamoCobraOptions
    options: SamoCobraOptions

    def __init__(
        self, problem: Problem, *, budget: int, batch: int = 1, seed: int = 1, options: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(problem, budget=budget, batch=batch, seed=seed, options=options)
        usual = max(budget // 2, 1) if self.options.one_shot else max(self.space.dimension + 1, batch)
        initial = min(self.options.initial or usual, budget)
        self._setting = Setting(problem, Inputs(problem), self.options, batch, initial, self.rng, self.admissible)
        self._adaptive = self.options.criterion == "mixed" and not self.options.one_shot
        self._patience = max(constants.PATIENCE * (self.space.dimension + 1), constants.PATIENCE_BATCHES * batch)
        self._descent = self._main = Descent(self._setting)
        self._restart_designs: set[bytes] = set()
        self._next_review = 0
        self._sample: Array | None = None
        self._one_shot_plan = np.empty((0, self.space.dimension))

    def predict(self, X: Array) -> Array | None:
        if not (surrogate := self._main.learner.surrogate):
            return None
        formulas = surrogate.selection.formulas
        return formulas.compression.decode(formulas.as_reported(surrogate.predict(self._designs(X))[0]))

    def propose(self, n: int) -> Array:
        history = History(self.X, self.known, self.F, self.G, self.failed).without_error_codes()
        if self._adaptive and len(self.X) >= self._next_review:
            self._review(history)
        if self._descent is self._main:
            return self._propose(history, self.pending, n)
        told, running = self._rows_of_restart(self.X), self._rows_of_restart(self.pending)
        X = self._propose(history.take(told), self.pending[running], n)
        self._restart_designs.update(map(design_key, X))
        return X

    def _propose(self, history: History, pending: Array, n: int) -> Array:
        initial, handed_out = self._setting.initial, len(history.X) + len(pending)
        if self._descent is not self._main:
            initial = min(initial, self.space.dimension + 1)
        if handed_out < initial:
            n = min(n, initial - handed_out)
            X = self._first_sample(initial)[:n]
        elif self.options.one_shot and len(history.X) < initial:
            return pending[:0]
        elif (~history.failed).sum() < min(self.space.dimension + 1, max(initial // 2, 2)):
            X = self._near_successes(history, n) if history.failed.any() else pending[:0]
        elif self.options.one_shot:
            if not self.admissible(self._one_shot_plan).any():
                self._one_shot_plan = self._descent.propose(history, pending, self.remaining)
            X = self._one_shot_plan[self.admissible(self._one_shot_plan)][:n]
        else:
            X = self._descent.propose(history, pending, n)
        return X if len(X) else self._farthest(self.random_designs(max(8 * n, 32)), n)

    def _review(self, history: History) -> None:
        """Go from the main descent to a restart, or back, if the time has come."""
        self._next_review = len(self.X) + self._patience // constants.REVIEWS
        if self._descent is self._main:
            if self._needs_restart(history):
                self._restart(history)
        elif self._restart_is_over(history.take(self._rows_of_restart(self.X))):
            self._descent, self._next_review = self._main, len(self.X) + self._patience

    def _needs_restart(self, history: History) -> bool:
        """Whether the main descent has converged, may have been misled by its models, and leaves enough budget."""
        surrogate = self._main.learner.surrogate
        if self.remaining < 2 * self._patience or not surrogate or not surrogate.doubted(objectives=True).any():
            return False
        window = max(self._patience, int(constants.PATIENCE_SHARE * len(self.X)))
        is_ample = self.remaining >= max(len(self.X), constants.AMPLE_BUDGET * self._patience)
        least_gain = constants.FIRST_LEAST_GAIN if is_ample and not self._restart_designs else constants.LEAST_GAIN
        return self._has_converged(history, window, least_gain)

    def _restart_is_over(self, own: History) -> bool:
        """A restart gets at most as many designs as all before it, since the main descent can go on from its finds."""
        window = self._patience // 2
        is_spent = self.remaining < window or 2 * len(own.X) >= len(self.X)
        mostly_fails = own.failed.sum() > max((~own.failed).sum(), self.batch)
        return is_spent or mostly_fails or self._has_converged(own, window, constants.LEAST_GAIN)

    def _restart(self, history: History) -> None:
        """Begin from a new sample. If designs have failed, it lies where that is unlikely, or there is no restart."""
        sample = None
        if history.failed.any():
            inputs, X = self._setting.inputs, self.random_designs(constants.RESTART_POOL)
            sample = X[FailureRisk(inputs(history.X), ~history.failed, constants.FAILURE_DESIGNS)(inputs(X)) < 0]
            if len(sample) <= constants.LEAST_SAFE_SHARE * len(X):
                return
        self._descent, self._restart_designs, self._sample = Descent(self._setting), set(), sample

    def _has_converged(self, history: History, window: int, least_gain: float) -> bool:
        if (~history.failed).sum() <= self._setting.initial + 2 * window:
            return False
        violations = history.violations(history.constraint_spreads())
        gains = gains_since(np.where(violations[:, None] == 0, history.F, np.nan), violations, self.reference)[2]
        return bool(gains[-1 - window] < least_gain)

    def _rows_of_restart(self, X: Array) -> np.ndarray:
        return np.flatnonzero([design_key(x) in self._restart_designs for x in X])

    def _first_sample(self, size: int) -> Array:
        """What is left of the descent's sample. Without a baseline, the first includes the middle of the bounds."""
        if self._sample is None:
            self._sample = initial_designs(self.problem, size, self.rng, self.options.sampling)
            if self._adaptive and self._descent is self._main and self.space.baseline is None:
                # Not first: it is often symmetric, and would hide mistakes in a short trial of a study.
                self._sample = np.vstack([self._sample[:2], self._middle(), self._sample[2:]])
        return self._sample[self.admissible(self._sample)]

    def _middle(self) -> Array:
        return self.space.snap(self.space.from_unit(np.full((1, self.space.dimension), 0.5)))

    def _near_successes(self, history: History, n: int) -> Array:
        """Designs near those that did not fail. The farthest ones would lie in the corners, which fail most."""
        d, successes = self.space.dimension, self.space.to_unit(history.X[~history.failed])
        if not len(successes):
            return self.random_designs(n)
        parents = successes[self.rng.integers(len(successes), size=4 * n)]
        parents += self.rng.random((4 * n, 1)) * (successes.mean(axis=0) - parents)
        steps = constants.NEAR_SUCCESS / np.sqrt(max(d, 8)) * self.rng.standard_normal(parents.shape)
        X = self.space.snap(self.space.from_unit(parents + steps))
        return X[self.admissible(X)][:n]

    def _farthest(self, X: Array, n: int) -> Array:
        inputs = self._setting.inputs
        return X[farthest(inputs(X), inputs(np.vstack([self.X, self.pending])), n)]
