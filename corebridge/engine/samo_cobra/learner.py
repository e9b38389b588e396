"""Keeps the surrogate in step with the history: refitted for each new design, chosen afresh now and then."""

from __future__ import annotations

import numpy as np

from corebridge.engine.compression import Compression
from corebridge.engine.problem import Problem
from corebridge.engine.samo_cobra import constants
from corebridge.engine.samo_cobra.formulas import Formulas
from corebridge.engine.samo_cobra.history import History, wild_rows
from corebridge.engine.samo_cobra.inputs import Inputs
from corebridge.engine.samo_cobra.selection import Sample, Selection, Split
from corebridge.engine.samo_cobra.surrogate import Surrogate
from corebridge.engine.samo_cobra.tuner import Tuner
from corebridge.engine.sampling import useful_order
from corebridge.engine.space import Mask
from corebridge.engine.surrogates.censored import uncensored

_FOLDS, _PAPERS_LATEST = 10, 4  # as in the papers


class Learner:
    """`method` is the option `selection`. Rows are those of the history, failed designs included."""

    def __init__(self, problem: Problem, inputs: Inputs, method: str, batch: int, initial: int) -> None:
        self._problem, self._inputs, self._method = problem, inputs, method
        self._batch, self._initial = batch, initial
        base, for_each, most = constants.CAPACITY
        self._capacity = min(base + for_each * problem.space.dimension, most)
        self._tuner = Tuner()
        self._rows = np.empty(0, dtype=int)
        self.selected_at = self._fitted_at = 0
        self.wild = np.empty(0, dtype=int)  # the rows of outliers, which are neither fitted nor put on the front
        self.surrogate: Surrogate | None = None

    def update(self, history: History, best: np.ndarray) -> Surrogate:
        """Fit to the history, above all near the rows `best` and the latest ones."""
        n, usable = len(history.X), np.flatnonzero(~history.failed)
        if self.surrogate and n == self._fitted_at:
            return self.surrogate
        new = usable[usable >= self._fitted_at]
        focus = np.zeros(n, dtype=bool)
        if self._method == "leave-one-out":
            latest = min(max(int(constants.LATEST_SHARE * n), constants.LEAST_LATEST), self._capacity // 3)
        else:
            latest = _PAPERS_LATEST
        focus[best] = focus[usable[-max(latest, 2 * self._batch) :]] = True
        if self.surrogate is None or self._is_due(n) or self.surrogate.is_surprised(history.X[new], history.Y[new]):
            self._choose_rows(history, focus)
            formulas = Formulas(self._problem, history.X[self._rows], history.Y[self._rows])
            sample = self._sample(formulas, history, focus)
            selection, self.selected_at = self._select(formulas, sample, n), n
        else:
            selection, self._rows = self.surrogate.selection, np.concatenate([self._rows, new])
            sample = self._sample(selection.formulas, history, focus)
        self._fitted_at = n
        self.surrogate = Surrogate(self._inputs, selection, sample)
        return self.surrogate

    def _is_due(self, n: int) -> bool:
        samples, early_growth = constants.EARLY_RESELECT
        growth = constants.RESELECT_GROWTH if n > samples * self._initial else early_growth
        due = min(growth * self.selected_at, self.selected_at + constants.RESELECT_DESIGNS)
        return self._method != "leave-one-out" or n >= due or self._tuner.is_behind

    def _choose_rows(self, history: History, focus: Mask) -> None:
        """Pick well-spread designs, most densely among those in focus, and set outliers aside."""
        usable = np.flatnonzero(~history.failed)
        U = self._inputs(history.X, self.surrogate.selection.scale if self.surrogate else "plain")
        rows = usable[useful_order(U[usable], focus[usable], self._capacity)]
        Y = history.Y[rows]
        wild = wild_rows(U[rows], Compression(self._problem.curves, Y).encode(Y))
        feasible = (history.G[rows] <= 0).all(axis=1)
        if wild[feasible].all():  # the search has nowhere else to start from
            wild &= ~feasible
        self._rows, self.wild = rows[~wild], rows[wild]
        focus[self._rows[0]] = True

    def _sample(self, formulas: Formulas, history: History, focus: Mask) -> Sample:
        X, Z = history.X[self._rows], formulas.compression.encode(history.Y[self._rows]).copy()
        for j, (value, sign) in formulas.cuts.items():
            known = np.isfinite(Z[:, j]) & (sign * Z[:, j] >= sign * value)
            Z[known, j] = value + sign * uncensored(self._inputs(X[known]), sign * (Z[known, j] - value))
        return Sample(X, Z, focus[self._rows])

    def _select(self, formulas: Formulas, sample: Sample, designs: int) -> Selection:
        selection = Selection(formulas, self._inputs, sample)
        if self._method == "leave-one-out":
            self._tuner.begin_round(designs)
            selection.by_leave_one_out(self._tuner)
        else:
            selection.by_splits(self._historic_splits(sample.focus) if self._method == "history" else self._folds())
        return selection

    def _historic_splits(self, focus: Mask) -> list[Split]:
        """Each design in focus, with the designs that were known when its batch was proposed."""
        batches = np.maximum((self._rows - self._initial) // self._batch, -1)
        return [(batches < batch, focus & (batches == batch)) for batch in np.unique(batches[focus])]

    def _folds(self) -> list[Split]:
        folds = np.arange(len(self._rows)) % _FOLDS
        return [(folds != fold, folds == fold) for fold in range(_FOLDS)]
