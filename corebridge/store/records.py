"""What the store holds. Times are seconds since the epoch, and folders are relative to the results folder."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

Status = Literal["pending", "running", "ok", "failed"]
# Proposed by the optimizer; imported without outputs, to be simulated first; imported with them, at no cost.
Origin = Literal["proposed", "requested", "imported"]
# Only "failed" counts against a step's retries. A job is "lost" if it vanished, which the design may have caused, and
# "interrupted" if the cause was outside the design, such as preemption or a full disk.
Outcome = Literal["ok", "failed", "denied", "lost", "interrupted", "cancelled"]
Ending = Literal["budget", "exhausted", "stalled", "deadline", "stopped", "failed"]


@dataclass(kw_only=True)
class Design:
    id: int = 0
    origin: Origin = "proposed"
    status: Status = "pending"
    variables: dict[str, Any]
    outputs: dict[str, Any] = field(default_factory=dict)  # numbers; a list for the points of a matched curve
    skipped: list[str] = field(default_factory=list)  # labels of the steps that `only_if` ruled out
    rerun: bool = False  # queued again by the user, so it is simulated whatever the budget and the bounds
    predicted: dict[str, float] = field(default_factory=dict)  # by the surrogates, before the simulation
    error: str | None = None
    cause: str | None = None  # a few words that similar failures share
    log_tail: str | None = None  # of a failed design, since its folder may not be kept
    folder: str | None = None  # of its latest attempt
    finished: float | None = None
    position: int | None = None  # among the finished designs, from 1


@dataclass(kw_only=True)
class Attempt:
    """One job: one try at one step and case of one design. It is stored before the job is launched."""

    id: int = 0
    key: str = ""  # random, so that no copy of the study can meet this job
    design: int
    step: str
    case: str = ""
    parents: list[int] = field(default_factory=list)  # the attempts whose files and outputs it started from
    recipe: str = ""  # digest of the step's templates, files, command and code, the same for every design
    inputs: str = ""  # digest of what this job was given, including what its parents were given
    readings: dict[str, str] = field(default_factory=dict)  # for each output, a digest of how it was read
    reused_from: int | None = None  # the attempt whose result was taken; nothing ran for this one
    superseded: bool = False  # it no longer counts for its design
    folder: str
    host: str
    placement: dict[str, Any]  # the job and its host's settings, by which it is found again
    license_wait: float = 0.0  # seconds just before `launched` for which only a licence was lacking
    launched: float
    ended: float | None = None
    seconds: float | None = None  # running time, without a scheduler's queue
    exit_code: int | None = None
    outcome: Outcome | None = None
    message: str | None = None
    cause: str | None = None  # a few words that similar failures share
    log_tail: str | None = None
    outputs: dict[str, Any] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return f"{self.step}[{self.case}]" if self.case else self.step


@dataclass(kw_only=True)
class Session:
    """One `corebridge run`. With no ending, it still runs or was killed."""

    id: int = 0
    study: str
    budget: int
    parallel: int
    started: float
    deadline: float | None = None
    changes: list[str] = field(default_factory=list)  # to the solver's input, accepted by the user
    front: int = 0  # designs on it
    licenses: dict[str, list[int]] = field(default_factory=dict)  # tokens that all studies hold, and the count
    waiting: str | None = None  # what the run is waiting for now
    ended: float | None = None
    ending: Ending | None = None
    message: str | None = None
