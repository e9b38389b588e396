"""One entry of a step's `outputs` table, and the reading of it."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, field_validator, model_validator

from corebridge.common.settings import Settings, refuse_control_characters
from corebridge.outputs.column import read_column
from corebridge.outputs.json_path import read_json
from corebridge.outputs.patterns import ValuePattern
from corebridge.outputs.reading import Reading
from corebridge.outputs.regex import read_regex


def valid_range(value: Any) -> tuple[float, float]:
    """The `valid` key of an output. Either end may be infinite."""
    is_a_pair = isinstance(value, list | tuple) and len(value) == 2
    if not (is_a_pair and all(type(end) is int or (type(end) is float and not math.isnan(end)) for end in value)):
        raise ValueError(f"should be the lowest and the highest valid value, like [0, 1e6] or [0, inf], not {value!r}")
    if not value[0] <= value[1]:
        raise ValueError(f"the lowest valid value must come first, as in [{value[1]}, {value[0]}]")
    return float(value[0]), float(value[1])


ValidRange = Annotated[
    Any, BeforeValidator(valid_range), WithJsonSchema({"type": "array", "minItems": 2, "maxItems": 2})
]


class OutputSpec(Settings):
    file: str | None = Field(
        None,
        min_length=1,
        description="The file to read, in the run folder. By default it is the step's standard output.",
    )
    regex: str | None = Field(
        default=None,
        description="A regular expression with parentheses around the number. The last match is used. Write it in "
        "single quotes.",
    )
    # pydantic keeps the name `json` for itself
    json_path: str | None = Field(
        None, alias="json", min_length=1, description='The path to the number in a JSON file, like "tip.z".'
    )
    column: str | None = Field(None, min_length=1, description="The heading of a column in a table.")
    reduce: Literal["last", "first", "min", "max", "mean"] = Field(
        default="last", description="How the rows of `column` become one number."
    )
    last: int | None = Field(
        None,
        ge=1,
        le=1_000_000,
        strict=True,
        description='With reduce = "min", "max" or "mean": use only this many rows at the end.',
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The file's decimal mark. It is needed only where 1,234 could be read in two ways."
    )
    python: str | None = Field(
        None, min_length=1, description='A Python function that reads the number, like "read.py:stress".'
    )
    match: str | dict[str, str] | None = Field(
        default=None,
        description="The file of a measured curve to compare `column` with, or a table with a file for each case.",
    )
    against: str | None = Field(
        None, min_length=1, description='With `match`: the column along which the curves are compared, like "time".'
    )
    match_decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark of the measured table.")
    valid: ValidRange | None = Field(
        default=None,
        description="The lowest and the highest value that can be a real result, like [0, 1e6]. Any other value "
        "fails the design.",
    )
    unit: str = Field(default="", description="A label for reports. Nothing is converted.")

    @field_validator("file")
    @classmethod
    def _is_a_path(cls, file: str | None) -> str | None:
        refuse_control_characters(file)
        return file and file.replace("\\", "/")

    @field_validator("regex")
    @classmethod
    def _captures_one_value(cls, regex: str | None) -> str | None:
        if regex is not None:
            ValuePattern.compile(regex)
        return regex

    @field_validator("match", mode="before")
    @classmethod
    def _names_files(cls, match: Any) -> Any:
        files = list(match.values()) if isinstance(match, dict) else [match]
        if not files or not all(isinstance(file, str) and file for file in files):
            raise ValueError('should be the file of the measured table, like "measured.csv", or a file for each case')
        return match

    @model_validator(mode="after")
    def _has_one_reader(self) -> Self:
        if self.match:
            return self._is_a_curve()
        if self.against or self.match_decimal:
            raise ValueError('`against` and `match_decimal` go with `match`; add it, like match = "measured.csv"')
        if sum(reader is not None for reader in (self.regex, self.json_path, self.column, self.python)) != 1:
            raise ValueError("give exactly one of `regex`, `json`, `column` and `python`")
        if self.column is None and (self.reduce != "last" or self.last):
            raise ValueError("`reduce` and `last` go with `column` only")
        if self.last and self.reduce in ("last", "first"):
            raise ValueError(f'`last = {self.last}` needs reduce = "mean", "min" or "max"')
        return self

    def _is_a_curve(self) -> Self:
        if not (self.column and self.against) or self.column == self.against:
            raise ValueError('`match` compares two columns; name them, like column = "force", against = "time"')
        if self.regex or self.json_path or self.model_fields_set & {"reduce", "last"}:
            raise ValueError("`match` reads a whole curve, so remove `regex`, `json`, `reduce` and `last`")
        return self


def read_output(spec: OutputSpec, path: Path) -> Reading:
    """The finite number that `spec` names in the file, or DesignFailed with the place and the cause."""
    if spec.regex is not None:
        return read_regex(path, spec.regex, spec.decimal)
    if spec.json_path is not None:
        return read_json(path, spec.json_path, spec.decimal)
    if spec.column is None or spec.match:
        raise ValueError("a `python` or `match` output can only be read as part of a study")
    return read_column(path, spec.column, spec.reduce, spec.last, spec.decimal)
