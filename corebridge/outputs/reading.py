"""A number together with where it was found."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Reading:
    value: float
    file: Path
    line: int | None = None
