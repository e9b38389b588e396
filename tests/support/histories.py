"""Studies whose store is filled directly, with a night's worth of plausible designs, failures and jobs."""

import numpy as np

from corebridge.report.history import History
from corebridge.store import Attempt, Design, ResultsFolder, Session
from corebridge.study import load_outline

EVENING = 1_750_010_000.0
GOALS = ('mass = "minimize"', 'stiffness = "maximize"', 'cost = "minimize"', 'drag = "minimize"', 'life = "maximize"')

BRACKET = """\
[study]
name = "bracket"
budget = 120
parallel = 4

[variables]
thickness = {{ lower = 2.0, upper = 12.0, unit = "mm" }}
width = {{ lower = 40.0, upper = 90.0, unit = "mm" }}
fillet = {{ lower = 1.0, upper = 6.0, unit = "mm" }}
ribs = {{ lower = 2, upper = 8, type = "integer" }}
material = {{ values = ["steel", "alloy"] }}

[formulas]
mass = {{ formula = "(0.0016 if material == 'steel' else 0.0011) * width * (thickness + ribs / 2)", unit = "kg" }}

[[steps]]
name = "solve"
command = ["solver"]

[steps.outputs]
stress = {{ file = "out.txt", regex = 'stress (\\S+)', unit = "MPa" }}
stiffness = {{ file = "out.txt", regex = 'stiffness (\\S+)', unit = "kN/mm" }}
cost = {{ file = "out.txt", regex = 'cost (\\S+)', unit = "\u20ac" }}
drag = {{ file = "out.txt", regex = 'drag (\\S+)' }}
life = {{ file = "out.txt", regex = 'life (\\S+)', unit = "h" }}

[objectives]
{goals}

[constraints]
yield = "stress <= {limit}"
slender = "4 <= width / thickness <= 30"
"""


class Study:
    """A study file and its results folder."""

    def __init__(self, folder, text):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "study.toml").write_text(text, encoding="utf-8")
        self.outline = load_outline(folder)
        self.results = ResultsFolder(self.outline.path)

    def history(self):
        return History(self.outline.model, self.results)

    def designs(self):
        with self.results.store() as store:
            return store.designs()

    def save(self, *records):
        self.results.path.mkdir(exist_ok=True)
        with self.results.store(create=True) as store:
            store.save(*records)
        return self


def bracket(folder, count=120, *, objectives=2, limit=235, ending="budget"):
    """Four seats on two hosts; design 1 is the baseline, and a thin fillet fails."""
    study = Study(folder, BRACKET.format(goals="\n".join(GOALS[:objectives]), limit=limit))
    if not count:
        return study
    rng = np.random.default_rng(1)
    designs = [_design(number, count, rng) for number in range(1, count + 1)]
    free_at, attempts = [EVENING] * 4, []
    for design in designs:
        seat = int(np.argmin(free_at))
        wait, seconds = (900.0 if design.id % 20 == 0 else 0.0), rng.uniform(900, 1500) / (1 + 3 * bool(design.error))
        launched = free_at[seat] + wait + 1
        free_at[seat] = launched + seconds
        job = {"step": "solve", "folder": design.folder, "host": "local" if seat < 2 else "big", "placement": {}}
        times = {"license_wait": wait, "launched": launched, "ended": free_at[seat], "seconds": seconds}
        attempts.append(Attempt(design=design.id, outcome=design.status, **job, **times))
    session = Session(study="bracket", budget=count, parallel=4, started=EVENING)
    if ending:
        session.ended, session.ending, session.message = max(free_at), ending, f"the budget of {count} designs is used"
    for design in designs[1:200]:
        (study.results.path / design.folder).mkdir(parents=True)
    return study.save(*designs, *attempts, session)


def simulate(thickness, width, fillet, ribs, material):
    steel = material == "steel"
    return {
        "stress": 110_000 / (width * (thickness + 0.3 * ribs)) + 10 / fillet,
        "stiffness": (1.0 if steel else 0.6) * (thickness * (1 + ribs / 4)) ** 0.7 * width**0.3,
        "cost": 12 + 2.5 * ribs + (0 if steel else 9) + 0.02 * width,
        "drag": -0.004 * width + 0.01 * (thickness - 6) ** 2,
        "life": 4000.0 * fillet * thickness**0.5,
    }


def _design(number, count, rng):
    u = rng.random(3)
    variables = {"thickness": 2 + 10 * u[0], "width": 40 + 50 * u[1], "fillet": 1 + 5 * u[2]}
    variables |= {"ribs": 8 if rng.random() < number / count else int(rng.integers(2, 9))}
    variables |= {"material": "steel" if rng.random() < 0.6 else "alloy"}
    if number == 1:
        variables = {"thickness": 9.0, "width": 70.0, "fillet": 3.0, "ribs": 4, "material": "steel"}
    design = Design(id=number, variables=variables, folder=f"runs/{number:05}-1", status="failed")
    design.origin = "requested" if number == 1 else "proposed"
    if variables["fillet"] < 1.3:
        design.cause, design.error = "exit code 201", "solve ended with exit code 201"
        design.log_tail = "Determining the structure of the matrix\n*ERROR: nonpositive jacobian in element 4711"
    elif number % 53 == 0:
        design.cause, design.error = "timeout", "solve took longer than 30 min"
    else:
        design.status, design.outputs = "ok", simulate(**variables)
        error = 1 + rng.normal() * 2 / number**0.9
        design.predicted = {name: value * error for name, value in design.outputs.items()} if number > 12 else {}
    return design


def plain(folder, results, *, objectives='f = "minimize"\ng = "maximize"', tables="", x="{ lower = 0.0, upper = 1.0 }"):
    """One variable x, and the outputs f and g. `results` holds an (x, f, g) or a Design for each design."""
    outputs = "\n".join(f"{name} = {{ file = 'out.json', json = '{name}' }}" for name in "fg")
    text = f"[study]\nbudget = 50\n[variables]\nx = {x}\n[[steps]]\ncommand = ['solver']\n[steps.outputs]\n{outputs}\n"
    designs = [result if isinstance(result, Design) else finished(*result) for result in results]
    return Study(folder, f"{text}[objectives]\n{objectives}\n{tables}").save(*designs)


def finished(x, f, g, **more):
    return Design(status="ok", variables={"x": x}, outputs={"f": f, "g": g}, **more)
