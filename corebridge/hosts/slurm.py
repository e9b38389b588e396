"""Slurm, by sbatch, squeue and scancel. A job is found by its name, so no doubtful submission can lose its id."""

from __future__ import annotations

import math
import posixpath
import re
from collections.abc import Sequence

from corebridge.hosts.job import HostAway, HostRefused, Job, JobState, JobStatus
from corebridge.hosts.scheduler import Scheduler
from corebridge.hosts.transport import Reply

_ENDED = {
    "COMPLETED": JobState.EXITED,
    "FAILED": JobState.EXITED,
    "SPECIAL_EXIT": JobState.EXITED,
    "CANCELLED": JobState.CANCELLED,
    "TIMEOUT": JobState.TIMED_OUT,
    "DEADLINE": JobState.TIMED_OUT,
    "OUT_OF_MEMORY": JobState.OUT_OF_MEMORY,
    "NODE_FAIL": JobState.NODE_FAILED,
    "BOOT_FAIL": JobState.NODE_FAILED,
    "PREEMPTED": JobState.NODE_FAILED,
}
# What Slurm writes into a job's log, for sites that keep no accounts.
_LAST_WORDS = {
    "DUE TO TIME LIMIT": JobState.TIMED_OUT,
    "oom.kill|[Ee]xceeded (job )?memory limit": JobState.OUT_OF_MEMORY,
    "DUE TO (NODE FAILURE|PREEMPTION)": JobState.NODE_FAILED,
}
_WAITING = ("PENDING", "CONFIGURING", "REQUEUED", "REQUEUE_HOLD", "REQUEUE_FED", "RESV_DEL_HOLD")
_PASSING = re.compile(
    r"timed out|unable to contact|temporarily|try again|connect|zero bytes|communication|standby mode|munge"
    r"|authentication|unexpected message|MaxSubmit|job submit limit|I/O error|inactive or drain",
    re.IGNORECASE,
)


class Slurm(Scheduler):
    programs = ("sbatch", "squeue", "scancel")
    # A user's defaults that would hide jobs from squeue and scancel, or make a command wait.
    unset = (
        *(f"SQUEUE_{name}" for name in ("ACCOUNT", "LICENSES", "PARTITION", "QOS", "USERS")),
        *(f"SCANCEL_{name}" for name in ("ACCOUNT", "INTERACTIVE", "PARTITION", "QOS", "STATE", "USER")),
        "SBATCH_WAIT",
    )

    def submit(self, job: Job, script: str) -> None:
        log = posixpath.join(posixpath.dirname(script), "log")
        _require(self.run(["sbatch", *self._options(job, log), script], job), "sbatch")

    def queue(self, jobs: Sequence[Job]) -> dict[str, JobStatus]:
        names = ",".join(job.key for job in jobs)
        reply = self.run(["squeue", "--noheader", "--all", "--states=all", f"--name={names}", "--format=%j|%i|%T|%r"])
        _require(reply, "squeue")
        rows = re.findall(r"^\s*([\w-]+)\|(\S+)\|([A-Z_]+)\|(.*)$", reply.out, re.MULTILINE)
        statuses: dict[str, JobStatus] = {}
        for key, number, state, reason in rows:
            if key not in statuses or statuses[key].state.ended:  # of two jobs with one name, a living one counts
                statuses[key] = _status(number, state, reason.strip())
        return statuses

    def recall(self, job: Job) -> JobStatus | None:
        log = self.transport.read([self.book(job, "log")])[0] or ""
        for words, state in _LAST_WORDS.items():
            if said := re.search(f".*({words}).*", log):
                return JobStatus(state, detail=said[0].strip())
        reply = self.run(["sacct", "-nPX", f"--name={job.key}", "--starttime=now-14days", "--format=JobID,State"])
        rows = re.findall(r"^(\S+)\|([A-Z_]+)", reply.out, re.MULTILINE)
        ended = [_status(number, state, "") for number, state in rows if state in _ENDED]
        return ended[0] if ended else None

    def withdraw(self, job: Job) -> None:
        _require(self.run(["scancel", f"--name={job.key}", "--state=PENDING"]), "scancel")
        # A running job is ended by its watcher: Slurm's own signal to all would orphan processes that it then misses.
        # The signal only hurries the watcher, for a network file system may show it the cancel file late.
        self.run(["scancel", f"--name={job.key}", "--state=RUNNING", "--batch", "--signal=TERM"])

    def problems(self, jobs: Sequence[Job]) -> list[str]:
        if missing := super().problems(jobs):
            return missing
        replies = {job.step: self.run(["sbatch", *self._options(job), "--test-only", "--wrap=true"]) for job in jobs}
        for reply in replies.values():
            if reply.code and _PASSING.search(reply.err):
                _require(reply, "sbatch")
        return [f"step '{step}': {_refusal(reply)}" for step, reply in replies.items() if reply.code]

    def _options(self, job: Job, log: str = "/dev/null") -> list[str]:
        optional = {
            "partition": self.settings.partition,
            "account": self.settings.account,
            "time": job.timeout and math.ceil(job.timeout / 60),  # any more might exceed the partition's limit
            "licenses": ",".join(f"{name}:{count}" for name, count in job.licenses.items()),
        }
        return [
            "--nodes=1",
            f"--ntasks={job.cores}",  # suits MPI, and a threaded solver gets the same cores
            "--export=ALL",
            *(f"--{name}={value}" for name, value in optional.items() if value),
            *self.settings.options,
            "--no-requeue",
            f"--job-name={job.key}",
            "--output=" + ("/dev/null" if "\\" in log else log.replace("%", "%%")),  # Slurm drops backslashes
        ]


def _status(number: str, state: str, reason: str) -> JobStatus:
    detail = f"Slurm job {number}: {state}" + (f", {reason}" if reason not in ("", "None") else "")
    return JobStatus(_ENDED.get(state, JobState.QUEUED if state in _WAITING else JobState.RUNNING), detail=detail)


def _require(reply: Reply, program: str) -> None:
    if reply.code == 127:
        raise HostRefused(f"{program} was not found; put it on PATH with a setup line of the host")
    if reply.code and (program != "sbatch" or _PASSING.search(reply.err) or 128 < reply.code < 160):
        raise HostAway(f"{program} failed: {reply.complaint}")
    if reply.code:
        raise HostRefused(_refusal(reply))


def _refusal(reply: Reply) -> str:
    cure = "compare the host's partition, account and options, and the step's cores, timeout and licences, with sinfo"
    return f"sbatch refuses the job: {reply.complaint}; {cure} and scontrol show licenses"
