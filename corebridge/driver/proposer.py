"""The optimizer, on a thread of its own so that proposing never delays a running job."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from concurrent.futures import Future

import numpy as np

from corebridge.driver.lane import Lane
from corebridge.driver.verdict import explain
from corebridge.engine.optimizer import Optimizer
from corebridge.engine.space import Array
from corebridge.errors import CorebridgeError
from corebridge.store import Design
from corebridge.study import Study

MAX_STUMBLES = 3

log = logging.getLogger("corebridge")


class Proposer:
    """`designs` is the store's history, and `expected` are those of its unfinished designs that will be simulated."""

    def __init__(self, study: Study, budget: int, designs: Sequence[Design], expected: Sequence[Design]) -> None:
        self._study, self._model = study, study.model
        finished = sorted((d for d in designs if d.position is not None), key=lambda design: design.position or 0)
        self._untold = [design for design in finished if self._is_usable(design)]
        known = [design for design in expected if self._is_usable(design)]
        spent = sum(design.origin != "imported" for design in finished) + len(expected)
        # The optimizer counts what it is told, so imported results lengthen its budget and unusable ones shorten it.
        self._optimizer: Optimizer = study.optimizer(max(budget - spent, 1) + len(self._untold) + len(known))
        self._optimizer.expect(self._inputs(known))
        self._lane = Lane("optimizer")
        self._ahead: Future[list[Design]] | None = None
        self._stumbles = 0
        self.seconds = 0.0  # of the latest proposal

    @property
    def has_news(self) -> bool:
        """Whether a result has come in since the latest proposal began."""
        return bool(self._untold)

    def close(self) -> None:
        self._lane.close()

    def tell(self, design: Design) -> None:
        if self._is_usable(design):
            self._untold.append(design)

    async def ask(self, count: int) -> list[Design]:
        ahead, self._ahead = self._ahead, None
        if ahead and (designs := await self._lane.run(ahead.result)):
            return designs
        return await self._lane.run(self._propose, self._take_untold(), count)

    def think_ahead(self) -> None:
        """Have one design ready, at the price that it knows one result fewer."""
        self._ahead = self._ahead or self._lane.submit(self._propose, self._take_untold(), 1)

    def _take_untold(self) -> list[Design]:
        untold, self._untold = self._untold, []
        return untold

    def _propose(self, results: Sequence[Design], count: int) -> list[Design]:
        started, optimizer, modelled = time.monotonic(), self._optimizer, self._model.modelled
        try:
            if results:
                outputs = [[design.outputs.get(name, np.nan) for name in modelled] for design in results]
                optimizer.tell(self._inputs(results), outputs)
            X = optimizer.ask(count)
            self._stumbles = 0
        except Exception as error:
            X = self._recover(error)
        designs = [Design(variables=self._model.decode(x)) for x in X]
        for design, predicted in zip(designs, self._predictions(X), strict=False):
            design.predicted = {name: float(y) for name, y in zip(modelled, predicted, strict=True) if np.isfinite(y)}
        self.seconds = time.monotonic() - started
        return designs

    def _predictions(self, X: Array) -> Array:
        try:
            predicted = self._optimizer.predict(X) if len(X) else None
        except Exception as error:  # they only adorn the report
            log.debug("no prediction: %s", explain(error))
            predicted = None
        return np.empty((0, 0)) if predicted is None else predicted

    def _recover(self, error: Exception) -> Array:
        """One numerical mishap must not cost the night, and a broken optimizer must not pass for a working one."""
        name = self._study.settings.algorithm
        self._stumbles += 1
        log.debug("the optimizer failed", exc_info=error)
        if self._stumbles >= MAX_STUMBLES:
            raise CorebridgeError(f"{name} failed {MAX_STUMBLES} times in a row: {explain(error)}") from error
        log.warning("%s failed, so the next design is a random one: %s", name, explain(error))
        X = self._optimizer.random_designs(1)
        self._optimizer.expect(X)
        return X

    def _is_usable(self, design: Design) -> bool:
        complete = design.status != "ok" or design.outputs.keys() >= set(self._model.modelled)
        return complete and self._model.encode(design.variables) is not None

    def _inputs(self, designs: Sequence[Design]) -> Array:
        return np.array([self._model.encode(d.variables) for d in designs]).reshape(-1, len(self._model.variables))
