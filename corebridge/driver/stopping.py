"""Whether the run is ending, and the rules that end it."""

from __future__ import annotations

import asyncio
import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from corebridge.driver.verdict import NO_VALUE
from corebridge.store import Attempt, Design, Ending

Running = Literal["wait", "leave", "cancel"]


class Parked(Exception):
    """A design goes no further in this run. The next run takes it up where it stands."""


class Stop:
    """Once requested, nothing new starts. `running` says what becomes of the jobs that have started."""

    def __init__(self) -> None:
        self.requested = asyncio.Event()
        self.ending: Ending | None = None
        self.message = ""
        self.running: Running = "wait"
        self.since = 0.0

    def request(self, ending: Ending, message: str, running: Running = "wait") -> None:
        """The first reason stands; a later request can only stop waiting."""
        if self.ending is None:
            self.ending, self.message, self.since = ending, message, time.monotonic()
        if running not in ("wait", self.running):
            self.running, self.since = running, time.monotonic()
        self.requested.set()


class Deadline:
    """Judges by the run times seen whether work that starts now will end in time."""

    _REMEMBERED = 20

    def __init__(self, moment: float | None, steps: Sequence[str], earlier: Sequence[Attempt]) -> None:
        self.moment = moment
        self._seconds: dict[str, deque[float]] = {step: deque(maxlen=self._REMEMBERED) for step in steps}
        for attempt in earlier:
            self.note(attempt)

    def note(self, attempt: Attempt) -> None:
        if attempt.outcome == "ok" and attempt.seconds is not None and attempt.step in self._seconds:
            self._seconds[attempt.step].append(attempt.seconds)

    def expected(self, first_step: int = 0) -> float:
        """Seconds from a step to the design's end. Nine in ten of the recent runs of each step took no longer."""
        steps = list(self._seconds.values())[first_step:]
        return sum(sorted(seen)[(9 * len(seen) - 1) // 10] for seen in steps if seen)

    def allows(self, first_step: int = 0) -> bool:
        return self.moment is None or time.time() + self.expected(first_step) < self.moment

    @property
    def passed(self) -> bool:
        return self.moment is not None and time.time() >= self.moment


class FailureStreak:
    """Tells a broken set-up, where everything fails, from a part of the design space that fails."""

    def __init__(self, budget: int, limit: int | None, has_succeeded: bool) -> None:
        self._chosen, self._at_first = limit, min(max(budget // 4, 5), 10)
        self.has_succeeded = has_succeeded
        self.length = 0
        self.latest: Design | None = None

    def note(self, design: Design) -> None:
        if design.status == "ok":
            self.length, self.has_succeeded = 0, True
        else:
            self.length, self.latest = self.length + 1, design

    @property
    def too_long(self) -> bool:
        return self.length >= (self._chosen or (3 * self._at_first if self.has_succeeded else self._at_first))

    def message(self, results: Path) -> str:
        """With the solver's own last words."""
        assert self.latest
        design = self.latest
        lines = [f"{self.length} designs in a row failed, so the study stops."] if self.length > 1 else []
        lines += [f"design {design.id} failed: {design.error}", design.log_tail or ""]
        if (folder := results / (design.folder or "")).is_dir():
            lines.append(f"Its files: {folder}")
            if NO_VALUE in (design.cause or ""):
                lines.append(
                    "If the solver did its work, try a corrected output with `corebridge check STUDY --folder` on "
                    "it; `corebridge reread STUDY` then recovers these designs without simulating."
                )
        return "\n".join(filter(None, lines))
