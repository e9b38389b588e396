"""Convergence, and whether more simulations are likely to help."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from corebridge.engine.outlook import Progress, assess_progress
from corebridge.engine.space import Array
from corebridge.report.history import History, numbers
from corebridge.report.text import number, percent
from corebridge.study import Model

_VERDICTS = {
    "early": "Too early to say whether more simulations would help.",
    "likely": "More simulations are likely to help.",
    "little": "More simulations would probably add little.",
    "unlikely": "More simulations are unlikely to help.",
}


def progress(history: History, violation: Array) -> Progress | None:
    """The curve of a single objective is in the user's own sign."""
    evaluated, order, objectives = history.evaluated, history.order, history.model.objectives
    eligible = evaluated.feasible & evaluated.inside
    found = assess_progress(
        np.where(eligible[:, None], numbers(evaluated.minimised), np.nan)[order],
        violation[order],
        variables=len(history.model.variables),
        reference=numbers([np.nan if o.reference is None else o.sign * o.reference for o in objectives]),
        imported=len(order) - history.simulated,
    )
    if found is None or found.measure != "objective":
        return found
    return replace(found, curve=objectives[0].sign * found.curve)


def advice(found: Progress, model: Model) -> tuple[str, str]:
    """The outlook as a sentence, and a sentence with the reason for it."""
    if found.outlook == "early":
        return _VERDICTS["early"], ""
    if found.measure == "hypervolume":
        result = f"gave {percent(found.gain)} of the front's hypervolume"
    elif found.measure == "violation":
        result = f"closed {percent(found.gain)} of the gap" if found.gain else "came no nearer to a feasible design"
    elif found.gain in (0, 1):
        result = "found the best design" if found.gain else "found no better design"
    else:
        name, (before, now) = model.objectives[0].name, found.curve[[-1 - found.window, -1]]
        result = f"improved {name} from {number(before, 6)} to {number(now, 6)} {model.units.get(name, '')}".rstrip()
    return _VERDICTS[found.outlook], f"The last {found.window:,} simulations {result}."
