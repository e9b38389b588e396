"""The licence semaphore, shared by every study that uses one state folder.

A lease belongs to a job. It outlives the driver that took it, until somebody has seen that the job has ended.
"""

from __future__ import annotations

import json
import os
import random
import sqlite3
import stat
import time
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from platformdirs import user_state_dir

from corebridge.common.trouble import Away, lacks_locks
from corebridge.licenses.presence import Presence, share

Tokens = Mapping[str, int]

RECOVERY = 2.5  # seconds without grants after the ledger was lost, for the other drivers to enter their jobs again

_SCHEMA = (
    "CREATE TABLE IF NOT EXISTS drivers (driver TEXT PRIMARY KEY, counts TEXT NOT NULL)",
    # A row is a place in the queue until `granted` is set.
    """CREATE TABLE IF NOT EXISTS leases (
        place INTEGER PRIMARY KEY AUTOINCREMENT, key TEXT UNIQUE NOT NULL, driver TEXT NOT NULL, study TEXT NOT NULL,
        tokens TEXT NOT NULL, granted REAL, placement TEXT)""",
)
_INSERT = "INSERT INTO leases (key, driver, study, tokens, granted, placement) VALUES (?, ?, ?, ?, ?, ?)"
_TAKE_OVER = f"{_INSERT} ON CONFLICT (key) DO UPDATE SET driver = excluded.driver, placement = excluded.placement"
_DAMAGED = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")


def state_folder() -> Path:
    return Path(os.environ.get("COREBRIDGE_STATE_DIR") or user_state_dir("corebridge", appauthor=False)).expanduser()


class UnusableLedger(Away):
    """The state folder does not suit this user, or has no locks."""


@dataclass(frozen=True)
class Orphan:
    """The lease of a job whose driver is dead or suspended."""

    key: str
    study: str
    placement: dict[str, Any]


class Ledger:
    """One driver's view of the pools, for one thread at a time. Every method may raise Away, and can be called again.

    Each driver remembers the leases, so that the file can be built again if it is deleted or damaged.
    """

    def __init__(self, study: str, counts: Tokens) -> None:
        self.path = state_folder() / "licenses.sqlite"
        self._study, self._counts = study, dict(counts)
        self._presence = Presence(self.path.parent)
        self._driver = self._presence.name
        self._database: sqlite3.Connection | None = None
        self._inode = 0
        self._edition: int | None = None  # a random number that tells the file from one that has replaced it
        self._no_grants_until = 0.0
        self._own: dict[str, tuple[Any, ...]] = {}  # rows of the leases that are tied to this driver's jobs
        self._foreign: list[Any] = []

    def close(self) -> None:
        """Leave the pools. The leases of jobs that still run stay."""
        if self._database:
            with suppress(Away), self._transaction():
                self._forget(self._driver)
        self._disconnect()
        self._presence.leave()

    def refresh(self, counts: Tokens) -> Counter[str]:
        """Call twice a second, with the pools' current counts. Returns the tokens that all studies hold.

        If the running drivers have different counts for a pool, the smallest applies.
        """
        with self._transaction(writes=False):
            # The file may have been replaced by an older copy of itself.
            if counts == self._counts and self._is_registered() and self._stored_jobs() == self._own.keys():
                self._foreign = self._rows(
                    "SELECT key, study, tokens, granted, placement FROM leases WHERE driver != ? AND placement NOTNULL",
                    self._driver,
                )
                return self._held()
        self._counts = dict(counts)
        with self._transaction():
            self._register()
            return self._held()

    def grant(self, requests: Mapping[str, Tokens], ceilings: Tokens, releases: Collection[str] = ()) -> set[str]:
        """Which requests, by key, get all their tokens now. The others keep their places in the queue.

        `requests` is everything that this driver waits for. The queue is served in order across studies, so a
        request for many tokens is not starved. `ceilings` lowers counts for this driver alone.
        """
        with self._transaction():
            for key in releases:
                self._own.pop(key, None)
                self._rows("DELETE FROM leases WHERE key = ?", key)
            self._forget_absent_drivers()
            limits = {pool: min(limit, ceilings.get(pool, limit)) for pool, limit in self._limits().items()}
            # What cannot fit even an empty pool must not hold up the queue.
            self._queue({key: tokens for key, tokens in requests.items() if _fits(tokens, Counter(), limits)})
            if time.monotonic() < self._no_grants_until:
                return set()
            spoken_for = self._held()
            granted = set()
            for key, text in self._rows("SELECT key, tokens FROM leases WHERE granted IS NULL ORDER BY place"):
                tokens = json.loads(text)
                if key in requests and _fits(tokens, spoken_for, limits):
                    self._rows("UPDATE leases SET granted = ? WHERE key = ?", time.time(), key)
                    granted.add(key)
                spoken_for.update(tokens)
            return granted

    def attach(self, key: str, tokens: Tokens, placement: Mapping[str, Any], *, running: bool = False) -> bool:
        """Tie a lease to its job before the launch, or take over that of a `running` job after a restart.

        False if the lease has lapsed meanwhile, because the driver was suspended or the ledger was lost.
        """
        row = (key, self._driver, self._study, json.dumps(tokens), time.time(), json.dumps(placement))
        with self._transaction():
            if not (running or self._rows("SELECT 1 FROM leases WHERE key = ? AND granted NOTNULL", key)):
                return False
            self._rows(_TAKE_OVER, *row)
        self._own[key] = row
        return True

    def release_orphan(self, key: str) -> None:
        with self._transaction():
            self._rows("DELETE FROM leases WHERE key = ?", key)

    def held(self, before: float = float("inf")) -> Counter[str]:
        """Tokens that all studies hold, of those granted before a time."""
        with self._transaction(writes=False):
            return self._held(before)

    def orphans(self) -> Sequence[Orphan]:
        with self._transaction():
            self._forget_absent_drivers()
            rows = self._rows(
                "SELECT key, study, placement FROM leases WHERE driver NOT IN (SELECT driver FROM drivers)"
            )
        return [Orphan(key, study, json.loads(placement)) for key, study, placement in rows]

    def _held(self, before: float = float("inf")) -> Counter[str]:
        held: Counter[str] = Counter()
        for text, leases in self._rows("SELECT tokens, count(*) FROM leases WHERE granted < ? GROUP BY 1", before):
            held.update({pool: count * leases for pool, count in json.loads(text).items()})
        return held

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
        for key in queued - requests.keys():
            self._rows("DELETE FROM leases WHERE key = ?", key)
        for key in [key for key in requests if key not in queued]:
            self._rows(_INSERT, key, self._driver, self._study, json.dumps(requests[key]), None, None)

    def _forget_absent_drivers(self) -> None:
        for (driver,) in self._rows("SELECT driver FROM drivers WHERE driver != ?", self._driver):
            if self._presence.is_dead(driver):
                self._forget(driver)
                self._presence.remove(driver)
            elif self._presence.is_silent(driver):
                self._forget(driver)  # it registers again if it wakes up

    def _forget(self, driver: str) -> None:
        self._rows("DELETE FROM drivers WHERE driver = ?", driver)
        self._rows("DELETE FROM leases WHERE driver = ? AND placement IS NULL", driver)

    def _is_registered(self) -> bool:
        return bool(self._rows("SELECT 1 FROM drivers WHERE driver = ?", self._driver))

    def _stored_jobs(self) -> set[str]:
        return {
            key for (key,) in self._rows("SELECT key FROM leases WHERE driver = ? AND placement NOTNULL", self._driver)
        }

    def _register(self) -> None:
        """Enter this driver and its jobs. If the file is a new one, also the jobs of others that the old one had."""
        edition = self._rows("PRAGMA user_version")[0][0] or random.SystemRandom().randrange(1, 2**31)
        self._rows(f"PRAGMA user_version = {edition}")
        if self._edition not in (None, edition):
            self._no_grants_until = time.monotonic() + RECOVERY
            for key, *rest in self._foreign:
                self._rows(f"{_INSERT} ON CONFLICT DO NOTHING", key, "unknown", *rest)
        self._rows("REPLACE INTO drivers VALUES (?, ?)", self._driver, json.dumps(self._counts))
        for key in self._stored_jobs() - self._own.keys():
            self._rows("DELETE FROM leases WHERE key = ?", key)
        for row in self._own.values():
            self._rows(_TAKE_OVER, *row)
        self._edition = edition

    def _rows(self, statement: str, *parameters: object) -> list[Any]:
        assert self._database
        return self._database.execute(statement, parameters).fetchall()

    @contextmanager
    def _transaction(self, *, writes: bool = True) -> Iterator[None]:
        try:
            self._presence.beat()
            with self._connection():
                self._rows("BEGIN IMMEDIATE" if writes else "BEGIN")
                if writes and not self._is_registered():
                    self._register()
                yield
        except (sqlite3.Error, OSError, NotImplementedError) as error:
            is_damaged = getattr(error, "sqlite_errorname", "").startswith(_DAMAGED) and not self._was_replaced()
            self._disconnect()
            if is_damaged:
                with suppress(OSError):
                    self.path.unlink()
            raise self._explained(error, is_damaged) from error

    def _explained(self, error: Exception, is_damaged: bool) -> Away:
        name = getattr(error, "sqlite_errorname", "")
        trouble = f"the licence ledger {self.path} {lacks_locks(error) or f'cannot be used: {error}'}"
        if is_damaged:
            return Away(f"{trouble}; it is built again")
        if name.startswith("SQLITE_BUSY"):
            return Away(f"{trouble}; a suspended study or a database viewer may be holding it")
        is_lasting = isinstance(error, PermissionError | NotADirectoryError | FileExistsError) or lacks_locks(error)
        kind = UnusableLedger if is_lasting or name in ("SQLITE_READONLY", "SQLITE_CANTOPEN") else Away
        return kind(f"{trouble}; set COREBRIDGE_STATE_DIR to a folder that you can write to")

    def _connection(self) -> sqlite3.Connection:
        if self._database and not self._was_replaced():
            return self._database
        self._disconnect()
        if not self.path.exists():
            self.path.touch()
        share(self.path)  # before SQLite makes its journal, which gets the same rights
        self._inode = self.path.stat().st_ino
        self._database = sqlite3.connect(
            f"{self.path.absolute().as_uri()}?mode=rw" if self._is_sticky() else self.path,
            uri=self._is_sticky(),
            timeout=3,
            isolation_level=None,
            check_same_thread=False,
        )
        # A seat idles during each commit, and making and removing a journal file is most of that time.
        if not self._is_sticky():
            self._rows("PRAGMA journal_mode = PERSIST")
            share(self.path.with_name(f"{self.path.name}-journal"))
        for statement in _SCHEMA:
            self._rows(statement)
        return self._database

    def _is_sticky(self) -> bool:
        """In a folder like /tmp, Linux does not let a program open another user's file with the flag to create it."""
        return bool(self.path.parent.stat().st_mode & stat.S_ISVTX)

    def _was_replaced(self) -> bool:
        try:
            return self.path.stat().st_ino != self._inode
        except OSError:
            return True

    def _disconnect(self) -> None:
        if self._database:
            self._database.close()
        self._database = None


def _fits(tokens: Tokens, taken: Counter[str], limits: Tokens) -> bool:
    return all(taken[pool] + count <= limits[pool] for pool, count in tokens.items())
