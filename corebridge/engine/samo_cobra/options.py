"""The keys under [algorithm]."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import Field, model_validator

from corebridge.engine.optimizer import Optimizer
from corebridge.engine.sampling import Sampling

_PAPERS = {"criterion": "switch", "selection": "history", "margins": "papers", "search": "cobyla", "joint": True}


class SamoCobraOptions(Optimizer.Options):
    preset: Literal["default", "papers"] = "default"
    criterion: Literal["mixed", "phv", "s-metric", "switch"] = "mixed"
    selection: Literal["leave-one-out", "history", "cross-validation"] = "leave-one-out"
    margins: Literal["errors", "papers"] = "errors"
    search: Literal["population", "cobyla"] = "population"
    joint: bool = False
    sampling: Sampling = "halton"
    initial: int | None = Field(default=None, ge=1)
    one_shot: bool = False

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("preset") != "papers":
            return given
        return _PAPERS | ({"selection": "cross-validation"} if given.get("one_shot") else {}) | given
