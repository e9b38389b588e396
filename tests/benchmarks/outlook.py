"""How well the report's outlook foretells what as many simulations again add to the hypervolume.

python -m tests.benchmarks.outlook
"""

import moocore
import numpy as np

from corebridge.engine.fronts import feasible_mask
from corebridge.report.progress import GAINS, hypervolume_shares
from tests.benchmarks.problems import THE_17
from tests.benchmarks.runner import run

CHECKPOINTS = {"samo-cobra": (24, 36, 48), "nsga2": (100, 250, 500)}


def judged_and_real(outcome, count):
    """The gain that the report sees after `count` simulations, and the exact one after twice as many."""
    front, later = outcome.front(count), outcome.front(2 * count)
    F = np.where(feasible_mask(outcome.F, outcome.G)[:, None], outcome.F, np.nan)[:count]
    seen = 1 - hypervolume_shares(F, front, np.full(F.shape[1], np.nan))[-1 - count // 4]
    both = np.vstack([front, later])
    reference = both.max(axis=0) + 0.1 * np.ptp(both, axis=0) + 1e-12
    return seen, 1 - moocore.hypervolume(front, ref=reference) / moocore.hypervolume(later, ref=reference)


def main():
    pairs = []
    for algorithm, counts in CHECKPOINTS.items():
        for name in THE_17:
            outcome = run(name, algorithm, budget=2 * max(counts))
            pairs += [judged_and_real(outcome, count) for count in counts if len(outcome.front(count))]
    seen, real = np.transpose(pairs)
    clear, small = GAINS["hypervolume"]
    verdicts = {"likely": seen >= clear, "little": (small <= seen) & (seen < clear), "unlikely": seen < small}
    for verdict, cases in verdicts.items():
        print(
            f"{verdict:9} {cases.sum():3} cases, median gain {np.median(real[cases]):.1%}, "
            f"{(real[cases] >= clear).sum()} gained {clear:.0%} or more"
        )


if __name__ == "__main__":
    main()
