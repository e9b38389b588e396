"""What the store holds. Times are seconds since the epoch, and folders are relative to the results folder."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

Status = Literal["pending", "running", "ok", "failed"]
# Proposed by the optimizer; imported without outputs, to be simulated first; imported with them, at no cost.
Origin = Literal["proposed", "requested", "imported"]
# Only "failed" counts against a step's retries.
Outcome = Literal["ok", "failed", "denied", "lost", "cancelled"]
Ending = Literal["budget", "exhausted", "stalled", "deadline", "stopped", "failed"]


@dataclass(kw_only=True)
class Design:
    id: int = 0
    origin: Origin = "proposed"
    status: Status = "pending"
    variables: dict[str, Any]
    outputs: dict[str, float] = field(default_factory=dict)
    predicted: dict[str, float] = field(default_factory=dict)  # by the surrogates, before the simulation
    error: str | None = None
    cause: str | None = None  # a few words that like failures share
    log_tail: str | None = None  # of a failed design, since its folder may not be kept
    folder: str | None = None  # of its latest attempt
    finished: float | None = None
    position: int | None = None  # among the finished designs, from 1


@dataclass(kw_only=True)
class Attempt:
    """One job: one try at one step of one design. It is stored before the job is launched."""

    id: int = 0
    design: int
    step: str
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
    outputs: dict[str, float] = field(default_factory=dict)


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
    waiting: str | None = None  # what holds the study up at present
    ended: float | None = None
    ending: Ending | None = None
    message: str | None = None
