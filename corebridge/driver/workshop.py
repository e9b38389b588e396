"""What the evaluations of one run share: the store, the hosts, the seats and the threads."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from corebridge.driver.host_link import HostLink
from corebridge.driver.jobs import find_job, same_place
from corebridge.driver.lane import Lane
from corebridge.driver.pools import Pools
from corebridge.driver.seats import Seats
from corebridge.driver.stopping import Deadline, Stop
from corebridge.hosts import Job
from corebridge.store import Attempt, ResultsFolder, Store
from corebridge.study import Study


class Workshop:
    def __init__(self, study: Study, results: ResultsFolder, store: Store, deadline: float | None) -> None:
        self.study, self.results, self.store = study, results, store
        self.store_id: str = store.fact("id")
        self.stop = Stop()
        recent = store.latest_successes(50 * len(study.steps))
        self.deadline = Deadline(deadline, [step.name for step in study.steps], recent)
        open_attempts = store.open_attempts()
        proven = {attempt.host for attempt in (*recent, *open_attempts)}
        self._links = {name: HostLink(host, self.stop, proven=name in proven) for name, host in study.hosts.items()}
        self._retired: list[HostLink] = []
        for attempt in open_attempts:
            host, _ = find_job(attempt.placement, study.plugins)
            if self.find(attempt)[0] is None:
                self._retired.append(HostLink(host, self.stop, proven=True, retired=True))
        self.pools = Pools(study, f"{results.path} ({self.store_id})") if study.licenses else None
        self.seats = Seats(self._links, self.pools, self.stop)
        # Apart, so that reading a huge log never delays a launch, and no event hook delays either.
        self.decks, self.outputs, self._events = Lane("decks"), Lane("outputs"), Lane("events")

    @property
    def links(self) -> list[HostLink]:
        return [*self._links.values(), *self._retired]

    def find(self, attempt: Attempt) -> tuple[HostLink | None, Job]:
        """An attempt's job, and the host that reaches it today; the results folder may have moved meanwhile."""
        host, job = find_job(attempt.placement, self.study.plugins)
        links = [link for link in self.links if same_place(link.host, host)]
        link = min(links, key=lambda link: link.host.name != host.name, default=None)
        return link, replace(job, folder=self.results.path / attempt.folder)

    def announce(self, name: str, **data: Any) -> None:
        self._events.submit(self.study.plugins.announce, name, data)

    def close(self) -> None:
        for link in self.links:
            link.close()
        if self.pools:
            self.pools.close()
        self.decks.close(patience=5)
        self.outputs.close()
        self._events.close(patience=30)
