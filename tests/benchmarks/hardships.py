"""What real simulators do to a problem: they fail, add noise, round, and now and then print nonsense."""

from dataclasses import replace

import numpy as np

import corebridge
from tests.benchmarks.problems import load
from tests.benchmarks.runner import cached

PROBLEMS = ["SRN", "DBD", "zdt1:5"]


def _sample(problem, n=2000):
    return problem.space.from_unit(np.random.default_rng(0).random((n, problem.space.dimension)))


def _failing(problem, depth, share=1 / 3):
    """The `share` of the space where `depth` of the unit point is least fails."""
    limit = np.quantile(depth(problem.space.to_unit(_sample(problem))), share)
    return lambda X: np.where(depth(problem.space.to_unit(X))[:, None] < limit, np.nan, problem.simulate(X))


def failing_slab(problem, rng):
    return _failing(problem, lambda U: np.abs(U[:, 0] - 0.45))


def failing_corner(problem, rng):
    return _failing(problem, lambda U: U[:, 0] + U[:, 1])


def failing_ball(problem, rng):
    return _failing(problem, lambda U: np.linalg.norm(U - 0.3, axis=1))


def fragile(problem, rng):
    """The solver works only in a ball that holds a twentieth of the space."""
    return _failing(problem, lambda U: -np.linalg.norm(U - 0.4, axis=1), share=0.95)


def failing_at_random(problem, rng):
    return lambda X: np.where(rng.random((len(X), 1)) < 0.1, np.nan, problem.simulate(X))


def _spread(problem):
    return np.subtract(*np.quantile(problem.simulate(_sample(problem)), [0.75, 0.25], axis=0))


def noise(problem, rng):
    size = 0.01 * _spread(problem)
    return lambda X: problem.simulate(X) + size * rng.standard_normal((len(X), len(size)))


def rounding(problem, rng):
    step = 0.01 * _spread(problem)
    return lambda X: np.round(problem.simulate(X) / step) * step


def outlier(problem, rng):
    """The fifteenth result is a million spreads too good."""
    size, count = 1e6 * _spread(problem), iter(range(1, 10**9))
    return lambda X: problem.simulate(X) - np.outer([next(count) == 15 for _ in X], size)


def cut(problem, rng):
    """Each constraint is reported as its violation, which is zero wherever it is met."""
    floors = np.where(np.arange(problem.n_outputs) < problem.n_objectives, -np.inf, 0.0)
    return lambda X: np.maximum(problem.simulate(X), floors)


def none(problem, rng):
    return problem.simulate


HARDSHIPS = [none, failing_slab, failing_corner, failing_ball, failing_at_random, noise, rounding, outlier]


def run_under(hardship, name, seed, version):
    """A run of 30 x d designs whose F and G are the true values of those that did not fail."""
    benchmark = load(name)
    problem = benchmark.problem

    def compute():
        troubled = replace(problem, simulate=hardship(problem, np.random.default_rng(seed)))
        result = corebridge.optimize(troubled, budget=30 * problem.space.dimension, seed=seed)
        truth = np.where(np.isnan(result.Y), np.nan, problem.simulate(result.X))
        return np.hsplit(truth, [problem.n_objectives])

    return cached(benchmark, [name, hardship.__name__, seed, version], compute)


def late_failures(run):
    """The share of the second half of the budget that failed."""
    return np.isnan(run.F[len(run.F) // 2 :, 0]).mean()
