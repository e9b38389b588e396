"""For a step with `reuse`: finds an earlier job that had the same inputs."""

from __future__ import annotations

import asyncio
import time
from dataclasses import replace

from corebridge.driver.evaluation.task import JobTask
from corebridge.driver.history.provenance import Provenance
from corebridge.driver.resources.recorder import Recorder
from corebridge.driver.resources.seats import new_key
from corebridge.driver.resources.user_code import UserCode
from corebridge.driver.workspace.folders import Folders
from corebridge.store import Attempt, Design, Store
from corebridge.study import Model


class Reuse:
    def __init__(
        self, model: Model, provenance: Provenance, folders: Folders, recorder: Recorder, user_code: UserCode
    ) -> None:
        self._model = model
        self._provenance, self._folders, self._recorder, self._user_code = provenance, folders, recorder, user_code
        self._under_way: dict[str, tuple[JobTask, asyncio.Event]] = {}  # by digest of the inputs
        self._gone: set[str] = set()  # folders

    async def digest(self, design: Design, task: JobTask) -> str:
        assert task.order
        step, order = task.step, task.order
        activity = f"rendering step '{step.label}' of design {design.id}"
        return await self._user_code.run(
            activity, self._provenance.try_inputs, step, design, order.known, order.parents
        )

    def under_way(self, inputs: str, task: JobTask) -> asyncio.Event | None:
        """If another design runs a job with these inputs: an event that is set when that job has ended."""
        owner, ended = self._under_way.get(inputs, (task, None))
        return None if owner is task else ended

    def claim(self, inputs: str, task: JobTask) -> None:
        """Make other designs wait for this job, and not run the same one."""
        if inputs not in self._under_way:
            self._under_way[inputs] = task, asyncio.Event()
            task.held.callback(lambda: self._under_way.pop(inputs)[1].set())

    def note_gone(self, attempt: Attempt) -> None:
        self._gone.add(attempt.folder)

    async def find(self, design: Design, task: JobTask, inputs: str) -> Attempt | None:
        """A finished and stored attempt for this design, with the files and outputs of the earlier job."""
        assert task.order
        label = task.step.label
        for earlier in await self._recorder.call(Store.successes_with, inputs):
            if earlier.folder in self._gone or not self._provenance.is_read_as_today(earlier):
                continue
            if self._model.invalid(earlier.outputs):
                continue
            needs_files = self._folders.has_later_steps(label)
            if needs_files and not await self._user_code.run("listing files", self._folders.has_files, earlier):
                continue
            attempt = replace(
                earlier,
                id=0,
                key=new_key(),
                design=design.id,
                parents=[parent.id for parent in task.order.parents],
                recipe=self._provenance.recipe_digest(label),
                reused_from=earlier.id,
                license_wait=0.0,
                launched=(now := time.time()),
                ended=now,
                seconds=0.0,
            )
            await self._recorder.save(attempt)
            return attempt
        return None
