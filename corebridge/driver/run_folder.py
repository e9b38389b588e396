"""The local folder of an attempt, and the record of what it held before each step."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Collection, Sequence
from itertools import count
from pathlib import Path

_BOOKKEEPING = ".corebridge"
_BLOCK = 1 << 20

Listing = dict[str, list[int]]  # relative name -> [size, time of the last change]


def fresh_folder(runs: Path, design: int) -> Path:
    """Never one that exists, since a job that nobody remembers might be running in it."""
    runs.mkdir(parents=True, exist_ok=True)
    folder = next(path for number in count(1) if not (path := runs / f"{design:05}-{number}").exists())
    folder.mkdir()
    return folder


def record_contents(folder: Path, step: str) -> None:
    (folder / _BOOKKEEPING).mkdir(exist_ok=True)
    _record(folder, step).write_text(json.dumps(_listing(folder)), encoding="utf-8")


def stale_files(folder: Path, step: str) -> frozenset[Path]:
    """The files that were there before the step and that it has not written."""
    before = _recorded(folder, step) or {}
    return frozenset(folder / name for name, stamp in before.items() if _stamp(folder / name) == stamp)


def written_by_or_after(folder: Path, step: str, file: Path) -> bool:
    """Whether this step or a later one has written the file. False if the step never began in this folder."""
    before = _recorded(folder, step)
    return before is not None and before.get(os.path.relpath(file, folder).replace(os.sep, "/")) != _stamp(file)


def carry_over(old: Path, step: str, inputs: Collection[str], new: Path) -> bool:
    """Give a retry what earlier steps left. False if the failed attempt has changed any of it."""
    before = _recorded(old, step)
    earlier = {name: stamp for name, stamp in (before or {}).items() if name not in inputs}
    if before is None or any(_stamp(old / name) != stamp for name, stamp in earlier.items()):
        return False
    records = [path.relative_to(old).as_posix() for path in (old / _BOOKKEEPING).glob("*.before.json")]
    for name in (*earlier, *records):
        (new / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(old / name, new / name, follow_symlinks=False)
    return True


def hide_secrets(path: Path, secrets: Sequence[str]) -> None:
    """Overwrite each secret in a log with stars, in place and in constant memory."""
    if not secrets or not path.is_file():
        return
    encoded = [secret.encode() for secret in secrets]
    overlap = max(map(len, encoded))
    with path.open("r+b") as file:
        for start in range(0, path.stat().st_size, _BLOCK):
            file.seek(start)
            hidden = block = file.read(_BLOCK + overlap)
            for secret in encoded:
                hidden = hidden.replace(secret, b"*" * len(secret))
            if hidden != block:
                file.seek(start)
                file.write(hidden)


def _record(folder: Path, step: str) -> Path:
    return folder / _BOOKKEEPING / f"{step}.before.json"


def _recorded(folder: Path, step: str) -> Listing | None:
    try:
        return dict(json.loads(_record(folder, step).read_text(encoding="utf-8")))
    except (OSError, ValueError):
        return None


def _listing(folder: Path) -> Listing:
    listing = {}
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if name != _BOOKKEEPING]
        links = [name for name in folders if Path(parent, name).is_symlink()]
        for path in (Path(parent, name) for name in (*files, *links)):
            listing[path.relative_to(folder).as_posix()] = _stamp(path)
    return listing


def _stamp(path: Path) -> list[int]:
    try:
        status = path.stat() if path.is_file() else path.lstat()
    except OSError:
        return []
    return [status.st_size, status.st_mtime_ns]
