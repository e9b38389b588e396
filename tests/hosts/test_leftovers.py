"""Processes that outlive a job's command: a solver is awaited, and a helper is ended."""

import pytest

from corebridge.hosts import JobState, local, watcher
from tests.support.commands import UNTIL_GO, at, python
from tests.support.jobs import alive, text

pytestmark = pytest.mark.windows

FIRST = "write('r.out', 'first')"
FINAL = f"{UNTIL_GO}\nwrite('r.out', 'final')"
IDLE = "write('helper', os.getpid()); time.sleep(300)"
CHATTY = "write('helper', os.getpid())\nwhile True: print('alive', flush=True); write('log', 'x'); time.sleep(0.5)"


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(watcher, "HELPER_WAIT", 1)
    monkeypatch.setattr(watcher, "UNSURE_WAIT", 2)


def launcher(*background, then=""):
    """A command that starts pieces of Python code in the background, runs `then`, and exits."""
    starts = "".join(f"subprocess.Popen({python(code)!r})\n" for code in background)
    return python(f"import subprocess\n{starts}{then}")


def wait_for_file(name):
    return f"while not (os.path.exists({name!r}) and os.path.getsize({name!r})): time.sleep(0.02)\n"


def assert_awaited(site, solvers):
    """The jobs are still running, and give their final results once they may go on."""
    for job in solvers:
        assert site.status(job).state is JobState.RUNNING
        (site.folder_on_host(job) / "go").touch()
    for job in solvers:
        assert site.finish(job).exit_code == 0
        assert text(job.folder / "r.out") == "final\n"


@at("local", "ssh")
def test_a_paused_solver_is_awaited_while_helpers_are_ended(site):
    pauses = f"time.sleep(1); {FIRST}\n{FINAL}"
    solvers = [site.launch(command=launcher(pauses)), site.launch(command=launcher(pauses, IDLE))]
    helped = [
        site.launch(command=launcher(helper, then=f"{wait_for_file('helper')}write('r.out', 'final'); sys.exit(3)"))
        for helper in (IDLE, CHATTY)
    ]
    for job in helped:
        assert site.finish(job).exit_code == 3
        assert not alive(site.await_file(job, "helper"))
    # The solvers have now paused for longer than a job in doubt is given.
    in_doubt = site.launch(command=launcher(IDLE))
    assert site.finish(in_doubt).exit_code == 0
    assert_awaited(site, solvers)


@pytest.mark.posix_only  # only Linux tells who wrote a file before the command exited
@at("local", "ssh")
def test_a_solver_that_never_finishes_fails_the_job(site, monkeypatch):
    monkeypatch.setattr(watcher, "SOLVER_WAIT", 2)
    keeps_open = "file = open('r.out', 'w'); print('first', file=file, flush=True); time.sleep(300)"
    saves = f"import signal; signal.signal(signal.SIGTERM, lambda *_: ({FIRST}, sys.exit())); {IDLE}"
    jobs = [
        site.launch(command=launcher(f"time.sleep(0.5); {FIRST}; time.sleep(300)")),
        site.launch(command=launcher(f"{FIRST}; time.sleep(300)", then=wait_for_file("r.out")), setup=("x=$(env)",)),
        site.launch(command=launcher(keeps_open, then=f"{wait_for_file('r.out')}write('other', 'x' * 999)")),
        site.launch(command=launcher(saves, then=wait_for_file("helper"))),
        site.launch(command=launcher("print(1, flush=True); time.sleep(300)"), step="s", results=("s.stdout",)),
    ]
    for job in jobs:
        status = site.finish(job)
        assert status.state is JobState.TIMED_OUT, jobs.index(job)
        assert "make the command wait for the solver" in status.detail


@pytest.mark.posix_only  # Wine does not report the CPU time of another process
@at("local", "ssh")
def test_busy_leftovers_are_awaited_until_the_timeout(site):
    work = "end = time.time() + 3.5\nwhile time.time() < end: sum(range(10**6)); time.sleep(0.01)\nwrite('r.out', 1)"
    busy = site.launch(command=launcher(work))
    endless = site.launch(command=launcher("while True: sum(range(10**6)); time.sleep(0.01)"), timeout=2)
    assert site.finish(endless).state is JobState.TIMED_OUT
    assert site.finish(busy).exit_code == 0
    assert text(busy.folder / "r.out") == "1\n"


def test_where_written_bytes_are_not_counted_an_early_result_proves_nothing(site_at, monkeypatch):
    monkeypatch.setattr(local, "ADOPT_ORPHANS", False)
    site, then = site_at({}), wait_for_file("r.out")
    keeps_open = f"file = open('r.out', 'w'); print('first', file=file, flush=True)\n{FINAL}"
    solvers = [site.launch(command=launcher(keeps_open, then=then))]
    monkeypatch.setattr(watcher, "UNSURE_WAIT", 300)
    solvers.append(site.launch(command=launcher(f"{FIRST}\n{FINAL}", then=then)))
    for job in solvers:
        site.await_file(job, "r.out")
    monkeypatch.setattr(watcher, "UNSURE_WAIT", 3)
    assert site.run(command=launcher(IDLE, then="write('r.out', 'final')"))[1].exit_code == 0
    assert_awaited(site, solvers)
