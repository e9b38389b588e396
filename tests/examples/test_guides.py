"""The guides of the manual work as they are written. The one for a Windows host is in tests/windows_host."""

import getpass
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import pytest

from tests.support import needs
from tests.support.guides import assert_beams, follow
from tests.support.servers import wait_for
from tests.support.slurm import private_slurm
from tests.support.sshd import private_sshd

pytestmark = pytest.mark.posix_only


def test_getting_started(tmp_path):
    designs = follow("getting-started.md", tmp_path, budgets=[3], study="ship")
    assert [design["status"] for design in designs] == ["ok"] * 3
    assert all((tmp_path / name).is_file() for name in ("ship/results/report.html", "front.xlsx", "design-1/ship.inp"))


def test_a_commercial_solver(tmp_path):
    assert_beams(follow("commercial-solver.md", tmp_path, budgets=[3]), 3)


def test_guarding_against_wrong_results(tmp_path):
    designs = follow("wrong-results.md", tmp_path, budgets=[5])
    assert {design["status"] for design in designs} == {"ok", "failed"}
    for design in designs:
        growth = 1.1e4 * 40000 / design["diameter"] ** 4
        if design["status"] == "ok":
            assert design["sway"] == pytest.approx(-2.2e7 * 3000 / design["diameter"] ** 4 / (1 - growth), rel=1e-5)
        else:
            assert growth > 0.55 and "SOLUTION CONVERGED" in design["error"]


def test_load_cases(tmp_path):
    designs = follow("load-cases.md", tmp_path, budgets=[2])
    assert len(designs) == 2
    for design in designs:
        stress_per_newton = 6000 / (design["width"] * design["height"] ** 2)
        assert design["stress_lifting"] == pytest.approx(3500 * stress_per_newton, abs=0.01)
        assert design["utilisation"] == pytest.approx(6000 * stress_per_newton / 355, abs=0.001)


def test_an_existing_design(tmp_path):
    designs = follow("baseline.md", tmp_path, budgets=[7])
    assert_beams(designs, 8)
    assert [(design["width"], design["saving"]) for design in designs if design["baseline"]] == [(40, 0)]
    assert all(design["saving"] > 0 and design["sag"] <= 4.4092 for design in designs if design["pareto"])


def test_calibration(tmp_path):
    best = min(follow("calibration.md", tmp_path, budgets=[8]), key=lambda design: design["misfit"])
    assert [best["yield_stress"], best["hardening"], best["misfit"]] == pytest.approx([301, 396, 0.89], rel=0.01)


def test_screening(tmp_path):
    designs = follow("screening.md", tmp_path, budgets=[None, 14])
    assert_beams(designs, 14)
    assert any(design["pareto"] for design in designs)


@pytest.fixture
def midnight():
    """A time zone in which it is just after midnight, so that a deadline in the morning is far away."""
    with mock.patch.dict(os.environ, TZ=f"ANY+{time.gmtime().tm_hour}"):
        time.tzset()
        yield
    time.tzset()


def test_overnight(tmp_path, midnight):

    assert_beams(follow("overnight.md", tmp_path, budgets=[3]), 3)
    assert "3 designs" in (tmp_path / "messages.txt").read_text(encoding="utf-8")


def test_failures(tmp_path):
    designs = follow("failures.md", tmp_path)
    assert_beams([design for design in designs if design["status"] == "ok"], 3)
    (failed,) = (design for design in designs if design["status"] == "failed")
    assert "tips over" in failed["error"]
    assert len(list(tmp_path.glob("results/runs/*"))) == 5


def test_a_cluster_that_only_an_open_login_reaches(tmp_path):
    """The key stands for the second factor: only the login that is opened by hand has it."""
    with private_sshd() as server, private_slurm() as cluster, tempfile.TemporaryDirectory() as short:
        config, shared = tmp_path / "ssh_config", Path(short, "login")
        config.write_text(
            f"Host cluster\nHostName 127.0.0.1\nPort {server.port}\nUser {getpass.getuser()}\n"
            f"UserKnownHostsFile {server.known_hosts}\nIdentityFile {short}/none\nIdentityAgent none\n"
            f"ControlMaster auto\nControlPath {shared}\n",
            encoding="utf-8",
        )
        host = cluster.table(
            ssh_config=str(config),
            workdir=str(server.home / "runs"),
            partition="main",
            setup=[f"export PATH={Path(sys.executable).parent}:$PATH"],
        )
        with subprocess.Popen([needs.program("ssh"), "-F", config, "-i", server.identity, "-N", "cluster"]) as login:
            try:
                wait_for(shared.exists, "the login")
                assert_beams(follow("cluster.md", tmp_path, budgets=[2], host=host), 2)
            finally:
                login.terminate()
