"""Reads outputs again from run folders that were kept, without simulating."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from corebridge.driver.evaluation.decision import decide, known_to
from corebridge.driver.evaluation.judging import explain, finished_run, judge
from corebridge.driver.evaluation.rules import StudyRules
from corebridge.driver.history.changes import Changes
from corebridge.driver.history.history import History
from corebridge.driver.history.provenance import Provenance
from corebridge.errors import DesignFailed, StudyError
from corebridge.hosts import JobState, JobStatus
from corebridge.hosts.run_folder import RunFolder
from corebridge.outputs import Reading
from corebridge.store import Attempt, Design, ResultsFolder, Store
from corebridge.study import Step, Study


@dataclass
class Summary:
    changed: int = 0
    recovered: int = 0  # had failed, and have their outputs now
    reopened: int = 0  # had failed, and can go on with their remaining jobs
    unreadable: dict[int, str] = field(default_factory=dict)  # had succeeded; by id, with the reason


def read_again(step: Step, name: str, values: Mapping[str, Any], folder: Path) -> Reading:
    """One output, from a folder in which later steps may have run since."""
    reading = step.read(finished_run(step, values, folder, None), name)
    records, file = RunFolder.local(folder), reading.file
    if later := records.written_again(step.name):
        # Where the output's own file is not known, any file of the step may be it.
        names = [file.relative_to(folder).as_posix()] if file.is_relative_to(folder) else records.after(step.name) or ()
        if changed := later.intersection(names):
            raise DesignFailed(f"{Path(min(changed)).name} was written again after step '{step.name}'")
    return reading


class Rereader:
    """Reads the attempts of a History again, with the outputs as they are defined now. It stores nothing."""

    def __init__(self, study: Study, results: ResultsFolder, provenance: Provenance, history: History) -> None:
        self._study, self._results, self._provenance, self._history = study, results, provenance, history
        self._rules = StudyRules(study)

    def update_unfinished(self, design: Design) -> None:
        """An attempt that cannot be read again, or that was run with an old value, is superseded."""
        changed: set[str] = set()
        for step, attempt in self._in_order(design):
            try:
                self._require_same_inputs(step, changed)
                updated = self._read(step, attempt, design, self._history.attempts[design.id])
            except Exception:
                self._history.supersede(attempt)
            else:
                changed |= _different(attempt.outputs, updated.outputs)
                if updated is not attempt:
                    self._history.update_attempt(updated)

    def update_succeeded(self, design: Design) -> bool:
        """Whether any value has changed. Raises, and changes nothing, if the design cannot be read again."""
        outputs, attempts = dict(design.outputs), {a.id: a for a in self._history.attempts[design.id]}
        updates = []
        for step, attempt in self._in_order(design):
            self._require_same_inputs(step, _different(design.outputs, outputs) & design.outputs.keys())
            if (updated := self._read(step, attempt, design, list(attempts.values()))) is not attempt:
                attempts[attempt.id] = updated
                updates.append(updated)
                outputs |= updated.outputs
        if not design.skipped:
            ran = self._history.standing(design)
            if lacking := [
                step for step in self._study.steps if step.label not in ran and step.outputs.keys() - outputs
            ]:
                raise DesignFailed(f"it never ran step '{lacking[0].label}'")
            if updates and (undefined := self._rules.undefined_goal(design.variables | outputs)):
                raise DesignFailed(undefined.message)
        for updated in updates:
            self._history.update_attempt(updated)
        if outputs != design.outputs:
            self._history.update(replace(design, outputs=outputs))
        return outputs != design.outputs

    def judge_failed_again(self, design: Design) -> str:
        """Judge a failed design again from its files. Returns its new status."""
        attempts = self._history.attempts[design.id]
        before = list(attempts)
        if all(attempt.outcome != "ok" and attempt.exit_code is None for attempt in attempts):
            return "failed"
        for attempt in {attempt.label: attempt for attempt in attempts if not attempt.superseded}.values():
            step = self._provenance.steps.get(attempt.label)
            if step and attempt.outcome == "failed" and attempt.exit_code in step.exit_codes:
                self._judge_again(step, attempt, design)
        self.update_unfinished(design)
        decision = decide(self._rules, design, attempts)
        if decision.finished and decision.finished.status == "ok":
            self._history.update(decision.finished)
            return "ok"
        was_mended = any(
            old.outputs != new.outputs or old.outcome != new.outcome for old, new in zip(before, attempts, strict=True)
        )
        if decision.orders and was_mended:
            self._history.reopen(design)
            return "pending"
        return "failed"

    def _judge_again(self, step: Step, attempt: Attempt, design: Design) -> None:
        folder = self._results.path / attempt.folder
        if folder.is_dir():
            known = known_to(attempt, design, self._history.attempts[design.id])
            values = self._study.template_values(step, known, design.id)
            run = finished_run(step, values, folder, attempt.exit_code)
            verdict = judge(step, run, JobStatus(JobState.EXITED, attempt.exit_code))
            if verdict.outcome == "ok":
                mended = replace(
                    attempt, outcome="ok", message=None, cause=None, log_tail=None, outputs=verdict.outputs
                )
                self._history.update_attempt(replace(mended, readings=self._provenance.readings(step.label)))

    def _in_order(self, design: Design) -> list[tuple[Step, Attempt]]:
        standing = self._history.standing(design)
        return [(step, standing[step.label]) for step in self._study.steps if step.label in standing]

    def _require_same_inputs(self, step: Step, changed: set[str]) -> None:
        if changed and (used := changed & self._study.model.needs(step.names())):
            raise DesignFailed(f"a later step was run with the old value of {min(used)}")

    def _read(self, step: Step, attempt: Attempt, design: Design, attempts: list[Attempt]) -> Attempt:
        names = self._provenance.outdated_readings(attempt) if attempt.outcome == "ok" else []
        if not names:
            return attempt
        folder = self._results.path / attempt.folder
        if not folder.is_dir():
            raise DesignFailed(f"its folder {attempt.folder} was not kept")
        values = self._study.template_values(step, known_to(attempt, design, attempts), design.id)
        outputs = dict(attempt.outputs)
        for name in names:
            outputs |= step.stored(name, read_again(step, name, values, folder))
        return replace(attempt, outputs=outputs, readings=self._provenance.readings(step.label))


def reread(study: Study, results: ResultsFolder, store: Store, *, accept_changes: bool) -> Summary:
    """Read all designs again, or change nothing. With `accept_changes`, unreadable ones keep their old values."""
    history, provenance, summary = History(store), Provenance(study), Summary()
    rereader = Rereader(study, results, provenance, history)
    study.model.take_baseline(history.designs.values())
    for design in sorted(history.designs.values(), key=lambda design: not study.model.is_baseline(design.variables)):
        if design.status == "ok" and history.attempts[design.id]:
            try:
                summary.changed += rereader.update_succeeded(design)
            except Exception as error:
                summary.unreadable[design.id] = explain(error)
        elif design.status == "failed":
            status = rereader.judge_failed_again(design)
            summary.recovered += status == "ok"
            summary.reopened += status == "pending"
        elif design.status != "ok":
            rereader.update_unfinished(design)
        study.model.take_baseline([history.designs[design.id]])
    if summary.unreadable and not accept_changes:
        shown = [f"design {number}: {reason}" for number, reason in list(summary.unreadable.items())[:5]]
        raise StudyError(
            "\n  ".join([f"{len(summary.unreadable)} designs cannot be read again, so nothing was changed:", *shown])
            + "\nCorrect the outputs, or let these designs keep their old values: --accept-changes"
        )
    changes = Changes(provenance, history, store)
    changes.in_readings()
    with store.transaction():
        history.save()
        changes.record(readings_only=True)
    return summary


def _different(old: Mapping[str, Any], new: Mapping[str, Any]) -> set[str]:
    return {name for name in new if old.get(name) != new[name]}
