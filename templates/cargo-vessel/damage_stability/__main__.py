"""python -m damage_stability HULL DECK REPORT"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

from . import InputError, solas
from .deck import read_deck
from .hull import Hull, read_offsets
from .index import PartialIndex, attained_index, partial_indices


def simulate(hull_path: Path, deck_path: Path) -> str:
    """The report on one design."""
    hull = read_offsets(hull_path)
    if not solas.SHORTEST <= hull.length <= solas.LONGEST:
        raise InputError(
            f"{hull_path}: the stations span {hull.length:g} m, "
            f"but the index is computed only for ships of {solas.SHORTEST:g} to {solas.LONGEST:g} m"
        )
    return "\n".join(_report(hull, partial_indices(hull, read_deck(deck_path, hull)))) + "\n"


def _report(hull: Hull, partials: list[PartialIndex]) -> Iterator[str]:
    yield "Probabilistic damage stability after SOLAS II-1 part B-1. Simplified: not for approval work."
    yield ""
    yield _line("Subdivision length", f"{hull.length:.3f} m")
    yield _line("Breadth", f"{hull.beam:.3f} m")
    for partial in partials:
        name = partial.condition.name
        yield ""
        yield _line(f"Draught, {name}", f"{partial.condition.draught:.3f} m")
        yield _line(f"Displaced volume, {name}", f"{partial.volume:.1f} m3")
        yield _line(f"Intact GM, {name}", f"{partial.gm:.3f} m")
        yield _line(f"Floodings, {name}", str(partial.n_floodings))
        yield _line(f"Partial index, {name}", f"{partial.index:.6f}")
    yield ""
    yield _line("Required subdivision index R", f"{solas.required_index(hull.length):.6f}")
    yield _line("Attained subdivision index A", f"{attained_index(partials):.6f}")


def _line(label: str, value: str) -> str:
    return f"{label:<30}: {value}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m damage_stability", description="Compute a ship's index A.")
    parser.add_argument("hull", type=Path, help="a DELFTship table of offsets")
    parser.add_argument("deck", type=Path, help="the spaces, openings and loading, in TOML")
    parser.add_argument("report", type=Path, help="the file to write")
    arguments = parser.parse_args()
    try:
        arguments.report.write_text(simulate(arguments.hull, arguments.deck), encoding="utf-8")
    except (InputError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
