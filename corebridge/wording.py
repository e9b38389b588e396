"""Times and commands as people read them, in the terminal and in the report."""

from __future__ import annotations

import os
import shlex
import subprocess
from collections.abc import Sequence


def duration(seconds: float) -> str:
    minutes = int(seconds // 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02} min"
    return f"{minutes} min {int(seconds % 60):02} s" if minutes else f"{seconds:.1f} s"


def command_line(words: Sequence[object]) -> str:
    """As it would be typed in this system's shell."""
    texts = [str(word) for word in words]
    return subprocess.list2cmdline(texts) if os.name == "nt" else shlex.join(texts)
