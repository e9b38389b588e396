import numpy as np
import pytest

from corebridge import Problem, Variable, create_optimizer, optimize
from corebridge.engine.samo_cobra.formulas import Formulas
from corebridge.engine.samo_cobra.history import History
from corebridge.engine.samo_cobra.moves import Portfolio
from corebridge.engine.samo_cobra.trust_region import TrustRegion
from corebridge.engine.samo_cobra.tuner import Tuner
from corebridge.engine.space import Space
from corebridge.engine.surrogates.censored import uncensored
from corebridge.engine.surrogates.warps import power_law_warps


def box(d, lower=0, upper=1, **keys):
    return [Variable(f"x{j}", lower, upper, **keys) for j in range(d)]


def first_output(variables, n_outputs, simulate, **keys):
    return Problem(variables=variables, n_outputs=n_outputs, objectives=lambda X, Y: Y[:, 0], simulate=simulate, **keys)


def test_only_a_narrow_band_between_two_limits_has_a_tolerance():
    def constraints(X, Y):
        return np.column_stack([Y[:, 0] - 1.01, 0.99 - Y[:, 0], Y[:, 1] - 2, -2 - Y[:, 1], Y[:, 0] ** 2 - 1])

    X, Y = np.random.default_rng(0).normal(size=(2, 20, 2))
    formulas = Formulas(first_output(box(2), 2, None, constraints=constraints), X, Y)
    assert formulas.tolerances == pytest.approx([0.01, 0.01, np.inf, np.inf, np.inf])


@pytest.mark.parametrize(
    ("output", "constraint", "cuts"),
    [
        (lambda y: np.maximum(y, 0), lambda y: y, {1: (0, 1)}),
        (lambda y: np.maximum(y, 0), lambda y: y - 1e-3, {1: (0, 1)}),
        (lambda y: np.minimum(y + 7, 7), lambda y: 7 - y, {1: (7, -1)}),
        (lambda y: 0 * y, lambda y: y, {1: (0, 1)}),
        (lambda y: np.maximum(y, 0), lambda y: y - 1, {}),
        (lambda y: np.maximum(y, 0), np.abs, {}),
        (lambda y: y, lambda y: y, {}),
    ],
    ids=["overlap", "with a tolerance", "from below", "constant", "far from the limit", "two-sided", "not cut"],
)
def test_an_output_that_is_cut_off_at_a_limit_is_recognised(output, constraint, cuts):
    X, Y = np.random.default_rng(0).normal(size=(2, 20, 2))
    problem = first_output(box(2), 2, None, constraints=lambda X, Y: constraint(Y[:, 1]))
    assert Formulas(problem, X, np.column_stack([np.maximum(Y[:, 0], 0), output(Y[:, 1])])).cuts == cuts


@pytest.mark.parametrize("seed", range(5))
def test_the_hidden_values_of_a_cut_output_follow_the_true_ones(seed):
    rng = np.random.default_rng(seed)
    U = rng.random((60, 6))
    true = 10.0 ** rng.integers(-6, 6) * ((U - 0.5) @ rng.normal(size=6))
    found = uncensored(U, np.maximum(true, 0))
    assert (found[true > 0] == true[true > 0]).all()
    assert (found[true < 0] <= 0).all()
    assert np.corrcoef(found[true < 0], true[true < 0])[0, 1] > 0.9


@pytest.mark.parametrize("cut_by_solver", [True, False])
def test_the_optimum_is_found_at_a_constraint_that_is_zero_wherever_it_is_met(cut_by_solver):
    def simulate(X):
        excess = X.sum(axis=1) - 3
        return np.column_stack([((X - 0.7) ** 2).sum(axis=1), np.maximum(excess, 0) if cut_by_solver else excess])

    # The optimum is 0.24, at 0.5 in each variable. No design reaches the second limit.
    limits = (lambda X, Y: Y[:, 1]) if cut_by_solver else (lambda X, Y: np.maximum(Y[:, [1]] - [0, 9], 0))
    problem = first_output(box(6), 2, simulate, constraints=limits)
    optimizer = create_optimizer(problem, budget=36, batch=2)
    while len(X := optimizer.ask(2)):
        optimizer.tell(X, simulate(X))
    assert optimizer.F[(optimizer.G <= 0).all(axis=1)].min() < 0.26
    assert (optimizer.predict(np.full((1, 6), 0.1))[0, 1] == 0) == cut_by_solver


@pytest.mark.parametrize(
    "equality",
    [lambda X, Y: np.abs(Y[:, 1] - 1) - 1e-4, lambda X, Y: np.column_stack([Y[:, 1] - 1.0001, 0.9999 - Y[:, 1]])],
    ids=["absolute value", "two limits"],
)
def test_the_optimum_on_a_curved_equality_is_found(equality):
    problem = first_output(
        box(4),
        2,
        lambda X: np.column_stack([-X.sum(axis=1), (X**2).sum(axis=1)]),
        constraints=equality,
    )
    result = optimize(problem, budget=16, batch=2)
    assert result.F[result.pareto].min() == pytest.approx(-2, abs=0.01)


@pytest.mark.parametrize(("offset", "factor"), [(0.0, 1.0), (-1.0, 0.01), (500.0, -3.0)])
def test_the_offset_of_a_power_law_is_found(offset, factor):
    logs = np.random.default_rng(0).uniform(-2, 2, (15, 4))
    (warp,) = power_law_warps(logs, offset + factor * np.exp(logs @ [[1.0], [-2.0], [0.5], [0.0]]))
    assert warp.centre - warp.scale == pytest.approx(offset, abs=1e-4 * abs(factor))


def test_an_optimum_in_the_lowest_thousandth_of_the_bounds_is_found():
    problem = first_output(
        box(4, 1e-4, 10),
        2,
        lambda X: np.column_stack([X.prod(axis=1), 1e-3 / X[:, 0] / np.sqrt(X[:, 1])]),
        constraints=lambda X, Y: Y[:, 1] - 1,
    )
    result = optimize(problem, budget=24, batch=2)
    assert result.F[result.pareto].min() == pytest.approx(1e-13, rel=0.05, abs=0)


def test_directions_are_used_for_a_ridge_and_not_otherwise():
    U = np.random.default_rng(0).random((70, 8))

    def tuned(y):
        tuner = Tuner()
        tuner.begin_round(len(y))
        return tuner.tune(0, {"plain": U}, y)

    assert tuned(np.sin(1.5 * U.sum(axis=1))).directions
    assert not tuned(np.sin(3 * U[:, 0]) * U[:, 1]).directions


def test_the_trust_region_confines_only_variables_with_many_values():
    rng = np.random.default_rng(0)
    region = TrustRegion(Space([*box(5), Variable("kind", values=["a", "b"])]), rng.random((3, 6)), 0.4)
    U = rng.random((200, 6))
    pulled, inside = region.pull_in(U), region.excess(U) <= 0
    assert 0 < inside.sum() < 200
    assert region.excess(pulled[~inside]) == pytest.approx(0)
    assert np.array_equal(pulled[inside], U[inside])
    assert np.array_equal(pulled[:, 5], U[:, 5])


def test_the_move_that_gains_gets_most_proposals_and_every_other_gets_some():
    portfolio, rng, kinds = Portfolio(), np.random.default_rng(0), []
    for _ in range(200):
        move = portfolio.next_move(rng)
        portfolio.reward(move, 1e-6 * (move.kind == "mutation"))
        kinds.append(move.kind)
    assert kinds[100:].count("mutation") > 50
    assert len(set(kinds[100:])) == 5


def test_the_spreads_of_constraints_do_not_shrink_when_designs_cluster():
    G = np.append(np.linspace(-1, 1, 9), np.full(90, 1e-9))[:, None]
    assert History(np.zeros((99, 2)), G, G, G, np.zeros(99, dtype=bool)).constraint_spreads() == pytest.approx(0.5)


@pytest.mark.parametrize(("budget", "restarts"), [(200, True), (90, False)])
def test_a_converged_search_starts_again_if_the_budget_can_pay_for_it(budget, restarts):
    problem = first_output(box(2), 1, lambda X: 1 + np.sqrt(np.abs(X - 0.3).sum(axis=1)))
    optimizer = create_optimizer(problem, budget=budget, batch=3)
    X = np.vstack([[0.3, 0.3], optimizer.random_designs(60)])
    optimizer.tell(X, problem.simulate(X))
    without_models = []
    for _ in range(3):
        X = optimizer.ask(3)
        without_models.append(optimizer.predict(X) is None)
        optimizer.tell(X, problem.simulate(X))
    assert any(without_models) == restarts


def test_a_condition_is_learned_although_the_whole_first_sample_is_skipped():
    def simulate(X):
        stress = ((X - 0.85) ** 2).sum(axis=1)
        return np.column_stack([np.where(stress <= 0.02, X.sum(axis=1), np.nan), stress])

    result = optimize(first_output(box(3), 2, simulate, only_if=lambda X, Y: Y[:, 1] - 0.02), budget=24, batch=2)
    assert np.isnan(result.F[:4]).all()
    assert result.F[result.pareto].min() == pytest.approx(2.55 - np.sqrt(0.06), abs=0.01)


def test_a_curve_of_many_points_is_matched():
    times = np.linspace(0, 3, 1000)

    def simulate(X):
        return X[:, [0]] * np.exp(-X[:, [1]] * times) - 1.3 * np.exp(-0.8 * times)

    problem = Problem(
        variables=box(2, 0.2, 3),
        n_outputs=len(times),
        objectives=lambda X, Y: np.sqrt((Y**2).mean(axis=1)),
        curves=[range(len(times))],
        simulate=simulate,
    )
    result = optimize(problem, budget=15, batch=3)
    assert result.X[result.pareto][0] == pytest.approx([1.3, 0.8], abs=0.05)


def test_the_best_of_many_steps_is_found():
    result = optimize(first_output(box(6, step=0.01), 1, lambda X: ((X - 0.23) ** 2).sum(axis=1)), budget=22, batch=2)
    assert result.X[result.pareto][0] == pytest.approx([0.23] * 6, abs=0.011)
