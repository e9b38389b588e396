"""The study's licence pools: counts by the clock, what servers say, and leases that dead drivers left."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Callable, Collection, Mapping
from datetime import datetime

from corebridge.driver.jobs import find_job
from corebridge.driver.lane import Lane
from corebridge.errors import CorebridgeError, StudyError
from corebridge.hosts import Host, JobState
from corebridge.licenses import Ledger
from corebridge.licenses.ledger import Orphan, Tokens
from corebridge.licenses.probes import ServerDown
from corebridge.licenses.server import ask_server
from corebridge.study import Study

log = logging.getLogger("corebridge")


class Pools:
    """`identity` tells this study's leases from those of others."""

    def __init__(self, study: Study, identity: str) -> None:
        self._study, self._identity = study, identity
        self.changed: Callable[[], None] = lambda: None
        self.ledger = Ledger(identity, self._counts())
        used = {name for step in study.steps for name in step.tokens}
        self.probed = [name for name in used if study.licenses[name].probe]
        self._ceilings = dict.fromkeys(self.probed, 0)  # until the server has answered
        self._troubles: dict[str, str] = {}
        self._wanted = asyncio.Event()
        self._orphan_hosts: dict[str, Host] = {}
        self._lane = Lane("orphans")

    def close(self) -> None:
        for host in self._orphan_hosts.values():
            self._lane.submit(host.close)
        self._lane.close()
        self.ledger.close()

    def grant(self, requests: Mapping[str, Tokens]) -> set[str]:
        self.declare_counts()
        granted = self.ledger.grant(requests, self._ceilings)
        if requests.keys() - granted:
            self._wanted.set()
        else:
            self._wanted.clear()
        return granted

    def declare_counts(self) -> None:
        self.ledger.declare(self._counts())

    def usage(self) -> dict[str, list[int]]:
        held = self.ledger.held()
        return {name: [held[name], count] for name, count in self._counts().items()}

    def trouble(self, pools: Collection[str]) -> str | None:
        return next((self._troubles[name] for name in pools if name in self._troubles), None)

    def release_own_orphans(self) -> None:
        """Once the open attempts have their leases back, the rest belong to jobs that ended or were never launched."""
        for orphan in self.ledger.orphans():
            if orphan.study == self._identity:
                self.ledger.release(orphan.key)

    async def follow_server(self, name: str) -> None:
        settings = self._study.licenses[name]
        probe = self._study.plugins.get("licence probe", settings.probe or "")()
        largest_need = max(step.tokens.get(name, 0) for step in self._study.steps)
        lane, has_answered = Lane(f"{name} server"), False
        try:
            while True:
                # A job that has only just started may not show on the server yet, so it counts on top of what does.
                settled = time.time() - settings.probe_every
                ours_before = self.ledger.held(before=settled)[name]
                try:
                    usage = await lane.run(ask_server, name, settings, probe)
                except (ServerDown, StudyError) as error:
                    if isinstance(error, StudyError) and not has_answered:
                        raise
                    self._note_trouble(name, f"the licence server of '{name}' is down: {error}")
                else:
                    if usage.issued is None:
                        self._ceilings.pop(name, None)
                    elif usage.issued - settings.reserve < largest_need and not has_answered:
                        raise StudyError(
                            f"licenses.{name}: a step needs {largest_need} tokens, but the server has {usage.issued}"
                            f" and `reserve` is {settings.reserve}"
                        )
                    else:
                        ours = min(ours_before, self.ledger.held(before=settled)[name], usage.in_use)
                        self._ceilings[name] = usage.issued - (usage.in_use - ours) - usage.queued - settings.reserve
                    if self._troubles.pop(name, None):
                        log.info("the licence server of '%s' is back", name)
                    has_answered = True
                self.changed()
                await asyncio.sleep(settings.probe_every)
        finally:
            lane.close()

    async def reap_orphans(self) -> None:
        """While tokens are lacking, free those of jobs that have ended since their driver died."""
        first_seen: dict[str, float] = {}
        warned: set[str] = set()
        while True:
            await self._wanted.wait()
            orphans = self.ledger.orphans()
            first_seen = {orphan.key: first_seen.get(orphan.key, time.monotonic()) for orphan in orphans}
            for orphan in orphans:
                try:
                    if await self._lane.run(self._has_ended, orphan, time.monotonic() - first_seen[orphan.key]):
                        self.ledger.release(orphan.key)
                        self.changed()
                except (CorebridgeError, OSError) as error:
                    if orphan.key not in warned:
                        log.warning(
                            "a job of %s holds licence tokens and cannot be reached (%s). If it is gone for good, "
                            "delete %s while no study runs", orphan.study, error, self.ledger.path,
                        )  # fmt: skip
                    warned.add(orphan.key)
            newest = time.monotonic() - max(first_seen.values(), default=time.monotonic())
            await asyncio.sleep(min(max(newest / 20, 0.5), 30))

    def _has_ended(self, orphan: Orphan, seen_for: float) -> bool:
        host, job = find_job(orphan.placement, self._study.plugins)
        host = self._orphan_hosts.setdefault(host.settings.model_dump_json(), host)
        state = host.poll([job])[job.key].state
        if state is JobState.ABSENT and seen_for > 5:  # time for a launch that was under way to show
            if not job.folder.exists():
                return True
            host.cancel(job)  # so that it can never start without its tokens
            return True
        return state.ended

    def _note_trouble(self, name: str, trouble: str) -> None:
        if name not in self._troubles:
            log.warning("%s; waiting for it", trouble)
        self._troubles[name], self._ceilings[name] = trouble, 0

    def _counts(self) -> dict[str, int]:
        return {name: settings.count_at(datetime.now()) for name, settings in self._study.licenses.items()}
