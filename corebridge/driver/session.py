"""One run of a study, from taking its lock to the closing report."""

from __future__ import annotations

import asyncio
import logging
import os
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import wait
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import get_args

from corebridge.driver.lane import Lane
from corebridge.driver.rehearsal import rehearse, trial_design
from corebridge.driver.resume import reconcile
from corebridge.driver.stopping import Running
from corebridge.driver.supervisor import Supervisor
from corebridge.driver.surroundings import (
    catching_signals,
    logging_to,
    notify,
    quick_thread_switches,
    refreshing_report,
)
from corebridge.driver.verdict import explain
from corebridge.driver.workshop import Workshop
from corebridge.errors import CorebridgeError, StudyError
from corebridge.hosts import Job
from corebridge.results import StudyResults
from corebridge.store import Design, ResultsFolder, Session, Store
from corebridge.study import Study, load_study

log = logging.getLogger("corebridge")


def run_study(
    path: str | os.PathLike[str],
    *,
    budget: int | None = None,
    out: str | os.PathLike[str] | None = None,
    until: datetime | timedelta | None = None,
    running: Running = "wait",
    accept_changes: bool = False,
) -> StudyResults:
    """Start or resume a study, as `corebridge run` does.

    `until` is a deadline, and `running` says what becomes of the jobs that still run at it: wait, leave or cancel.
    Raises StudyError for a bad study, and CorebridgeError if the run could not go on.
    """
    if budget is not None and budget < 1:
        raise StudyError(f"the budget must be at least 1, not {budget}")
    if running not in get_args(Running):
        raise StudyError(f"`running` must be one of {', '.join(get_args(Running))}, not {running!r}")
    moment = datetime.now(UTC) + until if isinstance(until, timedelta) else until
    deadline = moment.timestamp() if moment else None
    study = load_study(path)
    results = ResultsFolder(study.path, out)
    return StudyResults(
        study.model, run_session(study, results, budget, deadline, running=running, accept_changes=accept_changes)
    )


def run_session(
    study: Study,
    results: ResultsFolder,
    budget: int | None,
    deadline: float | None,
    *,
    running: Running,
    accept_changes: bool,
) -> list[Design]:
    session = new_session(study, budget or study.settings.budget, deadline)
    with ExitStack() as stack:
        interrupted = stack.enter_context(catching_signals())
        study.optimizer(session.budget)  # an algorithm that refuses the study does so before anything is written
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="corebridge-"))
        trial_jobs = _checked_trial_jobs(study, Path(scratch))
        store = stack.enter_context(results.locked())
        stack.enter_context(logging_to(results.log))
        stack.callback(notify, study, results, session)
        try:
            session.changes = reconcile(study, store, accept_changes=accept_changes)
            log.info(
                "%s: %s, up to %d designs, in %s", study.name, study.settings.algorithm, session.budget, results.path
            )
            with refreshing_report(study, results):
                drive(study, results, store, session, trial_jobs, running=running, interrupted=interrupted)
        except Exception as error:
            session.ending, session.message = "failed", explain(error)
            log.debug("the run could not go on", exc_info=error)
            raise
        if session.ending == "failed":
            raise CorebridgeError(session.message)
        return store.designs()


def new_session(study: Study, budget: int, deadline: float | None = None) -> Session:
    parallel = study.settings.parallel
    return Session(study=study.name, budget=budget, parallel=parallel, started=time.time(), deadline=deadline)


def drive(
    study: Study,
    results: ResultsFolder,
    store: Store,
    session: Session,
    trial_jobs: Mapping[str, Sequence[Job]],
    *,
    running: Running,
    interrupted: threading.Event,
    on_interrupt: Running = "leave",
) -> None:
    """Run the loop, and store in the session how it ended."""

    async def supervise() -> None:
        with closing(Workshop(study, results, store, session.deadline)) as shop:
            shop.announce("study_started", study=study.name, budget=session.budget)
            supervisor = Supervisor(
                shop, session, at_deadline=running, interruption=lambda: on_interrupt if interrupted.is_set() else None
            )
            try:
                session.ending, session.message = await supervisor.run(trial_jobs)
            except Exception as error:
                session.ending, session.message = "failed", explain(error)
                raise
            finally:
                session.ended, session.waiting = time.time(), None
                log.debug("%s: %s", session.ending, session.message)
                shop.announce("study_finished", study=study.name, ending=session.ending, message=session.message)
                store.save(session)

    store.save(session)
    # On a thread of its own, so that it also works where the caller has an event loop, as a notebook does.
    with quick_thread_switches(), closing(Lane("driver")) as lane:
        outcome = lane.submit(asyncio.run, supervise())
        while not wait([outcome], timeout=0.2).done:  # in short waits, which Ctrl-C can interrupt on Windows too
            pass
        try:
            outcome.result()
        except OSError as error:
            raise CorebridgeError(f"{error}; the results so far are safe, and the same command resumes") from error


def _checked_trial_jobs(study: Study, scratch: Path) -> Mapping[str, Sequence[Job]]:
    """Refuse at once a program that this machine lacks. Other hosts are tried when they answer."""
    jobs = rehearse(study, trial_design(study), scratch).jobs
    for name, host in study.hosts.items():
        if host.is_local and host.settings.scheduler == "direct" and (problems := host.check(jobs.pop(name, []))):
            raise StudyError(f"{study.path}: " + "\n".join(problems))
    return jobs
