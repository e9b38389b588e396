"""What the search reads from the designs simulated so far."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from corebridge.engine.fronts import pareto_mask
from corebridge.engine.samo_cobra import constants
from corebridge.engine.space import Array, Mask
from corebridge.engine.surrogates.rbf import Rbf
from corebridge.engine.surrogates.warps import Plog, spread


class History(NamedTuple):
    """Designs X (n, d) with outputs Y, objectives F and constraints G, which hold NaN for all that is not known."""

    X: Array
    Y: Array
    F: Array
    G: Array
    failed: Mask

    def take(self, rows: np.ndarray | list[int]) -> History:
        return History._make(part[rows] for part in self)

    def without_error_codes(self) -> History:
        """Designs count as failed if they share a far-off output value, such as 1e30, and none is on the front."""
        coded = np.zeros(len(self.X), dtype=bool)
        for sign in (1.0, -1.0):
            Y = sign * self.Y
            top = np.fmax.reduce(Y, initial=-np.inf)
            for j in np.flatnonzero((top == Y).sum(axis=0) > 1):
                rows, others = Y[:, j] == top[j], np.unique(Y[Y[:, j] < top[j], j])
                is_far = len(others) > 2 and (top[j] - others[-1]) / constants.ERROR_CODE_GAP > np.ptp(others)
                if is_far and not pareto_mask(self.F, self.G)[rows].any():
                    coded |= rows
        if not coded.any():
            return self
        Y, F, G = (np.where(coded[:, None], np.nan, part) for part in (self.Y, self.F, self.G))
        return History(self.X, Y, F, G, self.failed | coded)

    def constraint_spreads(self) -> Array:
        """The typical size of each constraint among the first designs. Later ones cluster, and would shrink it."""
        return spread(filled(self.G[~self.failed][: constants.WARM_UP * (self.X.shape[1] + 1)]))

    def violations(self, spreads: Array) -> Array:
        """(n,): the total violation of each design, or NaN if it failed. An unknown constraint counts as a spread."""
        excess = np.nan_to_num(np.maximum(self.G, 0.0) / spreads, nan=1.0, posinf=1e12)
        return np.where(self.failed, np.nan, np.log1p(excess).sum(axis=1))


def filled(values: Array) -> Array:
    """(n, c), with each entry that is not finite replaced by the median of its column, or else by 1."""
    known = np.isfinite(values)
    if known.all():
        return values
    medians = [np.median(column[rows]) if rows.any() else 1.0 for column, rows in zip(values.T, known.T, strict=True)]
    return np.where(known, values, medians)


class Record:
    """Counts the designs since the last that improved anything, and adapts the margin of each constraint."""

    def __init__(self, narrowing: float, limits: tuple[float, float]) -> None:
        self.stalled = 0
        self.margins: Array = np.ones(1)
        self._narrowing, self._limits = narrowing, limits
        self._front: Array | None = None
        self._least_violation: Array | None = None

    def add(self, f: Array, g: Array, failed: bool, adapt: bool) -> None:
        """One more design, with objectives f (k,) and constraints g, which hold NaN where they are not known."""
        self.stalled = 0 if not failed and self._improves(f, np.where(np.isnan(g), np.inf, g)) else self.stalled + 1
        if adapt and not failed:
            factors = np.where(g > 0, constants.WIDENING, np.where(g <= 0, self._narrowing, 1.0))
            self.margins = np.clip(self.margins * factors, *self._limits)

    def _improves(self, f: Array, g: Array) -> bool:
        if (g <= 0).all():
            front = np.empty((0, len(f))) if self._front is None else self._front
            if (front <= f).all(axis=1).any():
                return False
            self._front = np.vstack([front[~(f <= front).all(axis=1)], f])
            return True
        violation = np.maximum(g, 0.0)
        if self._front is not None or (
            self._least_violation is not None and (violation >= self._least_violation).all()
        ):
            return False
        self._least_violation = violation
        return True


def best_designs(F: Array, violations: Array, front: Mask, least: int) -> np.ndarray:
    """The rows of the front and, to make up `least`, those that are nearest to joining it."""
    rows = np.flatnonzero(front)
    others = np.flatnonzero(np.isfinite(violations) & ~front)
    if len(rows) >= least or not len(others):
        return rows
    shortfall = violations[others]
    if len(rows):
        values = filled(F[others])
        behind = ((values[:, None] - F[rows]) / spread(values)).min(axis=2).max(axis=1)
        shortfall = shortfall + np.log1p(np.maximum(behind, 0.0))
    order = np.lexsort([shortfall, np.isnan(F[others, 0])])
    return np.concatenate([rows, others[order[: least - len(rows)]]])


def wild_rows(U: Array, Y: Array) -> Mask:
    """The outliers: each alone causes nearly all the bending of an output, on a plain and a logarithmic scale."""
    n, d = U.shape
    wild, Y = np.zeros(n, dtype=bool), Y[:, np.isfinite(Y).all(axis=0)]
    if n < d + 8:
        return wild
    for _ in range(2 + n // 60):
        rows = np.flatnonzero(~wild)
        plain = (Y[rows] - np.median(Y[rows], axis=0)) / spread(Y[rows])
        Z = np.hstack([plain, Plog().forward(plain)])
        model = Rbf(U[rows], Z, kernel="thin-plate", smoothing=1e-4)
        residuals = model.leave_one_out()
        weights = residuals / model.leave_one_out_uncertainty()[:, None]
        shares = weights * residuals / np.maximum((weights * Z).sum(axis=0), 1e-6)
        plain_shares, log_shares = np.hsplit(shares, 2)
        bends = (plain_shares > constants.OUTLIER_SHARE) & (log_shares > constants.OUTLIER_LOG_SHARE)
        found = (bends & (np.abs(np.hsplit(residuals, 2)[0]) > constants.OUTLIER_ERROR)).any(axis=1)
        if not found.any():
            break
        # One at a time, since the neighbour of a spike looks like an outlier too.
        wild[rows[np.argmax(found * plain_shares.max(axis=1))]] = True
    return wild
