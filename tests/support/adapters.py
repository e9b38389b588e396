"""Adapters as a study uses them, on recorded files and on the real tools."""

import json
import shutil

from corebridge.testing import recorded_run
from tests.support.needs import ROOT
from tests.support.studies import corebridge


def make(kind, cores=1, **options):
    return kind(kind.Options.model_validate(options), cores)


def value(adapter, run, result, **arguments):
    adapter.validate(result, arguments)
    return adapter.read(run, result, arguments).value


def reader(kind, folder, files, inputs=None, **options):
    """A function from a result and its arguments to its value in these files."""
    run = recorded_run(folder, files, inputs)
    return lambda result, **arguments: value(make(kind, **options), run, result, **arguments)


def starter(name, folder, *edits):
    """A copy of a starter, with each (file, old, new) applied."""
    shutil.copytree(ROOT / "templates" / name, folder)
    for file, old, new in edits:
        text = (folder / file).read_text()
        assert old in text
        (folder / file).write_text(text.replace(old, new))
    return folder


def simulate(study, budget):
    """Run a study, and give its designs."""
    corebridge("run", study, "--budget", budget)
    return json.loads(corebridge("export", study, "--format", "json").stdout)
