"""The bulk carrier model of Parsons and Scott (Journal of Ship Research 48, 2004), standing in for a real solver.

Usage: python ship_model.py DECK REPORT
"""

import sys
from math import sqrt
from pathlib import Path


def read_deck(path: Path) -> dict[str, float]:
    lines = (line.partition("#")[0] for line in path.read_text(encoding="utf-8").splitlines())
    return {name.strip(): float(value) for name, _, value in (line.partition("=") for line in lines if line.strip())}


def assess(
    length: float, beam: float, depth: float, draught: float, speed: float, block_coefficient: float, round_trip: float
) -> list[tuple[str, float, str]]:
    """The report's lines as (label, value, unit)."""
    block = block_coefficient
    displacement = 1.025 * length * beam * draught * block
    froude = 0.5144 * speed / sqrt(9.8065 * length)
    admiralty = 4977.06 * block**2 - 8105 * block + 4456.51 + froude * (-10847.2 * block**2 + 12817 * block - 6960.32)
    power = displacement ** (2 / 3) * speed**3 / admiralty

    steel = 0.034 * length**1.7 * beam**0.7 * depth**0.4 * block**0.5
    outfit = length**0.8 * beam**0.6 * depth**0.3 * block**0.1
    light_ship = steel + outfit + 0.17 * power**0.9
    deadweight = displacement - light_ship

    daily_fuel = 0.00456 * power + 0.2
    sea_days = round_trip / (24 * speed)
    cargo = deadweight - daily_fuel * (sea_days + 5) - 2 * sqrt(deadweight)
    trips = 350 / (sea_days + cargo / 4000 + 1)

    capital_cost = 0.26 * (2000 * steel**0.85 + 3500 * outfit + 2400 * power**0.8)
    running_cost = 40000 * deadweight**0.3
    voyage_cost = 105 * daily_fuel * sea_days + 6.3 * deadweight**0.8
    annual_cost = capital_cost + running_cost + trips * voyage_cost

    metacentre = 0.53 * draught + (0.085 * block - 0.002) * beam**2 / (draught * block)
    return [
        ("Displacement", displacement, "t"),
        ("Power", power, "kW"),
        ("Light ship mass", light_ship, "t"),
        ("Deadweight", deadweight, "t"),
        ("Metacentric height", metacentre - (1 + 0.52 * depth), "m"),
        ("Annual cargo", cargo * trips, "t/year"),
        ("Transport cost", annual_cost / (cargo * trips), "GBP/t"),
    ]


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        lines = [
            f"{label:<20}: {value:16.9E} {unit}\n" for label, value, unit in assess(**read_deck(Path(sys.argv[1])))
        ]
    except (OSError, TypeError, ValueError, ZeroDivisionError) as error:
        sys.exit(f"ERROR in {sys.argv[1]}: {error}")
    Path(sys.argv[2]).write_text("BULK CARRIER ASSESSMENT\n\n" + "".join(lines), encoding="utf-8")
    print(f"Wrote {sys.argv[2]}")


if __name__ == "__main__":
    main()
