import pytest
from pydantic import PositiveInt

from corebridge import Adapter, DesignFailed, LicenseDenied, Reading
from corebridge.testing import recorded_run
from tests.support.adapters import make, value


class Beam(Adapter):
    logs = ("*.log",)
    fails_on = ("DIVERGED",)
    denied_on = ("no licence",)
    succeeds_on = ("finished",)

    def read_sag(self, run, *, node: PositiveInt, scale: float = 1.0):
        return Reading(node * scale, run.stdout)


class Columns(Beam):
    def read_any(self, run, name, *, plus: int = 0):
        return Reading(len(name) + plus, run.stdout)


@pytest.mark.parametrize(
    ("files", "verdict", "message"),
    [
        ({"a.log": "ok\nDIVERGED at\n  step 3\nfinished\n"}, DesignFailed, r"DIVERGED at step 3.* \(a.log, line 2\)"),
        ({"solve.stdout": "DIVERGED\n", "solve.stderr": "no licence\n"}, LicenseDenied, "solve.stderr, line 1"),
        ({"solve.stdout": "step 1\nstep 2\n"}, DesignFailed, "no log says 'finished'; solve.stdout ends: step 2"),
    ],
)
def test_logs_give_the_verdict(tmp_path, files, verdict, message):
    with pytest.raises(verdict, match=message):
        make(Beam).check(recorded_run(tmp_path, files))


def test_a_run_that_finishes_after_a_denial_counts_and_an_old_log_does_not(tmp_path):
    make(Beam).check(recorded_run(tmp_path / "a", {"a.log": "no licence\nfinished\n"}, {"old.log": "DIVERGED"}))
    with pytest.raises(DesignFailed, match="did not finish"):
        make(Beam).check(recorded_run(tmp_path / "b", {}, {"old.log": "finished"}))


@pytest.mark.parametrize(
    ("result", "arguments", "message"),
    [
        ("sagg", {}, "did you mean 'sag'"),
        ("sag", {}, "needs `node`"),
        ("sag", {"nodes": 1}, "takes no `nodes`; did you mean 'node'"),
        ("sag", {"node": "1"}, "`node` should be a valid integer, not '1'"),
        ("sag", {"node": 0}, "greater than 0"),
        ("sag", {"node": 1, "run": 1}, "takes no `run`"),
    ],
)
def test_an_output_is_checked_against_its_method(result, arguments, message):
    with pytest.raises(ValueError, match=message):
        make(Beam).validate(result, arguments)


def test_other_names_go_to_read_any(tmp_path):
    run = recorded_run(tmp_path, {})
    assert value(make(Columns), run, "sag", node=2, scale=3) == 6
    assert value(make(Columns), run, "drag", plus=1) == 5
    with pytest.raises(ValueError, match="no named results"):
        make(Adapter).validate("sag", {})


def test_one_pattern_needs_no_tuple(tmp_path):
    class Terse(Adapter):
        succeeds_on = "finished"

    with pytest.raises(DesignFailed, match="no log says 'finished'"):
        make(Terse).check(recorded_run(tmp_path, {"solve.stdout": "crashed\n"}))


def test_a_reader_that_gives_a_bare_number_is_told_the_cure(tmp_path):
    class Bare(Adapter):
        def read_sag(self, run):
            return 3.0

    with pytest.raises(DesignFailed, match=r"Bare gave 3.0; return corebridge.Reading"):
        make(Bare).read(recorded_run(tmp_path, {}), "sag", {})


@pytest.mark.posix_only
def test_a_missing_file_names_one_that_differs_in_letter_case(tmp_path):
    with pytest.raises(DesignFailed, match=r"out/\*.LIS is missing.*it wrote mast.lis"):
        recorded_run(tmp_path, {"out/mast.lis": ""}).file("out/*.LIS")
