"""Small problems for optimizers, and a loop that drives one."""

import numpy as np

from corebridge import Problem, Variable


def unit_problem(simulate, dimension, n_outputs=2, **more):
    """On the unit cube, with the first two outputs as its objectives."""
    variables = [Variable(f"x{j}", 0, 1) for j in range(dimension)]
    return Problem(
        variables=variables, n_outputs=n_outputs, objectives=lambda X, Y: Y[:, :2], simulate=simulate, **more
    )


def zdt1(X):
    g = 1 + 9 * X[:, 1:].mean(axis=1)
    return np.c_[X[:, 0], g * (1 - np.sqrt(X[:, 0] / g))]


def finish(optimizer):
    while len(X := optimizer.ask(optimizer.batch)):
        optimizer.tell(X, optimizer.problem.simulate(X))
    return optimizer


def box(d, lower=0, upper=1, **keys):
    return [Variable(f"x{j}", lower, upper, **keys) for j in range(d)]


def first_output(variables, n_outputs, simulate, **keys):
    return Problem(variables=variables, n_outputs=n_outputs, objectives=lambda X, Y: Y[:, 0], simulate=simulate, **keys)
