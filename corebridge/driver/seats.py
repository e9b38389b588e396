"""A seat is a slot on a host together with all the licence tokens of a step."""

from __future__ import annotations

import asyncio
import time
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from corebridge.driver.host_link import HostLink
from corebridge.driver.lane import nap
from corebridge.driver.pools import Pools
from corebridge.driver.stopping import Parked, Stop
from corebridge.licenses.ledger import Tokens
from corebridge.study import Step


@dataclass
class Seat:
    key: str  # of the lease, and of the job
    link: HostLink
    tokens: Tokens
    license_wait: float = 0.0
    released: bool = False


@dataclass(eq=False)
class _Request:
    step: Step
    seat: asyncio.Future[Seat]
    key: str = field(default_factory=lambda: f"cb-{uuid.uuid4().hex[:16]}")
    lacks_tokens_since: float | None = None


class Seats:
    """Hands out seats in the order of asking. Without `pools` no step needs a licence."""

    def __init__(self, links: Mapping[str, HostLink], pools: Pools | None, stop: Stop) -> None:
        self._links, self._pools, self._stop = links, pools, stop
        self._requests: list[_Request] = []
        self._in_queue = False
        self._wake = asyncio.Event()
        self.paused: str | None = None
        for link in links.values():
            link.changed = self.wake
        if pools:
            pools.changed = self.wake

    def wake(self) -> None:
        self._wake.set()

    async def serve(self) -> None:
        while True:
            self._wake.clear()
            self._grant()
            # Another study's release makes no sound here, so the ledger is polled: often at first, then less.
            waits = [time.monotonic() - r.lacks_tokens_since for r in self._requests if r.lacks_tokens_since]
            await nap(self._wake, min(max(min(waits) / 100, 0.03), 2.0) if waits else None)

    async def take(self, step: Step) -> Seat:
        """Raises Parked once the run is ending."""
        request = self._request(step)
        self.wake()
        try:
            return await request.seat
        finally:
            self._requests.remove(request)
            self.wake()

    def take_if_free(self, step: Step) -> Seat | None:
        request = self._request(step)
        self._grant()
        self._requests.remove(request)
        self.wake()
        return request.seat.result() if request.seat.done() and not request.seat.exception() else None

    def attach(self, seat: Seat, placement: Mapping[str, Any]) -> None:
        """From now on the tokens belong to the job, whatever happens to this driver."""
        if self._pools and seat.tokens:
            self._pools.ledger.attach(seat.key, seat.tokens, placement)

    def adopt(self, key: str, link: HostLink, tokens: Tokens, placement: Mapping[str, Any]) -> Seat:
        """The seat of a job that an earlier run launched. It has it whether or not there is room."""
        seat = Seat(key, link, tokens)
        link.busy += 1
        self.attach(seat, placement)
        return seat

    def release(self, seat: Seat) -> None:
        if not seat.released:
            seat.released = True
            seat.link.busy -= 1
            if self._pools and seat.tokens:
                self._pools.ledger.release(seat.key)
            self.wake()

    def holdup(self) -> str | None:
        """Why the first in line waits for the disk or a licence, unless this study's own jobs hold the tokens."""
        if self.paused or not self._requests:
            return self.paused
        step = self._requests[0].step
        if self._pools and (since := self._requests[0].lacks_tokens_since):
            idle = not any(link.busy for link in self._links.values()) and time.monotonic() - since > 5
            lacking = f"no licence of {', '.join(step.tokens)} is free" if idle else None
            return self._pools.trouble(step.tokens) or lacking
        return None

    def _request(self, step: Step) -> _Request:
        self._requests.append(_Request(step, asyncio.get_running_loop().create_future()))
        return self._requests[-1]

    def _grant(self) -> None:
        waiting = [request for request in self._requests if not request.seat.done()]
        for request in waiting:
            self._stop_if_hostless(request.step)
        if self._stop.ending:
            for request in waiting:
                request.seat.set_exception(Parked())
        ready = [] if self._stop.ending or self.paused else [r for r in waiting if self._free_host(r.step)]
        granted = self._grant_tokens({request.key: request.step.tokens for request in ready if request.step.tokens})
        for request in waiting:
            if request not in ready:
                request.lacks_tokens_since = None
            elif request.step.tokens and request.key not in granted:
                request.lacks_tokens_since = request.lacks_tokens_since or time.monotonic()
            elif link := self._free_host(request.step):
                link.busy += 1
                waited = time.monotonic() - request.lacks_tokens_since if request.lacks_tokens_since else 0.0
                request.seat.set_result(Seat(request.key, link, request.step.tokens, waited))
            elif self._pools and request.key in granted:  # one before it took the last slot
                self._pools.ledger.release(request.key)

    def _grant_tokens(self, wanted: Mapping[str, Tokens]) -> set[str]:
        if not (self._pools and (wanted or self._in_queue)):
            return set()
        granted = self._pools.grant(wanted)
        self._in_queue = bool(wanted.keys() - granted)
        return granted

    def _free_host(self, step: Step) -> HostLink | None:
        usable = [link for name in step.settings.host if (link := self._links[name]).usable]
        trusted = [link for link in usable if not link.suspect] or usable
        free = [link for link in trusted if link.has_room] or [link for link in usable if link.deserves_a_try]
        return min(free, key=lambda link: link.busy / (link.host.settings.slots or 1), default=None)

    def _stop_if_hostless(self, step: Step) -> None:
        links = [self._links[name] for name in step.settings.host]
        if all(link.refusal for link in links):
            reasons = "\n".join(link.refusal or "" for link in links)
            self._stop.request("failed", f"no host can run step '{step.name}'\n{reasons}")
