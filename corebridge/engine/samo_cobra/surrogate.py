"""The chosen models, fitted: every output of a design, and how far each may be off."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from corebridge.engine.samo_cobra.inputs import Inputs
from corebridge.engine.samo_cobra.selection import CHAINED, EXACT, Choice, Recipe, Sample, Selection, apply_warps
from corebridge.engine.space import Array, Mask


class _Group:
    """The outputs that share a recipe."""

    def __init__(self, recipe: Recipe, choices: dict[int, Choice], inputs: Array, Y: Array) -> None:
        self.view, self.choices, self.columns = recipe.view, choices, list(choices)
        self.model = recipe.fit(inputs, apply_warps([choice.warp for choice in choices.values()], Y[:, self.columns]))
        self.inexact = [j for j, choice in choices.items() if choice.loss > EXACT]

    def fill(self, inputs: Array, Y: Array, deviations: Array | None = None) -> None:
        """Write this group's columns of Y and, if given, of their standard deviations."""
        if deviations is None or not self.inexact:
            Z, root = self.model.predict(inputs), None
        else:
            Z, uncertainty = self.model.predict_with_uncertainty(inputs)
            root = np.sqrt(uncertainty)
        for z, (j, choice) in zip(Z.T, self.choices.items(), strict=True):
            Y[:, j] = choice.warp.inverse(z)
            if deviations is not None and root is not None and choice.loss > EXACT:
                deviations[:, j] = root * (choice.calibration * choice.warp.slope(z))


class Surrogate:
    def __init__(self, inputs: Inputs, selection: Selection, sample: Sample) -> None:
        self._inputs, self._selection = inputs, selection
        by_recipe: dict[Recipe, dict[int, Choice]] = defaultdict(dict)
        for j, choice in enumerate(selection.choices):
            by_recipe[choice.recipe][j] = choice
        views = {view: inputs(sample.X, view) for view in inputs.views} | {CHAINED: selection.chained_view(sample.Y)}
        groups = [_Group(recipe, choices, views[recipe.view], sample.Y) for recipe, choices in by_recipe.items()]
        self._direct = [group for group in groups if group.view != CHAINED]
        self._chained = [group for group in groups if group.view == CHAINED]
        self._inexact = selection.inexact
        self._views = sorted({group.view for group in self._direct})

    def doubted(self, objectives: bool) -> Mask:
        """(q,): the outputs whose deviations matter to the constraints or, if asked, to the objectives."""
        selection = self._selection
        deciding = selection.critical | (selection.leading & (objectives or bool(self._chained)))
        return deciding & self._inexact

    def predict(self, X: Array, doubted: Mask | None = None) -> tuple[Array, Array]:
        """The outputs (p, q) of designs X (p, d), and standard deviations for at least those marked `doubted` (q,)."""
        Y, deviations = np.zeros((2, len(X), len(self._selection.choices)))
        if doubted is None:
            doubted = np.zeros(Y.shape[1], dtype=bool)
        views = {view: self._inputs(X, view) for view in self._views}
        for group in self._direct:
            group.fill(views[group.view], Y, deviations if doubted[group.inexact].any() else None)
        if self._chained:
            self._fill_chained(Y, deviations, bool(doubted.any()))
        return Y, deviations

    def _fill_chained(self, Y: Array, deviations: Array, doubted: bool) -> None:
        view = self._selection.chained_view
        for group in self._chained:
            group.fill(view(Y), Y, deviations if doubted else None)
        columns = [j for group in self._chained for j in group.columns]
        for j in np.flatnonzero(self._selection.leading & deviations.any(axis=0)):
            shifted = Y.copy()
            shifted[:, j] += deviations[:, j]
            for group in self._chained:
                group.fill(view(shifted), shifted)
            deviations[:, columns] = np.hypot(deviations[:, columns], shifted[:, columns] - Y[:, columns])
