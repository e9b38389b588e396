"""The comparison of de Winter et al. (2024), section 7, on the cargo-vessel starter, for docs/cargo-vessel.md.

python -m tests.benchmarks.cargo_vessel [--seeds 3] [--budget 120]

Optuna is no dependency of corebridge; its row appears where it is installed, with torch.
"""

import argparse
import math
import re
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path

import moocore
import numpy as np
from scipy.stats import spearmanr

import corebridge
from corebridge.engine.fronts import pareto_mask
from corebridge.engine.sampling import initial_designs
from corebridge.study import load_study
from tests.benchmarks.runner import CACHE

STARTER = Path(__file__).parents[2] / "templates" / "cargo-vessel"
sys.path.append(str(STARTER))
STUDY = load_study(STARTER)
PROBLEM = STUDY.problem
NAMES = [variable.name for variable in PROBLEM.variables]
SIMULATION_SECONDS = 248  # the paper's median
ENTRANTS = [("samo-cobra", 1), ("samo-cobra", 3), ("sa-nsga2", 3), ("gp-demo", 3), ("optuna", 3)]


def simulate(X):
    """The study's outputs for each design, from the study's own deck, but without a process for each."""
    from damage_stability.__main__ import simulate as report_on

    (step,) = STUDY.steps
    with tempfile.TemporaryDirectory() as name:
        folder, Y = Path(name), []
        for x in X:
            step.deck.render(STUDY.template_values(step, STUDY.model.decode(x)), folder)
            report = report_on(folder / "hull.txt", folder / "compartments.toml")
            Y.append([float(re.search(rf"index {output} *: (\S+)", report)[1]) for output in STUDY.model.modelled])
    return np.array(Y)


def constraints(X, Y):
    return np.hstack([PROBLEM.constraint_values(X, Y), PROBLEM.inexpensive_values(X)])


def search_with_optuna(evaluate, budget, seats, seed):
    """GPSampler knows no inexpensive functions, so it models the volumes; its first designs do meet them."""
    import optuna
    import torch

    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True)
    study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
    for x in initial_designs(PROBLEM, len(NAMES) + 1, np.random.default_rng(seed)):
        study.enqueue_trial(dict(zip(NAMES, x.tolist(), strict=True)))
    for done in range(0, budget, seats):
        trials = [study.ask() for _ in range(min(seats, budget - done))]
        X = np.array([[trial.suggest_float(v.name, v.lower, v.upper) for v in PROBLEM.variables] for trial in trials])
        Y = evaluate(X)
        for trial, f, g in zip(trials, PROBLEM.objective_values(X, Y), constraints(X, Y), strict=True):
            for j, value in enumerate(g):
                trial.set_constraint(f"g{j}", value)
            study.tell(trial, f.tolist())


@dataclass(frozen=True)
class Run:
    """Designs X (n, 17) and outputs Y (n, 2), with the hour at which each would be known, and the CPU seconds."""

    X: np.ndarray
    Y: np.ndarray
    hours: np.ndarray
    proposing: float
    simulating: float

    def front(self, n=None):
        """The designs and the objectives of the feasible front after n simulations."""
        X, Y = self.X[:n], self.Y[:n]
        F = PROBLEM.objective_values(X, Y)
        best = pareto_mask(F, constraints(X, Y))
        return X[best], F[best]

    def hypervolume(self, n=None):
        F = self.front(n)[1]
        return moocore.hypervolume(F, ref=PROBLEM.reference) if len(F) else 0.0

    def hours_to(self, hypervolume):
        return next((hour for n, hour in enumerate(self.hours, 1) if self.hypervolume(n) >= hypervolume), math.inf)


def search(algorithm, seats, budget, seed):
    """Each round of designs takes one simulation's time, after the time taken to propose it."""
    designs, outputs, hours = [], [], []
    start, simulating = time.process_time(), 0.0

    def evaluate(X):
        nonlocal simulating
        before = time.process_time()
        designs.append(X)
        outputs.append(simulate(X))
        hours.extend([(before - start - simulating + len(designs) * SIMULATION_SECONDS) / 3600] * len(X))
        simulating += time.process_time() - before
        return outputs[-1]

    if algorithm == "optuna":
        search_with_optuna(evaluate, budget, seats, seed)
    else:
        corebridge.optimize(replace(PROBLEM, simulate=evaluate), algorithm, budget, seats, seed)
    proposing = time.process_time() - start - simulating
    return Run(np.vstack(designs), np.vstack(outputs), np.array(hours), proposing, simulating)


def runs_of(algorithm, seats, budget, seeds):
    """A run for each seed, kept on disk so that none is computed twice."""
    for seed in range(1, seeds + 1):
        path = CACHE / f"cargo-vessel-{algorithm}-{seats}-{budget}-{seed}.npz"
        if not path.exists():
            if algorithm == "optuna" and not find_spec("optuna"):
                return
            CACHE.mkdir(parents=True, exist_ok=True)
            np.savez(path, **vars(search(algorithm, seats, budget, seed)))
        with np.load(path) as kept:
            yield Run(**kept)


def table(heading, rows):
    print("", *("| " + " | ".join(row) + " |" for row in [heading, ["---"] * len(heading), *rows]), sep="\n")


def spread(values, form):
    return f"{np.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def by_simulations(results, budget):
    counts = [budget // 4, budget // 2]
    heading = ["optimizer", "seats", *(f"after {n}" for n in [*counts, budget]), "volume too small", "CPU s a proposal"]
    rows = [
        [
            algorithm,
            str(seats),
            *(f"{np.median([run.hypervolume(n) for run in runs]):.0f}" for n in counts),
            spread([run.hypervolume() for run in runs], ".0f"),
            f"{np.median([(PROBLEM.inexpensive_values(run.X) > 0).any(axis=1).sum() for run in runs]):.0f}",
            f"{np.median([run.proposing / len(run.X) for run in runs]):.2f}",
        ]
        for (algorithm, seats), runs in results.items()
    ]
    table(heading, rows)


def by_wall_time(results):
    """The paper's measure is the time in which three seats reach what one seat ends with."""
    target = np.median([run.hypervolume() for run in results[ENTRANTS[0]]])
    hours = [1, 2, 3]
    heading = [
        "optimizer",
        "seats",
        *(f"after {hour} h" for hour in hours),
        "hours in all",
        f"hours to {0.95 * target:.0f}",
    ]
    rows = [
        [
            algorithm,
            str(seats),
            *(f"{np.median([run.hypervolume((run.hours <= hour).sum()) for run in runs]):.0f}" for hour in hours),
            f"{np.median([run.hours[-1] for run in runs]):.1f}",
            f"{np.median([run.hours_to(0.95 * target) for run in runs]):.1f}".replace("inf", "not reached"),
        ]
        for (algorithm, seats), runs in results.items()
    ]
    table(heading, rows)


def findings(results):
    """The paper's two findings: on the front of all runs together, and with one variable moved from its middle."""
    runs = [run for runs in results.values() for run in runs]
    together = replace(runs[0], X=np.vstack([run.X for run in runs]), Y=np.vstack([run.Y for run in runs]))
    X, F = together.front()
    tank_top, side_width = (X[:, NAMES.index(name)] for name in ("tank_top", "side_width"))
    print(f"\nAll runs together: {len(X)} designs on the front, with a hypervolume of {together.hypervolume():.0f}")
    print(f"A {spread(-F[:, 0], '.3f')}; hold {spread(-F[:, 1], '.0f')} m3")
    print(f"tank_top {spread(tank_top, '.2f')}; within 5 cm of its minimum in {(tank_top < 0.85).sum()}")
    print(f"side_width {spread(side_width, '.2f')}; rank correlation with A {spearmanr(side_width, -F[:, 0])[0]:.2f}")
    print(f"CPU s a simulation: {sum(run.simulating for run in runs) / len(together.X):.2f}")
    for column in (NAMES.index("tank_top"), NAMES.index("side_width")):
        variable = PROBLEM.variables[column]
        swept = np.tile(X[np.argsort(F[:, 0])[len(X) // 2]], (4, 1))
        swept[:, column] = np.linspace(variable.lower, variable.upper, 4)
        A, hold = -PROBLEM.objective_values(swept, simulate(swept)).T
        rows = [["A", *(f"{a:.3f}" for a in A)], ["hold", *(f"{volume:.0f}" for volume in hold)]]
        table([variable.name, *(f"{value:.1f}" for value in swept[:, column])], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--budget", type=int, default=STUDY.settings.budget)
    arguments = parser.parse_args()
    results = {
        entrant: runs for entrant in ENTRANTS if (runs := list(runs_of(*entrant, arguments.budget, arguments.seeds)))
    }
    by_simulations(results, arguments.budget)
    by_wall_time(results)
    findings(results)
