"""The loop: whenever a seat frees, a design is proposed for it."""

from __future__ import annotations

import asyncio
import logging
import shutil
from collections import deque
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from typing import Any

from corebridge.driver.evaluation import Evaluation
from corebridge.driver.front import Front
from corebridge.driver.lane import nap
from corebridge.driver.proposer import Proposer
from corebridge.driver.seats import Seat
from corebridge.driver.stopping import FailureStreak, Parked
from corebridge.driver.workshop import Workshop
from corebridge.results import Evaluated
from corebridge.store import Design, Ending, Session

THINK_AHEAD_ABOVE = 0.005  # share of a design's running time that proposing may cost its seat

log = logging.getLogger("corebridge")


class Loop:
    def __init__(self, shop: Workshop, session: Session) -> None:
        self._shop, self._session, self._study = shop, session, shop.study
        self.error: BaseException | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._in_flight = 0
        self._parked = 0
        self._news = asyncio.Event()
        designs = shop.store.designs()
        self._finished = sum(design.position is not None and design.origin != "imported" for design in designs)
        self._front = Front(Evaluated(self._study.model, designs))
        session.front = len(self._front)
        has_succeeded = any(design.status == "ok" and design.origin != "imported" for design in designs)
        self._streak = FailureStreak(session.budget, self._study.settings.max_failures, has_succeeded)
        running = [design for design in designs if design.status == "running"]
        pending = [design for design in designs if design.status == "pending" and self._is_still_wanted(design)]
        self._backlog = deque(pending[: max(session.budget - self._finished - len(running), 0)])
        self._resumed = [Evaluation(shop, design, shop.store.attempts(design.id)) for design in running]
        self._proposer = Proposer(self._study, session.budget, designs, [*running, *self._backlog])

    async def run(self) -> tuple[Ending, str]:
        """Returns how the run ended. Cancelling it leaves every job as it is."""
        try:
            for evaluation in self._resumed:
                self._begin(evaluation)
            ending = None
            with suppress(Parked):
                ending = await self._feed()
            while self._tasks:
                await asyncio.wait(self._tasks)
        finally:
            self._proposer.close()
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)
        return self._ending(ending)

    def wake(self) -> None:
        self._news.set()

    def guard(self, task: asyncio.Task[Any]) -> None:
        """An error in one task stops new work; the jobs that run are still collected."""
        if not task.cancelled() and (error := task.exception()):
            self.error = self.error or error
            self._shop.stop.request("failed", str(error))
            self.wake()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        task.add_done_callback(self.guard)

    def _is_still_wanted(self, design: Design) -> bool:
        """New bounds or inexpensive constraints may rule out a design that an earlier run left waiting."""
        x, problem = self._study.model.encode(design.variables), self._study.problem
        if x is None:
            return False
        inside = (problem.space.lower <= x).all() and (x <= problem.space.upper).all()
        return bool(inside and (problem.inexpensive_values(x[None]) <= 0).all())

    @property
    def _room(self) -> int:
        return (
            min(self._study.settings.parallel, self._session.budget - self._finished - self._parked) - self._in_flight
        )

    def _reason_to_end(self) -> Ending | None:
        """Reasons that a result still on its way could take back count only when none is."""
        stall = self._study.settings.stall
        if self._shop.stop.ending or self._finished >= self._session.budget:
            return self._shop.stop.ending or "budget"
        if self._streak.too_long:  # failures come back first, since they are quick
            return "failed"
        if stall and self._front.designs_since_gain >= stall:
            return "stalled"
        return None if self._shop.deadline.allows() else "deadline"

    async def _feed(self) -> Ending:
        while True:
            self._news.clear()
            ending = self._reason_to_end()
            if not ending and self._room > 0 and await self._fill_seats():
                continue
            if not self._in_flight:
                return ending or "exhausted"
            await nap(self._news, None)

    async def _fill_seats(self) -> bool:
        """False if there is nothing to start until another result has come in."""
        shop, first_step = self._shop, self._study.steps[0]
        if self._backlog:
            design = self._backlog.popleft()
            self._begin(Evaluation(shop, design, shop.store.attempts(design.id)))
            await asyncio.sleep(0)  # its request for a seat goes before the next one
            return True
        seats = [await shop.seats.take(first_step)]
        try:
            if self._reason_to_end():
                return True
            while len(seats) < self._room and (seat := shop.seats.take_if_free(first_step)):
                seats.append(seat)
            designs = await self._propose(len(seats))
            self._start_new(designs, seats)
            return bool(designs) or self._proposer.has_news
        finally:
            for seat in seats:
                shop.seats.release(seat)

    async def _propose(self, count: int) -> list[Design]:
        """A stop does not wait for a slow proposal."""
        proposal = asyncio.create_task(self._proposer.ask(count))
        stopped = asyncio.create_task(self._shop.stop.requested.wait())
        proposal.add_done_callback(self.guard)
        try:
            await asyncio.wait([proposal, stopped], return_when=asyncio.FIRST_COMPLETED)
            if self._shop.stop.ending:
                raise Parked
            return proposal.result() if self._shop.deadline.allows() else []
        finally:
            proposal.cancel()
            stopped.cancel()

    def _start_new(self, designs: Sequence[Design], seats: list[Seat]) -> None:
        """Takes the seats that it uses off the list."""
        self._shop.store.save(*designs)
        for design in designs:
            self._begin(Evaluation(self._shop, design, [], seats.pop(0)))
        worth_it = self._proposer.seconds > max(THINK_AHEAD_ABOVE * self._shop.deadline.expected(), 0.01)
        if designs and worth_it and self._in_flight > 2 and self._shop.deadline.expected():
            self._proposer.think_ahead()

    def _begin(self, evaluation: Evaluation) -> None:
        self._in_flight += 1
        self._spawn(self._evaluate(evaluation))

    async def _evaluate(self, evaluation: Evaluation) -> None:
        try:
            await evaluation.run()
            self._take_result(evaluation.design)
        except Parked:
            self._parked += 1
        finally:
            self._in_flight -= 1
            self.wake()

    def _take_result(self, design: Design) -> None:
        self._finished += 1
        self._proposer.tell(design)
        self._streak.note(design)
        evaluated = Evaluated(self._study.model, [design])
        off_front = self._front.add(design.id, evaluated.minimised[0] if evaluated.feasible[0] else None)
        self._session.front = len(self._front)
        exported = evaluated.export(0)
        del exported["pareto"]
        self._shop.announce("design_finished", **exported)
        progress = f"[{self._finished}/{self._session.budget}] design {design.id}"
        if design.status == "failed":
            log.warning("%s failed: %s", progress, design.error)
        else:
            goals = ", ".join(f"{o.name} = {exported['values'][o.name]:.6g}" for o in self._study.model.objectives)
            remark = (
                "infeasible" if not exported["feasible"] else "dominated" if design.id in off_front else "on the front"
            )
            log.info("%s: %s (%s)", progress, goals, remark)
        keep = self._study.settings.keep
        if keep == "none" or (keep == "front" and design.status == "ok"):
            for unwanted in [design.id] if keep == "none" else off_front:
                self._spawn(self._remove_folders(unwanted))

    async def _remove_folders(self, design: int) -> None:
        for attempt in self._shop.store.attempts(design):
            link, job = self._shop.find(attempt)
            if link and not link.host.shares_folder:
                await link.discard(job)
            await self._shop.outputs.run(shutil.rmtree, job.folder, True)

    def _ending(self, ending: Ending | None) -> tuple[Ending, str]:
        stop, streak = self._shop.stop, self._streak
        if stop.ending and (self._finished < self._session.budget or stop.ending == "failed"):
            return stop.ending, stop.message
        if streak.latest and (ending == "failed" or (ending != "deadline" and not streak.has_succeeded)):
            return "failed", streak.message(self._shop.results.path)
        if self._finished >= self._session.budget:
            return "budget", f"the budget of {self._session.budget} designs is used"
        if ending == "stalled":
            return ending, f"the front has not improved in {self._front.designs_since_gain} designs"
        if not self._shop.deadline.allows():
            return "deadline", "no further design would finish before the deadline"
        if self._parked:
            refusals = "; ".join(link.refusal for link in self._shop.links if link.refusal)
            return ("failed", refusals) if refusals else ("deadline", "a design's next step would not finish in time")
        return "exhausted", f"{self._study.settings.algorithm} has no new design to propose"
