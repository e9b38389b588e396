"""Bonjean curves: the immersed area and moment of every space in every strip of the hull, at every heel."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from . import Array, InputError
from .deck import Deck, Space
from .hull import Hull

# The small first angle gives GM. The s factor is zero beyond a list of 30 degrees, and needs a range of 16 at most.
HEELS = np.array([0, 0.25, *np.arange(2.5, 51, 2.5)])
LEVELS = 48
STRIP_LENGTH = 4.0
GAP_TOLERANCE = 1e-4  # square metres


@dataclass(frozen=True)
class Zone:
    """The n strips between two transverse bulkheads: Gauss points x (n,), standing for the lengths dx (n,).

    `whole` (heels, 2, n, LEVELS) is the area and the moment of the hull's sections; `parts` has one such per space.
    """

    x: Array
    dx: Array
    spaces: list[Space]
    whole: Array
    parts: Array


class Sections:
    """The curves of each zone, tabulated at `levels` (heels, LEVELS) from the hull's lowest point to its highest."""

    def __init__(self, hull: Hull, deck: Deck) -> None:
        points = _closed(hull.y, hull.z).reshape(-1, 2)
        heights = np.array([heeled(points, heel)[1] for heel in HEELS])
        self.levels = np.linspace(heights.min(axis=1), heights.max(axis=1), LEVELS, axis=1)
        self.zones = [self._zone(hull, deck, *limits) for limits in pairwise(deck.zone_limits(hull))]
        self.midship = (hull.aft + hull.forward) / 2
        self.length = hull.length
        self.dx = np.concatenate([zone.dx for zone in self.zones])
        self.stations = self.station(np.concatenate([zone.x for zone in self.zones]))

    def station(self, x: Array) -> Array:
        """x as a fraction of the length, from -0.5 aft to 0.5 forward."""
        return (x - self.midship) / self.length

    def _zone(self, hull: Hull, deck: Deck, aft: float, forward: float) -> Zone:
        nodes, weights = np.polynomial.legendre.leggauss(1 + math.ceil((forward - aft) / STRIP_LENGTH))
        x, dx = aft + (forward - aft) * (nodes + 1) / 2, (forward - aft) * weights / 2
        outlines, spaces = _closed(*hull.sections(x)), deck.spaces_at(aft)
        boxes = [((-math.inf, -math.inf), (math.inf, math.inf)), *map(_box, spaces)]
        curves = self._curves(np.array([_clipped(outlines, *np.array(box)) for box in boxes]))
        areas = curves[:, 0, 0, :, -1]
        gaps = areas[0] - np.array([1 + space.is_wing for space in spaces]) @ areas[1:]
        if gaps.max() > GAP_TOLERANCE:  # what is in no space could never flood
            raise InputError(
                f"{deck.path}: between x = {aft:g} and {forward:g}, up to {gaps.max():.3g} m2 of the section "
                "is in no space; extend the spaces until they fill the hull"
            )
        return Zone(x, dx, spaces, curves[0], curves[1:])

    def _curves(self, polygons: Array) -> Array:
        """Green's theorem on the part of each edge below each level. The waterline is level, so it adds nothing.

        Closed anticlockwise polygons (a, n, points, 2) -> (a, heels, 2, n, LEVELS).
        """
        shapes = polygons.reshape(-1, *polygons.shape[2:])
        shape, point = np.nonzero(np.diff(shapes, axis=1).any(axis=2))
        starts, ends = shapes[shape, point], shapes[shape, point + 1]
        owners = shape == np.arange(len(shapes))[:, None]
        curves = np.empty((len(HEELS), 2, len(shapes), LEVELS))
        for row, (heel, levels) in enumerate(zip(HEELS, self.levels, strict=True)):
            (across, up), (across_end, up_end) = heeled(starts, heel), heeled(ends, heel)
            rise = up_end - up
            slope = np.divide(across_end - across, rise, out=np.zeros_like(rise), where=rise != 0)
            foot = np.where(rise > 0, across, across_end)
            wet = np.clip(levels[:, None] - np.minimum(up, up_end), 0, np.abs(rise))
            drift, signs = wet * slope, owners * np.sign(rise)
            curves[row, 0] = signs @ (wet * (foot + drift / 2)).T
            curves[row, 1] = signs @ (wet * (foot**2 + drift * (foot + drift / 3))).T / 2
        return np.moveaxis(curves.reshape(len(HEELS), 2, *polygons.shape[:2], LEVELS), 2, 0)


def heeled(points: Array, heel: float) -> tuple[Array, Array]:
    """How far points (..., 2) of y and z lie to starboard of the keel, and above it, at a heel to starboard."""
    sin, cos = math.sin(math.radians(heel)), math.cos(math.radians(heel))
    return points @ np.array([cos, sin]), points @ np.array([-sin, cos])


def _closed(y: Array, z: Array) -> Array:
    """Half sections (n, p) as whole outlines (n, 2p + 1, 2): up the starboard side, and down the port side."""
    return np.stack([np.hstack([y, -y[:, ::-1], y[:, :1]]), np.hstack([z, z[:, ::-1], z[:, :1]])], axis=2)


def _box(space: Space) -> tuple[tuple[float, float], tuple[float, float]]:
    return (space.y[0] if space.is_wing else -space.y[1], space.z[0]), (space.y[1], space.z[1])


def _clipped(outlines: Array, low: Array, high: Array) -> Array:
    """Outlines cut to a box: split each edge where it crosses a side, then press every point into the box."""
    starts, steps = outlines[:, :-1], np.diff(outlines, axis=1)
    crossings = [np.divide(side - starts, steps, out=np.zeros_like(steps), where=steps != 0) for side in (low, high)]
    along = np.sort(np.clip(np.concatenate([np.zeros_like(steps[..., :1]), *crossings], axis=2), 0, 1), axis=2)
    points = (starts[:, :, None] + along[..., None] * steps[:, :, None]).reshape(len(outlines), -1, 2)
    # Rounding makes points that coincide equal, so that the edges between them cost nothing.
    return np.clip(np.concatenate([points, points[:, :1]], axis=1), low, high).round(9)
