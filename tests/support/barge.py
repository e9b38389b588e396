"""A box barge for the cargo-vessel starter's simulator: the hull that has closed forms."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from damage_stability.deck import Condition, Deck, Space
from damage_stability.hull import Hull

L, B, D, T, KG = 100.0, 20.0, 12.0, 5.0, 6.0
LOADED = Condition("deepest", T, 0.0, KG)


def barge(depth=D):
    return Hull(np.array([0, L]), np.full((2, 2), B / 2), np.array([[0, depth]] * 2), beam=B, draught=T)


def space(name, x, y=(0, B / 2), z=(0, 99), use="void"):
    return Space(name, use, x, y, z)


def holds(*bulkheads, use="void"):
    """Compartments from side to side, named "1", "2" and so on from aft."""
    return [space(str(n), x, use=use) for n, x in enumerate(pairwise([0, *bulkheads, L]), 1)]


def deck(spaces, openings=(), kg=KG):
    conditions = [Condition(name, d, 0.0, kg) for name, d in [("deepest", T), ("partial", 4.2), ("light", 3.0)]]
    return Deck(Path("barge.toml"), list(spaces), list(openings), conditions)
