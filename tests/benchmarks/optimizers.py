"""Every built-in optimizer with its defaults, four designs at a time: the share of the best known hypervolume.

python -m tests.benchmarks.optimizers [--seeds 2] [ALGORITHM ...]
"""

import argparse

import numpy as np

from corebridge.builtin import corebridge_optimizers
from tests.benchmarks.runner import run

BATCH = 4
SMALL = ["TNK", "CTP1", "TBTD", "WB", "OSY"]
WIDE = ["zdt3:30", "dtlz2:20:3"]
RUGGED = ["wfg4:8:2"]
HEADINGS = ["small, 10 x d", "small, 40 x d", "wide, 300", "rugged, 1,000", "ms: small", "ms: wide", "ms: rugged"]


def row(algorithm, seeds, version):
    def runs(names, budget=None, seeds=seeds):
        settings = {"budget": budget, "batch": BATCH, "version": version}
        return [run(name, algorithm, seed=seed, **settings) for name in names for seed in range(1, seeds + 1)]

    small, wide, rugged = runs(SMALL), runs(WIDE, 300), runs(RUGGED, 1000, seeds=1)
    shares = [np.mean([each.share(len(each.F) // 4) for each in small])]
    shares += [np.mean([each.share() for each in group]) for group in (small, wide, rugged)]
    costs = [1000 * np.mean([each.cpu / len(each.F) for each in group]) for group in (small, wide, rugged)]
    return [f"{share:.3f}" for share in shares] + [f"{cost:.0f}" if cost >= 1 else "<1" for cost in costs]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("algorithms", nargs="*", default=list(corebridge_optimizers()))
    parser.add_argument("--seeds", type=int, default=2, help="the rugged problem takes one")
    parser.add_argument("--version", default="", help="a new word sets the cached runs aside")
    arguments = parser.parse_args()
    print(f"| algorithm | {' | '.join(HEADINGS)} |\n{'|---' * (len(HEADINGS) + 1)}|")
    for algorithm in arguments.algorithms:
        print(f"| `{algorithm}` | {' | '.join(row(algorithm, arguments.seeds, arguments.version))} |", flush=True)


if __name__ == "__main__":
    main()
