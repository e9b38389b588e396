"""Whole studies over SSH, on Slurm and by hand-off, while things go wrong."""

import os
import shutil
import signal
import time

import pytest

from tests.support.jobs import AWKWARD, alive, text
from tests.support.nights import assert_nothing_lost_or_repeated, toy_on
from tests.support.servers import wait_for
from tests.support.slurm import private_slurm
from tests.support.sshd import Cable, as_toml, private_sshd
from tests.support.studies import PATIENCE, Toy, corebridge, true_outputs


@pytest.fixture
def sshd():
    with private_sshd() as server:
        yield server


def test_the_seat_stays_held_through_a_dropped_connection_and_a_restart_of_sshd(sshd, tmp_path):
    with Cable(sshd) as cable:
        toy = toy_on(cable.table, tmp_path / "remote", "wait_for('gate')", seats=1, budget=2, parallel=2)
        rival = toy_on({}, tmp_path / "rival", seats=1, budget=1, journal=toy.journal)
        with toy.driver() as driver:
            wait_for(toy.events)
            cable.cut()
            with rival.driver() as other:
                wait_for(lambda: "keep their seats" in toy.output() and rival.output())
                time.sleep(2)  # several polls
                cable.state = "up"
                wait_for(lambda: "is back" in toy.output())
                sshd.stop()
                wait_for(lambda: toy.output().count("keep their seats") == 2)
                assert len(toy.events()) == 1
                toy.open_gate()
                wait_for(lambda: toy.events("end"))
                sshd.start()
                assert (driver.wait(PATIENCE), other.wait(PATIENCE)) == (0, 0)
    assert [attempt.outcome for attempt in toy.attempts()] == ["ok", "ok"]
    assert len(toy.events("start")) == 3
    assert toy.most_at_once() == 1


def test_twelve_jobs_at_once_with_large_logs_and_awkward_names(sshd, tmp_path):
    behaviour = f"""\
assert os.environ["V"] == {AWKWARD!r} and not sys.stdin.read()
if first_time("flood"):
    sys.stdout.write("o" * 10485760), sys.stderr.write("e" * 10485760)
wait_for("gate")"""
    table = sshd.table(workdir=str(sshd.home / AWKWARD), environment={"V": AWKWARD})
    toy = toy_on(table, tmp_path / AWKWARD, behaviour, seats=12, budget=12, parallel=12)
    with toy.driver() as driver:
        wait_for(lambda: len(toy.events("start")) == 12 or driver.poll() is not None)
        toy.open_gate()
        assert driver.wait(PATIENCE) == 0, toy.output()
    assert_nothing_lost_or_repeated(toy, 12, seats=12)
    for stream in ("stdout", "stderr"):
        assert max(log.stat().st_size for log in toy.results.glob(f"runs/*/solve.{stream}")) == 10485760


@pytest.mark.parametrize("remote", [False, True])
def test_the_seat_is_freed_only_when_the_last_stubborn_child_is_dead(sshd, tmp_path, remote):
    behaviour = """\
import signal, subprocess
if first_time("stubborn"):
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    children = [subprocess.Popen(["sleep", "300"], preexec_fn=apart) for apart in (os.setpgrp, os.setsid)]
    open(HOME + "/pids", "w").write(" ".join(str(child.pid) for child in children))
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    time.sleep(300)
states = subprocess.run(["ps", "-o", "stat=", "-p", open(HOME + "/pids").read()], capture_output=True).stdout
assert all(state.startswith(b"Z") for state in states.split())"""
    toy = toy_on(sshd.table() if remote else {}, tmp_path, behaviour, seats=1, budget=2, parallel=2, step="timeout = 3")
    corebridge("run", tmp_path)
    first, second = toy.export()
    assert (first["status"], second["status"]) == ("failed", "ok")
    assert "time" in first["error"]
    assert not alive(text(tmp_path / "pids"))


def test_steps_on_different_hosts_see_each_others_files(sshd, tmp_path):
    def step(name, host, script):
        return f'[[steps]]\nname = "{name}"\nhost = "{host}"\ncommand = ["sh", "-c", "{script}"]\n'

    steps = step("scale", "local", "cat mesh/points >>trail; echo local >>trail")
    steps += step("post", "big", "cat trail; grep -c . trail >lines.txt")
    steps += "outputs.lines = { file = 'lines.txt', regex = '(\\d+)' }\n"
    behaviour = "os.mkdir('mesh'); open('mesh/points', 'w').write('points\\n'); open('trail', 'w').write('big\\n')"
    toy = Toy(tmp_path, behaviour, budget=1, step='host = "big"', tables=steps + as_toml("big", sshd.table()))
    corebridge("run", tmp_path)
    assert toy.export()[0]["values"]["lines"] == 3
    assert text(next(toy.results.glob("runs/*/post.stdout"))) == "big\npoints\nlocal\n"


def test_an_unknown_host_key_stops_the_study_with_the_fix(sshd, tmp_path):
    toy = toy_on(sshd.table(known_hosts=str(tmp_path / "none")), tmp_path)
    assert sshd.host_key.split()[1] in corebridge("run", tmp_path, code=1).stderr
    assert not toy.events()


def test_a_doubtful_sbatch_runs_once_and_a_purged_job_is_no_success(tmp_path, monkeypatch):
    (tmp_path / "bin").mkdir()
    sbatch = tmp_path / "bin" / "sbatch"
    behaviour = """\
if first_time("doomed"):
    open("out.txt", "w").write("cost = 0\\ndrag = 0\\n")
    open(HOME + "/pids", "w").write(f"{os.getppid()} {os.getpid()}")
    time.sleep(300)"""
    with private_slurm() as cluster:
        doubt = 'case "$*" in *--version*|*--test-only*) ;; *) echo "sbatch: error: Socket timed out" >&2; exit 1; esac'
        sbatch.write_text(f'#!/bin/sh\n{shutil.which("sbatch")} "$@"\n{doubt}\n', encoding="utf-8")
        sbatch.chmod(0o755)
        monkeypatch.setenv("PATH", f"{sbatch.parent}:{os.environ['PATH']}")
        toy = toy_on(cluster.table(), tmp_path, behaviour, budget=1, study='plugins = ["no_lag.py"]')
        (tmp_path / "no_lag.py").write_text("import corebridge.hosts.scheduler as s; s.FILE_LAG = 1", encoding="utf-8")
        with toy.driver():
            pids = wait_for(lambda: (tmp_path / "pids").exists() and text(tmp_path / "pids"))
        for pid in pids.split():
            os.kill(int(pid), signal.SIGKILL)
        wait_for(lambda: not cluster.run("squeue", "-h"))
        assert cluster.run("squeue", "-h", "-t", "all", "-o", "%T") == "FAILED"
        cluster.forget_jobs()
        corebridge("run", tmp_path)
    assert [attempt.outcome for attempt in toy.attempts()] == ["lost", "ok"]
    values = toy.export()[0]["values"]
    assert values["cost"] == pytest.approx(true_outputs(values["x"], values["y"])["cost"])
    assert len(toy.events("start")) == 2


def test_a_hand_off_is_still_awaited_after_a_restart_of_the_driver(tmp_path):
    toy = toy_on({"scheduler": "handoff", "settle": 0.5}, tmp_path, budget=1)
    toy.edit('command = ["{{ python }}", "-S", "solver.py"]\n', "")
    with toy.driver():
        wait_for(lambda: "waiting for out.txt" in toy.output())
    (note,) = toy.results.glob("runs/*/solve.waiting.txt")
    with toy.driver() as driver:
        with note.with_name("out.txt").open("wb", buffering=0) as result:
            result.write(b"cost = 1.5\ndrag = 2")
            wait_for(lambda: "to be complete" in toy.output())
            result.write(b"5.5\n")
        assert driver.wait(PATIENCE) == 0
    assert toy.export()[0]["values"]["drag"] == 25.5
