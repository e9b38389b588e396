"""Frees the licence tokens of jobs that have ended while their driver was dead or suspended."""

from __future__ import annotations

import asyncio
import logging
import time
from dataclasses import replace

from corebridge.driver.resources.pools import Pools
from corebridge.driver.resources.worker import Worker
from corebridge.driver.workspace.placement import host_of, job_of
from corebridge.errors import CorebridgeError
from corebridge.hosts import Host, JobState
from corebridge.hosts.run_folder import RunFolder
from corebridge.licenses.ledger import Orphan
from corebridge.plugins import Plugins

_LAUNCH_TIME = 5.0  # for a launch that was under way to show

log = logging.getLogger("corebridge")


class OrphanReaper:
    def __init__(self, pools: Pools, plugins: Plugins) -> None:
        self._pools, self._plugins = pools, plugins
        self._hosts: dict[str, Host] = {}
        self._warned: set[str] = set()
        self._worker = Worker("orphans")

    async def serve(self) -> None:
        """Looks at this study's own orphans once, and then at all while tokens are lacking."""
        pools = self._pools
        first_seen: dict[str, float] = {}
        try:
            for orphan in await pools.call(pools.ledger.orphans):
                if orphan.study == pools.identity:
                    await self._reap(orphan, seen_for=_LAUNCH_TIME)
            while True:
                await pools.lacks_tokens.wait()
                orphans = await pools.call(pools.ledger.orphans)
                first_seen = {orphan.key: first_seen.get(orphan.key, time.monotonic()) for orphan in orphans}
                for orphan in orphans:
                    await self._reap(orphan, time.monotonic() - first_seen[orphan.key])
                newest = time.monotonic() - max(first_seen.values(), default=time.monotonic())
                await asyncio.sleep(min(max(newest / 20, 0.5), 30))
        finally:
            for host in self._hosts.values():
                self._worker.submit(host.close)
            self._worker.close()

    async def _reap(self, orphan: Orphan, seen_for: float) -> None:
        try:
            has_ended = await self._worker.run(self._has_ended, orphan, seen_for)
        except (CorebridgeError, OSError, ValueError) as error:
            if orphan.key not in self._warned:
                log.warning(
                    "a job of %s holds licence tokens and cannot be reached (%s). If it has ended, delete %s "
                    "while no study runs", orphan.study, error, self._pools.ledger.path,
                )  # fmt: skip
            self._warned.add(orphan.key)
            return
        if has_ended:
            await self._pools.call(self._pools.ledger.release_orphan, orphan.key)
            self._pools.changed()

    def _has_ended(self, orphan: Orphan, seen_for: float) -> bool:
        host, job = host_of(orphan.placement, self._plugins), job_of(orphan.placement)
        host = self._hosts.setdefault(host.settings.model_dump_json(), host)
        if host.shares_folder and RunFolder.local(job.folder).owner(job.step) not in (None, job.key):
            job = replace(job, folder=job.folder / "moved away")  # another job has its place now
        state = host.poll([job])[job.key].state
        if state is JobState.ABSENT and seen_for >= _LAUNCH_TIME:
            if host.shares_folder and not job.folder.exists():
                return True
            host.cancel(job)  # so that it can never start without its tokens
            state = host.poll([job])[job.key].state
        return state.ended
