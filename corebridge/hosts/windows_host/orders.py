"""The request that tells helper.exe how to run a job. Command lines and messages are made here, not in C."""

from __future__ import annotations

import math
import os
import re
import subprocess
from collections.abc import Sequence

from corebridge.hosts import cmd, scripts, watcher
from corebridge.hosts.job import Job
from corebridge.hosts.settings import HostSettings
from corebridge.hosts.transport import BOOKS
from corebridge.hosts.windows_host.helper import Request
from corebridge.hosts.windows_host.transport import WindowsTransport

_REPORT_ENVIRONMENT = '"%COREBRIDGE_HELPER%" report'


class Orders:
    """`files` go into the job's folder under BOOKS. `request` may hold secrets, and goes into no file."""

    def __init__(self, job: Job, settings: HostSettings, transport: WindowsTransport, folder: str) -> None:
        self._job, self._transport, self._folder = job, transport, transport.absolute(folder)
        self._books = f"{self._folder}\\{BOOKS}\\{job.step}"
        self._setup_lines = (*settings.setup, *job.setup)
        self.files, self._texts = (
            cmd.setup_files(self._setup_lines, _REPORT_ENVIRONMENT) if self._setup_lines else ({}, {})
        )
        self._secrets = {name: os.environ[name] for name in job.secrets if name in os.environ}
        self._variables = {**self._secrets, **settings.environment, **job.environment, watcher.MARKER: job.key}

    def request(self, *, trial: bool = False) -> Request:
        """A trial does everything except start the command."""
        job, long = self._job, self._transport.long
        return {
            "do": "start",
            "trial": int(trial),
            "key": job.key,
            "folder": self._folder,
            "long_folder": long(self._folder),
            "books": long(self._books),
            "stdin": long(f"{self._folder}/{job.stdin}") if job.stdin else "",
            "stdout": long(f"{self._folder}/{job.stdout.name}"),
            "stderr": long(f"{self._folder}/{job.stderr.name}"),
            "variable": [f"{name}={value}" for name, value in (self._variables | self._texts).items()],
            **self._setup(),
            **self._command(),
            **self._limits(),
        }

    def _setup(self) -> Request:
        if not self._setup_lines:
            return {}
        return {
            "setup": cmd.batch_command_line([f"{BOOKS}\\{self._job.step}\\{cmd.SETUP_FILE}"]),
            "only_for_setup": [*self._texts, "COREBRIDGE_SETUP", "COREBRIDGE_HELPER"],
            "line_failed": [f"this set-up line failed: {line}" for line in self._setup_lines],
            "setup_ended": "a set-up line made cmd exit; in a batch file, write `exit /b` in place of `exit`",
        }

    def _command(self) -> Request:
        """Only the host can tell whether the command is a batch file, so it gets both command lines."""
        job = self._job
        name, *arguments = map(self._with_secrets, job.command)
        program = _place("COREBRIDGE_PROGRAM")
        return {
            "program": name,
            "suffix": [""] if name.lower().endswith(cmd.PROGRAM_SUFFIXES) else cmd.PROGRAM_SUFFIXES,
            "line": subprocess.list2cmdline([program, *arguments]),
            **self._batch_command(program, arguments),
            "secret": job.secrets,
            "secret_missing": [scripts.missing_secret(secret) for secret in job.secrets],
            "secret_unfit": (
                "a secret that is set on the host cannot be put into a command argument, because it contains a quote "
                "or a line break, or ends with a backslash; set it before you start corebridge instead"
            ),
            "program_missing": _for_host(cmd.missing_script(job.command[0]) or scripts.missing_program(job)),
            "needs_interpreter": _for_host(cmd.needs_interpreter(job.command[0])),
        }

    def _batch_command(self, program: str, arguments: Sequence[str]) -> Request:
        # Wine's cmd, unlike Windows', looks for variables in the text that it has put in place of %1.
        percent = "%%" if self._transport.is_wine else "%"
        try:
            line = cmd.batch_command_line([program, *(argument.replace("%", percent) for argument in arguments)])
        except ValueError as error:
            unfit = "a batch file cannot be given a line break or more than 8191 characters; pass the text in a file"
            return {"batch_problem": unfit if self._job.secrets else str(error)}  # the error may quote a secret
        return {"batch_line": line, "batch_percent": cmd.PERCENT}

    def _with_secrets(self, argument: str) -> str:
        def value(match: re.Match[str]) -> str:
            name = match[1]
            if name not in self._job.secrets:
                return match[0]
            return self._variables[name] if name in self._variables else _place(name)

        return re.sub(r"\$\{(\w+)\}", value, argument)

    def _limits(self) -> Request:
        watched, only_results = scripts.watched_files(self._job)
        return {
            "timeout": math.ceil(1000 * (self._job.timeout or 0)),
            # The helper knows * and ? only.
            "watched": [re.sub(r"\[.+?\]", "?", pattern).replace("/", "\\") for pattern in watched],
            "only_results": int(only_results),
            **{f"{role}_wait": seconds for role, seconds in scripts.leftover_waits().items()},
            "full_bytes": watcher.FULL_BYTES,
            "tight_bytes": watcher.TIGHT_BYTES,
            "no_room": ["No space left on device", "not enough space on the disk"],
            "temporary_error": watcher.TEMPORARY_WINDOWS_ERRORS,
            "start_failure": watcher.WINDOWS_START_FAILURES,
        }


def _for_host(advice: str) -> str:
    """{{ python }} is the driver's interpreter, which the host does not have."""
    return advice.replace("{{ python }}", "python")


def _place(variable: str) -> str:
    """Stands for the value of one of the host's environment variables, between two code points that Unicode keeps
    free for such uses. The space makes the argument get quotes."""
    return f"\ufdd0{variable} \ufdd1"
