"""Reads and writes a study's history. Whatever `save` has returned from is on disk."""

from __future__ import annotations

import json
import os
import shutil
import sqlite3
import time
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO, Self, TypeVar

from corebridge.common.trouble import Away, Missing, lacks_locks
from corebridge.errors import CorebridgeError
from corebridge.store.records import Attempt, Design, Session
from corebridge.store.schema import APPLICATION_ID, MIGRATIONS

Record = TypeVar("Record", Design, Attempt, Session)

_TABLES = {Design: "designs", Attempt: "attempts", Session: "sessions"}
_JSON_COLUMNS = {
    "variables",
    "outputs",
    "predicted",
    "placement",
    "changes",
    "licenses",
    "skipped",
    "parents",
    "readings",
}

# SQLite's temporary errors: the start of each name, and what the user can do.
_PASSING = {
    (
        "SQLITE_BUSY",
        "SQLITE_LOCKED",
        "SQLITE_PROTOCOL",
    ): "close the program that has it open, such as a database viewer",
    ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_NOMEM"): "check that its disk has room and can be reached",
    ("SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_PERM"): "check that you may write to it and to its folder",
}


class StoreBroken(CorebridgeError):
    """The store cannot be used, and waiting will not help."""


class Store:
    """One connection, for one thread at a time. Without `create`, a file that is not there reads as empty."""

    def __init__(self, path: Path, *, create: bool = False, patience: float = 120.0) -> None:
        """A call waits `patience` seconds for another program's lock, and then raises Away."""
        self.path = path
        self._patience = patience
        self._open_file: BinaryIO | None = None
        self._highest_ids: Counter[type] = Counter()
        self._connection = self._connect(path if create or path.exists() else ":memory:")
        try:
            if not create and self._version() < len(MIGRATIONS):
                self._read_into_memory()  # the file may be read-only, or an older corebridge may be writing to it
            self._migrate()
            if create:
                self._keep_open()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._connection.execute("PRAGMA journal_mode = DELETE")  # so that the store is one file again
        self._connection.close()
        if self._open_file:
            self._open_file.close()

    def require_complete(self) -> None:
        """Raise StoreBroken if designs are missing. They are numbered without gaps, and never removed."""
        if self._query("SELECT count(*) FROM designs")[0][0] < self._highest_ids[Design]:
            raise self._older_copy()

    def _older_copy(self) -> StoreBroken:
        return StoreBroken(f"{self.path} was replaced by an older copy while the study ran; run again to go on from it")

    def restore_if_deleted(self) -> None:
        """Write a deleted store back from its open file. The bytes are the same, so its journal stays valid."""
        if self._open_file is None or self.path.exists():
            return
        self._connection.close()
        draft = self.path.with_suffix(".restored")
        self._open_file.seek(0)
        with draft.open("wb") as copy:
            shutil.copyfileobj(self._open_file, copy)
            copy.flush()
            os.fsync(copy.fileno())
        draft.replace(self.path)
        self._open_file.close()
        self._connection = self._connect(self.path)
        self._keep_open()

    def _keep_open(self) -> None:
        # Windows cannot delete an open file.
        self._open_file = None if os.name == "nt" else self.path.open("rb", buffering=0)
        # A seat idles during each commit, and making and removing the journal is most of that time.
        with suppress(Away):  # a viewer may hold the file in another mode
            self._query("PRAGMA journal_mode = PERSIST")

    @contextmanager
    def transaction(self, *, writes: bool = True) -> Iterator[None]:
        """All of the block's writes or none, and one state of the store for all of its reads."""
        if self._connection.in_transaction:
            yield
            return
        self._query("BEGIN IMMEDIATE" if writes else "BEGIN")
        try:
            yield
            self._query("COMMIT")
        finally:
            with self._explained():
                self._connection.rollback()

    def save(self, *records: Design | Attempt | Session) -> None:
        """Write records in one transaction. A new one gets its id, and a newly finished design its position."""
        given = [{name: value for name, value in vars(r).items() if name in ("id", "position")} for r in records]
        try:
            self._save(records)
        except BaseException:
            for record, numbers in zip(records, given, strict=True):  # another record may get these numbers now
                vars(record).update(numbers)
            raise
        for record in records if not self._connection.in_transaction else ():
            self._highest_ids[type(record)] = max(self._highest_ids[type(record)], record.id)

    def _save(self, records: Sequence[Design | Attempt | Session]) -> None:
        with self.transaction():
            for record in records:
                if isinstance(record, Design) and record.status in ("ok", "failed") and record.position is None:
                    record.position = (self._query("SELECT max(position) FROM designs")[0][0] or 0) + 1
                    record.finished = time.time()
                row = {name: json.dumps(v) if name in _JSON_COLUMNS else v for name, v in vars(record).items()}
                row["id"] = record.id or None
                # A message may quote a file name that is not valid Unicode, which SQLite refuses.
                values = [v.encode(errors="replace").decode() if type(v) is str else v for v in row.values()]
                self._query(_replace_statement(_TABLES[type(record)], tuple(row)), *values)
                if not record.id:
                    record.id = self._query("SELECT last_insert_rowid()")[0][0]
                    if record.id <= self._highest_ids[type(record)]:
                        raise self._older_copy()

    def designs(self) -> list[Design]:
        return self._records(Design, "ORDER BY id")

    def attempts(self, design: int | None = None) -> list[Attempt]:
        if design is None:
            return self._records(Attempt, "ORDER BY id", without="placement")
        return self._records(Attempt, "WHERE design = ? ORDER BY id", design)

    def open_attempts(self) -> list[Attempt]:
        return self._records(Attempt, "WHERE outcome IS NULL ORDER BY id")

    def latest_successes(self, count: int) -> list[Attempt]:
        """The latest successful attempts, oldest first, without the reused ones."""
        clause = "WHERE outcome = 'ok' AND reused_from IS NULL ORDER BY id DESC LIMIT ?"
        return self._records(Attempt, clause, count, without="placement")[::-1]

    def successes_with(self, inputs: str) -> list[Attempt]:
        """The latest jobs that ran with these inputs and still count, newest first."""
        clause = "WHERE inputs = ? AND outcome = 'ok' AND reused_from IS NULL AND NOT superseded AND launched >= ?"
        return self._records(Attempt, f"{clause} ORDER BY id DESC LIMIT 3", inputs, self.fact("reusable_since") or 0)

    def latest_failures(self, count: int) -> list[Design]:
        return self._records(Design, "WHERE status = 'failed' ORDER BY position DESC LIMIT ?", count)[::-1]

    def sessions(self) -> list[Session]:
        return self._records(Session, "ORDER BY id")

    def counts(self) -> Counter[str]:
        """Designs by status; those that were imported with their outputs count under "imported" alone."""
        counts: Counter[str] = Counter()
        for status, origin, count in self._query("SELECT status, origin, count(*) FROM designs GROUP BY 1, 2"):
            counts["imported" if origin == "imported" else status] += count
        return counts

    def fact(self, name: str) -> Any:
        rows = self._query("SELECT value FROM facts WHERE name = ?", name)
        return json.loads(rows[0][0]) if rows else None

    def set_fact(self, name: str, value: Any) -> None:
        self._query("REPLACE INTO facts VALUES (?, ?)", name, json.dumps(value))

    def _records(self, kind: type[Record], clause: str, *parameters: object, without: str = "") -> list[Record]:
        """`without` names a bulky JSON column to leave empty."""
        columns = ", ".join(
            f"'{{}}' AS {name}" if name == without else f'"{name}"' for name in kind.__dataclass_fields__
        )
        return [
            kind(**{name: json.loads(value) if name in _JSON_COLUMNS else value for name, value in dict(row).items()})
            for row in self._query(f"SELECT {columns} FROM {_TABLES[kind]} {clause}", *parameters)
        ]

    def _query(self, statement: str, *parameters: object) -> list[Any]:
        with self._explained():
            return self._connection.execute(statement, parameters).fetchall()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            name = getattr(error, "sqlite_errorname", "")
            if reason := lacks_locks(error):
                raise Missing(f"{self.path} {reason}; choose another results folder with --out") from error
            if name == "SQLITE_READONLY_DBMOVED":
                raise Missing(f"{self.path} was moved or replaced while the study ran") from error
            for names, fix in _PASSING.items():
                if name.startswith(names):
                    raise Away(f"{self.path}: {error}; {fix}") from error
            raise StoreBroken(f"{self.path}: {error}; restore it from a backup, or choose another --out") from error

    def _connect(self, target: Path | str) -> sqlite3.Connection:
        with self._explained():  # with a rollback journal, since WAL does not work on a network folder
            connection = sqlite3.connect(target, timeout=self._patience, isolation_level=None, check_same_thread=False)
        connection.row_factory = sqlite3.Row
        return connection

    def _read_into_memory(self) -> None:
        copy = self._connect(":memory:")
        with self._explained():
            self._connection.backup(copy)
        self._connection.close()
        self._connection = copy

    def _migrate(self) -> None:
        if self._version() == len(MIGRATIONS):
            return
        with self.transaction():
            for migration in MIGRATIONS[self._version() :]:
                if isinstance(migration, str):
                    for statement in migration.split(";"):
                        self._query(statement)
                else:
                    with self._explained():
                        migration(self._connection)
            self._query(f"PRAGMA application_id = {APPLICATION_ID}")
            self._query(f"PRAGMA user_version = {len(MIGRATIONS)}")
            self.set_fact("id", self.fact("id") or uuid.uuid4().hex[:8])

    def _version(self) -> int:
        with self.transaction(writes=False):
            version: int = self._query("PRAGMA user_version")[0][0]
            foreign = self._query("PRAGMA application_id")[0][0] != APPLICATION_ID
            if foreign and self._query("SELECT 1 FROM sqlite_master"):
                raise CorebridgeError(f"{self.path} is not a corebridge store; choose another folder with --out")
        if version > len(MIGRATIONS):
            raise CorebridgeError(
                f"{self.path} was written by a newer corebridge (format {version}); upgrade corebridge"
            )
        return version


@cache
def _replace_statement(table: str, columns: tuple[str, ...]) -> str:
    quoted = ", ".join(f'"{name}"' for name in columns)
    return f"REPLACE INTO {table} ({quoted}) VALUES ({', '.join('?' * len(columns))})"
