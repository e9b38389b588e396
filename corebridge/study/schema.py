"""The tables of a study file. Those of hosts, licences and outputs live with their parts."""

from __future__ import annotations

import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, StrictFloat, StrictInt, model_validator

from corebridge.engine.space import Variable
from corebridge.settings import Command, Duration, LocalPath, Positive, Settings, Words, as_list

MAX_BUDGET = 10_000_000


def _pattern(text: str) -> str:
    try:
        if re.search(text, ""):
            raise ValueError(f"{text!r} matches any text, even none")
    except re.error as error:
        raise ValueError(f"{text!r} is not a regular expression: {error}") from None
    return text


def _tokens(value: object) -> object:
    if value != "auto" and not (type(value) is int and value > 0):
        raise ValueError(f'{value!r} is not a number of tokens; give a whole number above zero, or "auto"')
    return value


def _one_spelling(goal: object) -> object:
    return re.sub(r"^(min|max)(imi[sz]e)?$", r"\1imize", goal.lower()) if isinstance(goal, str) else goal


Paths = Annotated[tuple[LocalPath, ...], BeforeValidator(as_list)]
Patterns = Annotated[tuple[Annotated[str, AfterValidator(_pattern)], ...], BeforeValidator(as_list)]
Text = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) in (int, float) else value)]


class Sections(Settings):
    """The file's top level."""

    study: dict[str, Any] = Field(default_factory=dict)
    algorithm: dict[str, Any] = Field(default_factory=dict)
    variables: dict[str, Any] = Field(default_factory=dict)
    constants: dict[str, Any] = Field(default_factory=dict)
    formulas: dict[str, Any] = Field(default_factory=dict)
    steps: list[dict[str, Any]] = Field(default_factory=list)
    objectives: dict[str, Any] = Field(default_factory=dict)
    constraints: dict[str, Any] = Field(default_factory=dict)
    licenses: dict[str, Any] = Field(default_factory=dict)
    hosts: dict[str, Any] = Field(default_factory=dict)


class StudySettings(Settings):
    name: str = ""
    algorithm: str = "samo-cobra"
    budget: Annotated[Positive, Field(le=MAX_BUDGET)]
    parallel: Positive = 1
    seed: Annotated[StrictInt, Field(ge=0)] = 1
    plugins: Paths = ()
    keep: Literal["all", "front", "none"] = "all"
    stall: Positive | None = None
    max_failures: Positive | None = None
    min_free_gb: Annotated[StrictFloat, Field(ge=0)] = 0.2
    notify: Command = ()


class VariableSettings(Settings):
    lower: StrictFloat | None = None
    upper: StrictFloat | None = None
    type: Literal["real", "integer"] = "real"
    log: StrictBool = False
    values: list[Any] | None = None
    unit: str = ""

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if self.values is None:
            self._check_bounds()
        else:
            self._check_values(self.values)
        return self

    def _check_bounds(self) -> None:
        if self.lower is None or self.upper is None:
            raise ValueError("give both `lower` and `upper`, or a list of `values`")
        if self.lower >= self.upper:
            raise ValueError(
                f"lower ({self.lower:g}) must be below upper ({self.upper:g}); a fixed value goes under [constants]"
            )
        if self.type == "integer" and (self.lower % 1 or self.upper % 1):
            raise ValueError("an integer needs whole numbers as bounds")
        if self.log and self.lower <= 0:
            raise ValueError("a log scale needs a lower bound above zero")

    def _check_values(self, values: list[Any]) -> None:
        if self.model_fields_set & {"lower", "upper", "log"}:
            raise ValueError("give either `values`, or `lower` and `upper`")
        numbers = all(type(value) in (int, float) and math.isfinite(value) for value in values)
        if not values or not (numbers or all(isinstance(value, str) for value in values)):
            raise ValueError("`values` must list finite numbers only, or words only")
        if len(set(values)) < len(values):
            raise ValueError("`values` lists a value twice")

    def variable(self, name: str) -> Variable:
        if self.values:
            return Variable(name, values=self.values)
        assert self.lower is not None and self.upper is not None
        return Variable(name, self.lower, self.upper, integer=self.type == "integer", log=self.log)


class FormulaSettings(Settings):
    formula: Text | None = None
    python: str | None = None
    unit: str = ""

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if (self.formula is None) == (self.python is None):
            raise ValueError("give either `formula` or `python`")
        return self


class ObjectiveSettings(Settings):
    goal: Annotated[Literal["minimize", "maximize"], BeforeValidator(_one_spelling)]
    reference: StrictFloat | None = None


class StepSettings(Settings):
    name: str = ""
    adapter: str = "command"
    options: dict[str, Any] = Field(default_factory=dict)
    templates: Paths = ()
    files: Paths = ()
    delimiters: tuple[str, ...] | None = None
    command: Command = ()
    stdin: str | None = None
    environment: dict[str, Text] = Field(default_factory=dict)
    setup: Words = ()
    secrets: Words = ()
    host: Annotated[Words, Field(min_length=1)] = ("local",)
    cores: Positive = 1
    licenses: dict[str, Annotated[Any, BeforeValidator(_tokens)]] = Field(default_factory=dict)
    timeout: Duration | None = None
    retries: Annotated[StrictInt, Field(ge=0)] = 0
    fail_on: Patterns = ()
    license_denied_on: Patterns = ()
    fetch: Words | None = None
    outputs: dict[str, Any] = Field(default_factory=dict)
