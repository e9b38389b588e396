"""The base of all schedulers, which runs the job protocol over a batch queue.

A job's own files say when it starts and ends. The batch system is asked seldom (see `queue_view`): to notice a job
that has vanished, and to learn why one was killed.
"""

from __future__ import annotations

import posixpath
import re
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from shlex import quote
from typing import ClassVar

from corebridge.hosts import scripts
from corebridge.hosts.job import HostAway, HostRefused, Job, JobState, JobStatus
from corebridge.hosts.queue_view import QueueView, Record, now
from corebridge.hosts.settings import HostSettings
from corebridge.hosts.transport import BOOKS, Reply, Transport

# A job with no exit file has ended only when its heartbeat has stopped for this many seconds.
FILE_LAG = 90.0  # NFS can show a folder as it was 60 s ago
KILL_LAG = 12.0  # two heartbeats, if the job was cancelled or the batch system says that it has killed it
# The batch system may object to an ordinary exit, as when a script goes on after a memory kill. It gets a share of
# the job's running time for that, within these limits in seconds. The upper one always leaves time for a question.
EXIT_SHARE = 0.05
EXIT_LAG, LONGEST_EXIT_LAG = 1.0, 45.0
CANCEL_LAG = 20.0  # seconds that a watcher gets to end its cancelled job, before the batch system is told to
_JUST_SUBMITTED = JobStatus(JobState.QUEUED)
_GIVEN_UP = "given up"  # the text of a cancel file that only keeps a vanished job from coming back


class QueueFull(HostAway):
    """The user has as many jobs in the queue as the site allows. The job was certainly not accepted."""


class Scheduler:
    """Subclass this to connect a batch system, and offer the subclass with the hook `corebridge_schedulers`.

    List the batch system's commands in `programs`, and define `submit`, `queue` and `withdraw`. Call the commands with
    `self.run`, which also works over SSH. The host's table is `self.settings`.

    The base class runs each job only once, enforces timeouts, reads exit codes, and limits the calls of `queue`.
    """

    programs: ClassVar[tuple[str, ...]] = ()
    unset: ClassVar[tuple[str, ...]] = ()  # environment variables that the programs must not inherit
    poll_interval: float = 1.0  # seconds between looks at the jobs' files
    needs_command: ClassVar[bool] = True
    queues: ClassVar[bool] = True  # jobs may run on another machine than the one that takes them
    _withdraw_is_last_resort: ClassVar[bool] = False  # for a running job, which its watcher ends more thoroughly

    def __init__(self, settings: HostSettings, transport: Transport) -> None:
        self.settings = settings
        self.transport = transport
        self._view = QueueView(lambda jobs: self.queue(jobs))

    def submit(self, job: Job, script: str) -> None:
        """Submit the shell script at the absolute path `script`, with `job.key` as the job's name.

        The job must inherit the environment. Raise HostAway if submitting may work later, and HostRefused if not.
        """
        raise NotImplementedError

    def queue(self, jobs: Sequence[Job]) -> Mapping[str, JobStatus]:
        """Return a JobStatus, by `job.key`, for each of the jobs that the batch system still lists.

        Raise HostAway if it does not answer.
        """
        raise NotImplementedError

    def withdraw(self, job: Job) -> None:
        """Remove a job from the queue, or end it. Do not raise an error if the job has ended already."""
        raise NotImplementedError

    def recall(self, job: Job) -> JobStatus | None:
        """Optional: return how a job ended that has left the queue, as the accounting says. None means unknown."""
        return None

    def run(self, words: Sequence[str], job: Job | None = None) -> Reply:
        """Run a program with its arguments on the host, and return its `code`, `out` and `err`.

        With a `job`, it runs in that job's folder and with its secrets.
        """
        return self._run_line(" ".join(map(quote, words)), words[0], job)

    def problems(self, jobs: Sequence[Job]) -> list[str]:
        """Return a message for each problem that `corebridge check` should report about running these jobs here."""
        return [
            f"{program} was not found; put it on PATH with a setup line of the host"
            for program in self.programs
            if self._run_line(f"command -v {quote(program)} || exit 127", program).code == 127
        ]

    # The job protocol. A scheduler with no queue replaces `start` and `poll`.

    def start(self, job: Job) -> None:
        tried, *marks = self._read_books([job], "submitting", "submitted", "claim", "cancel")[0]
        if any(mark is not None for mark in marks):
            return
        record = self._view.record(job)
        if tried is None or not self._was_accepted(job):
            script = self.write_scripts(job)
            record.note_answer(None, now())
            self.transport.write(self.book(job, "submitting"), "")
            try:
                self.submit(job, script)
            except (HostAway, HostRefused) as error:
                # A submit command can fail after the job was accepted.
                if isinstance(error, QueueFull) or not self._was_accepted(job):
                    if isinstance(error, QueueFull | HostRefused):  # so no doubt is left
                        self.transport.remove(self.book(job, "submitting"))
                        record.tried = False
                    raise
            else:
                record.note_answer(_JUST_SUBMITTED, now())
        self.transport.write(self.book(job, "submitted"), "")
        record.submitted = True

    def poll(self, jobs: Sequence[Job]) -> dict[str, JobStatus]:
        new = [job for job in jobs if not self._view.record(job).launched]
        for job, (tried, submitted) in zip(new, self._read_books(new, "submitting", "submitted"), strict=True):
            record = self._view.record(job)
            record.tried = tried is not None
            record.submitted |= submitted is not None
        records = [self._view.record(job) for job in jobs]
        for record, (exit, claim) in zip(records, self._read_books(jobs, "exit", "claim"), strict=True):
            record.note_files(claim, scripts.read_exit(exit))
        self._view.refresh()
        statuses = {}
        for record in records:
            status = statuses[record.job.key] = self._status_of(record)
            record.ended = status.state.ended
        # Results are delivered even while the batch system is away.
        trouble = self._view.trouble
        has_results = any(record.ended or record.exit_is_ordinary for record in records)
        if trouble and not has_results and any(record.launched or record.tried for record in records):
            raise type(trouble)(*trouble.args)
        return statuses

    def cancel(self, job: Job) -> None:
        self.transport.write(self.book(job, "cancel"), "")
        if not self.queues:
            self.withdraw(job)
            return
        record = self._view.record(job)
        record.cancelled_at = record.cancelled_at or now()
        if not (self._withdraw_is_last_resort and self._books_show(job, "claim")):
            self.withdraw(job)
            record.withdrawn_at = now()

    def folder(self, job: Job) -> str:
        """The run folder, as the host names it."""
        if self.settings.ssh is None and self.settings.workdir is None:
            return str(job.folder.absolute())
        return f"{self.workdir}/{job.remote_name}"

    @property
    def workdir(self) -> str:
        workdir = self.settings.workdir or "corebridge-runs"
        if self.settings.ssh is None or re.match(r"/|[A-Za-z]:/", workdir):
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

    def _run_line(self, line: str, program: str, job: Job | None = None) -> Reply:
        """Run a line of shell text in the environment in which `program` is found."""
        script = "".join(f"unset {name}\n" for name in self.unset) + scripts.exports(self.settings.environment)
        script += f"{scripts.secret_exports(job)}cd {quote(self.folder(job))} || exit\n" if job else ""
        if not self.settings.setup:
            return self.transport.run(script + line)
        # The set-up lines are slow and meant for jobs, so they run only if the program needs them to be found.
        set_up = f"corebridge_folder=$PWD\n{{\n{scripts.setup_lines(self.settings.setup)}}} >&2\n"
        set_up += f'cd "$corebridge_folder"\n{line}'
        return self.transport.run(
            f"{script}if command -v {quote(program)} >/dev/null; then {line}\n"
            f"else {scripts.BASH_OR_SH} -c {quote(set_up)}; fi"
        )

    def _ending_in(self, log: str) -> JobStatus | None:
        """How the job ended, if the batch system has written that into the job's log."""
        return None

    def _was_accepted(self, job: Job) -> bool:
        return self._view.lists(job) or self._books_show(job, "claim")

    def _status_of(self, record: Record) -> JobStatus:
        if record.exit:
            return self._explain_exit(record, record.exit)
        answer, claimed_at = record.answer, record.claimed_at
        if record.withdrawn_at is not None and claimed_at is None:  # if it starts after all, it finds the cancel file
            return JobStatus(JobState.CANCELLED)
        if not record.was_asked_about and (record.launched or record.tried):
            return JobStatus(JobState.QUEUED if claimed_at is None else JobState.RUNNING)
        if answer and record.listed and not _was_requeued(record):
            self._insist_on_cancel(record)
            return answer if claimed_at is None or answer.state is JobState.RUNNING else JobStatus(JobState.RUNNING)
        if answer or record.launched:
            return self._await_silence(record)
        return JobStatus(JobState.CANCELLED if self._books_show(record.job, "cancel") else JobState.ABSENT)

    def _insist_on_cancel(self, record: Record) -> None:
        """Have the batch system end a cancelled job that is suspended, or that has not seen the cancel file yet."""
        last = record.withdrawn_at or record.cancelled_at
        if last is not None and now() - last >= CANCEL_LAG * (1 if record.withdrawn_at is None else 6):
            record.withdrawn_at = now()
            self.withdraw(record.job)

    def _explain_exit(self, record: Record, own: JobStatus) -> JobStatus:
        """The status of a job that has left its exit file. The batch system may know that it was killed, and why."""
        if not record.exit_needs_a_reason:
            return own
        assert record.exit_at is not None
        cancel, log = self._read_books([record.job], "cancel", "log")[0]
        if own.state is JobState.LOST and cancel == "":
            return JobStatus(JobState.CANCELLED, seconds=own.seconds)
        verdict = self._verdict(record, log or "")
        # A solver that was told to stop may well exit with 0.
        if verdict and verdict.state not in (JobState.EXITED, JobState.LOST):
            if record.listed and _was_requeued(record):
                self._give_up(record)
            return replace(verdict, seconds=own.seconds)
        if record.exit_is_ordinary:
            patience = min(max(EXIT_SHARE * (own.seconds or 0), EXIT_LAG), LONGEST_EXIT_LAG)
            has_waited = now() - record.exit_at >= patience
        else:
            has_waited = record.asked_at - record.exit_at >= FILE_LAG
        if has_waited or (not record.listed and record.was_asked_about):
            return own
        return JobStatus(JobState.RUNNING, detail="it has ended; waiting for the scheduler to say how")

    def _await_silence(self, record: Record) -> JobStatus:
        """The status of a job that has left the queue with no exit file. It runs as long as it has a heartbeat."""
        job = record.job
        # The claim's time is the heartbeat. Opening the file makes an NFS client fetch that time again.
        claim, cancel, log, missed = self._read_books([job], "claim", "cancel", "log", "missed")[0]
        files = self.transport.listing(posixpath.dirname(self.book(job, "claim")))
        verdict = self._verdict(record, log or "")
        if verdict and verdict.state is JobState.EXITED:
            hint, verdict = verdict.detail, None
        else:
            hint = "check that the nodes can see the run folder"
        if verdict is None and cancel != "":
            patience = FILE_LAG
        elif claim is None:
            patience = 0.0
        elif record.listed or (verdict and verdict.state is JobState.NODE_FAILED):
            patience = FILE_LAG  # a node that the scheduler cannot reach may still be running the job
        else:
            patience = min(KILL_LAG, FILE_LAG)

        heartbeat = f"{files.get('claim', '')} {files.get('exit', '')}"
        since, _, last_heartbeat = (missed or "").partition(" ")
        if heartbeat != last_heartbeat:  # writing into the folder also makes an NFS client look for new files
            self.transport.write(self.book(job, "missed"), f"{(since := str(time.time()))} {heartbeat}")
        waiting = JobStatus(JobState.RUNNING, detail="the scheduler no longer runs it; waiting for its exit file")
        if abs(time.time() - float(since)) < patience or scripts.read_exit(self._read_books([job], "exit")[0][0]):
            return waiting
        if cancel is None:
            self._give_up(record)
            if claim is None and self._books_show(job, "claim"):  # it started at the last moment
                return waiting
        if cancel == "":
            return JobStatus(JobState.CANCELLED)
        said = " ".join((log or "").split())[-300:]
        return verdict or JobStatus(JobState.LOST, detail=f"it left the queue with no exit file ({said or hint})")

    def _verdict(self, record: Record, log: str) -> JobStatus | None:
        """How a job ended according to the batch system: from the queue, the job's log or the accounting."""
        answer = record.answer
        if answer and answer.state.ended and answer.state not in (JobState.EXITED, JobState.CANCELLED):
            return answer
        if logged := self._ending_in(log):
            return logged
        if answer and answer.state is JobState.CANCELLED:  # the log may have said why
            return answer
        if record.exit_is_ordinary:
            return None
        if _was_requeued(record):
            return JobStatus(JobState.INTERRUPTED, detail="the scheduler stopped it and put it back in the queue")
        if answer:
            return answer if answer.state.ended else None
        if record.recalled is None and record.recalled_at < record.asked_at:  # accounting can lag behind the queue
            record.recalled, record.recalled_at = self.recall(record.job), record.asked_at
        return record.recalled

    def _give_up(self, record: Record) -> None:
        """Make sure that a job which counts as ended does not start or go on later."""
        self.transport.write(self.book(record.job, "cancel"), _GIVEN_UP)
        # The cancel file is enough to keep the solver from running, and a plugin may not expect a job that is gone.
        with suppress(Exception):
            self.withdraw(record.job)

    def _read_books(self, jobs: Sequence[Job], *names: str) -> list[list[str | None]]:
        texts = self.transport.read([self.book(job, name) for job in jobs for name in names])
        return [texts[start : start + len(names)] for start in range(0, len(texts), len(names))]

    def _books_show(self, job: Job, *names: str) -> bool:
        return any(text is not None for text in self._read_books([job], *names)[0])


def _was_requeued(record: Record) -> bool:
    """Whether the job waits in the queue although it had started before the queue was asked."""
    had_started = record.claimed_at is not None and record.claimed_at < record.asked_at
    answer = record.answer
    return had_started and answer is not None and answer is not _JUST_SUBMITTED and answer.state is JobState.QUEUED
