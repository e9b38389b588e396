"""Direct jobs on a Windows host: each has a helper.exe of its own as its watcher."""

from __future__ import annotations

import re
import time
from collections.abc import Sequence
from dataclasses import replace

from corebridge.hosts import cmd, local, scripts
from corebridge.hosts.direct import Direct
from corebridge.hosts.job import HostAway, HostRefused, Job, JobState, JobStatus
from corebridge.hosts.scheduler import Scheduler
from corebridge.hosts.settings import HostSettings
from corebridge.hosts.transport import BOOKS, PATIENCE
from corebridge.hosts.windows_host.orders import Orders
from corebridge.hosts.windows_host.transport import WindowsTransport

_NO_PROCESS = 2  # the Windows error with which the request `find` says so


class WindowsDirect(Scheduler):
    transport: WindowsTransport
    queues = False
    poll_interval = 0.1

    def problems(self, jobs: Sequence[Job]) -> list[str]:
        if self.transport.can_detach:
            return []
        return ["its SSH server ends all jobs when the connection ends; use OpenSSH for Windows 7.7 or later"]

    def start(self, job: Job, *, trial: bool = False) -> None:
        if self._books_show(job, "claim"):
            return
        self._require_usable_folder(job)
        orders = Orders(job, self.settings, self.transport, self.folder(job))
        self.transport.make_folders([self.book(job, "")])
        for name, text in orders.files.items():
            self.transport.write(self.book(job, name), text)
        (answer,) = self.transport.ask([orders.request(trial=trial)])
        if answer.error:
            raise HostAway(f"the job's watcher did not start: {answer.message}")

    def poll(self, jobs: Sequence[Job]) -> dict[str, JobStatus]:
        """The order matters: a watcher is alive before it claims the folder, and until it has written the exit file."""
        marks = self._read_books(jobs, "cancel", "claim")
        found = self.transport.ask([{"do": "find", "key": job.key} for job in jobs])
        exits = self._read_books(jobs, "exit")
        statuses = {}
        for job, (cancel, claim), answer, (exit,) in zip(jobs, marks, found, exits, strict=True):
            if ended := scripts.read_exit(exit):
                statuses[job.key] = ended
            elif answer.error != _NO_PROCESS:
                statuses[job.key] = JobStatus(JobState.RUNNING)
            elif cancel is not None:
                statuses[job.key] = JobStatus(JobState.CANCELLED)
            else:
                statuses[job.key] = JobStatus(JobState.ABSENT) if claim is None else local.lost(None, self.folder(job))
        return statuses

    def withdraw(self, job: Job) -> None:
        """The watcher sees the cancel file."""

    def find_command(self, job: Job) -> str | None:
        """Run the set-up lines and look for the command, as a real job does. Gives the problem, if there is one."""
        job = replace(job, key=job.remote_name, timeout=PATIENCE)
        self.start(job, trial=True)
        while not (status := self.poll([job])[job.key]).state.ended and status.state is not JobState.ABSENT:
            time.sleep(self.poll_interval)
        if status.state is JobState.TIMED_OUT:
            return f"the set-up lines did not finish in {PATIENCE:.0f} s"
        if status.exit_code == 0:
            return None
        _, log = self.transport.read_from(f"{self.folder(job)}/{job.stderr.name}", 0, 2000)
        before, _, problem = " ".join(log.decode(errors="replace").split()).rpartition("corebridge: ")
        reason = before.rpartition("set-up line")[0].strip()[-300:]
        return f"{problem} ({reason})" if reason else problem or status.detail

    def _require_usable_folder(self, job: Job) -> None:
        folder = self.transport.absolute(self.folder(job))
        if folder.startswith("\\\\"):
            raise HostRefused(
                f"cmd cannot work in the network folder {folder}; set workdir to one of the host's drives"
            )
        # `call` reads the path of each line's batch file a second time, which drops a % and doubles a ^.
        if (self.settings.setup or job.setup) and (sign := re.search("[%^]", folder)):
            raise HostRefused(
                f"cmd cannot run set-up lines in {folder}, because the path has a {sign[0]}; "
                "set workdir to a folder without % and ^"
            )
        if len(f"{folder}\\{BOOKS}\\{job.step}\\{cmd.SETUP_FILE}") > cmd.LONGEST_FOLDER:
            raise HostRefused(f"the path of the run folder {folder} is too long for Windows; choose a shorter workdir")


def scheduler_on_windows(kind: type[Scheduler], settings: HostSettings, transport: WindowsTransport) -> Scheduler:
    """The scheduler for a Windows host. Besides Direct, only those work that need nothing but files."""
    workdir = transport.absolute(settings.workdir or "corebridge-runs").replace("\\", "/")
    return (WindowsDirect if kind is Direct else kind)(settings.model_copy(update={"workdir": workdir}), transport)
