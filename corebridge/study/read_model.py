"""Builds the Model from the tables of a study file."""

from __future__ import annotations

import keyword
import unicodedata
from collections.abc import Collection, Iterable
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

from corebridge.engine.space import Variable
from corebridge.errors import did_you_mean
from corebridge.plugins import import_file
from corebridge.study.formulas import BUILT_IN_CONSTANTS, Formula, parse_constraint, parse_formula
from corebridge.study.mistakes import Mistakes
from corebridge.study.model import Constraint, Model, Objective
from corebridge.study.python_formulas import PythonFormula
from corebridge.study.schema import FormulaSettings, ObjectiveSettings, Sections, VariableSettings
from corebridge.study.source import Key

MAX_VARIABLES = 1000
MAX_NAMES = 10_000
_RESERVED = {"python", "true", "false", "none"}


class ModelReader:
    def __init__(self, sections: Sections, folder: Path, mistakes: Mistakes) -> None:
        self._sections, self._folder, self._mistakes = sections, folder, mistakes
        # Names count as known even where their own entry is wrong, so that one mistake is not reported many times.
        self.known: dict[str, Key] = {}
        self._units: dict[str, str] = {}
        self._words: dict[str, Collection[str]] = {}
        self._import = cache(import_file)

    def read(self) -> Model:
        outputs = self._declare_names()
        variables = self._variables()
        self._check_constants()
        return Model(
            variables=variables,
            constants=self._sections.constants,
            outputs=outputs,
            formulas=self._formulas(),
            objectives=self._objectives(),
            constraints=self._constraints(),
            units=self._units,
        )

    def _declare_names(self) -> list[str]:
        keys: list[Key] = [
            (t, name) for t in ("variables", "constants", "formulas") for name in getattr(self._sections, t)
        ]
        outputs = []
        for index, step in enumerate(self._sections.steps):
            for name, output in step["outputs"].items() if isinstance(step.get("outputs"), dict) else ():
                keys.append(("steps", index, "outputs", name))
                outputs.append(name)
                self._units[name] = str(output.get("unit", "")) if isinstance(output, dict) else ""
        if len(self._sections.variables) > MAX_VARIABLES or len(keys) > MAX_NAMES:
            self._mistakes.add(
                ("variables",), f"the limit is {MAX_VARIABLES:,} variables and {MAX_NAMES:,} names in all"
            )
            self._mistakes.raise_any()
        for key in keys:
            name = str(key[-1])
            if name in self.known:
                self._mistakes.add(key, f"'{name}' is already a name under {self.known[name][0]}; rename one")
            elif keyword.iskeyword(name) or name in _RESERVED:
                self._mistakes.add(key, f"'{name}' is a reserved word in formulas or templates; use '{name}_'")
            elif not name.isidentifier() or name != unicodedata.normalize("NFKC", name):
                self._mistakes.add(key, "a name holds letters, digits and _ only, and does not start with a digit")
            self.known.setdefault(name, key)
        return outputs

    def _variables(self) -> list[Variable]:
        if not self._sections.variables:
            self._mistakes.add(("variables",), "there are none; add one, like `length = { lower = 1.0, upper = 2.0 }`")
        variables = []
        for name, raw in self._sections.variables.items():
            if settings := self._mistakes.table(VariableSettings, raw, "variables", name):
                variables.append(settings.variable(name))
                self._units[name] = settings.unit
                if variables[-1].has_words:
                    self._words[name] = [str(word) for word in variables[-1].values]
        return variables

    def _check_constants(self) -> None:
        for name, value in self._sections.constants.items():
            if isinstance(value, str):
                self._words[name] = [value]
            elif isinstance(value, int | float) and not abs(value) < 10**308:
                self._mistakes.add(("constants", name), "must be finite")

    def _formulas(self) -> dict[str, Formula]:
        formulas: dict[str, Formula] = {}
        for name, raw in self._sections.formulas.items():
            table = raw if isinstance(raw, dict) else {"formula": raw}
            if settings := self._mistakes.table(FormulaSettings, table, "formulas", name):
                self._units[name] = settings.unit
                with self._mistakes.at("formulas", name):
                    if settings.python:
                        formulas[name] = PythonFormula(settings.python, self._folder, self.known, self._import)
                    else:
                        formulas[name] = parse_formula(settings.formula or "", self._words)
                    self._check_reads(formulas[name].names, ("formulas", name), numbers_only=not settings.python)
        try:
            order = TopologicalSorter(
                {name: sorted(formula.names) for name, formula in formulas.items()}
            ).static_order()
            return {name: formulas[name] for name in order if name in formulas}
        except CycleError as cycle:
            circle = cycle.args[1]
            self._mistakes.add(("formulas", circle[0]), f"reads itself: {' -> '.join(reversed(circle))}")
            return {}

    def _objectives(self) -> list[Objective]:
        if not self._sections.objectives:
            self._mistakes.add(("objectives",), 'there are none; add one, like `mass = "minimize"`')
        objectives = []
        candidates = [name for name, key in self.known.items() if key[0] != "constants" and name not in self._words]
        for name, raw in self._sections.objectives.items():
            if name not in candidates:
                hint = did_you_mean(name, candidates)
                self._mistakes.add(("objectives", name), f"'{name}' is no output, formula or numeric variable{hint}")
            table = raw if isinstance(raw, dict) else {"goal": raw}
            if settings := self._mistakes.table(ObjectiveSettings, table, "objectives", name):
                objectives.append(Objective(name, settings.goal == "maximize", settings.reference))
        return objectives

    def _constraints(self) -> list[Constraint]:
        constraints = []
        for name, text in self._sections.constraints.items():
            with self._mistakes.at("constraints", name):
                for excess in parse_constraint(str(text), self._words):
                    self._check_reads(excess.names, ("constraints", name), numbers_only=True)
                    constraints.append(Constraint(name, excess))
        return constraints

    def _check_reads(self, names: Iterable[str], key: Key, numbers_only: bool) -> None:
        for name in sorted(names):
            value: Any = self._sections.constants.get(name, 0)
            if name not in self.known and name not in BUILT_IN_CONSTANTS:
                self._mistakes.add(key, f"'{name}' is not defined{did_you_mean(name, self.known)}")
            elif numbers_only and not isinstance(value, int | float | str):
                self._mistakes.add(key, f"the constant '{name}' is not a number; only templates and Python can read it")
