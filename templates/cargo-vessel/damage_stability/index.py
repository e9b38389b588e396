"""The attained subdivision index A: regulation 7."""

from dataclasses import dataclass

from . import damage, solas
from .deck import Condition, Deck
from .flotation import INTACT, righting_curves, upright
from .hull import Hull
from .sections import Sections
from .survival import survival


@dataclass(frozen=True)
class PartialIndex:
    """The index at one draught, with the intact ship's displaced volume and GM there."""

    condition: Condition
    volume: float
    gm: float
    n_floodings: int
    index: float


def partial_indices(hull: Hull, deck: Deck) -> list[PartialIndex]:
    sections, breaches = Sections(hull, deck), list(damage.breaches(hull, deck))
    return [_partial_index(sections, deck, breaches, condition) for condition in deck.conditions]


def attained_index(partials: list[PartialIndex]) -> float:
    return sum(solas.WEIGHTS[partial.condition.name] * partial.index for partial in partials)


def _partial_index(sections: Sections, deck: Deck, breaches: list[damage.Breach], condition: Condition) -> PartialIndex:
    cases = [case for breach in breaches for case in damage.cases(breach, condition.draught)]
    floodings = [INTACT, *sorted({flooding for case in cases for flooding in case.floodings}, key=sorted)]
    curves = righting_curves(sections, condition, floodings)
    s = dict(zip(floodings, survival(sections, deck.openings, floodings, curves), strict=True))
    index = sum(case.probability * min(s[flooding] for flooding in case.floodings) for case in cases)
    return PartialIndex(condition, upright(sections, condition)[0], curves.gm[0], len(floodings) - 1, index)
