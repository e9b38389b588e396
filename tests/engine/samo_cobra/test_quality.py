"""Seeded floors, well below what is usual, so that another processor's rounding does not break them."""

from dataclasses import replace

import numpy as np
import pytest

from corebridge import Problem, Variable, optimize
from tests.benchmarks import hardships
from tests.benchmarks.problems import load
from tests.benchmarks.runner import Run


def share(name, budget, problem=None, **arguments):
    """The share of the front that the designs truly reach, even if `problem` misreports them."""
    benchmark = load(name)
    X = optimize(problem or benchmark.problem, budget=budget, **arguments).X
    return Run(benchmark, *np.hsplit(benchmark.problem.simulate(X), [benchmark.problem.n_objectives]), 0).share()


@pytest.mark.parametrize(
    ("name", "budget", "batch", "floor"),
    [("BNH", 20, 1, 0.95), ("WB", 45, 1, 0.93), ("OSY", 45, 1, 0.95), ("SRD", 60, 20, 0.97), ("zdt2:6", 45, 3, 0.9)],
)
def test_the_front_is_found_in_few_simulations(name, budget, batch, floor):
    assert share(name, budget, batch=batch) > floor


def test_inexpensive_constraints_are_used_exactly():
    assert share("MW3", 50, load("MW3", inexpensive=True).problem, batch=2) > 0.85


def test_a_front_in_four_pieces_is_found_whole():
    result = optimize(load("dtlz7:4:3").problem, budget=100, batch=2)
    assert len(np.unique(result.X[result.pareto, :2] > 0.5, axis=0)) == 4


@pytest.mark.parametrize("reference", [None, [np.nan, 50], [1e9, 1e9], [-5, -5]])
def test_a_missing_distant_or_unreachable_reference_point_does_little_harm(reference):
    assert share("BNH", 30, replace(load("BNH").problem, reference=reference)) > 0.92


def test_a_reference_point_confines_the_search():
    F = optimize(load("BNH").problem, budget=25, reference=[40, 30]).F
    assert (F[10:] <= [40, 30]).all(axis=1).mean() > 0.7


@pytest.mark.parametrize(("factor", "offset"), [(1e-12, 0.0), (1e9, 1e15)])
def test_units_and_offsets_do_not_matter(factor, offset):
    problem = load("TBTD", reference=False).problem
    converted = replace(
        problem,
        simulate=lambda X: factor * problem.simulate(X) + offset,
        constraints=lambda X, Y: Y[:, 2:] - offset,
    )
    assert share("TBTD", 45, converted) > 0.85


@pytest.mark.parametrize("hardship", [hardships.noise, hardships.rounding, hardships.outlier])
def test_bad_numbers_do_not_break_the_search(hardship):
    problem = load("BNH").problem
    assert share("BNH", 40, replace(problem, simulate=hardship(problem, np.random.default_rng(0)))) > 0.94


@pytest.mark.parametrize("hardship", [hardships.failing_slab, hardships.failing_corner])
def test_a_failing_third_of_the_space_is_avoided_although_the_front_runs_through_it(hardship):
    problem = load("BNH").problem
    result = optimize(replace(problem, simulate=hardship(problem, None)), budget=70)
    assert np.isnan(result.F[35:, 0]).mean() < 0.15
    assert result.pareto.sum() > 30


def test_one_objective_converges_on_a_constraint():
    problem = Problem(
        variables=[Variable("a", -2, 2), Variable("b", 1e-3, 1e3, log=True)],
        n_outputs=2,
        objectives=lambda X, Y: Y[:, 0],
        constraints=lambda X, Y: Y[:, 1] - 1,
        simulate=lambda X: np.column_stack([np.cosh(X[:, 0] - 1) + np.log10(X[:, 1]) ** 2, np.exp(X[:, 0])]),
    )
    result = optimize(problem, budget=30)
    assert result.F[result.pareto].min() == pytest.approx(np.cosh(1), abs=0.01)


def test_six_objectives():
    corners = np.vstack([np.eye(3), -np.eye(3)]) / 2
    problem = Problem(
        variables=[Variable(name, -3, 3) for name in "abc"],
        n_outputs=6,
        objectives=lambda X, Y: Y,
        simulate=lambda X: ((X[:, None] - corners) ** 2).sum(axis=2),
    )
    X = optimize(problem, budget=40, batch=2).X
    assert (np.abs(X[15:]).sum(axis=1) < 0.6).mean() > 0.8  # the best designs lie between the corners
