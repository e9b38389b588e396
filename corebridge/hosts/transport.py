"""How commands and files reach a host, and the transport to this machine."""

from __future__ import annotations

import os
import shutil
import stat
import subprocess
import sys
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from corebridge.common.trouble import is_trouble_outside
from corebridge.hosts.job import HostAway, HostRefused

BOOKS = ".corebridge"  # the bookkeeping inside a run folder
PATIENCE = 600.0  # seconds for which a command may be silent

# Every file and folder below a folder, except BOOKS, by its relative name with forward slashes. The value is
# "SIZE MTIME" for a file, which changes when it is written, and FOLDER for a folder. MTIMEs sort as text.
Listing = dict[str, str]
FOLDER = "folder"


class Reply(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def complaint(self) -> str:
        return " ".join((self.err.strip() or self.out.strip() or f"exit code {self.code}").split())[-600:]


class Transport(ABC):
    """Paths are the host's own. Files appear whole or not at all, and the folders above them are made as needed."""

    @abstractmethod
    def run(self, script: str) -> Reply:
        """Run POSIX shell text with no input. The text shows in no process list, so it may hold secrets."""

    @abstractmethod
    def read(self, paths: Sequence[str]) -> list[str | None]:
        """The text of some small files, in order; None for each that is missing."""

    @abstractmethod
    def write(self, path: str, text: str) -> None: ...

    @abstractmethod
    def listing(self, folder: str) -> Listing: ...

    @abstractmethod
    def put(self, source: Path, path: str) -> None: ...

    @abstractmethod
    def get(self, path: str, target: Path) -> None: ...

    @abstractmethod
    def make_folders(self, paths: Iterable[str]) -> None: ...

    @abstractmethod
    def copy(self, names: Iterable[str], source: str, target: str) -> None:
        """Copy the named files from one of the host's folders to another, and keep their times."""

    @abstractmethod
    def link(self, source: str, target: str) -> None:
        """Make `source` read-only, and `target` a hard link to it. Where that cannot be done, a copy."""

    @abstractmethod
    def linked(self, folder: str) -> set[str]:
        """The files of a listing that have another name too: by a hard link, or a symbolic link on their path."""

    @abstractmethod
    def read_from(self, path: str, offset: int, limit: int) -> tuple[int, bytes]:
        """The size of a growing file, and its bytes from `offset` to there: the last `limit`, if there are more."""

    @abstractmethod
    def remove(self, path: str) -> None:
        """Remove a file or a whole folder, as far as that can be done."""

    def is_being_written(self, paths: Iterable[str]) -> bool:
        """Whether a program has one of the files open for writing. False where that cannot be found out."""
        return False

    def close(self) -> None:  # noqa: B027 (only a connection needs closing)
        pass

    def log_in_on_terminal(self) -> None:  # noqa: B027 (only a connection needs a login)
        """Let the user answer the prompts of a login, such as a second factor."""

    def must(self, script: str, purpose: str) -> str:
        """Run a script that fails only if the host has a problem, such as a full disk. Returns its output."""
        reply = self.run(script)
        if reply.code:
            raise HostAway(f"cannot {purpose}: {reply.complaint}")
        return reply.out


class LocalTransport(Transport):
    def run(self, script: str) -> Reply:
        if sys.platform == "win32":
            raise HostRefused('this scheduler needs a POSIX shell, which Windows lacks; add ssh = "user@host"')
        try:
            done = subprocess.run(
                ["/bin/sh"],
                input=os.fsencode(f"{{\n{script}\n}} </dev/null\n"),  # a script cut short is not run
                capture_output=True,
                timeout=PATIENCE,
                start_new_session=True,  # a Ctrl-C must not look like a failure of the command
            )
        except subprocess.TimeoutExpired:
            raise HostAway(f"a command gave no answer in {PATIENCE:.0f} s") from None
        return Reply(done.returncode, done.stdout.decode(errors="replace"), done.stderr.decode(errors="replace"))

    def read(self, paths: Sequence[str]) -> list[str | None]:
        return [read_if_there(path) for path in paths]

    def write(self, path: str, text: str) -> None:
        with replacing(Path(path)) as draft:
            draft.write_bytes(text.encode(errors="surrogateescape"))

    def listing(self, folder: str) -> Listing:
        return dict(_walk(folder, "", frozenset()))

    def put(self, source: Path, path: str) -> None:
        with replacing(Path(path)) as draft:
            shutil.copy(source, draft)

    def get(self, path: str, target: Path) -> None:
        self.put(Path(path), str(target))

    def make_folders(self, paths: Iterable[str]) -> None:
        for path in paths:
            Path(path).mkdir(parents=True, exist_ok=True)

    def copy(self, names: Iterable[str], source: str, target: str) -> None:
        for name in names:
            # A symbolic link stays one, since it may lead to a large folder.
            first_link = (part for part in reversed(Path(name).parents[:-1]) if Path(source, part).is_symlink())
            part = next(first_link, Path(name))
            old, new = Path(source, part), Path(target, part)
            if old.is_symlink() and new.is_symlink():
                continue
            with replacing(new) as draft:
                shutil.copy2(old, draft, follow_symlinks=False)

    def link(self, source: str, target: str) -> None:
        self.remove(target)
        Path(source).chmod(Path(source).stat().st_mode & ~0o222)
        Path(target).parent.mkdir(parents=True, exist_ok=True)
        try:
            os.link(source, target)
        except OSError:  # a file system without hard links, or one link too many
            shutil.copy2(source, target)

    def linked(self, folder: str) -> set[str]:
        root = Path(folder).resolve()
        files = (name for name, mark in self.listing(folder).items() if mark != FOLDER)
        return {name for name in files if (root / name).resolve() != root / name or (root / name).stat().st_nlink > 1}

    def read_from(self, path: str, offset: int, limit: int) -> tuple[int, bytes]:
        try:
            with Path(path).open("rb") as file:
                size = file.seek(0, os.SEEK_END)
                start = file.seek(min(max(offset, size - limit), size))
                return size, file.read(size - start)
        except FileNotFoundError:
            return 0, b""

    def remove(self, path: str) -> None:
        with suppress(OSError):
            Path(path).unlink()
        shutil.rmtree(path, ignore_errors=True)
        if sys.platform == "win32" and Path(path).exists():  # Windows does not remove read-only files
            for file in (Path(path), *Path(path).rglob("*")):
                with suppress(OSError):
                    file.chmod(stat.S_IWRITE)
                    file.unlink()
            shutil.rmtree(path, ignore_errors=True)


def _walk(folder: str, prefix: str, above: frozenset[tuple[int, int]]) -> Iterator[tuple[str, str]]:
    """List a folder. pathlib would add a tenth to the driver's work for a design. `above` detects loops of links."""
    with _unless_unreadable():
        here = os.stat(folder)  # noqa: PTH116
        above |= {(here.st_dev, here.st_ino)}
        for name in os.listdir(folder):  # noqa: PTH208
            with _unless_unreadable():
                facts = os.stat(path := f"{folder}/{name}")  # noqa: PTH116
                if stat.S_ISREG(facts.st_mode):
                    yield prefix + name, signature(facts)
                elif (
                    stat.S_ISDIR(facts.st_mode) and name != BOOKS and (facts.st_dev, facts.st_ino or path) not in above
                ):
                    yield prefix + name, FOLDER
                    yield from _walk(path, f"{prefix}{name}/", above)


@contextmanager
def _unless_unreadable() -> Iterator[None]:
    """Leave out a dangling link or a file that was just removed. A failing disk must not look like an empty folder."""
    try:
        yield
    except OSError as error:
        if is_trouble_outside(error):
            raise


def signature(facts: os.stat_result) -> str:
    return FOLDER if stat.S_ISDIR(facts.st_mode) else f"{facts.st_size} {facts.st_mtime_ns:020}"


def read_if_there(path: Path | str) -> str | None:
    try:
        with open(path, encoding="utf-8", errors="replace") as file:  # noqa: PTH123
            return file.read()
    except FileNotFoundError:
        return None


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `target` only if the block ends well."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".part-{uuid.uuid4().hex[:12]}")
    try:
        yield draft
        draft.replace(target)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise
