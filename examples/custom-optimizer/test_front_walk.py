from front_walk import FrontWalk

from corebridge.testing import OptimizerConformance


class TestFrontWalk(OptimizerConformance):
    optimizer = FrontWalk
