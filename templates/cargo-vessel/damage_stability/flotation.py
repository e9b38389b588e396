"""How a ship floats with some compartments open to the sea: lost buoyancy at constant displacement, free to trim."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from . import Array, solas
from .deck import Condition
from .sections import HEELS, LEVELS, Sections

Flooding = frozenset[str]  # the names of the flooded compartments
INTACT: Flooding = frozenset()

TOLERANCE = 1e-5  # of the displacement
# Newton's steps are cut to a length that shrinks, which stops them from cycling where the deck goes under.
# A ship that they cannot balance within their total, 1.3 times its depth, has sunk or stands on end.
STEP_LIMITS = 0.2 * 0.85 ** np.arange(30)


@dataclass(frozen=True)
class Curves:
    """The righting lever, the water level amidships and the trim, each (floodings, heels); NaN once foundered."""

    gz: Array
    level: Array
    trim: Array

    @property
    def gm(self) -> Array:
        """(floodings,): the slope of the curve when upright."""
        return (self.gz[:, 1] - self.gz[:, 0]) / np.radians(HEELS[1])


def upright(sections: Sections, condition: Condition) -> tuple[float, float]:
    """The intact ship's displaced volume, and its centre as a station."""
    intact = _Buoyancy(sections, condition, [INTACT])
    area, _ = intact.read(0, 0, np.array([0]), np.array([[condition.draught, condition.trim]]))
    volumes = area[0] * sections.dx
    return float(volumes.sum()), float(volumes @ sections.stations / volumes.sum())


def righting_curves(sections: Sections, condition: Condition, floodings: Sequence[Flooding]) -> Curves:
    """Float all the floodings at once, heel by heel, each time starting from the waterplanes of the last."""
    volume, centre = upright(sections, condition)
    buoyancy = _Buoyancy(sections, condition, floodings)
    gz = np.full((len(floodings), len(HEELS)), np.nan)
    history = np.full((*gz.shape, 2), np.nan)
    cases = np.arange(len(floodings))
    planes = np.tile([condition.draught, condition.trim], (len(cases), 1))
    for heel, angle in enumerate(np.radians(HEELS)):
        cases, planes = buoyancy.balance(heel, cases, planes, volume, centre)
        moments, _ = buoyancy.read(heel, 1, cases, planes)
        gz[cases, heel] = moments @ sections.dx / volume - condition.kg * np.sin(angle)
        history[cases, heel] = planes
    return Curves(gz, history[..., 0], history[..., 1])


class _Buoyancy:
    """The Bonjean curves of what stays buoyant. A waterplane is a row of two: the level amidships, and the trim.

    A zone floods in only a few ways, so floodings share rows of `table` (heels, 2, rows, LEVELS).
    `rows` (floodings, strips) says which.
    """

    def __init__(self, sections: Sections, condition: Condition, floodings: Sequence[Flooding]) -> None:
        self.sections = sections
        self.arms = np.column_stack([np.ones_like(sections.stations), sections.stations])
        draught = solas.DRAUGHTS.index(condition.name)
        tables: list[Array] = []
        rows, used = [], 0
        for zone in sections.zones:
            names = frozenset(space.name for space in zone.spaces)
            ways: dict[Flooding, int] = {}
            way = np.array([ways.setdefault(flooding & names, len(ways)) for flooding in floodings])
            lost = [[solas.PERMEABILITIES[s.use][draught] * (s.name in wet) for s in zone.spaces] for wet in ways]
            tables.extend(zone.whole - np.tensordot(lost, zone.parts, axes=1))
            rows.append(used + way[:, None] * len(zone.x) + np.arange(len(zone.x)))
            used += len(ways) * len(zone.x)
        self.table, self.rows = np.concatenate(tables, axis=2), np.hstack(rows)

    def read(self, heel: int, quantity: int, cases: NDArray[np.intp], planes: Array) -> tuple[Array, Array]:
        """The area (0) or moment (1) under each waterplane, and its rate with the level: both (cases, strips)."""
        lowest, spacing = self.sections.levels[heel, 0], np.diff(self.sections.levels[heel, :2])
        position = (planes @ self.arms.T - lowest) / spacing
        inside = np.clip(position, 0, LEVELS - 1.000001)
        below = inside.astype(np.intp)
        values, entry = self.table[heel, quantity].ravel(), self.rows[cases] * LEVELS + below
        start = values.take(entry)
        rise = values.take(entry + 1) - start
        return start + rise * (inside - below), rise * (position == inside) / spacing

    def balance(
        self, heel: int, cases: NDArray[np.intp], planes: Array, volume: float, centre: float
    ) -> tuple[NDArray[np.intp], Array]:
        """The cases that float, and the waterplanes at which they displace `volume` with its centre at `centre`."""
        planes, unsettled = planes.copy(), np.arange(len(cases))
        weights = self.arms * self.sections.dx[:, None] / volume
        inertias = (weights[:, :, None] * self.arms[:, None, :]).reshape(-1, 4)
        for limit in STEP_LIMITS * np.ptp(self.sections.levels[0]):
            areas, breadths = self.read(heel, 0, cases[unsettled], planes[unsettled])
            excess = areas @ weights - (1, centre)
            moving = np.abs(excess).max(axis=1) > TOLERANCE
            unsettled = unsettled[moving]
            if not len(unsettled):
                break
            stiffness = (breadths[moving] @ inertias).reshape(-1, 2, 2) + 1e-9 * np.eye(2)
            steps = np.linalg.solve(stiffness, excess[moving, :, None])[..., 0]
            at_ends = np.abs(steps) @ (1, 0.5)
            planes[unsettled] -= steps * np.minimum(limit / at_ends, 1)[:, None]
        return np.delete(cases, unsettled), np.delete(planes, unsettled, axis=0)
