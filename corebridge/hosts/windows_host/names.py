"""Whether a run folder can be copied to Windows. Windows would silently merge or rename some files."""

from __future__ import annotations

import re
from pathlib import PurePosixPath

from corebridge.hosts import cmd
from corebridge.hosts.job import HostRefused, Job
from corebridge.hosts.transport import LocalTransport


def require_windows_names(job: Job) -> None:
    if problem := cmd.name_problem(job.step):
        raise HostRefused(f"it runs Windows, where a step cannot be named '{job.step}': {problem}; rename the step")
    for name in job.results:
        for part in PurePosixPath(re.sub("[*?]", "x", name)).parts:
            if part not in ("/", "..") and (problem := cmd.name_problem(part)):
                raise HostRefused(f"it runs Windows, where no solver can write {name!r}: {problem}; use another name")
    seen: dict[str, str] = {}
    for name in LocalTransport().listing(str(job.folder)):
        if problem := cmd.name_problem(name.rpartition("/")[2]):
            raise HostRefused(f"it runs Windows, and cannot store the file {name!r}: {problem}; rename the file")
        if (twin := seen.setdefault(name.lower(), name)) != name:
            raise HostRefused(f"it runs Windows, where {twin!r} and {name!r} are the same file; rename one of them")
