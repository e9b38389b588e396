from typing import get_args

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from corebridge import Problem, Variable
from corebridge.engine.sampling import Sampling, initial_designs
from tests.benchmarks.problems import load


def start(variables, n, method):
    problem = Problem(variables=variables, n_outputs=1, objectives=lambda X, Y: Y)
    return initial_designs(problem, n, np.random.default_rng(1), method)


@pytest.mark.parametrize("method", get_args(Sampling))
def test_a_start_is_feasible_and_spread_where_one_point_in_14000_is(method):
    problem = load("MW1", inexpensive=True).problem
    X = initial_designs(problem, 12, np.random.default_rng(1), method)
    assert len(X) == 12
    assert (problem.inexpensive_values(X) <= 0).all()
    assert pdist(X).min() > 0.1


@pytest.mark.parametrize("method", get_args(Sampling))
def test_a_start_larger_than_the_space_is_the_space(method):
    X = start([Variable("a", 1, 3, integer=True), Variable("b", values=["x", "y"])], 10, method)
    assert sorted(X.tolist()) == [[a, b] for a in (1, 2, 3) for b in (0, 1)]


@pytest.mark.parametrize("method", ["lhs", "sobol"])
def test_each_stratum_gets_one_point(method):
    X = start([Variable(name, 0, 16) for name in "abc"], 16, method)
    assert (np.sort(np.floor(X), axis=0) == np.arange(16)[:, None]).all()


def test_riesz_points_come_near_the_best_packing():
    X = start([Variable(name, 0, 1) for name in "ab"], 9, "riesz")
    assert pdist(X).min() > 0.85 * 0.5  # a three by three grid
