"""Chooses the kind of model for each output by how well it predicts designs that it was not fitted to."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from corebridge.engine.problem import Problem
from corebridge.engine.samo_cobra.inputs import Inputs
from corebridge.engine.space import Array, Mask
from corebridge.engine.surrogates.rbf import KERNELS, Rbf
from corebridge.engine.surrogates.tuned_rbf import Shape, TunedRbf, tune
from corebridge.engine.surrogates.warps import Plog, Warp, spread

Model = Rbf | TunedRbf
Split = tuple[np.ndarray, np.ndarray]  # the rows to fit and the rows to predict

CHAINED = "chained"  # the view that holds the outputs which the objectives read
EXACT = 1e-6  # an error this small, relative to the output's spread, is rounding

_MOST_CHAINED_INPUTS = 5
_WEIGHT_OUT_OF_FOCUS = 0.15  # small, but enough to rule out a model that is wild away from the front


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to fit a model, and to which view of the designs. Outputs with one recipe share one factorisation."""

    view: str
    fit: Callable[[Array, Array], Model]


@dataclass(frozen=True)
class Choice:
    """The model for one output. `errors` (n,) are its leave-one-out errors, in the output's units."""

    recipe: Recipe
    warp: Warp
    errors: Array
    loss: float  # their typical size on the designs that matter, relative to the output's spread
    calibration: float  # turns the root of the model's uncertainty into a standard deviation


@dataclass(frozen=True)
class Sample:
    """The designs to fit, X (n, d) and Y (n, q), most useful first. `focus` marks the front and the latest ones."""

    X: Array
    Y: Array
    focus: Mask


class Selection:
    """One round of choosing. `choices` has an entry for each output."""

    def __init__(self, problem: Problem, inputs: Inputs, sample: Sample) -> None:
        self.problem, self.sample = problem, sample
        self.views = {view: inputs(sample.X, view) for view in inputs.views}
        self.centres, self.spreads = np.median(sample.Y[sample.focus], axis=0), spread(sample.Y)
        self.leading = _read_by_objectives(problem, sample, self.spreads)
        self._chain_origin = sample.Y[:, self.leading].min(axis=0)
        self._chain_span = np.maximum(np.ptp(sample.Y, axis=0), self.spreads)[self.leading]
        weights = np.where(sample.focus, 1.0, _WEIGHT_OUT_OF_FOCUS)
        self._weights = weights / weights.sum()
        self.choices: list[Choice] = []
        self.critical = np.zeros(sample.Y.shape[1], dtype=bool)  # outputs whose errors can decide feasibility

    @property
    def inexact(self) -> Mask:
        return np.array([choice.loss > EXACT for choice in self.choices], dtype=bool)

    def chained_view(self, Y: Array) -> Array:
        return (Y[:, self.leading] - self._chain_origin) / self._chain_span

    def by_leave_one_out(self) -> None:
        """The papers' twelve and further RBFs compete; then tuned ones, for the outputs where that may matter."""
        warps = [self._scaled(Warp), self._scaled(Plog)]
        candidates = [found for recipe in self._fixed_recipes() for found in self._assess(recipe, warps)]
        self.choices = [min(column, key=lambda choice: choice.loss) for column in zip(*candidates, strict=True)]
        self.critical = np.array([self._is_critical(j) for j in range(len(self.choices))], dtype=bool)
        n, d = self.views["plain"].shape
        if n >= d + 3:
            self._tune(np.flatnonzero((self.leading | self.critical) & self.inexact), d)
        self._share_recipes(candidates)

    def _share_recipes(self, candidates: list[list[Choice]]) -> None:
        """Let outputs that decide nothing make do with a recipe that is in use anyway, if it is nearly as good."""
        idle = ~(self.leading | self.critical)
        used = {choice.recipe for choice, is_idle in zip(self.choices, idle, strict=True) if not is_idle}
        for j in np.flatnonzero(idle):
            shared = min((row[j] for row in candidates if row[j].recipe in used), key=lambda c: c.loss, default=None)
            if shared and shared.loss <= 3 * self.choices[j].loss:
                self.choices[j] = shared
            used.add(self.choices[j].recipe)

    def _tune(self, rough: np.ndarray, d: int) -> None:
        for j in rough:
            self._challenge(j, self._tuned(j, list(self.views)))
        if 0 < self.leading.sum() <= min(d - 1, _MOST_CHAINED_INPUTS):
            for j in rough:
                if not self.leading[j] and self.choices[j].loss > 1e-4:
                    self._challenge(j, self._chained(j))

    def by_splits(self, splits: Sequence[Split]) -> None:
        """The papers' way: of their twelve configurations, the least squared error on designs that were held out."""
        U, Y = self.views["plain"], self.sample.Y
        warps: list[list[Warp]] = [self._scaled(Warp), [Plog()] * Y.shape[1]]
        Z = np.hstack([apply_warps(row, Y) for row in warps])
        candidates, squares = [], []
        for kernel in KERNELS:
            recipe = Recipe("plain", partial(Rbf, kernel=kernel, tail="squares"))
            candidates += self._assess(recipe, warps)
            total = np.zeros((len(warps), Y.shape[1]))
            for fitted, held_out in splits:
                predictions = np.hsplit(recipe.fit(U[fitted], Z[fitted]).predict(U[held_out]), len(warps))
                for i, row in enumerate(warps):
                    total[i] += ((undo_warps(row, predictions[i]) - Y[held_out]) ** 2).sum(axis=0)
            squares += list(total)
        self.critical[:] = True
        self.choices = [candidates[i][j] for j, i in enumerate(np.argmin(squares, axis=0))]

    def _scaled(self, kind: type[Warp]) -> list[Warp]:
        return [kind(centre, scale) for centre, scale in zip(self.centres, self.spreads, strict=True)]

    def _fixed_recipes(self) -> Iterator[Recipe]:
        n, d = self.views["plain"].shape
        if n <= d + 1:
            yield Recipe("plain", partial(Rbf, tail="linear"))
            return
        for view, inputs in self.views.items():
            width = inputs.shape[1]
            terms = {"linear": width + 1, "squares": 2 * width + 1, "quadratic": (width + 1) * (width + 2) // 2}
            yield from (Recipe(view, partial(Rbf, tail=tail)) for tail in terms if n > terms[tail])
        for kernel in list(KERNELS)[1:]:
            yield Recipe("plain", partial(Rbf, kernel=kernel, tail="squares" if n > 2 * d + 1 else "linear"))

    def _assess(self, recipe: Recipe, warps: Sequence[Sequence[Warp]]) -> list[list[Choice]]:
        """The choices that one recipe gives with each row of `warps`, which has a warp for each output."""
        Y = self.sample.Y
        model = recipe.fit(self.views[recipe.view], np.hstack([apply_warps(row, Y) for row in warps]))
        residuals, uncertainty = np.hsplit(model.leave_one_out(), len(warps)), model.leave_one_out_uncertainty()
        return [
            [self._choice(j, recipe, warp, block[:, j], uncertainty) for j, warp in enumerate(row)]
            for row, block in zip(warps, residuals, strict=True)
        ]

    def _choice(self, j: int, recipe: Recipe, warp: Warp, residuals: Array, uncertainty: Array) -> Choice:
        y, focus = self.sample.Y[:, j], self.sample.focus
        errors = warp.inverse(warp.forward(y) - residuals) - y
        standardised = np.abs(residuals[focus]) / np.sqrt(uncertainty[focus])
        return Choice(recipe, warp, errors, self._loss(j, errors), 1.4 * float(standardised.mean()))

    def _loss(self, j: int, errors: Array) -> float:
        # The mean root lets no single design decide.
        roots = np.sqrt(np.abs(errors) / self.spreads[j])
        loss = float((roots @ self._weights) ** 2)
        if len(errors) <= self.views["plain"].shape[1] + 1:
            return 1.0  # too few designs to tell: the first candidate stands
        return max(loss, EXACT) if np.isfinite(loss) else np.inf

    def _tuned(self, j: int, views: Sequence[str], inputs: dict[str, Array] | None = None) -> Choice:
        inputs = inputs or self.views
        y = self.sample.Y[:, j]
        rows = slice(_tuning_designs(inputs[views[0]].shape[1]))
        if np.ptp(y[rows]) == 0:
            return self.choices[j]
        starts: dict[str, Shape | None] = {views[0]: None}
        if len(views) > 1:
            brief = {view: tune(inputs[view][rows], y[rows], 10) for view in views}
            starts = dict([min(brief.items(), key=lambda item: item[1].loss)])
        ((view, start),) = starts.items()
        shape = tune(inputs[view][rows], y[rows], 20 if start else 30, start)
        recipe = Recipe(view, partial(TunedRbf, shape=shape))
        model = recipe.fit(inputs[view], shape.warp.forward(y)[:, None])
        return self._choice(j, recipe, shape.warp, model.leave_one_out()[:, 0], model.leave_one_out_uncertainty())

    def _chained(self, j: int) -> Choice:
        """Output j as a function of the leading outputs. Its errors include those that it inherits from them."""
        Y = self.sample.Y
        known = self.chained_view(Y)
        choice = self._tuned(j, [CHAINED], {CHAINED: known})
        if choice.recipe.view != CHAINED or choice.loss > 0.7 * self.choices[j].loss:
            return self.choices[j]
        model = choice.recipe.fit(known, choice.warp.forward(Y[:, [j]]))
        guessed = self.chained_view(Y + np.column_stack([other.errors for other in self.choices]))
        inherited = choice.warp.inverse(model.predict(guessed)) - choice.warp.inverse(model.predict(known))
        errors = choice.errors + inherited[:, 0]
        # Errors that agree with those of the objectives do less harm than independent ones.
        return replace(choice, errors=errors, loss=0.5 * self._loss(j, errors))

    def _challenge(self, j: int, challenger: Choice) -> None:
        if challenger.loss < self.choices[j].loss:
            self.choices[j] = challenger

    def _is_critical(self, j: int) -> bool:
        """Whether the errors of output j could change a constraint's verdict, or no design in focus meets one."""
        X, Y, errors = (part[self.sample.focus] for part in (self.sample.X, self.sample.Y, self.choices[j].errors))
        shift = np.outer(3 * np.abs(errors), np.arange(Y.shape[1]) == j)
        above, below = (self.problem.constraint_values(X, Y + sign * shift) for sign in (1, -1))
        changed = ((above <= 0) != (below <= 0)).any(axis=1)
        never_met = (above > 0).all(axis=0) & (above != below).any(axis=0)
        return bool(changed.mean() > 0.03 or never_met.any())


def apply_warps(warps: Sequence[Warp], Y: Array) -> Array:
    return np.reshape([warp.forward(y) for warp, y in zip(warps, Y.T, strict=True)], Y.T.shape).T.copy()


def undo_warps(warps: Sequence[Warp], Z: Array) -> Array:
    return np.reshape([warp.inverse(z) for warp, z in zip(warps, Z.T, strict=True)], Z.T.shape).T.copy()


def _tuning_designs(d: int) -> int:
    """How many designs a shape is tuned to. Too few for the variables make a smooth output look rough."""
    return max(110, min(18 * d, 170), 4 * d)


def _read_by_objectives(problem: Problem, sample: Sample, spreads: Array) -> Mask:
    """(q,): the outputs whose change moves an objective."""
    X, Y = sample.X[:16], sample.Y[:16]
    F = problem.objective_values(X, Y)
    return np.array([(problem.objective_values(X, Y + shift) != F).any() for shift in np.diag(spreads)], dtype=bool)
