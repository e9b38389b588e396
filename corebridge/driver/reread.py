"""Reads outputs again from run folders that were kept, without simulating."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from corebridge.driver.resume import output_definitions
from corebridge.driver.run_folder import written_by_or_after
from corebridge.driver.verdict import explain, finished_run, judge, undefined_goal
from corebridge.errors import DesignFailed, StudyError
from corebridge.hosts import JobState, JobStatus
from corebridge.outputs import Reading
from corebridge.store import Design, ResultsFolder, Store
from corebridge.study import Step, Study


@dataclass
class Reread:
    changed: int = 0
    recovered: int = 0  # had failed, and have their outputs now
    unreadable: dict[int, str] = field(default_factory=dict)  # had succeeded; by id, with the reason


def read_again(study: Study, step: Step, name: str, known: Mapping[str, Any], folder: Path) -> Reading:
    """One output from a folder in which later steps may have run since."""
    reading = step.read(finished_run(study, step, known, folder, None), name)
    later = study.steps[study.steps.index(step) + 1 :]
    if later and written_by_or_after(folder, later[0].name, reading.file):
        raise DesignFailed(f"{reading.file.name} was written again after step '{step.name}'")
    return reading


def reread(study: Study, results: ResultsFolder, store: Store, *, accept_changes: bool) -> Reread:
    """All designs or none, unless the user accepts that those which cannot be read keep their old values."""
    then, now = store.fact("outputs") or {}, output_definitions(study)
    redefined = {name for name in now if then.get(name) != now[name]}
    summary, updated = Reread(), []
    for design in store.designs():
        if design.origin == "imported" or design.status not in ("ok", "failed"):
            continue
        try:
            outputs = _outputs(study, results, store, design, redefined)
        except Exception as error:
            if design.status == "ok":
                summary.unreadable[design.id] = explain(error)
            continue
        if design.status == "failed" or outputs != design.outputs:
            summary.recovered += design.status == "failed"
            summary.changed += design.status == "ok"
            updated.append(replace(design, status="ok", outputs=outputs, error=None, cause=None, log_tail=None))
    if summary.unreadable and not accept_changes:
        shown = [f"design {number}: {reason}" for number, reason in list(summary.unreadable.items())[:5]]
        raise StudyError(
            "\n  ".join([f"{len(summary.unreadable)} designs cannot be read again, so nothing was changed:", *shown])
            + "\nCorrect the outputs, or let these designs keep their old values: --accept-changes"
        )
    with store.transaction():
        store.save(*updated)
        store.set_fact("outputs", then | now)
    return summary


def _outputs(
    study: Study, results: ResultsFolder, store: Store, design: Design, redefined: set[str]
) -> dict[str, float]:
    attempts = {attempt.step: attempt for attempt in store.attempts(design.id)}  # the latest of each step
    outputs = dict(design.outputs)
    for index, step in enumerate(study.steps):
        attempt = attempts.get(step.name)
        if attempt is None:
            raise DesignFailed(f"it never ran step '{step.name}'")
        folder, known = results.path / attempt.folder, design.variables | outputs
        if attempt.outcome != "ok" and design.status == "failed":
            verdict = judge(study, step, known, folder, JobStatus(JobState.EXITED, attempt.exit_code))
            if attempt.exit_code != 0 or verdict.outcome != "ok":
                raise DesignFailed(verdict.message)
        outputs = attempt.outputs | outputs
        used_later = study.model.needs(name for later in study.steps[index + 1 :] for name in later.names())
        for name in [name for name in step.outputs if name in redefined or name not in outputs]:
            if not folder.is_dir():
                raise DesignFailed(f"its folder {attempt.folder} was not kept")
            value = float(read_again(study, step, name, known, folder).value)
            if name in used_later and value != outputs.get(name):
                raise DesignFailed(f"a later step was run with the old value of {name}")
            outputs[name] = value
    if undefined := undefined_goal(study.model, design.variables | outputs):
        raise DesignFailed(undefined.message)
    return outputs
