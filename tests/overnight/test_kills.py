"""SIGKILL of the driver: it reattaches, loses no result, repeats no design and keeps to the seat count."""

import os
import random
import signal
import subprocess

import pytest

from tests.support import needs
from tests.support.nights import assert_nothing_lost_or_repeated, host_table, kill_again_and_again, toy_on
from tests.support.servers import wait_for
from tests.support.studies import COREBRIDGE, corebridge

# Each of these moments kills one driver.
TRAPS = """
import os, pathlib, signal
from corebridge.hosts import Host

def die_once(moment):
    mark = pathlib.Path(__file__).with_name(moment)
    if not mark.exists():
        mark.touch()
        os.kill(os.getpid(), signal.SIGKILL)

def trap(name, moments):
    method = getattr(Host, name)
    def trapped(self, job):
        if "before" in moments:
            die_once(f"before-{name}")
        method(self, job)
        die_once(f"after-{name}")
    setattr(Host, name, trapped)

trap("launch", "before after")
trap("collect", "after")
"""


@pytest.fixture(scope="module", params=["local", "ssh", "slurm"])
def table(request):
    needs.program("sh")
    with host_table(request.param) as table:
        yield table


def test_kills_around_the_launch_and_at_random(table, tmp_path):
    toy = toy_on(table, tmp_path, "time.sleep(0.3)", parallel=3, study='plugins = ["traps.py"]')
    (tmp_path / "traps.py").write_text(TRAPS, encoding="utf-8")
    corebridge("run", tmp_path, code=-signal.SIGKILL)
    assert [attempt.outcome for attempt in toy.attempts()][:1] == [None]  # stored, and not launched
    assert not toy.events()
    for _ in range(2):
        corebridge("run", tmp_path, code=-signal.SIGKILL)
    assert_nothing_lost_or_repeated(toy, kill_again_and_again(toy, 2, random.Random(1)))


@pytest.mark.parametrize("table", ["local"], indirect=True)
@pytest.mark.parametrize("blow", ["SIGINT", "SIGKILL"])
def test_a_signal_to_the_drivers_whole_group_reaches_no_job(table, tmp_path, blow):
    toy = toy_on(table, tmp_path, "wait_for('gate')", budget=1)
    with subprocess.Popen([*COREBRIDGE, "run", tmp_path], start_new_session=True) as driver:
        try:
            wait_for(toy.events)
        finally:
            os.killpg(driver.pid, getattr(signal, blow))
    toy.open_gate()
    wait_for(lambda: toy.events("end"))
    corebridge("run", tmp_path)
    assert_nothing_lost_or_repeated(toy, 1)
