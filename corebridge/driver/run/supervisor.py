"""Watches over a run: requests to stop, errors, the disk, long waits, and the session's row in the store."""

from __future__ import annotations

import asyncio
import logging
import shutil
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from corebridge.driver.evaluation.judging import explain
from corebridge.driver.resources.hosts import Hosts
from corebridge.driver.resources.outages import PATIENCE_AT_STOP, Outages
from corebridge.driver.resources.recorder import Recorder
from corebridge.driver.resources.seats import Seats
from corebridge.driver.resources.stop import Postponed, Stop
from corebridge.driver.run.ending import Interruptions
from corebridge.store import Session, StoreBroken

TICK = 0.2
CANCEL_PATIENCE = 120.0
_RUNNING_JOBS = {
    "wait": "waiting for the running jobs",
    "leave": "the running jobs continue, and the next run collects them",
    "cancel": "cancelling the running jobs",
}

log = logging.getLogger("corebridge")


class Supervisor:
    """Nothing here waits for the store, a host or the user's code, so none of them can keep a run from ending."""

    def __init__(self, interruptions: Interruptions, outages: Outages, stop: Stop) -> None:
        self._interruptions, self._outages, self._stop = interruptions, outages, stop
        self.hosts: Hosts | None = None
        self.error: BaseException | None = None
        self._services: list[asyncio.Task[None]] = []
        stop.listeners.add(self._tell_of_stop)

    def fail(self, error: BaseException, *, at_once: bool = False) -> None:
        """End the run. Jobs that are running are awaited, unless their results could not be stored."""
        self.error = self.error or error
        self._stop.request("failed", explain(error), "leave" if at_once or isinstance(error, StoreBroken) else "wait")

    def serve(self, service: Coroutine[Any, Any, None]) -> None:
        """Run a service beside the loop. If it fails, the run ends at once, because the jobs depend on it."""

        def ended(task: asyncio.Task[None]) -> None:
            service.close()
            if not task.cancelled() and (error := task.exception()) and not isinstance(error, Postponed):
                self.fail(error, at_once=True)

        self._services.append(asyncio.create_task(service))
        self._services[-1].add_done_callback(ended)

    async def run(self, work: Coroutine[Any, Any, bool]) -> bool:
        """Run the work. Returns False if a stop or an error ended it early."""
        main = asyncio.create_task(work)
        try:
            while not main.done() and not self._leaves():
                self._tick()
                await asyncio.wait([main], timeout=TICK)
        finally:
            while living := [task for task in (main, *self._services) if not task.done()]:
                for task in living:
                    task.cancel()
                await asyncio.wait(living, timeout=1)
        if not main.cancelled() and (error := main.exception()):
            if not isinstance(error, Postponed):
                self.fail(error, at_once=True)
            return False
        return not main.cancelled() and main.result()

    def _leaves(self) -> bool:
        stop, has_jobs = self._stop, any(connection.has_jobs for connection in self.hosts or ())
        if stop.running == "cancel":
            return stop.older_than(CANCEL_PATIENCE if has_jobs else 2 * PATIENCE_AT_STOP)
        return stop.running == "leave"

    def _tick(self) -> None:
        if request := self._interruptions.poll():
            reason = self._outages.reason_for() if request.ending == "deadline" else None
            self._stop.request(
                request.ending, request.message + (f" (waiting: {reason})" if reason else ""), request.running
            )
        self._outages.alert_if_long(is_idle=not any(connection.has_running_jobs for connection in self.hosts or ()))

    def _tell_of_stop(self) -> None:
        if any(connection.has_jobs for connection in self.hosts or ()) or self._stop.ending != "failed":
            log.info("%s; %s", self._stop.message.partition("\n")[0], _RUNNING_JOBS[self._stop.running])


class DiskWatch:
    """Nothing starts while the results folder's disk is nearly full."""

    def __init__(self, folder: Path, min_free_gb: float, seats: Seats, outages: Outages) -> None:
        self._folder, self._least, self._seats = folder, min_free_gb, seats
        self._outage = outages.new("the results folder")

    async def serve(self) -> None:
        while True:
            await asyncio.sleep(TICK)
            self.look()

    def look(self) -> None:
        with suppress(OSError):  # the store says so if the folder is away
            is_low = shutil.disk_usage(self._folder).free < self._least * 1e9
            self._outage.show(
                f"less than {self._least:g} GB is free in {self._folder} (`min_free_gb`)" if is_low else None
            )
            self._seats.pause(is_low)


async def publish(session: Session, update: Callable[[], None], recorder: Recorder) -> None:
    """Keep the session's row current for `corebridge status`, and notice if the store goes away."""
    saved = replace(session)
    while True:
        for _ in range(5):
            await asyncio.sleep(TICK)
            update()
            if session != saved:
                await recorder.save(saved := replace(session))
        await recorder.reachable()
