import numpy as np
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.problems import get_problem

import corebridge


class Random(corebridge.Optimizer):
    def propose(self, n):
        return self.random_designs(n)


class Recording(Problem):
    def __init__(self, **changes):
        super().__init__(**{"n_var": 2, "n_obj": 2, "xl": 0, "xu": 4} | changes)
        self.calls = []

    def _evaluate(self, X, out, *args, **kwargs):
        self.calls.append(X)
        out["F"] = np.where(X[:, :1] > 3, np.nan, np.column_stack([X[:, 0], 4 - X[:, 0] + X[:, 1]]))
        if self.n_eq_constr:
            out["H"] = X[:, 0] - X[:, 1]


@pytest.mark.parametrize("algorithm", ["samo-cobra", Random, NSGA2(pop_size=4)])
def test_the_result_is_every_evaluation_in_order_and_within_the_budget(algorithm):
    problem = Recording()
    result = corebridge.optimize(problem, algorithm, budget=11, batch=4)
    assert np.array_equal(result.X, np.vstack(problem.calls))
    assert (result.X.shape, result.F.shape, result.G.shape) == ((11, 2), (11, 2), (11, 0))
    assert max(map(len, problem.calls)) == 4


def test_objectives_constraints_and_front_are_the_problems_own():
    problem = get_problem("tnk")
    result = corebridge.optimize(problem, Random, budget=200, batch=50)
    F, G = problem.evaluate(result.X)
    feasible = (G <= 0).all(axis=1)
    dominated = [((F[feasible] <= f).all(axis=1) & (F[feasible] < f).any(axis=1)).any() for f in F]
    assert np.array_equal(result.F, F)
    assert np.array_equal(result.G, G)
    assert result.pareto.any()
    assert np.array_equal(result.pareto, feasible & ~np.array(dominated))


def test_nan_fails_the_design():
    result = corebridge.optimize(Recording(), Random, budget=40)
    failed = result.X[:, 0] > 3
    assert failed.any()
    assert np.array_equal(np.isnan(result.F).all(axis=1), failed)
    assert not result.pareto[failed].any()


def test_integers_and_equalities_of_pymoo():
    problem = Recording(vtype=int, n_eq_constr=1)
    result = corebridge.optimize(problem, Random, budget=100, batch=10)
    assert len(result.X) == 25
    assert problem.calls[0].dtype.kind == "i"
    assert sorted(result.X[result.pareto].tolist()) == [[0, 0]]


def test_mixed_variables_reach_pymoo_as_their_own_types():
    seen = []

    class Mixed(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            seen.append(x)
            out["F"] = (x["real"] - 0.3) ** 2 + x["whole"] + x["flag"] + x["size"] + (x["word"] != "b")

    kinds = {"real": Real(bounds=(0, 1)), "whole": Integer(bounds=(0, 3)), "flag": Binary()}
    kinds |= {"size": Choice(options=[8, 2, 5]), "word": Choice(options=["a", "b", "c"])}
    result = corebridge.optimize(Mixed(vars=kinds), budget=30)
    assert {tuple(type(value) for value in x.values()) for x in seen} == {(float, int, bool, int, str)}
    assert result.X[result.pareto][0] == pytest.approx([0.3, 0, 0, 2, 1], abs=0.01)


def test_added_inexpensive_constraints_join_the_problems_own():
    problem = corebridge.Problem(
        variables=[corebridge.Variable("a", 0, 1)],
        n_outputs=1,
        objectives=lambda X, Y: Y,
        inexpensive_constraints=lambda X: 0.2 - X,
        simulate=lambda X: X,
    )
    result = corebridge.optimize(problem, Random, budget=30, inexpensive_constraints=lambda X: X - 0.4)
    assert len(result.X) == 30
    assert 0.2 <= result.X.min() <= result.X.max() <= 0.4


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"budget": 0}, ValueError, "budget must be a whole number"),
        ({"batch": 1.5}, ValueError, "batch must be a whole number"),
        ({"algorithm": "samocobra"}, ValueError, "did you mean 'samo-cobra'"),
        ({"algorithm": NSGA2}, TypeError, "algorithm must be"),
        ({"options": {"critrion": "phv"}}, ValueError, "did you mean 'criterion'"),
        ({"options": {"criterion": "best"}}, ValueError, "option 'criterion'.*'phv'"),
        ({"reference": [1, 2, 3]}, ValueError, "reference has 3 values, but the problem has 2"),
        ({"inexpensive_constraints": lambda X: X[0]}, ValueError, "one row for each design"),
        ({"inexpensive_constraints": lambda X: X + 1}, ValueError, "no design that meets"),
        ({"problem": "bnh"}, TypeError, "problem must be"),
        ({"problem": Recording(xl=None)}, ValueError, "bounds"),
    ],
)
def test_a_mistake_is_named_before_anything_is_evaluated(arguments, error, message):
    problem = Recording()
    with pytest.raises(error, match=message):
        corebridge.optimize(**{"problem": problem} | arguments)
    assert problem.calls == []
