"""How the drivers that share a state folder know of each other."""

from __future__ import annotations

import os
import socket
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

SILENCE = 10.0  # seconds without a heartbeat after which a driver is taken for suspended, or dead on another machine


class Presence:
    """Each driver holds a lock file, and touches a second file that names its machine.

    The lock tells at once that a driver on this machine has died. The heartbeat covers all other cases.
    """

    def __init__(self, state_folder: Path) -> None:
        self.name = uuid.uuid4().hex
        self._folder = state_folder / "drivers"
        self._own_heartbeat = str(self._heartbeat(self.name))
        self._lock: FileLock | None = None
        self._last_beats: dict[str, tuple[int, float]] = {}  # of others: the file's time, and when that was first seen

    def beat(self) -> None:
        try:
            os.utime(self._own_heartbeat)
        except FileNotFoundError:
            self._appear()

    def leave(self) -> None:
        if self._lock:
            self._lock.release()
        self.remove(self.name)

    def remove(self, driver: str) -> None:
        for file in (self._lock_file(driver), self._heartbeat(driver)):
            with suppress(OSError):
                file.unlink()

    def is_dead(self, driver: str) -> bool:
        with suppress(OSError):
            if self._heartbeat(driver).read_text(encoding="utf-8") != socket.gethostname():
                return False  # some file systems keep locks to one machine
        try:
            with FileLock(self._lock_file(driver), timeout=0):
                return True
        except (Timeout, OSError):  # a lock that another user's rights keep us from trying counts as held
            return False

    def is_silent(self, driver: str) -> bool:
        """Whether the heartbeat has stopped, by this machine's clock. A driver of an earlier release has none."""
        try:
            with self._heartbeat(driver).open("rb") as file:  # opening makes an NFS client ask the server
                touched = os.fstat(file.fileno()).st_mtime_ns
        except OSError:
            return False
        if self._last_beats.get(driver, (None,))[0] != touched:
            self._last_beats[driver] = touched, time.monotonic()
        return time.monotonic() - self._last_beats[driver][1] > SILENCE

    def _appear(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        share(self._folder)
        if self._lock:
            self._lock.release()
        self._lock = FileLock(self._lock_file(self.name), thread_local=False)
        self._lock.acquire()
        self._heartbeat(self.name).write_text(socket.gethostname(), encoding="utf-8")
        for file in (self._lock_file(self.name), self._heartbeat(self.name)):
            share(file)

    def _lock_file(self, driver: str) -> Path:
        return self._folder / f"{driver}.lock"

    def _heartbeat(self, driver: str) -> Path:
        return self._folder / f"{driver}.alive"


def share(path: Path) -> None:
    """Let whoever may write to its folder write to this too, whatever the umask."""
    if sys.platform != "win32":
        with suppress(OSError):
            folder, own = path.parent.stat(), path.stat()
            if folder.st_mode & 0o022:
                path.chmod(own.st_mode | folder.st_mode & (0o777 if path.is_dir() else 0o666))
                os.chown(path, -1, folder.st_gid)
