"""Judges a step that has ended, and reads its outputs. Exit 0 proves nothing."""

from __future__ import annotations

import math
import os
import re
import signal
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from corebridge.adapter import Run
from corebridge.driver.run_folder import hide_secrets, stale_files
from corebridge.errors import CorebridgeError, LicenseDenied, printable
from corebridge.hosts import JobState, JobStatus
from corebridge.outputs import find_line, tail
from corebridge.plugins import describe_exception
from corebridge.store import Outcome
from corebridge.study import Model, Step, Study

NO_VALUE = "no value for"

_MESSAGE_LIMIT = 1000
_TAIL_LIMIT = 2000


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    message: str | None = None
    cause: str | None = None  # a few words that like failures share
    log_tail: str | None = None
    outputs: dict[str, float] = field(default_factory=dict)


def finished_run(study: Study, step: Step, known: Mapping[str, Any], folder: Path, exit_code: int | None) -> Run:
    values, stale = study.template_values(step, known), stale_files(folder, step.name)
    return Run(folder=folder, step=step.name, inputs=step.deck.inputs, values=values, exit_code=exit_code, stale=stale)


def judge(study: Study, step: Step, known: Mapping[str, Any], folder: Path, status: JobStatus) -> Verdict:
    run = finished_run(study, step, known, folder, status.exit_code)
    secrets = [value for name in step.secrets if (value := os.environ.get(name))]
    for log in (run.stdout, run.stderr):
        hide_secrets(log, secrets)
    try:
        fault = _fault(step, run, status)
    except LicenseDenied as denial:
        return Verdict("denied", _clean(str(denial), secrets))
    outputs = {}
    for name in step.outputs:
        try:
            if not fault:
                outputs[name] = float(step.read(run, name).value)
        except Exception as error:
            fault = f"{NO_VALUE} {name}", f"{name}: {explain(error)}{_last_words(run.stderr)}"
    if not fault:
        return Verdict("ok", outputs=outputs)
    cause, message = (_clean(text, secrets) for text in fault)
    return Verdict("failed", message, cause, _log_tail(run))


def undefined_goal(model: Model, known: Mapping[str, Any]) -> Verdict | None:
    """The failure of a design whose outputs leave an objective or a constraint without a value."""
    values = model.evaluate_one(known)
    goals = zip(model.objectives, model.minimised(values, 1)[0], strict=True)
    limits = zip(model.constraints, model.excesses(values, 1)[0], strict=True)
    undefined = [o.name for o, value in goals if not math.isfinite(value)] + [
        c.name for c, g in limits if math.isnan(g)
    ]
    if not undefined:
        return None
    outputs = ", ".join(f"{name} = {known[name]:g}" for name in model.modelled)
    return Verdict("failed", f"{undefined[0]} is not a finite number at {outputs}", f"{undefined[0]} is not finite")


def explain(error: Exception) -> str:
    """A plugin's own bug costs one design, and is shown with its place."""
    return str(error) if isinstance(error, CorebridgeError) else describe_exception(error)


def cause_of(message: str) -> str:
    """The first words, without the numbers in which like failures differ."""
    return re.sub(r"(?<![\w.])[-+]?\d[\d.eE+-]*", "#", message.partition("\n")[0])[:80]


def _fault(step: Step, run: Run, status: JobStatus) -> tuple[str, str] | None:
    """The cause and the message of a failure. Raises LicenseDenied."""
    if denial := _first_match(run, step.settings.license_denied_on):
        raise LicenseDenied(denial[1])
    complaint = None
    try:
        step.adapter.check(run)
    except LicenseDenied:
        raise
    except Exception as error:
        complaint = explain(error)
    if status.state is not JobState.EXITED:
        detail = (
            f"timeout of {step.settings.timeout:g} s"
            if status.state is JobState.TIMED_OUT and step.settings.timeout
            else status.detail
        )
        return (
            status.state.value,
            f"{status.state.value}{f' ({detail})' if detail else ''}{_last_words(run.stderr, run.stdout)}",
        )
    if complaint and status.exit_code not in (126, 127):  # the shell's codes for a command that never started
        return cause_of(complaint), complaint
    if match := _first_match(run, step.settings.fail_on):
        return f"log matches {match[0]}", match[1]
    if status.exit_code:
        return _exit_words(status.exit_code), f"{_exit_words(status.exit_code)}{_last_words(run.stderr, run.stdout)}"
    return None


def _first_match(run: Run, patterns: Sequence[str]) -> tuple[str, str] | None:
    """The pattern, and the line with its place."""
    for log in (run.stderr, run.stdout):
        if patterns and log.is_file() and (found := find_line(log, patterns)):
            pattern = next((pattern for pattern in patterns if re.search(pattern, found[1])), patterns[0])
            return pattern, f"{found[1].strip()[:300]} ({log.name}, line {found[0]})"
    return None


def _exit_words(code: int) -> str:
    names = {number: number.name for number in signal.Signals}
    number: Any = -code if code < 0 else code - 128
    return f"exit code {code} ({names[number]})" if number in names else f"exit code {code}"


def _last_words(*logs: Path) -> str:
    for log in logs:
        if lines := [line.strip() for line in tail(log).splitlines() if re.search(r"\w", line)]:
            return f"; {log.name} ends: {' | '.join(line[-200:] for line in lines[-3:])}"
    return ""


def _log_tail(run: Run) -> str:
    tails = ((log.name, tail(log).strip("\n")[-_TAIL_LIMIT:]) for log in (run.stdout, run.stderr))
    return "\n".join(f"--- {name}\n{printable(text)}" for name, text in tails if text.strip())


def _clean(text: str, secrets: Sequence[str]) -> str:
    for secret in secrets:
        text = text.replace(secret, "***")
    return printable(text)[:_MESSAGE_LIMIT]
