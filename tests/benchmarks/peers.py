"""Other optimizers on the same problems. They are no dependencies of corebridge: see docs/benchmarks.md."""

from importlib.util import find_spec

import numpy as np

from tests.benchmarks.problems import load
from tests.benchmarks.runner import cached

PROBLEMS = ["BNH", "TNK", "TBTD", "WB", "DBD"]


def _optuna(problem, budget, seed, evaluate):
    import optuna
    import torch

    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    k = problem.n_objectives

    def objective(trial):
        y = evaluate(np.array([[trial.suggest_float(v.name, v.lower, v.upper) for v in problem.variables]]))[0]
        if not np.isfinite(y).all():
            return [np.nan] * k  # which marks the trial as failed
        for j, value in enumerate(y[k:]):
            trial.set_constraint(f"g{j}", value)
        return y[:k].tolist()

    sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True)
    optuna.create_study(directions=["minimize"] * k, sampler=sampler).optimize(objective, n_trials=budget)


def _pysamoo(problem, budget, seed, evaluate):
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize
    from pysamoo.algorithms.ssansga2 import SSANSGA2

    space, k = problem.space, problem.n_objectives

    class Wrapped(Problem):
        def _evaluate(self, X, out, *args, **kwargs):
            out["F"], out["G"] = np.hsplit(evaluate(X), [k])

    wrapped = Wrapped(space.dimension, k, problem.n_outputs - k, xl=space.lower, xu=space.upper)
    algorithm = SSANSGA2(n_initial_doe=11 * space.dimension - 1, n_infills=5)
    minimize(wrapped, algorithm, ("n_evals", budget), seed=seed)


PEERS = {"optuna": _optuna, "pysamoo": _pysamoo}


def installed():
    return all(find_spec(peer) for peer in PEERS)


def outputs_of(peer, problem, budget, seed):
    """The objectives and the constraints of the designs that a peer simulates."""
    outputs = []

    def evaluate(X):
        outputs.append(problem.simulate(X))
        return outputs[-1]

    PEERS[peer](problem, budget, seed, evaluate)
    return np.hsplit(np.vstack(outputs)[:budget], [problem.n_objectives])


def run_peer(peer, name, seed=1):
    benchmark = load(name)
    budget = 40 * benchmark.problem.space.dimension
    return cached(benchmark, [name, peer, seed], lambda: outputs_of(peer, benchmark.problem, budget, seed))
