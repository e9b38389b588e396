"""What a design needs next, as a pure function of the study's steps and the design's attempts.

Retries, denials, lost jobs, cases, skipped steps and resuming are all cases of `decide`. It reads no file and no clock.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

from corebridge.store import Attempt, Design

# A job that is lost again and again may be crashing its machine, so its design fails after so many losses. That is
# less likely if a scheduler or a person ended the job.
MAX_LOSSES = 3
MAX_LOSSES_BY_CAUSE = {"node failed": 10, "cancelled": 10}
FIRST_BACK_OFF = 2.0
LONGEST_BACK_OFF = 120.0

Known = Mapping[str, Any]  # a design's variables, and outputs


class Node(NamedTuple):
    """One step, for one of its cases."""

    label: str
    after: tuple[str, ...]
    retries: int


class Failure(NamedTuple):
    cause: str  # a few words that similar failures share
    message: str
    log_tail: str | None = None


class Rules(Protocol):
    """All that the decision needs to know of a study."""

    nodes: Sequence[Node]  # each after those that it waits for

    def should_run(self, label: str, known: Known) -> bool | Failure: ...

    def invalid(self, outputs: Known) -> Failure | None: ...

    def undefined_goal(self, known: Known) -> Failure | None: ...


@dataclass(frozen=True)
class Order:
    """A job that the design needs. It is `running` already, or is to start no earlier than `not_before`."""

    label: str
    parents: tuple[Attempt, ...]
    known: Known
    running: Attempt | None = None
    not_before: float = 0.0
    setbacks: tuple[Attempt, ...] = ()  # the latest attempts, if all were denied, all lost or all interrupted

    @property
    def identity(self) -> tuple[str, tuple[int, ...]]:
        return self.label, tuple(parent.id for parent in self.parents)


@dataclass(frozen=True)
class Decision:
    orders: list[Order] = field(default_factory=list)
    cancel: list[Attempt] = field(default_factory=list)  # open attempts whose result is of no use
    finished: Design | None = None  # the design as it is to be stored, once no attempt is open


def decide(rules: Rules, design: Design, attempts: Sequence[Attempt]) -> Decision:
    """Decide what the design needs next. `attempts` are all of its attempts, oldest first.

    An attempt counts only if it was built on the attempts that are now the valid ones of the steps before it.
    """
    by_label = defaultdict(list)
    for attempt in attempts:
        if not attempt.superseded:
            by_label[attempt.label].append(attempt)
    standing: dict[str, Attempt] = {}
    outputs_by: dict[str, Known] = {}  # of a step and of all steps before it
    skipped: dict[str, None] = {}
    orders = []
    for node in rules.nodes:
        if any(label in skipped for label in node.after):
            skipped[node.label] = None
            continue
        if not all(label in standing for label in node.after):
            continue
        earlier = {name: value for label in node.after for name, value in outputs_by[label].items()}
        order = Order(node.label, tuple(standing[label] for label in node.after), design.variables | earlier)
        verdict = _next_for(rules, node, order, by_label[node.label])
        if isinstance(verdict, Failure):
            prefix = f"{node.label}: " if len(rules.nodes) > 1 else ""
            failure = Failure(prefix + verdict.cause, prefix + verdict.message, verdict.log_tail)
            return with_failure(design, attempts, failure)
        if isinstance(verdict, Attempt):
            standing[node.label], outputs_by[node.label] = verdict, earlier | verdict.outputs
        elif verdict:
            orders.append(verdict)
        else:
            skipped[node.label] = None
    needed = {order.running.key for order in orders if order.running}
    cancel = [attempt for attempt in attempts if attempt.outcome is None and attempt.key not in needed]
    if orders or cancel:
        return Decision(orders, cancel)
    outputs = {name: value for attempt in standing.values() for name, value in attempt.outputs.items()}
    if not skipped and (undefined := rules.undefined_goal(design.variables | outputs)):
        return Decision(finished=_failed(design, undefined))
    return Decision(finished=_ended(design, status="ok", outputs=outputs, skipped=list(skipped)))


def with_failure(design: Design, attempts: Sequence[Attempt], failure: Failure) -> Decision:
    """One failed step ends the design, and with it every job that still runs for it."""
    open_attempts = [attempt for attempt in attempts if attempt.outcome is None]
    return Decision([], open_attempts, None if open_attempts else _failed(design, failure))


def known_to(attempt: Attempt, design: Design, attempts: Sequence[Attempt]) -> dict[str, Any]:
    """The design's variables, and the outputs of all attempts that this one was built on."""
    by_id, known, waiting = {other.id: other for other in attempts}, dict(design.variables), list(attempt.parents)
    while waiting:
        if earlier := by_id.pop(waiting.pop(), None):
            known |= earlier.outputs
            waiting += earlier.parents
    return known


def _next_for(rules: Rules, node: Node, order: Order, tries: list[Attempt]) -> Attempt | Order | Failure | None:
    """The step's valid attempt, the job that it needs, the design's failure, or None to skip the step."""
    fitting = [attempt for attempt in tries if tuple(attempt.parents) == order.identity[1]]
    if good := [attempt for attempt in fitting if attempt.outcome == "ok" and not rules.invalid(attempt.outputs)]:
        return good[-1]
    if running := [attempt for attempt in fitting if attempt.outcome is None]:
        return replace(order, running=running[-1])
    should_run = rules.should_run(node.label, order.known)
    if should_run is not True:
        return should_run or None
    failures = [failure for attempt in tries if (failure := _failure_of(rules, attempt))]
    if len(failures) > node.retries:
        return failures[-1]
    if tries and (last := tries[-1]).outcome == "lost":
        losses = sum((attempt.outcome, attempt.cause) == ("lost", last.cause) for attempt in tries)
        if losses >= MAX_LOSSES_BY_CAUSE.get(last.cause or "", MAX_LOSSES):
            return Failure(last.cause or "lost", f"{last.message} ({losses} times)")
    return _with_back_off(order, tries)


def _failure_of(rules: Rules, attempt: Attempt) -> Failure | None:
    if attempt.outcome == "failed":
        return Failure(attempt.cause or "failed", attempt.message or "failed", attempt.log_tail)
    return rules.invalid(attempt.outputs) if attempt.outcome == "ok" else None


def _with_back_off(order: Order, tries: list[Attempt]) -> Order:
    if not tries or (last := tries[-1]).outcome not in ("denied", "lost", "interrupted"):
        return order
    count = next((n for n, attempt in enumerate(reversed(tries)) if attempt.outcome != last.outcome), len(tries))
    growth = 2 ** min(count - 1, 20) if last.outcome == "denied" else 1.5 ** min(count - 1, 20) / 2
    spread = 1 + last.id % 5 / 16  # so that designs that were denied together do not all come back together
    delay = min(FIRST_BACK_OFF * growth, LONGEST_BACK_OFF) * spread
    return replace(order, not_before=(last.ended or 0) + delay, setbacks=tuple(tries[-count:]))


def _failed(design: Design, failure: Failure) -> Design:
    return _ended(design, status="failed", error=failure.message, cause=failure.cause, log_tail=failure.log_tail)


def _ended(design: Design, **result: Any) -> Design:
    return replace(
        replace(design, outputs={}, skipped=[], error=None, cause=None, log_tail=None, rerun=False), **result
    )
