"""The shell text that runs a job, and the exit file that a job leaves."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Mapping
from importlib.resources import files
from shlex import quote

from corebridge.hosts.job import HostRefused, Job, JobState, JobStatus
from corebridge.hosts.settings import VARIABLE_NAME, HostSettings
from corebridge.hosts.transport import BOOKS
from corebridge.hosts.watcher import GRACE, IDLE, MARKER

BASH_OR_SH = '"$(command -v bash || echo sh)"'  # people write set-up lines for bash
# Clusters define `module` for login shells alone.
_MODULE_ON_DEMAND = (
    'command -v module >/dev/null 2>&1 || module() { unset -f module; . /etc/profile >/dev/null 2>&1; module "$@"; }'
)


def exports(variables: Mapping[str, str]) -> str:
    for name in variables:
        if not VARIABLE_NAME.fullmatch(name):
            raise HostRefused(f"{name!r} cannot name an environment variable; use letters, digits and _")
    return "".join(f"export {name}={quote(value)}\n" for name, value in variables.items())


def secret_exports(job: Job) -> str:
    return exports({name: os.environ[name] for name in job.secrets if name in os.environ})


def setup_lines(lines: Iterable[str]) -> str:
    """Shell text that runs the lines, and exits at the first that fails."""
    guarded = [f"eval {quote(line)} || {_give_up(f'this set-up line failed: {line}', '$?')}\n" for line in lines]
    return "".join([_MODULE_ON_DEMAND, "\n", *guarded]) if guarded else ""


def shell_for(job: Job, settings: HostSettings) -> str:
    return BASH_OR_SH if settings.setup or job.setup else "sh"


def preparation(job: Job, settings: HostSettings) -> str:
    """Shell text that makes the job's environment, starting and ending in the run folder."""
    text = exports({**settings.environment, **job.environment})
    if setup := setup_lines((*settings.setup, *job.setup)):
        text += f'corebridge_folder=$PWD\n{setup}cd "$corebridge_folder" || exit\n'
    for name in job.secrets:
        text += f'[ -n "${{{name}+set}}" ] || {_give_up(missing_secret(name), "1")}\n'
    return text


def program_test(job: Job) -> str:
    program = _word(job.command[0], job)
    missing = _give_up(missing_program(job), "127")
    if "/" not in job.command[0]:
        return f"command -v -- {program} >/dev/null 2>&1 || {missing}\n"
    barred = _give_up(f"'{job.command[0]}' is not executable; chmod +x it, or put its interpreter before it", "126")
    return f"[ -f {program} ] || {missing}\n[ -x {program} ] || {barred}\n"


def command_script(job: Job, settings: HostSettings) -> str:
    words = " ".join(_word(word, job) for word in job.command)
    stdin = f" <{quote(job.stdin)}" if job.stdin else ""
    return f"{preparation(job, settings)}{program_test(job)}exec {words}{stdin}\n"


def watcher_script(job: Job, settings: HostSettings, folder: str) -> str:
    """watcher.sh with the job's particulars in front. `folder` is where it changes to first."""
    particulars = {
        "folder": folder,
        "books": f"{BOOKS}/{job.step}",
        "stdout": job.stdout.name,
        "stderr": job.stderr.name,
        "marker": f"{MARKER}={job.key}",
        "timeout": math.ceil(job.timeout or 0),
        "grace": GRACE,
        "idle": IDLE,
    }
    head = "".join(f"{name}={quote(str(value))}\n" for name, value in particulars.items())
    body = files(__package__).joinpath("watcher.sh").read_text(encoding="utf-8")
    return f"#!/bin/sh\n{head}shell={shell_for(job, settings)}\n{body}"


def missing_program(job: Job) -> str:
    cure = "give its path (./NAME in the run folder), or put it on PATH with a setup line"
    return f"the command '{job.command[0]}' was not found; {cure}"


def missing_secret(name: str) -> str:
    return f"the secret {name} is not set; export it before starting corebridge, or on the host"


def read_exit(text: str | None) -> JobStatus | None:
    """The status in an exit file, "STATE CODE START END", or None if there is none or a crash left it empty."""
    match = re.fullmatch(r"(exited|timed_out|cancelled|lost) (-?\d+) (\S+) (\S+)\s*", text or "")
    if match is None:
        return None
    state = JobState[match[1].upper()]
    times = [re.match(r"\d+(\.\d+)?", time) for time in (match[3], match[4])]  # not every `date` knows fractions
    seconds = max(float(times[1][0]) - float(times[0][0]), 0.0) if times[0] and times[1] else None
    detail = "it was ended by a signal from outside" if state is JobState.LOST else ""
    return JobStatus(state, int(match[2]) if state is JobState.EXITED else None, seconds, detail)


def _word(word: str, job: Job) -> str:
    if not job.secrets or not word:
        return quote(word)
    pieces = re.split(rf"\$\{{({'|'.join(map(re.escape, job.secrets))})\}}", word)
    return "".join(f'"${{{piece}}}"' if index % 2 else quote(piece) for index, piece in enumerate(pieces) if piece)


def _give_up(message: str, code: str) -> str:
    return f"{{ code={code}; printf '%s\\n' {quote(f'corebridge: {message}')} >&2; exit $code; }}"
