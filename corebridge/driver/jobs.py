"""From a step and a design to a job, and from its stored placement back."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from corebridge.driver.run_folder import record_contents
from corebridge.hosts import Host, HostSettings, Job
from corebridge.plugins import Plugins
from corebridge.study import Step, Study

EVERYTHING = "**/*"

_JOB = TypeAdapter(Job)


def prepare_job(
    study: Study, step: Step, known: Mapping[str, Any], folder: Path, host: Host, *, key: str, store_id: str
) -> Job:
    """Render the step's deck into the folder. `known` holds the design's variables and its outputs so far."""
    values = study.template_values(step, known)
    step.write_deck(values, folder)
    record_contents(folder, step.name)
    slurm_names = {name: study.licenses[name].slurm for name in step.tokens}
    return Job(
        key=key,
        folder=folder,
        remote_name=remote_name(study, store_id, folder),
        step=step.name,
        command=step.command(values, local=host.is_local) if host.needs_command else (),
        stdin=step.settings.stdin or step.adapter.stdin(step.deck.inputs),
        environment=step.environment(values, local=host.is_local),
        setup=step.settings.setup,
        secrets=step.secrets,
        timeout=step.settings.timeout,
        cores=step.settings.cores,
        licenses={slurm: step.tokens[name] for name, slurm in slurm_names.items() if slurm},
        results=step.result_files,
        fetch=(*step.adapter.fetch, *_needed_later(study, step, host)),
    )


def remote_name(study: Study, store_id: str, folder: Path) -> str:
    return f"{re.sub(r'[^A-Za-z0-9]+', '_', study.name)[:30]}-{store_id}-{folder.name}"


def _needed_later(study: Study, step: Step, host: Host) -> tuple[str, ...]:
    if step.settings.fetch is not None:
        return step.settings.fetch
    later = study.steps[study.steps.index(step) + 1 :]
    return () if all(other.settings.host == (host.name,) for other in later) else (EVERYTHING,)


def placement_of(host: Host, job: Job) -> dict[str, Any]:
    """All that another process needs to find the job, as JSON."""
    settings = host.settings.model_dump(mode="json", exclude_defaults=True)
    return {"host": host.name, "settings": settings, "job": _JOB.dump_python(job, mode="json", exclude_defaults=True)}


def find_job(placement: Mapping[str, Any], plugins: Plugins) -> tuple[Host, Job]:
    settings = HostSettings.model_validate(placement["settings"])
    host = Host(placement["host"], settings, plugins.get("scheduler", settings.scheduler))
    return host, _JOB.validate_python(placement["job"])


def same_place(one: Host, other: Host) -> bool:
    """Whether a job that one host launched is found through the other."""
    return all(
        getattr(one.settings, key) == getattr(other.settings, key) for key in ("ssh", "port", "workdir", "scheduler")
    )
