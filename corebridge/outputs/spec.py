"""One entry of a step's `outputs` table, and the reading of it."""

from __future__ import annotations

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from corebridge.outputs.column import read_column
from corebridge.outputs.json_path import read_json
from corebridge.outputs.patterns import ValuePattern
from corebridge.outputs.reading import Reading
from corebridge.outputs.regex import read_regex
from corebridge.settings import Settings


class OutputSpec(Settings):
    file: str | None = Field(None, min_length=1)  # None is the step's standard output
    regex: str | None = None
    json_path: str | None = Field(None, alias="json", min_length=1)  # pydantic keeps the name `json` for itself
    column: str | None = Field(None, min_length=1)
    reduce: Literal["last", "first", "min", "max", "mean"] = "last"
    last: int | None = Field(None, ge=1, le=1_000_000, strict=True)
    decimal: Literal[".", ","] | None = None
    unit: str = ""

    @field_validator("file")
    @classmethod
    def _is_a_path(cls, file: str | None) -> str | None:
        if file and min(file) < " ":
            raise ValueError(f"{file!r} holds a control character, as a backslash in double quotes makes; use /")
        return file and file.replace("\\", "/")

    @field_validator("regex")
    @classmethod
    def _captures_one_value(cls, regex: str | None) -> str | None:
        if regex is not None:
            ValuePattern.compile(regex)
        return regex

    @model_validator(mode="after")
    def _has_one_reader(self) -> Self:
        if sum(reader is not None for reader in (self.regex, self.json_path, self.column)) != 1:
            raise ValueError("give exactly one of `regex`, `json` and `column`")
        if self.column is None and (self.reduce != "last" or self.last):
            raise ValueError("`reduce` and `last` go with `column` only")
        if self.last and self.reduce in ("last", "first"):
            raise ValueError(f'`last = {self.last}` needs reduce = "mean", "min" or "max"')
        return self


def read_output(spec: OutputSpec, path: Path) -> Reading:
    """The finite number that `spec` names in the file, or DesignFailed with the place and the cause."""
    if spec.regex is not None:
        return read_regex(path, spec.regex, spec.decimal)
    if spec.json_path is not None:
        return read_json(path, spec.json_path, spec.decimal)
    assert spec.column is not None
    return read_column(path, spec.column, spec.reduce, spec.last, spec.decimal)
