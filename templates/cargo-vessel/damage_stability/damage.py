"""Damage cases to starboard and their probabilities: every run of zones, every penetration, every height."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from . import solas
from .deck import Deck, Space
from .flotation import Flooding
from .hull import Hull

NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class Breach:
    """A damage of one length and penetration: its probability p r, and the spaces it opens if it is of full height."""

    probability: float
    spaces: list[Space]


@dataclass(frozen=True)
class Case:
    """A breach up to one height, with its probability p r v.

    It starts at the baseline or at any deck below that height, and the worst of these floodings counts.
    """

    probability: float
    floodings: set[Flooding]


def breaches(hull: Hull, deck: Deck) -> Iterator[Breach]:
    """Regulation 7-1.1. Their probabilities sum to one."""
    limits = deck.zone_limits(hull)
    x = [limit - hull.aft for limit in limits]
    zones = [_distances_from_shell(hull, deck, *ends) for ends in pairwise(limits)]
    distribution = solas.DamageDistribution(hull.length, hull.beam)

    def within(first: int, last: int, b: float) -> float:
        return distribution.p(x[first], x[last]) * distribution.r(x[first], x[last], b) if first < last else 0

    def exactly(first: int, last: int, b: float) -> float:
        shorter = within(first + 1, last, b) + within(first, last - 1, b) - within(first + 1, last - 1, b)
        return within(first, last, b) - shorter

    for first, last in combinations(range(len(x)), 2):
        reachable = [entry for zone in zones[first:last] for entry in zone]
        barriers = sorted({0, hull.beam / 2, *(b for _, b in reachable)})
        for outer, inner in pairwise(barriers):
            probability = exactly(first, last, inner) - exactly(first, last, outer)
            if abs(probability) > NEGLIGIBLE:
                yield Breach(probability, [space for space, b in reachable if b < inner])


def cases(breach: Breach, draught: float) -> Iterator[Case]:
    """Regulation 7-2.6: the breach up to each deck above the waterline, and to the top of the ship."""
    decks = sorted({space.z[0] for space in breach.spaces})
    heights = [height for height in decks if height > draught]
    chances = np.diff([0, *(solas.v(height, draught) for height in heights), 1])
    for top, chance in zip([*heights, np.inf], chances, strict=True):
        opened = [space for space in breach.spaces if space.z[0] < top]
        bottoms = [-np.inf, *(height for height in decks if height < top)]
        floodings = {frozenset(space.name for space in opened if space.z[1] > bottom) for bottom in bottoms}
        yield Case(breach.probability * chance, floodings)


def _distances_from_shell(hull: Hull, deck: Deck, aft: float, forward: float) -> list[tuple[Space, float]]:
    """b of each space in a zone: its mean distance from the deepest waterline's edge, but at most twice the least."""
    shell = hull.half_breadths(np.linspace(aft, forward, 21), np.array([hull.draught]))[:, 0]
    mean, least = (shell[:-1] + shell[1:]).mean() / 2, shell.min()
    return [
        (space, round(min(max(min(mean - space.y[1], 2 * (least - space.y[1])), 0), hull.beam / 2), 9))
        for space in deck.spaces_at(aft)
    ]
