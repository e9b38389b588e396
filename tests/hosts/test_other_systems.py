"""The branches for macOS and Windows, as far as Linux can run them."""

import sys
from pathlib import Path

import pytest

from corebridge.hosts import HostSettings, JobState, direct, local, scripts, watcher
from tests.support.jobs import alive

ORPHANS = "(trap '' TERM; env -i sleep 300 & echo $! >>pids); echo $$ >>pids; echo >ready; sleep 300"


def changed(text, *replacements):
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    return text


@pytest.mark.parametrize("site", ["local", "ssh"], indirect=True)
def test_a_job_is_followed_and_ended_without_the_help_of_linux(site, tmp_path, monkeypatch):
    source = Path(watcher.__file__).read_text(encoding="utf-8")
    (copy := tmp_path / "watcher.py").write_text(changed(source, ("= _adopt_orphans()", "= False")), encoding="utf-8")
    monkeypatch.setattr(watcher, "__file__", str(copy))
    script, no_proc = scripts.watcher_script, ("/proc/", "/no-proc/")
    monkeypatch.setattr(scripts, "watcher_script", lambda *arguments: changed(script(*arguments), no_proc))
    monkeypatch.setattr(direct, "_LOOK", changed(direct._LOOK, no_proc))

    job = site.launch(ORPHANS)
    site.await_file(job, "ready")
    assert site.status(job).state is JobState.RUNNING
    site.host.cancel(job)
    assert site.run("exit 3")[1].exit_code == 3
    assert site.finish(job).state is JobState.CANCELLED
    assert not alive(site.await_file(job, "pids"))


def test_windows_orders_need_no_shell(site_at, monkeypatch):
    site, settings = site_at({}), HostSettings(environment={"Cores": "2"})
    monkeypatch.setenv("POD_KEY", "s3cr3t")

    def orders(*command, **fields):
        job = site.job(command=command, **fields)
        return local.windows_orders(job, settings, job.folder)

    found = orders(sys.executable, "-key=${POD_KEY}", secrets=("POD_KEY",))
    assert (found["command"], found["problem"]) == ([sys.executable, "-key=s3cr3t"], None)
    assert found["environment"]["CORES"] == "2"
    assert orders("no-such-solver")["problem"][0] == 127
    assert "UNSET_KEY is not set" in orders(sys.executable, secrets=("UNSET_KEY",))["problem"][1]
