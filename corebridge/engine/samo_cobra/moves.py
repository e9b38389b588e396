"""The kinds of proposal. Each gets a share of the simulations that follows its recent gains."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from corebridge.engine.samo_cobra import constants


class Move(NamedTuple):
    """A "step" stays in the trust region, and a "mutation" or a "probe" changes few variables of a good design.
    A "global" search goes anywhere, as in the papers.

    Predictions are taken to be `optimism` standard deviations better.
    """

    kind: str
    optimism: float = 0.0


class Portfolio:
    """Deals out the kinds of move by probability matching, in turns and not at random."""

    def __init__(self) -> None:
        self._kinds = list(constants.MOVES)
        self._least, self._rewards = map(np.array, zip(*constants.MOVES.values(), strict=True))
        self._turns, self._usual_gain = np.zeros(len(self._kinds)), 0.0

    def next_move(self) -> Move:
        merits = (self._rewards + 1e-3) ** constants.PREFERENCE
        self._turns += self._least + (1 - self._least.sum()) * merits / merits.sum()
        turn = int(self._turns.argmax())
        self._turns[turn] -= 1
        kind = self._kinds[turn]
        return Move(kind, constants.MUTATION_OPTIMISM if kind == "mutation" else 0.0)

    def reward(self, move: Move, gain: float) -> None:
        """Gains shrink as a search converges, so each is measured against the recent ones of all kinds."""
        self._usual_gain += (1 - constants.MEMORY) * (gain - self._usual_gain)
        if move.kind in self._kinds:
            turn, reward = self._kinds.index(move.kind), gain / (gain + self._usual_gain) if gain else 0.0
            self._rewards[turn] += (1 - constants.MEMORY) * (reward - self._rewards[turn])
