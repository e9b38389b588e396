"""Jobs on a Windows host."""

import json
import random
import re
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from corebridge.hosts import HostRefused, JobState, watcher
from tests.support import needs
from tests.support.jobs import text
from tests.support.servers import wait_for
from tests.support.windows_host import PYTHON, on_windows

UNTIL_GO = "while not os.path.exists('go'): time.sleep(0.05)"
ECHO = "import json, os, sys; print(json.dumps([sys.argv[1:], os.environ.get('V')]))"
# An orphan with a fresh environment, which also asks to leave its job object.
STUBBORN = """
sleep = [sys.executable, "-S", "-c", "import time; time.sleep(300)", sys.argv[1]]
start = f"import subprocess; subprocess.Popen({sleep}, env={{}}, creationflags=0x1000008)"
subprocess.run([sys.executable, "-S", "-c", start], check=True)
open("started", "w").write("yes")
time.sleep(300)
"""


def python(code, *arguments):
    return (PYTHON, "-S", "-B", "-c", f"import os, subprocess, sys, time\n{code}", *arguments)


def processes(word):
    """Wine's processes that have this word among their arguments."""
    return [p for p in psutil.process_iter(["cmdline"]) if word in (p.info["cmdline"] or ())]


def test_arguments_environment_and_streams_arrive_unchanged(site):
    arguments = ["a&b", "50%PATH%", 'say "hi"', "", "back\\", "é船 ^!x!", "two\nlines", "${NOT_A_SECRET}"]
    job, status = site.run(
        command=python(f"{ECHO}; sys.stderr.write(input()); sys.exit(3)", *arguments),
        environment={"V": (value := '%PATH% & "é船"\n')},
        stdin="in put/é.txt",
        files={"in put/é.txt": "typed\n"},
    )
    assert (status.state, status.exit_code) == (JobState.EXITED, 3)
    assert 0 < status.seconds < 90
    assert json.loads(text(job.stdout)) == [arguments, value]
    assert text(job.stderr) == "typed"


def test_any_text_reaches_a_batch_file_as_text(site):
    rng = random.Random(1)
    pieces = [*"&|<>^()!%\"\\ ,;=é船a'", "%PATH%", "!OS!"]
    arguments = ["a&b", "50%PATH%", *("".join(rng.choices(pieces, k=rng.randint(0, 6))) for _ in range(60))]
    files = {"bin 50%/solve.bat": f"@{PYTHON} -S echo.py %*\n", "echo.py": ECHO}
    job, status = site.run(command=("bin 50%/solve", *arguments), files=files)
    assert status.exit_code == 0, text(job.stderr)
    assert json.loads(text(job.stdout))[0] == arguments


def test_exit_codes_and_what_cannot_start(site):
    cases = [
        (site.launch(command=python("input()")), 1, "EOFError"),
        (site.launch(command=python("os._exit(-1073741819)")), 0xC0000005, ""),
        (site.launch(command=("no-such-solver",)), 127, "'no-such-solver' was not found"),
        (site.launch(command=("solve.py",), files={"solve.py": ""}), 126, '["python", "solve.py"]'),
        (site.launch(command=("./a.bat", "two\nlines"), files={"a.bat": ""}), 126, "line break"),
        (site.launch(command=("cmd",), stdin="absent"), 126, "stdin cannot be read"),
        (site.launch(command=("cmd",), secrets=("UNSET_KEY",)), 1, "the secret UNSET_KEY is not set"),
        (site.launch(command=("cmd",), setup=("echo", "cmd /c exit 4")), 1, "set-up line failed: cmd /c exit 4"),
        (site.launch(command=("cmd",), setup=("exit 0",)), 1, "made cmd exit"),
    ]
    for job, code, said in cases:
        assert site.finish(job).exit_code == code, text(job.stderr)
        assert said in text(job.stderr)
    assert site.run(command=python("os._exit(-1073741502)"))[1].state is JobState.INTERRUPTED


def test_setup_lines_and_secrets(site, server, monkeypatch):
    monkeypatch.setenv("POD_KEY", secret := 's3cr3t" &%OS%\\')
    check = f"assert sys.argv[1] == '-key=' + os.environ['POD_KEY']; sys.argv[1] = len(sys.argv[1]); {ECHO}"
    job, status = site.run(
        command=("python", *python(check, "-key=${POD_KEY}", "${HOSTS_OWN}")[1:]),
        environment={"A": "step"},
        setup=("vars.bat", "set V=%A%-%B%-é船", r"set PATH=C:\Python;%PATH%", "cd \\"),
        secrets=("POD_KEY", "HOSTS_OWN"),
        files={"vars.bat": "set B=vars\nset HOSTS_OWN=own 5\n"},
    )
    assert status.exit_code == 0, text(job.stderr)
    assert json.loads(text(job.stdout)) == [[len(secret) + 5, "own 5"], "step-vars-é船"]
    for path in filter(lambda path: path.is_file(), server.folder.rglob("*")):
        assert b"s3cr3t" not in path.read_bytes().replace(b"\0", b""), path


def test_a_job_outlives_its_login_and_runs_once(server, site, site_at):
    first = site_at(server)
    job = first.job(command=python(f"print('ran', file=open('count.out', 'a'), flush=True)\n{UNTIL_GO}"))
    assert first.status(job).state is JobState.ABSENT
    first.host.launch(job)
    first.await_file(job, "count.out")
    first.host.close()
    site.host.launch(job)
    time.sleep(1)  # for the login's processes to end
    assert site.status(job).state is JobState.RUNNING
    (site.folder_on_host(job) / "go").touch()
    assert site.finish(job).exit_code == 0
    site.host.launch(job)
    assert site.finish(job).exit_code == 0
    assert text(job.folder / "count.out") == "ran\n"


def test_of_two_watchers_one_claims_the_folder(site):
    jobs = [site.job(command=("cmd", "/c", "echo ran>>count.out")) for _ in range(4)]
    assert site.host.is_windows()
    for job in jobs:
        site.host._upload(job)
        with ThreadPoolExecutor() as pool:
            list(pool.map(site.host.launch, [job, job]))
    for job in jobs:
        assert site.finish(job).exit_code == 0
        assert text(job.folder / "count.out") == "ran\n"


@pytest.mark.parametrize("blow", ["timeout", "cancel", "watcher killed", "folder deleted"])
def test_a_job_has_ended_only_when_all_its_processes_have(site, blow):
    word = f"stubborn-{random.getrandbits(64)}"
    job = site.launch(command=python(STUBBORN, word), timeout=4 if blow == "timeout" else None)
    if blow != "timeout":
        site.await_file(job, "started")
        assert len(processes(word)) == 2
    if blow == "cancel":
        site.host.cancel(job)
    elif blow == "watcher killed":
        (watching,) = processes(job.key)
        watching.kill()
    elif blow == "folder deleted":
        shutil.rmtree(site.folder_on_host(job))
    status = wait_for(lambda: (now := site.status(job)).state is not JobState.RUNNING and now)
    endings = {"timeout": JobState.TIMED_OUT, "cancel": JobState.CANCELLED, "watcher killed": JobState.LOST}
    assert status.state is endings.get(blow, JobState.ABSENT)
    wait_for(lambda: not processes(word))  # Wine's Unix processes lag behind


def test_a_job_cancelled_before_its_launch_never_starts(site):
    job = site.job(command=("cmd", "/c", "echo ran>ran.out"))
    site.host.cancel(job)
    assert site.status(job).state is JobState.CANCELLED
    site.host.launch(job)
    wait_for(lambda: not processes(job.key))
    assert site.finish(job).state is JobState.CANCELLED
    assert not (site.folder_on_host(job) / "ran.out").exists()


def test_a_solver_in_the_background_is_awaited_and_a_helper_is_ended(site, monkeypatch):
    for name, seconds in {"HELPER_WAIT": 2, "UNSURE_WAIT": 60, "SOLVER_WAIT": 4}.items():
        monkeypatch.setattr(watcher, name, seconds)

    def leaving(code, first="", then="", **fields):
        return site.launch(command=python(f"{first}\nsubprocess.Popen({python(code)})\n{then}"), **fields)

    def write(value):
        return f"with open('r.out', 'w') as file: file.write('{value}')\n"

    pausing = leaving(f"time.sleep(1)\n{write('first')}time.sleep(6)\n{write('last')}", timeout=90)
    busy = leaving(
        f"end = time.time() + 5\nwhile time.time() < end: sum(range(10**5))\n{write('last')}", write("first")
    )
    stalled = leaving(f"time.sleep(1)\n{write('first')}time.sleep(300)")
    until_written = "while not (os.path.exists('r.out') and os.path.getsize('r.out')): time.sleep(0.05)"
    early = leaving(f"{write('first')}time.sleep(6)\n{write('last')}", then=until_written)
    monkeypatch.setattr(watcher, "UNSURE_WAIT", 3)
    keeps_open = f"held = open('r.out', 'w'); held.write('first'); held.flush(); time.sleep(6)\n{write('last')}"
    holding = leaving(keeps_open, then=until_written, timeout=90)
    helper = leaving("time.sleep(300)", write("last"))
    for job in (pausing, busy, early, holding, helper):
        assert site.finish(job).exit_code == 0
        assert text(job.folder / "r.out") == "last"
    assert "results may be unfinished" in site.finish(stalled).detail


def test_a_disk_that_was_full_is_reported(server, site_at, tmp_path):
    (disk := tmp_path / "disk").mkdir()
    needs.small_disk(disk, "size=2m")
    site = site_at(server, workdir=on_windows(disk))
    fill = "try: open('big', 'wb').write(bytes(4 << 20))\nexcept OSError: time.sleep(1)\nos.truncate('big', 0)"
    try:
        assert site.run(command=python(fill))[1].state is JobState.DISK_FULL
        assert site.run(command=("cmd", "/c", "exit"))[1].state is JobState.EXITED
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


def test_check_finds_commands_after_the_setup_lines(site):
    files = {"bin/solver.cmd": "echo ran>..\\ran.out"}
    found = site.job(command=("solver",), files=files, setup=("set PATH=bin;%PATH%",))
    missing = site.job(command=("solver",), files=files, step="mesh")
    broken = site.job(command=("cmd",), setup=(r"C:\no\vars.bat",), step="post")
    first, second = site.host.check([found, missing, broken])
    assert first.startswith("host 'big': step 'mesh': the command 'solver' was not found")
    assert second.startswith(r"host 'big': step 'post': this set-up line failed: C:\no\vars.bat")
    assert site.status(found).state is JobState.ABSENT
    assert not [*site.runs.glob("check-*"), *site.runs.glob("ran.out")]


def test_a_workdir_that_cmd_misreads_is_refused_only_with_setup_lines(site, monkeypatch):
    assert site.host.is_windows()
    scheduler = site.host._scheduler
    for sign in "%^":
        workdir = f"{scheduler.settings.workdir.partition('/50')[0]}/50{sign} load"
        monkeypatch.setattr(scheduler, "settings", scheduler.settings.model_copy(update={"workdir": workdir}))
        with pytest.raises(HostRefused, match=f"the path has a {re.escape(sign)}; set workdir"):
            site.host.check([site.job(command=("cmd",), setup=("set A=1",))])
        job, status = site.run(command=("solver",), files={"solver.bat": "@echo ran\n"})
        assert (status.exit_code, text(job.stdout).strip()) == (0, "ran")
