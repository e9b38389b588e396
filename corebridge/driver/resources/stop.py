"""Whether the run is ending, as every part of the driver sees it."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Literal

from corebridge.store import Ending

Running = Literal["wait", "leave", "cancel"]


class Postponed(Exception):
    """This work stops for now. If it is still needed, the next run continues it.

    It has a message only if the user must be told why.
    """


class Stop:
    """Once it is requested, nothing new starts. `running` says what becomes of the jobs that have started."""

    def __init__(self) -> None:
        self.ending: Ending | None = None
        self.message = ""
        self.running: Running = "wait"
        self.since = 0.0
        self.listeners: set[Callable[[], None]] = set()

    def request(self, ending: Ending, message: str, running: Running = "wait") -> None:
        """Ask the run to end. The first reason is kept; a later request can only end the waiting for jobs."""
        before = self.ending, self.running
        if self.ending is None:
            self.ending, self.message = ending, message
        if running != "wait":
            self.running = running
        if (self.ending, self.running) != before:
            self.since = time.monotonic()
            for listener in list(self.listeners):
                listener()

    def older_than(self, seconds: float) -> bool:
        return self.ending is not None and time.monotonic() - self.since >= seconds
