"""The way of one design through its steps. Whatever it has done is in the store before it does the next thing."""

from __future__ import annotations

import asyncio
import logging
import random
import time
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from corebridge.driver.host_link import HostLink
from corebridge.driver.jobs import EVERYTHING, placement_of, prepare_job, remote_name
from corebridge.driver.lane import nap
from corebridge.driver.run_folder import carry_over, fresh_folder
from corebridge.driver.seats import Seat
from corebridge.driver.stopping import Parked
from corebridge.driver.verdict import Verdict, cause_of, explain, judge, undefined_goal
from corebridge.driver.workshop import Workshop
from corebridge.errors import StudyError
from corebridge.hosts import HostRefused, Job, JobState, JobStatus
from corebridge.store import Attempt, Design
from corebridge.study import Step

FIRST_BACK_OFF = 2.0
LONGEST_BACK_OFF = 120.0
MAX_LOSSES = 3  # a design that keeps losing its job may be what brings the node down
MAX_LAUNCHES = 3
COLLECTION_GRACE = 1.0

log = logging.getLogger("corebridge")


class Evaluation:
    """`attempts` are those of earlier runs. A job among them that is still open gets its seat back at once."""

    def __init__(self, shop: Workshop, design: Design, attempts: list[Attempt], seat: Seat | None = None) -> None:
        self.design = design
        self._shop, self._steps, self._seat = shop, shop.study.steps, seat
        self._valid_from: float = shop.store.fact("attempts_valid_from") or 0.0
        self._done: list[Attempt] = []  # the success of each step so far
        self._last: Attempt | None = None
        self._outcomes: Counter[tuple[str, str | None]] = Counter()
        for attempt in attempts:
            if attempt.outcome is None or attempt.launched >= self._valid_from:
                self._note(attempt)
        if self._last and self._last.outcome is None:
            link, job = shop.find(self._last)
            assert link
            tokens = self._step_of(self._last).tokens
            self._seat = shop.seats.adopt(job.key, link, tokens, placement_of(link.host, job))

    async def run(self) -> None:
        """Until the design is ok or failed, or else Parked."""
        if self._last and self._last.outcome is None:
            await self._follow(self._last, launched=True)
        while self.design.status not in ("ok", "failed"):
            await self._back_off()
            if attempt := await self._start():
                await self._follow(attempt, launched=False)

    @property
    def _known(self) -> dict[str, Any]:
        return self.design.variables | {name: value for done in self._done for name, value in done.outputs.items()}

    def _step_of(self, attempt: Attempt) -> Step:
        return next(step for step in self._steps if step.name == attempt.step)

    def _note(self, attempt: Attempt) -> None:
        self._last = attempt
        self._done = self._done[: self._steps.index(self._step_of(attempt))]
        self._outcomes[attempt.step, attempt.outcome] += 1
        if attempt.outcome == "ok":
            self._done.append(attempt)

    async def _back_off(self) -> None:
        if self._last and self._last.outcome in ("denied", "lost"):
            times = self._outcomes[self._last.step, self._last.outcome]
            delay = min(FIRST_BACK_OFF * 2 ** min(times - 1, 10), LONGEST_BACK_OFF) * random.uniform(1, 1.25)
            await nap(self._shop.stop.requested, (self._last.ended or 0) + delay - time.time())

    async def _start(self) -> Attempt | None:
        """Take a seat, render the deck and store the attempt. None if the deck fails the design."""
        shop = self._shop
        folder = await self._inherited_folder()
        step = self._steps[len(self._done)]
        seat = await self._take_seat(step)
        folder = folder or fresh_folder(shop.results.runs, self.design.id)
        self.design.folder = folder.relative_to(shop.results.path).as_posix()
        host = seat.link.host
        prepare = partial(
            prepare_job, shop.study, step, self._known, folder, host, key=seat.key, store_id=shop.store_id
        )
        try:
            job = await shop.decks.run(prepare)
        except (OSError, StudyError):  # the fault of the disk or the study, not of this design
            self._release()
            raise
        except Exception as error:
            self._fail(Verdict("failed", explain(error), cause_of(explain(error))), step)
            shop.store.save(self.design)
            self._release()
            return None
        if shop.stop.ending:
            self._release()
            raise Parked
        attempt = Attempt(
            design=self.design.id,
            step=step.name,
            folder=self.design.folder,
            host=host.name,
            placement=placement_of(host, job),
            license_wait=seat.license_wait,
            launched=time.time(),
        )
        self.design.status = "running"
        # The lease first: a stored attempt is launched on resume, and must never be without its tokens.
        shop.seats.attach(seat, attempt.placement)
        shop.store.save(attempt, self.design)
        shop.announce("step_started", id=self.design.id, step=step.name, host=host.name, folder=str(folder))
        return attempt

    async def _take_seat(self, step: Step) -> Seat:
        while self._shop.deadline.allows(len(self._done)):
            self._seat = self._seat or await self._shop.seats.take(step)
            if await self._seat.link.answers() and self._shop.deadline.allows(len(self._done)):
                return self._seat
            self._release()
        self._release()
        raise Parked

    def _release(self) -> None:
        if self._seat:
            self._shop.seats.release(self._seat)
        self._seat = None

    async def _inherited_folder(self) -> Path | None:
        """A folder with the files of the steps so far. Without one the design starts again from its first step."""
        if self._done and self._last and all(done.launched >= self._valid_from for done in self._done):
            folder = self._shop.results.path / self._last.folder
            if folder.is_dir() and self._files_are_in_reach():
                inherited = folder if self._last.outcome == "ok" else await self._copy_for_retry(self._last)
                if inherited:
                    return inherited
        self._done = []
        return None

    def _files_are_in_reach(self) -> bool:
        """Files that were left on a host are of no use once the study has moved the next step elsewhere."""
        link, job = self._shop.find(self._done[-1])
        if EVERYTHING in job.fetch or self._step_of(self._done[-1]).settings.fetch is not None:
            return True
        return link is not None and (
            link.host.shares_folder or self._steps[len(self._done)].settings.host == (link.host.name,)
        )

    async def _copy_for_retry(self, failed: Attempt) -> Path | None:
        shop, step = self._shop, self._step_of(failed)
        link, job = shop.find(failed)
        folder = fresh_folder(shop.results.runs, self.design.id)
        copied = await shop.decks.run(carry_over, job.folder, step.name, step.deck.inputs, folder)
        if copied and link and step.settings.host == (link.host.name,) and not link.refusal:
            copied = await link.call(link.host.carry_over, job, remote_name(shop.study, shop.store_id, folder))
        if not copied:
            with suppress(OSError):
                folder.rmdir()
        return folder if copied else None

    async def _follow(self, attempt: Attempt, *, launched: bool) -> None:
        """See an attempt's job to its end, and store what came of it."""
        shop, seat, step = self._shop, self._seat, self._step_of(attempt)
        assert seat
        link, job = seat.link, shop.find(attempt)[1]
        status = await self._see_through(link, job, launched)
        attempt.ended = time.time()
        attempt.exit_code = status.exit_code if status.state is JobState.EXITED else None
        attempt.seconds = status.seconds if status.seconds is not None or launched else attempt.ended - attempt.launched
        # The next proposal should know this result, but no seat idles through a long transfer for that.
        early_release = asyncio.get_running_loop().call_later(COLLECTION_GRACE, shop.seats.release, seat)
        try:
            verdict = await self._verdict(link, step, job, status)
        finally:
            early_release.cancel()
        attempt.outcome, attempt.message, attempt.outputs = verdict.outcome, verdict.message, verdict.outputs
        self._note(attempt)
        self._conclude(attempt, step, verdict)
        shop.store.save(attempt, self.design)
        shop.deadline.note(attempt)
        if verdict.outcome in ("ok", "failed", "lost"):
            link.note_result(failed=verdict.outcome != "ok")
        self._release()

    async def _see_through(self, link: HostLink, job: Job, launched: bool) -> JobStatus:
        for _ in range(MAX_LAUNCHES):
            if not launched:
                try:
                    await link.call(link.host.launch, job)
                except HostRefused as error:
                    link.refuse(str(error))
            status = await link.outcome(job)
            if status.state is not JobState.ABSENT:
                return status
            if link.refusal or link.retired:
                return JobStatus(JobState.CANCELLED, detail=link.refusal or "its host is no longer in the study")
            if not job.folder.is_dir():
                break
            await asyncio.sleep(0 if launched else 1)
            launched = False
        return JobStatus(JobState.LOST, detail="it never started")

    async def _verdict(self, link: HostLink, step: Step, job: Job, status: JobStatus) -> Verdict:
        words = f"{status.state.value}{f': {status.detail}' if status.detail else ''}"
        if link.refusal and status.state in (JobState.CANCELLED, JobState.LOST):
            return Verdict("cancelled", link.refusal)
        if status.state is JobState.CANCELLED:  # by a person or a scheduler, unless this run is ending
            return Verdict("cancelled" if self._shop.stop.ending else "lost", words)
        if status.state in (JobState.LOST, JobState.NODE_FAILED):
            return Verdict("lost", words, status.state.value)
        try:
            await link.call(link.host.collect, job)
        except HostRefused as error:  # the result waits on the host for the next run
            link.refuse(str(error))
            self._release()
            raise Parked from None
        return await self._shop.outputs.run(judge, self._shop.study, step, self._known, job.folder, status)

    def _conclude(self, attempt: Attempt, step: Step, verdict: Verdict) -> None:
        """The failure policy: what a step's verdict means for the design."""
        design, times = self.design, self._outcomes[step.name, verdict.outcome]
        design.status = "pending"
        if len(self._done) == len(self._steps):
            self._complete(step)
        elif verdict.outcome == "failed" and times > step.settings.retries:
            self._fail(verdict, step)
        elif verdict.outcome == "lost" and times >= MAX_LOSSES:
            self._fail(Verdict("failed", f"{times} times {verdict.message}", verdict.cause or "cancelled"), step)
        elif verdict.outcome != "ok":
            reason = f"no licence: {verdict.message}" if verdict.outcome == "denied" else verdict.message
            log.log(
                logging.INFO if verdict.outcome == "cancelled" else logging.WARNING,
                "design %d is queued again after step '%s' on %s: %s",
                design.id,
                step.name,
                attempt.host,
                reason,
            )
            self._shop.announce("design_requeued", id=design.id, step=step.name, reason=reason)

    def _complete(self, step: Step) -> None:
        model, known = self._shop.study.model, self._known
        if not known.keys() >= set(model.modelled):  # an output was added while the design was under way
            self._done = []
        elif undefined := undefined_goal(model, known):
            self._fail(undefined, step)
        else:
            self.design.status = "ok"
            self.design.outputs = {name: known[name] for name in model.outputs if name in known}

    def _fail(self, verdict: Verdict, step: Step) -> None:
        design, prefix = self.design, f"{step.name}: " if len(self._steps) > 1 else ""
        design.status, design.log_tail = "failed", verdict.log_tail
        design.error, design.cause = f"{prefix}{verdict.message}", f"{prefix}{verdict.cause}"
