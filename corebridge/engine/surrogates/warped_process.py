"""A Gaussian process on the transform of an output that explains it best (Snelson et al., 2004)."""

from __future__ import annotations

import numpy as np

from corebridge.engine.space import Array
from corebridge.engine.surrogates.gaussian_process import GaussianProcess
from corebridge.engine.surrogates.warps import Plog, ShiftedLog, Warp, spread

_BENDING_COST = 0.5  # in log likelihood per point: a slight gain in fit is not worth the distorted extrapolation


class WarpedProcess:
    """For outputs such as stresses, whose few huge values would leave a plain process unsure of all the others."""

    def __init__(self, active: int | None = None) -> None:
        self._process, self._warp = GaussianProcess(active), Warp()

    def fit(self, U: Array, y: Array, *, steps: int, restart: bool) -> WarpedProcess:
        """As `GaussianProcess.fit`. A restart also tries the other transforms."""
        self._process.fit(U, self._warp.forward(y), steps=steps, restart=restart)
        if restart and np.ptp(y):
            rivals = [
                (GaussianProcess(self._process.active).fit(U, warp.forward(y)), warp)
                for warp in _warps(y)
                if type(warp) is not type(self._warp)
            ]
            self._process, self._warp = min([(self._process, self._warp), *rivals], key=lambda pair: _loss(*pair, y))
        return self

    def predict(self, U: Array) -> tuple[Array, Array]:
        """The median (p,), and the standard deviation (p,) to first order."""
        mean, deviation = self._process.predict(U)
        return self._warp.inverse(mean), deviation * self._warp.slope(mean)


def _warps(y: Array) -> list[Warp]:
    """None, one that shortens both tails, and one that shortens the longer."""
    middle, width = float(np.median(y)), float(spread(y))
    short_end, sign = (y.min(), 1.0) if y.mean() > middle else (y.max(), -1.0)
    return [Warp(), Plog(middle, width), ShiftedLog(float(short_end), sign * width)]


def _loss(process: GaussianProcess, warp: Warp, y: Array) -> float:
    """The negative log density of y itself, so that transforms compare, with a charge for bending."""
    cost = 0.0 if type(warp) is Warp else _BENDING_COST
    return process.loss + len(y) * (cost + float(np.mean(np.log(warp.slope(warp.forward(y))))))
