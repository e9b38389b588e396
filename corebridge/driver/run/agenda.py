"""What a run has to simulate: the designs that earlier runs left, and as many new ones as the budget allows."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

from corebridge.driver.history.resume import is_allowed
from corebridge.store import Attempt, Design
from corebridge.study import Study


class Agenda:
    """The baseline and designs that the user has queued again are simulated whatever the budget and the bounds."""

    def __init__(self, study: Study, budget: int, designs: Sequence[Design], open_attempts: Sequence[Attempt]) -> None:
        self.budget = budget
        with_jobs = {attempt.design for attempt in open_attempts}
        self.finished = sorted((d for d in designs if d.status in ("ok", "failed")), key=lambda d: d.position or 0)
        unfinished = [design for design in designs if design.status in ("pending", "running")]
        self.running = [design for design in unfinished if design.id in with_jobs]
        baselines = [design for design in unfinished if study.model.is_baseline(design.variables)]
        self.baseline = baselines[0].id if baselines else None
        waiting = sorted((d for d in unfinished if d.id not in with_jobs), key=lambda d: d.id != self.baseline)
        certain = [design for design in waiting if design.rerun or design.id == self.baseline]
        self.done = sum(map(costs_budget, self.finished))
        committed = self.done + sum(map(costs_budget, [*self.running, *certain]))
        self.total = max(budget, committed)  # what `done` will reach
        room = self.total - committed
        others = [d for d in waiting if not (d.rerun or d.id == self.baseline) and is_allowed(study, d)][:room]
        self.backlog = deque([*certain, *others])
        self.room = room - len(others)  # for new designs


def costs_budget(design: Design) -> bool:
    return design.origin != "imported"
