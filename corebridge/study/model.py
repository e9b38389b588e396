"""A study's named quantities, and the engine's problem that they make."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from corebridge.engine.problem import Problem
from corebridge.engine.space import Array, Space, Variable
from corebridge.study.formulas import BUILT_IN_CONSTANTS, Excess, Formula


@dataclass(frozen=True)
class Objective:
    name: str
    maximize: bool
    reference: float | None = None

    @property
    def sign(self) -> float:
        """Turns the user's value into one to minimise, and back."""
        return -1.0 if self.maximize else 1.0


@dataclass(frozen=True)
class Constraint:
    """One comparison; `a <= x <= b` makes two with one name."""

    name: str
    excess: Excess


@dataclass(frozen=True, kw_only=True)
class Model:
    variables: Sequence[Variable]
    constants: Mapping[str, Any]
    outputs: Sequence[str]
    formulas: Mapping[str, Formula]  # each after those that it reads
    objectives: Sequence[Objective]
    constraints: Sequence[Constraint]
    units: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """What a design has a value of."""
        return (*(variable.name for variable in self.variables), *self.outputs, *self.formulas)

    def needs(self, names: Iterable[str]) -> set[str]:
        """These names, and all that they read through formulas."""
        needed = set(names)
        for name in reversed(list(self.formulas)):
            if name in needed:
                needed |= self.formulas[name].names
        return needed

    def is_inexpensive(self, constraint: Constraint) -> bool:
        return self.needs(constraint.excess.names).isdisjoint(self.outputs)

    @cached_property
    def modelled(self) -> tuple[str, ...]:
        """The outputs that the optimizer is told: those that an objective or a constraint depends on."""
        read = [name for constraint in self.constraints for name in constraint.excess.names]
        needed = self.needs([*read, *(objective.name for objective in self.objectives)])
        return tuple(name for name in self.outputs if name in needed) or tuple(self.outputs)

    def evaluate(self, columns: Mapping[str, Any], formulas: Iterable[str] | None = None) -> dict[str, Any]:
        """`columns` (one array a name), the constants, and every formula that can be worked out from them."""
        values = {**self._constants, **columns}
        with np.errstate(all="ignore"):
            for name in self.formulas if formulas is None else formulas:
                if self.formulas[name].names <= values.keys():
                    values[name] = self.formulas[name](values)
        return values

    def evaluate_one(self, known: Mapping[str, Any]) -> dict[str, Any]:
        return self.evaluate({name: column([value]) for name, value in known.items()})

    def values_of(self, known: Mapping[str, Any]) -> dict[str, Any]:
        """One design's variables and outputs so far, with the formulas that they allow, as plain Python values."""
        values = self.evaluate_one(known)
        worked_out = {name: np.ravel(values[name])[0] for name in self.formulas if name in values}
        return {**known, **{name: self.plain(name, value) for name, value in worked_out.items()}}

    def plain(self, name: str, value: Any) -> Any:
        if isinstance(value, str):
            return str(value)
        return int(value) if name in self._integers and float(value).is_integer() else float(value)

    def decode(self, x: Array) -> dict[str, Any]:
        """The variables of an engine's design, by name."""
        return {name: self.plain(name, values[0]) for name, values in self._variable_columns(x[None]).items()}

    def encode(self, variables: Mapping[str, Any]) -> Array | None:
        """The engine's design, or None if a variable is missing or holds a word that is not listed."""
        try:
            row = [v.values.index(variables[v.name]) if v.has_words else variables[v.name] for v in self.variables]
            return np.array(row, dtype=float)
        except (KeyError, ValueError):
            return None

    def centre(self) -> dict[str, Any]:
        space = Space(self.variables)
        return self.decode(space.snap(space.from_unit(np.full((1, space.dimension), 0.5)))[0])

    def minimised(self, values: Mapping[str, Any], count: int) -> Array:
        """(count, objectives) from evaluated columns."""
        return _stack([objective.sign * values[objective.name] for objective in self.objectives], count)

    def excesses(self, values: Mapping[str, Any], count: int) -> Array:
        """(count, constraints) from evaluated columns; <= 0 where met."""
        with np.errstate(all="ignore"):
            return _stack([constraint.excess(values) for constraint in self.constraints], count)

    def problem(self) -> Problem:
        inexpensive = [c.excess for c in self.constraints if self.is_inexpensive(c)]
        expensive = [c.excess for c in self.constraints if not self.is_inexpensive(c)]
        for_objectives = self._formulas_for(objective.name for objective in self.objectives)
        for_inexpensive = self._formulas_for(name for excess in inexpensive for name in excess.names)
        for_expensive = self._formulas_for(name for excess in expensive for name in excess.names)

        def columns(X: Array, Y: Array) -> dict[str, Any]:
            return {**self._variable_columns(X), **dict(zip(self.modelled, Y.T, strict=True))}

        def objectives(X: Array, Y: Array) -> Array:
            return self.minimised(self.evaluate(columns(X, Y), for_objectives), len(X))

        def constraints(X: Array, Y: Array) -> Array:
            values = self.evaluate(columns(X, Y), for_expensive)
            return _stack([excess(values) for excess in expensive], len(X))

        def inexpensive_constraints(X: Array) -> Array:
            values = self.evaluate(self._variable_columns(X), for_inexpensive)
            return _stack([excess(values) for excess in inexpensive], len(X))

        reference = [np.nan if o.reference is None else o.sign * o.reference for o in self.objectives]
        return Problem(
            variables=self.variables,
            n_outputs=len(self.modelled),
            objectives=objectives,
            constraints=constraints if expensive else None,
            inexpensive_constraints=inexpensive_constraints if inexpensive else None,
            reference=None if np.isnan(reference).all() else reference,
        )

    def _formulas_for(self, names: Iterable[str]) -> list[str]:
        needed = self.needs(names)
        return [name for name in self.formulas if name in needed]

    def _variable_columns(self, X: Array) -> dict[str, Any]:
        return {
            variable.name: np.array(variable.values)[np.rint(values).astype(int)] if variable.has_words else values
            for variable, values in zip(self.variables, X.T, strict=True)
        }

    @cached_property
    def _constants(self) -> dict[str, Any]:
        built_in = {name: value for name, value in BUILT_IN_CONSTANTS.items() if name not in self.names}
        # As floats, since NumPy refuses an integer's negative power and lets a product of integers wrap round.
        return built_in | {name: float(v) if isinstance(v, int) else v for name, v in self.constants.items()}

    @cached_property
    def _integers(self) -> set[str]:
        integers = {name for name, value in self.constants.items() if isinstance(value, int)}
        for variable in self.variables:
            if variable.integer or (variable.values and all(isinstance(value, int) for value in variable.values)):
                integers.add(variable.name)
        for name, formula in self.formulas.items():
            if formula.is_integer(integers):
                integers.add(name)
        return integers


def column(values: Sequence[Any]) -> Any:
    """An array of words, or of floats with NaN for None."""
    return np.array(values, dtype=str if any(isinstance(value, str) for value in values) else float)


def _stack(columns: Sequence[Any], count: int) -> Array:
    stacked = np.empty((count, len(columns)))
    for index, values in enumerate(columns):
        stacked[:, index] = values
    return stacked
