"""What each mechanism of SAMO-COBRA adds, for docs/benchmarks.md: python -m tests.benchmarks.ablations [--seeds 5]"""

import argparse
from dataclasses import dataclass

import numpy as np

from corebridge.engine.samo_cobra.constants import MOVES
from corebridge.engine.surrogates.warps import Warp
from tests.benchmarks.engineering import BUDGET, SEEDS, run, score
from tests.benchmarks.engineering_problems import THE_SIX
from tests.benchmarks.runner import header, row


@dataclass(frozen=True)
class Ablation:
    """`changes` maps names under corebridge.engine.samo_cobra to what takes a mechanism out.

    `simulations` names the problems that the mechanism is meant for, each with the point at which it is scored.
    """

    changes: dict
    simulations: dict


def _without_move(kind):
    return {"constants.MOVES": {name: move for name, move in MOVES.items() if name != kind}}


def _no_designs(optimizer, *_):
    return optimizer.X[:0]


ABLATIONS = {
    "Gaussian processes": Ablation({"constants.MOST_TUNED": 0}, {"airfoil": 100}),
    "weighted sums as inputs": Ablation({"constants.RIDGE_DIRECTIONS": 0}, {"BICOP2": 160}),
    "constraints modelled from the objectives": Ablation({"constants.MOST_CHAINED_INPUTS": 0}, {"MW3": 100}),
    "inexpensive constraints as inputs": Ablation(
        {"constants.MOST_INFORMING_CONSTRAINTS": 0}, {"MW11 inexpensive": 40}
    ),
    "power laws": Ablation(
        {"selection.power_law_warps": lambda U, Y: [Warp()] * Y.shape[1]}, {"WB": 24, "refrigeration": 60}
    ),
    "hidden values of cut outputs": Ablation({"formulas.Formulas._cut": lambda *_: None}, {"OSY cut": 60}),
    "search on the logarithmic scale": Ablation({"selection.Selection.scale": "plain"}, {"refrigeration": 100}),
    "more search effort at first": Ablation({"constants.MOST_EFFORT": 1.0}, {"WB": 24, "refrigeration": 60}),
    "Newton steps back inside": Ablation({"search._LocalProblem.restore": lambda *_: None}, {"g3": 100}),
    "trust region": Ablation(
        {"constants.FIRST_RADIUS": 1e3, "descent.next_radius": lambda *_: 1e3}, {"airfoil-failing": 100}
    ),
    "partial steps": Ablation(_without_move("partial step"), {"actuator-cs1": 300, "actuator-ct1": 300}),
    "mutations": Ablation(_without_move("mutation"), {"wfg4:8:2": 1000}),
    "probes": Ablation(_without_move("probe"), {"dtlz7:4:3": 100}),
    "shares that follow the gains": Ablation({"constants.MEMORY": 1.0}, {"airfoil": 200, "wfg4:8:2": 1000}),
    "the middle design": Ablation({"optimizer.SamoCobra._middle": _no_designs}, {"airfoil-failing": 100}),
    "sampling near successes": Ablation({"optimizer.SamoCobra._near_successes": _no_designs}, {"airfoil-failing": 100}),
    "restarts": Ablation({"optimizer.SamoCobra._restart": lambda *_: None}, {"g13": 300}),
}


def shares(mechanism, name, seed):
    """The share with the mechanism, and without it."""
    ablation = ABLATIONS[mechanism]
    n = ablation.simulations[name]
    is_in_other_tables = n == BUDGET or (name in THE_SIX and seed <= SEEDS)
    settings = {"budget": max(n, BUDGET), "stop": n}
    whole = run(name, seed) if is_in_other_tables else run(name, seed, **settings)
    without = run(name, seed, **settings, label=f"without {mechanism}", changes=ablation.changes)
    return score(name, whole, n), score(name, without, n)


def table(seeds):
    yield header("mechanism", "problem", "simulations", "with it", "without it", "difference")
    for mechanism, ablation in ABLATIONS.items():
        for name, n in ablation.simulations.items():
            whole, without = np.transpose([shares(mechanism, name, seed) for seed in range(1, seeds + 1)])
            error = np.std(whole - without, ddof=1) / np.sqrt(seeds)
            difference = f"{np.mean(whole - without):+.3f} ± {error:.3f}"
            yield row(mechanism, name, n, f"{whole.mean():.3f}", f"{without.mean():.3f}", difference)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    for line in table(parser.parse_args().seeds):
        print(line, flush=True)
