"""Threads for blocking work, so that the driver's event loop never waits."""

from __future__ import annotations

import asyncio
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

Result = TypeVar("Result")


class Call:
    """A call on a Worker. `on_end` gets its result and its error, on the worker's thread."""

    def __init__(self, function: Callable[[], Any], on_end: Callable[[Any, BaseException | None], object]) -> None:
        self.function, self.on_end = function, on_end
        self.started: float | None = None
        self.has_ended = False
        self.is_wanted = True


class Worker:
    """Runs calls in order on one thread. Unlike in a thread pool, a call that hangs cannot keep the process alive."""

    def __init__(self, name: str) -> None:
        self._name = f"corebridge {name}"
        self._calls: queue.SimpleQueue[Call | None] = queue.SimpleQueue()
        self.threads: list[threading.Thread] = []
        self.add_thread()

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
        future: Future[Result] = Future()
        self._calls.put(Call(partial(function, *arguments), partial(_settle, future)))
        return future

    def start(self, function: Callable[..., Result], *arguments: Any) -> tuple[Call, asyncio.Future[Result]]:
        """Like `submit`, for use in the event loop. It takes half the time of `submit` with `wrap_future`."""
        loop = asyncio.get_running_loop()
        future: asyncio.Future[Result] = loop.create_future()
        call = Call(
            partial(function, *arguments), lambda *outcome: loop.call_soon_threadsafe(_settle, future, *outcome)
        )
        self._calls.put(call)
        return call, future

    async def run(self, function: Callable[..., Result], *arguments: Any) -> Result:
        call, future = self.start(function, *arguments)
        try:
            return await future
        finally:
            call.is_wanted = False

    def close(self, patience: float = 0) -> None:
        """End the threads after the calls so far, and wait that many seconds for them."""
        end = time.monotonic() + patience
        for _ in self.threads:
            self._calls.put(None)
        for thread in self.threads:
            thread.join(max(end - time.monotonic(), 0))

    def add_thread(self) -> None:
        self.threads.append(threading.Thread(target=self._work, name=self._name, daemon=True))
        self.threads[-1].start()

    def _work(self) -> None:
        while call := self._calls.get():
            if call.is_wanted:
                call.started = time.monotonic()
                outcome = _outcome(call.function)
                call.has_ended = True
                with suppress(RuntimeError):  # the event loop may have ended meanwhile
                    call.on_end(*outcome)


def _outcome(function: Callable[[], Any]) -> tuple[Any, BaseException | None]:
    try:
        return function(), None
    except (SystemExit, KeyboardInterrupt, StopIteration) as error:  # these would end the event loop
        return None, RuntimeError(f"{error!r} was raised")
    except BaseException as error:
        return None, error


def _settle(future: Future[Any] | asyncio.Future[Any], result: Any, error: BaseException | None) -> None:
    if future.done():
        return
    if error is None:
        future.set_result(result)
    else:
        future.set_exception(error)


async def sleep_until(event: asyncio.Event, seconds: float | None) -> None:
    """Sleep until the event is set, or at most so many seconds."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
