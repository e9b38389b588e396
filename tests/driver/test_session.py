import asyncio
import json

import pytest

from corebridge import StudyError, load_results, run_study
from tests.support.studies import Toy, true_outputs

PLUGIN = """\
import json, pathlib, corebridge
@corebridge.hookimpl
def corebridge_event(name, data):
    with open(pathlib.Path(__file__).with_name("events.jsonl"), "a") as file:
        print(json.dumps([name, data]), file=file)
    raise RuntimeError("the chat server is down")
"""


def test_every_stored_output_is_what_the_solver_computes_from_the_stored_variables(tmp_path):
    toy = Toy(tmp_path / "a 'quoted' $folder", algorithm="samo-cobra", budget=14, parallel=3)
    results = run_study(toy.folder)
    assert len(results.X) == len(toy.events("start")) == 14
    for design in toy.designs():
        assert design.outputs == true_outputs(**design.variables)
    assert any(design.predicted for design in toy.designs())
    assert toy.most_at_once() <= 3
    assert (toy.results / "report.html").exists()


def test_the_stored_design_is_the_one_in_a_narrow_field(tmp_path):
    toy = Toy(tmp_path)
    toy.edit("{{ x }}", "{{ x | fixed(6, 3) }}", "deck.txt.j2")
    run_study(toy.folder)
    for design in toy.designs():
        assert design.variables["x"] == round(design.variables["x"], 3)
        assert design.outputs == true_outputs(**design.variables)


def test_a_larger_budget_extends_and_the_same_one_runs_nothing(tmp_path):
    toy = Toy(tmp_path, budget=3)
    run_study(toy.folder)
    first = toy.designs()
    run_study(toy.folder)
    assert len(toy.events("start")) == 3
    run_study(toy.folder, budget=5)
    assert toy.designs()[:3] == first
    assert len(set(toy.events("start"))) == len(toy.events("start")) == 5


def test_the_same_seed_gives_the_same_designs(tmp_path):
    one, other = (run_study(Toy(tmp_path / name, algorithm="samo-cobra", budget=9).folder) for name in "ab")
    assert one.X.tolist() == other.X.tolist()


def test_one_objective_in_the_users_own_sign(tmp_path):
    toy = Toy(tmp_path, algorithm="samo-cobra", budget=10, tables='[constraints]\nsmall = "x + y <= 1"')
    toy.edit('cost = "minimize"\ndrag = "minimize"', 'cost = "maximize"')
    results = run_study(toy.folder)
    assert (results.X.sum(axis=1) <= 1).all()
    assert results.F[results.pareto].min() == results.F.max() > 0.9
    assert load_results(toy.folder).records()[0].keys() >= {"id", "status", "pareto", "x", "cost"}


def test_an_exhausted_space_of_integers_and_words_ends_cleanly(tmp_path):
    toy = Toy(
        tmp_path, algorithm="samo-cobra", budget=20, parallel=2, tables="[formulas]\ny = \"1 if kind == 'b' else 0\""
    )
    toy.edit("x = { lower = 0.0, upper = 1.0 }", 'x = { lower = 1, upper = 3, type = "integer" }')
    toy.edit("y = { lower = 0.0, upper = 1.0 }", 'kind = { values = ["a", "b"] }')
    run_study(toy.folder)
    decks = sorted(path.read_text() for path in toy.results.glob("runs/*/deck.txt"))
    assert decks == [f"{x} {y}\n" for x in (1, 2, 3) for y in (0, 1)]
    assert toy.status()["state"] == "exhausted"


def test_inexpensive_constraints_that_nothing_meets_are_a_study_error(tmp_path):
    toy = Toy(tmp_path, tables='[constraints]\nimpossible = "x + y >= 3"')
    with pytest.raises(StudyError, match="impossible"):
        run_study(toy.folder)
    assert not toy.events()


def test_it_runs_inside_an_event_loop_as_in_a_notebook(tmp_path):
    async def cell():
        return run_study(Toy(tmp_path, budget=2).folder)

    assert len(asyncio.run(cell()).X) == 2


def test_a_failing_event_hook_sees_everything_and_ends_nothing(tmp_path):
    toy = Toy(tmp_path, budget=2, study='plugins = ["chat.py"]')
    (tmp_path / "chat.py").write_text(PLUGIN)
    run_study(toy.folder)
    events = [json.loads(line) for line in (tmp_path / "events.jsonl").read_text().splitlines()]
    assert [name for name, _ in events] == ["study_started", *["step_started", "design_finished"] * 2, "study_finished"]
    assert events[2][1]["values"]["cost"] == toy.designs()[0].outputs["cost"]
    assert "plugin 'chat.py' failed on design_finished" in (toy.results / "run.log").read_text()


@pytest.mark.parametrize(
    ("keep", "kept"), [("all", {"front", "failed", "other"}), ("front", {"front", "failed"}), ("none", set())]
)
def test_which_run_folders_are_kept(tmp_path, keep, kept):
    toy = Toy(tmp_path, "assert x < 0.8", budget=12, parallel=2, study=f'keep = "{keep}"')
    results = run_study(toy.folder)
    kinds = {
        design.folder: "front" if on_front else "failed" if design.status == "failed" else "other"
        for design, on_front in zip(toy.designs(), results.pareto, strict=True)
    }
    assert set(kinds.values()) == {"front", "failed", "other"}
    assert {f"runs/{path.name}" for path in toy.results.glob("runs/*")} == {f for f in kinds if kinds[f] in kept}


def test_a_moved_study_resumes(tmp_path):
    toy = Toy(tmp_path / "old", budget=2, journal=tmp_path / "journal")
    run_study(toy.folder)
    before = toy.designs()
    results = run_study(toy.folder.rename(tmp_path / "new"), budget=3)
    assert results.F[:2, 0].tolist() == [design.outputs["cost"] for design in before]
    assert len(toy.events("start")) == 3
