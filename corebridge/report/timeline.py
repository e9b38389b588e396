"""Which seat ran what and when, and the time lost waiting for licences."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any, NamedTuple

from corebridge.report.history import History
from corebridge.store import Attempt

_SLACK = 0.005  # seconds by which two jobs on one seat may seem to overlap
_OUTCOMES = {"ok": "finished", "failed": "failed", "denied": "licence denied", "lost": "lost", "cancelled": "cancelled"}


class Bar(NamedTuple):
    start: float
    end: float
    kind: str
    design: int
    step: str


@dataclass(frozen=True)
class HostUse:
    name: str
    seats: int
    jobs: int
    failed: int
    denied: int
    lost: int
    typical: float | None  # seconds of a job that finished
    busy: float


class Timeline:
    """`seconds` is the time that the runs took, and `waited` the part of it in which a licence was waited for."""

    def __init__(self, history: History) -> None:
        self._runs = _runs(history)
        self.seconds = sum(end - start for start, end in self._runs)
        last_seen = self._runs[-1][1] if self._runs else history.now
        by_host: dict[str, list[Attempt]] = defaultdict(list)
        for attempt in history.attempts:
            by_host[attempt.host].append(attempt)
        self._lanes: dict[str, list[Bar]] = {}
        self.hosts = [self._place(host, attempts, last_seen) for host, attempts in sorted(by_host.items())]
        waits = [
            Bar(a.launched - a.license_wait, a.launched, "waiting for a licence", a.design, a.step)
            for a in history.attempts
            if a.license_wait > 0
        ]
        self.waits = len(waits)
        spans = _merged(waits)
        self.waited = sum(bar.end - bar.start for bar in spans)
        self._lanes |= {"licence queue": spans} if spans else {}

    def _place(self, host: str, attempts: Sequence[Attempt], last_seen: float) -> HostUse:
        bars = [
            Bar(
                a.launched,
                max(a.ended or last_seen, a.launched),
                _OUTCOMES.get(a.outcome or "", "running"),
                a.design,
                a.step,
            )
            for a in attempts
        ]
        seats = _seats(bars)
        self._lanes |= {f"{host} {number}": lane for number, lane in enumerate(seats, 1)}
        outcomes = [attempt.outcome for attempt in attempts]
        times = [a.seconds for a in attempts if a.outcome == "ok" and a.seconds is not None]
        failed, denied, lost = map(outcomes.count, ("failed", "denied", "lost"))
        busy = sum(bar.end - bar.start for bar in bars)
        return HostUse(host, len(seats), len(bars), failed, denied, lost, median(times) if times else None, busy)

    def chart(self) -> dict[str, Any]:
        """Each bar as [lane, start, end, kind, design, step], and each run in which a job started as [start, end]."""
        bars = [
            [lane, round(bar.start, 3), round(bar.end, 3), *bar[2:]]
            for lane, bars in enumerate(self._lanes.values())
            for bar in bars
        ]
        starts = [start for start, _ in self._runs]
        used = {bisect_right(starts, bar.start) - 1 for bars in self._lanes.values() for bar in bars}
        return {
            "lanes": list(self._lanes),
            "bars": bars,
            "runs": [run for i, run in enumerate(self._runs) if i in used],
        }


def _runs(history: History) -> list[tuple[float, float]]:
    """When each run began and ended. A killed one ended with the last thing that it is known to have done."""
    runs = []
    for session, following in zip(history.sessions, [*history.sessions[1:], None], strict=False):
        end = session.ended
        if end is None and following is None and history.state == "running":
            end = history.now
        elif end is None:
            moments = (moment for a in history.attempts for moment in (a.launched, a.ended) if moment)
            end = max((m for m in moments if following is None or m < following.started), default=0.0)
        runs.append((session.started, max(end, session.started)))
    return runs


def _seats(bars: Iterable[Bar]) -> list[list[Bar]]:
    """Each bar goes to the first lane that is free, so there are as many lanes as jobs ever ran at once."""
    lanes: list[list[Bar]] = []
    for bar in sorted(bars):
        if free := next((lane for lane in lanes if lane[-1].end <= bar.start + _SLACK), None):
            free.append(bar)
        else:
            lanes.append([bar])
    return lanes


def _merged(bars: Iterable[Bar]) -> list[Bar]:
    """Overlapping waits as one, so that no second counts twice."""
    merged: list[Bar] = []
    for bar in sorted(bars):
        if merged and bar.start < merged[-1].end:
            merged[-1] = merged[-1]._replace(end=max(merged[-1].end, bar.end))
        else:
            merged.append(bar)
    return merged
