"""Decides whether a study, as it is now, may go on with its stored history, and brings that up to date."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from corebridge.driver.evaluation.decision import decide
from corebridge.driver.evaluation.rules import StudyRules
from corebridge.driver.history.changes import Changes
from corebridge.driver.history.history import History
from corebridge.driver.history.provenance import Provenance
from corebridge.driver.history.reread import Rereader
from corebridge.errors import StudyError
from corebridge.store import Design, ResultsFolder, Store
from corebridge.study import Study
from corebridge.study.evaluated import validated

log = logging.getLogger("corebridge")


def changed_inputs(study: Study, store: Store) -> list[str]:
    history = History(store)
    study.model.take_baseline(history.designs.values())
    return [*Changes(Provenance(study), history, store).in_inputs(), *_changed_since_import(study, store)]


def note_import(study: Study, store: Store) -> None:
    """Record the current constants, since the imported results are taken to be valid for them."""
    if store.counts()["imported"]:
        store.set_fact("imported_with", _solver_constants(study) | (store.fact("imported_with") or {}))


def _solver_constants(study: Study) -> dict[str, Any]:
    inputs = {name: value for step in study.steps for name, value in study.step_inputs(step).items()}
    return {name: value for name, value in inputs.items() if name.startswith(("the constant ", "the value "))}


def _changed_since_import(study: Study, store: Store) -> list[str]:
    then = store.fact("imported_with") or {}
    now = _solver_constants(study) if then else {}
    return [f"{name} has changed since results were imported" for name in now if then.get(name, now[name]) != now[name]]


def resume(
    study: Study, results: ResultsFolder, store: Store, provenance: Provenance, *, accept_changes: bool
) -> list[str]:
    """Refuse to go on, or record the study as it is now. Gives the changes that the user has accepted."""
    history = History(store)
    check_variables(study, list(history.designs.values()))
    study.model.take_baseline(history.designs.values())
    for attempt in store.open_attempts():
        if attempt.label not in provenance.steps:
            raise StudyError(
                f"design {attempt.design} is still in step '{attempt.label}'; keep that step until it has ended"
            )
    changes = Changes(provenance, history, store)
    in_inputs = [*changes.in_inputs(), *_changed_since_import(study, store)]
    has_results = any(history.results())
    lacking = _lacking(study, history.designs.values())
    unexcused = sorted(lacking - set(store.fact("excused_outputs") or ())) if has_results else []
    found = [*in_inputs, *changes.in_readings()]
    found += [f"the output '{name}' is needed now, but stored designs lack it" for name in unexcused]
    _distrust_jobs_of_edited_scripts(store, history, changes)
    if found and not accept_changes:
        raise _refusal(study, found, can_reread=not in_inputs)
    has_doubts = _warn_of_doubts(results, store, provenance, history, changes)
    if not has_results:
        _retry_failures(study, store, provenance, history, changes)
    _update_unfinished(study, results, provenance, history, changes)
    changes.adopt_format_1()
    invalid = [design for design in history.designs.values() if validated(study.model, design) is not design]
    with store.transaction():
        history.save()
        changes.record()
        _queue_baseline(study, store, history)
        if has_doubts:
            store.set_fact("reusable_since", time.time())
        if store.fact("imported_with"):
            store.set_fact("imported_with", _solver_constants(study))
        store.set_fact("excused_outputs", sorted(lacking))
        store.set_fact("invalid", [design.id for design in invalid if design.origin != "imported"])
        results.note_counted(store)
        store.set_fact("data_stamps", None)  # a job may write to these files, so they are noted when all have ended
    return found


def _distrust_jobs_of_edited_scripts(store: Store, history: History, changes: Changes) -> None:
    """A job that was left running may have run the edited script, even if the user now undoes the edit."""
    for attempt in store.open_attempts():
        if changes.runs_edited_script(attempt):
            store.save(replace(attempt, superseded=True))
            history.supersede(attempt)


def check_variables(study: Study, designs: list[Design]) -> None:
    now = {variable.name: variable.is_categorical for variable in study.model.variables}
    then = {name: isinstance(value, str) for name, value in designs[0].variables.items()} if designs else now
    differences = [
        f"'{name}' {'is new' if name not in then else 'is gone' if name not in now else 'is of another kind'}"
        for name in then | now
        if then.get(name) != now.get(name)
    ]
    if differences:
        raise StudyError(
            f"{study.path}: the variables differ from those of the stored designs: {', '.join(differences)}. "
            "Start a new study with --out NEW_FOLDER; `corebridge export` and `import` can carry results over"
        )


def is_allowed(study: Study, design: Design) -> bool:
    """Whether a stored design is within the current bounds, and meets the current inexpensive constraints."""
    x, problem = study.model.encode(design.variables), study.problem
    if x is None:
        return False
    return bool(problem.space.contains(x[None])[0] and np.all(problem.inexpensive_values(x[None]) <= 0))


def _refusal(study: Study, changes: list[str], *, can_reread: bool) -> StudyError:
    shown = changes[:20] + ([f"and {len(changes) - 20} more"] if len(changes) > 20 else [])
    first = "`corebridge reread` reads the outputs again from the kept run folders. Or undo" if can_reread else "Undo"
    return StudyError(
        "\n  ".join([f"{study.path} no longer fits its stored results:", *shown])
        + f"\n{first} the change, start a new study with --out NEW_FOLDER, "
        "or go on with old and new results together: --accept-changes"
    )


def _lacking(study: Study, designs: Iterable[Design]) -> set[str]:
    step_of = {name: step.label for step in study.steps for name in step.outputs}
    return {
        name
        for design in designs
        if design.status == "ok"
        for name in study.model.modelled
        if name not in design.outputs and step_of[name] not in design.skipped
    }


def _warn_of_doubts(
    results: ResultsFolder, store: Store, provenance: Provenance, history: History, changes: Changes
) -> bool:
    """Warn of changes that may be harmless. Returns whether a file that the steps read has changed."""
    then, now = store.fact("data_stamps") or {}, provenance.data_stamps()
    edited = [f"{name} has changed since the last run" for name in now if then.get(name, now[name]) != now[name]]
    for doubt in (*edited, *changes.unexplained()) if any(history.results()) else ():
        log.warning("%s. If that alters the results, stop now and start a new study with --out NEW_FOLDER", doubt)
    if not history.designs and results.has_run_folders():
        log.warning(
            "%s has no designs, although %s holds earlier runs; they are not used", results.history, results.runs
        )
    return bool(edited)


def _retry_failures(study: Study, store: Store, provenance: Provenance, history: History, changes: Changes) -> None:
    """Queue failed designs again if nothing has ever succeeded, since the set-up was then at fault."""
    failed = [
        design for design in history.designs.values() if design.status == "failed" and design.origin != "imported"
    ]
    tried = [attempt for design in failed for attempt in history.attempts[design.id] if attempt.outcome == "failed"]
    is_mended = any(
        changes.is_outdated(attempt) or (attempt.readings and provenance.outdated_readings(attempt))
        for attempt in tried
        if not attempt.superseded
    )
    endings = [session.ending for session in store.sessions()]
    # A design that the study no longer allows would wait for ever, so it stays failed.
    failed = [design for design in failed if study.model.is_baseline(design.variables) or is_allowed(study, design)]
    if failed and (is_mended or endings[-1:] == ["failed"]):
        log.info("no design has succeeded yet, so the %d that failed are tried again", len(failed))
        for design in failed:
            history.start_again(design)


def _update_unfinished(
    study: Study, results: ResultsFolder, provenance: Provenance, history: History, changes: Changes
) -> None:
    rules, rereader = StudyRules(study), Rereader(study, results, provenance, history)
    for design in [design for design in history.designs.values() if design.status == "ok" and design.skipped]:
        attempts = history.attempts[design.id]
        if (attempts or design.origin != "imported") and _would_run_now(rules, design, history):
            log.info("design %d goes on, since `only_if` no longer skips its steps", design.id)
            history.reopen(design)
    for design in history.unfinished():
        # A design whose last jobs are running is finished as it began. Any other must not mix old and new inputs.
        standing = history.standing(design)
        if not (standing.keys() >= provenance.steps.keys() and design.status == "running"):
            for attempt in list(history.attempts[design.id]):
                if not attempt.superseded and changes.is_outdated(attempt):
                    history.supersede(attempt)
        rereader.update_unfinished(design)


def _would_run_now(rules: StudyRules, design: Design, history: History) -> bool:
    return any(order.label in design.skipped for order in decide(rules, design, history.attempts[design.id]).orders)


def _queue_baseline(study: Study, store: Store, history: History) -> None:
    model = study.model
    if model.baseline is not None and not any(model.is_baseline(d.variables) for d in history.designs.values()):
        store.save(Design(origin="requested", variables=model.baseline))
