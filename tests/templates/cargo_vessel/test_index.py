"""The factors of SOLAS II-1 part B-1, the damage cases, and the index that they add up to."""

from itertools import pairwise

import numpy as np
import pytest
from damage_stability import damage, solas
from damage_stability.index import attained_index, partial_indices

from tests.support.barge import B, L, T, barge, deck, holds, space


def random_arrangement(rng):
    """Zones with a double bottom, a hold, and a wing in two tiers, each of its own size."""
    spaces = []
    for n, x in enumerate(pairwise([0, *np.sort(rng.uniform(1, L - 1, rng.integers(1, 9))), L])):
        side, bottom, tier = rng.uniform(2, 9.5), rng.uniform(0.8, 2), rng.uniform(3, 11)
        spaces += [
            space(f"bottom {n}", x, z=(0, bottom)),
            space(f"hold {n}", x, y=(0, side), z=(bottom, 99)),
            space(f"tank {n}", x, y=(side, B / 2), z=(bottom, tier)),
            space(f"passage {n}", x, y=(side, B / 2), z=(tier, 99)),
        ]
    return deck(spaces)


@pytest.mark.parametrize("seed", range(10))
def test_damage_probabilities_are_positive_and_sum_to_one(seed):
    breaches = damage.breaches(barge(), random_arrangement(np.random.default_rng(seed)))
    probabilities = [case.probability for breach in breaches for case in damage.cases(breach, T)]
    assert min(probabilities) > 0
    assert sum(probabilities) == pytest.approx(1, abs=1e-9)


def test_probabilities_match_damages_drawn_at_random():
    rng, n = np.random.default_rng(1), 400_000
    grid = np.linspace(0, 10 / 33, 2001)
    density = np.interp(grid, [0, 5 / 33, 10 / 33], [11, 1.1, 0])  # 11/12 of damages are shorter than the knuckle
    length = rng.choice(grid[:-1] + grid[1] / 2, n, p=(share := density[:-1] + density[1:]) / share.sum())
    start = rng.random(n)
    ends = [start, start + length * rng.choice([-1, 1], n)]
    first, last = np.searchsorted([35, 50], L * np.sort(ends, axis=0))
    # The depth has the distribution C, but a damage is never deeper than 15 B J.
    depth = np.minimum(B * (4 - np.sqrt(16 - 15 * rng.random(n))) / 6, 15 * B * length)

    spaces = [
        space(f"{name} {zone}", x, y=y)
        for zone, x in enumerate(pairwise([0, 35, 50, L]))
        for name, y in [("wing", (7, 10)), ("hold", (0, 7))]
    ]
    breaches = list(damage.breaches(barge(), deck(spaces)))
    assert len(breaches) == 12
    for breach in breaches:
        zones = [int(opened.name[-1]) for opened in breach.spaces]
        deep = any(opened.name.startswith("hold") for opened in breach.spaces)
        drawn = np.mean((first == min(zones)) & (last == max(zones)) & ((depth > 3) == deep))
        assert breach.probability == pytest.approx(drawn, abs=0.002)


@pytest.mark.parametrize("length", [80, 150, 198, 230, 260])
def test_the_density_of_damage_lengths_is_continuous_and_has_unit_area(length):
    d = solas.DamageDistribution(length, 20)
    at_knuckle = d.b11 * d.Jk + d.b12
    assert at_knuckle == pytest.approx(d.b21 * d.Jk + d.b22)
    assert (d.b12 + at_knuckle) / 2 * d.Jk == pytest.approx(11 / 12)
    assert at_knuckle / 2 * (d.Jm - d.Jk) == pytest.approx(1 / 12)
    assert d.Jm * length == pytest.approx(min(60, length * 10 / 33))


def test_a_breach_is_split_at_decks_above_water_and_may_spare_those_below():
    tiers = [space("bottom", (0, L), z=(0, 1)), space("tank", (0, L), z=(1, 8.9)), space("top", (0, L), z=(8.9, 99))]
    low, high = damage.cases(damage.Breach(0.5, tiers), draught=5)
    assert [low.probability, high.probability] == pytest.approx([0.5 * 0.4, 0.5 * 0.6])
    assert sorted(map(sorted, low.floodings)) == [["bottom", "tank"], ["tank"]]
    assert sorted(map(sorted, high.floodings)) == [["bottom", "tank", "top"], ["tank", "top"], ["top"]]


@pytest.mark.parametrize(("rise", "v"), [(-1, 0), (3.9, 0.4), (7.8, 0.8), (10.15, 0.9), (12.5, 1), (20, 1)])
def test_v(rise, v):
    assert solas.v(5 + rise, 5) == pytest.approx(v)


@pytest.mark.parametrize(
    ("heel", "gz_max", "positive_range", "s"),
    [(25, 0.12, 16, 1), (0, 1, 1, 0.5), (0, 0.0075, 50, 0.5), (28.75, 1, 50, 0.5), (30, 1, 50, 0), (35, 1, 50, 0)],
)
def test_s(heel, gz_max, positive_range, s):
    assert solas.s(heel, gz_max, positive_range) == pytest.approx(s)


@pytest.mark.parametrize(("length", "required"), [(80, 0.3939), (100, 0.4921), (100.01, 0.4921), (168, 0.6)])
def test_required_index(length, required):
    assert solas.required_index(length) == pytest.approx(required, abs=1e-4)


def test_an_unsinkable_ship_attains_one():
    partials = partial_indices(barge(depth=40), deck(holds(*range(10, 100, 10), use="stores"), kg=2))
    assert attained_index(partials) == pytest.approx(1, abs=1e-9)


def test_a_ship_without_bulkheads_attains_nothing():
    assert attained_index(partial_indices(barge(), deck(holds()))) == 0


def test_a_ship_that_survives_only_shallow_damage_attains_r():
    spaces = [space("hold", (0, L), y=(0, 9)), space("wing", (0, L), y=(9, 10))]
    jb = 1 / (15 * B)
    c, g = 12 * jb * (4 - 45 * jb), -65.34 * jb**2 / 2 + 11 * jb
    assert attained_index(partial_indices(barge(), deck(spaces))) == pytest.approx(1 - (1 - c) * (1 - g))


def test_draughts_are_weighted():
    # The middle hold sinks the barge at the two deeper draughts, and not at the light one.
    partials = partial_indices(barge(), deck(holds(14, 86), kg=3))
    deepest, partial, light = (partial.index for partial in partials)
    assert light > deepest + 0.3
    assert attained_index(partials) == pytest.approx(0.4 * deepest + 0.4 * partial + 0.2 * light)
