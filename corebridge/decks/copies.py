"""Files that are copied unchanged into every run folder."""

from __future__ import annotations

import fnmatch
import hashlib
import shutil
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from corebridge.errors import StudyError

_HELD_BYTES = 2**18  # scripts and settings, which people edit while a study runs; not meshes
_LITTER = (".git", ".svn", "__pycache__", ".DS_Store", "Thumbs.db", "desktop.ini", "*~", ".*.sw?", "~$*", ".~lock.*")


def walk(folder: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """The files and empty folders below a folder. Links are followed; files of editors and desktops are left out."""
    if folder.resolve() in above:
        return
    for entry in sorted(folder.iterdir()):
        if any(fnmatch.fnmatchcase(entry.name, pattern) for pattern in _LITTER):
            continue
        below = list(walk(entry, above | {folder.resolve()})) if entry.is_dir() else []
        yield from below or [entry]


class Copy:
    """A file to copy. It must not change after the study has loaded, so that all designs get the same file."""

    def __init__(self, path: Path, name: str) -> None:
        self.path, self._name = path, name
        self._stamp = self._stat()
        self.size, self.is_executable = self._stamp[0], bool(path.stat().st_mode & 0o111)
        with path.open("rb") as file:
            self._held = file.read() if self._stamp[0] <= _HELD_BYTES else None

    def _stat(self) -> tuple[int, int]:
        status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    def _hash(self) -> str:
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    @cached_property
    def fingerprint(self) -> str:
        return self._hash() if self._held is None else hashlib.sha256(self._held).hexdigest()

    def text_if_small(self) -> str:
        return (self._held or b"").decode("utf-8", "replace")

    def write_as_new(self, path: str) -> None:
        """Write the file and create its folders. It is executable if the original is."""
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        self.write(Path(path))
        Path(path).chmod(0o755 if self.is_executable else 0o644)

    def write(self, target: Path) -> None:
        if self._held is not None:
            target.write_bytes(self._held)
            return
        stamp = self._stat() if self.path.is_file() else None
        if stamp != self._stamp:
            if stamp is None or "fingerprint" not in vars(self) or self._hash() != self.fingerprint:
                raise StudyError(f"{self._name} changed while the study ran; restore the earlier file and run again")
            self._stamp = stamp
        shutil.copyfile(self.path, target)
