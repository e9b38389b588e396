"""The volumes that the optimizer needs no simulation for. Each argument holds many designs at once."""

from pathlib import Path

import numpy as np
from damage_stability import Array
from damage_stability.hull import Hull, read_offsets
from scipy.ndimage import map_coordinates

CELL = (0.5, 0.1, 0.1)  # metres in x, y and z


class Capacities:
    """A table of the hull's volume aft of x, within y of the centreline and below z, made once and then looked up."""

    def __init__(self, hull: Hull) -> None:
        self.aft = hull.aft
        dx, dy, dz = CELL
        x, z = np.arange(hull.aft + dx / 2, hull.forward, dx), np.arange(dz / 2, hull.z.max() + dz, dz)
        y = np.arange(0, hull.y.max() + dy, dy)
        half_breadths, heights = hull.sections(x)
        shell = np.array([np.interp(z, *section) for section in zip(heights, half_breadths, strict=True)])
        thickness = np.diff(np.clip(np.append(z, z[-1] + dz) - dz / 2, heights[:, :1], heights[:, -1:]))
        cells = 2 * np.minimum(shell[:, None, :], y[:, None]) * thickness[:, None, :] * dx
        self.table = np.pad(cells, [(1, 0), (0, 0), (1, 0)]).cumsum(axis=0).cumsum(axis=2)

    def box(self, aft: Array | float, forward: Array, side: Array | float, bottom: Array, top: Array | float) -> Array:
        """The volume of the hull inside a box that reaches `side` from the centreline on both sides."""
        return (
            self._corner(forward, side, top)
            - self._corner(forward, side, bottom)
            - self._corner(aft, side, top)
            + self._corner(aft, side, bottom)
        )

    def _corner(self, x: Array | float, y: Array | float, z: Array | float) -> Array:
        point = np.broadcast_arrays(np.atleast_1d(x - self.aft), y, z)
        cells = [np.minimum(p / size, count - 1) for p, size, count in zip(point, CELL, self.table.shape, strict=True)]
        return map_coordinates(self.table, cells, order=1, mode="nearest")


CAPACITIES = Capacities(read_offsets(Path(__file__).with_name("hull.txt")))


def hold(
    hold_aft: Array, wing_4: Array, hold_forward: Array, hold_side: Array, forward_hold_side: Array, tank_top: Array
) -> Array:
    main = CAPACITIES.box(hold_aft, wing_4, hold_side, tank_top, np.inf)
    return main + CAPACITIES.box(wing_4, hold_forward, forward_hold_side, tank_top, np.inf)


def aft_fuel(engine_bulkhead: Array, hold_aft: Array, fuel_side: Array, tank_top: Array, fuel_top: Array) -> Array:
    return CAPACITIES.box(engine_bulkhead, hold_aft, fuel_side, tank_top, fuel_top)


def forward_fuel(hold_forward: Array, bow_bulkhead: Array, fuel_side: Array, tank_top: Array, fuel_top: Array) -> Array:
    return CAPACITIES.box(hold_forward, bow_bulkhead, fuel_side, tank_top, fuel_top)


def engine_room(aft_peak: float, engine_bulkhead: Array, tank_top: Array) -> Array:
    return CAPACITIES.box(aft_peak, engine_bulkhead, np.inf, tank_top, np.inf)
