"""A study on any kind of host, a driver that is killed at random, and what must be true in the morning."""

import time
from collections import Counter
from contextlib import ExitStack, contextmanager

import pytest

from tests.support.servers import wait_for
from tests.support.slurm import private_slurm
from tests.support.sshd import as_toml, private_sshd
from tests.support.studies import Toy, corebridge, true_outputs

SEATS = 2


@contextmanager
def host_table(kind):
    """The keys of a host for "local", "ssh", "slurm" or "ssh+slurm", while its servers run."""
    with ExitStack() as servers:
        table = servers.enter_context(private_sshd()).table() if "ssh" in kind else {}
        yield table | (servers.enter_context(private_slurm()).table() if "slurm" in kind else {})


def toy_on(table, folder, behaviour="pass", *, seats=SEATS, step="", **parts):
    tables = f"[licenses.solver]\ncount = {seats}\n{as_toml('big', table)}"
    return Toy(folder, behaviour, step=f'host = "big"\nlicenses = {{ solver = 1 }}\n{step}', tables=tables, **parts)


def kill_again_and_again(toy, kills, rng, start=Toy.driver):
    """Kill the driver while it starts, or soon after some progress. Then let it finish. Gives the budget."""

    def folders():
        return len(list(toy.results.glob("runs/*")))

    startup = 1.0
    for _ in range(kills):
        budget = folders() + 12  # out of reach before the kill, but for a stalled test
        progress = rng.choice([folders, folders, lambda: len(toy.events())])
        goal, began = progress() + rng.randint(1, 3), time.monotonic()
        with start(toy, "--budget", budget) as driver:
            if rng.random() < 0.25:
                time.sleep(rng.uniform(0, startup))
            else:
                wait_for(lambda p=progress, g=goal, d=driver: p() >= g or d.poll() is not None)
                startup = time.monotonic() - began
                time.sleep(rng.expovariate(1 / rng.choice([0.02, 0.3])))
            assert driver.poll() in (None, 0), toy.output()
        assert "Traceback" not in toy.output(), toy.output()
    budget = len(toy.designs()) + 1
    corebridge("run", toy.folder, "--budget", budget)
    return budget


def assert_nothing_lost_or_repeated(toy, budget, seats=SEATS):
    designs = toy.export()
    assert [design["status"] for design in designs] == ["ok"] * budget
    points = [(design["values"]["x"], design["values"]["y"]) for design in designs]
    assert Counter((float(x), float(y)) for _, x, y in toy.events("start")) == dict.fromkeys(points, 1)
    for design, point in zip(designs, points, strict=True):
        assert {name: design["values"][name] for name in ("cost", "drag")} == pytest.approx(true_outputs(*point))
    assert toy.most_at_once() <= seats
