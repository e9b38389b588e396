"""The one way to wait for what is away: a host, the disk, the store, the ledger, a licence or the user's own code.

Nothing is concluded about a design meanwhile. The call is repeated with a growing gap, `status` says why the run waits,
the user is notified if it lasts, and a stop always ends the wait.
"""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from corebridge.common.trouble import Away, Missing
from corebridge.driver.resources.stop import Postponed, Stop
from corebridge.driver.resources.worker import sleep_until
from corebridge.errors import CorebridgeError
from corebridge.hosts.job import LoginNeeded

Result = TypeVar("Result")

LONGEST_GAP = 60.0
PATIENCE_AT_STOP = 5.0
PATIENCE_WITH_MISSING = 20.0
ALERT_IF_IDLE = 60.0  # seconds of waiting, while no job runs, before the user is notified
ALERT_IF_BUSY = 600.0

log = logging.getLogger("corebridge")


class Outage:
    """One reason to wait. Outages with the same `subject` share their lines in the log, and one notification."""

    def __init__(self, outages: Outages, subject: str, *, note: str = "", quiet: bool = False) -> None:
        self._outages, self.subject, self._note, self._quiet = outages, subject, note, quiet
        self.reason: str | None = None
        self.is_urgent = False
        self._since = self._missing_since = 0.0
        self._wake: asyncio.Event | None = None

    @property
    def age(self) -> float:
        return time.monotonic() - self._since if self.reason else 0.0

    @property
    def gap(self) -> float:
        """Seconds until the next try."""
        return min(max(self.age / 4, 0.5), LONGEST_GAP)

    def show(self, reason: str | None, age: float = 0.0) -> None:
        """Begin or continue the outage. None ends it."""
        if reason is None:
            self.end()
            return
        if self.reason is None:
            if not (self._quiet or self._outages.reason_for(self.subject)):
                log.warning("waiting%s: %s", f" ({self._note})" if self._note else "", reason)
            self._since = time.monotonic() - age
            self._outages.active.append(self)
        self.reason = reason

    def note_error(self, error: Away | OSError) -> None:
        """Record an error. Raises CorebridgeError if waiting cannot help any more."""
        self._missing_since = (self._missing_since or time.monotonic()) if isinstance(error, Missing) else 0.0
        if self._missing_since and time.monotonic() - self._missing_since > PATIENCE_WITH_MISSING:
            raise CorebridgeError(str(error)) from error
        self.is_urgent = isinstance(error, LoginNeeded)
        self.show(str(error) if isinstance(error, Away) else f"{self.subject} cannot be used: {error}")

    def end(self, *, recovered: bool = False) -> None:
        if self.reason is not None:
            self.reason, self._missing_since = None, 0.0
            self._outages.active.remove(self)
            self._outages.changed()
            if recovered and not self._outages.reason_for(self.subject):
                log.info("%s is back", self.subject)

    def wake(self) -> None:
        if self._wake:
            self._wake.set()

    async def pause(self, seconds: float) -> None:
        """Sleep, but not through a stop or a sign that the subject is back."""
        self._wake = asyncio.Event()
        await sleep_until(self._wake, seconds)


class Outages:
    """`alert` notifies the user, and must not block."""

    def __init__(self, stop: Stop, alert: Callable[[str], None]) -> None:
        self.active: list[Outage] = []
        self.changed: Callable[[], None] = lambda: None  # called when an outage ends
        self._stop, self._alert = stop, alert
        self._alerted: set[str] = set()
        stop.listeners.add(self.wake)

    def new(self, subject: str, *, note: str = "", quiet: bool = False) -> Outage:
        return Outage(self, subject, note=note, quiet=quiet)

    @contextmanager
    def during(self, subject: str, *, note: str = "", quiet: bool = False) -> Iterator[Outage]:
        outage = self.new(subject, note=note, quiet=quiet)
        try:
            yield outage
        finally:
            outage.end()

    async def retry(
        self,
        subject: str,
        call: Callable[[], Awaitable[Result]],
        *,
        note: str = "",
        patience: float = PATIENCE_AT_STOP,
        doubling: bool = False,
    ) -> Result:
        """Repeat a call while it raises Away or OSError. Raises Postponed `patience` seconds after a stop."""
        outage = self.new(subject, note=note)
        try:
            while True:
                try:
                    result = await call()
                except (Away, OSError) as error:
                    outage.note_error(error)
                    if self.is_out_of_patience(outage, patience):
                        raise Postponed from None
                    gap = min(max(outage.age, 1.0), LONGEST_GAP) if doubling else outage.gap
                    await outage.pause(min(gap, PATIENCE_AT_STOP) if self._stop.ending else gap)
                else:
                    outage.end(recovered=True)
                    return result
        finally:
            outage.end()

    def is_out_of_patience(self, outage: Outage, patience: float) -> bool:
        return self._stop.older_than(patience) and outage.age >= patience

    def wake(self, subject: str | None = None) -> None:
        """Try again at once."""
        for outage in self.active:
            if subject in (None, outage.subject):
                outage.wake()

    def reason_for(self, subject: str | None = None) -> str | None:
        """The reason of the oldest outage, or of the oldest with this subject."""
        return next((outage.reason for outage in self.active if subject in (None, outage.subject)), None)

    def alert_if_long(self, *, is_idle: bool) -> None:
        """Notify the user, once in a run for each subject."""
        for outage in self.active:
            is_long = outage.is_urgent or outage.age > (ALERT_IF_IDLE if is_idle else ALERT_IF_BUSY)
            if is_long and outage.subject not in self._alerted and not self._stop.ending:
                self._alerted.add(outage.subject)
                self._alert(f"waiting: {outage.reason}")
