"""What the job protocol costs on each kind of host: python -m tests.benchmarks.hosts"""

import statistics
import subprocess
import tempfile
import threading
import time
from contextlib import closing
from pathlib import Path

from corebridge.hosts import JobState
from tests.support.jobs import Site
from tests.support.nights import host_table
from tests.support.servers import wait_for


def seconds(function, repeats):
    def once():
        began = time.perf_counter()
        function()
        return time.perf_counter() - began

    return statistics.median(once() for _ in range(repeats))


def measure(kind, site):
    def empty_job():
        job = site.launch(command=("true",), files={"deck": "deck"})
        wait_for(lambda: site.status(job).state.ended, gap=site.host.poll_interval)
        site.host.collect(job)

    bare = seconds(lambda: subprocess.run(["sh", "-c", "true"], check=True), 21)
    whole = seconds(empty_job, 11)
    threads = threading.active_count()
    jobs = [site.launch(command=("sleep", "600")) for _ in range(200)]
    poll = seconds(lambda: site.host.poll(jobs), 5)
    assert {status.state for status in site.host.poll(jobs).values()} <= {JobState.RUNNING, JobState.QUEUED}
    print(
        f"{kind}: an empty job {whole * 1000:.0f} ms ({whole / bare:.0f} bare shells); one poll of 200 jobs "
        f"{poll * 1000:.0f} ms ({poll / bare:.0f}); {threading.active_count() - threads} more threads",
        flush=True,
    )
    for job in reversed(jobs):
        site.host.cancel(job)
    wait_for(lambda: all(status.state.ended for status in site.host.poll(jobs).values()), seconds=300, gap=1)


if __name__ == "__main__":
    for kind in ("local", "ssh", "slurm"):
        with (
            tempfile.TemporaryDirectory() as folder,
            host_table(kind) as table,
            closing(Site(table, Path(folder))) as site,
        ):
            measure(kind, site)
