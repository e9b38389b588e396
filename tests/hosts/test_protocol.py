"""The job protocol, which is the same on every host."""

import json
import os
import shutil
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from corebridge.hosts import JobState, JobStatus, local, scripts
from tests.support.commands import AWKWARD, UNTIL_GO, at, python
from tests.support.jobs import alive, make_host, text
from tests.support.servers import wait_for

pytestmark = pytest.mark.windows
everywhere = at("local", "ssh", "slurm", "ssh+slurm")
direct = at("local", "ssh")

# Children in the same group, in their own group, in their own session or console, with no environment, and orphaned.
STUBBORN = """
import signal, subprocess
signal.signal(signal.SIGTERM, signal.SIG_IGN)
if os.name == "nt":
    flags = subprocess.CREATE_NEW_PROCESS_GROUP, subprocess.DETACHED_PROCESS, subprocess.CREATE_BREAKAWAY_FROM_JOB
    ways = [{}, {"creationflags": flags[0]}, {"creationflags": flags[1]}, {"creationflags": flags[2], "env": {}}]
    sleep, apart = [sys.executable, "-S", "-c", "import time; time.sleep(300)"], {"env": {"FRESH": "1"}}
else:
    ways = [{}, {"process_group": 0}, {"start_new_session": True}, {"start_new_session": True, "env": {}}]
    sleep, apart = ["/bin/sleep", "300"], {"start_new_session": True}
pids = [os.getpid()] + [subprocess.Popen(sleep, **way).pid for way in ways]
parent = f"import subprocess as s; print(s.Popen({sleep}, stdout=s.DEVNULL, **{apart}).pid)"
orphan = subprocess.check_output([sys.executable, "-S", "-c", parent])
write("pids", " ".join(map(str, [*pids, int(orphan)])))
signal.signal(signal.SIGTERM, signal.SIG_DFL)
time.sleep(300)
"""
SLEEPS = "write('pids', os.getpid()); time.sleep(300)"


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


@pytest.mark.posix_only
def test_exit_codes_and_what_cannot_start(site):
    cases = [
        (site.launch("cat; read line"), 1, ""),  # reads its input, and does not hang
        (site.launch("kill -9 $$"), 137, ""),
        (site.launch(command=("no-such-solver",)), 127, "'no-such-solver' was not found"),
        (site.launch(command=("./absent",)), 127, "'./absent' was not found"),
        (site.launch(command=("~/solver",)), 127, "~ and $NAME are not expanded"),
        (site.launch(command=("solver deck",)), 127, "its own item of the list"),
        (site.launch(command=("./plain",), files={"plain": "true"}), 126, "chmod +x"),
        (site.launch("true", setup=("(exit 4)",)), 4, "set-up line failed: (exit 4)"),
        (site.launch("true", secrets=("UNSET_KEY",)), 1, "the secret UNSET_KEY is not set"),
    ]
    for job, code, said in cases:
        assert site.finish(job).exit_code == code
        assert said in text(job.stderr)


@pytest.mark.posix_only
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
    job = site.job(command=python(f"print('ran', file=open('count.out', 'a'), flush=True)\n{UNTIL_GO}"))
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
    late = site.launch(command=python(STUBBORN), timeout=15 if sys.platform == "win32" else 3)
    unwanted = site.launch(command=python(STUBBORN))
    assert len(alive(site.await_file(unwanted, "pids"))) == 6
    site.host.cancel(unwanted)
    for job, state in ((unwanted, JobState.CANCELLED), (late, JobState.TIMED_OUT)):
        assert site.finish(job).state is state
        assert not alive(site.await_file(job, "pids"))


def test_a_job_cancelled_before_its_launch_never_starts(site):
    job = site.job(command=python("write('ran.out', 1)"))
    site.host.cancel(job)
    assert site.status(job).state is JobState.CANCELLED
    site.host.launch(job)
    assert site.finish(job).state is JobState.CANCELLED
    assert not (site.folder_on_host(job) / "ran.out").exists()


@direct
@pytest.mark.parametrize("blow", ["kill", "terminate"])
def test_a_job_whose_watcher_is_killed_is_lost_once_its_processes_are_gone(site, blow):
    job = site.launch(command=python(f"import signal; signal.signal(signal.SIGTERM, lambda *_: sys.exit()); {SLEEPS}"))
    pids = site.await_file(job, "pids")
    getattr(psutil.Process(watcher_of(site, job)), blow)()
    assert site.finish(job).state is JobState.LOST
    assert not alive(pids)


@direct
def test_a_claim_counts_only_while_its_own_watcher_lives(site):
    job, _ = site.run(command=python(""))
    books = site.folder_on_host(job) / ".corebridge" / job.step
    _, machine = text(books / "claim").split()
    wait_for(lambda: not any(job.key in (other.info["cmdline"] or ()) for other in psutil.process_iter(["cmdline"])))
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
        job = site.launch(command=python("sys.exit(7)"))
        status = wait_for(lambda job=job: (now := site.status(job)).state is not JobState.RUNNING and now, gap=0)
        assert status == JobStatus(JobState.EXITED, 7, status.seconds)


@pytest.mark.posix_only
@direct
def test_a_solver_that_signals_its_own_group_spares_the_watcher(site):
    assert site.run("trap '' TERM; kill 0; exit 5")[1].exit_code == 5


@pytest.mark.posix_only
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


@pytest.mark.posix_only
@at("local")
def test_a_local_job_is_no_child_of_the_driver_and_holds_none_of_its_files(site, tmp_path):
    children = set(psutil.Process().children())
    with (tmp_path / "lock").open("wb") as lock:
        os.set_inheritable(lock.fileno(), True)
        job = site.launch("echo $$ $PPID >pids; sleep 300")
    assert set(psutil.Process().children()) <= children
    for pid in map(int, site.await_file(job, "pids").split()):
        assert os.getsid(pid) != os.getsid(0)
        assert lock.name not in [file.path for file in psutil.Process(pid).open_files()]


@pytest.mark.posix_only  # Windows lets nobody delete a working folder
@at("local")
def test_a_local_job_ends_when_its_folder_is_deleted(site):
    job = site.launch("trap '' TERM; echo $$ >pids; sleep 300")
    pids = site.await_file(job, "pids")
    shutil.rmtree(job.folder)
    assert wait_for(lambda: (now := site.status(job).state) is not JobState.RUNNING and now) is JobState.ABSENT
    assert not alive(pids)


@pytest.mark.posix_only
@direct
@pytest.mark.parametrize("watcher_lives", [True, False])
def test_a_job_whose_folder_is_moved_is_running_until_its_processes_are_gone(site, watcher_lives):
    job = site.launch(command=python(SLEEPS))
    pids, folder = site.await_file(job, "pids"), site.folder_on_host(job)
    if not watcher_lives:
        os.kill(watcher_of(site, job), signal.SIGKILL)
    folder.rename(folder.with_name(f"moved-{job.key}"))
    assert site.status(job).state is JobState.RUNNING or not alive(pids)
    if watcher_lives:
        assert alive(pids)
    site.host.cancel(job)
    assert site.finish(job).state is JobState.CANCELLED
    assert not alive(pids)


@at("local")
def test_errors_of_psutil_do_not_lose_a_job(site, monkeypatch):
    def refuse(*_):
        raise OSError(22, "Invalid parameter")

    job = site.launch(command=python(UNTIL_GO))
    for method in ("cmdline", "environ", "ppid", "status"):
        monkeypatch.setattr(psutil.Process, method, refuse)
    assert site.status(job).state is JobState.RUNNING
    assert site.status(site.job()).state is JobState.ABSENT
    (job.folder / "go").touch()
    assert site.finish(job).exit_code == 0


@direct
def test_a_lost_job_shows_what_its_watcher_said(site):
    job = site.launch(command=python(SLEEPS))
    site.await_file(job, "pids")
    with (site.folder_on_host(job) / ".corebridge" / job.step / "log").open("a", encoding="utf-8") as log:
        log.write("Traceback (most recent call last):\nOSError: [WinError 87] Invalid parameter\n")
    psutil.Process(watcher_of(site, job)).kill()
    assert "OSError: [WinError 87] Invalid parameter" in site.finish(job).detail


@pytest.mark.posix_only
@direct
@pytest.mark.parametrize("linger", ["yes", "no"])
def test_a_job_leaves_the_login_session_of_a_user_who_lingers(site, tmp_path, monkeypatch, linger):
    (stand_ins := tmp_path / "bin").mkdir()
    for name, script in (
        ("loginctl", f"echo Linger={linger}"),
        ("systemd-run", 'shift 3; [ "$1" = true ] || touch "$0.used"; exec "$@"'),
    ):
        (stand_ins / name).write_text(f"#!/bin/sh\n{script}\n", encoding="utf-8")
        (stand_ins / name).chmod(0o755)
    login = f"export PATH={stand_ins}:$PATH XDG_RUNTIME_DIR={tmp_path}\n"
    monkeypatch.setattr(scripts, "USER_SCOPE", login + scripts.USER_SCOPE)
    monkeypatch.setenv("PATH", f"{stand_ins}:{os.environ['PATH']}")
    monkeypatch.setattr(local, "_user_scope", local._user_scope.__wrapped__)
    assert site.run("exit 3")[1].exit_code == 3
    assert (stand_ins / "systemd-run.used").exists() == (linger == "yes")


def watcher_of(site, job):
    return int(site.await_file(job, f".corebridge/{job.step}/claim").split()[0])
