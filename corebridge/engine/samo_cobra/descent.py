"""A descent is one search from one start: the main search or a restart. It has its own models and trust region."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from corebridge.engine.fronts import pareto_mask
from corebridge.engine.optimizer import design_key
from corebridge.engine.problem import Problem
from corebridge.engine.samo_cobra import constants
from corebridge.engine.samo_cobra.acquisition import Forecaster, forecaster_for
from corebridge.engine.samo_cobra.batch import Batch, Member, Surroundings
from corebridge.engine.samo_cobra.history import History, Record, best_designs
from corebridge.engine.samo_cobra.inputs import Inputs
from corebridge.engine.samo_cobra.learner import Learner
from corebridge.engine.samo_cobra.moves import Move, Portfolio
from corebridge.engine.samo_cobra.options import SamoCobraOptions
from corebridge.engine.samo_cobra.target import Targets
from corebridge.engine.samo_cobra.trust_region import next_radius
from corebridge.engine.sampling import feasible_points
from corebridge.engine.space import Array, Mask


@dataclass(frozen=True)
class Setting:
    """What all descents of a run share. `admissible` says which designs may be handed out."""

    problem: Problem
    inputs: Inputs
    options: SamoCobraOptions
    batch: int
    initial: int
    rng: np.random.Generator
    admissible: Callable[[Array], Mask]


class Descent:
    def __init__(self, setting: Setting) -> None:
        problem, options = setting.problem, setting.options
        self._setting = setting
        self.learner = Learner(problem, setting.inputs, options.selection, setting.batch, setting.initial)
        self._record = Record(*constants.MARGINS[options.margins])
        self._targets = Targets(problem, squeeze=options.preset != "papers")
        self._portfolio, self._radius = Portfolio(), constants.FIRST_RADIUS
        self._memory = np.empty((0, problem.space.dimension))  # the designs of the last population
        self._anywhere = problem.space.from_unit(feasible_points(problem, 512, setting.rng))
        self._running: dict[bytes, tuple[Member, Array, float]] = {}
        self._told = 0

    def propose(self, history: History, pending: Array, n: int) -> Array:
        """Up to n designs, given those of this descent that are known, and those that still run."""
        setting, turn = self._setting, len(history.X) + len(pending)
        self._take_in(history)
        spreads = history.constraint_spreads()
        violations = history.violations(spreads)
        surrogate = self.learner.update(history, self._best(history, violations)[1])
        front, best = self._best(history, violations)  # again, without the outliers that were just found

        margins = setting.options.margins, self._record.margins
        forecaster = forecaster_for(setting.problem, setting.inputs, surrogate, history, best, spreads, *margins)
        moves = [self._next_move(turn + i, forecaster) for i in range(n)]
        forecaster = replace(forecaster, doubting=any(move.optimism for move in moves))
        renewed = self.learner.selected_at == len(history.X)
        target = self._targets.next(history.F, front, best, turn // setting.batch, self._stalled_batches, renewed)
        if len(pending):
            target = target.counting_on(forecaster(forecaster.space.to_unit(pending)))

        starts = np.vstack([self._memory, setting.rng.permutation(self._anywhere)[:32]])
        tried = np.vstack([history.X[setting.initial :], pending])
        gap = constants.STALLED_PROBE_GAP if self._stalled_batches >= constants.STALLED else constants.PROBE_GAP
        surroundings = Surroundings(history.take(best), self._radius, starts, tried, gap)
        batch = Batch(forecaster, surroundings, setting.admissible, setting.rng)
        members = batch.fill(target, moves, setting.options, history.F[front])
        self._memory = batch.population
        for member in members:
            self._running[design_key(member.x)] = member, spreads, float(np.nanmin(violations))
        return np.reshape([member.x for member in members], (-1, pending.shape[1]))

    def _take_in(self, history: History) -> None:
        """Judge the new results: they set the margins, the trust region's radius and the shares of the moves."""
        recent = max(self._setting.initial, len(history.X) - 300)  # a margin has forgotten all before these
        for row in range(self._told, len(history.X)):
            self._record.add(history.F[row], history.G[row], history.failed[row], adapt=row >= recent)
            if running := self._running.pop(design_key(history.X[row]), None):
                self._judge(history.take([row]), *running)
        self._told = len(history.X)

    def _judge(self, result: History, member: Member, spreads: Array, least_violation: float) -> None:
        violation = result.violations(spreads)[0]
        if least_violation > 0:
            gain = achieved = float(np.fmax(1 - violation / least_violation, 0.0))
            expected = 0.0
        else:
            achieved, expected = np.nan_to_num(member.gain(np.vstack([result.F, member.forecast.F])))
            gain = max(float(achieved), 0.0) if violation == 0 else 0.0
        self._portfolio.reward(member.move, gain)
        succeeded = achieved > max(constants.SUCCESS * expected, 0.0) and not result.failed[0]
        # A step that only broke a constraint widens that constraint's margin instead.
        if member.move.kind == "step" and (gain or not succeeded):
            self._radius = next_radius(self._radius, succeeded, result.X.shape[1])

    def _best(self, history: History, violations: Array) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the front, and those together with the next best. Outliers and designs out of bounds are not."""
        F = np.where(self._setting.problem.space.contains(history.X)[:, None], history.F, np.nan)
        F[self.learner.wild] = np.nan
        front = pareto_mask(F, history.G)
        return np.flatnonzero(front), best_designs(F, violations, front, constants.ANCHORS)

    @property
    def _stalled_batches(self) -> float:
        return self._record.stalled / self._setting.batch

    def _next_move(self, turn: int, forecaster: Forecaster) -> Move:
        options, is_stalled = self._setting.options, self._stalled_batches >= constants.STALLED
        if options.criterion != "mixed" or options.one_shot:
            is_optimistic = options.criterion == "s-metric" or (options.criterion == "switch" and is_stalled)
            return Move("global", float(is_optimistic))
        if not forecaster.surrogate.doubted(objectives=True).any():
            return Move("global")  # exact models need neither a trust region nor exploring
        is_warming_up = turn < constants.WARM_UP * (forecaster.space.dimension + 1)
        return Move("step") if is_warming_up else self._portfolio.next_move()
