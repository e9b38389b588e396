"""What the surrogates predicted before each simulation, against what it gave."""

from __future__ import annotations

from typing import Any

import numpy as np

from corebridge.report.history import History, numbers, spread

_OUTPUTS = 12
_LATEST = 400


def predictions(history: History) -> list[dict[str, Any]]:
    """For each modelled output that varies, its latest pairs, and the median error of the later half of them."""
    designs = [history.designs[row] for row in history.order]
    panels = []
    for name in history.model.modelled:
        paired = [design for design in designs if name in design.predicted and name in design.outputs][-_LATEST:]
        usual = spread(numbers(history.evaluated.values[name]))
        if not paired or not usual:
            continue
        predicted = numbers([design.predicted[name] for design in paired])
        simulated = numbers([design.outputs[name] for design in paired])
        later = len(paired) // 2
        error = float(np.median(np.abs(predicted - simulated)[later:]))
        panels.append(
            {
                "name": name,
                "ids": [design.id for design in paired],
                "predicted": predicted,
                "simulated": simulated,
                "later": later,
                "error": error,
                "share": error / usual,
            }
        )
    return panels[:_OUTPUTS]
