"""No scheduler: the job starts at once, on the host itself."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from shlex import quote

from corebridge.hosts import local, scripts
from corebridge.hosts.job import Job, JobState, JobStatus
from corebridge.hosts.scheduler import Scheduler
from corebridge.hosts.settings import HostSettings
from corebridge.hosts.transport import Transport

# local.status in shell: `look BOOKS KEY` prints one line.
_LOOK = f"""
machine=$(uname -n) || exit
ended() {{ [ -s "$1/exit" ] && read -r line <"$1/exit" && echo "exit $line"; }}
watches() {{
    if [ -e /proc/self/cmdline ]; then grep -q -e "$2" "/proc/$1/cmdline" 2>/dev/null
    else ps -ww -p "$1" -o args= | grep -q -e "$2"; fi
}}
look() {{
    ended "$1" && return
    if [ -e "$1/cancel" ]; then unclaimed=cancelled gone=cancelled; else unclaimed=absent gone=lost; fi
    [ -e "$1/claim" ] || {{ echo $unclaimed; return; }}
    pid= claimed_on=
    read -r pid claimed_on <"$1/claim"
    if [ -n "$pid" ] && watches "$pid" "$2"; then echo running
    elif ended "$1"; then :
    elif [ "$claimed_on" != "$machine" ] && [ -n "$(find "$1/claim" -mmin -{local.SILENCE // 60})" ]; then echo running
    elif [ -s "$1/watcher.sh" ] && ! sh "$1/watcher.sh" sweep; then echo running
    else echo $gone; fi
}}
"""


class Direct(Scheduler):
    queues = False

    def __init__(self, settings: HostSettings, transport: Transport) -> None:
        super().__init__(settings, transport)
        self.poll_interval = 0.1 if settings.ssh else 0.01

    def start(self, job: Job) -> None:
        if self.settings.ssh is None:
            local.start(job, self.settings, Path(self.folder(job)))
            return
        script, log = quote(self.write_scripts(job)), quote(self.book(job, "log"))
        # The watcher closes its output once the folder is claimed, which ends the command substitution.
        self.transport.must(
            f"{scripts.secret_exports(job)}"
            "trap '' HUP\n"
            f': "$($(command -v setsid) sh {script} detached {job.key} </dev/null 2>>{log} &)"\n'
            f"[ -e {quote(self.book(job, 'claim'))} ] || {{ cat {log} >&2; exit 1; }}",
            "start the job",
        )

    def poll(self, jobs: Sequence[Job]) -> dict[str, JobStatus]:
        if self.settings.ssh is None:
            return {job.key: local.status(job, Path(self.folder(job))) for job in jobs}
        looks = "\n".join(f"look {quote(self.book(job, '.'))} {job.key}" for job in jobs)
        lines = self.transport.must(_LOOK + looks, "look at the jobs").splitlines()
        return {job.key: _status(line) for job, line in zip(jobs, lines, strict=True)}

    def withdraw(self, job: Job) -> None:
        """The watcher sees the cancel file."""


def _status(line: str) -> JobStatus:
    if line == "lost" or line.startswith("exit "):
        return scripts.read_exit(line.removeprefix("exit ")) or local.VANISHED
    return JobStatus(JobState(line))
