"""A custom optimizer: random steps from the designs on the front, shorter as the budget runs out."""

import moocore
import numpy as np
from pydantic import Field

import corebridge


class FrontWalk(corebridge.Optimizer):
    class Options(corebridge.Optimizer.Options):
        step: float = Field(0.2, gt=0)  # at the start, as a share of each variable's range

    def propose(self, n: int) -> np.ndarray:
        """The base class snaps these to the variables' grids, drops repeats and keeps to the budget."""
        if self.ok.sum() <= 2 * self.space.dimension:
            return self.random_designs(n)
        violation = np.maximum(self.G[self.ok], 0).sum(axis=1)
        least = violation == violation.min()
        front = self.X[self.ok][least][moocore.is_nondominated(self.F[self.ok][least])]
        starts = self.space.to_unit(self.rng.choice(front, n))
        length = self.options.step * (0.1 + self.remaining / self.budget)
        return self.space.from_unit(np.clip(self.rng.normal(starts, length), 0, 1))


@corebridge.hookimpl
def corebridge_optimizers() -> dict[str, type[corebridge.Optimizer]]:
    return {"front-walk": FrontWalk}
