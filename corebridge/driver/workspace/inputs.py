"""Writes a step's input files into a run folder, and tells what was written."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from corebridge.adapter import Adapter, Run
from corebridge.hosts.link_store import LinkStore
from corebridge.hosts.run_folder import RunFolder, changes, files_in
from corebridge.study import Step

_SMALL = 1 << 26  # bytes that may be read at once


def write_inputs(
    step: Step, values: Mapping[str, Any], folder: Path, links: LinkStore | None = None, omit: Collection[str] = ()
) -> dict[str, str]:
    """Gives a digest of each input file, also of the copies in `omit`, which are not written.

    Without a link store, the step's `links` are copied.
    """
    deck, records = step.deck, RunFolder.local(folder)
    linked = {name: file for name, file in deck.links.items() if links and name not in omit}
    deck.render(values, folder, omit={*omit, *linked})
    for name, file in linked.items() if links else ():
        assert links
        links.link(file.fingerprint, str(folder / name), file.write_as_new)
    records.note_links({name: file.fingerprint for name, file in linked.items()})
    written = [name for name in deck.inputs if name not in deck.copies]
    if prepares(step):
        before = records.listing()
        step.adapter.prepare(Run(folder=folder, step=step.name, inputs=deck.inputs, values=values))
        written += files_in(changes(before, records.listing()))
    digests = {name: file.fingerprint for name, file in deck.copies.items()}
    return digests | {name: _digest(folder / name, step) for name in written if (folder / name).is_file()}


def prepares(step: Step) -> bool:
    """Whether the step's adapter looks at the input files, or adds to them."""
    return type(step.adapter).prepare is not Adapter.prepare


def size_of_copies(step: Step) -> int:
    return sum(file.size for name, file in step.deck.copies.items() if name not in step.deck.links)


def without_paths(text: bytes, step: Step) -> bytes:
    """The text without the paths of the study and of Python, because moving them changes no result."""
    for name in ("python", "study_folder"):
        text = text.replace(step.given_names[name].encode(errors="replace"), name.encode())
    return text


def _digest(path: Path, step: Step) -> str:
    with path.open("rb") as file:
        if path.stat().st_size > _SMALL:
            return hashlib.file_digest(file, "sha256").hexdigest()
        return hashlib.sha256(without_paths(file.read(), step).replace(b"\r\n", b"\n")).hexdigest()
