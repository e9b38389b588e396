"""Adds a table's rows to a study's history: all of them, or none."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from corebridge.errors import StudyError
from corebridge.outputs.text import quoted
from corebridge.store import Design, Store
from corebridge.study.import_rows import RowReader, outside_bounds, rounded
from corebridge.study.import_sheets import Sheet, read_sheet
from corebridge.study.loading import Study
from corebridge.study.model import Model

_FAULTS_SHOWN = 50
_SAME_OUTPUT = 1e-6  # relative; a table that went through a spreadsheet has lost digits


@dataclass
class Imported:
    """What an import did. As text, it is what the user should be told."""

    results: int = 0
    queued: int = 0
    known: int = 0
    ignored: list[str] = field(default_factory=list)  # columns
    notes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        lines = [f"Results added: {self.results:,}. Designs to simulate first: {self.queued:,}."]
        lines[0] += f" Rows already known: {self.known:,}." if self.known else ""
        lines += [f"Columns ignored: {_some([quoted(heading) for heading in self.ignored])}."] if self.ignored else []
        return "\n".join([*lines, *self.notes])


def import_table(
    study: Study, store: Store, path: Path, *, decimal: str | None = None, sheet: str | None = None
) -> Imported:
    """Store rows with outputs as results and queue the others, or raise a StudyError that names the bad rows."""
    model, reader = study.model, RowReader(study.model)
    table = read_sheet(path, reader.names, reader.variables, decimal=decimal, sheet=sheet)
    _refuse(path, [f"the header: {fault}" for fault in reader.header_faults(table)])
    if not table.rows:
        raise StudyError(f"{path.name} has no rows under its header, so there is nothing to import")
    designs = _designs(path, table, reader)
    summary = Imported(ignored=reader.ignored(table))
    with store.transaction():
        differing = _merge(model, store, designs, summary)
    outside = [p for p, design in designs.items() if design.id and any(outside_bounds(model, design.variables))]
    remarks = {
        "Calculated by the study's formulas, and not read": [name for name in model.formulas if name in table.columns],
        "Skipped as comments": table.commented,
        "Outside the study's bounds, yet counted as results that can be on the front": outside,
        "Already known with other outputs, which are kept": differing,
    }
    summary.notes = [f"{remark}: {_some(places)}." for remark, places in remarks.items() if places]
    return summary


def _designs(path: Path, table: Sheet, reader: RowReader) -> dict[str, Design]:
    """Each row's design, by its place in the file."""
    designs: dict[str, Design] = {}
    results: dict[tuple[Any, ...], str] = {}
    faults = []
    for row in table.rows:
        try:
            design = designs[row.place] = reader.design(row, table.parse)
        except ValueError as error:
            faults.append(f"{row.place}: {error}")
            continue
        if design.status == "ok":
            first = results.setdefault(tuple(map(rounded, design.variables.values())), row.place)
            if _disagree(designs[first], design):
                faults.append(f"{row.place}: the same design as {first}, with other outputs; keep one of them")
    _refuse(path, faults)
    return designs


def _merge(model: Model, store: Store, designs: dict[str, Design], summary: Imported) -> list[str]:
    """Save the designs that are new. Gives the places of those whose outputs differ from the stored ones."""

    def key(design: Design) -> tuple[Any, ...]:
        return tuple(rounded(design.variables.get(variable.name, "")) for variable in model.variables)

    stored = store.designs()
    known = {key(design): design for design in sorted(stored, key=lambda design: design.status == "ok")}
    differing = []
    for place, design in designs.items():
        earlier = known.get(key(design))
        if earlier and design.status == "ok" and earlier.status == "pending" and not store.attempts(earlier.id):
            design.id, earlier = earlier.id, None  # its result has come before its turn
        if earlier is None or (design.status == "ok" and earlier.status == "failed"):
            store.save(design)
            known[key(design)] = design
            summary.results += design.origin == "imported"
            summary.queued += design.origin == "requested"
        else:
            summary.known += 1
            differing += [place] if _disagree(earlier, design) else []
    # The first design to try is the baseline, even where its result is already there.
    first = next((design for design in designs.values() if design.origin == "requested"), None)
    if first and store.fact("baseline") is None and known[key(first)].origin != "proposed":
        store.set_fact("baseline", known[key(first)].id)
    return differing


def _disagree(one: Design, other: Design) -> bool:
    shared = one.outputs.keys() & other.outputs.keys()
    return not all(math.isclose(one.outputs[name], other.outputs[name], rel_tol=_SAME_OUTPUT) for name in shared)


def _refuse(path: Path, faults: Sequence[str]) -> None:
    if faults:
        lines = [f"{path.name}, {fault}" for fault in faults[:_FAULTS_SHOWN]]
        if rest := [fault.partition(":")[0] for fault in faults[_FAULTS_SHOWN:]]:
            lines.append(f"also wrong: {_some(rest)}")
        raise StudyError("\n".join([*lines, "Nothing was imported."]))


def _some(places: Sequence[str]) -> str:
    more = len(places) - _FAULTS_SHOWN
    return ", ".join(places[:_FAULTS_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
