import random
import re

import pytest


@pytest.mark.parametrize(
    "template",
    [
        "{{ x | nastran }}",
        "{{ x | float | fixed(width) }}",
        "{{ x | fixed(12, decimals=2) }}",
        "{{ x | fortran('D12.4') }}",
        "{{ x | round(2) }}",
        "{{ x | round(2, 'floor') }}",
        "{{ round(x, 1) }}",
        "{{ x | int }}",
        "{{ x }} {{ '%.2f' % x }}",
        "{{ '%d%% %.3e' | format(0, x) }}",
        "{{ '%g' % x }}",
        "{{ '{:.2f} {v:9.4f}'.format(x, v=x) }}",
        "{{ ' ' ~ x | round(3) }}",
        "{{ x }} {{ x | nastran }} {{ x | fixed(12, 3) }} {{ -x | nastran }}",
        "{% include 'part' %}",
    ],
)
def test_the_rounded_value_is_the_one_in_the_deck(make, run, template):
    deck = make({"deck.j2": template, "part": "{{ x | nastran }}"})
    rounding = deck.roundings({"width": 9}, ["x"])["x"]
    rng = random.Random(1)
    for _ in range(60):
        wanted = rng.uniform(-1, 1) * 10.0 ** rng.randint(-6, 5)
        value = rounding(wanted)
        assert rounding(value) == value
        assert value == pytest.approx(wanted, rel=1e-2, abs=1)
        deck.render({"x": value, "width": 9}, run)
        words = (run / "deck").read_text(encoding="utf-8").removeprefix("0%").replace("D", "e").split()
        assert {abs(float(re.sub(r"(?<=[\d.])([-+])", r"e\1", word))) for word in words} == {abs(value)}


@pytest.mark.parametrize(
    "template",
    [
        "{{ x }}",
        "{{ (2 * x) | nastran }}",
        "title {{ x | round(1) }}\n{{ x }}",
        "** {{ '%.0f' % x }} mm\n{{ x / 1000 }}",
        "{% if x | round > 1 %}big{% endif %}",
        "{% for x in [1.0] %}{{ x | nastran }}{% endfor %}",
        "{{ x | fixed(n) }}",
        "{{ constant | nastran }}",
    ],
)
def test_other_uses_round_nothing(make, template):
    assert make(template).roundings({"n": 8, "constant": 1.0}, ["x", "n"]) == {}


def test_a_comment_does_not_coarsen_a_field(make):
    assert make("$ {{ x | round(1) }}\n{{ x | nastran }}").roundings({}, ["x"])["x"](1.23456789) == 1.234568


def test_a_value_that_does_not_fit_is_left_for_rendering_to_refuse(make):
    assert make("{{ x | fixed(4, 2) }}").roundings({}, ["x"])["x"](123.456) == 123.456
