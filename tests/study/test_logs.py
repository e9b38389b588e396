"""A solver that reports its failures only in a file, and exits with code 0."""

import pytest

from corebridge import CorebridgeError, run_study
from tests.support.studies import Toy

GRID = {"algorithm": "sample", "budget": 4, "parallel": 4}
METHOD = '[algorithm]\nmethod = "grid"\n'
WRITES_A_LOG = "open('run.lis', 'w').write('start\\n' + ('NO CONVERGENCE' if x > 0.5 else 'CONVERGED'))"
WRITES_INTO_THE_RESULTS = "import atexit; atexit.register(lambda: x > 0.5 and open('out.txt', 'a').write('DIVERGED'))"


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ('logs = ["run.lis", "*.err"]\nfail_on = ["NO CONV"]', "NO CONVERGENCE (run.lis, line 2)"),
        ('logs = "*.lis"\nsucceed_on = ["^CONVERGED"]\nhost = "other"', "nor run.lis says '^CONVERGED'"),
    ],
)
def test_messages_are_searched_for_in_the_logs_on_any_host(tmp_path, step, message):
    toy = Toy(tmp_path, WRITES_A_LOG, step=step, tables=f'{METHOD}[hosts.other]\nworkdir = "elsewhere"', **GRID)
    run_study(tmp_path)
    designs = toy.designs()
    assert sorted((d.variables["x"], d.status) for d in designs) == [(0, "ok")] * 2 + [(1, "failed")] * 2
    assert all(message in design.error for design in designs if design.status == "failed")


def test_a_denial_in_a_log_uses_no_budget(tmp_path):
    behaviour = "if first_time('denied'): open('run.lis', 'w').write('no licence'); sys.exit()"
    toy = Toy(tmp_path, behaviour, step='logs = ["*.lis"]\nlicense_denied_on = ["no licence"]', budget=1)
    run_study(tmp_path)
    assert [attempt.outcome for attempt in toy.attempts()] == ["denied", "ok"]


def test_a_misspelt_log_fails_the_job(tmp_path):
    Toy(tmp_path, WRITES_A_LOG, step='logs = ["run.log"]\nfail_on = ["NO CONV"]', budget=1)
    with pytest.raises(CorebridgeError, match=r"run\.log is listed under `logs`, but step 'solve' did not write it"):
        run_study(tmp_path)


@pytest.mark.parametrize(("logs", "count"), [("", 2), ("logs = []", 0)])
def test_a_match_in_a_result_file_that_is_not_searched_gets_a_warning(tmp_path, logs, count):
    toy = Toy(tmp_path, WRITES_INTO_THE_RESULTS, step=f'{logs}\nfail_on = ["DIVERGED"]', tables=METHOD, **GRID)
    run_study(tmp_path)
    assert [design.status for design in toy.designs()] == ["ok"] * 4
    assert (toy.results / "run.log").read_text().count("out.txt, line 3, matches `fail_on`: 'DIVERGED'") == count
