"""Direct jobs on this machine: starting a watcher, and finding out what became of it."""

from __future__ import annotations

import functools
import marshal
import shutil
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from corebridge.hosts import scripts, watcher
from corebridge.hosts.job import HostAway, HostRefused, Job, JobState, JobStatus
from corebridge.hosts.local_windows import path_problem, windows_orders
from corebridge.hosts.settings import HostSettings
from corebridge.hosts.transport import BOOKS, LocalTransport, read_if_there
from corebridge.hosts.watcher.processes import NO_ANSWER, processes_of, send

SILENCE = 600  # seconds without a heartbeat after which a job claimed on another machine is lost
SHORT_SILENCE = 60  # the same for a watcher on this machine that the system does not let us identify
ADOPT_ORPHANS = True  # where the system can; tests switch it off to take the path of macOS

_PSUTIL_HOME = str(Path(psutil.__file__).parents[1])
_PACKAGE_FOLDERS = [str(Path(__file__).absolute().parents[level]) for level in (1, 0)]
# Imports the watcher without running corebridge/__init__.py, which is slow. Unlike a script, it is compiled only once.
_START_WATCHER = (
    "import sys; [setattr(sys.modules.setdefault(name, type(sys)(name)), '__path__', [path]) "
    "for name, path in zip(('corebridge', 'corebridge.hosts'), sys.argv[1:])]; "
    "from corebridge.hosts.watcher.main import main; main()"
)


def start(job: Job, settings: HostSettings, folder: Path) -> None:
    books = Path(folder, BOOKS, job.step)
    if (books / "claim").exists():
        return
    if problem := path_problem(folder, job.step):
        raise HostRefused(problem)
    books.mkdir(parents=True, exist_ok=True)
    watched, only_results = scripts.watched_files(job)
    orders = {
        "key": job.key,
        "books": f"{BOOKS}/{job.step}",
        "stdout": job.stdout.name,
        "stderr": job.stderr.name,
        "watched": watched,
        "only_results": only_results,
        "waits": scripts.leftover_waits(),
        "timeout": job.timeout and float(job.timeout),
        "machine": socket.gethostname(),
        "psutil": _PSUTIL_HOME,
        "adopt_orphans": ADOPT_ORPHANS,
        **(windows_orders if sys.platform == "win32" else _posix_orders)(job, settings, folder),
    }
    orders["environment"][watcher.MARKER] = job.key
    if not _start_watcher(job, marshal.dumps(orders), folder, books):
        said = _last_line(read_if_there(books / "log")) or "it gave no reason; is the disk full?"
        raise HostAway(f"the job's watcher did not start: {said}")


def status(job: Job, folder: Path) -> JobStatus:
    """A job's status. Keep the order of the checks: it makes the answer right even if the job ends between two."""
    books = Path(folder, BOOKS, job.step)
    if ended := _read_exit(books):
        return ended
    cancelled = (books / "cancel").exists()
    claim = read_if_there(books / "claim")
    pid, _, machine = (claim or "").strip().partition(" ")
    watches = pid.isdigit() and _watches(int(pid), job)
    if watches or (watches is None and _silence(books) < SHORT_SILENCE):
        return JobStatus(JobState.RUNNING)
    # Without a claim, the folder may have been moved or deleted under a job that still holds its licence.
    if not pid and (watchers := [other for other in psutil.pids() if _watches(other, job)]):
        if cancelled and claim is None:  # the watcher cannot see this cancel file
            with suppress(*NO_ANSWER):
                send(map(psutil.Process, watchers), kill=False)
        return JobStatus(JobState.RUNNING)
    if ended := _read_exit(books):
        return ended
    elsewhere = claim is not None and machine != socket.gethostname()
    if elsewhere and _silence(books) < SILENCE:
        return JobStatus(JobState.RUNNING, detail=f"started on {machine}" if machine else "")
    if orphans := processes_of(job.key):
        if not any(_watches(other, job) for other in psutil.pids()):  # a launch may have happened meanwhile
            send(orphans, kill=True)  # nobody is left to time them out or to record their exit
        return JobStatus(JobState.RUNNING, detail="its watcher was killed; ending its other processes")
    if cancelled or claim is None:
        return JobStatus(JobState.CANCELLED if cancelled else JobState.ABSENT)
    return lost(read_if_there(books / "log"), books / "log")


def lost(log: str | None, place: object) -> JobStatus:
    """The status of a job whose watcher is gone without an exit file. `log` is what the watcher printed at `place`."""
    reason = "its processes are gone and left no exit file, as after a restart or a kill"
    if said := _last_line(log):
        reason = f"its watcher failed with: {said} (see {place})"
    return JobStatus(JobState.LOST, detail=reason)


def _read_exit(books: Path) -> JobStatus | None:
    for _ in range(20 if sys.platform == "win32" else 0):
        try:
            return scripts.read_exit(read_if_there(books / "exit"))
        except PermissionError:  # Windows locks a file while it is being renamed
            time.sleep(0.05)
    return scripts.read_exit(read_if_there(books / "exit"))


def _silence(books: Path) -> float:
    return time.time() - (books / "claim").stat().st_mtime


def _last_line(text: str | None) -> str:
    return (text or "").strip().rpartition("\n")[2][-300:]


def _posix_orders(job: Job, settings: HostSettings, folder: Path) -> dict[str, Any]:
    script = f"{BOOKS}/{job.step}/command.sh"
    LocalTransport().write(str(folder / script), scripts.command_script(job, settings))
    shell = (shutil.which("bash") if settings.setup or job.setup else None) or "/bin/sh"
    return {"command": [shell, script], "stdin": None, "environment": {}, "problem": None}  # adds to the watcher's own


def _start_watcher(job: Job, orders: bytes, folder: Path, books: Path) -> bool:
    """Whether the job is claimed."""
    arguments = ["-S", "-P", "-c", _START_WATCHER, *_PACKAGE_FOLDERS, job.key]
    if sys.platform == "win32":
        from corebridge.hosts.detach_windows import start_watcher

        # In a virtual environment, sys.executable is a launcher that starts this one.
        python = getattr(sys, "_base_executable", sys.executable)
        start_watcher([python, *arguments], orders, folder, books / "exit.part")
        return (books / "claim").exists()
    with (books / "log").open("ab") as log:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
        command = [*_user_scope(), sys.executable, *arguments]
        process = subprocess.Popen(command, cwd=folder, start_new_session=True, **pipes)
    with process:
        assert process.stdin and process.stdout
        with process.stdin:
            process.stdin.write(orders)
        return bool(process.stdout.readline())


@functools.cache
def _user_scope() -> list[str]:
    return LocalTransport().must(f"{scripts.USER_SCOPE}echo $scope", "start a shell").split()


def _watches(pid: int, job: Job) -> bool | None:
    """Whether the process is the job's watcher, and not a zombie or a later one with its id. None if that is hidden."""
    try:
        arguments = psutil.Process(pid).cmdline()
    except psutil.NoSuchProcess:
        return False
    except NO_ANSWER:
        return None
    return arguments[-1:] == [job.key] and any("watcher" in argument for argument in arguments)
