"""Flooded and intact flotation against the closed forms of a box barge."""

import numpy as np
import pytest
from damage_stability.deck import Condition, Opening
from damage_stability.flotation import INTACT, righting_curves
from damage_stability.sections import HEELS, Sections
from damage_stability.survival import equilibrium, survival
from scipy.optimize import brentq, fsolve

from tests.support.barge import KG, LOADED, B, D, L, T, barge, deck, holds, space

WINGED = [
    space("aft", (0, 35)),
    space("centre", (35, 65), y=(0, 6)),
    space("wing", (35, 65), y=(6, 10)),
    space("forward", (65, L)),
]


def curves(spaces, *flooded, condition=LOADED):
    return righting_curves(Sections(barge(), deck(spaces)), condition, [frozenset(flooded)])


def s(spaces, *flooded, openings=(), condition=LOADED):
    sections, floodings = Sections(barge(), deck(spaces)), [frozenset(flooded)]
    return survival(sections, openings, floodings, righting_curves(sections, condition, floodings))[0]


def test_intact_gz_is_the_wall_sided_formula():
    bm = B**2 / (12 * T)
    before_the_bilge_emerges = np.degrees(np.arctan(2 * T / B)) > HEELS
    heels = np.radians(HEELS[before_the_bilge_emerges])
    expected = np.sin(heels) * (T / 2 + bm - KG + bm * np.tan(heels) ** 2 / 2)
    assert curves(holds(50)).gz[0, before_the_bilge_emerges] == pytest.approx(expected, abs=0.003)


def test_intact_gz_with_the_deck_edge_under_water():
    # Half immersed, the barge is wall-sided again when seen from its side.
    past_the_deck_edge = np.degrees(np.arctan(D / B)) < HEELS
    from_its_side = np.radians(90 - HEELS[past_the_deck_edge])
    bm = D**2 / (6 * B)
    expected = np.sin(from_its_side) * (B / 4 - bm * (1 + np.tan(from_its_side) ** 2 / 2))
    result = curves(holds(50), condition=Condition("deepest", D / 2, 0, D / 2))
    assert result.gz[0, past_the_deck_edge] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("use", "draught", "permeability"),
    [("void", "deepest", 0.95), ("machinery", "light", 0.85), ("cargo", "deepest", 0.7), ("cargo", "partial", 0.8)],
)
def test_draught_and_gm_with_a_flooded_midship_compartment(use, draught, permeability):
    buoyant_length = L - permeability * 20
    sunk_to = T * L / buoyant_length
    gm = sunk_to / 2 + buoyant_length * B**3 / 12 / (L * B * T) - KG
    result = curves(holds(40, 60, use=use), "2", condition=Condition(draught, T, 0, KG))
    assert result.level[0, 0] == pytest.approx(sunk_to, abs=1e-3)
    assert result.trim[0, 0] == pytest.approx(0, abs=1e-3)
    assert result.gm[0] == pytest.approx(gm, abs=0.003)


def test_heel_with_a_flooded_wing():
    lost = 0.95 * 30 * 4
    area = L * B - lost
    centre = -lost * 8 / area
    inertia = L * B**3 / 12 - lost * (4**2 / 12 + 8**2) - area * centre**2
    bm = inertia / (L * B * T)
    gm = L * B * T / area / 2 + bm - KG
    tangent = brentq(lambda t: t * (gm + bm * t**2 / 2) + centre, 0, 1)
    assert equilibrium(curves(WINGED, "wing").gz[0]) == pytest.approx(np.degrees(np.arctan(tangent)), abs=0.05)


def test_trim_with_a_flooded_end():
    def imbalance(plane):
        x = np.arange(0.005, L, 0.01)
        depth = (plane[0] + plane[1] * (x / L - 0.5)) * np.where(x > 90, 0.05, 1)
        return [depth.mean() - T, (depth * (x - L / 2)).mean()]

    result = curves(holds(90), "2")
    assert [result.level[0, 0], result.trim[0, 0]] == pytest.approx(fsolve(imbalance, [T, 0.1]), abs=1e-3)


def test_an_unstable_ship_lolls():
    bm = B**2 / (12 * T)
    result = curves(holds(50), condition=Condition("deepest", T, 0, T / 2 + bm + 0.3))
    assert equilibrium(result.gz[0]) == pytest.approx(np.degrees(np.arctan(np.sqrt(2 * 0.3 / bm))), abs=0.25)


def test_a_ship_floats_to_the_last_of_its_reserve_and_then_sinks():
    fatal_length = L * (1 - T / D) / 0.95
    for length, floats in [(fatal_length - 0.5, True), (fatal_length + 0.5, False)]:
        result = curves(holds((L - length) / 2, (L + length) / 2), "2")
        assert np.isfinite(result.level[0, 0]) == floats


@pytest.mark.parametrize(
    ("bulkheads", "flooded", "kg"),
    [((10, 90), "2", KG), ((55,), "2", KG), ((40, 60), "2", 11.5)],
    ids=["sinks", "plunges", "capsizes"],
)
def test_a_lost_ship_has_no_chance(bulkheads, flooded, kg):
    assert s(holds(*bulkheads), flooded, condition=Condition("deepest", T, 0, kg)) == 0


def test_an_unprotected_opening_ends_the_range():
    at = (50, 10, T + 10 * np.tan(np.radians(8)))
    assert s(holds(50), openings=[Opening("1", at, weathertight=False)]) == pytest.approx((8 / 16) ** 0.25, abs=0.001)
    assert s(holds(50), openings=[Opening("1", at, weathertight=True)]) == 1


def test_gz_counts_only_up_to_the_opening():
    bm, heel = B**2 / (12 * T), np.radians(10)
    opening = Opening("1", (50, 10, T + 10 * np.tan(heel)), weathertight=False)
    gz = np.sin(heel) * (0.3 + bm * np.tan(heel) ** 2 / 2)
    result = s(holds(50), openings=[opening], condition=Condition("deepest", T, 0, T / 2 + bm - 0.3))
    assert result == pytest.approx((gz / 0.12 * 10 / 16) ** 0.25, abs=0.003)


@pytest.mark.parametrize(("into", "expected"), [("1", 0), ("2", 1)])
def test_an_opening_under_the_final_waterline_matters_unless_its_compartment_is_flooded(into, expected):
    assert s(holds(40, 60), "2", openings=[Opening(into, (50, 5, 6.0), weathertight=True)]) == expected


@pytest.mark.parametrize(("y", "expected"), [(1, 0), (10, 1)])
def test_a_flooded_wing_leaves_the_opening_of_its_twin_to_port(y, expected):
    assert s(WINGED, "wing", openings=[Opening("wing", (50, y, 4.9), weathertight=True)]) == expected


def test_floodings_solved_together_are_as_each_alone():
    floodings = [INTACT, frozenset({"wing"}), frozenset({"aft", "centre"}), frozenset({"wing", "centre"})]
    together = righting_curves(Sections(barge(), deck(WINGED)), LOADED, floodings)
    alone = np.vstack([curves(WINGED, *flooding).gz for flooding in floodings])
    np.testing.assert_allclose(together.gz, alone, atol=1e-9)
