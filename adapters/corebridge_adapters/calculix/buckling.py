"""Buckling factors that can be trusted.

CalculiX prints the factors nearest to 1, so it leaves out any below about 0.5, and far above 1 it loses digits. Both
faults go away when the load is scaled. Each *BUCKLE step is therefore repeated in the deck with scaled loads, and the
factors come from the step whose scale suits them. One run of ccx does it all, so it works on any host.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from corebridge_adapters.calculix.deck import ADDED, LOADS, Card, Step, is_set_elsewhere, read_steps, value_of
from corebridge_adapters.common.files import number_at
from corebridge_adapters.common.listings import Listing

SCALES = (1e3, 1e-3, 1e-6, 1e-9)

_SURELY_LOWEST = 10.0  # a factor that was left out would be 20 times lower still; a column's next mode is at 9 times
_CLEAR_OF_ONE = 1.1  # if all factors are above 1, CalculiX finds them in order
_ROUNDING = 1e8  # above this, rounding errors decide what is printed
_LARGEST_ERROR = 0.02
_ACCURACY = 1e-7  # the default, 0.01, stops the iteration before large factors have converged
_VECTORS = 20  # Lanczos vectors; with fewer, close factors converge slowly
_SCALE_DOWN = "give the *BUCKLE step 1000 times smaller loads, and divide its factor by 1000 in a formula"
_SPRINGS = (
    "CalculiX 2.20 counts the stiffness of *SPRING elements twice in a *BUCKLE step, so the factor can be up to twice "
    "the true one; use truss elements (T3D2), or if the springs do not matter, set the option check_springs = false"
)
_REQUEST = re.compile(r"\*(\w+(PRINT|FILE|OUTPUT)|OUTPUT|RESTART)")


def add_scaled_steps(deck: Path, scales: Sequence[float]) -> None:
    """Put scaled copies before each *BUCKLE step. The step itself stays last, so later steps find the same state."""
    steps = read_steps(deck)
    if any(step.scale is not None for step in steps):
        return
    before: dict[Path, dict[int, str]] = defaultdict(dict)
    instead: dict[Path, dict[int, str]] = defaultdict(dict)
    for step in steps:
        settings = next((card for card in step.cards if card.name == "*BUCKLE" and card.text), None)
        if settings and scales and _can_scale(step) and all(_is_ours(c.path, deck) for c in (step.cards[0], settings)):
            copies = (line for scale in _in_order(scales, step) for line in _scaled(step, scale))
            before[step.cards[0].path][step.cards[0].line] = "".join(f"{line}\n" for line in copies)
            instead[settings.path][settings.line] = _accurate(settings, step.nodes) + "\n"
    for path in before.keys() | instead.keys():
        _rewrite(path, before[path], instead[path])


def trusted(path: Path, tables: Sequence[Listing], steps: Sequence[Step], check_springs: bool) -> Iterator[Listing]:
    """The factors of each of the user's steps. `steps` are the buckling steps behind the tables, if they are known."""
    if not steps:
        yield from (_choose(path, {1.0: table}) for table in tables)
    by_scale: dict[float, Listing] = {}
    for table, step in zip(tables, steps, strict=False):
        if step.scale is not None:
            by_scale[step.scale] = table
            continue
        chosen = _choose(path, {1.0: table} | by_scale)
        if chosen.state != by_scale.get(1.0, table).state and not chosen.doubt:  # from a scaled step
            chosen = _compared(path, chosen, table, by_scale.get(1.0))
        doubt = _SPRINGS if check_springs and step.has_springs else chosen.doubt
        yield replace(chosen, step=step.number, state=table.state, doubt=doubt)
        by_scale = {}


def _choose(path: Path, by_scale: Mapping[float, Listing]) -> Listing:
    """Choose the largest load scale at which all factors are still above 1, as the next smaller scale predicts.

    The steps below the chosen one must confirm it. Rounding adds about the same error to the inverse of each printed
    factor, so the difference between two steps measures that error.
    """
    scales = sorted(by_scale)
    lowest = {scale: min(map(abs, _factors(path, table)), default=0.0) for scale, table in by_scale.items()}
    scale = next((low for low, high in pairwise(scales) if lowest[low] * low / high < _CLEAR_OF_ONE), scales[-1])
    table = by_scale[scale]
    if scale == scales[0]:
        return replace(table, doubt=_unconfirmed(lowest[scale], scale))
    error = max(abs(lowest[scale] / lowest[below] - below / scale) for below in scales if below < scale)
    if error > _LARGEST_ERROR:
        doubt = (
            f"rounding errors change the buckling factor, about {lowest[scale] * scale:.2g}, by {error:.0%}; "
            f"the model is very slender or hardly loaded; add {lowest[scale] * scale / 10:.1g} to the option "
            "`buckling_scales`"
        )
        return replace(table, doubt=doubt)
    factors = zip(table.rows, _factors(path, table), strict=True)
    return replace(table, rows=[row._replace(cells={"value": f"{factor * scale:.6e}"}) for row, factor in factors])


def _unconfirmed(printed: float, scale: float) -> str:
    """Why the factors of the step with the smallest load cannot be used, or nothing if they can."""
    if scale < 1:
        return (
            f"CalculiX prints the buckling factor {printed:g} even with the loads times {scale:g}, so the true one "
            "cannot be found; the model is unstable without this load, is too slender or has a thermal preload, "
            "or else the option `buckling_scales` needs a smaller value"
        )
    if printed < _SURELY_LOWEST:
        return (
            f"CalculiX leaves out buckling factors below about 0.5, so {printed:g} may not be the lowest, and no step "
            f"with scaled loads checks it; {_SCALE_DOWN}"
        )
    return f"the buckling factor {printed:g} is too large to be accurate; raise the load" * (printed > _ROUNDING)


def _compared(path: Path, scaled: Listing, own: Listing, first: Listing | None) -> Listing:
    """The step's own factors if they are right. `first` is its copy that still had the preload's displacements."""
    if first and not _agree(path, first, own, 0.01):
        doubt = "the buckling factor is near or below 1, and the preload deforms the model too much to check it"
        return replace(own, doubt=f"{doubt}; {_SCALE_DOWN}")
    own = first or own
    return own if _agree(path, scaled, own, 1e-5) else scaled


def _factors(path: Path, table: Listing) -> list[float]:
    return [number_at(path, row.line, row.cells["value"]) for row in table.rows]


def _agree(path: Path, one: Listing, other: Listing, within: float) -> bool:
    pairs = zip(_factors(path, one), _factors(path, other), strict=False)
    return len(one.rows) == len(other.rows) and all(abs(a - b) <= within * abs(a) for a, b in pairs)


def _in_order(scales: Sequence[float], step: Step) -> list[float]:
    """The scales of a step's copies, in the order in which they run.

    A buckling step replaces the preload's displacements with its own, and they affect the next perturbation step.
    So directly after a preload, an exact copy comes first. The smallest load then clears the displacements.
    """
    smaller = sorted({scale for scale in scales if scale < 1})
    if step.is_perturbation and not smaller:
        return []
    if not step.preloaded:
        return sorted({*scales} - {1.0}, reverse=True)
    return [*([] if step.follows_buckling else [1.0]), smaller[0], *smaller]


def _can_scale(step: Step) -> bool:
    known = ("*STEP", "*BUCKLE", "*BOUNDARY", "*CONTROLS", "*ENDSTEP", *LOADS)
    return not step.inherits_motion and all(
        (card.name in known and not is_set_elsewhere(card)) or _REQUEST.fullmatch(card.name) for card in step.cards
    )


def _is_ours(path: Path, deck: Path) -> bool:
    """Whether a file may be changed. An included file outside the run folder is shared with other designs."""
    return path.parent.resolve().is_relative_to(deck.parent.resolve())


def _scaled(step: Step, scale: float) -> Iterator[str]:
    yield f"{ADDED} = {scale:g}"
    for card in step.cards:
        if _REQUEST.fullmatch(card.name):
            continue
        if card.name == "*BUCKLE" and card.text:
            yield _accurate(card, step.nodes)
        elif card.name == "*STEP" and not step.preloaded:  # or it would start from the previous copy's displacements
            yield card.keyword.replace(",PERTURBATION", "")
        elif card.magnitude:
            fields = card.text.split(",")
            fields[card.magnitude_field] = f"{card.magnitude * scale:.12e}"
            yield ",".join(fields)
        else:
            yield card.text or card.keyword


def _accurate(settings: Card, nodes: int) -> str:
    """The line under *BUCKLE. There must be fewer Lanczos vectors than degrees of freedom."""
    modes, accuracy, vectors, *rest = [*settings.text.split(","), "", ""]
    if not 0 < value_of(accuracy) < _ACCURACY:
        accuracy = f"{_ACCURACY:.1e}"
    if not vectors and 5 * value_of(modes) < _VECTORS < nodes / 2:
        vectors = str(_VECTORS)
    return ",".join([modes, accuracy, vectors, *rest]).rstrip(",")


def _rewrite(path: Path, before: Mapping[int, str], instead: Mapping[int, str]) -> None:
    """Write a new file, as the old one may be a link to the user's original."""
    new = path.with_name(f"{path.name}.new")
    with new.open("wb") as stream:
        for line, text in enumerate(path.read_bytes().splitlines(keepends=True), 1):
            stream.write(before.get(line, "").encode() + (instead[line].encode() if line in instead else text))
    new.replace(path)
