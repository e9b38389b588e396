"""Upright hydrostatics of a table of offsets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from corebridge_adapters.delftship.offsets import Array, Offsets

_LEVELS = np.linspace(0, 1, 200) ** 2  # from keel to waterline, closest where the bilge turns


@dataclass(frozen=True)
class Hydrostatics:
    """In the table's units, with x and heights from its origin."""

    volume: float
    waterplane_area: float
    wetted_surface: float
    lcb: float
    kb: float
    kmt: float


def hydrostatics(offsets: Offsets, draft: float | None = None) -> Hydrostatics:
    """Integrate by the trapezoidal rule up to `draft`, by default the table's own."""
    draft = offsets.draft if draft is None else draft
    if draft > offsets.waterlines[-1]:
        raise ValueError(f"a draft of {draft:g} is above the highest waterline, {offsets.waterlines[-1]:g}")
    x, y, z = _immersed_surface(offsets, draft)
    areas, moments = 2 * _integral(y, z), 2 * _integral(y * z, z)
    volume = _integral(areas, x)
    if volume <= 0:
        raise ValueError(f"the hull displaces nothing at a draft of {draft:g}")
    kb = _integral(moments, x) / volume
    return Hydrostatics(
        volume=float(volume),
        waterplane_area=float(2 * _integral(y[:, -1], x)),
        wetted_surface=float(2 * _side_area(x, y, z) + areas[0] + areas[-1]),  # with the transoms
        lcb=float(_integral(areas * x, x) / volume),
        kb=float(kb),
        kmt=float(kb + 2 / 3 * _integral(y[:, -1] ** 3, x) / volume),
    )


def _integral(values: Array, over: Array) -> Array:
    return ((values[..., 1:] + values[..., :-1]) * np.diff(over)).sum(axis=-1) / 2


def _immersed_surface(offsets: Offsets, draft: float) -> tuple[Array, Array, Array]:
    """x (s,), and half-breadths y and heights z (s, levels) from the keel to the waterline."""
    x = offsets.stations
    keels = np.full(len(x), min(offsets.waterlines[0], 0)) if offsets.contour is None else offsets.contour
    bottoms = np.minimum(keels, draft)[:, None]
    z = bottoms + (draft - bottoms) * _LEVELS
    y = np.array([_section(offsets.waterlines, *each) for each in zip(offsets.half_breadths, keels, z, strict=True)])
    # Where the waterline runs on past the end stations, close the hull there.
    if offsets.aft_contour is not None and (end := np.interp(draft, offsets.waterlines, offsets.aft_contour)) < x[0]:
        x, y, z = np.r_[end, x], np.r_[0 * y[:1], y], np.r_[z[:1], z]
    forward = offsets.forward_contour
    if forward is not None and (end := np.interp(draft, offsets.waterlines, forward)) > x[-1]:
        x, y, z = np.r_[x, end], np.r_[y, 0 * y[-1:]], np.r_[z, z[-1:]]
    return x, y, z


def _section(waterlines: Array, half_breadths: Array, keel: float, z: Array) -> Array:
    """Half-breadths at the heights z.

    The table says nothing between the keel and the next waterline, where a straight line would cut off a flat bottom.
    A power of the height through the two lowest offsets fits a box (power 0) and a V (power 1) alike.
    """
    known = (waterlines > keel) | ((waterlines == keel) & (half_breadths > 0))
    heights, breadths, above = waterlines[known] - keel, half_breadths[known], np.maximum(z - keel, 0)
    if not known.any():
        return np.zeros_like(z)
    y = np.interp(above, heights, breadths)
    if len(heights) > 1 and heights[0] > 0 and breadths[:2].all():
        power = np.log(breadths[1] / breadths[0]) / np.log(heights[1] / heights[0])
        y *= np.minimum(above / heights[0], 1) ** np.clip(power, 0, 1)
    return np.where(above > 0, y, 0)


def _side_area(x: Array, y: Array, z: Array) -> float:
    """One side's area: half the cross product of each panel's diagonals, but for panels on the centre plane."""
    points = np.stack(np.broadcast_arrays(x[:, None], y, z), axis=-1)
    normals = np.cross(points[1:, 1:] - points[:-1, :-1], points[1:, :-1] - points[:-1, 1:])
    on_hull = y[1:, 1:] + y[:-1, :-1] + y[1:, :-1] + y[:-1, 1:] > 0
    return float(np.linalg.norm(normals, axis=-1)[on_hull].sum() / 2)
