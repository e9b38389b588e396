"""CPU time and memory of one SAMO-COBRA proposal on a long history: python -m tests.benchmarks.proposal_speed"""

import time
import tracemalloc

import numpy as np

from corebridge import Problem, Variable, create_optimizer

SIZES = [(6, 80, 2), (17, 500, 2), (17, 500, 6), (50, 5000, 2)]  # variables, designs, objectives
CONSTRAINTS = 4


def _problem(d, k):
    """No output is a polynomial and every constraint is active, so nothing can be skipped."""
    rng = np.random.default_rng(0)
    centres, slopes = rng.random((k, d)), rng.standard_normal((d, CONSTRAINTS)) / np.sqrt(d)

    def simulate(X):
        distances = np.linalg.norm(X[:, None] - centres, axis=2)
        return np.hstack([distances + 0.1 * np.sin(5 * X[:, :k]), np.tanh(3 * (X - 0.5) @ slopes) - 0.3])

    return Problem(
        variables=[Variable(f"x{j}", 0, 1) for j in range(d)],
        n_outputs=k + CONSTRAINTS,
        objectives=lambda X, Y: Y[:, :k],
        constraints=lambda X, Y: Y[:, k:],
        simulate=simulate,
    )


def _proposal_times(d, n, k, proposals):
    problem = _problem(d, k)
    optimizer = create_optimizer(problem, budget=2 * n)
    X = np.random.default_rng(1).random((n, d))
    for _ in range(proposals):
        start = time.process_time()
        optimizer.tell(X, problem.simulate(X))
        X = optimizer.ask(1)
        yield time.process_time() - start


def table():
    yield "| variables | designs | objectives | first proposal | median of the next 5 | peak memory |"
    yield "|---|---|---|---|---|---|"
    for d, n, k in SIZES:
        first, *later = _proposal_times(d, n, k, 6)
        tracemalloc.start()
        list(_proposal_times(d, n, k, 1))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield f"| {d} | {n} | {k} | {first:.2f} s | {np.median(later):.2f} s | {peak / 1e6:.0f} MB |"


if __name__ == "__main__":
    print(*table(), sep="\n")
