"""The results folder: where things lie in it, and the lock that admits one driver at a time."""

from __future__ import annotations

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from corebridge.errors import CorebridgeError, StudyError
from corebridge.store.database import Store


def study_file(given: str | os.PathLike[str]) -> Path:
    """The study file, from itself or its folder."""
    path = Path(given).expanduser().absolute()
    file = path / "study.toml" if path.is_dir() else path
    if not file.is_file():
        raise StudyError(f"{file} does not exist; name a study file or its folder, or start one with `corebridge init`")
    return file.parent.resolve() / file.name


class ResultsFolder:
    def __init__(self, study: Path, out: str | os.PathLike[str] | None = None) -> None:
        self.path = Path(out).expanduser().resolve() if out else study.parent / "results"
        self.report = self.path / "report.html"
        self.history = self.path / "history.sqlite"
        self.log = self.path / "run.log"
        self.runs = self.path / "runs"
        self._stop_request = self.path / "stop"
        self._holder = self.path / "driver.txt"
        self._lock = self.path / "driver.lock"

    def store(self, *, create: bool = False) -> Store:
        return Store(self.history, create=create)

    @contextmanager
    def locked(self, *, afresh: bool = False) -> Iterator[Store]:
        """The store, for the one process that may change it. `afresh` throws the history away."""
        lock = FileLock(self._lock, thread_local=False)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=1)  # `has_driver` holds it for an instant
        except Timeout:
            holder = ""
            with suppress(OSError):
                holder = f" ({self._holder.read_text(encoding='utf-8')})"
            raise CorebridgeError(
                f"this study is already running{holder}; see `corebridge status`, or end it with `corebridge stop`"
            ) from None
        except OSError as error:
            raise CorebridgeError(
                f"cannot write to {self.path}: {error.strerror}; choose another with --out"
            ) from error
        try:
            self._stop_request.unlink(missing_ok=True)
            if afresh:
                self.history.unlink(missing_ok=True)
            self._holder.write_text(f"process {os.getpid()} on {socket.gethostname()}", encoding="utf-8")
            with self.store(create=True) as store:
                yield store
        finally:
            with suppress(OSError):
                self._holder.unlink()
            lock.release()

    def has_driver(self) -> bool:
        if not self._holder.exists():
            return False
        try:
            with FileLock(self._lock, timeout=0):
                return False
        except Timeout:
            return True
        except OSError:  # a colleague's folder, which only its owner can lock
            return True

    def request_stop(self, running: str) -> None:
        """Ask the driver to stop. `running` says what becomes of its jobs: wait, leave or cancel."""
        draft = self._stop_request.with_suffix(".tmp")
        draft.write_text(running, encoding="utf-8")
        draft.replace(self._stop_request)

    def stop_request(self) -> str | None:
        try:
            return self._stop_request.read_text(encoding="utf-8").strip()
        except OSError:
            return None
