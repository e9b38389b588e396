"""The shell text that runs a job on a POSIX host, and the exit file that a job leaves."""

from __future__ import annotations

import functools
import math
import os
import re
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import PurePosixPath
from shlex import quote

from corebridge.hosts import line_endings, watcher
from corebridge.hosts.job import HostRefused, Job, JobState, JobStatus
from corebridge.hosts.settings import VARIABLE_NAME, HostSettings
from corebridge.hosts.transport import BOOKS

BASH_OR_SH = '"$(command -v bash || echo sh)"'  # people write set-up lines for bash
# Clusters define `module` for login shells alone.
_MODULE_ON_DEMAND = (
    'command -v module >/dev/null 2>&1 || module() { unset -f module; . /etc/profile >/dev/null 2>&1; module "$@"; }'
)
# systemd can end a login's processes at logout. A scope of the user's own service manager is safe from that, but only
# if the user lingers. This sets `scope` to the command that starts a program in such a scope, or to nothing.
USER_SCOPE = """scope=
if [ -d "${XDG_RUNTIME_DIR-}" ] && [ "$(loginctl show-user "$(id -un)" --property=Linger 2>/dev/null)" = Linger=yes ] &&
    systemd-run --user --scope --quiet true >/dev/null 2>&1; then scope="systemd-run --user --scope --quiet"; fi
"""
_SHARED_LIMITS = (
    *("GRACE", "HEARTBEAT", "FULL_BYTES", "TIGHT_BYTES", "BLOCK", "QUOTA_INTERVAL"),
    *("LOG_TAIL", "NO_ROOM", "CANNOT_FORK", "CANNOT_EXEC"),
)
# When the user signs out or Windows shuts down, the solver may end with one of these codes just before its watcher.
_WINDOWS_SIGN_OUT = (0x40010004, 0xC000013A, 0xC000026B)
# The first word of an exit file.
_ENDINGS = {
    "exited": (JobState.EXITED, ""),
    "timed_out": (JobState.TIMED_OUT, ""),
    "cancelled": (JobState.CANCELLED, ""),
    "lost": (JobState.LOST, "it was ended by a signal from outside"),
    "interrupted": (JobState.INTERRUPTED, "the host could not start a process"),
    "disk_full": (JobState.DISK_FULL, "the disk or the quota was full while it ran, so its files may be cut off"),
    "stalled": (
        JobState.TIMED_OUT,
        "the command exited, but the solver that it left in the background never did, so the results may be "
        "unfinished; make the command wait for the solver",
    ),
}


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
    text = line_endings.mending(job, (*settings.setup, *job.setup))
    text += exports({**settings.environment, **job.environment})
    if setup := setup_lines((*settings.setup, *job.setup)):
        text += f'corebridge_folder=$PWD\n{setup}cd "$corebridge_folder" || exit\n'
    for name in job.secrets:
        text += f'[ -n "${{{name}+set}}" ] || {_give_up(missing_secret(name), "1")}\n'
    return text


def program_test(job: Job) -> str:
    program = _word(job.command[0], job)
    missing = _give_up(missing_program(job), "127")
    crlf = line_endings.crlf_test(job, program)
    if "/" not in job.command[0]:
        return f"command -v -- {program} >/dev/null 2>&1 || {missing}\n{crlf}"
    barred = _give_up(f"'{job.command[0]}' is not executable; chmod +x it, or put its interpreter before it", "126")
    return f"[ -f {program} ] || {missing}\n[ -x {program} ] || {barred}\n{crlf}"


def command_script(job: Job, settings: HostSettings) -> str:
    words = " ".join(_word(word, job) for word in job.command)
    stdin = f" <{quote(job.stdin)}" if job.stdin else ""
    return f"{preparation(job, settings)}{program_test(job)}{_note_bytes(job)}exec {words}{stdin}\n"


def watcher_script(job: Job, settings: HostSettings, folder: str) -> str:
    """The shell watcher, with the job's variables in front. `folder` is where it changes to first."""
    watched, only_results = watched_files(job)
    variables = {
        "folder": folder,
        "books": f"{BOOKS}/{job.step}",
        "stdout": job.stdout.name,
        "stderr": job.stderr.name,
        "marker": f"{watcher.MARKER}={job.key}",
        "timeout": math.ceil(job.timeout or 0),
        "watched": _find_tests(watched),
        "logs": _find_tests([job.stdout.name, job.stderr.name]),
        "only_results": "1" if only_results else "",
        **{f"{role}_wait": seconds for role, seconds in leftover_waits().items()},
        **{name.lower(): getattr(watcher, name) for name in _SHARED_LIMITS},
    }
    head = "".join(f"{name}={quote(str(value))}\n" for name, value in variables.items())
    body = shell_source("processes", "files", "disk", "leftovers", "main")
    return f"#!/bin/sh\n{head}shell={shell_for(job, settings)}\n{body}"


@functools.cache
def shell_source(*names: str) -> str:
    """The text of some shell files of the watcher, without the lines that are only comments."""
    text = "".join(files(watcher).joinpath(f"{name}.sh").read_text(encoding="utf-8") for name in names)
    return re.sub(r"(?m)^#.*\n", "", text)


def watched_files(job: Job) -> tuple[list[str], bool]:
    """Patterns for the files that hold the job's results, in which * also matches /; and whether they match only those.

    If the results are in a log, or the step names no file, the patterns also match what a helper process writes.
    """
    patterns = [PurePosixPath(glob).as_posix().replace("**/", "*") for glob in job.results]
    own = [pattern for pattern in patterns if pattern not in (job.stdout.name, job.stderr.name)]
    return own or patterns or ["*"], bool(own)


def leftover_waits() -> dict[str, int]:
    return {"helper": watcher.HELPER_WAIT, "unsure": watcher.UNSURE_WAIT, "solver": watcher.SOLVER_WAIT}


def missing_program(job: Job) -> str:
    fix = "list it in the step's `files` and write ./NAME, give its full path, or put it on PATH with a setup line"
    if re.search(r"^~|\$", job.command[0]):
        fix = "~ and $NAME are not expanded in a command, so write the full path"
    elif re.match(r"[^\s/\\]+\s|\S+\s+-", job.command[0]):
        fix = 'if that includes arguments, make each one its own item of the list, like ["solver", "-i", "deck"]'
    return f"the command '{job.command[0]}' was not found; {fix}"


def missing_secret(name: str) -> str:
    return f"the secret {name} is not set; export it before starting corebridge, or on the host"


def read_exit(text: str | None) -> JobStatus | None:
    """The status in an exit file, "STATE CODE START END", or None if there is none or a crash left it empty."""
    match = re.fullmatch(rf"({'|'.join(_ENDINGS)}) (-?\d+) (\S+) (\S+)\s*", text or "")
    if match is None:
        return None
    ended_from_outside = match[1] == "exited" and int(match[2]) in _WINDOWS_SIGN_OUT
    state, detail = _ENDINGS["lost" if ended_from_outside else match[1]]
    times = [re.match(r"\d+(\.\d+)?", time) for time in (match[3], match[4])]  # not every `date` knows fractions
    seconds = max(float(times[1][0]) - float(times[0][0]), 0.0) if times[0] and times[1] else None
    return JobStatus(state, int(match[2]) if state is JobState.EXITED else None, seconds, detail)


def _word(word: str, job: Job) -> str:
    if not job.secrets or not word:
        return quote(word)
    pieces = re.split(rf"\$\{{({'|'.join(map(re.escape, job.secrets))})\}}", word)
    return "".join(f'"${{{piece}}}"' if index % 2 else quote(piece) for index, piece in enumerate(pieces) if piece)


def _give_up(message: str, code: str) -> str:
    return f"{{ code={code}; printf '%s\\n' {quote(f'corebridge: {message}')} >&2; exit $code; }}"


def _note_bytes(job: Job) -> str:
    """Shell text that records the bytes written so far, plus the record's 20, so they do not count as results."""
    note = f"printf '%19d\\n' $((corebridge_bytes + 20)) >{quote(f'{BOOKS}/{job.step}/setup-bytes')}"
    return f"{{ read -r corebridge_bytes && read -r _ corebridge_bytes && {note}; }} 2>/dev/null </proc/$$/io || :\n"


def _find_tests(patterns: Iterable[str]) -> str:
    return " -o ".join(f"-path {quote(f'./{pattern}')}" for pattern in patterns)
