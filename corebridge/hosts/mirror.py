"""The files that travel between a local run folder and its counterpart under a host's workdir."""

from __future__ import annotations

import os
import re
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatch
from functools import partial
from pathlib import Path, PurePath

from corebridge.hosts.cmd import name_problem
from corebridge.hosts.job import Job
from corebridge.hosts.link_store import LinkStore
from corebridge.hosts.run_folder import RunFolder, changes, files_in, time_of
from corebridge.hosts.transport import BOOKS, FOLDER, Listing, LocalTransport, signature


class Mirror:
    """The host's folder has one more record, `synced`: the local listing as of each file's last transfer.

    A file that has not changed locally since then is not sent again.
    """

    def __init__(self, job: Job, remote: RunFolder, link_store: LinkStore) -> None:
        self._job, self._remote, self._link_store = job, remote, link_store
        self._transport = remote.transport

    def upload(self) -> None:
        job, remote, local = self._job, self._remote, RunFolder.local(self._job.folder)
        synced, before = remote.read("synced", f"{job.step}/before")
        if before is not None:
            return  # an earlier launch got this far, and the job may be running
        news = changes(synced or {}, local.listing())
        links = local.links(news)
        self._transport.make_folders(f"{remote.path}/{name}" for name, mark in news.items() if mark == FOLDER)
        for name in files_in(news):
            put = partial(self._transport.put, job.folder / name)
            if name in links:
                self._link_store.link(links[name], f"{remote.path}/{name}", put)
            else:
                put(f"{remote.path}/{name}")
        remote.note_links(links)
        remote.write("synced", (synced or {}) | news)
        remote.begin(job.step)

    def fetch(self, written: Listing) -> None:
        """Bring back the wanted ones of the files that the job wrote."""
        job = self._job
        synced = self._remote.read("synced")[0] or {}
        wanted = (job.stdout.name, job.stderr.name, *job.results, *job.fetch)
        # Oldest first, so that the new local times keep the order in which the job wrote.
        for name, mark in sorted(written.items(), key=lambda entry: time_of(entry[1])):
            if not _is_plain(name) or not any(matches(name, glob) for glob in wanted):
                continue
            target = job.folder / name
            _make_way(job.folder, name, for_folder=mark == FOLDER)
            with suppress(PermissionError):  # the driver then names the file, if it needs it
                if mark == FOLDER:
                    target.mkdir(parents=True, exist_ok=True)
                else:
                    self._transport.get(f"{self._remote.path}/{name}", target)
                    os.utime(target, ns=(now := time.time_ns(), now))  # a file system's own clock ticks coarsely
                synced[name] = signature(target.stat())
        self._remote.write("synced", synced)

    def copy_to(self, target: RunFolder) -> bool:
        """Fill another of the host's folders with what the job left. False if that has changed or is gone."""
        left = self._remote.as_left_by(self._job.step)
        if left is None:
            return False
        self._remote.copy(left, target)
        # The local copies keep their times, so they still count as sent.
        here = RunFolder.local(self._job.folder).as_left_by(self._job.step) or {}
        target.write("synced", {name: mark for name, mark in here.items() if name in left})
        return True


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


def _is_plain(name: str) -> bool:
    """Whether a name from the host stays inside the run folder, and is one that this machine can store."""
    if sys.platform == "win32" and any(name_problem(part) for part in name.split("/")):
        return False
    return not re.search(r"[\x00\n]", name) and not {"", ".", "..", BOOKS} & set(name.split("/"))
