import numpy as np
import pytest

from corebridge.engine.space import Space, Variable

SPACE = Space(
    [
        Variable("real", -1, 3),
        Variable("log", 1e-3, 10, log=True),
        Variable("whole", 1.5, 4, integer=True),
        Variable("listed", values=[12.5, 8, 10]),
        Variable("word", values=["steel", "alloy"]),
        Variable("fixed", 2, 2),
    ]
)


def test_designs_survive_the_way_to_the_cube_and_back():
    X = SPACE.snap(SPACE.from_unit(np.random.default_rng(0).uniform(-0.2, 1.2, (200, 6))))
    assert np.allclose(SPACE.from_unit(SPACE.to_unit(X)), X, rtol=1e-12)
    assert np.array_equal(SPACE.snap(X), X)


def test_every_level_and_decade_gets_an_equal_share_of_the_cube():
    X = SPACE.from_unit(np.tile((np.arange(120)[:, None] + 0.5) / 120, 6))
    counted = [
        dict(zip(*np.unique(x, return_counts=True), strict=True)) for x in (np.floor(np.log10(X[:, 1])), *X.T[2:5])
    ]
    assert counted == [
        {-3: 30, -2: 30, -1: 30, 0: 30},
        {2: 40, 3: 40, 4: 40},
        {8: 40, 10: 40, 12.5: 40},
        {0: 60, 1: 60},
    ]


def test_rounding_for_the_deck_never_crosses_a_bound():
    space = Space([Variable("t", 0.14, 0.96, rounding=lambda value: round(value, 1))])
    assert space.snap(np.array([[0.14], [0.52], [0.96]])).ravel().tolist() == [0.2, 0.5, 0.9]


@pytest.mark.parametrize(
    ("bounds", "keys", "message"),
    [
        ((2, 1), {}, "lower <= upper"),
        ((0, 1), {"log": True}, "above zero"),
        ((0.2, 0.8), {"integer": True}, "none lies"),
    ],
)
def test_an_impossible_variable_is_refused(bounds, keys, message):
    with pytest.raises(ValueError, match=message):
        Variable("x", *bounds, **keys)
