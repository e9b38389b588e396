"""corebridge check"""

from __future__ import annotations

import logging
import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from corebridge.cli.arguments import Out, StudyPath
from corebridge.cli.terminal import log_lines, say
from corebridge.errors import CorebridgeError, StudyError
from corebridge.wording import command_line, duration

if TYPE_CHECKING:
    from corebridge.store import ResultsFolder
    from corebridge.study import Step, Study

_DECK_LINES = 30


def check(
    study: StudyPath,
    run: Annotated[bool, typer.Option("--run", help="Simulate one design, outside the study's history.")] = False,
    folder: Annotated[Path | None, typer.Option(help="Try the outputs on this run folder; simulate nothing.")] = None,
    out: Out = None,
) -> None:
    """Validate a study, and find its commands, hosts and licences."""
    from corebridge.driver.rehearsal import trial_design
    from corebridge.driver.resume import changed_inputs
    from corebridge.store import ResultsFolder
    from corebridge.study import load_study

    if run and folder:
        raise StudyError("give either --run or --folder")
    loaded = load_study(study)
    loaded.optimizer(loaded.settings.budget)
    results, variables, model = ResultsFolder(loaded.path, out), trial_design(loaded), loaded.model
    parts = {"variables": model.variables, "outputs": model.outputs, "objectives": model.objectives}
    say(f"ok       {loaded.path} ({', '.join(f'{name}: {len(part)}' for name, part in parts.items())})")
    if folder:
        _try_folder(loaded, results, variables, folder)
        return
    _find_everything(loaded, variables)
    with results.store() as store:
        for change in changed_inputs(loaded, store) if store.counts()["ok"] else ():
            say(f"note     since the last run, {change}")
    if run:
        _simulate(loaded, ResultsFolder(loaded.path, results.path / "check"), variables)


def _find_everything(study: Study, variables: dict[str, Any]) -> None:
    from corebridge.driver.rehearsal import rehearse
    from corebridge.driver.trial import Finding, check_hosts, check_licenses

    with tempfile.TemporaryDirectory(prefix="corebridge-") as scratch:
        rehearsal = rehearse(study, variables, Path(scratch))
        rendered = Finding(rehearsal.failure, StudyError()) if rehearsal.failure else Finding("the deck renders")
        findings = [rendered, *check_hosts(study, rehearsal.jobs), *check_licenses(study)]
    for finding in findings:
        if not finding.problem:
            say(f"ok       {finding.text}")
    if problems := [finding for finding in findings if finding.problem]:
        kind = StudyError if any(isinstance(finding.problem, StudyError) for finding in problems) else CorebridgeError
        raise kind("\n  ".join([f"{study.path} cannot run yet:", *(finding.text for finding in problems)]))


def _simulate(study: Study, results: ResultsFolder, variables: dict[str, Any]) -> None:
    from corebridge.driver.trial import simulate_one

    say(f"\nDesign: {_listed(variables)}")
    with log_lines(logging.WARNING):
        design, attempts = simulate_one(study, results, variables)
    known, latest = dict(variables), {attempt.step: attempt for attempt in attempts}
    for step in study.steps:
        if attempt := latest.get(step.name):
            folder = results.path / attempt.folder
            say(f"\nStep '{step.name}' on {attempt.host}, in {folder}")
            _show_deck(step, folder)
            say(f"  command: {command_line(attempt.placement['job'].get('command', ())) or 'none'}")
            say(f"  verdict: {attempt.outcome} after {duration(attempt.seconds or 0)}")
            if attempt.exit_code == 0:
                _show_outputs(study, step, known, folder)
            known |= attempt.outputs
    if design.status == "failed":
        raise CorebridgeError("\n".join(filter(None, [f"the design failed: {design.error}", design.log_tail])))
    values = study.model.values_of(known)
    say(f"\nObjectives: {_listed({objective.name: values[objective.name] for objective in study.model.objectives})}")
    excesses = study.model.excesses(study.model.evaluate_one(known), 1)[0]
    for constraint, excess in zip(study.model.constraints, excesses, strict=True):
        state = "met" if excess <= 0 else f"broken by {excess:.6g}"
        say(f"Constraint {constraint.name} ({constraint.excess.text}): {state}")


def _try_folder(study: Study, results: ResultsFolder, variables: dict[str, Any], folder: Path) -> None:
    if not folder.is_dir():
        raise StudyError(f"{folder} is not a folder; name a run folder, such as one in {results.runs}")
    folder = folder.resolve()
    with results.store() as store:
        own = (design.variables for design in store.designs() if results.path / (design.folder or "") == folder)
        known, complete = dict(next(own, variables)), True
    for step in study.steps:
        say(f"\nStep '{step.name}'")
        complete &= _show_outputs(study, step, known, folder)
    if not complete:
        raise CorebridgeError("some outputs cannot be read")


def _show_deck(step: Step, folder: Path) -> None:
    from corebridge.outputs import read_text

    rendered = {path.stem for path in step.settings.templates if path.suffix == ".j2"}
    for name in step.deck.inputs:
        say(f"  input:   {name}")
        if name in rendered and (folder / name).is_file():
            lines = read_text(folder / name).splitlines()
            more = [f"... {len(lines) - _DECK_LINES} more lines"] if len(lines) > _DECK_LINES else []
            say("\n".join(f"           | {line}" for line in [*lines[:_DECK_LINES], *more]))


def _show_outputs(study: Study, step: Step, known: dict[str, Any], folder: Path) -> bool:
    """Adds what it reads to `known`, and says whether that was everything."""
    from corebridge.driver.reread import read_again
    from corebridge.driver.verdict import explain

    for name in step.outputs:
        try:
            reading = read_again(study, step, name, known, folder)
        except Exception as error:
            say(f"  output:  {name}: {explain(error)}")
        else:
            known[name] = reading.value
            place = os.path.relpath(reading.file, folder) + (f", line {reading.line}" if reading.line else "")
            say(f"  output:  {name} = {reading.value:.12g} ({place})")
    return known.keys() >= step.outputs.keys()


def _listed(values: dict[str, Any]) -> str:
    return ", ".join(
        f"{name} = {f'{value:.12g}' if isinstance(value, float) else value}" for name, value in values.items()
    )
