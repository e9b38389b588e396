"""The study's licence pools: the shared ledger, the scheduled counts, and the licence servers' answers."""

from __future__ import annotations

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from datetime import datetime
from functools import partial
from typing import Any, TypeVar

from corebridge.common.trouble import Away
from corebridge.driver.resources.outages import Outages
from corebridge.driver.resources.worker import Worker
from corebridge.errors import StudyError
from corebridge.hosts.local_windows import for_subprocess
from corebridge.licenses import Ledger
from corebridge.licenses.ledger import Tokens, UnusableLedger
from corebridge.licenses.probes import ServerDown, Usage
from corebridge.licenses.server import ask_server
from corebridge.study import Study

Result = TypeVar("Result")

_LEDGER = "the licence ledger"
_PROBE_PATIENCE = 90.0  # longer than that of the probe's command


class Pools:
    """`identity` marks this study's leases in the ledger."""

    def __init__(self, study: Study, identity: str, outages: Outages) -> None:
        self.identity, self._study, self._outages = identity, study, outages
        self.changed: Callable[[], None] = lambda: None
        self.lacks_tokens = asyncio.Event()
        self.ledger = Ledger(identity, self._counts())
        used = {name for step in study.steps for name in step.tokens}
        self.probed = [name for name in used if study.licenses[name].probe]
        self._ceilings = dict.fromkeys(self.probed, 0)  # until the server has answered
        self._answers: dict[str, Usage] = {}
        self._held: Counter[str] = Counter()
        self._releases: set[str] = set()
        self._worker = Worker("ledger")

    async def open(self) -> None:
        """Raises Away for a state folder that this user cannot use, since that will not pass by itself."""
        try:
            await self._worker.run(self.ledger.refresh, self._counts())
        except UnusableLedger:
            raise
        except Away:
            await self.call(self.ledger.refresh, self._counts())

    def close(self) -> None:
        self._worker.submit(self.ledger.grant, {}, {}, self._releases)
        self._worker.submit(self.ledger.close)
        self._worker.close(patience=5)

    async def call(self, method: Callable[..., Result], *arguments: Any) -> Result:
        """Call one of the ledger's methods, and wait while it is away."""
        return await self._outages.retry(_LEDGER, partial(self._worker.run, method, *arguments))

    def release(self, key: str) -> None:
        """Give a lease back. It is removed from the ledger in the transaction of the next `grant`."""
        self._releases.add(key)

    async def grant(self, requests: Mapping[str, Tokens]) -> set[str]:
        if not (requests or self._releases or self.lacks_tokens.is_set()):
            return set()
        releases = set(self._releases)
        granted = await self.call(self.ledger.grant, requests, dict(self._ceilings), releases)
        self._releases -= releases
        if requests.keys() - granted:
            self.lacks_tokens.set()
        else:
            self.lacks_tokens.clear()
        return granted

    def usage(self) -> dict[str, list[int]]:
        return {name: [self._held[name], count] for name, count in self._counts().items()}

    def shortage(self, pools: Collection[str]) -> str:
        """Why no tokens of these pools are free."""
        counts, reasons = self._counts(), []
        for name in pools:
            reason = f"'{name}': studies that share the pool hold {self._held[name]} of {counts[name]}"
            settings = self._study.licenses[name]
            if counts[name] < settings.most:
                reason += ", which is all that its `schedule` allows now"
            if usage := self._answers.get(name):
                reason += f", `reserve` leaves {settings.reserve} for others" if settings.reserve else ""
                reason += f", and the server has {usage}"
            reasons.append(reason)
        return f"no licence is free ({'; '.join(reasons)})"

    async def keep_ledger_current(self) -> None:
        while True:
            self._held = await self.call(self.ledger.refresh, self._counts())
            await asyncio.sleep(0.5)

    async def follow_server(self, name: str) -> None:
        settings, subject = self._study.licenses[name], f"the licence server of '{name}'"
        probe = self._study.plugins.get("licence probe", settings.probe or "")()
        has_answered = False
        with self._outages.during(subject) as outage:
            while True:
                # A job that has only just started may not show on the server yet, so it counts on top of what does.
                settled = time.time() - settings.probe_every
                ours = (await self.call(self.ledger.held, settled))[name]
                worker = Worker(f"{name} server")  # a new one each time, since a plugin's probe may hang
                try:
                    async with asyncio.timeout(_PROBE_PATIENCE):  # `wait_for` can swallow a cancellation
                        usage = await worker.run(ask_server, name, settings, probe, for_subprocess)
                except (ServerDown, StudyError, TimeoutError, RuntimeError) as error:
                    if isinstance(error, StudyError) and not has_answered:
                        raise
                    self._ceilings[name] = 0
                    outage.show(f"{subject} is down: {str(error) or 'the probe does not return'}")
                else:
                    if not has_answered:
                        self._require_enough(name, usage)
                    self._take_answer(name, usage, min(ours, (await self.call(self.ledger.held, settled))[name]))
                    outage.end(recovered=True)
                    has_answered = True
                finally:
                    worker.close()
                self.changed()
                await asyncio.sleep(settings.probe_every)

    def _require_enough(self, name: str, usage: Usage) -> None:
        reserve, need = self._study.licenses[name].reserve, max(s.tokens.get(name, 0) for s in self._study.steps)
        if usage.issued is not None and max(usage.issued - reserve, usage.reserved) < need:
            raise StudyError(
                f"licenses.{name}: a step needs {need} tokens, but the server has {usage.issued} and `reserve` is "
                f"{reserve}"
            )

    def _take_answer(self, name: str, usage: Usage, ours: int) -> None:
        if usage.issued is None:
            self._ceilings.pop(name, None)
        else:
            theirs = usage.in_use - min(ours, usage.in_use) + usage.queued
            # Colleagues cannot take tokens that are reserved for this user, so `reserve` does not apply to those.
            self._ceilings[name] = max(usage.issued - theirs - self._study.licenses[name].reserve, usage.reserved)
            self._answers[name] = usage

    def _counts(self) -> dict[str, int]:
        return {name: settings.count_at(datetime.now()) for name, settings in self._study.licenses.items()}
