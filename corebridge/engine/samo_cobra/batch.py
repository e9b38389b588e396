"""Finds one design for each move of a batch."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from corebridge.engine.hypervolume import Gain
from corebridge.engine.samo_cobra import constants
from corebridge.engine.samo_cobra.acquisition import FORBIDDEN, Acquisition, Forecast, Forecaster
from corebridge.engine.samo_cobra.cobyla import CobylaSearch
from corebridge.engine.samo_cobra.history import History
from corebridge.engine.samo_cobra.moves import Move
from corebridge.engine.samo_cobra.options import SamoCobraOptions
from corebridge.engine.samo_cobra.probes import probe
from corebridge.engine.samo_cobra.search import PopulationSearch, corrections, mutants, seeds
from corebridge.engine.samo_cobra.target import Target
from corebridge.engine.samo_cobra.trust_region import TrustRegion
from corebridge.engine.space import Array, Mask


class Member(NamedTuple):
    """A design x (d,), the move that found it, what is predicted of it, and the measure of its gain."""

    x: Array
    move: Move
    forecast: Forecast
    gain: Gain


class Surroundings(NamedTuple):
    """Where a batch is searched for."""

    best: History  # the centres of the trust region, and the parents of mutations and probes
    radius: float
    starts: Array  # further designs to search from
    tried: Array  # the designs whose values a probe keeps away from
    gap: float  # by at least this much


class Batch:
    def __init__(
        self,
        forecaster: Forecaster,
        around: Surroundings,
        admissible: Callable[[Array], Mask],
        rng: np.random.Generator,
    ) -> None:
        space = self._space = forecaster.space
        self._forecaster, self._admissible, self._rng = forecaster, admissible, rng
        self._anchors, self._objectives = np.clip(space.to_unit(around.best.X), 0.0, 1.0), around.best.F
        self._starts, self._tried, self._gap = space.to_unit(around.starts), space.to_unit(around.tried), around.gap
        self._region = TrustRegion(space, self._anchors, around.radius)
        self._search: PopulationSearch | None = None
        self._cobyla: CobylaSearch | None = None

    @property
    def population(self) -> Array:
        """The designs with which the search ended."""
        return self._space.from_unit(self._search.population if self._search else self._starts[:0])

    def fill(self, target: Target, moves: list[Move], options: SamoCobraOptions, front: Array) -> list[Member]:
        """One design after another, each counting on those before it. With `joint`, each then on all the others."""
        if options.search == "cobyla":
            self._cobyla = CobylaSearch(self._forecaster, front, self._rng)
            if options.joint:
                self._cobyla.prepare_batch(target, moves[0].optimism, len(moves))
        else:
            objectives = np.nan_to_num(target.scale(self._objectives))
            around_best = seeds(
                self._anchors,
                objectives,
                round(self._forecaster.effort * constants.CANDIDATES) + 12 * len(moves),
                self._rng,
            )
            self._search = PopulationSearch(self._forecaster, np.vstack([around_best, self._starts]), self._rng)
        members: list[Member] = []
        remaining = target
        for move in moves:
            if member := self._next_member(remaining, move, members):
                members.append(member)
                remaining = remaining.counting_on(member.forecast)
        for i in range(len(members) if options.joint and len(members) > 1 else 0):
            others = members[:i] + members[i + 1 :]
            remaining = target.counting_on(Forecast.join([other.forecast for other in others]))
            members[i] = self._next_member(remaining, members[i].move, others) or members[i]
        return members

    def _next_member(self, target: Target, move: Move, others: list[Member]) -> Member | None:
        region = self._region if move.kind == "step" and not self._cobyla else None
        acquisition = target.acquisition(move.optimism, region)
        candidates = (
            self._probe(acquisition, others) if move.kind == "probe" else self._search_for(move, target, acquisition)
        )
        if candidates is None:
            return self._next_member(target, Move("step"), others)
        scores = acquisition(candidates)
        for row in np.argsort(-scores, kind="stable")[: (scores > FORBIDDEN).sum()]:
            x = self._space.snap(self._space.from_unit(candidates.U[[row]]))[0]
            if self._admissible(np.array([*(other.x for other in others), x]))[-1]:
                return Member(x, move, candidates.take([row]), target.gain)
        return None if move.kind == "global" else self._next_member(target, Move("global", move.optimism), others)

    def _search_for(self, move: Move, target: Target, acquisition: Acquisition) -> Forecast:
        if move.kind == "mutation":
            return self._forecaster(mutants(self._anchors, constants.CANDIDATES, self._rng))
        if self._cobyla:
            return self._cobyla.candidates(target, acquisition)
        assert self._search
        found = self._search.candidates(acquisition)
        if self._forecaster.has_equalities and len(self._tried):
            return Forecast.join([found, corrections(self._forecaster, acquisition, self._latest)])
        return found

    @cached_property
    def _latest(self) -> Forecast:
        return self._forecaster(self._tried[-constants.CORRECTED_DESIGNS :], deviations=False)

    def _probe(self, acquisition: Acquisition, others: list[Member]) -> Forecast | None:
        tried = np.vstack([self._tried, *(other.forecast.U for other in others)])
        return probe(self._forecaster, acquisition, self._anchors, tried, self._gap, self._rng)
