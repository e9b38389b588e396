"""The base of every table in a study file, and the value types that several tables share."""

from __future__ import annotations

import json
import math
import re
from datetime import time
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictInt, ValidationInfo, WithJsonSchema

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_DURATION_PART = r"(\d+(?:\.\d+)?)\s*(ms|min|s|m|h|d)\s*"


class Settings(BaseModel):
    """A table of a study file. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def parse_duration(value: object) -> float:
    """Seconds from a number of seconds, or from text such as "90s", "30m" or "1h30m"."""
    seconds = math.nan
    text = str(value).strip().lower()
    if re.fullmatch(r"\d+(\.\d+)?", text):
        seconds = float(text)
    elif re.fullmatch(f"({_DURATION_PART})+", text):
        seconds = sum(float(number) * _SECONDS[unit] for number, unit in re.findall(_DURATION_PART, text))
    if not 0 < seconds < math.inf:
        raise ValueError(f'{value!r} is not a duration above zero; write it like "90s", "30m" or "1h30m"')
    return seconds


def parse_clock(value: object) -> time:
    """A time of day, from text such as "07:00". "24:00" is midnight."""
    if isinstance(value, time):
        return value
    if clock := re.fullmatch(r"([01]?\d|2[0-3]|24(?=:00$)):([0-5]\d)(?::([0-5]\d))?", str(value).strip()):
        return time(int(clock[1]) % 24, int(clock[2]), int(clock[3] or 0))
    raise ValueError(f'{value!r} is not a time of day; write it like "07:00" or "18:30"')


def refuse_control_characters(path: str | None) -> None:
    """In double quotes, TOML reads the backslash and the letter after it in a Windows path as one such character."""
    if path and min(path) < " ":
        raise ValueError(f"{path!r} has a control character, probably from a backslash; use / in paths")


def _beside_study(value: object, info: ValidationInfo) -> object:
    if not isinstance(value, str):
        return value
    refuse_control_characters(value)
    return (info.context or {}).get("folder", Path()) / Path(value).expanduser()


def as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _command(value: object) -> object:
    if isinstance(value, str):
        raise ValueError(f"a command is a list, since no shell splits it; write {json.dumps(value.split())}")
    return value


def _number_as_text(value: object) -> object:
    return str(value) if type(value) in (int, float) else value


# A validator that accepts a shorthand needs a JSON Schema that accepts it too, or editors would mark it as wrong.
ONE_OR_MORE_STRINGS = WithJsonSchema({"type": ["string", "array"], "items": {"type": "string"}})
_DURATION_FORMS = WithJsonSchema(
    {
        "type": ["string", "number"],
        "exclusiveMinimum": 0,
        "pattern": r"^ *([0-9.]+ *([Mm]([Ss]|in|IN)?|[SsHhDd]) *)*[0-9.]* *$",
    }
)

Text = Annotated[str, BeforeValidator(_number_as_text), WithJsonSchema({"type": ["string", "number"]})]
Command = Annotated[tuple[Text, ...], BeforeValidator(_command)]
Positive = Annotated[StrictInt, Field(gt=0)]
Duration = Annotated[float, BeforeValidator(parse_duration), _DURATION_FORMS]
# A relative path starts at the "folder" of the validation context.
LocalPath = Annotated[Path, BeforeValidator(_beside_study), WithJsonSchema({"type": "string"})]
Strings = Annotated[tuple[str, ...], BeforeValidator(as_list), ONE_OR_MORE_STRINGS]
