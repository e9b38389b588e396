"""Runs the loop with all that goes on beside it: polls, probes, the clock, the disk and the report."""

from __future__ import annotations

import asyncio
import logging
import shutil
import time
from collections.abc import Callable, Coroutine, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast, get_args

from corebridge.driver.loop import Loop
from corebridge.driver.stopping import Running
from corebridge.driver.workshop import Workshop
from corebridge.hosts import Job
from corebridge.store import Ending, Session

TICK = 0.2
CANCEL_PATIENCE = 120.0

log = logging.getLogger("corebridge")


class Supervisor:
    """`interruption` tells from another thread that the user has ended the run, and what becomes of its jobs."""

    def __init__(
        self, shop: Workshop, session: Session, *, at_deadline: Running, interruption: Callable[[], Running | None]
    ) -> None:
        self._shop, self._session = shop, session
        self._at_deadline, self._interruption = at_deadline, interruption
        self._saved = replace(session)

    async def run(self, trial_jobs: Mapping[str, Sequence[Job]]) -> tuple[Ending, str]:
        shop = self._shop
        loop = Loop(shop, self._session)
        if shop.pools:
            shop.pools.release_own_orphans()
        self._check_disk()
        services = [asyncio.create_task(service) for service in self._services(trial_jobs)]
        main = asyncio.create_task(loop.run())
        try:
            while not main.done() and not self._leaves():
                await asyncio.wait([main], timeout=TICK)
                for service in [service for service in services if service.done()]:
                    services.remove(service)
                    if error := service.exception():  # without it, waiting for a job could last for ever
                        raise error
                self._tick(loop)
        finally:
            for task in (main, *services):
                task.cancel()
            await asyncio.gather(main, *services, return_exceptions=True)
        if loop.error:
            raise loop.error
        return (shop.stop.ending or "stopped", shop.stop.message) if main.cancelled() else main.result()

    def _services(self, trial_jobs: Mapping[str, Sequence[Job]]) -> list[Coroutine[Any, Any, None]]:
        shop = self._shop
        services = [shop.seats.serve(), *(link.serve(trial_jobs.get(link.host.name, ())) for link in shop.links)]
        if shop.pools:
            services += [shop.pools.reap_orphans(), *map(shop.pools.follow_server, shop.pools.probed)]
        return services

    def _leaves(self) -> bool:
        stop = self._shop.stop
        return stop.running == "leave" or (stop.running == "cancel" and time.monotonic() - stop.since > CANCEL_PATIENCE)

    def _tick(self, loop: Loop) -> None:
        shop, stop = self._shop, self._shop.stop
        before = (stop.ending, stop.running)
        if running := self._interruption():
            stop.request("stopped", "stopped by a signal", running)
        elif (request := shop.results.stop_request()) is not None:
            stop.request(
                "stopped", "stopped as asked", cast(Running, request) if request in get_args(Running) else "wait"
            )
        elif shop.deadline.passed:
            holdup = f" (waiting: {self._session.waiting})" if self._session.waiting else ""
            stop.request("deadline", f"the deadline has passed{holdup}", self._at_deadline)
        if (stop.ending, stop.running) != before:
            fate = {"wait": "awaited", "leave": "left to run", "cancel": "cancelled"}[stop.running]
            log.info("%s; jobs that are running are %s", stop.message, fate)
            for link in shop.links:
                link.wake()
        if stop.ending:
            loop.wake()
            shop.seats.wake()
        if shop.pools:
            shop.pools.declare_counts()
        self._check_disk()
        self._publish()

    def _check_disk(self) -> None:
        shop, least = self._shop, self._shop.study.settings.min_free_gb
        is_low = shutil.disk_usage(shop.results.path).free < least * 1e9
        paused = f"less than {least:g} GB is free in {shop.results.path} (`min_free_gb`)" if is_low else None
        if paused != shop.seats.paused:
            shop.seats.paused = paused
            shop.seats.wake()

    def _publish(self) -> None:
        """Keep the session's row current for `corebridge status`."""
        session = self._session
        holdup = self._shop.seats.holdup() or next(
            filter(None, (link.stuck_in_queue for link in self._shop.links)), None
        )
        if holdup and holdup != session.waiting:
            log.warning("waiting: %s", holdup)
        away = (f"host {link.host.name} does not answer" for link in self._shop.links if link.away)  # it warns itself
        session.waiting = holdup or next(away, None)
        session.licenses = self._shop.pools.usage() if self._shop.pools else {}
        if session != self._saved:
            self._shop.store.save(session)
            self._saved = replace(session)
