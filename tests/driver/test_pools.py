import getpass
import sys
import time

import pytest

from corebridge import StudyError, run_study
from corebridge.driver.preflight.checks import check_licenses
from corebridge.study import load_study
from tests.support.servers import wait_for
from tests.support.studies import Toy

ONE_TOKEN = "licenses = { solver = 1 }"
PROBED = f"""\
[licenses.solver]
count = 8
reserve = 2
probe = "flexlm"
command = ['{sys.executable}', "-S", "-c", "import sys; print(open(sys.argv[1]).read())", '{{file}}']
probe_every = "{{every}}"
"""
USAGE = "Users of solver:  (Total of {} licenses issued;  Total of {} licenses in use)\n"
DOWN = "Error getting status: Cannot connect to license server system. (-15,570:115)\n"


def licensed(folder, behaviour, count, **options):
    return Toy(folder, behaviour, step=ONE_TOKEN, tables=f"[licenses.solver]\ncount = {count}", **options)


def test_two_studies_share_two_seats(tmp_path):
    journal = tmp_path / "journal"
    studies = [
        licensed(tmp_path / name, "wait_for('../gate'); time.sleep(0.1)", 2, journal=journal, budget=8, parallel=4)
        for name in "ab"
    ]
    with studies[0].driver() as first, studies[1].driver() as second:
        wait_for(lambda: all(study.status()["state"] == "running" for study in studies))
        wait_for(lambda: len(studies[0].events("start")) == 2)
        studies[0].open_gate("../gate")
        assert (first.wait(), second.wait()) == (0, 0)
    assert len(studies[0].events("end")) == 16
    assert studies[0].most_at_once() == 2
    assert any(attempt.license_wait > 0 for attempt in studies[1].attempts())


def test_a_killed_drivers_job_holds_its_seat_until_it_ends(tmp_path):
    journal = tmp_path / "journal"
    killed = licensed(tmp_path / "a", "wait_for('gate')", 1, journal=journal, budget=1)
    other = licensed(tmp_path / "b", "pass", 1, journal=journal, budget=2)
    with killed.driver():
        wait_for(killed.events)
    with other.driver() as driver:
        wait_for(lambda: other.status()["licenses"] == {"solver": {"held": 1, "count": 1}})
        time.sleep(1)
        assert len(other.events()) == 1
        killed.open_gate()
        assert driver.wait() == 0
    assert run_study(killed.folder).feasible.all()
    assert len(other.events("start")) == 3
    assert other.most_at_once() == 1


def test_the_reserve_is_left_on_the_server(tmp_path):
    (tmp_path / "server").write_text(USAGE.format(10, 6))
    tables = PROBED.format(file=tmp_path / "server", every="1h")
    behaviour = "while open(HOME + '/journal.txt').read().count('start') < 2: time.sleep(0.02)\ntime.sleep(0.2)"
    toy = Toy(tmp_path, behaviour, parallel=6, step=ONE_TOKEN, tables=tables)
    run_study(toy.folder)
    assert toy.most_at_once() == 2


def test_a_server_that_is_down_means_wait_and_warn(tmp_path):
    server = tmp_path / "server"
    server.write_text(DOWN)
    toy = Toy(tmp_path, budget=2, step=ONE_TOKEN, tables=PROBED.format(file=server, every="0.2s"))
    with toy.driver() as driver:
        wait_for(lambda: "is down" in (toy.status()["message"] or ""))
        assert not toy.events()
        server.write_text(USAGE.format(10, 0))
        assert driver.wait() == 0
    assert "Cannot connect to license server" in toy.output()
    assert toy.status()["ok"] == 2


@pytest.mark.parametrize(
    ("answer", "message"),
    [(USAGE.format(2, 0), "the server has 2"), (USAGE.format(9, 0).replace("solver", "solvers"), "solvers")],
)
def test_a_server_that_can_never_serve_the_step_is_a_study_error(tmp_path, answer, message):
    (tmp_path / "server").write_text(answer)
    toy = Toy(tmp_path, step=ONE_TOKEN, tables=PROBED.format(file=tmp_path / "server", every="1h"))
    with pytest.raises(StudyError, match=message):
        run_study(toy.folder)
    assert not toy.events()


@pytest.mark.parametrize(("owner", "is_problem"), [("GROUP cae", True), (f"USER {getpass.getuser()}", False)])
def test_check_finds_tokens_that_are_all_reserved_for_others(tmp_path, owner, is_problem):
    (tmp_path / "server").write_text(f"{USAGE.format(4, 4)}\t4 RESERVATIONs for {owner} (one/27000)\n")
    toy = Toy(tmp_path, step=ONE_TOKEN, tables=PROBED.format(file=tmp_path / "server", every="1h"))
    (finding,) = check_licenses(load_study(toy.file))
    assert bool(finding.problem) == ("4 for GROUP cae" in finding.text) == is_problem


def test_tokens_that_are_reserved_for_the_user_are_enough_whatever_the_reserve(tmp_path):
    answer = tmp_path / "answer"
    answer.write_text(USAGE.format(2, 1) + "    1 RESERVATION for GROUP cae\n")
    tables = PROBED.format(file=answer, every="0.1s") + 'reserved_for = "GROUP cae"'
    assert run_study(Toy(tmp_path, step=ONE_TOKEN, tables=tables, budget=1).folder).feasible.all()
