"""The compartment deck: a TOML file of spaces, openings and loading conditions, mirrored about the centreline."""

import math
import tomllib
from collections.abc import Collection
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

from . import InputError, solas
from .hull import Hull

Span = tuple[float, float]


@dataclass(frozen=True)
class Space:
    """The part of the hull inside a box. Spaces of one name are one compartment, and flood together.

    y is to starboard. From y = 0 a space spans both sides; any other is a wing, whose twin to port stays dry.
    """

    name: str
    use: str
    x: Span
    y: Span
    z: Span

    @property
    def is_wing(self) -> bool:
        return self.y[0] > 0


@dataclass(frozen=True)
class Opening:
    """A way into a compartment, on both sides of the ship."""

    into: str
    at: tuple[float, ...]
    weathertight: bool


@dataclass(frozen=True)
class Condition:
    """An intact loading condition. The trim is the draught forward less the draught aft."""

    name: str
    draught: float
    trim: float
    kg: float


@dataclass(frozen=True)
class Deck:
    path: Path
    spaces: list[Space]
    openings: list[Opening]
    conditions: list[Condition]

    def zone_limits(self, hull: Hull) -> list[float]:
        """The terminals and every transverse bulkhead between them, from aft."""
        bulkheads = {x for space in self.spaces for x in space.x if hull.aft < x < hull.forward}
        return [hull.aft, *sorted(bulkheads), hull.forward]

    def spaces_at(self, x: float) -> list[Space]:
        return [space for space in self.spaces if space.x[0] <= x < space.x[1]]


def read_deck(path: Path, hull: Hull) -> Deck:
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    top = _Table(document, str(path), ["spaces", "openings", "loading"])
    spaces = [
        Space(row.get("name", str), row.choice("use", solas.PERMEABILITIES), *(row.span(axis) for axis in "xyz"))
        for row in top.rows("spaces", ["name", "use", "x", "y", "z"])
    ]
    _check_spaces(spaces, top)
    names = dict.fromkeys(space.name for space in spaces)
    openings = [
        Opening(row.choice("into", names), row.numbers("at", 3), row.get("weathertight", bool))
        for row in top.rows("openings", ["into", "at", "weathertight"])
    ]
    loading = _Table(top.get("loading", dict), f"{path}, [loading]", ["light_draught", "light_trim", "kg"])
    return Deck(path, spaces, openings, _conditions(loading, hull.draught))


def _conditions(loading: "_Table", deepest: float) -> list[Condition]:
    light = loading.number("light_draught")
    if not 0 < light <= deepest:
        raise loading.error(f"light_draught must be above 0 and at most the hull's draft of {deepest} m")
    draughts = (deepest, solas.partial_draught(light, deepest), light)
    trims = (0.0, 0.0, loading.number("light_trim"))
    return [Condition(*row) for row in zip(solas.DRAUGHTS, draughts, trims, loading.numbers("kg", 3), strict=True)]


def _check_spaces(spaces: list[Space], deck: "_Table") -> None:
    for space in spaces:
        if space.y[0] < 0:
            raise deck.error(f"{space.name!r} has a negative y; give the starboard side alone")
    for a, b in combinations(spaces, 2):
        if all(max(p[0], q[0]) < min(p[1], q[1]) for p, q in ((a.x, b.x), (a.y, b.y), (a.z, b.z))):
            raise deck.error(f"{a.name!r} and {b.name!r} overlap; end one where the other begins")
        if a.name == b.name and a.is_wing != b.is_wing:
            raise deck.error(f"{a.name!r} is both a wing and a centre space; start all its parts at y = 0, or none")


class _Table:
    """A TOML table with exactly the given keys, which knows its place in the file."""

    def __init__(self, values: Any, place: str, keys: list[str]) -> None:
        self.values, self.place = values, place
        if not isinstance(values, dict) or set(values) != set(keys):
            found = ", ".join(values) if isinstance(values, dict) else repr(values)
            raise self.error(f"expected the keys {', '.join(keys)}, but found {found or 'none'}")

    def get(self, key: str, kind: type) -> Any:
        if not isinstance(self.values[key], kind):
            raise self.error(f"{key} must be a {kind.__name__}, not {self.values[key]!r}")
        return self.values[key]

    def choice(self, key: str, choices: Collection[str]) -> str:
        if self.get(key, str) not in choices:
            raise self.error(f"{key} = {self.values[key]!r} is none of {', '.join(choices)}")
        return self.values[key]

    def number(self, key: str) -> float:
        if not _is_number(self.values[key]):
            raise self.error(f"{key} must be a finite number, not {self.values[key]!r}")
        return float(self.values[key])

    def numbers(self, key: str, count: int) -> tuple[float, ...]:
        values = self.get(key, list)
        if len(values) != count or not all(map(_is_number, values)):
            raise self.error(f"{key} must be {count} finite numbers, not {values}")
        return tuple(map(float, values))

    def span(self, key: str) -> Span:
        low, high = self.numbers(key, 2)
        if low >= high:
            raise self.error(f"{key} = [{low}, {high}] is empty; its second number must be the larger")
        return low, high

    def rows(self, key: str, keys: list[str]) -> list["_Table"]:
        return [_Table(row, f"{self.place}, row {n} of {key}", keys) for n, row in enumerate(self.get(key, list), 1)]

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
