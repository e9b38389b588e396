"""A run folder's counterpart under a host's workdir, and the files that travel between the two."""

from __future__ import annotations

import json
import os
import re
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path, PurePath

from corebridge.hosts.job import HostRefused, Job
from corebridge.hosts.transport import BOOKS, FOLDER, Listing, LocalTransport, Transport, signature


class Mirror:
    """Two records in the host's folder steer the copying.

    `synced` is the local listing as of each file's last journey, so a file that has not changed locally since is not
    sent again. A step's `before` is the host's listing as the step was launched, so what differs is the step's work.
    """

    def __init__(self, transport: Transport, job: Job, folder: str) -> None:
        self._transport = transport
        self._job = job
        self._folder = folder
        self._synced = f"{folder}/{BOOKS}/synced.json"
        self._before = f"{folder}/{BOOKS}/{job.step}/before.json"

    def upload(self) -> None:
        synced, before = self._records()
        if before is not None:
            return  # an earlier launch got this far, and the job may be running
        here = LocalTransport().listing(str(self._job.folder))
        news = {name: mark for name, mark in here.items() if synced.get(name) != mark}
        self._transport.make_folders(f"{self._folder}/{name}" for name, mark in news.items() if mark == FOLDER)
        for name in _files(news):
            self._transport.put(self._job.folder / name, f"{self._folder}/{name}")
        self._transport.write(self._synced, json.dumps(synced | news))
        self._transport.write(self._before, json.dumps(self._transport.listing(self._folder)))

    def fetch(self) -> None:
        job = self._job
        synced, before = self._records()
        if before is None:
            return  # never launched, or the folder was removed
        wanted = (job.stdout.name, job.stderr.name, *job.results, *job.fetch)
        written = changes(before, self._transport.listing(self._folder))
        # Oldest first, so that the new local times keep the order in which the job wrote.
        for name, mark in sorted(written.items(), key=lambda entry: entry[1].partition(" ")[2]):
            if not _is_plain(name) or not any(matches(name, glob) for glob in wanted):
                continue
            target = job.folder / name
            _make_way(job.folder, name, for_folder=mark == FOLDER)
            with suppress(PermissionError):  # the driver then names the file, if it needs it
                if mark == FOLDER:
                    target.mkdir(parents=True, exist_ok=True)
                else:
                    self._transport.get(f"{self._folder}/{name}", target)
                    os.utime(target, ns=(now := time.time_ns(), now))  # a file system's own clock ticks coarsely
                synced[name] = signature(target.stat())
        self._transport.write(self._synced, json.dumps(synced))

    def carry_over(self, target: str) -> bool:
        synced, before = self._records()
        if before is None:
            return False
        now = self._transport.listing(self._folder)
        if any(now.get(name) != before[name] for name in _files(before)):
            return False
        self._transport.make_folders(f"{target}/{name}" for name, mark in before.items() if mark == FOLDER)
        self._transport.copy(_files(before), self._folder, target)
        kept = {name: mark for name, mark in synced.items() if name in before}
        self._transport.write(f"{target}/{BOOKS}/synced.json", json.dumps(kept))
        return True

    def _records(self) -> tuple[Listing, Listing | None]:
        synced, before = self._transport.read([self._synced, self._before])
        try:
            return json.loads(synced or "{}"), json.loads(before) if before else None
        except ValueError as error:
            raise HostRefused(f"the records in {self._folder}/{BOOKS} are damaged; remove {self._folder}") from error


def changes(before: Listing, now: Listing) -> Listing:
    return {name: mark for name, mark in now.items() if before.get(name) != mark}


def matches(name: str, glob: str) -> bool:
    """Whether `Path.glob(glob)` would find the relative name, or the glob is that very name."""
    parts = PurePath(glob).parts
    return parts == tuple(name.split("/")) or _parts_match(name.split("/"), parts)


def _parts_match(names: Sequence[str], globs: Sequence[str]) -> bool:
    if not globs:
        return not names
    if globs[0] == "**":
        return any(_parts_match(names[skipped:], globs[1:]) for skipped in range(len(names) + 1))
    return bool(names) and fnmatch(names[0], globs[0]) and _parts_match(names[1:], globs[1:])


def _make_way(folder: Path, name: str, *, for_folder: bool) -> None:
    """The job may have put a folder in a file's place, or a file in a folder's."""
    for part in (Path(name), *Path(name).parents[:-1]):
        path, must_be_folder = folder / part, for_folder or part != Path(name)
        if path.exists() and path.is_dir() != must_be_folder:
            LocalTransport().remove(str(path))


def _files(listing: Listing) -> Iterable[str]:
    return [name for name, mark in listing.items() if mark != FOLDER]


def _is_plain(name: str) -> bool:
    """Whether a name from the host stays inside the run folder, and is one that this machine can store."""
    if sys.platform == "win32" and (re.search(r'[\\:*?"<>|]|[. ](/|$)', name) or PurePath(name).is_reserved()):
        return False
    return not re.search(r"[\x00\n]", name) and not {"", ".", "..", BOOKS} & set(name.split("/"))
