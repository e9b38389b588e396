"""Direct jobs on this machine: starting a watcher, and telling what became of it."""

from __future__ import annotations

import marshal
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil

from corebridge.hosts import scripts, watcher
from corebridge.hosts.job import HostAway, Job, JobState, JobStatus
from corebridge.hosts.settings import HostSettings
from corebridge.hosts.transport import BOOKS, PATIENCE, LocalTransport, read_if_there

SILENCE = 600  # seconds without a heartbeat after which a job claimed on another machine is lost
VANISHED = JobStatus(JobState.LOST, detail="its processes are gone and left no exit file, as after a restart or a kill")


def start(job: Job, settings: HostSettings, folder: Path) -> None:
    books = folder / BOOKS / job.step
    if (books / "claim").exists():
        return
    books.mkdir(parents=True, exist_ok=True)
    orders = {
        "key": job.key,
        "books": f"{BOOKS}/{job.step}",
        "stdout": job.stdout.name,
        "stderr": job.stderr.name,
        "timeout": job.timeout and float(job.timeout),
        "machine": socket.gethostname(),
        "psutil": str(Path(psutil.__file__).parents[1]),
        **(windows_orders if sys.platform == "win32" else _posix_orders)(job, settings, folder),
    }
    orders["environment"][watcher.MARKER] = job.key
    with (books / "log").open("ab") as log:
        process = _detach([sys.executable, "-S", "-P", watcher.__file__, job.key], cwd=folder, stderr=log)
    assert process.stdin and process.stdout
    with process.stdin:
        process.stdin.write(marshal.dumps(orders))
    with process.stdout:
        claimed = process.stdout.readline()
    if sys.platform != "win32":
        process.wait()
    if not claimed:
        raise HostAway(f"the job's watcher did not start: {(read_if_there(books / 'log') or '').strip()[-300:]}")


def status(job: Job, folder: Path) -> JobStatus:
    """The order of the looks matters: whatever happens between two of them, the answer was true at some moment."""
    books = folder / BOOKS / job.step
    if ended := scripts.read_exit(read_if_there(books / "exit")):
        return ended
    cancelled = (books / "cancel").exists()
    claim = read_if_there(books / "claim")
    if claim is None:
        return JobStatus(JobState.CANCELLED if cancelled else JobState.ABSENT)
    pid, _, machine = claim.strip().partition(" ")
    if pid.isdigit() and _watches(int(pid), job):
        return JobStatus(JobState.RUNNING)
    if ended := scripts.read_exit(read_if_there(books / "exit")):
        return ended
    if machine != socket.gethostname() and time.time() - (books / "claim").stat().st_mtime < SILENCE:
        return JobStatus(JobState.RUNNING, detail=f"started on {machine}" if machine else "")
    if orphans := watcher.processes_of(job.key):  # nobody is left to time them out or to record their exit
        watcher.send(orphans, kill=True)
        return JobStatus(JobState.RUNNING, detail="its watcher was killed; ending the rest")
    return JobStatus(JobState.CANCELLED) if cancelled else VANISHED


def windows_orders(job: Job, settings: HostSettings, folder: Path) -> dict[str, Any]:
    """What command.sh does elsewhere. A problem is an exit code and a message."""
    orders: dict[str, Any] = {"command": [], "stdin": job.stdin, "environment": {}, "problem": None}
    environment = {**os.environ, **{k.upper(): v for k, v in {**settings.environment, **job.environment}.items()}}
    try:
        environment = _after_batch_lines((*settings.setup, *job.setup), environment, folder)
    except subprocess.SubprocessError as error:
        said = (getattr(error, "stderr", None) or b"").decode("utf-16-le", errors="replace").strip()
        return orders | {"problem": (1, f"a set-up line failed: {said or error}")}
    words = list(job.command)
    for name in job.secrets:
        if name.upper() not in environment:
            return orders | {"problem": (1, scripts.missing_secret(name))}
        words = [word.replace(f"${{{name}}}", environment[name.upper()]) for word in words]
    given = folder / words[0]  # which() tries .exe and .bat only on a bare name
    search = [str(given.parent), *([environment.get("PATH", "")] if given.name == words[0] else [])]
    program = shutil.which(given.name, path=os.pathsep.join(search))
    if program is None:
        return orders | {"problem": (127, scripts.missing_program(job))}
    return orders | {"command": [str(Path(program).absolute()), *words[1:]], "environment": environment}


def _after_batch_lines(lines: tuple[str, ...], environment: dict[str, str], folder: Path) -> dict[str, str]:
    """The environment that cmd.exe is left with. The command itself stays clear of cmd's quoting."""
    if not lines:
        return environment
    with tempfile.TemporaryDirectory() as scratch:
        batch = Path(scratch, "setup.bat")
        guarded = "".join(f"{line}\nif errorlevel 1 exit /b 1\n" for line in lines)
        batch.write_text(f"@echo off\nchcp 65001 >nul\n{guarded}echo {watcher.MARKER}\nset\n", encoding="utf-8")
        done = subprocess.run(
            ["cmd", "/d", "/u", "/c", "call", str(batch)],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=PATIENCE,
            check=True,
        )
    dump = done.stdout.rpartition(f"{watcher.MARKER}\r\n".encode("utf-16-le"))[2].decode("utf-16-le", errors="replace")
    return {name.upper(): value for name, _, value in (line.partition("=") for line in dump.splitlines()) if name}


def _posix_orders(job: Job, settings: HostSettings, folder: Path) -> dict[str, Any]:
    script = f"{BOOKS}/{job.step}/command.sh"
    LocalTransport().write(str(folder / script), scripts.command_script(job, settings))
    shell = (shutil.which("bash") if settings.setup or job.setup else None) or "/bin/sh"
    return {"command": [shell, script], "stdin": None, "environment": dict(os.environ), "problem": None}


def _detach(command: list[str], **options: Any) -> subprocess.Popen[bytes]:
    options |= {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    if sys.platform == "win32":
        flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        try:
            return subprocess.Popen(command, creationflags=flags | subprocess.CREATE_BREAKAWAY_FROM_JOB, **options)
        except PermissionError:  # the driver is in a job object that lets nothing out
            return subprocess.Popen(command, creationflags=flags, **options)
    return subprocess.Popen(command, start_new_session=True, **options)


def _watches(pid: int, job: Job) -> bool:
    """The key on its command line tells the watcher from a zombie, and from a later process with the same id."""
    try:
        return job.key in psutil.Process(pid).cmdline()
    except (psutil.NoSuchProcess, psutil.AccessDenied):
        return False
