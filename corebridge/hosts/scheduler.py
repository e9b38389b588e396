"""The base of all schedulers, which runs the job protocol over a batch queue."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from shlex import quote
from typing import ClassVar

from corebridge.hosts import scripts
from corebridge.hosts.job import HostAway, HostRefused, Job, JobState, JobStatus
from corebridge.hosts.settings import HostSettings
from corebridge.hosts.transport import BOOKS, Reply, Transport

FILE_LAG = 10.0  # seconds that a network file system gets to show the exit file of a job that has left the queue


class Scheduler:
    """A batch system. A plugin names its `programs` and defines `submit`, `queue` and `withdraw`, using `run`.

    Running once, timeouts, exit codes and file transfer are done for it.
    """

    programs: ClassVar[tuple[str, ...]] = ()
    unset: ClassVar[tuple[str, ...]] = ()  # environment variables that the programs must not inherit
    poll_interval: float = 1.0
    needs_command: ClassVar[bool] = True
    queues: ClassVar[bool] = True  # jobs may run on another machine than the one that takes them

    def __init__(self, settings: HostSettings, transport: Transport) -> None:
        self.settings = settings
        self.transport = transport

    def submit(self, job: Job, script: str) -> None:
        """Queue the shell script at the absolute path `script`, under the name `job.key`, passing the environment on.

        Raise HostAway if it may work later, HostRefused if not.
        """
        raise NotImplementedError

    def queue(self, jobs: Sequence[Job]) -> Mapping[str, JobStatus]:
        """The state of those jobs that the batch system still knows, by key. Raise HostAway if it does not answer."""
        raise NotImplementedError

    def withdraw(self, job: Job) -> None:
        """Take a job out of the queue, or end it."""
        raise NotImplementedError

    def recall(self, job: Job) -> JobStatus | None:
        """How a job ended that the queue has forgotten, if that can be found out."""
        return None

    def run(self, words: Sequence[str], job: Job | None = None) -> Reply:
        """Run a program on the host: with a job, in its folder and with its secrets. Gives `code`, `out`, `err`."""
        script = "".join(f"unset {name}\n" for name in self.unset) + scripts.exports(self.settings.environment)
        script += f"{scripts.secret_exports(job)}cd {quote(self.folder(job))} || exit\n" if job else ""
        command = " ".join(map(quote, words))
        if not self.settings.setup:
            return self.transport.run(script + command)
        # The set-up lines are slow and meant for jobs, so they run only if the program needs them to be found.
        set_up = f"{{\n{scripts.setup_lines(self.settings.setup)}}} >&2\nexec {command}"
        return self.transport.run(
            f"{script}if command -v {quote(words[0])} >/dev/null; then {command}\n"
            f"else {scripts.BASH_OR_SH} -c {quote(set_up)}; fi"
        )

    def problems(self, jobs: Sequence[Job]) -> list[str]:
        """What `corebridge check` should report about running these jobs here."""
        return [
            f"{program} was not found; put it on PATH with a setup line of the host"
            for program in self.programs
            if self.run([program, "--version"]).code == 127
        ]

    # The job protocol. A scheduler with no queue replaces these three.

    def start(self, job: Job) -> None:
        if self._books_show(job, "submitted", "claim", "cancel"):
            return
        if job.key not in self.queue([job]) and not self._books_show(job, "claim"):
            try:
                self.submit(job, self.write_scripts(job))
            except (HostAway, HostRefused):
                # A submit command can fail after the job was accepted.
                if job.key not in self.queue([job]) and not self._books_show(job, "claim"):
                    raise
        self.transport.write(self.book(job, "submitted"), "")

    def poll(self, jobs: Sequence[Job]) -> dict[str, JobStatus]:
        # Another thread may be submitting: a job must be known as submitted before its absence from the queue counts.
        marks = zip(jobs, self._read_books(jobs, "submitted", "claim"), strict=True)
        launched = {job.key for job, texts in marks if texts != [None, None]}
        queued = self.queue(jobs)
        statuses = {key: status for key, status in queued.items() if not status.state.ended}
        rest = [job for job in jobs if job.key not in statuses]
        for job, books in zip(rest, self._read_books(rest, "exit", "cancel", "missed"), strict=True):
            known = job.key in queued or job.key in launched
            statuses[job.key] = self._conclude(job, queued.get(job.key), known, *books)
        return statuses

    def cancel(self, job: Job) -> None:
        self.transport.write(self.book(job, "cancel"), "")
        self.withdraw(job)

    def folder(self, job: Job) -> str:
        """The run folder, as the host names it."""
        if self.settings.ssh is None and self.settings.workdir is None:
            return str(job.folder.absolute())
        return f"{self.workdir}/{job.remote_name}"

    @property
    def workdir(self) -> str:
        workdir = self.settings.workdir or "corebridge-runs"
        if self.settings.ssh is None or workdir.startswith("/"):
            return workdir
        return "." if workdir == "~" else f"./{workdir.removeprefix('~/')}"  # a login starts in the home folder

    def book(self, job: Job, name: str) -> str:
        return f"{self.folder(job)}/{BOOKS}/{job.step}/{name}"

    def write_scripts(self, job: Job) -> str:
        """Put the job's two scripts on the host. Gives the absolute path of the one to start."""
        self.transport.write(self.book(job, "command.sh"), scripts.command_script(job, self.settings))
        folder = self.folder(job)
        if not folder.startswith("/") and not Path(folder).is_absolute():
            folder = self.transport.must(f"cd {quote(folder)} && pwd", "enter the run folder").removesuffix("\n")
        self.transport.write(self.book(job, "watcher.sh"), scripts.watcher_script(job, self.settings, folder))
        return f"{folder}/{BOOKS}/{job.step}/watcher.sh"

    def _conclude(
        self, job: Job, verdict: JobStatus | None, known: bool, exit: str | None, cancel: str | None, missed: str | None
    ) -> JobStatus:
        """The status of a job that is not waiting or running, from the batch system's verdict and the job's books."""
        own = scripts.read_exit(exit)
        if known and verdict is None and not (own and own.exit_code == 0):
            verdict = self.recall(job)
        if own and own.state in (JobState.TIMED_OUT, JobState.CANCELLED):
            return own
        if verdict and verdict.state is not JobState.EXITED:  # a solver that was told to stop may well exit with 0
            return replace(verdict, seconds=own.seconds if own else None)
        if own and not (own.state is JobState.LOST and cancel is not None):
            return own
        if cancel is not None:
            return JobStatus(JobState.CANCELLED)
        if not known:
            return JobStatus(JobState.ABSENT)
        if not missed:  # writing into the folder also makes an NFS client look at it afresh
            self.transport.write(self.book(job, "missed"), str(time.time()))
        if not missed or abs(time.time() - float(missed)) < FILE_LAG:
            return JobStatus(JobState.RUNNING, detail="it has left the queue; waiting for its exit file")
        said = " ".join((self.transport.read([self.book(job, "log")])[0] or "").split())[-300:]
        hint = said or (verdict and verdict.detail) or "do the nodes see the run folder?"
        return JobStatus(JobState.LOST, detail=f"it left the queue with no exit file ({hint})")

    def _read_books(self, jobs: Sequence[Job], *names: str) -> list[list[str | None]]:
        texts = self.transport.read([self.book(job, name) for job in jobs for name in names])
        return [texts[start : start + len(names)] for start in range(0, len(texts), len(names))]

    def _books_show(self, job: Job, *names: str) -> bool:
        return any(text is not None for text in self._read_books([job], *names)[0])
