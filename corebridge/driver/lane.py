"""Blocking work, kept off the driver's event loop."""

from __future__ import annotations

import asyncio
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

Result = TypeVar("Result")


class Lane:
    """Runs calls in order on one thread. Unlike a thread pool's, a call that hangs cannot keep the process alive."""

    def __init__(self, name: str) -> None:
        self._calls: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name=f"corebridge {name}", daemon=True)
        self._thread.start()

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
        future: Future[Result] = Future()
        self._calls.put((future, partial(function, *arguments)))
        return future

    async def run(self, function: Callable[..., Result], *arguments: Any) -> Result:
        return await asyncio.wrap_future(self.submit(function, *arguments))

    def close(self, patience: float = 0) -> None:
        """End the thread after the calls so far, and wait that many seconds for it."""
        self._calls.put(None)
        self._thread.join(patience)

    def _work(self) -> None:
        while call := self._calls.get():
            future, function = call
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(function())
                except SystemExit as error:  # from a plugin; it must not end the event loop
                    future.set_exception(RuntimeError(f"sys.exit({error.code!r}) was called"))
                except Exception as error:
                    future.set_exception(error)


async def nap(event: asyncio.Event, seconds: float | None) -> None:
    """Sleep, but no longer than until the event is set."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
