import pkgutil

import numpy as np
import pytest

from corebridge.builtin import corebridge_optimizers
from corebridge.engine.optimizer import Optimizer
from corebridge.testing.optimizers import OptimizerConformance

SHORT_SEARCHES = {name: {"generations": 2} for name in ("sa-nsga2", "ic-sa-nsga2", "saea-me")}


class TestEveryBuiltIn(OptimizerConformance):
    @pytest.fixture(autouse=True, params=corebridge_optimizers())
    def _each(self, request):
        self.optimizer = pkgutil.resolve_name(corebridge_optimizers()[request.param])
        self.options = SHORT_SEARCHES.get(request.param, {})

    def _create(self, problem, **settings):
        try:
            return super()._create(problem, **settings)
        except pytest.skip.Exception as refusal:
            pytest.fail(f"a built-in optimizer takes every problem, but this one {refusal}")


class Sound(Optimizer):
    def propose(self, n):
        return self.random_designs(n)


class OneAtATime(Sound):
    def propose(self, n):
        return super().propose(0 if len(self.pending) else 1)


class Unseeded(Sound):
    def propose(self, n):
        return self.space.from_unit(np.random.random((n, self.space.dimension)))


class GivesUpAfterAFailure(Sound):
    def propose(self, n):
        return super().propose(n if self.ok.all() else 0)


class Flatters(Sound):
    def observe(self, X, Y):
        self.F[-1] *= 0.99


class Overspends(Sound):
    remaining = 99


class RefusesConstraints(Sound):
    def __init__(self, problem, **settings):
        if problem.constraints:
            raise ValueError("it takes no constraints")
        super().__init__(problem, **settings)


def checks(optimizer):
    return type("Checks", (OptimizerConformance,), {"optimizer": optimizer})()


@pytest.mark.parametrize(
    ("optimizer", "check", "complaint"),
    [
        (OneAtATime, "test_keeps_several_seats_busy", "seats"),
        (Unseeded, "test_the_seed_alone_decides_the_designs", "same seed"),
        (GivesUpAfterAFailure, "test_survives_failed_designs", "stopped after"),
        (Flatters, "test_honours_constraints", "never a prediction"),
        (Overspends, "test_honours_constraints", "budget was exceeded"),
    ],
)
def test_a_broken_promise_is_caught(optimizer, check, complaint):
    getattr(checks(Sound), check)()
    with pytest.raises(AssertionError, match=complaint):
        getattr(checks(optimizer), check)()


def test_a_refusal_skips_with_its_reason():
    with pytest.raises(pytest.skip.Exception, match="takes no constraints"):
        checks(RefusesConstraints).test_honours_constraints()
