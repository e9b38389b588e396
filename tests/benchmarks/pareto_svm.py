"""Evaluations that pareto-svm needs to bring the hypervolume gap of its 100 members under each of three values.

python -m tests.benchmarks.pareto_svm [--seeds 3] [--problems zdt1 ihr1] [--bases nsga2 mo-cma-es]
"""

import argparse

import moocore
import numpy as np
from scipy.optimize import minimize
from scipy.stats import ortho_group

import corebridge
from tests.benchmarks.runner import cached
from tests.support.optimizing import zdt1

MEMBERS = 100
REFERENCE = np.array([1.1, 1.1])
GAPS = (0.5, 0.1, 0.01)
ROTATION = ortho_group.rvs(10, random_state=1)


def ihr1(X):
    """ZDT1 rotated (Igel, Hansen and Roth, 2007)."""
    Y = X @ ROTATION.T
    reach = 1 / np.abs(ROTATION[0]).max()
    g = 1 + 9 * (Y[:, 1:] ** 2 / (np.abs(Y[:, 1:]) + 0.1)).mean(axis=1)
    t = np.sqrt(1 / (1 + np.exp(-Y[:, 0] / np.sqrt(10))) / g)
    return np.c_[np.abs(Y[:, 0]), g * np.where(np.abs(Y[:, 0]) <= reach, 1 - t, 1 + np.abs(Y[:, 0]))]


def ihr1_front(share):
    return ihr1(np.outer(share / np.abs(ROTATION[0]).max() * (1 - 1e-12), ROTATION[0]))


# The function, its front by a share from 0 to 1, its variables and their lower bound, and the paper's k.
PROBLEMS = {
    "zdt1": (zdt1, lambda share: np.c_[share**2, 1 - share], 30, 0, 1),
    "ihr1": (ihr1, ihr1_front, 10, -1, -1),
}


def reference(front):
    return REFERENCE * np.maximum(front(np.array([0.0, 1.0])).max(axis=0), 1)


def best_hypervolume(front):
    """Of 100 points that are ideally placed."""
    start, bounds = np.linspace(0, 1, MEMBERS), [(0, 1)] * MEMBERS
    return -minimize(lambda share: -moocore.hypervolume(front(share), ref=reference(front)), start, bounds=bounds).fun


def history(name, base, pre_children, seed, arguments):
    """Evaluations and hypervolume gap after each generation."""
    simulate, front, d, lower, k = PROBLEMS[name]

    def compute():
        variables = [corebridge.Variable(f"x{j}", lower, 1) for j in range(d)]
        problem = corebridge.Problem(variables=variables, n_outputs=2, objectives=lambda X, Y: Y)
        options = {"population": MEMBERS, "base": base, "pre_children": pre_children, "k": k}
        optimizer = corebridge.create_optimizer(problem, "pareto-svm", arguments.budget, MEMBERS, seed, options=options)
        best, counts, gaps = best_hypervolume(front), [], []
        while len(X := optimizer.ask(MEMBERS)) and min(gaps, default=1) > GAPS[-1]:
            if len(optimizer.population):
                counts.append(optimizer.population.max() + 1)
                gaps.append(best - moocore.hypervolume(optimizer.F[optimizer.population], ref=reference(front)))
            optimizer.tell(X, simulate(X))
        return np.array(counts), np.array(gaps)

    run = cached(None, ["pareto-svm", name, base, pre_children, seed, arguments.budget, arguments.version], compute)
    return run.F, run.G, run.cpu


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--bases", nargs="+", default=["nsga2", "mo-cma-es"])
    parser.add_argument("--pre-children", nargs="+", type=int, default=[1, 2, 10])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--budget", type=int, default=20_000)
    parser.add_argument("--version", default="", help="a new word sets the cached runs aside")
    arguments = parser.parse_args()
    print(f"| problem | base | pre-children | {' | '.join(f'to {gap}' for gap in GAPS)} | last gap | CPU s a run |")
    print("|---" * (5 + len(GAPS)) + "|")
    for name in arguments.problems:
        for base in arguments.bases:
            for pre_children in arguments.pre_children:
                runs = [history(name, base, pre_children, seed, arguments) for seed in range(1, arguments.seeds + 1)]
                needed = [
                    np.median([counts[gaps <= gap].min(initial=10**9) for counts, gaps, _ in runs]) for gap in GAPS
                ]
                cells = [f"{count:,.0f}" if count <= arguments.budget else "never" for count in needed]
                cells += [f"{np.median([run[1][-1] for run in runs]):.3f}", f"{np.mean([run[2] for run in runs]):.0f}"]
                print(f"| {name.upper()} | {base} | {pre_children} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
