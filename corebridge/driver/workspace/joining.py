"""Puts the files of several earlier jobs into one folder, and keeps different files of the same name apart."""

from __future__ import annotations

import filecmp
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from corebridge.hosts.run_folder import RunFolder, files_in
from corebridge.hosts.transport import FOLDER, Listing


class Source(NamedTuple):
    step: str
    subfolder: str  # the case's name, or "" for the top of the folder
    folder: RunFolder
    listing: Listing


def join(sources: Sequence[Source], target: RunFolder) -> None:
    """Each case gets a subfolder, and what all cases have in common also stands at the top.

    Where the files of two steps would meet and differ, each goes into a subfolder with its step's name.
    """
    by_subfolder, by_step = defaultdict(list), defaultdict(list)
    for source in sources:
        by_subfolder[source.subfolder].append(source)
        if source.subfolder:
            by_step[source.step].append(source)
    for first, *others in by_step.values():
        common = [name for name in files_in(first.listing) if all(_is_same(name, first, other) for other in others)]
        by_subfolder[""].append(first._replace(listing={name: first.listing[name] for name in common}))
    for subfolder, group in by_subfolder.items():
        placed: set[str] = set()
        for source in group:
            disputed = {
                name: mark
                for name, mark in source.listing.items()
                if mark != FOLDER
                if any(name in other.listing and not _is_same(name, source, other) for other in group)
            }
            agreed = {
                name: mark for name, mark in source.listing.items() if name not in disputed and name not in placed
            }
            source.folder.copy(agreed, target, subfolder)
            placed.update(agreed)
            if disputed:
                source.folder.copy(disputed, target, f"{subfolder}/{source.step}".lstrip("/"))


def _is_same(name: str, one: Source, other: Source) -> bool:
    if one is other:
        return True
    files = Path(one.folder.path, name), Path(other.folder.path, name)
    # Equal sizes and times prove nothing: two cases may write in the same tick of the clock.
    return name in other.listing and (files[0].samefile(files[1]) or filecmp.cmp(*files, shallow=False))
