"""The ask/tell protocol that every algorithm stands behind."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict

from corebridge.engine.problem import Problem
from corebridge.engine.space import Array, Mask

_PROPOSAL_TRIES = 5


class Optimizer(ABC):
    """Chooses designs. A subclass writes `propose`; this class keeps the promises that all algorithms make.

    No design is handed out twice, beyond the budget, off its variable's grid, or against an inexpensive constraint.
    A study resumes by making a new optimizer, telling it the history in order, and `expect`ing what still runs,
    so `tell` accepts designs that were never asked for, even outside the bounds.

    X (n, d), Y (n, n_outputs), F (n, k) and G (n, m + c) hold what was told, in order. `ok` (n,) is false, and the
    rows of Y and F are NaN, where a design failed. G ends with the inexpensive constraints.
    """

    class Options(BaseModel):
        """The keys under [algorithm]. A subclass extends this with its own."""

        model_config = ConfigDict(extra="forbid", frozen=True)

    options: Any
    default_random_tries: ClassVar[int] = 200

    def __init__(
        self, problem: Problem, *, budget: int, batch: int = 1, seed: int = 1, options: Mapping[str, Any] | None = None
    ) -> None:
        """`batch` is how many designs run at once. Raises ValueError for a problem that the algorithm cannot take."""
        self.problem, self.space = problem, problem.space
        self.budget, self.batch = budget, batch
        self.options = self.Options.model_validate(dict(options or {}))
        self.rng = np.random.default_rng(seed)
        self.X: Array = np.empty((0, self.space.dimension))
        self.Y: Array = np.empty((0, problem.n_outputs))
        self.F: Array = np.empty((0, problem.n_objectives))
        self.G: Array = np.empty((0, 0))
        self.ok: Mask = np.empty(0, dtype=bool)
        self._pending: dict[bytes, Array] = {}
        self._seen: set[bytes] = set()

    @abstractmethod
    def propose(self, n: int) -> Array:
        """Up to n designs, (n, d). None at all means: wait for a pending result or, with none pending, finished."""

    def observe(self, X: Array, Y: Array) -> None:  # noqa: B027
        """Called by `tell` once the results are the last rows of `self.X` and `self.Y`."""

    def predict(self, X: Array) -> Array | None:
        """The outputs that the latest surrogates expect, (n, n_outputs), or None without any."""
        return None

    @property
    def pending(self) -> Array:
        """(p, d): designs handed out whose results have not been told."""
        return np.array(list(self._pending.values())).reshape(-1, self.space.dimension)

    @property
    def remaining(self) -> int:
        """How many more designs the budget allows."""
        return max(self.budget - len(self.X) - len(self._pending), 0)

    def ask(self, n: int = 1) -> Array:
        """Up to n new designs. With none, and none pending, the search is over."""
        wanted = min(n, self.remaining)
        chosen = np.empty((0, self.space.dimension))
        for attempt in range(_PROPOSAL_TRIES + 1):
            missing = wanted - len(chosen)
            if missing <= 0:
                break
            proposed = self.propose(missing) if attempt < _PROPOSAL_TRIES else self.random_designs(missing)
            if not len(proposed):
                break
            snapped = self.space.snap(np.atleast_2d(np.asarray(proposed, dtype=float)))
            admitted = snapped[self.admissible(snapped)][:missing]
            self.expect(admitted)
            chosen = np.vstack([chosen, admitted])
        return chosen

    def expect(self, X: ArrayLike) -> None:
        """Note designs that are being simulated although this optimizer did not hand them out."""
        for x in self._designs(X):
            self._pending[design_key(x)] = x
            self._seen.add(design_key(x))

    def tell(self, X: ArrayLike, Y: ArrayLike | None) -> None:
        """Report one design or several, in any order. Outputs that are None or not finite mean that it failed."""
        designs = self._designs(X)
        if not len(designs):
            return
        shape = (len(designs), self.problem.n_outputs)
        outputs = np.full(shape, np.nan) if Y is None else np.array(Y, dtype=float).reshape(shape)
        F = self.problem.objective_values(designs, outputs).copy()
        G = np.hstack([self.problem.constraint_values(designs, outputs), self.problem.inexpensive_values(designs)])
        ok = np.isfinite(outputs).all(axis=1) & np.isfinite(F).all(axis=1) & ~np.isnan(G).any(axis=1)
        outputs[~ok] = F[~ok] = np.nan
        for x in designs:
            self._pending.pop(design_key(x), None)
            self._seen.add(design_key(x))
        self.G = np.vstack([self.G, G]) if len(self.X) else G
        self.X, self.Y, self.F = np.vstack([self.X, designs]), np.vstack([self.Y, outputs]), np.vstack([self.F, F])
        self.ok = np.concatenate([self.ok, ok])
        self.observe(designs, outputs)

    def admissible(self, X: Array) -> Mask:
        """Which snapped designs `ask` would hand out: new, not repeated in X, and within inexpensive constraints."""
        mask = np.isfinite(X).all(axis=1) & (self.problem.inexpensive_values(X) <= 0).all(axis=1)
        taken: set[bytes] = set()
        for row in np.flatnonzero(mask):
            key = design_key(X[row])
            mask[row] = key not in self._seen and key not in taken
            taken.add(key)
        return mask

    def random_designs(self, n: int) -> Array:
        """Up to n admissible designs at random; fewer only when the space seems to be exhausted."""
        found = np.empty((0, self.space.dimension))
        for _ in range(self.default_random_tries):
            X = self.space.from_unit(self.rng.random((max(4 * n, 64), self.space.dimension)))
            found = np.vstack([found, self.space.snap(X)])
            found = found[self.admissible(found)]
            if len(found) >= n:
                break
        return found[:n]

    def _designs(self, X: ArrayLike) -> Array:
        return np.array(X, dtype=float).reshape(-1, self.space.dimension) + 0.0


def design_key(x: Array) -> bytes:
    """Equal for equal designs."""
    return (np.asarray(x, dtype=float) + 0.0).tobytes()
