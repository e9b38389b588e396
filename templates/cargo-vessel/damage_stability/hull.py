"""The hull, read from DELFTship's table of offsets."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from . import Array, InputError

HEADER_LINES = 10
FLAGS = [1, 1, 1, 1, 0]


@dataclass(frozen=True)
class Hull:
    """Stations x (s,) from aft, each with heights z (s, p) and half-breadths y (s, p) from the keel to the deck."""

    x: Array
    y: Array
    z: Array
    beam: float
    draught: float

    @property
    def aft(self) -> float:
        return float(self.x[0])

    @property
    def forward(self) -> float:
        return float(self.x[-1])

    @property
    def length(self) -> float:
        """The subdivision length Ls."""
        return self.forward - self.aft

    def sections(self, x: Array) -> tuple[Array, Array]:
        """Half-breadths and heights at x (n,), both (n, p), blended from the stations on either side."""
        y, z = (np.column_stack([np.interp(x, self.x, point) for point in table.T]) for table in (self.y, self.z))
        return y, z

    def half_breadths(self, x: Array, heights: Array) -> Array:
        """(n, h): zero below the keel and above the deck."""
        return np.array([np.interp(heights, z, y, left=0, right=0) for y, z in zip(*self.sections(x), strict=True)])


def read_offsets(path: Path) -> Hull:
    """Ten header lines, the waterline heights, the aft contour, a row per station, and the forward contour."""
    rows = _Rows(path)
    header = [rows.take(1, "a header line")[0] for _ in range(HEADER_LINES)]
    n_waterlines, n_stations, (beam, draught) = int(header[0]), int(header[1]), header[8:]
    if header[2:7] != FLAGS:
        raise InputError(f"{path}, lines 3 to 7: export the deck line and all three contours, but no flat of bottom")
    if min(n_waterlines, n_stations) < 2 or min(beam, draught) <= 0:
        raise InputError(f"{path}, header: give at least two waterlines and stations, and a positive beam and draft")
    waterlines = np.array(rows.take(n_waterlines, "the waterline heights"))
    if (np.diff(waterlines) <= 0).any():
        raise rows.error("list the waterlines from the lowest to the highest")
    rows.take(n_waterlines, "the aft contour")
    stations: list[float] = []
    outlines = []
    for _ in range(n_stations):
        x, *half_breadths, deck_height, deck_half_breadth, keel = rows.take(n_waterlines + 4, "a station")
        if stations and x <= stations[-1]:
            raise rows.error("list the stations from aft to forward")
        if min(*half_breadths, deck_half_breadth) < 0 or deck_height <= keel:
            raise rows.error("a station needs half-breadths of zero or more, and its deck above its contour")
        stations.append(x)
        outlines.append(_outline(waterlines, np.array(half_breadths), keel, deck_height, deck_half_breadth))
    rows.take(n_waterlines, "the forward contour")
    rows.finish()
    y, z = np.stack(outlines, axis=1)
    return Hull(np.array(stations), y, z, beam, draught)


def _outline(waterlines: Array, half_breadths: Array, keel: float, deck: float, at_deck: float) -> tuple[Array, Array]:
    """A station's half-breadths and heights, with as many points as any other station."""
    cut = (waterlines >= keel) & (waterlines < deck)
    y, z = list(half_breadths[cut]), [*waterlines[cut], deck]
    # DELFTship may write a deck half-breadth of zero; the side then rises straight from the highest waterline.
    y.append(at_deck or (y[-1] if y else 0))
    # The table has no half-breadth at the keel, so the line through the two lowest points is carried down to it.
    at_keel = max(y[0] - (z[0] - keel) * (y[1] - y[0]) / (z[1] - z[0]), 0) if len(y) > 1 else 0
    heights = np.clip([keel, *waterlines, deck], keel, deck)
    return np.interp(heights, [keel, *z], [at_keel, *y]), heights


class _Rows:
    """The rows of numbers in a file, without comments and blank lines, and with decimal commas read as points."""

    def __init__(self, path: Path) -> None:
        lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
        words = (line.partition("//")[0].replace(",", ".").split() for line in lines)
        self.rows = ((number, row) for number, row in enumerate(words, 1) if row)
        self.path, self.line = path, 0

    def take(self, count: int, what: str) -> list[float]:
        self.line, words = next(self.rows, (self.line + 1, []))
        try:
            numbers = [float(word) for word in words]
        except ValueError:
            numbers = []
        if len(numbers) != count or not all(map(math.isfinite, numbers)):
            found = repr(" ".join(words)) if words else "the end of the file"
            raise self.error(f"expected {what} ({count} number{'s' * (count > 1)}), but found {found}")
        return numbers

    def finish(self) -> None:
        self.line, words = next(self.rows, (self.line, []))
        if words:
            raise self.error("the table goes on after the forward contour; check the number of stations")

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {message}")
