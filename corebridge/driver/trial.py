"""Tries a study before a night is spent on it."""

from __future__ import annotations

import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from corebridge.driver.session import drive, new_session
from corebridge.driver.surroundings import catching_signals
from corebridge.errors import CorebridgeError, StudyError
from corebridge.hosts import Job
from corebridge.licenses.probes import ServerDown
from corebridge.licenses.server import ask_server
from corebridge.store import Attempt, Design, ResultsFolder
from corebridge.study import Study


@dataclass(frozen=True)
class Finding:
    text: str
    problem: CorebridgeError | None = None


def check_hosts(study: Study, jobs: Mapping[str, Sequence[Job]]) -> Iterator[Finding]:
    for name, host in study.hosts.items():
        try:
            problems = host.check(jobs.get(name, ()))
        except CorebridgeError as error:
            yield Finding(str(error), error)
            continue
        finally:
            host.close()
        yield from (Finding(problem, StudyError(problem)) for problem in problems)
        if not problems:
            yield Finding(f"host '{name}' is ready")


def check_licenses(study: Study) -> Iterator[Finding]:
    for name, pool in study.licenses.items():
        text = f"licence '{name}': up to {pool.most} tokens"
        try:
            if pool.probe:
                usage = ask_server(name, pool, study.plugins.get("licence probe", pool.probe)())
                text += (
                    f"; the server has {'uncounted' if usage.issued is None else usage.issued}, {usage.in_use} in use"
                )
            yield Finding(text)
        except ServerDown as error:
            yield Finding(f"the licence server of '{name}' is down: {error}", error)
        except CorebridgeError as error:
            yield Finding(str(error), error)


def simulate_one(study: Study, results: ResultsFolder, variables: Mapping[str, Any]) -> tuple[Design, list[Attempt]]:
    """Run one design as a night would, under the licence pools, in a results folder of its own."""
    study = replace(study, settings=study.settings.model_copy(update={"keep": "all", "parallel": 1}))
    with results.locked(afresh=True) as store, catching_signals() as interrupted:
        shutil.rmtree(results.runs, ignore_errors=True)
        store.save(Design(origin="requested", variables=dict(variables)))
        session = new_session(study, budget=1)
        drive(study, results, store, session, {}, running="cancel", interrupted=interrupted, on_interrupt="cancel")
        (design,) = store.designs()
        if design.status not in ("ok", "failed"):
            raise CorebridgeError(session.message)
        return design, store.attempts(design.id)
