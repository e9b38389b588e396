"""The conformance tests catch the faults that they are named after."""

import pytest

from corebridge import Adapter, Reading, read_regex
from corebridge.testing import AdapterConformance


class Sound(Adapter):
    fetch = ("out.txt",)
    fails_on = ("diverged",)

    def read_sag(self, run):
        return read_regex(run.file("out.txt"), r"sag = (\S+)")


class FetchesNothing(Sound):
    fetch = ()


class ReadsStaleFiles(Sound):
    def read_sag(self, run):
        return read_regex(run.folder / "out.txt", r"sag = (\S+)")


class Crashes(Sound):
    def read_sag(self, run):
        path = run.file("out.txt")
        return Reading(float(path.read_text().split()[-1]), path)


class PassesOverNan(Sound):
    def read_sag(self, run):
        lines = run.file("out.txt").read_text().splitlines()
        numbers = [(float(text[6:]), line) for line, text in enumerate(lines, 1) if text[-1].isdigit()]
        return Reading(numbers[-1][0], run.file("out.txt"), numbers[-1][1])


class TestSound(AdapterConformance):
    adapter = Sound
    good = {"out.txt": "sag = 1.0\nsag = 1.5\n"}
    outputs = [({"result": "sag"}, 1.5)]
    failed = [{"solve.stdout": "diverged"}]


@pytest.mark.parametrize(
    ("adapter", "test"),
    [
        (FetchesNothing, AdapterConformance.test_what_it_fetches_from_a_remote_host_is_enough),
        (ReadsStaleFiles, AdapterConformance.test_missing_and_stale_files_give_no_value),
        (Crashes, AdapterConformance.test_damaged_files_fail_the_design_and_do_not_crash_the_adapter),
        (PassesOverNan, AdapterConformance.test_nan_is_never_passed_over),
    ],
)
def test_a_faulty_adapter_is_caught(tmp_path, adapter, test):
    suite = TestSound()
    suite.adapter = adapter
    with pytest.raises((Exception, pytest.fail.Exception)):
        test(suite, tmp_path)
