"""Renders the decks of one design without running anything."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from corebridge.driver.jobs import prepare_job
from corebridge.driver.verdict import explain
from corebridge.engine.sampling import initial_designs
from corebridge.errors import StudyError
from corebridge.hosts import Job
from corebridge.study import Step, Study


@dataclass
class Rehearsal:
    jobs: dict[str, list[Job]] = field(default_factory=dict)  # by host: those whose program must be there already
    failure: str | None = None  # of this design, which need not be the study's fault


def trial_design(study: Study) -> dict[str, Any]:
    """The middle of the bounds or, if that breaks an inexpensive constraint, a design that does not."""
    model, problem = study.model, study.problem
    centre = model.centre()
    if (problem.inexpensive_values(np.array([model.encode(centre)])) <= 0).all():
        return centre
    found = initial_designs(problem, 1, np.random.default_rng(study.settings.seed), "halton")
    if not len(found):
        names = ", ".join(dict.fromkeys(c.name for c in model.constraints if model.is_inexpensive(c)))
        raise StudyError(f"{study.path}: no design within the bounds was found that meets all of: {names}")
    return model.decode(found[0])


def rehearse(study: Study, variables: Mapping[str, Any], folder: Path) -> Rehearsal:
    """Raises StudyError for a template that is wrong. Later steps see 1 for each output of earlier ones."""
    rehearsal, known = Rehearsal(), dict(variables)
    study.model.evaluate_one(known | dict.fromkeys(study.model.outputs, 1.0))  # a Python formula shows its bugs
    for index, step in enumerate(study.steps):
        for name in step.settings.host:
            try:
                job = prepare_job(study, step, known, folder, study.hosts[name], key="cb-check", store_id="check")
            except Exception as error:
                if isinstance(error, StudyError) and not index:
                    raise
                if not index:
                    rehearsal.failure = f"step '{step.name}': {explain(error)}"
                break  # a later step may well need the files or the true outputs of those before it
            rehearsal.jobs.setdefault(name, []).extend(_jobs_to_look_for(step, job, is_first=not index))
        known |= dict.fromkeys(step.outputs, 1.0)
    return rehearsal


def _jobs_to_look_for(step: Step, job: Job, *, is_first: bool) -> list[Job]:
    program = Path(job.command[0]) if job.command else Path()
    may_be_built_earlier = not is_first and not program.is_absolute() and job.command[:1] != (program.name,)
    wrapped = step.adapter.programs() if job.command and not step.settings.command else ()
    return [] if may_be_built_earlier else [job, *(replace(job, command=(name,)) for name in wrapped)]


def write_decks(study: Study, known: Mapping[str, Any], folder: Path) -> list[str]:
    """The input files of each step whose names the design has values for."""
    written: list[str] = []
    folder.mkdir(parents=True, exist_ok=True)
    for step in study.steps:
        if study.model.needs(step.names()).intersection(study.model.outputs) <= known.keys():
            step.write_deck(study.template_values(step, known), folder)
            written += step.deck.inputs
    return list(dict.fromkeys(written))
