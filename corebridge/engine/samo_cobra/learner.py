"""Keeps the surrogate in step with the history: refitted for each new design, chosen afresh now and then."""

from __future__ import annotations

import numpy as np

from corebridge.engine.problem import Problem
from corebridge.engine.samo_cobra.history import wild_rows
from corebridge.engine.samo_cobra.inputs import Inputs
from corebridge.engine.samo_cobra.selection import Sample, Selection, Split
from corebridge.engine.samo_cobra.surrogate import Surrogate
from corebridge.engine.sampling import useful_order
from corebridge.engine.space import Array, Mask

_GROWTH = 1.2  # of the history between two selections
_FOLDS = 10


class Learner:
    """`method` is the option `selection`. Rows are those of the whole history, failed designs included."""

    def __init__(self, problem: Problem, inputs: Inputs, method: str, batch: int, initial: int) -> None:
        self._problem, self._inputs, self._method = problem, inputs, method
        self._batch, self._initial = batch, initial
        self._capacity = min(120 + 12 * problem.space.dimension, 600)  # the cost grows with the cube of this
        self._rows = np.empty(0, dtype=int)
        self.selected_at = self._fitted_at = 0
        self.wild = np.empty(0, dtype=int)  # the rows of outliers, which are neither fitted nor believed
        self.selection: Selection | None = None
        self.surrogate: Surrogate | None = None

    def update(self, X: Array, Y: Array, ok: Mask, best: np.ndarray) -> Surrogate:
        """Fit to designs X (n, d) with outputs Y (n, q), above all near the rows `best` and the latest ones."""
        n = len(X)
        if self.surrogate and n == self._fitted_at:
            return self.surrogate
        new = self._fitted_at + np.flatnonzero(ok[self._fitted_at :])
        focus = np.zeros(n, dtype=bool)
        latest = max(n // 5, 10) if self._method == "leave-one-out" else 4
        focus[best] = focus[np.flatnonzero(ok)[-max(latest, 2 * self._batch) :]] = True
        if self.selection is None or self._is_due(n) or self._is_surprising(X[new], Y[new], Y[self._rows]):
            self._choose_rows(X, Y, ok, focus)
            self.selection = self._select(Sample(X[self._rows], Y[self._rows], focus[self._rows]))
            self.selected_at = n
        else:
            self._rows = np.concatenate([self._rows, new])
        self._fitted_at = n
        self.surrogate = Surrogate(
            self._inputs, self.selection, Sample(X[self._rows], Y[self._rows], focus[self._rows])
        )
        return self.surrogate

    def _is_due(self, n: int) -> bool:
        growth = _GROWTH if n > 4 * self._initial else 1.1
        return self._method != "leave-one-out" or n >= min(
            growth * self.selected_at, self.selected_at + self._capacity / 3
        )

    def _is_surprising(self, X: Array, Y: Array, known: Array) -> bool:
        """Whether a new result is off by more than the whole range of those before."""
        if self.surrogate is None or not len(X):
            return False
        errors = np.abs(self.surrogate.predict(X)[0] - Y)
        return bool((errors > np.ptp(known, axis=0) + 1e-9 * np.abs(Y)).any())

    def _choose_rows(self, X: Array, Y: Array, ok: Mask, focus: Mask) -> None:
        usable = np.flatnonzero(ok)
        rows = usable[useful_order(self._inputs(X[usable]), focus[usable], self._capacity)]
        wild = wild_rows(self._inputs(X[rows]), Y[rows])
        self._rows, self.wild = rows[~wild], rows[wild]
        focus[self._rows[0]] = True

    def _select(self, sample: Sample) -> Selection:
        selection = Selection(self._problem, self._inputs, sample)
        if self._method == "leave-one-out":
            selection.by_leave_one_out()
        else:
            splits = self._historic_splits(sample.focus) if self._method == "history" else self._folds()
            selection.by_splits([(fitted, held_out) for fitted, held_out in splits if fitted.any() and held_out.any()])
        return selection

    def _historic_splits(self, focus: Mask) -> list[Split]:
        """Each design in focus, with the designs that were known when its batch was proposed."""
        batches = np.maximum((self._rows - self._initial) // self._batch, -1)
        return [(batches < batch, focus & (batches == batch)) for batch in np.unique(batches[focus])]

    def _folds(self) -> list[Split]:
        folds = np.arange(len(self._rows)) % _FOLDS
        return [(folds != fold, folds == fold) for fold in range(_FOLDS)]
