"""What a design is expected to be worth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from corebridge.engine.hypervolume import Gain
from corebridge.engine.problem import Problem
from corebridge.engine.samo_cobra import constants
from corebridge.engine.samo_cobra.history import History, filled
from corebridge.engine.samo_cobra.inputs import Inputs
from corebridge.engine.samo_cobra.surrogate import Surrogate
from corebridge.engine.samo_cobra.trust_region import TrustRegion
from corebridge.engine.space import Array, Mask, Space
from corebridge.engine.surrogates.failures import FailureRisk
from corebridge.engine.surrogates.rbf import squared_distances

# Scores fall into bands: a gain, then none, then a predicted violation, then a design that must not be simulated.
NO_GAIN, INFEASIBLE, FORBIDDEN = -25.0, -1e3, -1e6

_LEAST_DEVIATION = 1e-7  # of a constraint, relative to its spread: rounding must not break an exact one


class Forecast(NamedTuple):
    """For p points U (p, d) of the unit cube. Constraints are in units of their spread, and met at <= 0."""

    U: Array
    inputs: Array
    F: Array  # (p, k)
    F_deviation: Array
    G: Array  # (p, m), with any fixed margin
    G_deviation: Array
    barriers: Array  # (p, c): inexpensive constraints, and the risk that the solver fails
    nearest: Array  # (p,): the distance to the nearest simulated design

    def take(self, rows: np.ndarray | list[int]) -> Forecast:
        return Forecast(*(part[rows] for part in self))

    @staticmethod
    def join(forecasts: list[Forecast]) -> Forecast:
        return Forecast(*(np.concatenate(parts) for parts in zip(*forecasts, strict=True)))


@dataclass(frozen=True)
class Forecaster:
    """Sends the surrogate's outputs, and their deviations, through the problem's formulas."""

    problem: Problem
    inputs: Inputs
    surrogate: Surrogate
    spreads: Array  # (m + c,) of the constraints
    fixed_margins: Array  # (m,)
    deviation_factors: Array  # (m,)
    risk: Callable[[Array], Array] | None
    simulated: Array  # the inputs of the designs to keep away from

    doubting: bool = False  # whether the deviations of the objectives are needed

    @property
    def space(self) -> Space:
        """The variables on the scale that suits the models."""
        return self.inputs.spaces[self.surrogate.selection.scale]

    @property
    def effort(self) -> float:
        """A factor on the work of a search. While designs are few, forecasts are cheap and each design counts most."""
        return float(
            np.clip(
                constants.FULL_EFFORT_DESIGNS / len(self.simulated) * constants.MOST_EFFORT, 1, constants.MOST_EFFORT
            )
        )

    @property
    def has_equalities(self) -> bool:
        return bool(np.isfinite(self.surrogate.selection.formulas.tolerances).any())

    def __call__(self, U: Array, deviations: bool = True) -> Forecast:
        """Most of the time goes into the `deviations`. Without them, they are all but zero."""
        X, selection = self.space.from_unit(U), self.surrogate.selection
        inputs, doubted = self.inputs(X, selection.scale), self.surrogate.doubted(self.doubting) & deviations
        F, F_deviation, G, G_deviation = self._through_formulas(X, *self.surrogate.predict(X, doubted))
        m = G.shape[1]
        # The two sides of an equality leave room for small margins only.
        spreads, room = self.spreads[:m], selection.formulas.tolerances / self.spreads[:m] / 3
        G = G / spreads + np.minimum(self.fixed_margins, room)
        G_deviation = np.minimum(G_deviation * (self.deviation_factors / spreads) + _LEAST_DEVIATION, room)
        barriers = self.problem.inexpensive_values(X) / self.spreads[m:]
        if self.risk:
            barriers = np.column_stack([barriers, self.risk(inputs)])
        # A formula may have no value at a prediction, or at a design.
        undefined = ~np.isfinite(F).all(axis=1)
        F[undefined] = 0.0
        barriers = np.column_stack([_bounded(barriers), np.where(undefined, 1.0, -1.0)])
        nearest = np.sqrt(squared_distances(inputs, self.simulated).min(axis=1))
        return Forecast(U, inputs, F, F_deviation, _bounded(G), G_deviation, barriers, nearest)

    def _through_formulas(self, X: Array, Y: Array, deviations: Array) -> tuple[Array, Array, Array, Array]:
        """Objectives and constraints, with the deviations that shifting one output at a time gives them."""
        columns = np.flatnonzero(deviations.any(axis=0))
        copies = len(columns) + 1
        shifted = np.tile(Y, (copies, 1, 1))
        shifted[np.arange(1, copies), :, columns] += deviations.T[columns]
        X, Y = np.tile(X, (copies, 1)), np.concatenate(shifted)
        formulas = self.surrogate.selection.formulas
        F = formulas.objectives(X, Y)
        k = F.shape[1]
        values = np.hstack([F, formulas.constraints(X, Y)])
        values = values.reshape(copies, len(deviations), values.shape[1])
        with np.errstate(all="ignore"):
            spread = np.sqrt(((values[1:] - values[0]) ** 2).sum(axis=0))
        spread[~np.isfinite(spread)] = 0.0
        return values[0, :, :k], spread[:, :k], values[0, :, k:], spread[:, k:]


def forecaster_for(
    problem: Problem,
    inputs: Inputs,
    surrogate: Surrogate,
    history: History,
    best: np.ndarray,
    spreads: Array,
    margin_rule: str,
    margins: Array,
) -> Forecaster:
    """`margins` are the adapted factors, which apply as the option `margins`, given as `margin_rule`, says."""
    formulas = surrogate.selection.formulas
    sources, m, inexpensive = formulas.sources, len(formulas.sources), spreads[formulas.stated :]
    fixed, factors = np.zeros(m), np.broadcast_to(margins, len(spreads))[sources]
    spreads = np.append(spreads[sources], inexpensive)
    if margin_rule == "papers":
        ranges = np.ptp(filled(history.G[~history.failed][:, sources]), axis=0)
        fixed, factors = constants.PAPERS_MARGIN * factors * ranges / spreads[:m], np.zeros(m)
    simulated = inputs(history.X, surrogate.selection.scale)
    risk = _risk(simulated, history.failed, best) if history.failed.any() else None
    return Forecaster(problem, inputs, surrogate, spreads, fixed, factors, risk, simulated)


def _risk(simulated: Array, failed: Mask, best: np.ndarray) -> Callable[[Array], Array]:
    """Positive where a failure is too likely. However many designs fail, the safest of the best stays allowed."""
    risk = FailureRisk(simulated, ~failed, constants.FAILURE_DESIGNS)
    allowance = max(float(risk(simulated[best]).min()) + constants.FAILURE_ALLOWANCE, 0.0)
    return lambda inputs: risk(inputs) - allowance


@dataclass(frozen=True)
class Acquisition:
    """The predicted hypervolume gain times the chance of being feasible, as a logarithm.

    Every prediction is taken to be `optimism` standard deviations better. Above zero that is the S-metric, and below
    zero it keeps the search where the models are sure.
    """

    gain: Gain
    floors: Array  # (k,)
    optimism: float
    least_distance: float  # from simulated designs
    avoided: Array  # (a, inputs): running designs whose worth the front cannot show
    radii: Array  # (a,) around those
    region: TrustRegion | None = None

    def __call__(self, forecast: Forecast) -> Array:
        gain = self.gain(self.objectives(forecast))
        shortfall = constants.SHORTFALL_WEIGHT * np.log1p(np.abs(gain))
        scores = np.where(gain > 0, np.log(np.maximum(gain, 0.0) + np.exp(NO_GAIN)), NO_GAIN - shortfall)
        scores += log_ndtr(-forecast.G / forecast.G_deviation).sum(axis=1)
        violation = np.log1p(np.maximum(forecast.G - self.optimism * forecast.G_deviation, 0.0)).sum(axis=1)
        scores = np.where(violation > 0, INFEASIBLE - violation, scores)
        barred = np.log1p(np.maximum(forecast.barriers, 0.0)).sum(axis=1) + self._crowding(forecast)
        if self.region:
            barred += np.maximum(self.region.excess(forecast.U) - 1e-3, 0.0)
        return np.where(barred > 0, FORBIDDEN - barred, scores)

    def objectives(self, forecast: Forecast) -> Array:
        return np.maximum(forecast.F - self.optimism * forecast.F_deviation, self.floors)

    def clearance(self, forecast: Forecast) -> Array:
        """(p, a): the distances from the avoided designs, in their radii."""
        return np.asarray(np.sqrt(squared_distances(forecast.inputs, self.avoided)) / self.radii)

    def _crowding(self, forecast: Forecast) -> Array:
        crowding = np.maximum(1.0 - forecast.nearest / self.least_distance, 0.0)
        if len(self.avoided):
            crowding += np.maximum(1.0 - self.clearance(forecast), 0.0).sum(axis=1)
        return crowding


def _bounded(constraints: Array) -> Array:
    return np.fmax(np.fmin(constraints, 1e12), -1e12)  # and NaN becomes a violation
