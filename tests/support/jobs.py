"""Launching jobs on a host, with no driver."""

import uuid
from contextlib import suppress

import psutil

from corebridge.hosts import Host, HostAway, HostRefused, HostSettings, Job
from corebridge.plugins import Plugins
from tests.support.servers import wait_for

AWKWARD = "a b'c\"$HOME `x` %j;é*"


def make_host(table):
    settings = HostSettings.model_validate(table)
    return Host("big", settings, Plugins().get("scheduler", settings.scheduler))


class Site:
    """A host, and the jobs that a test gives it. Their folders have awkward names."""

    def __init__(self, table, folder):
        self.table, self.folder = table, folder
        self.host = make_host(table)
        self.jobs = []

    def job(self, script="", *, files=None, after=None, **fields):
        """A job that runs a shell script, in a new folder or in that of the job `after`."""
        key = f"cb-{uuid.uuid4().hex[:16]}"
        name = after.remote_name if after else f"{AWKWARD} {key}"
        usual = {"step": f"step{len(self.jobs)}", "command": ("sh", "-c", script), "results": ("*.out",)}
        job = Job(key=key, folder=self.folder / name, remote_name=name, **usual | fields)
        job.folder.mkdir(parents=True, exist_ok=True)
        for file, text in (files or {}).items():
            (job.folder / file).parent.mkdir(parents=True, exist_ok=True)
            (job.folder / file).write_text(text, encoding="utf-8")
        self.jobs.append(job)
        return job

    def launch(self, *arguments, **fields):
        self.host.launch(job := self.job(*arguments, **fields))
        return job

    def run(self, *arguments, **fields):
        job = self.launch(*arguments, **fields)
        return job, self.finish(job)

    def status(self, job):
        return self.host.poll([job])[job.key]

    def finish(self, job):
        status = wait_for(lambda: (now := self.status(job)).state.ended and now, f"the end of {job.command}")
        self.host.collect(job)
        return status

    def folder_on_host(self, job):
        return job.folder if self.host.shares_folder else self.folder / self.table["workdir"] / job.remote_name

    def await_file(self, job, name):
        path = self.folder_on_host(job) / name
        return wait_for(lambda: path.exists() and path.read_text(encoding="utf-8"), name)

    def close(self):
        with suppress(HostAway, HostRefused):
            for job in self.jobs:
                if not self.status(job).state.ended:
                    self.host.cancel(job)
        self.host.close()


def alive(pids):
    """Those of the process ids in a text that have not ended."""
    living = []
    for pid in map(int, pids.split()):
        with suppress(psutil.NoSuchProcess):
            if psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                living.append(pid)
    return living


def text(path):
    return path.read_text(encoding="utf-8")
