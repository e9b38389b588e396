"""A pymoo problem as a corebridge problem."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from corebridge.engine.problem import Problem
from corebridge.engine.space import Array, Variable

EQUALITY_TOLERANCE = 1e-4  # pymoo's own


def problem_from_pymoo(source: Any) -> Problem:
    """The outputs are pymoo's F, G and H side by side. An equality is met within EQUALITY_TOLERANCE."""
    k, m = source.n_obj, source.n_ieq_constr
    variables, decode = _mixed_variables(source.vars) if getattr(source, "vars", None) else _box_variables(source)
    wanted = [name for name, count in (("F", k), ("G", m), ("H", source.n_eq_constr)) if count]

    def simulate(X: Array) -> Array:
        values = source.evaluate(decode(X), return_values_of=wanted, return_as_dictionary=True)
        return np.hstack([np.asarray(values[name], dtype=float).reshape(len(X), -1) for name in wanted])

    return Problem(
        variables=variables,
        n_outputs=k + m + source.n_eq_constr,
        objectives=lambda X, Y: Y[:, :k],
        constraints=lambda X, Y: np.hstack([Y[:, k : k + m], np.abs(Y[:, k + m :]) - EQUALITY_TOLERANCE]),
        simulate=simulate,
    )


def _box_variables(source: Any) -> tuple[list[Variable], Callable[[Array], Any]]:
    kind = np.dtype(source.vtype).kind if isinstance(source.vtype, type) else "f"
    lower, upper = (0, 1) if kind == "b" else (source.xl, source.xu)
    if lower is None or upper is None or source.n_var < 1:
        raise ValueError("the pymoo problem needs n_var and the bounds xl and xu, or else vars")
    bounds = zip(np.broadcast_to(lower, source.n_var), np.broadcast_to(upper, source.n_var), strict=True)
    variables = [
        Variable(f"x{j}", float(low), float(high), integer=kind in "biu") for j, (low, high) in enumerate(bounds, 1)
    ]
    dtype = {"b": bool, "i": int, "u": int}.get(kind, float)
    return variables, lambda X: X.astype(dtype)


def _mixed_variables(described: dict[str, Any]) -> tuple[list[Variable], Callable[[Array], Any]]:
    variables, readers = zip(*(_mixed_variable(name, kind) for name, kind in described.items()), strict=True)

    def decode(X: Array) -> Any:
        return np.array([{name: read(v) for name, read, v in zip(described, readers, x, strict=True)} for x in X])

    return list(variables), decode


def _mixed_variable(name: str, kind: Any) -> tuple[Variable, Callable[[float], Any]]:
    """The variable, and what turns its entry in a design into the value that pymoo expects."""
    from pymoo.core.variable import Binary, Choice, Integer

    if isinstance(kind, Binary):
        return Variable(name, 0, 1, integer=True), bool
    if isinstance(kind, Choice):
        options = list(kind.options)
        if all(isinstance(option, Real) for option in options):
            return Variable(name, values=[float(option) for option in options]), lambda v: options[options.index(v)]
        return Variable(name, values=[f"option {i}" for i in range(len(options))]), lambda v: options[int(v)]
    if None in kind.bounds:
        raise ValueError(f"variable {name!r} of the pymoo problem needs bounds")
    integer = isinstance(kind, Integer)
    return Variable(name, *map(float, kind.bounds), integer=integer), int if integer else float
