"""The commands that take results out of a study, or put them in."""

from __future__ import annotations

import io
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from corebridge.cli.arguments import Out, StudyPath
from corebridge.cli.terminal import complain, say
from corebridge.common.wording import command_line
from corebridge.errors import StudyError


class Format(StrEnum):
    json = "json"
    csv = "csv"
    xlsx = "xlsx"


class Decimal(StrEnum):
    point = "."
    comma = ","


def report(study: StudyPath, out: Out = None) -> None:
    """Write results/report.html."""
    from corebridge.report import write_report
    from corebridge.store import ResultsFolder
    from corebridge.study import load_outline

    outline = load_outline(study)
    say(str(write_report(outline, ResultsFolder(outline.path, out))))


def export(
    study: StudyPath,
    format_: Annotated[Format | None, typer.Option("--format", help="By default that of FILE, or csv.")] = None,
    to: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here, not to standard output.")] = None,
    pareto: Annotated[bool, typer.Option("--pareto", help="Only the front.")] = False,
    decimal: Annotated[Decimal, typer.Option(help="With a comma, CSV has semicolons between cells.")] = Decimal.point,
    out: Out = None,
) -> None:
    """Write the designs as a table."""
    from corebridge import tables
    from corebridge.store import ResultsFolder
    from corebridge.study import load_outline

    chosen = format_ or Format.__members__.get(to.suffix[1:].lower() if to else "", Format.csv)
    if chosen is Format.xlsx and not to and sys.stdout.isatty():
        raise StudyError("a workbook is not text; add: --to designs.xlsx")
    outline, content = load_outline(study), io.BytesIO()
    results = ResultsFolder(outline.path, out)
    tables.export(outline, results, chosen.value, content, pareto=pareto, decimal=decimal.value)
    if to:
        tables.write_file(to, content.getvalue())
        if not format_ and to.suffix.lower() in (".xls", ".xlsm", ".xlsb", ".ods"):
            complain(f"{to} was written as CSV text; for a workbook, end its name with .xlsx")
    else:
        sys.stdout.buffer.write(content.getvalue())


def import_(
    study: StudyPath,
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="CSV or xlsx, with a column for each variable.")],
    decimal: Annotated[Decimal | None, typer.Option(help="The decimal mark, if the table does not show it.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet.")] = None,
    out: Out = None,
) -> None:
    """Add earlier results, or designs to try first."""
    from corebridge.driver.history.resume import check_variables, note_import
    from corebridge.store import ResultsFolder
    from corebridge.study import load_study
    from corebridge.tables import import_table

    loaded = load_study(study)
    with ResultsFolder(loaded.path, out).locked() as store:
        check_variables(loaded, store.designs())
        say(str(import_table(loaded, store, table, decimal=decimal.value if decimal else None, sheet=sheet)))
        note_import(loaded, store)


def deck(
    study: StudyPath,
    design: Annotated[int, typer.Argument(metavar="ID")],
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new or empty folder.")],
    out: Out = None,
) -> None:
    """Write the input files of one design."""
    from corebridge.driver.history.resume import changed_inputs
    from corebridge.driver.preflight.rehearsal import write_decks
    from corebridge.store import ResultsFolder
    from corebridge.study import load_study

    loaded = load_study(study)
    with ResultsFolder(loaded.path, out).store() as store:
        designs, changes = {stored.id: stored for stored in store.designs()}, changed_inputs(loaded, store)
    if design not in designs:
        raise StudyError(f"there is no design {design}; the study has {len(designs)}, numbered from 1")
    if folder.exists() and any(folder.iterdir()):
        raise StudyError(f"{folder} is not empty, and nothing was written; choose another folder")
    for file in write_decks(loaded, designs[design], folder):
        say(str(file))
    for change in changes:
        say(f"Since the last run, {change}.")


def reread(
    study: StudyPath,
    accept_changes: Annotated[
        bool, typer.Option("--accept-changes", help="Let designs that cannot be read keep their old values.")
    ] = False,
    out: Out = None,
) -> None:
    """Read corrected outputs from the kept run folders."""
    from corebridge.driver.history import reread as rereading
    from corebridge.report import write_report
    from corebridge.store import ResultsFolder
    from corebridge.study import load_study

    loaded = load_study(study)
    results = ResultsFolder(loaded.path, out)
    with results.locked() as store:
        summary = rereading.reread(loaded, results, store, accept_changes=accept_changes)
    write_report(loaded, results)
    say(f"{summary.changed} designs have new values, and {summary.recovered} that had failed have values now.")
    if summary.reopened:
        say(f"{summary.reopened} that had failed can go on; the next run simulates their remaining jobs.")
    if summary.unreadable:
        say(f"{len(summary.unreadable)} could not be read, and keep their old values.")


def rerun(
    study: StudyPath,
    designs: Annotated[list[int] | None, typer.Argument(metavar="[ID]...", show_default=False)] = None,
    failed: Annotated[bool, typer.Option("--failed", help="Every design that has failed.")] = False,
    out: Out = None,
) -> None:
    """Queue designs again, without using budget. The next run simulates them."""
    from corebridge.driver.history import rerun as rerunning
    from corebridge.driver.history.resume import changed_inputs
    from corebridge.store import ResultsFolder
    from corebridge.study import load_study

    if not (designs or failed):
        raise StudyError("give --failed, or the numbers of the designs to simulate again")
    loaded = load_study(study)
    results = ResultsFolder(loaded.path, out)
    if not results.history.exists():
        raise StudyError(f"{results.path} holds no results, so there is nothing to run again")
    with results.locked() as store:
        queued = rerunning.rerun(loaded.model, store, designs or [], failed=failed)
        changes = changed_inputs(loaded, store)
    if not queued:
        say("No design has failed.")
        return
    shown = ", ".join(map(str, queued[:20])) + (", ..." if len(queued) > 20 else "")
    say(f"{len(queued)} {'design is' if len(queued) == 1 else 'designs are'} queued again: {shown}")
    for change in changes:
        say(f"Since the other designs were simulated, {change}.")
    flags = [*(["--out", out] if out else []), *(["--accept-changes"] if changes else [])]
    command = command_line(["corebridge", "run", study, *flags])
    say(f"Next, if their results are still valid: {command}" if changes else f"Next: {command}")
