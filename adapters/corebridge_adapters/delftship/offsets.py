"""The table of offsets, which DELFTship imports and exports in one format."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from corebridge import read_lines
from corebridge_adapters.common.files import fault, number_at

Array = NDArray[np.float64]

_FLAGS = ("deck line", "contour", "aft contour", "forward contour", "flat of bottom")
_HEADER = re.compile(r"(\d+\n){2}([01]\n){5}([\d.,]+\n){3}")


@dataclass(frozen=True, kw_only=True, eq=False)
class Offsets:
    """A hull at s stations and w waterlines. What the table leaves out is None."""

    length: float
    beam: float
    draft: float
    stations: Array  # (s,) x, rising
    waterlines: Array  # (w,) heights, rising
    half_breadths: Array  # (s, w)
    deck: Array | None = None  # (s, 2) height and half-breadth
    contour: Array | None = None  # (s,) height of the bottom at the centre line
    aft_contour: Array | None = None  # (w,) x
    forward_contour: Array | None = None  # (w,) x


class _Rows:
    """The lines of a table, each taken with the number of values that it must have."""

    def __init__(self, path: Path) -> None:
        self._path, self._lines, self.line = path, _content(path), 0

    def take(self, count: int, what: str) -> Array:
        self.line, text = next(self._lines, (self.line, ""))
        if not text:
            raise fault(self._path, self.line, f"the table ends before {what}")
        words = text.split()
        if len(words) != count:
            raise fault(self._path, self.line, f"{what} should have {count} values by the header, not {len(words)}")
        return np.array([number_at(self._path, self.line, word, "," if "," in word else ".") for word in words])

    def whole(self, what: str, least: int, most: float = np.inf) -> int:
        value = self.take(1, what)[0]
        self.require(value.is_integer() and least <= value <= most, f"{what} cannot be {value:g}")
        return int(value)

    def require(self, condition: object, complaint: str) -> None:
        if not condition:
            raise fault(self._path, self.line, complaint)

    def finish(self) -> None:
        self.line, text = next(self._lines, (self.line, ""))
        self.require(text in ("", "EOF"), "there are more rows than the header announces")


def _content(path: Path) -> Iterator[tuple[int, str]]:
    for line, text in read_lines(path):
        if content := text.partition("//")[0].strip(" \t\x1a"):
            yield line, content


def is_offsets(path: Path) -> bool:
    """Whether a file starts with the ten lines of a table's header."""
    return bool(_HEADER.fullmatch("".join(f"{text}\n" for _, text in islice(_content(path), 10))))


def read_offsets(path: Path | str) -> Offsets:
    """Read a table with decimal points or commas. DesignFailed names the line that is wrong."""
    rows = _Rows(Path(path))
    n_waterlines, n_stations = rows.whole("the number of waterlines", 1), rows.whole("the number of stations", 2)
    deck, contour, aft, forward, flat = (rows.whole(f"the flag for the {flag}", 0, 1) for flag in _FLAGS)
    rows.require(not flat, "the place of the flat-of-bottom column is unknown; export the table without it")
    length, beam, draft = (float(rows.take(1, f"the {what}")[0]) for what in ("length", "beam", "draft"))
    waterlines = rows.take(n_waterlines, "the row of waterline heights")
    rows.require((np.diff(waterlines) > 0).all(), "the waterline heights must rise")
    aft_contour = rows.take(n_waterlines, "the aft contour") if aft else None
    stations = _stations(rows, n_stations, n_waterlines, extra=2 * deck + contour)
    forward_contour = rows.take(n_waterlines, "the forward contour") if forward else None
    rows.finish()
    return Offsets(
        length=length,
        beam=beam,
        draft=draft,
        stations=stations[:, 0],
        waterlines=waterlines,
        half_breadths=stations[:, 1 : 1 + n_waterlines],
        deck=stations[:, 1 + n_waterlines : 3 + n_waterlines] if deck else None,
        contour=stations[:, -1] if contour else None,
        aft_contour=aft_contour,
        forward_contour=forward_contour,
    )


def _stations(rows: _Rows, n_stations: int, n_waterlines: int, extra: int) -> Array:
    stations: list[Array] = []
    for index in range(n_stations):
        row = rows.take(1 + n_waterlines + extra, f"station {index + 1} of {n_stations}")
        rows.require(not stations or row[0] >= stations[-1][0], "the stations must run from aft to forward")
        rows.require((row[1 : 1 + n_waterlines] >= 0).all(), "a half-breadth is negative")
        stations.append(row)
    return np.array(stations)


def write_offsets(offsets: Offsets, path: Path | str, decimal: str = ".") -> None:
    """Write a table to a micrometre, with Windows line ends. `decimal` is "." or ","."""
    if decimal not in (".", ","):
        raise ValueError(f'decimal is "." or ",", not {decimal!r}')

    def row(values: Iterable[float]) -> str:
        return " ".join(f"{value:z11.6f}" for value in values).replace(".", decimal)

    parts = (offsets.deck, offsets.contour, offsets.aft_contour, offsets.forward_contour, None)
    columns = (offsets.stations, offsets.half_breadths, offsets.deck, offsets.contour)
    table = np.column_stack([column for column in columns if column is not None])
    rows = (offsets.waterlines, offsets.aft_contour, *table, offsets.forward_contour)
    lines = [
        f"{len(offsets.waterlines)} // Number of waterlines",
        f"{len(offsets.stations)} // Number of stations",
        *(f"{int(part is not None)} // Read {flag}" for flag, part in zip(_FLAGS, parts, strict=True)),
        *(f"{row([getattr(offsets, name)]).strip()} // {name.title()}" for name in ("length", "beam", "draft")),
        *(row(values) for values in rows if values is not None),
    ]
    Path(path).write_text("\n".join(lines) + "\n", encoding="ascii", newline="\r\n")
