"""Carries out what `decide` says for one design, until the design is finished or the run ends."""

from __future__ import annotations

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from corebridge.driver.evaluation.decision import Decision, Failure, Known, decide, known_to, with_failure
from corebridge.driver.evaluation.job_runner import JobRunner
from corebridge.driver.evaluation.judging import cause_of
from corebridge.driver.evaluation.rules import StudyRules
from corebridge.driver.evaluation.task import JobTask
from corebridge.driver.resources.recorder import Recorder
from corebridge.driver.resources.seats import Seat
from corebridge.driver.resources.stop import Postponed
from corebridge.driver.resources.user_code import UserCode
from corebridge.driver.workspace.folders import FilesGone
from corebridge.errors import DesignFailed
from corebridge.store import Attempt, Design

MAX_REBUILDS = 3  # how often a step is repeated because its files are gone before a later job can use them


class Evaluation:
    """`attempts` are those of earlier runs. `on_error` ends the run; the design's other jobs are still collected."""

    def __init__(
        self,
        design: Design,
        attempts: Sequence[Attempt],
        *,
        rules: StudyRules,
        runner: JobRunner,
        recorder: Recorder,
        user_code: UserCode,
        on_error: Callable[[BaseException], None],
    ) -> None:
        self.design = design
        self._rules, self._runner, self._recorder, self._user_code = rules, runner, recorder, user_code
        self._on_error = on_error
        self._attempts = list(attempts)  # with their outcomes, and the open ones of earlier runs
        self._adopted: list[JobTask] = []
        self._tasks: dict[asyncio.Task[Attempt], JobTask] = {}
        self._postponed: dict[str, str] = {}  # by label, with the reason
        self._rebuilds: Counter[str] = Counter()
        self._failure: Failure | None = None  # a failure that belongs to no attempt
        self._unsaved: list[Attempt] = []
        self._held = ExitStack()  # by the jobs that have ended, until their outcomes are stored
        self.has_asked_for_seats = asyncio.Event()
        self.seat: Seat | None = None  # one that was taken for the study's first step

    async def adopt_open_attempts(self) -> None:
        for attempt in self._attempts:
            if attempt.outcome is None:
                self._adopted.append(task := JobTask(self._rules.steps[attempt.label], None, attempt))
                await self._runner.adopt(task)

    async def run(
        self, ready: Callable[[], Awaitable[None]], finished: Callable[[Design, list[Attempt]], Awaitable[None]]
    ) -> None:
        """Raises Postponed if the design is not finished in this run.

        Nothing is decided until `ready` has returned. `finished` is called before the last seat is given back.
        """
        try:
            for task in self._adopted:
                assert task.attempt
                self._spawn(task, known_to(task.attempt, self.design, self._attempts))
            await (self._collect_until(ready) if self._tasks else ready())
            while True:
                decision = await self._decide()
                if decision.finished and not self._tasks:
                    await self._recorder.save(*self._unsaved, decision.finished)
                    await finished(decision.finished, [attempt for attempt in self._attempts if attempt.key])
                    return
                await self._save_progress(decision)
                self._carry_out(decision)
                self.has_asked_for_seats.set()
                if not self._tasks:
                    raise Postponed(max(self._postponed.values(), default=""))
                await self._await_jobs()
        finally:
            self.has_asked_for_seats.set()
            for future in self._tasks:
                future.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)
            self._held.close()
            for task in self._tasks.values():
                task.held.close()
            self._give_back_seat()

    async def _collect_until(self, ready: Callable[[], Awaitable[None]]) -> None:
        """Collect running jobs until `ready` returns, because it may need their seats or results."""
        gate = asyncio.ensure_future(ready())
        try:
            while self._tasks and (not gate.done() or gate.exception()):
                await self._await_jobs(*([] if gate.done() else [gate]))
                await self._save_progress(Decision())
            await gate
        finally:
            gate.cancel()

    async def _decide(self) -> Decision:
        attempts = self._all_attempts()
        if not self._failure:
            try:
                activity = f"working out the formulas of design {self.design.id}"
                return await self._user_code.calculate(activity, decide, self._rules, replace(self.design), attempts)
            except DesignFailed as hang:
                self._failure = Failure(cause_of(str(hang)), str(hang))
        return with_failure(self.design, attempts, self._failure)

    def _all_attempts(self) -> list[Attempt]:
        listed = {attempt.key for attempt in self._attempts}
        launched = (task.attempt for task in self._tasks.values() if task.attempt)
        return [*self._attempts, *(attempt for attempt in launched if attempt.key not in listed)]

    def _carry_out(self, decision: Decision) -> None:
        orders = {order.label: order for order in decision.orders}
        to_cancel = {attempt.key for attempt in decision.cancel}
        busy = set(self._postponed)
        for task in self._tasks.values():
            order = orders.get(task.step.label)
            is_outdated = task.order is not None and (order is None or order.identity != task.order.identity)
            if is_outdated or (task.attempt and task.attempt.key in to_cancel):
                task.abandon()
            busy.add(task.step.label)
        for label, order in orders.items():
            if label not in busy and not order.running:
                task = JobTask(self._rules.steps[label], order)
                if label == self._rules.nodes[0].label:
                    task.seat, self.seat = self.seat, None
                self._spawn(task, order.known)
        self._give_back_seat()

    def _give_back_seat(self) -> None:
        if self.seat:
            self._runner.release(self.seat)

    def _spawn(self, task: JobTask, known: Known) -> None:
        self._tasks[asyncio.create_task(self._runner.run(self.design, task, known))] = task

    async def _save_progress(self, decision: Decision) -> None:
        if self._unsaved:
            is_running = any(attempt.outcome is None for attempt in self._all_attempts())
            self.design.status = "running" if is_running else "pending"
            await self._recorder.save(*self._unsaved, replace(self.design))
            again = {order.label for order in decision.orders}
            for attempt in self._unsaved:
                if attempt.label in again and not attempt.superseded:
                    self._runner.note_requeue(attempt)
            self._unsaved = []
        self._held.close()

    async def _await_jobs(self, *others: asyncio.Future[Any]) -> None:
        done, _ = await asyncio.wait([*self._tasks, *others], return_when=asyncio.FIRST_COMPLETED)
        for future in [future for future in self._tasks if future in done]:
            task = self._tasks.pop(future)
            self._held.push(task.held)
            try:
                self._note(future.result())
                self._rebuilds.subtract(self._rebuilds & Counter(task.step.after))
            except FilesGone as gone:
                self._run_again(gone.attempt)
            except Exception as error:
                if task.attempt:
                    self._note(task.attempt, is_stored=True)
                if task.attempt or not (isinstance(error, Postponed) and task.unwanted.is_set()):
                    self._postponed[task.step.label] = str(error)
                if not isinstance(error, Postponed):
                    self._on_error(error)

    def _note(self, attempt: Attempt, *, is_stored: bool = False) -> None:
        self._attempts = [other for other in self._attempts if not attempt.key or other.key != attempt.key] + [attempt]
        if attempt.key and not is_stored:
            self._unsaved.append(attempt)
            if attempt.outcome in ("ok", "failed") and not attempt.superseded:
                self.design.folder = attempt.folder

    def _run_again(self, parent: Attempt) -> None:
        if any(attempt.key == parent.key and attempt.superseded for attempt in self._attempts):
            return  # another of its later steps has found the same
        self._note(replace(parent, superseded=True))
        self._rebuilds[parent.label] += 1
        if self._rebuilds[parent.label] > MAX_REBUILDS:
            message = f"the files of step '{parent.label}' keep changing or disappearing after its end"
            self._failure = Failure(message, f"{message} ({parent.folder})")
