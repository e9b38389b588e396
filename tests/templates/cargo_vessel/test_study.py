"""The starter as a whole: its deck, its inexpensive volumes, and a run from the command line."""

import numpy as np
import pytest
from damage_stability.__main__ import simulate
from damage_stability.deck import read_deck
from damage_stability.flotation import righting_curves, upright
from damage_stability.hull import read_offsets
from damage_stability.sections import HEELS, Sections

from corebridge.study import load_study
from tests.support.needs import ROOT
from tests.support.studies import corebridge, exported

STARTER = ROOT / "templates" / "cargo-vessel"
HULL = read_offsets(STARTER / "hull.txt")


@pytest.fixture(scope="module")
def study():
    return load_study(STARTER)


def render(study, unit, folder):
    """The values and the deck of the design at `unit` (17,) in the unit cube."""
    (step,) = study.steps
    values = study.template_values(step, study.model.decode(study.problem.space.from_unit(unit[None])[0]))
    step.deck.render(values, folder)
    return values, read_deck(folder / "compartments.toml", HULL)


def test_the_study_has_the_papers_shape(study):
    problem = study.problem
    X, Y = problem.space.from_unit(np.full((1, 17), 0.5)), np.ones((1, 2))
    assert problem.n_objectives == 2
    assert problem.inexpensive_values(X).shape == (1, 3)
    assert problem.constraint_values(X, Y).shape == (1, 1)
    assert study.licenses["delftship"].count == 3


@pytest.mark.parametrize("seed", range(8))
def test_any_design_fills_the_hull_and_has_the_volumes_that_the_optimizer_is_told(study, tmp_path, seed):
    unit = np.random.default_rng(seed).random(17)
    values, deck = render(study, unit.round() if seed % 2 else unit, tmp_path)
    zones = Sections(HULL, deck).zones
    compartments = {
        "hold_volume": "hold",
        "aft_fuel": "aft fuel tank",
        "forward_fuel": "forward fuel tank",
        "technical_space": "engine room",
    }
    for formula, name in compartments.items():
        volume = sum(
            part[0, 0, :, -1] @ zone.dx
            for zone in zones
            for space, part in zip(zone.spaces, zone.parts, strict=True)
            if space.name == name
        )
        assert values[formula] == pytest.approx(volume, rel=0.002)


def test_a_flooded_ship_balances_when_counted_point_by_point(study, tmp_path):
    _, deck = render(study, np.full(17, 0.5), tmp_path)
    flooded, condition, heel = {"engine room", "aft cofferdam", "wing tank 1", "passage 1"}, deck.conditions[1], 9
    sections = Sections(HULL, deck)
    curves = righting_curves(sections, condition, [frozenset(flooded)])

    axes = np.arange(0.125, 110, 0.25), np.arange(-7.95, 8, 0.1), np.arange(0.025, 11, 0.05)
    x, y, z = np.ix_(*axes)
    buoyant = 1.0 * (np.abs(y) < HULL.half_breadths(axes[0], axes[2])[:, None, :])
    for space in (space for space in deck.spaces if space.name in flooded):
        spans = space.x, space.y if space.is_wing else (-9, 9), space.z
        box = tuple(slice(*np.searchsorted(axis, span)) for axis, span in zip(axes, spans, strict=True))
        buoyant[box] *= 0.15 if space.use == "machinery" else 0.05
    sin, cos = np.sin(np.radians(HEELS[heel])), np.cos(np.radians(HEELS[heel]))
    buoyant *= z * cos - y * sin < curves.level[0, heel] + curves.trim[0, heel] * sections.station(x)

    def mean(values):
        return (buoyant * values).sum() / buoyant.sum()

    volume, centre = upright(sections, condition)
    assert curves.trim[0, heel] < -2
    assert buoyant.sum() * 0.25 * 0.1 * 0.05 == pytest.approx(volume, rel=0.003)
    assert mean(sections.station(x)) == pytest.approx(centre, abs=0.001)
    assert mean(y * cos + (z - condition.kg) * sin) == pytest.approx(curves.gz[0, heel], abs=0.01)


def test_narrow_sides_miss_the_required_index_and_wide_ones_meet_it(study, tmp_path):
    def margin(unit):
        render(study, np.full(17, unit), tmp_path)
        *_, required, attained = simulate(tmp_path / "hull.txt", tmp_path / "compartments.toml").splitlines()
        return float(attained.split(":")[1]) - float(required.split(":")[1])

    assert margin(0) < 0 < margin(0.5)


def test_a_run_simulates_only_designs_whose_volumes_suffice(tmp_path):
    folder = tmp_path / "my ship"
    corebridge("init", "cargo-vessel", folder)
    corebridge("run", folder, "--budget", 4)
    designs = exported(folder)
    assert [design["status"] for design in designs] == ["ok"] * 4
    for design in designs:
        values = design["values"]
        assert values["aft_fuel"] >= 200 and values["forward_fuel"] >= 150 and values["technical_space"] >= 1100
        assert values["R"] == pytest.approx(1 - 128 / (110 + 152), abs=1e-6)
        assert 0.3 < values["A"] < 0.9
        assert design["feasible"] == (values["A"] >= values["R"])
