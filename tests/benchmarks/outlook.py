"""How well the report's outlook foretells what as many simulations again add to the hypervolume.

python -m tests.benchmarks.outlook
"""

import moocore
import numpy as np

from corebridge.engine.fronts import feasible_mask
from corebridge.report.progress import hypervolume_shares, judge
from tests.benchmarks.problems import THE_17
from tests.benchmarks.runner import run

SEED = 2  # the rule was chosen on seed 1
CHECKPOINTS = {"samo-cobra": (24, 36, 48), "nsga2": (100, 250, 500)}


def judged_and_real(outcome, count):
    """The outlook after `count` simulations, and the exact gain after twice as many."""
    front, later = outcome.front(count), outcome.front(2 * count)
    F = np.where(feasible_mask(outcome.F, outcome.G)[:, None], outcome.F, np.nan)[:count]
    shares = hypervolume_shares(F, front, np.full(F.shape[1], np.nan))
    *_, outlook = judge("hypervolume", 1 - np.append(0, shares))
    both = np.vstack([front, later])
    reference = both.max(axis=0) + 0.1 * np.ptp(both, axis=0) + 1e-12
    return outlook, 1 - moocore.hypervolume(front, ref=reference) / moocore.hypervolume(later, ref=reference)


def main():
    pairs = []
    for algorithm, counts in CHECKPOINTS.items():
        for name in THE_17:
            outcome = run(name, algorithm, seed=SEED, budget=2 * max(counts))
            pairs += [judged_and_real(outcome, count) for count in counts if len(outcome.front(count))]
    for verdict in ("likely", "little", "unlikely"):
        gains = np.array([gain for outlook, gain in pairs if outlook == verdict])
        print(f"{verdict:9}{len(gains):3} cases, median gain {np.median(gains):.1%}, {sum(gains >= 0.02)} gained 2%")


if __name__ == "__main__":
    main()
