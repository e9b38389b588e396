"""The results folder: where things lie in it, and how another process talks to its driver."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from corebridge.errors import StudyError
from corebridge.store.database import Store, StoreBroken
from corebridge.store.driver_lock import DriverLock

_STOP_REQUESTS = ("leave", "cancel", "wait")  # the one that ends the run soonest first


def study_file(given: str | os.PathLike[str]) -> Path:
    """The study file, from itself or its folder."""
    path = Path(given).expanduser().absolute()
    file = path / "study.toml" if path.is_dir() else path
    if not file.is_file():
        raise StudyError(f"{file} does not exist; name a study file or its folder, or start one with `corebridge init`")
    return file.parent.resolve() / file.name


class ResultsFolder:
    def __init__(self, study: Path, out: str | os.PathLike[str] | None = None) -> None:
        self.study = study
        self.path = Path(out).expanduser().resolve() if out else study.parent / "results"
        self.report = self.path / "report.html"
        self.history = self.path / "history.sqlite"
        self.log = self.path / "run.log"
        self.runs = self.path / "runs"
        self.links = self.path / "links"
        self.lock = DriverLock(self.path)

    def store(self, *, create: bool = False, patience: float = 120.0) -> Store:
        if self.history.is_file() and not self.history.stat().st_size and self.has_run_folders():
            raise StoreBroken(
                f"{self.history} is empty, although {self.runs} holds earlier runs. Restore it from a backup, or "
                "delete it to start from nothing"
            )
        return Store(self.history, create=create, patience=patience)

    def has_run_folders(self) -> bool:
        return any(self.runs.glob("*-*"))

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keeps out every other process that would change the store."""
        with self.lock.held():
            for request in ("stop", *(f"stop-{running}" for running in _STOP_REQUESTS)):
                (self.path / request).unlink(missing_ok=True)
            yield

    @contextmanager
    def locked(self) -> Iterator[Store]:
        with self.claimed(), self.store(create=True) as store:
            yield store
            if store.fact("counted_for"):
                store.set_fact("counted_for", "")  # the caller may have changed the designs

    def note_counted(self, store: Store) -> None:
        """Record that the stored counts of valid designs and of the front are for the study file as it is now."""
        store.set_fact("counted_for", self._study_digest())

    def has_outdated_counts(self, store: Store) -> bool:
        """Whether the study file or the designs have changed since `note_counted`."""
        return store.fact("counted_for") not in (None, self._study_digest())

    def _study_digest(self) -> str | None:
        with suppress(OSError):
            return hashlib.sha256(self.study.read_bytes()).hexdigest()
        return None

    def has_driver(self) -> bool:
        return self.lock.has_driver()

    def request_stop(self, running: str) -> None:
        """Ask the driver to stop. `running` says what becomes of its jobs: wait, leave or cancel."""
        (self.path / f"stop-{running}").touch()  # an empty file can be made on a full disk
        with suppress(OSError):
            (self.path / "stop").write_text(running, encoding="utf-8")  # for a driver of an earlier release

    def stop_request(self) -> str | None:
        return next((running for running in _STOP_REQUESTS if os.access(f"{self.path}/stop-{running}", os.F_OK)), None)
