import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from corebridge import Optimizer, Problem, Variable


class Stubborn(Optimizer):
    def propose(self, n):
        self.threads = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
        return np.tile(self.space.lower, (n, 1))


def optimizer_for(variables, **changes):
    problem = Problem(variables=variables, n_outputs=2, objectives=lambda X, Y: Y, **changes)
    return Stubborn(problem, budget=10**6)


def test_the_last_design_of_a_large_finite_space_is_found():
    optimizer = optimizer_for([Variable(name, 1, 30, integer=True) for name in "abc"])
    designs = optimizer.space.every_design()
    optimizer.expect(np.delete(designs, 12345, axis=0))
    assert optimizer.ask(5).tolist() == [designs[12345].tolist()]
    assert len(optimizer.ask(1)) == 0


def test_random_designs_find_a_tiny_feasible_region():
    ball = lambda X: np.linalg.norm(X - 0.7, axis=1) - 0.05  # noqa: E731
    X = optimizer_for([Variable(f"x{j}", 0, 1) for j in range(8)], inexpensive_constraints=ball).ask(6)
    assert len(np.unique(X, axis=0)) == 6
    assert (ball(X) <= 0).all()


def test_the_history_keeps_its_order_as_it_grows():
    optimizer = optimizer_for([Variable("a", 0, 1)], constraints=lambda X, Y: Y[:, 0] - 1)
    X = np.random.default_rng(0).random((40, 1))
    Y = np.hstack([X, -X])
    Y[7, 1] = np.inf
    for rows in np.split(np.arange(40), [1, 2, 9, 10, 33]):
        optimizer.tell(X[rows], Y[rows])
    assert np.array_equal(optimizer.X, X)
    assert np.flatnonzero(~optimizer.ok).tolist() == [7]
    assert np.array_equal(optimizer.F[optimizer.ok], Y[optimizer.ok])
    assert np.array_equal(optimizer.G, X - 1)


def test_arrays_of_the_wrong_shape_are_refused_and_not_reshaped():
    optimizer = optimizer_for([Variable(name, 0, 1) for name in "ab"])
    with pytest.raises(ValueError, match=r"shape \(3, 2\), not \(2, 3\)"):
        optimizer.tell(np.zeros((3, 2)), np.zeros((2, 3)))
    with pytest.raises(ValueError, match="need 2 values each"):
        optimizer.tell(np.zeros((2, 3)), np.zeros((3, 2)))


def test_proposing_takes_one_thread():
    optimizer = optimizer_for([Variable("a", 0, 1)])
    with threadpool_limits(2):
        optimizer.ask()
    assert optimizer.threads <= {1}
