"""sa-nsga2 and ic-sa-nsga2 against de Winter et al. (2024), table 3: hypervolume at batch 5 after 40 x d evaluations.

python -m tests.benchmarks.sa_nsga2 [--seeds 5] [PROBLEM ...]
"""

import argparse

import numpy as np

from tests.benchmarks.runner import run

# (SA-NSGA-II, IC-SA-NSGA-II), for the rows that can be read in the paper or in table 5.9 of de Winter's thesis.
PAPER = {
    "BNH": (4.86e3, 4.85e3),
    "CEXP": (3.58, 3.56),
    "SRN": (2.33e4, 2.35e4),
    "TNK": (0.248, 0.277),
    "CTP1": (0.274, 0.276),
    "C3DTLZ4": (1.66, 1.69),
    "OSY": (1.23e4, 1.23e4),
    "TBTD": (416, 438),
    "NBP": (7.63e5, 7.69e5),
    "DBD": (33.7, 33.4),
    "WB": (0.372, 0.422),
    "BICOP1": (0.649, 0.650),
    "BICOP2": (0.127, 0.177),
    "MW1": (0.349, 0.366),
    "MW2": (0.338, 0.442),
    "MW3": (0.426, 0.436),
    "MW11": (1.04, 1.46),
    "TRICOP": (42.6, 46.6),
    "SPD": (5.06e9, 5.03e9),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PAPER))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--version", default="", help="a new word sets the cached runs aside")
    arguments = parser.parse_args()
    print("| problem | `sa-nsga2` | over the paper | `ic-sa-nsga2` | over the paper |\n|---|---|---|---|---|")
    cpu = 0
    for name in arguments.problems:
        cells = [name]
        for algorithm, inexpensive, published in zip(
            ("sa-nsga2", "ic-sa-nsga2"), (False, True), PAPER[name], strict=True
        ):
            runs = [
                run(name, algorithm, seed=seed, batch=5, inexpensive=inexpensive, version=arguments.version)
                for seed in range(1, arguments.seeds + 1)
            ]
            hypervolume = np.mean([each.hypervolume() for each in runs])
            cells += [f"{hypervolume:.4g}", f"{hypervolume / published:.3f}"]
            cpu += sum(each.cpu for each in runs)
        print(f"| {' | '.join(cells)} |", flush=True)
    print(f"\n{cpu:.0f} CPU seconds")


if __name__ == "__main__":
    main()
