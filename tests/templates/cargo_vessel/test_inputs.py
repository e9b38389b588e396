"""The table of offsets and the compartment deck: what is read, and what is refused."""

import numpy as np
import pytest
from damage_stability import InputError
from damage_stability.__main__ import simulate
from damage_stability.deck import Condition, Deck, Space
from damage_stability.flotation import INTACT, righting_curves, upright
from damage_stability.hull import read_offsets
from damage_stability.sections import Sections

from tests.support import needs

OFFSETS = """\
2 // Number of waterlines
2 // Number of stations
1
1
1
1
0
100.0 // Length
20.0 // Beam
5.0 // Draft
        2.0   6.0
        0.0   0.0
  0.0  10.0  10.0  12.0  10.0  0.0
100.0  10.0  10.0  12.0  10.0  0.0
      100.0 100.0
"""
DECK = """\
spaces = [
  { name = "aft", use = "machinery", x = [0, 40], y = [0, 10], z = [0, 12] },
  { name = "hold", use = "cargo", x = [40, 100], y = [0, 8], z = [0, 12] },
  { name = "wing", use = "tank", x = [40, 100], y = [8, 10], z = [0, 12] },
]
openings = [{ into = "aft", at = [10, 5, 14], weathertight = false }]
[loading]
light_draught = 3
light_trim = 0
kg = [6, 6, 6]
"""


@pytest.fixture
def report(tmp_path):
    def report(offsets=OFFSETS, deck=DECK):
        (tmp_path / "hull.txt").write_bytes(offsets.encode())
        (tmp_path / "deck.toml").write_bytes(deck.encode())
        return simulate(tmp_path / "hull.txt", tmp_path / "deck.toml")

    return report


def test_the_report_on_a_barge(report):
    lines = dict(map(str.strip, line.split(":")) for line in report().splitlines()[1:] if line)
    assert lines["Displaced volume, deepest"] == "10000.0 m3"
    assert lines["Draught, partial"] == "4.200 m"
    assert float(lines["Intact GM, deepest"].split()[0]) == pytest.approx(2.5 + 20**2 / 60 - 6, abs=0.003)
    assert lines["Required subdivision index R"] == "0.492063"


@pytest.mark.parametrize(
    "offsets",
    [
        "\ufeff" + OFFSETS.replace(".", ",").replace("\n", "\r\n"),
        OFFSETS.replace("12.0  10.0", "12.0  0.0"),
        OFFSETS.replace("2.0   6.0", "2.0  13.0"),
    ],
    ids=["decimal commas on Windows", "no deck half-breadth", "a waterline above the deck"],
)
def test_the_same_hull_written_otherwise(report, offsets):
    assert report(offsets) == report()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1\n0\n", "1\n1\n", "lines 3 to 7: .* no flat of bottom"),
        ("2 // Number of s", "3 // Number of s", r"line 15: expected a station \(6 numbers\)"),
        ("      100.0 100.0\n", "", "line 15: expected the forward contour .* the end of the file"),
        ("      100.0 100.0\n", "1 1\n2 2\n", "line 16: the table goes on"),
        ("  0.0  10.0", "  0.0  nan", "line 13: expected a station"),
        ("  0.0  10.0", "  0.0  -10.0", "line 13: .* half-breadths of zero or more"),
        ("100.0  10.0", "-5.0  10.0", "line 14: list the stations from aft"),
        ("2.0   6.0", "6.0   2.0", "line 11: list the waterlines"),
        ("100.0  10.0", "60.0  10.0", "span 60 m.* 80 to 260 m"),
    ],
)
def test_a_bad_table_of_offsets(report, old, new, message):
    with pytest.raises(InputError, match=r"hull\.txt.*" + message):
        report(offsets=OFFSETS.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[loading]", "[loading", "not valid TOML.*line 7"),
        ('"cargo"', '"grain"', "row 2 of spaces: use = 'grain' is none of stores"),
        ("x = [0, 40]", "x = [40, 0]", r"row 1 of spaces: x = \[40.0, 0.0\] is empty"),
        ("x = [0, 40]", "x = [0, nan]", "x must be 2 finite numbers"),
        ("x = [0, 40]", "x = [0, 41]", "'aft' and 'hold' overlap"),
        ("x = [0, 40]", "x = [0, 39]", "between x = 39 and 40, up to 240 m2 of the section is in no space"),
        ("y = [8, 10]", "y = [8, 9]", "between x = 40 and 100, up to 24 m2"),
        ("y = [0, 8]", "y = [-8, 8]", "'hold' has a negative y"),
        ('name = "wing"', 'name = "hold"', "'hold' is both a wing and a centre space"),
        ('into = "aft"', 'into = "after"', "row 1 of openings: into = 'after' is none of aft, hold, wing"),
        ("weathertight = false", 'weathertight = "no"', "weathertight must be a bool"),
        ("light_trim", "trim", "expected the keys light_draught, light_trim, kg, but found light_draught, trim, kg"),
        ("light_draught = 3", "light_draught = 6", "at most the hull's draft of 5.0 m"),
    ],
)
def test_a_bad_deck(report, old, new, message):
    with pytest.raises(InputError, match=r"deck\.toml.*" + message):
        report(deck=DECK.replace(old, new))


def test_a_real_export_gives_delftships_own_hydrostatics():
    path = needs.sample("delftship/offsets_cargo_decimal_comma.txt")
    hull, condition = read_offsets(path), Condition("deepest", 6.5, 0, kg=0)
    sections = Sections(hull, Deck(path, [Space("all", "void", (-np.inf, np.inf), (0, 9), (0, 20))], [], []))
    volume, centre = upright(sections, condition)
    assert volume == pytest.approx(4457.071, rel=0.006)
    assert sections.midship + centre * sections.length == pytest.approx(36.216, abs=0.05)
    assert righting_curves(sections, condition, [INTACT]).gm[0] == pytest.approx(5.962, rel=0.006)
