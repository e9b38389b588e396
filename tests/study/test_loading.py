import numpy as np
import pytest

from corebridge import StudyError
from corebridge.study import load_outline, load_study
from tests.support.studies import Toy


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path)


def complaint(toy):
    with pytest.raises(StudyError) as error:
        load_study(toy.folder)
    return str(error.value)


def test_every_mistake_is_reported_at_once_with_its_key_and_line(tmp_path):
    toy = Toy(tmp_path, step='timout = "5m"\nlicenses = { solvr = 1 }', tables="[licenses.solver]\ncount = 1")
    toy.edit("budget", "budgte")
    toy.edit("nsga2", "samo-cobar")
    toy.edit('drag = "minimize"', 'darg = "minimize"\n[constraints]\ncheap = "cots <= 1"')
    toy.edit("lower = 0.0, upper = 1.0 }\ny", "lower = 2.0, upper = 1.0 }\ny")
    toy.edit("{{ y }}", "{{ yy }}", "deck.txt.j2")
    message = complaint(toy)
    assert "has 8 mistakes" in message
    for expected in (
        "line 2, study.algorithm: there is no optimizer 'samo-cobar'; did you mean 'samo-cobra'?",
        "line 3, study.budgte: unknown key; did you mean 'budget'?",
        "line 8, variables.x: lower (2) must be below upper (1)",
        "'yy' (deck.txt.j2, line 1) is not defined; did you mean 'y'?",
        "line 16, steps.solve.timout: unknown key; did you mean 'timeout'?",
        "steps.solve.licenses.solvr: there is no [licenses.solvr]; did you mean 'solver'?",
        "objectives.darg: 'darg' is not an output, formula or numeric variable; did you mean 'drag'?",
        "constraints.cheap: 'cots' is not defined; did you mean 'cost'?",
    ):
        assert expected in message


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("budget = 6", "", "study.budget: is missing"),
        ("budget = 6", 'budget = "many"', "should be a whole number, not 'many'"),
        ("budget = 6", "budget = 0", "greater than 0"),
        ("[objectives]", "[objective]", "did you mean 'objectives'?"),
        ("[[steps]]", "[steps]", "double brackets"),
        ('cost = "minimize"', 'cost = "minimum"', "did you mean 'minimize'?"),
        ("y = { lower = 0.0, upper = 1.0 }", "y = 3", "should be a table"),
        ("y = { lower = 0.0, upper = 1.0 }", 'y = { values = [1, "a"] }', "numbers only, or text only"),
        ("y = { lower = 0.0, upper = 1.0 }", "y = { lower = 0.0, upper = inf }", "finite"),
        ("y = { lower = 0.0, upper = 1.0 }", "y = { lower = 0, upper = 1, log = true }", "above zero"),
        ("y = { lower = 0.0, upper = 1.0 }", "y = { lower = 0, upper = 1,5 }", "decimals with a point"),
        ("y = { lower = 0.0, upper = 1.0 }", "lambda = { lower = 0, upper = 1 }", "use 'lambda_'"),
        ("y = { lower = 0.0, upper = 1.0 }", "cost = { lower = 0, upper = 1 }", "already a name under variables"),
        ('command = ["{{ python }}", "-S", "solver.py"]', 'command = "solver a"', 'write ["solver", "a"]'),
        ('command = ["{{ python }}", "-S", "solver.py"]', "", "command: is missing"),
        ("{{ python }}", "{{ pyton }}", "did you mean 'python'?"),
        ("{{ python }}", "{{ drag }}", "which no earlier step gives"),
        ("{{ python }}", r"C:\Users\me\solver.exe", "single quotes"),
        ("{{ python }}", r"C:\tools\new.exe", "single quotes"),
        ('name = "solve"', 'name = "../up"', "only letters"),
        ('name = "solve"', "name = solve", "text in quotes"),
        ('name = "solve"', 'host = "big"', "there is no [hosts.big]"),
        ('name = "solve"', 'timeout = "soon"', "is not a duration"),
        ('name = "solve"', 'fail_on = ["("]', "is not a regular expression"),
        ('name = "solve"', 'fail_on = ["error|"]', "matches every line"),
        ('name = "solve"', 'adapter = "calculx"', "did you mean 'calculix'?"),
        ("deck.txt.j2", "deck.j2", "deck.j2"),
        ('cost = { file = "out.txt"', 'cost = { file = "../out.txt"', "inside the design's own run folder"),
        ("[objectives]", '[formulas]\na = "b"\nb = "a + x"\n[objectives]', "reads itself"),
        ("[objectives]", '[formulas]\na = { python = "none.py:f" }\n[objectives]', "none.py does not exist"),
        ("[objectives]", "[algorithm]\npopulaton = 3\n[objectives]", "did you mean 'population'?"),
        ("[objectives]", "[licenses.a]\ncount = 1\nschedule = [{ cuont = 1 }]\n[objectives]", "did you mean 'count'?"),
        (
            "[steps.outputs]",
            "licenses = { a = 3 }\n[licenses.a]\ncount = 2\n[steps.outputs]",
            "never gives more than 2",
        ),
        ("budget = 6", 'budget = 6\nnotify = ["mail", "{{ endng }}"]', "did you mean 'ending'?"),
        ("budget = 6", "budget = 6\n#" + "x" * 1_000_000, "the limit of a study file"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_names_its_cure(toy, old, new, expected):
    toy.edit(old, new)
    assert expected in complaint(toy)


@pytest.mark.parametrize("junk", ["3", '"text"', "[]", "[1]", "{}", "{ a = 1 }", "true", "-1.5", "[[1]]", "2020-01-01"])
def test_no_value_of_any_key_gives_a_traceback(tmp_path, junk):
    tables = '[formulas]\nf = "x"\n[constants]\nc = 1\n[constraints]\ng = "f <= c"\n[licenses.a]\ncount = 1'
    toy = Toy(
        tmp_path, step='licenses = { a = 1 }\nhost = "local"\noptions = {}\ndelimiters = ["{{", "}}"]', tables=tables
    )
    lines = toy.file.read_text().splitlines()
    refused = 0
    for index in (index for index, line in enumerate(lines) if " = " in line):
        toy.file.write_text(
            "\n".join([*lines[:index], f"{lines[index].split(' = ')[0]} = {junk}", *lines[index + 1 :]])
        )
        try:
            load_study(toy.folder)
        except StudyError:
            refused += 1
    assert refused > 8


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows_reads_the_same(toy, encoding):
    text = toy.file.read_text().replace("upper = 1.0 }\ny", 'upper = 1.0, unit = "m³" }\ny')
    toy.file.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_study(toy.folder).model.units["x"] == "m³"


def test_results_can_be_read_without_the_solver_files(toy):
    (toy.folder / "deck.txt.j2").unlink()
    assert load_outline(toy.folder).model.outputs == ["cost", "drag"]


def test_outputs_are_modelled_and_formulas_are_computed(tmp_path):
    toy = Toy(tmp_path, tables='[formulas]\narea = "x * y"\n[constraints]\nbig = "area >= 0.1"\nlow = "0 <= cost <= 2"')
    toy.edit('drag = "minimize"', 'area = { goal = "maximise", reference = 0.05 }')
    problem = load_study(toy.folder).problem
    X, Y = np.array([[0.5, 0.4]]), np.array([[3.0]])
    assert problem.n_outputs == 1
    assert problem.objective_values(X, Y).tolist() == [[3.0, -0.2]]
    assert problem.constraint_values(X, Y).tolist() == [[-3.0, 1.0]]
    assert problem.inexpensive_values(X).tolist() == [[-0.1]]
    assert problem.reference[1] == -0.05


@pytest.mark.parametrize(
    "body",
    [
        "return np.hypot(x, y) * scale",
        "return math.hypot(x, y) * scale",
        "return np.linalg.norm([x, y]) * scale",
        "return np.hypot(np.max(x), y) * scale",
        "x *= scale\n    return np.hypot(x, y * scale)",
    ],
)
def test_a_python_formula_gives_each_design_its_own_value(tmp_path, body):
    toy = Toy(tmp_path, tables='[constants]\nscale = 2\n[formulas]\nsize = { python = "hull.py:size" }')
    (tmp_path / "hull.py").write_text(
        f"import math\nimport numpy as np\ndef size(x, y, scale, unused=1):\n    {body}\n"
    )
    model = load_study(toy.folder).model
    for count in (2, 5):
        x, y = np.random.default_rng(count).random((2, count))
        columns = {"x": x.copy(), "y": y}
        assert model.evaluate(columns)["size"] == pytest.approx(2 * np.hypot(x, y))
        assert (columns["x"] == x).all()
