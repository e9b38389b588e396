"""The job protocol, which is the same on every host."""

import json
import os
import shutil
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from corebridge.hosts import JobState, JobStatus
from tests.support import needs
from tests.support.jobs import AWKWARD, alive, make_host, text
from tests.support.servers import wait_for

everywhere = pytest.mark.parametrize("site", ["local", "ssh", "slurm", "ssh+slurm"], indirect=True)
direct = pytest.mark.parametrize("site", ["local", "ssh"], indirect=True)
UNTIL_GO = "until [ -e go ]; do sleep 0.1; done"

# Children in the same group, in their own group, in their own session, orphaned, and with no environment.
STUBBORN = """
import os, signal, subprocess, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
ways = [{}, {"process_group": 0}, {"start_new_session": True}, {"start_new_session": True, "env": {}}]
pids = [os.getpid()] + [subprocess.Popen(["/bin/sleep", "300"], **way).pid for way in ways]
orphan = subprocess.check_output("sleep 300 >/dev/null & echo $!", shell=True, start_new_session=True)
with open("pids", "w") as file:
    print(*pids, int(orphan), file=file)
signal.signal(signal.SIGTERM, signal.SIG_DFL)
time.sleep(300)
"""


@everywhere
def test_words_environment_and_streams_arrive_unchanged(site):
    words = [AWKWARD, "", "-n", "back\\slash\\n", "two\nlines", "${NOT_A_SECRET}"]
    echo = "import json, os, sys; print(json.dumps([sys.argv[1:], os.environ['V'], input()])); sys.exit('bad')"
    job, status = site.run(
        command=(sys.executable, "-c", echo, *words),
        environment={"V": AWKWARD},
        stdin=f"{AWKWARD}.in",
        files={f"{AWKWARD}.in": "typed\n"},
    )
    assert (status.state, status.exit_code) == (JobState.EXITED, 1)
    assert 0 <= status.seconds < 90
    assert json.loads(text(job.stdout)) == [words, AWKWARD, "typed"]
    assert text(job.stderr) == "bad\n"


def test_exit_codes_and_what_cannot_start(site):
    cases = [
        (site.launch("cat; read line"), 1, ""),  # reads its input, and does not hang
        (site.launch("kill -9 $$"), 137, ""),
        (site.launch(command=("no-such-solver",)), 127, "'no-such-solver' was not found"),
        (site.launch(command=("./absent",)), 127, "'./absent' was not found"),
        (site.launch(command=("./plain",), files={"plain": "true"}), 126, "chmod +x"),
        (site.launch("true", setup=("(exit 4)",)), 4, "set-up line failed: (exit 4)"),
        (site.launch("true", secrets=("UNSET_KEY",)), 1, "the secret UNSET_KEY is not set"),
    ]
    for job, code, said in cases:
        assert site.finish(job).exit_code == code
        assert said in text(job.stderr)


def test_setup_lines_and_secrets(site, site_at, monkeypatch):
    monkeypatch.setenv("POD_KEY", secret := "s3cr3t' $x")
    environment = {**site.table.get("environment", {}), "A": "host", "B": "host", "HOSTS_OWN": "own"}
    site = site_at(site.table | {"environment": environment, "setup": ["source ./env.sh", "cd /"]})
    job, status = site.run(
        command=(
            "sh",
            "-c",
            '[ "$1" = "-key=$POD_KEY" ] && echo $A $B $C $2 ${#POD_KEY} >r.out',
            "-",
            "-key=${POD_KEY}",
            "${HOSTS_OWN}",
        ),
        environment={"B": "step"},
        setup=("export C=$C-step",),
        secrets=("POD_KEY", "HOSTS_OWN"),
        files={"env.sh": "export C=host"},
    )
    assert status.exit_code == 0
    assert text(job.folder / "r.out") == f"host step host-step own {len(secret)}\n"
    written = [path for path in site.folder_on_host(job).rglob("*") if path.is_file()]
    assert not [path for path in written if b"s3cr3t" in path.read_bytes()]


@everywhere
def test_the_command_runs_once_however_often_it_is_launched(site):
    job = site.job(f"echo ran >>count.out; {UNTIL_GO}")
    assert site.status(job).state is JobState.ABSENT
    hosts = [make_host(site.table) for _ in range(3)]
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda host: host.launch(job), hosts[:1] if not site.host.shares_folder else hosts))
    site.await_file(job, "count.out")
    for host in hosts:
        host.launch(job)
        assert host.poll([job])[job.key].state is JobState.RUNNING
        host.close()
    (site.folder_on_host(job) / "go").touch()
    assert site.finish(job).exit_code == 0
    site.host.launch(job)
    assert site.finish(job).exit_code == 0
    assert text(job.folder / "count.out") == "ran\n"


def test_timeout_and_cancel_end_every_process(site):
    late = site.launch(command=(sys.executable, "-S", "-c", STUBBORN), timeout=3)
    unwanted = site.launch(command=(sys.executable, "-S", "-c", STUBBORN))
    assert len(alive(site.await_file(unwanted, "pids"))) == 6
    site.host.cancel(unwanted)
    for job, state in ((unwanted, JobState.CANCELLED), (late, JobState.TIMED_OUT)):
        assert site.finish(job).state is state
        assert not alive(site.await_file(job, "pids"))


def test_a_job_cancelled_before_its_launch_never_starts(site):
    job = site.job("echo ran >ran.out")
    site.host.cancel(job)
    assert site.status(job).state is JobState.CANCELLED
    site.host.launch(job)
    assert site.finish(job).state is JobState.CANCELLED
    assert not (site.folder_on_host(job) / "ran.out").exists()


@direct
def test_busy_leftovers_are_awaited_and_idle_ones_ended(site):
    needs.program("setsid")
    work = (
        "import time\nend = time.time() + 6.5\nwhile time.time() < end: sum(range(10**6)); time.sleep(0.05)\nprint(1)"
    )
    busy = site.launch(f'setsid {sys.executable} -S -c "{work}" >late.out &')
    idle = site.launch("setsid sleep 300 & echo $! >pids; exit 3")
    endless = site.launch("(while :; do sleep 1; done) & echo $! >pids", timeout=1)
    assert site.finish(endless).state is JobState.TIMED_OUT
    assert site.finish(idle).exit_code == 3
    assert not alive(site.await_file(idle, "pids") + site.await_file(endless, "pids"))
    assert site.finish(busy).exit_code == 0
    assert text(busy.folder / "late.out") == "1\n"


@direct
@pytest.mark.parametrize("blow", ["SIGKILL", "SIGTERM"])
def test_a_job_whose_watcher_is_killed_is_lost_once_its_processes_are_gone(site, blow):
    job = site.launch("trap 'exit 0' TERM; sleep 300 & echo $$ $! >pids; wait")
    pids = site.await_file(job, "pids")
    os.kill(int(site.await_file(job, f".corebridge/{job.step}/claim").split()[0]), getattr(signal, blow))
    assert site.finish(job).state is JobState.LOST
    assert not alive(pids)


@direct
def test_a_claim_counts_only_while_its_own_watcher_lives(site):
    job, _ = site.run("true")
    books = site.folder_on_host(job) / ".corebridge" / job.step
    pid, machine = text(books / "claim").split()
    wait_for(lambda: not alive(pid))
    (books / "exit").write_bytes(b"")  # as a power cut leaves it

    def state(claim, age=0):
        (books / "claim").write_text(claim, encoding="utf-8")
        os.utime(books / "claim", (moment := (books / "claim").stat().st_mtime - age, moment))
        return site.status(job).state

    assert state(f"{os.getpid()} {machine}\n") is JobState.LOST  # the id has gone to another process
    assert state("") is JobState.RUNNING  # claimed this instant
    assert state("", age=3600) is JobState.LOST
    assert state("1 another-login-node\n") is JobState.RUNNING
    assert state("1 another-login-node\n", age=3600) is JobState.LOST


@direct
def test_short_jobs_are_never_taken_for_lost(site):
    for _ in range(8):
        job = site.launch("exit 7")
        status = wait_for(lambda job=job: (now := site.status(job)).state is not JobState.RUNNING and now, gap=0)
        assert status == JobStatus(JobState.EXITED, 7, status.seconds)


@direct
def test_a_solver_that_signals_its_own_group_spares_the_watcher(site):
    assert site.run("trap '' TERM; kill 0; exit 5")[1].exit_code == 5


def test_check_finds_commands_after_the_setup_lines(site):
    files = {"bin/solver": "#!/bin/sh\n"}
    found = site.job(command=("solver",), files=files, setup=('PATH="$PWD/bin:$PATH"',))
    (found.folder / "bin/solver").chmod(0o755)
    missing = site.job(command=("solver",), files=files, step="mesh")
    broken = site.job("true", setup=("source /no/such/file",), step="post")
    first, second = site.host.check([found, missing, broken])
    assert first.startswith("host 'big': step 'mesh': the command 'solver' was not found")
    assert "set-up line failed: source /no/such/file" in second
    assert site.status(found).state is JobState.ABSENT
    assert not list(site.folder_on_host(found).parent.glob("check-*"))


@pytest.mark.parametrize("site", ["local"], indirect=True)
def test_a_local_job_is_no_child_of_the_driver_and_holds_none_of_its_files(site, tmp_path):
    children = set(psutil.Process().children())
    with (tmp_path / "lock").open("wb") as lock:
        os.set_inheritable(lock.fileno(), True)
        job = site.launch(f"echo $$ $PPID >pids; {UNTIL_GO}")
    assert set(psutil.Process().children()) <= children
    for pid in map(int, site.await_file(job, "pids").split()):
        assert os.getsid(pid) != os.getsid(0)
        assert lock.name not in [file.path for file in psutil.Process(pid).open_files()]


@pytest.mark.parametrize("site", ["local"], indirect=True)
def test_a_local_job_ends_when_its_folder_is_deleted(site):
    job = site.launch("echo $$ >pids; sleep 300")
    pids = site.await_file(job, "pids")
    shutil.rmtree(job.folder)
    wait_for(lambda: not alive(pids))
    assert site.status(job).state is JobState.ABSENT
