"""The chosen models, fitted: every output of a design, and how far each may be off."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property

import numpy as np

from corebridge.engine.samo_cobra.history import filled
from corebridge.engine.samo_cobra.inputs import CHAINED, Inputs
from corebridge.engine.samo_cobra.selection import Choice, Recipe, Sample, Selection, apply_warps
from corebridge.engine.space import Array, Mask
from corebridge.engine.surrogates.tuned_rbf import TunedRbf, trend_terms
from corebridge.engine.surrogates.warps import Warp


class _Points:
    """Model inputs (p, d), with the terms that all tuned models need of them."""

    def __init__(self, inputs: Array) -> None:
        self.inputs = inputs

    @cached_property
    def terms(self) -> Array:
        return trend_terms(self.inputs)


class _Group:
    """The outputs that share a recipe and are known for the same designs."""

    def __init__(self, recipe: Recipe, choices: dict[int, Choice], inputs: Array, Y: Array, leading: Mask) -> None:
        self._leading = leading
        self.view, self.choices, self.columns = recipe.view, choices, list(choices)
        self.model = recipe.fit(inputs, apply_warps([choice.warp for choice in choices.values()], Y[:, self.columns]))
        self.inexact = [j for j, choice in choices.items() if not choice.is_exact]

    def fill(self, points: _Points, Y: Array, deviations: Array | None = None) -> None:
        """Write this group's columns of Y and, if given, of their standard deviations."""
        arguments = (points.inputs, points.terms) if isinstance(self.model, TunedRbf) else (points.inputs,)
        if deviations is None or not self.inexact:
            Z, root = self.model.predict(*arguments), None
        else:
            Z, uncertainty = self.model.predict_with_uncertainty(*arguments)
            root = np.sqrt(uncertainty)
        for z, (j, choice) in zip(Z.T, self.choices.items(), strict=True):
            Y[:, j] = choice.warp.inverse(z)
            if deviations is not None and root is not None and not choice.is_exact:
                deviation = root * choice.calibration
                if self._leading[j] and type(choice.warp) is not Warp:
                    # On a logarithmic scale, the slope would make the worst designs look the most promising.
                    deviations[:, j] = choice.warp.reach(z, 3 * deviation) / 3
                else:
                    deviations[:, j] = deviation * choice.warp.slope(z)


class Surrogate:
    """Predicts the modelled values, which are the outputs with each curve compressed."""

    def __init__(self, inputs: Inputs, selection: Selection, sample: Sample) -> None:
        self._inputs, self.selection = inputs, selection
        by_recipe: dict[Recipe, list[int]] = defaultdict(list)
        for j, choice in enumerate(selection.choices):
            by_recipe[choice.recipe].append(j)
        Y = filled(sample.Y)
        views = {view: inputs(sample.X, view) for view in inputs.views} | {CHAINED: selection.chained_view(Y)}
        groups = [
            _Group(
                recipe, {j: selection.choices[j] for j in columns}, views[recipe.view][rows], Y[rows], selection.leading
            )
            for recipe, outputs in by_recipe.items()
            for rows, columns in sample.blocks(outputs)
        ]
        self._direct = [group for group in groups if group.view != CHAINED]
        self._chained = [group for group in groups if group.view == CHAINED]
        self._inexact, self._ranges = selection.inexact, np.ptp(Y, axis=0)
        self._views = sorted({group.view for group in self._direct})

    def is_surprised(self, X: Array, outputs: Array) -> bool:
        """Whether new results are off by more than the range of those before, or clearly off for an exact model."""
        if not len(X):
            return False
        Y = self.selection.formulas.compression.encode(outputs)
        allowed = np.where(self._inexact, self._ranges, 1e-3 * self.selection.spreads)
        return bool(
            (np.abs(self.selection.formulas.as_reported(self.predict(X)[0]) - Y) > allowed + 1e-9 * np.abs(Y)).any()
        )

    def doubted(self, objectives: bool) -> Mask:
        """(q,): the outputs whose deviations matter to the constraints or, if asked, to the objectives."""
        selection = self.selection
        deciding = selection.critical | (selection.leading & (objectives or bool(self._chained)))
        return deciding & self._inexact

    def predict(self, X: Array, doubted: Mask | None = None) -> tuple[Array, Array]:
        """The outputs (p, q) of designs X (p, d), and standard deviations for at least those marked `doubted` (q,)."""
        Y, deviations = np.zeros((2, len(X), len(self.selection.choices)))
        if doubted is None:
            doubted = np.zeros(Y.shape[1], dtype=bool)
        views = {view: _Points(self._inputs(X, view)) for view in self._views}
        for group in self._direct:
            group.fill(views[group.view], Y, deviations if doubted[group.inexact].any() else None)
        if self._chained:
            self._fill_chained(Y, deviations, bool(doubted.any()))
        return Y, deviations

    def _fill_chained(self, Y: Array, deviations: Array, doubted: bool) -> None:
        view = self.selection.chained_view
        for group in self._chained:
            group.fill(_Points(view(Y)), Y, deviations if doubted else None)
        columns = [j for group in self._chained for j in group.columns]
        for j in np.flatnonzero(self.selection.leading & deviations.any(axis=0)):
            shifted = Y.copy()
            shifted[:, j] += deviations[:, j]
            for group in self._chained:
                group.fill(_Points(view(shifted)), shifted)
            deviations[:, columns] = np.hypot(deviations[:, columns], shifted[:, columns] - Y[:, columns])
