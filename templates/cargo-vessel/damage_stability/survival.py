"""The s factor of each flooding, from its righting curve and the openings: regulation 7-2."""

from collections.abc import Sequence

import numpy as np

from . import Array, solas
from .deck import Opening
from .flotation import Curves, Flooding
from .sections import HEELS, Sections, heeled

NEVER = 1e3  # the freeboard of a ship without openings


def survival(sections: Sections, openings: Sequence[Opening], floodings: Sequence[Flooding], curves: Curves) -> Array:
    """(floodings,)"""
    unprotected = _freeboards(sections, [o for o in openings if not o.weathertight], floodings, curves)
    lowest = _freeboards(sections, openings, floodings, curves)
    return np.array([_s(*rows) for rows in zip(curves.gz, unprotected, lowest, strict=True)])


def equilibrium(gz: Array) -> float | None:
    """The heel at which a curve (heels,) first rises through zero, or None if the ship capsizes or sinks."""
    righting = np.flatnonzero(gz[1:] > 0)
    if not len(righting):
        return None
    around = slice(righting[0], righting[0] + 2)
    return float(np.interp(0, gz[around], HEELS[around]))


def _s(gz: Array, unprotected: Array, lowest: Array) -> float:
    """From the righting lever, and the least freeboard of the unprotected openings and of all: each (heels,)."""
    heel = equilibrium(gz)
    if heel is None or np.interp(heel, HEELS, lowest) <= 0:
        return 0.0
    end = min(_vanishing(gz, heel), _vanishing(unprotected, heel))
    gz_max = max(np.interp(end, HEELS, np.nan_to_num(gz)), gz[(heel < HEELS) & (end >= HEELS)].max(initial=0))
    return solas.s(heel, gz_max, max(end - heel, 0))


def _vanishing(curve: Array, start: float) -> float:
    """The first heel past `start` at which a curve falls through zero, or else the last at which the ship floats."""
    fallen = np.flatnonzero((start < HEELS) & ~(curve > 0))
    if not len(fallen):
        return float(HEELS[-1])
    after, before = fallen[0], fallen[0] - 1
    if np.isnan(curve[after]):
        return float(HEELS[before])
    return float(np.interp(0, curve[[after, before]], HEELS[[after, before]]))


def _freeboards(
    sections: Sections, openings: Sequence[Opening], floodings: Sequence[Flooding], curves: Curves
) -> Array:
    """(floodings, heels): the height above the water of the lowest opening into a compartment that is still dry."""
    wings = {space.name for zone in sections.zones for space in zone.spaces if space.is_wing}
    least = np.full_like(curves.gz, NEVER)
    for opening in openings:
        x, y, z = opening.at
        water = curves.level + curves.trim * sections.station(np.array(x))
        starboard, port = np.array([heeled(np.array([[abs(y), z], [-abs(y), z]]), heel)[1] for heel in HEELS]).T
        flooded = np.array([opening.into in flooding for flooding in floodings])
        # Once a wing floods, its twin to port still has an opening to lose.
        height = np.where(flooded[:, None], port if opening.into in wings else NEVER, starboard)
        least = np.minimum(least, height - water)
    return least
