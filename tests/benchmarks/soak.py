"""Kill the driver 200 times on local, SSH and Slurm hosts: python -m tests.benchmarks.soak [--kills N] [--seed N]"""

import argparse
import importlib
import multiprocessing
import os
import random
import runpy
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

from tests.support.nights import assert_nothing_lost_or_repeated, host_table, kill_again_and_again, toy_on

SHARES = {"local": 0.35, "ssh": 0.35, "slurm": 0.15, "ssh+slurm": 0.15}
PRELOADED = (
    "corebridge.cli",
    "corebridge.driver.session",
    "corebridge.engine.pymoo_algorithms",
    "corebridge.hosts.ssh",
)


@contextmanager
def forked_driver(toy, *flags):
    """`corebridge run` in a fork of this process, so that the time goes into running studies and not into imports."""

    def run():
        with (toy.folder / "driver.log").open("wb") as log:
            os.dup2(log.fileno(), 1)
            os.dup2(log.fileno(), 2)
        sys.argv = ["corebridge", "run", str(toy.folder), *map(str, flags)]
        runpy.run_module("corebridge", run_name="__main__")

    (toy.folder / "driver.log").write_bytes(b"")
    process = multiprocessing.get_context("fork").Process(target=run)
    process.start()
    try:
        yield SimpleNamespace(poll=lambda: process.exitcode)
    finally:
        process.kill()
        process.join()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    for module in PRELOADED:
        importlib.import_module(module)
    rng = random.Random(arguments.seed)
    folder = Path(tempfile.mkdtemp(prefix="corebridge-soak-"))
    os.environ["COREBRIDGE_STATE_DIR"] = str(folder / "state")
    print(f"the studies are in {folder}")
    for kind, share in SHARES.items():
        kills, began = round(share * arguments.kills), time.monotonic()
        with host_table(kind) as table:
            toy = toy_on(table, folder / kind, "time.sleep(0.05 + 0.4 * y)", parallel=4)
            budget = kill_again_and_again(toy, kills, rng, forked_driver)
        assert_nothing_lost_or_repeated(toy, budget)
        print(
            f"{kind}: {kills} kills, {budget} designs, none lost or repeated, "
            f"at most {toy.most_at_once()} solvers at once, {time.monotonic() - began:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
