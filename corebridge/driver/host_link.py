"""The driver's side of one host: one poll for all of its jobs, and patience while it is away."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from corebridge.driver.lane import Lane, nap
from corebridge.driver.stopping import Parked, Stop
from corebridge.hosts import Host, HostAway, HostRefused, Job, JobState, JobStatus

Result = TypeVar("Result")

LONGEST_POLL_GAP = 15.0
LONGEST_RETRY_GAP = 60.0
CONTACT_IS_FRESH = 20.0
PATIENCE = 60.0  # with a host that is away when the run is ending, or that may not exist at all
LONG_QUEUE = 300.0
SUSPECT_AFTER = 4  # failures in a row
SUSPECT_REST = 1800.0

log = logging.getLogger("corebridge")


@dataclass
class _Watch:
    job: Job
    outcome: asyncio.Future[JobStatus]
    since: float = field(default_factory=time.monotonic)
    state: JobState | None = None
    detail: str = ""
    cancelled: bool = False


class HostLink:
    """`proven` hosts have run a job of this study before. A `retired` one is only there for jobs of an earlier run."""

    def __init__(self, host: Host, stop: Stop, *, proven: bool, retired: bool = False) -> None:
        self.host, self.retired = host, retired
        self.busy = 0  # slots
        self._failures_in_a_row, self._last_failure = 0, 0.0
        self.refusal: str | None = None
        self.away: str | None = None
        self.changed: Callable[[], None] = lambda: None
        self._stop, self._proven = stop, proven
        self._last_contact: float | None = None
        self._checked = retired
        self._away_since = 0.0
        self._watches: dict[str, _Watch] = {}
        self._wake = asyncio.Event()
        # Apart, so that a large transfer never delays a poll.
        self._polls, self._transfers = Lane(f"{host.name} polls"), Lane(f"{host.name} transfers")

    @property
    def usable(self) -> bool:
        return self._checked and not (self.away or self.refusal)

    @property
    def has_room(self) -> bool:
        return self.host.settings.slots is None or self.busy < self.host.settings.slots

    @property
    def suspect(self) -> bool:
        """A broken host fails fastest, and would otherwise get most of a pool's designs."""
        return self._failures_in_a_row >= SUSPECT_AFTER

    @property
    def deserves_a_try(self) -> bool:
        return self.suspect and not self.busy and time.monotonic() - self._last_failure > SUSPECT_REST

    @property
    def stuck_in_queue(self) -> str | None:
        """The scheduler's reason, if all of the host's jobs are queued and one has been for long."""
        oldest = min(self._watches.values(), key=lambda watch: watch.since, default=None)
        all_queued = all(watch.state is JobState.QUEUED for watch in self._watches.values())
        if oldest and all_queued and time.monotonic() - oldest.since > LONG_QUEUE:
            return f"every job on host {self.host.name} is queued ({oldest.detail})"
        return None

    def note_result(self, failed: bool) -> None:
        self._failures_in_a_row = self._failures_in_a_row + 1 if failed else 0
        self._last_failure = time.monotonic()

    def close(self) -> None:
        self._transfers.close(patience=2)
        self._polls.submit(self.host.close)
        self._polls.close(patience=2)

    def refuse(self, reason: str) -> None:
        if self.refusal is None:
            log.warning("%s (this host gets no more jobs)", reason)
            self.refusal = reason
            self.changed()

    async def serve(self, trial_jobs: Sequence[Job]) -> None:
        """Poll for ever. The host takes no job until it has been tried with `trial_jobs`."""
        while True:
            self._wake.clear()
            started = time.monotonic()
            try:
                if not self._checked and not self.refusal:
                    await self._check(trial_jobs)
                if self._watches:
                    await self._poll()
                elif self.away and not self.refusal:
                    await self._ask(self._polls, self.host.check, [])
            except HostAway:
                self._lose_patience()
            except HostRefused as error:
                self.refuse(str(error))
                self._abandon_watches()
            await nap(self._wake, self._gap(time.monotonic() - started))

    async def answers(self) -> bool:
        """Asked before a job is tied to this host, since a launch that may have happened cannot be moved."""
        if not self.host.is_local and time.monotonic() - (self._last_contact or 0) > CONTACT_IS_FRESH:
            with suppress(HostAway):
                await self._ask(self._polls, self.host.check, [])
        return self.usable

    async def call(self, method: Callable[..., Result], *arguments: Any) -> Result:
        """Repeat one of the host's idempotent calls until the host answers."""
        while True:
            try:
                return await self._ask(self._transfers, method, *arguments)
            except HostAway:
                if self._given_up:
                    raise Parked from None
                await asyncio.sleep(self._retry_gap)

    async def discard(self, job: Job) -> None:
        try:
            await self._ask(self._transfers, self.host.discard, job)
        except (HostAway, HostRefused) as error:
            log.warning("%s stays on host %s: %s", job.remote_name, self.host.name, error)

    async def outcome(self, job: Job) -> JobStatus:
        """Waits until the job has ended, or is seen not to have started."""
        watch = self._watches[job.key] = _Watch(job, asyncio.get_running_loop().create_future())
        self.wake()
        try:
            return await watch.outcome
        finally:
            del self._watches[job.key]

    def wake(self) -> None:
        self._wake.set()

    async def _check(self, jobs: Sequence[Job]) -> None:
        for problem in await self._ask(self._polls, self.host.check, jobs):
            if self.host.settings.scheduler == "direct":
                self.refuse(problem)
            else:  # a scheduler's nodes may have what its login host lacks
                log.warning("%s", problem)
        self._checked = True
        self.changed()

    async def _poll(self) -> None:
        watches = list(self._watches.values())
        statuses = await self._ask(self._polls, self.host.poll, [watch.job for watch in watches])
        for watch in watches:
            status = statuses.get(watch.job.key)
            if status is None or watch.outcome.done():
                continue
            if status.state.ended or status.state is JobState.ABSENT:
                watch.outcome.set_result(status)
                continue
            if status.detail and status.detail != watch.detail and not self.host.needs_command:
                log.info("%s: %s", watch.job.folder, status.detail)
            watch.state, watch.detail = status.state, status.detail
            if self._stop.ending:
                await self._wind_down(watch)

    async def _wind_down(self, watch: _Watch) -> None:
        awaited = self._stop.running == "wait"
        if awaited and not self.host.needs_command:  # a person may not come before the morning
            watch.outcome.set_exception(Parked())
        elif not watch.cancelled and (self._stop.running == "cancel" or (awaited and watch.state is JobState.QUEUED)):
            await self._ask(self._polls, self.host.cancel, watch.job)
            watch.cancelled, watch.since = True, time.monotonic()

    async def _ask(self, lane: Lane, method: Callable[..., Result], *arguments: Any) -> Result:
        try:
            result = await lane.run(method, *arguments)
        except HostAway as error:
            self._note_away(str(error))
            raise
        except HostRefused as error:
            if lane is self._polls and self._last_contact is not None:  # logins can be barred for a while
                self._note_away(str(error))
                raise HostAway(str(error)) from error
            raise
        was_usable = self.usable
        if self.away:
            log.info("host %s is back", self.host.name)
        self.away, self._last_contact, self._proven = None, time.monotonic(), True
        if not was_usable:
            self.changed()
        return result

    def _note_away(self, reason: str) -> None:
        if not self.away:
            log.warning("%s (its jobs keep their seats, and it is tried again)", reason)
            self._away_since = time.monotonic()
            self.wake()
        self.away = reason

    @property
    def _given_up(self) -> bool:
        return bool(self._stop.ending) and time.monotonic() - max(self._away_since, self._stop.since) > PATIENCE

    def _lose_patience(self) -> None:
        if self._given_up:
            self._abandon_watches()
        elif time.monotonic() - self._away_since > PATIENCE:
            if self.retired:
                self._abandon_watches(JobStatus(JobState.LOST, detail="its host is away and no longer in the study"))
            elif not self._proven:
                self.refuse(f"{self.away}; it has never answered, so check its address")

    def _abandon_watches(self, status: JobStatus | None = None) -> None:
        for watch in self._watches.values():
            if watch.outcome.done():
                continue
            if status:
                watch.outcome.set_result(status)
            else:
                watch.outcome.set_exception(Parked())

    @property
    def _retry_gap(self) -> float:
        return min(max((time.monotonic() - self._away_since) / 4, 1.0), LONGEST_RETRY_GAP)

    def _gap(self, poll_took: float) -> float | None:
        if self.away and not (self.refusal and not self._watches):
            return self._retry_gap
        if not self._watches:
            return None
        # A job is noticed within half a percent of its own running time, and polling never takes a whole core.
        youngest = time.monotonic() - max(watch.since for watch in self._watches.values())
        return max(self.host.poll_interval, min(max(youngest / 200, min(poll_took, 0.2) * 2), LONGEST_POLL_GAP))
