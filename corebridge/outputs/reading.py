"""A number together with where it was found."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from corebridge.errors import DesignFailed


@dataclass(frozen=True)
class Reading:
    value: float
    file: Path
    line: int | None = None


def failure(path: Path, line: int | None, reason: object) -> DesignFailed:
    """The error for a file that does not hold what it should."""
    return DesignFailed(f"{path.name}, line {line}: {reason}" if line else f"{path.name}: {reason}")
