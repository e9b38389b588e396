"""Chooses the kind of model for each output by how well it predicts designs that it was not fitted to.

An output is *leading* if an objective reads it, and *critical* if its errors can decide feasibility. A *view* is one
way to turn designs into model inputs (see `Inputs`). A *chained* model takes the leading outputs as its inputs. The
designs in *focus* are the best and the latest ones.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from corebridge.engine.samo_cobra import constants
from corebridge.engine.samo_cobra.formulas import Formulas
from corebridge.engine.samo_cobra.history import filled
from corebridge.engine.samo_cobra.inputs import CHAINED, Inputs
from corebridge.engine.samo_cobra.tuner import Tuner
from corebridge.engine.space import Array, Mask
from corebridge.engine.surrogates.rbf import KERNELS, Rbf
from corebridge.engine.surrogates.tuned_rbf import TunedRbf
from corebridge.engine.surrogates.warps import Plog, Warp, power_law_warps, spread

Model = Rbf | TunedRbf
Split = tuple[Mask, Mask]  # the rows to fit and the rows to predict


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to fit a model, and to which view of the designs. Outputs with one recipe share one factorisation."""

    view: str
    fit: Callable[[Array, Array], Model]


@dataclass(frozen=True)
class Choice:
    """The model for one output. `errors` (n,) are its leave-one-out errors in the output's units, or 0 if unknown."""

    recipe: Recipe
    warp: Warp
    errors: Array
    loss: float  # their typical size on the designs that matter, relative to the output's spread
    calibration: float  # turns the root of the model's uncertainty into a standard deviation

    @property
    def is_exact(self) -> bool:
        return self.loss <= constants.EXACT


@dataclass(frozen=True)
class Sample:
    """The designs to fit, X (n, d) and Y (n, q), most useful first. `focus` marks the front and the latest ones.

    Y holds NaN for the outputs that a skipped design lacks.
    """

    X: Array
    Y: Array
    focus: Mask

    def blocks(self, columns: Sequence[int]) -> list[tuple[Mask, list[int]]]:
        """These outputs, grouped by the rows in which they are known. One that no design has counts as a constant."""
        groups: dict[bytes, list[int]] = {}
        for j in columns:
            groups.setdefault(self.rows_of(j).tobytes(), []).append(j)
        return [(self.rows_of(group[0]), group) for group in groups.values()]

    def rows_of(self, j: int) -> Mask:
        known = np.isfinite(self.Y[:, j])
        return np.asarray(known if known.any() else ~known)


class Selection:
    """One round of choosing. `choices` has an entry for each output."""

    def __init__(self, formulas: Formulas, inputs: Inputs, sample: Sample) -> None:
        self.formulas, self._sample, self._Y = formulas, sample, filled(sample.Y)
        self._views = {view: inputs(sample.X, view) for view in inputs.views}
        self._outputs = range(self._Y.shape[1])
        self._centres = np.median(self._Y[sample.focus], axis=0)
        # The first rows are far apart. They keep the spreads from vanishing once most designs lie in one cluster.
        self.spreads = np.maximum(
            spread(self._Y), spread(self._Y[: 2 * sample.X.shape[1] + 2]) * constants.LEAST_SPREAD
        )
        self._sizes = np.maximum(self.spreads, np.abs(self._Y - self._centres) / constants.FAR_VALUE)
        self.leading = formulas.leading
        self._chain_origin = self._Y[:, self.leading].min(axis=0)
        self._chain_span = np.maximum(np.ptp(self._Y, axis=0), self.spreads)[self.leading]
        self.choices: list[Choice] = []
        self.critical = np.zeros(len(self._outputs), dtype=bool)  # outputs whose errors can decide feasibility

    @property
    def inexact(self) -> Mask:
        return np.array([not choice.is_exact for choice in self.choices], dtype=bool)

    @cached_property
    def scale(self) -> str:
        """The view, "plain" or "log", that suits most of the outputs that matter."""
        views = [self.choices[j].recipe.view for j in np.flatnonzero(self.leading | self.critical)]
        return "log" if views.count("log") > views.count("plain") else "plain"

    def chained_view(self, Y: Array) -> Array:
        return (Y[:, self.leading] - self._chain_origin) / self._chain_span

    def by_leave_one_out(self, tuner: Tuner) -> None:
        """The papers' twelve and further RBFs compete; then tuned ones, for the outputs where that may matter."""
        candidates: dict[int, list[Choice]] = {}
        for rows, columns in self._sample.blocks(self._outputs):
            candidates |= zip(columns, map(list, zip(*self._fixed_candidates(rows, columns), strict=True)), strict=True)
        self.choices = [min(candidates[j], key=lambda choice: choice.loss) for j in self._outputs]
        self.critical = np.array([self._is_critical(j) for j in self._outputs], dtype=bool)
        rough = np.flatnonzero((self.leading | self.critical) & self.inexact).tolist()
        rough.sort(key=lambda j: (not self.leading[j], -self.choices[j].loss))
        self._tune(rough[: constants.MOST_TUNED], tuner)
        self._share_recipes(candidates)

    def by_splits(self, splits: Sequence[Split]) -> None:
        """The papers' way: of their twelve configurations, the least squared error on designs that were held out."""
        U, chosen = self._views["plain"], dict[int, Choice]()
        for rows, columns in self._sample.blocks(self._outputs):
            Y = self._Y[:, columns]
            warps: list[list[Warp]] = [self._scaled(Warp, columns), [Plog()] * len(columns)]
            Z = np.hstack([apply_warps(row, Y) for row in warps])
            candidates, squares = [], []
            for kernel in KERNELS:
                recipe = Recipe("plain", partial(Rbf, kernel=kernel, tail="squares"))
                candidates += self._assess(recipe, rows, columns, warps)
                total = np.zeros((len(warps), len(columns)))
                for fitted, held_out in ((first & rows, second & rows) for first, second in splits):
                    if fitted.any() and held_out.any():
                        predictions = np.hsplit(recipe.fit(U[fitted], Z[fitted]).predict(U[held_out]), len(warps))
                        for i, row in enumerate(warps):
                            total[i] += ((undo_warps(row, predictions[i]) - Y[held_out]) ** 2).sum(axis=0)
                squares += list(total)
            chosen |= {columns[at]: candidates[i][at] for at, i in enumerate(np.argmin(squares, axis=0))}
        self.critical[:] = True
        self.choices = [chosen[j] for j in self._outputs]

    def _scaled(self, kind: type[Warp], columns: list[int]) -> list[Warp]:
        return [kind(self._centres[j], self.spreads[j]) for j in columns]

    def _fixed_candidates(self, rows: Mask, columns: list[int]) -> Iterator[list[Choice]]:
        """For each model that needs no tuning, what it gives for each of these outputs."""
        n, d = self._views["plain"][rows].shape
        warps = [self._scaled(Warp, columns), self._scaled(Plog, columns)]
        if n <= d + 1:
            yield from self._assess(Recipe("plain", partial(Rbf, tail="linear")), rows, columns, warps)
            return
        for view, inputs in self._views.items():
            width = inputs.shape[1]
            terms = {"linear": width + 1, "squares": 2 * width + 1, "quadratic": (width + 1) * (width + 2) // 2}
            has_laws = view == ("log" if "log" in self._views else "plain") and n > d + 3
            laws = [power_law_warps(inputs[rows], self._Y[rows][:, columns])] if has_laws else []
            for tail in (tail for tail in terms if n > terms[tail]):
                yield from self._assess(Recipe(view, partial(Rbf, tail=tail)), rows, columns, warps + laws)
        for kernel in list(KERNELS)[1:]:
            fit = partial(Rbf, kernel=kernel, tail="squares" if n > 2 * d + 1 else "linear")
            yield from self._assess(Recipe("plain", fit), rows, columns, warps)

    def _assess(
        self, recipe: Recipe, rows: Mask, columns: list[int], warps: Sequence[Sequence[Warp]]
    ) -> list[list[Choice]]:
        """The choices that one recipe gives with each row of `warps`, which has a warp for each of `columns`."""
        Y, focus = np.tile(self._Y[rows][:, columns], len(warps)), self._sample.focus[rows]
        every_warp = [warp for row in warps for warp in row]
        Z = apply_warps(every_warp, Y)
        model = recipe.fit(self._views[recipe.view][rows], Z)
        residuals, errors = model.leave_one_out(), np.zeros((len(rows), Y.shape[1]))
        errors[rows] = undo_warps(every_warp, Z - residuals) - Y
        standardised = np.abs(residuals) / np.sqrt(model.leave_one_out_uncertainty())[:, None]
        calibrations = constants.DEVIATION_PER_ERROR * standardised[focus if focus.any() else ~focus].mean(axis=0)
        losses = self._losses(errors / np.tile(self._sizes[:, columns], len(warps)), rows)
        found = [Choice(recipe, *parts) for parts in zip(every_warp, errors.T, losses, calibrations, strict=True)]
        return [found[start : start + len(columns)] for start in range(0, len(found), len(columns))]

    def _losses(self, errors: Array, rows: Mask) -> Array:
        """(c,) for relative errors (n, c). Taking the mean of their roots lets no single design decide."""
        if rows.sum() <= self._views["plain"].shape[1] + 1:
            return np.ones(errors.shape[1])  # too few designs to tell: the first candidate stands
        weights = np.where(self._sample.focus, 1.0, constants.WEIGHT_OUT_OF_FOCUS) * rows
        losses = (weights @ np.sqrt(np.abs(errors)) / weights.sum()) ** 2
        return np.where(np.isfinite(losses), np.maximum(losses, constants.EXACT), np.inf)

    def _tune(self, rough: list[int], tuner: Tuner) -> None:
        views, d = list(self._views), self._views["plain"].shape[1]
        rough = [j for j in rough if self._sample.rows_of(j).sum() >= d + 3]
        for j in rough:
            self._challenge(j, self._tuned(j, views, tuner))
        leaders = self._sample.Y[:, self.leading]
        if 0 < leaders.shape[1] <= min(d - 1, constants.MOST_CHAINED_INPUTS):
            self._views[CHAINED] = self.chained_view(self._Y)
            for j in rough:
                leaders_known = np.isfinite(leaders[self._sample.rows_of(j)]).all()
                if leaders_known and not self.leading[j] and self.choices[j].loss > 1e-4:
                    self._challenge(j, self._chained(j, tuner))

    def _tuned(self, j: int, views: Sequence[str], tuner: Tuner) -> Choice:
        rows = self._sample.rows_of(j)
        tuned = tuner.tune(j, {view: self._views[view][rows] for view in views}, self._Y[rows, j])
        if tuned is None:
            return self.choices[j]
        return self._assess(Recipe(tuned.view, tuned.fit), rows, [j], [[tuned.shape.warp]])[0][0]

    def _chained(self, j: int, tuner: Tuner) -> Choice:
        """Output j as a function of the leading outputs. Its errors include those that it inherits from them."""
        choice, rows = self._tuned(j, [CHAINED], tuner), self._sample.rows_of(j)
        if choice.recipe.view != CHAINED or choice.loss > constants.CHAIN_LEAD * self.choices[j].loss:
            tuner.forget_chain(j)
            return self.choices[j]
        known = self._views[CHAINED]
        model = choice.recipe.fit(known[rows], choice.warp.forward(self._Y[rows][:, [j]]))
        guessed = self.chained_view(self._Y + np.column_stack([other.errors for other in self.choices]))
        inherited = choice.warp.inverse(model.predict(guessed)) - choice.warp.inverse(model.predict(known))
        errors = choice.errors + inherited[:, 0] * rows
        loss = constants.CHAIN_ERROR_WEIGHT * self._losses(errors[:, None] / self._sizes[:, [j]], rows)[0]
        return replace(choice, errors=errors, loss=loss)

    def _challenge(self, j: int, challenger: Choice) -> None:
        if challenger.loss < self.choices[j].loss:
            self.choices[j] = challenger

    def _share_recipes(self, candidates: dict[int, list[Choice]]) -> None:
        """Let outputs that decide nothing make do with a recipe that is in use anyway, if it is nearly as good."""
        idle = ~(self.leading | self.critical)
        used = {choice.recipe for choice, is_idle in zip(self.choices, idle, strict=True) if not is_idle}
        for j in np.flatnonzero(idle).tolist():
            shared = min((one for one in candidates[j] if one.recipe in used), key=lambda one: one.loss, default=None)
            if shared and shared.loss <= constants.SHARED_MODEL_ERROR * self.choices[j].loss:
                self.choices[j] = shared
            used.add(self.choices[j].recipe)

    def _is_critical(self, j: int) -> bool:
        """Whether the errors of output j could decide whether a constraint is met, or no design in focus meets one."""
        X, Y, errors = (part[self._sample.focus] for part in (self._sample.X, self._Y, self.choices[j].errors))
        times, share = constants.CRITICAL
        shift = np.outer(times * np.abs(errors), np.arange(Y.shape[1]) == j)
        above, below = (self.formulas.constraints(X, Y + sign * shift) for sign in (1, -1))
        changed = ((above <= 0) != (below <= 0)).any(axis=1)
        hard = (above > 0).all(axis=0) | np.isfinite(self.formulas.tolerances)
        return bool(changed.mean() > share or (hard & (above != below).any(axis=0)).any())


def apply_warps(warps: Sequence[Warp], Y: Array) -> Array:
    return np.reshape([warp.forward(y) for warp, y in zip(warps, Y.T, strict=True)], Y.T.shape).T.copy()


def undo_warps(warps: Sequence[Warp], Z: Array) -> Array:
    return np.reshape([warp.inverse(z) for warp, z in zip(warps, Z.T, strict=True)], Z.T.shape).T.copy()
