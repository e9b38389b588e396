import pytest
from typer.testing import CliRunner

from corebridge.cli import app
from tests.support.studies import Toy


def output(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


@pytest.fixture
def toy(tmp_path):
    toy = Toy(tmp_path, "x -= 3", budget=1, step="cases = { a = {}, b = {} }", tables="[licenses.idle]\ncount = 1")
    toy.edit('cost = "minimize"\ndrag', 'cost_a = "minimize"\ndrag_b')
    return toy


def test_check_warns_and_reads_each_case_from_its_own_folder(toy):
    said = output("check", toy.folder, "--run")
    for expected in ("this licence limits nothing", "cost_a is negative", "has no `succeed_on` or `fail_on`"):
        assert expected in said
    first, second = sorted((toy.results / "check/runs").iterdir())
    (second / "out.txt").write_text("cost = 7\ndrag = 8\n")
    said = output("check", toy.folder, "--folder", first)
    assert "cost_a = -2.25 " in said and "cost_b = 7 " in said
    assert "all cases are read from the same files" in output(
        "check", toy.folder, "--folder", first.rename(toy.folder / "x")
    )


def test_run_starts_with_the_warnings_and_the_deadline_and_export_says_what_an_xls_file_holds(toy):
    warning, deadline, *_ = output("run", toy.folder, "--for", "600").splitlines()
    assert "this licence limits nothing" in warning
    assert deadline.startswith("The deadline of this run is in 9 min")
    assert "was written as CSV text" in output("export", toy.folder, "--to", toy.folder / "front.xls")
