"""What follows when a design has finished: the count, the front, the baseline and the clean-up."""

from __future__ import annotations

import asyncio
from collections.abc import Coroutine
from pathlib import Path
from typing import Any

from corebridge.driver.resources.recorder import Recorder
from corebridge.driver.resources.stop import Postponed, Stop
from corebridge.driver.resources.user_code import UserCode
from corebridge.driver.run.agenda import Agenda, costs_budget
from corebridge.driver.run.ending import EndRules, describe_failure
from corebridge.driver.run.front import Front
from corebridge.driver.run.scoreboard import Scoreboard
from corebridge.driver.workspace.cleanup import Cleanup
from corebridge.errors import CorebridgeError
from corebridge.store import Attempt, Design, Store
from corebridge.study import Model


class Tally:
    def __init__(
        self,
        model: Model,
        agenda: Agenda,
        scoreboard: Scoreboard,
        rules: EndRules,
        *,
        cleanup: Cleanup,
        recorder: Recorder,
        user_code: UserCode,
        stop: Stop,
        results: Path,
    ) -> None:
        self._model, self._agenda, self._scoreboard, self._rules = model, agenda, scoreboard, rules
        self._cleanup, self._recorder, self._user_code, self._results = cleanup, recorder, user_code, results
        self.awaits_baseline = model.needs_baseline and agenda.baseline is not None
        self._waiting_is_over = asyncio.Event()
        stop.listeners.add(self._waiting_is_over.set)

    async def baseline_is_known(self, design: Design) -> None:
        """Returns once the design can be judged, which may need the baseline's results."""
        if self.awaits_baseline and design.id != self._agenda.baseline:
            await self._waiting_is_over.wait()
            if self.awaits_baseline:
                raise Postponed

    def note_postponed(self, design: Design) -> None:
        if design.id == self._agenda.baseline:
            self._waiting_is_over.set()

    async def add(self, design: Design, attempts: list[Attempt]) -> list[Coroutine[Any, Any, None]]:
        """Count a finished design. Returns coroutines that remove the run folders which are no longer kept."""
        agenda, board, activity = self._agenda, self._scoreboard, f"working out the formulas of design {design.id}"
        agenda.done += costs_budget(design)
        evaluated = await self._user_code.calculate(activity, board.look_at, [design])
        if self.awaits_baseline and design.id == agenda.baseline:
            board.front = Front(await self._user_code.run(activity, board.look_at, agenda.finished))
        unwanted = board.add(evaluated, f"[{agenda.done}/{agenda.total}]")
        self._rules.note(design, board.front.designs_since_gain)
        if self.awaits_baseline and design.id == agenda.baseline:
            await self._user_code.run(activity, require_baseline, self._model, [design], self._results)
            self.awaits_baseline = False
            self._waiting_is_over.set()
        return [self._remove_folders(number, attempts if number == design.id else None) for number in unwanted]

    async def _remove_folders(self, design: int, attempts: list[Attempt] | None) -> None:
        await self._cleanup.remove_folders(attempts or await self._recorder.call(Store.attempts, design))


def require_baseline(model: Model, finished: list[Design], results: Path) -> None:
    """End the run if a needed result of the baseline is missing. Every other design would be simulated and fail."""
    if model.needs_baseline and (lacking := model.lacking_baseline_values()):
        design = next(design for design in reversed(finished) if model.is_baseline(design.variables))
        if design.skipped:
            raise CorebridgeError(
                f"the study needs baseline({lacking[0]}), but an `only_if` skipped {', '.join(design.skipped)} for the "
                f"baseline, design {design.id}. Relax that `only_if`, or change the baseline."
            )
        why = describe_failure(design, results) if design.error else f"Design {design.id} has no such value."
        raise CorebridgeError(
            f"the study needs baseline({lacking[0]}), which the baseline did not give. {why}\n"
            f"Fix that and queue it again with `corebridge rerun STUDY {design.id}`, or change the baseline."
        )
