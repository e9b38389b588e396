import math
import random

import numpy as np
import pytest

from corebridge.study.formulas import MAX_DEPTH, parse_constraint, parse_formula

WORDS = {"material": ["steel", "alloy"]}


def value(text, **names):
    with np.errstate(all="ignore"):
        return parse_formula(text, WORDS)({name: np.asarray(given) for name, given in names.items()})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x**2", -9),
        ("2**-x", 0.125),
        ("2**x**2", 512),
        ("7 // 2 + -7 % x", 5),
        ("max(1, x, 2) + min(x, 10)", 6),
        ("atan2(x, x)", math.pi / 4),
        ("1 if 2 < x <= 3 else 0", 1),
        ("1 if x > 5 or x < 4 and x != 3 else 0", 0),
        ("x +  # the first part\n 1", 4),
    ],
)
def test_python_precedence_and_functions(text, expected):
    assert value(text, x=3.0) == pytest.approx(expected)


def random_formula(rng, depth):
    if depth == 0:
        return rng.choice(["x", "y", "2", "0.5", "3.0"])
    a, b = random_formula(rng, depth - 1), random_formula(rng, rng.randrange(depth))
    return rng.choice(
        [f"{a} + {b}", f"{a} - {b}", f"{a} * {b}", f"{a} / ({b} + x*x*77)", f"-{a}", f"({a})**2", f"abs({a})"]
    )


def test_random_formulas_agree_with_python():
    rng = random.Random(1)
    for _ in range(300):
        text, names = random_formula(rng, 4), {"x": rng.uniform(1, 2), "y": rng.uniform(-2, 2)}
        assert value(text, **names) == pytest.approx(eval(text, {}, names), rel=1e-9, abs=1e-9), text


def test_words_choose_a_branch():
    chosen = value("7.85 if material == 'steel' else 2.7", material=["alloy", "steel"])
    assert chosen.tolist() == [2.7, 7.85]


def test_a_missing_value_takes_no_branch():
    assert np.isnan(value("1 if x > 0 else 2", x=np.nan))
    assert np.isnan(value("max(x, 0)", x=np.nan))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "not allowed"),
        ("x.real", "not allowed"),
        ("[x][0]", "not allowed"),
        ("(lambda: 1)()", "not allowed"),
        ("x^2", r"x\*\*2"),
        ("1,5 * x", "decimals with a point"),
        ("sqr(x)", "did you mean 'sqrt'"),
        ("sqrt(x, 2)", "one argument"),
        ("9**9**9", "too large"),
        ("x + 1e999", "too large"),
        ("x + 1 / 0", "too large"),
        ("x +", "is not a formula"),
        ("material * 2", "holds text"),
        ("1 if material == 'stel' else 2", "did you mean 'steel'"),
        ("-" * (MAX_DEPTH + 1) + "x", "nests deeper"),
        ("-" * 15000 + "x", "nests deeper"),
        ("x+" * 20000 + "x", "longer than"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        parse_formula(text, WORDS)


def test_the_deepest_formula_is_evaluated():
    terms = MAX_DEPTH - 2
    assert value("+".join(["x"] * terms), x=1.0) == terms


@pytest.mark.parametrize(
    ("text", "is_integer"),
    [("2 * n + 1", True), ("n / 2", False), ("n * x", False), ("round(x)", True), ("n**-1", False)],
)
def test_integers_stay_integers(text, is_integer):
    assert parse_formula(text, {}).is_integer({"n"}) is is_integer


@pytest.mark.parametrize(
    ("text", "met"),
    [("x <= 3", [True]), ("x < 3", [False]), ("x >= 3.5", [False]), ("4 > x", [True]), ("1 <= x <= 2", [True, False])],
)
def test_constraints_are_met_at_zero_or_below(text, met):
    assert [bool(excess({"x": 3.0}) <= 0) for excess in parse_constraint(text, {})] == met


@pytest.mark.parametrize(
    ("text", "message"),
    [("x - 3", "is not one comparison"), ("x < 2,5", "decimals with a point"), ("x == 3", "tolerance")],
)
def test_a_constraint_is_an_inequality(text, message):
    with pytest.raises(ValueError, match=message):
        parse_constraint(text, {})
