"""Looks for parts of the front that no model suspects, by moving one variable of a good design to a new value."""

from __future__ import annotations

import numpy as np

from corebridge.engine.samo_cobra import constants
from corebridge.engine.samo_cobra.acquisition import FORBIDDEN, INFEASIBLE, Acquisition, Forecast, Forecaster
from corebridge.engine.space import Array


def probe(
    forecaster: Forecaster, acquisition: Acquisition, best: Array, tried: Array, gap: float, rng: np.random.Generator
) -> Forecast | None:
    """One of `best` (f, d) with one variable moved away from its values in `tried` (t, d), if there is a `gap` to fill.

    Once the search has settled on a value of a variable, its designs say nothing more about the others, so a wrong
    first impression would last. Wider gaps go first, and designs that are predicted to be feasible.
    """
    space, rows = forecaster.space, np.arange(constants.CANDIDATES)
    U, moved = (
        best[rng.integers(len(best), size=constants.CANDIDATES)],
        rng.integers(space.dimension, size=constants.CANDIDATES),
    )
    U[rows, moved] = rng.random(constants.CANDIDATES)
    U = space.to_unit(space.from_unit(U))
    gaps = np.abs(tried[:, moved] - U[rows, moved]).min(axis=0, initial=1.0)
    gaps *= np.where(np.ptp(best, axis=0) > constants.FRONT_EXTENT, constants.FRONT_PROBE_WEIGHT, 1.0)[moved]
    if gaps.max() < gap:
        return None
    candidates, gaps = forecaster(U[gaps >= gap]), gaps[gaps >= gap]
    scores = acquisition(candidates)
    row = int(np.argmax(np.where(scores > FORBIDDEN, gaps * np.where(scores > INFEASIBLE, 2, 1), 0)))
    return candidates.take([row]) if scores[row] > FORBIDDEN else None
