"""What the search reads from the designs simulated so far. It follows from their order, so a resume keeps it."""

from __future__ import annotations

import numpy as np

from corebridge.engine.space import Array, Mask
from corebridge.engine.surrogates.rbf import Rbf
from corebridge.engine.surrogates.warps import Plog, spread


class Progress:
    """Counts the designs since the last that improved anything, and adapts the margin of each constraint."""

    def __init__(self, narrowing: float, limits: tuple[float, float]) -> None:
        self.stalled = 0
        self.margins: Array = np.ones(1)
        self._narrowing, self._limits = narrowing, limits
        self._front: Array | None = None
        self._least_violation: Array | None = None

    def record(self, f: Array, g: Array, adapt: bool) -> None:
        """One more design, with objectives f (k,), NaN if it failed, and constraints g."""
        failed = np.isnan(f).any()
        self.stalled = 0 if not failed and self._improves(f, g) else self.stalled + 1
        if adapt and not failed:
            self.margins = np.clip(self.margins * np.where(g > 0, 1.1, self._narrowing), *self._limits)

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


def best_designs(F: Array, G: Array, front: Mask, spreads: Array, least: int) -> np.ndarray:
    """The rows of the front and, to make up `least`, those that are nearest to joining it."""
    rows = np.flatnonzero(front)
    if len(rows) >= least:
        return rows
    usable = np.flatnonzero(np.isfinite(F).all(axis=1) & ~front)
    shortfall = np.log1p(np.maximum(G[usable], 0.0) / spreads).sum(axis=1)
    if len(rows):
        behind = ((F[usable, None] - F[rows]) / spread(F[usable]) if len(usable) else F[usable, None]).min(axis=2)
        shortfall += np.log1p(np.maximum(behind.max(axis=1, initial=0.0), 0.0))
    return np.concatenate([rows, usable[np.argsort(shortfall, kind="stable")[: least - len(rows)]]])


def wild_rows(U: Array, Y: Array) -> Mask:
    """Designs that alone cause nearly all the bending of an output, on a plain and on a logarithmic scale."""
    n, d = U.shape
    wild = np.zeros(n, dtype=bool)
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
        found = ((plain_shares > 0.9) & (log_shares > 0.6) & (np.abs(np.hsplit(residuals, 2)[0]) > 5)).any(axis=1)
        if not found.any():
            break
        wild[rows[np.argmax(found * plain_shares.max(axis=1))]] = (
            True  # one at a time: a spike's neighbour looks wild too
        )
    return wild
