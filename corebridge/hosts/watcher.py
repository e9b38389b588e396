"""The process that runs one local job and outlives the driver. watcher.sh does the same on other hosts.

It is started as a script, in the run folder, with its orders on standard input. A licence seat stands idle while it
starts, so it imports nothing of corebridge, and psutil only when there are processes to look for.
"""

# Importing pathlib takes as long as starting Python.
# ruff: noqa: PTH123, PTH105, PTH110, PTH116
from __future__ import annotations

import marshal
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any

    from psutil import Process

MARKER = "COREBRIDGE_JOB"  # in the environment of a job's processes, with its key
GRACE = 3  # seconds from SIGTERM to SIGKILL
IDLE = 5  # seconds after which processes that the command left behind are ended, unless they work
BUSY = 0.1  # the CPU seconds within IDLE that count as work
HEARTBEAT = 30  # seconds between touches of the claim, by which another machine tells that the job lives
TICK = 0.2


def processes_of(key: str, known: Iterable[Process] = (), session: int | None = None) -> set[Process]:
    """The living processes that carry the job's marker, are among `known` or in `session`, and their descendants."""
    import psutil

    known = set(known)
    children: dict[int, list[Process]] = {}
    pending = []
    for pid in psutil.pids():
        with suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            if process.status() == psutil.STATUS_ZOMBIE and process.num_threads() <= 1:
                continue
            children.setdefault(process.ppid(), []).append(process)
            in_session = sys.platform != "win32" and os.getsid(pid) == session
            if in_session or process in known or process.environ().get(MARKER) == key:
                pending.append(process)
    found = set()
    while pending:
        parent = pending.pop()
        found.add(parent)
        # Windows keeps the id of a dead parent, which a later process may have taken.
        pending += [child for child in children.pop(parent.pid, []) if child.create_time() >= parent.create_time()]
    return {process for process in found if process.pid != os.getpid()}


def send(processes: Iterable[Process], *, kill: bool) -> None:
    import psutil

    for process in processes:
        with suppress(psutil.Error):
            process.kill() if kill else process.terminate()


class Watcher:
    def __init__(self, orders: dict[str, Any]) -> None:
        self.orders = orders
        self.books = orders["books"]
        self.started = self.touched = time.monotonic()
        self.code = 0
        self.known: set[Process] = set()
        self.session: int | None = None
        self.adopts_orphans = _adopt_orphans()
        self.signalled = False
        self.exited = threading.Event()  # the command
        self.deserted = threading.Event()  # it, and all that it started

    def claim(self) -> bool:
        try:
            with open(f"{self.books}/claim", "x", encoding="utf-8") as file:
                file.write(f"{os.getpid()} {self.orders['machine']}\n")
        except FileExistsError:
            return False
        return True

    def run(self) -> None:
        began = time.time()
        ending = self.reason_to_end()
        if not ending and self.start():
            ending = self.await_command() or self.await_leftovers()
            self.end_processes()
        ending = ending or ("lost" if self.signalled else "exited")
        self.record(f"{ending} {self.code} {began:.3f} {began + time.monotonic() - self.started:.3f}\n")

    def record(self, line: str) -> None:
        """A solver may have filled the disk. The result is safe as long as this keeps trying."""
        while True:
            with suppress(OSError):
                with open(f"{self.books}/exit.part", "w", encoding="utf-8") as file:
                    file.write(line)
                os.replace(f"{self.books}/exit.part", f"{self.books}/exit")
                return
            if self.signalled or _is_gone(f"{self.books}/claim"):
                return
            time.sleep(1)

    def start(self) -> bool:
        orders = self.orders
        with open(orders["stdout"], "wb") as stdout, open(orders["stderr"], "wb") as stderr:
            self.code, problem = orders["problem"] or (126, "")
            try:
                if not problem:
                    with open(orders["stdin"] or os.devnull, "rb") as stdin:
                        command = subprocess.Popen(
                            orders["command"],
                            stdin=stdin,
                            stdout=stdout,
                            stderr=stderr,
                            env=orders["environment"],
                            start_new_session=True,  # so that its `kill 0` spares the watcher
                        )
            except (OSError, ValueError) as error:
                problem = f"the command cannot be started: {error}"
            if problem:
                stderr.write(f"corebridge: {problem}\n".encode(errors="replace"))
                return False
        self.session = command.pid
        threading.Thread(target=self.reap, args=(command,), daemon=True).start()
        return True

    def reap(self, command: subprocess.Popen[bytes]) -> None:
        if sys.platform == "linux" and self.adopts_orphans:
            with suppress(ChildProcessError):
                while True:
                    pid, status = os.wait()
                    if pid == command.pid and not self.exited.is_set():
                        self.note_exit(os.waitstatus_to_exitcode(status))
            self.deserted.set()
        else:
            self.note_exit(command.wait())

    def note_exit(self, code: int) -> None:
        self.code = 128 - code if code < 0 else code  # a signal, as a shell reports it
        self.exited.set()

    def reason_to_end(self) -> str | None:
        if time.monotonic() - self.touched > HEARTBEAT:
            self.touched = time.monotonic()
            with suppress(OSError):
                os.utime(f"{self.books}/claim")
        if os.path.exists(f"{self.books}/cancel"):
            return "cancelled"
        if self.signalled or _is_gone(f"{self.books}/claim"):
            return "lost"
        if self.orders["timeout"] and time.monotonic() - self.started > self.orders["timeout"]:
            return "timed_out"
        return None

    def await_command(self) -> str | None:
        while not self.exited.wait(TICK):
            if reason := self.reason_to_end():
                return reason
        return None

    def await_leftovers(self) -> str | None:
        """Some launchers return at once and leave the solver running; some solvers leave an idle helper."""
        mark, marked = 0.0, time.monotonic()
        while not self.deserted.wait(TICK if self.known else 0.02) and (processes := self.processes()):
            if reason := self.reason_to_end():
                return reason
            used, active = _activity(processes)
            if abs(used - mark) >= BUSY:
                mark, marked = used, time.monotonic()
            elif time.monotonic() - marked > IDLE and not active:
                break
        return None

    def end_processes(self) -> None:
        deadline = time.monotonic() + GRACE
        warned: set[Process] = set()
        while not self.deserted.is_set():
            processes = self.processes()
            if not processes and not self.adopts_orphans:
                break
            late = time.monotonic() > deadline
            send(processes if late else processes - warned, kill=late)
            warned |= processes
            self.deserted.wait(TICK)

    def processes(self) -> set[Process]:
        if self.orders["psutil"] not in sys.path:
            sys.path.append(self.orders["psutil"])
        import psutil

        self.known = processes_of(self.orders["key"], {psutil.Process(), *self.known}, self.session)
        self.session = None  # later on, a stranger may have the id
        if sys.platform == "win32":  # its console's host is a child of the watcher, and no part of the job
            self.known = {process for process in self.known if not _is_console(process)}
        return self.known


def _is_console(process: Process) -> bool:
    import psutil

    with suppress(psutil.Error):
        return process.name().lower() == "conhost.exe"
    return False


def _is_gone(path: str) -> bool:
    """Unlike os.path.exists, this does not take a file server's hiccup for a deleted folder."""
    try:
        os.stat(path)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False


def _activity(processes: Iterable[Process]) -> tuple[float, bool]:
    """The CPU seconds used so far, and whether any process is waiting for a core or a disk."""
    import psutil

    used, active = 0.0, False
    for process in processes:
        with suppress(psutil.Error):
            used += sum(process.cpu_times()[:4])
            active |= sys.platform == "linux" and process.status() in (psutil.STATUS_RUNNING, psutil.STATUS_DISK_SLEEP)
    return used, active


def _adopt_orphans() -> bool:
    """On Linux, become the parent of every orphaned descendant, so that none can slip away."""
    if sys.platform == "linux":
        with suppress(ImportError, OSError, AttributeError):
            import ctypes

            set_child_subreaper = 36
            return bool(ctypes.CDLL(None).prctl(set_child_subreaper, 1, 0, 0, 0) == 0)
    return False


def main() -> None:
    orders = marshal.loads(sys.stdin.buffer.read())
    if sys.platform != "win32" and os.fork():
        os._exit(0)  # the watcher is now no child of the driver
    watcher = Watcher(orders)
    signal.signal(signal.SIGTERM, lambda *_: setattr(watcher, "signalled", True))
    claimed = watcher.claim()
    with suppress(OSError):  # the driver may be dead by now
        os.write(1, b"claimed\n")
    if claimed:
        watcher.run()


if __name__ == "__main__":
    main()
