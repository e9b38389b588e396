"""A seat is a slot on a host together with all the licence tokens of a step."""

from __future__ import annotations

import asyncio
import time
import uuid
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from corebridge.driver.resources.host_connection import HostConnection
from corebridge.driver.resources.outages import Outages
from corebridge.driver.resources.pools import Pools
from corebridge.driver.resources.stop import Postponed, Stop
from corebridge.driver.resources.worker import sleep_until
from corebridge.errors import CorebridgeError
from corebridge.licenses.ledger import Tokens
from corebridge.study import Step

_QUEUE_PLACES = 16  # in the ledger, for each step; many cases would make every transaction slow
_NOTICEABLE_WAIT = 5.0


def new_key() -> str:
    return f"cb-{uuid.uuid4().hex[:16]}"


@dataclass
class Seat:
    key: str  # of the lease, and of the job
    connection: HostConnection
    tokens: Tokens
    license_wait: float = 0.0
    released: bool = False


@dataclass(eq=False)
class _Request:
    step: Step
    seat: asyncio.Future[Seat | None]
    waits: bool
    key: str = field(default_factory=new_key)
    lacks_tokens_since: float | None = None


class Seats:
    """Hands out seats in the order of asking. Without `pools` no step needs a licence."""

    def __init__(
        self, connections: Mapping[str, HostConnection], pools: Pools | None, outages: Outages, stop: Stop
    ) -> None:
        self._connections, self._pools, self._stop = connections, pools, stop
        self._requests: list[_Request] = []
        self._wake = asyncio.Event()
        self._paused = False
        self._held: Counter[str] = Counter()  # tokens of this study
        self._shortage = outages.new("a licence")
        for connection in connections.values():
            connection.changed = self._wake.set
        if pools:
            pools.changed = self._wake.set
        outages.changed = self._wake.set
        stop.listeners.add(self._refuse_all)

    def pause(self, paused: bool) -> None:
        if paused != self._paused:
            self._paused = paused
            self._wake.set()

    async def serve(self) -> None:
        while True:
            await asyncio.sleep(0)  # the request that follows a release then shares its transaction
            self._wake.clear()
            with suppress(Postponed):
                await self._grant()
            self._requests = [request for request in self._requests if not request.seat.done()]
            # Nothing tells this driver of another study's release, so the ledger is polled: often at first, then less.
            lacking = {time.monotonic() - r.lacks_tokens_since: r for r in self._requests if r.lacks_tokens_since}
            self._show_shortage(lacking)
            await sleep_until(self._wake, min(max(min(lacking) / 100, 0.03), 2.0) if lacking else None)

    async def take(self, step: Step) -> Seat:
        """Raises Postponed once the run is ending, and CorebridgeError if no host is left that can run the step."""
        (seat,) = await self._ask(step, 1, waits=True)
        return seat

    async def take_if_free(self, step: Step, count: int) -> list[Seat]:
        return await self._ask(step, count, waits=False) if count > 0 else []

    async def attach(self, seat: Seat, placement: Mapping[str, Any], *, running: bool = False) -> bool:
        """From now on the tokens belong to the job, whatever happens to this driver. False if they have lapsed."""
        if not (self._pools and seat.tokens):
            return True
        attach = partial(self._pools.ledger.attach, running=running)
        return await self._pools.call(attach, seat.key, seat.tokens, placement)

    async def adopt(self, key: str, connection: HostConnection, tokens: Tokens, placement: Mapping[str, Any]) -> Seat:
        """The seat of a job that an earlier run launched. It gets it whether or not there is room."""
        seat = Seat(key, connection, tokens)
        connection.busy += 1
        self._held.update(tokens)
        await self.attach(seat, placement, running=True)
        return seat

    def release(self, seat: Seat) -> None:
        if not seat.released:
            seat.released = True
            seat.connection.busy -= 1
            self._held.subtract(seat.tokens)
            if self._pools and seat.tokens:
                self._pools.release(seat.key)
            self._wake.set()

    async def _ask(self, step: Step, count: int, *, waits: bool) -> list[Seat]:
        if self._stop.ending:
            raise Postponed
        requests = [_Request(step, asyncio.get_running_loop().create_future(), waits) for _ in range(count)]
        self._requests += requests
        self._wake.set()
        try:
            return [seat for request in requests if (seat := await request.seat)]
        except BaseException:
            for request in requests:
                request.seat.cancel()
                if not (request.seat.cancelled() or request.seat.exception()) and (seat := request.seat.result()):
                    self.release(seat)
            self._wake.set()
            raise

    def _refuse_all(self) -> None:
        for request in self._requests:
            if not request.seat.done():
                request.seat.set_exception(Postponed())
        self._wake.set()

    async def _grant(self) -> None:
        waiting = [request for request in self._requests if not request.seat.done()]
        ready = [] if self._paused else self._with_a_free_host(waiting)
        wanted = {request.key: request.step.tokens for request in ready if request.step.tokens}
        granted = await self._pools.grant(wanted) if self._pools else set()
        for request in ready:
            if request.key in wanted and request.key not in granted:
                request.lacks_tokens_since = request.lacks_tokens_since or time.monotonic()
            elif not request.seat.done() and (connection := self._free_host(request.step)):
                connection.busy += 1
                self._held.update(request.step.tokens)
                waited = time.monotonic() - request.lacks_tokens_since if request.lacks_tokens_since else 0.0
                request.seat.set_result(Seat(request.key, connection, request.step.tokens, waited))
                if len(ready) < len(waiting):
                    self._wake.set()
            elif self._pools and request.key in granted:  # it was withdrawn, or one before it took the last slot
                self._pools.release(request.key)
                self._wake.set()
        for request in waiting:
            if request not in ready:
                request.lacks_tokens_since = None
            if not (request.waits or request.seat.done()):
                request.seat.set_result(None)
                self._wake.set()

    def _with_a_free_host(self, waiting: list[_Request]) -> list[_Request]:
        ready, places = [], Counter[str]()
        for request in waiting:
            step = request.step
            connections = [self._connections[name] for name in step.settings.host]
            if all(connection.refusal for connection in connections):
                reasons = "\n".join(connection.refusal or "" for connection in connections)
                request.seat.set_exception(CorebridgeError(f"no host can run step '{step.name}'\n{reasons}"))
            elif (places[step.name] < _QUEUE_PLACES or not request.waits) and self._free_host(step):
                places[step.name] += 1
                ready.append(request)
        return ready

    def _free_host(self, step: Step) -> HostConnection | None:
        usable = [host for name in step.settings.host if (host := self._connections[name]).usable]
        trusted = [host for host in usable if not host.suspect] or usable
        free = [host for host in trusted if host.has_room] or [host for host in usable if host.deserves_a_try]
        return min(free, key=lambda host: host.busy / (host.host.settings.slots or 1), default=None)

    def _show_shortage(self, lacking: Mapping[float, _Request]) -> None:
        """Report a wait for tokens, unless this study's own jobs hold some of them."""
        waited, request = max(lacking.items(), key=lambda item: item[0], default=(0.0, None))
        if (
            self._pools
            and request
            and waited > _NOTICEABLE_WAIT
            and not any(self._held[p] for p in request.step.tokens)
        ):
            self._shortage.show(self._pools.shortage(request.step.tokens))
        else:
            self._shortage.end()
