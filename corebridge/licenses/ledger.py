"""The licence semaphore, shared by every study that uses one state folder.

A lease belongs to a job. It outlives the driver that took it, until somebody has seen that the job has ended.
"""

from __future__ import annotations

import json
import os
import sqlite3
import time
import uuid
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from platformdirs import user_state_dir

from corebridge.errors import CorebridgeError

Tokens = Mapping[str, int]

_SCHEMA = (
    "CREATE TABLE IF NOT EXISTS drivers (driver TEXT PRIMARY KEY, counts TEXT NOT NULL)",
    # A row is a place in the queue until `granted` is set.
    """CREATE TABLE IF NOT EXISTS leases (
        place INTEGER PRIMARY KEY AUTOINCREMENT, key TEXT UNIQUE NOT NULL, driver TEXT NOT NULL, study TEXT NOT NULL,
        tokens TEXT NOT NULL, granted REAL, placement TEXT)""",
)


def state_folder() -> Path:
    return Path(os.environ.get("COREBRIDGE_STATE_DIR") or user_state_dir("corebridge", appauthor=False)).expanduser()


@dataclass(frozen=True)
class Orphan:
    """The lease of a job whose driver is gone."""

    key: str
    study: str
    placement: dict[str, Any]


class Ledger:
    """One driver's view of the pools. The driver counts as alive for as long as it holds its lock file."""

    def __init__(self, study: str, counts: Tokens) -> None:
        self._study, self._driver = study, uuid.uuid4().hex
        self._folder = state_folder()
        self.path = self._folder / "licenses.sqlite"
        self._counts: dict[str, int] | None = None
        with self._explained():
            (self._folder / "drivers").mkdir(parents=True, exist_ok=True)
            self._alive = FileLock(self._lock_file(self._driver), thread_local=False)
            self._alive.acquire()
            self._database = sqlite3.connect(self.path, timeout=120, isolation_level=None, check_same_thread=False)
            # A seat idles during each commit, and making and removing a journal file is most of that time.
            self._database.execute("PRAGMA journal_mode = PERSIST")
        with self._transaction():
            for statement in _SCHEMA:
                self._database.execute(statement)
        self.declare(counts)

    def close(self) -> None:
        """Leave the pools. The leases of jobs that still run stay."""
        with suppress(CorebridgeError), self._transaction():
            self._forget(self._driver)
        self._database.close()
        self._alive.release()
        with suppress(OSError):
            self._lock_file(self._driver).unlink()

    def declare(self, counts: Tokens) -> None:
        """Say how many tokens of each pool there are now. Among live drivers the smallest count holds."""
        if counts != self._counts:
            with self._transaction():
                self._database.execute("REPLACE INTO drivers VALUES (?, ?)", (self._driver, json.dumps(counts)))
            self._counts = dict(counts)

    def grant(self, requests: Mapping[str, Tokens], ceilings: Tokens) -> set[str]:
        """Which requests, by key, get all their tokens now. The others keep their places in the queue.

        `requests` is everything that this driver waits for. The queue is served in order across studies, so a
        request for many tokens is not starved. `ceilings` lowers counts for this driver alone.
        """
        with self._transaction():
            self._forget_dead_drivers()
            limits = self._limits()
            limits_here = {pool: min(limit, ceilings.get(pool, limit)) for pool, limit in limits.items()}
            # What cannot fit even an empty pool must not hold up the queue.
            self._queue({key: tokens for key, tokens in requests.items() if _fits(tokens, Counter(), limits_here)})
            spoken_for = self.held()
            granted = set()
            for key, text in self._rows("SELECT key, tokens FROM leases WHERE granted IS NULL ORDER BY place"):
                tokens = json.loads(text)
                if key in requests and _fits(tokens, spoken_for, limits_here):
                    self._database.execute("UPDATE leases SET granted = ? WHERE key = ?", (time.time(), key))
                    granted.add(key)
                spoken_for.update(tokens)
            return granted

    def attach(self, key: str, tokens: Tokens, placement: Mapping[str, Any]) -> None:
        """Tie a lease to its job before the launch, or take a running job's lease over after a restart."""
        with self._transaction():
            self._database.execute(
                """INSERT INTO leases (key, driver, study, tokens, granted, placement) VALUES (?, ?, ?, ?, ?, ?)
                ON CONFLICT (key) DO UPDATE SET driver = excluded.driver, placement = excluded.placement""",
                (key, self._driver, self._study, json.dumps(tokens), time.time(), json.dumps(placement)),
            )

    def release(self, key: str) -> None:
        with self._transaction():
            self._database.execute("DELETE FROM leases WHERE key = ?", (key,))

    def held(self, before: float = float("inf")) -> Counter[str]:
        """Tokens that all studies hold, of those granted before a time."""
        held: Counter[str] = Counter()
        for text, leases in self._rows("SELECT tokens, count(*) FROM leases WHERE granted < ? GROUP BY 1", before):
            held.update({pool: count * leases for pool, count in json.loads(text).items()})
        return held

    def orphans(self) -> Sequence[Orphan]:
        with self._transaction():
            self._forget_dead_drivers()
            rows = self._rows(
                "SELECT key, study, placement FROM leases WHERE driver NOT IN (SELECT driver FROM drivers)"
            )
        return [Orphan(key, study, json.loads(placement)) for key, study, placement in rows]

    def _limits(self) -> dict[str, int]:
        limits: dict[str, int] = {}
        for (counts,) in self._rows("SELECT counts FROM drivers"):
            for pool, count in json.loads(counts).items():
                limits[pool] = min(count, limits.get(pool, count))
        return limits

    def _queue(self, requests: Mapping[str, Tokens]) -> None:
        queued = {
            key for (key,) in self._rows("SELECT key FROM leases WHERE driver = ? AND granted IS NULL", self._driver)
        }
        self._database.executemany("DELETE FROM leases WHERE key = ?", [(key,) for key in queued - requests.keys()])
        self._database.executemany(
            "INSERT INTO leases (key, driver, study, tokens) VALUES (?, ?, ?, ?)",
            [(key, self._driver, self._study, json.dumps(requests[key])) for key in requests if key not in queued],
        )

    def _forget_dead_drivers(self) -> None:
        for (driver,) in self._rows("SELECT driver FROM drivers WHERE driver != ?", self._driver):
            # A lock that another user's rights keep us from trying counts as held.
            with suppress(Timeout, OSError):
                with FileLock(self._lock_file(driver), timeout=0):
                    self._forget(driver)
                self._lock_file(driver).unlink(missing_ok=True)

    def _forget(self, driver: str) -> None:
        self._database.execute("DELETE FROM drivers WHERE driver = ?", (driver,))
        self._database.execute("DELETE FROM leases WHERE driver = ? AND placement IS NULL", (driver,))

    def _lock_file(self, driver: str) -> Path:
        return self._folder / "drivers" / f"{driver}.lock"

    def _rows(self, statement: str, *parameters: object) -> list[Any]:
        with self._explained():
            return self._database.execute(statement, parameters).fetchall()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._explained(), self._database:
            self._database.execute("BEGIN IMMEDIATE")
            yield

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise CorebridgeError(
                f"the licence ledger {self.path} cannot be used: {error}. Set COREBRIDGE_STATE_DIR to a folder that "
                "you can write to; if the file is damaged, delete it while no study runs"
            ) from error


def _fits(tokens: Tokens, taken: Counter[str], limits: Tokens) -> bool:
    return all(taken[pool] + count <= limits[pool] for pool, count in tokens.items())
