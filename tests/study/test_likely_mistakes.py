import pytest

from corebridge import StudyError
from corebridge.study import load_study, read_steps
from corebridge.study.likely_mistakes import likely_mistakes, rewarded_signs
from tests.support.needs import ROOT
from tests.support.studies import Toy

CASES = "cases = { a = { load = 1.0, limit = 2.0 }, b = { load = 7.85e-6, limit = 3.0 } }"
OF_CASES = ('cost = "minimize"\ndrag = "minimize"', 'cost_a = "minimize"\n[constraints]\nc = "max(drag / limit) <= 1"')


def warnings(folder, deck="{{ x }} {{ y }}", edit=None, **parts):
    toy = Toy(folder, **parts)
    (folder / "deck.txt.j2").write_text(deck + "\n")
    if edit:
        toy.edit(*edit)
    return likely_mistakes(load_study(folder))


@pytest.mark.parametrize(
    ("study", "expected"),
    [
        ({"deck": "{{ x }} { y }"}, "line 9: no template or command uses 'y'"),
        ({"deck": "{{ x }} 0.5", "tables": '[formulas]\narea = "x * y"'}, "no template or command uses 'y'"),
        ({"deck": "{{ x }} {{ Y | default(1) }}"}, "no template or command uses 'y'"),
        ({"step": CASES, "edit": OF_CASES}, "line 16: step 'solve': no template, command or formula uses 'load' of"),
        (
            {
                "deck": "{{ x }} {{ y | fixed(8, 2) }}",
                "edit": ("y = { lower = 0.0, upper = 1.0", "y = { lower = 1e-3, upper = 4e-3"),
            },
            "line 9: the deck has too few digits for 'y', and can write it only as 0;",
        ),
        ({"deck": "{{ x }}{{ y | nastran }}"}, "'x' (deck.txt.j2, line 1) has no fixed width"),
        ({"deck": "{{ x | fixed(8) }}{{ y }}"}, "'y' (deck.txt.j2, line 1) has no fixed width"),
        (
            {"deck": '{{ x }} {{ y }} {{ rho | fortran("F10.3") }}', "tables": "[constants]\nrho = 7.85e-6"},
            "the deck writes rho = 7.85e-06 as 0;",
        ),
        (
            {"deck": "{{ x }} {{ metres | fixed(8, 3) }}", "tables": '[formulas]\nmetres = "2.8e-3 * y"'},
            "the deck writes metres = 0.0014 as 0.001;",
        ),
        ({"deck": "{{ x }} {{ y }} {{ '%.2f' % load }}", "step": CASES, "edit": OF_CASES}, "load = 7.85e-06 as 0;"),
        ({"edit": ('"solver.py"]\n\n', '"solver.py", ">", "out.txt"]\n')}, "there is no shell, so '>' goes"),
        ({"edit": ('"solver.py"]\n\n', '"solver.py", "deck.txt.j2"]\n')}, "in the run folder that file is deck.txt"),
        ({"step": 'fail_on = ["STOP (CODE 3)"]'}, r"write 'STOP \(CODE 3\)' in single quotes"),
        ({"step": 'succeed_on = ["[done]"]'}, r"write '\[done\]' in single quotes"),
        ({"tables": '[constraints]\nc = "-3.99 <= drag <= -4.01"'}, "meet '-3.99 <= drag' and 'drag <= -4.01'"),
        ({"tables": '[constraints]\nc = "1 >= drag >= 2"\nd = "2 >= cost >= 1"'}, "meet 'drag >= 2' and '1 >= drag'"),
        (
            {"tables": '[constants]\nmost = 1\n[constraints]\nc = "drag >= 2"\nd = "drag <= 1.5 * most"'},
            "no value can meet 'drag >= 2' and 'drag <= 1.5 * most'",
        ),
        ({"tables": '[constraints]\nc = "abs(drag) <= -0.1"\nd = "abs(drag) >= 1"'}, "can meet 'abs(drag) <= -0.1'"),
        ({"tables": "[licenses.cfd]\ncount = 1"}, "no step has licenses = { cfd = 1 }"),
        ({"tables": '[hosts.big]\nworkdir = "runs"'}, 'no step has host = "big"'),
    ],
)
def test_a_likely_mistake_gets_one_warning(tmp_path, study, expected):
    (warning,) = warnings(tmp_path, **study)
    assert expected in warning


def test_a_template_that_is_only_copied_gets_a_warning(tmp_path):
    found = warnings(tmp_path, edit=('templates = ["deck.txt.j2"]\nfiles = [', 'files = ["deck.txt.j2", '))
    assert "uses 'x', 'y'" in found[0]
    assert "deck.txt.j2 contains {{ x }}, but is copied unchanged" in found[1]


@pytest.mark.parametrize(
    "study",
    [
        {"deck": "{{ x | default(1) }} {{ area }}", "tables": '[formulas]\narea = "x * y"'},
        {"deck": "{{ x }} {{ y }} {{ root | fixed(8, 1) }}", "tables": '[formulas]\nroot = "sqrt(x - 0.7)"'},
        {"tables": '[constraints]\nc = "1 <= drag <= 2 <= 3 <= cost"\nd = "drag >= 2"\ne = "abs(cost) <= x - 1"'},
        {"deck": "{{ x }}", "step": 'environment = { Y = "{{ y | default(0) }}" }'},
        {"deck": "{{ x | fixed(8, 1) }}{{ y | nastran }}{% for i in range(2) %}{{ i }}{{ i }}{% endfor %}"},
        {"deck": "{{ x }} {{ y }} {{ load | nastran }}", "step": CASES, "edit": OF_CASES},
        {"step": r"fail_on = ['(?i)error|(fatal|abort)', 'STOP \(3\)', '[Ee]rror', '\d[EeDd]\+99', '(very )?bad']"},
        {"edit": ('["{{ python }}", "-S", "solver.py"]', '["cmd", "/c", "solver", ">", "out.txt"]')},
    ],
)
def test_a_sound_study_gets_no_warning(tmp_path, study):
    assert warnings(tmp_path, **study) == []


@pytest.mark.parametrize("starter", sorted(ROOT.glob("templates/*/study.toml")), ids=lambda path: path.parent.name)
def test_no_starter_gets_a_warning(starter):
    assert likely_mistakes(load_study(starter)) == []


@pytest.mark.parametrize(
    ("constraint", "cost", "drag", "expected"),
    [
        ("drag <= 5", -2.0, 1.0, "cost is negative, and for the objective 'cost'"),
        ("drag <= 5", 2.0, -9.0, "drag is negative, and for the constraint 'limit'"),
        ("drag <= 5", 2.0, 1.0, None),
        ("abs(drag) <= 5", 2.0, -9.0, None),
        ("drag >= -5", 2.0, -9.0, None),
        ("drag < 0", 2.0, -9.0, None),
    ],
)
def test_an_output_that_gains_from_its_sign_gets_a_warning(tmp_path, constraint, cost, drag, expected):
    toy = Toy(tmp_path)
    toy.edit('drag = "minimize"', f'[constraints]\nlimit = "{constraint}"')
    found = rewarded_signs(load_study(tmp_path).model, {"x": 0.5, "y": 0.5, "cost": cost, "drag": drag})
    assert [warning[: len(expected or "")] for warning in found] == ([expected] if expected else [])


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("[objectives]", 'timeout = "1h"\n[objectives]', "`timeout` is a key of the step, but here it belongs to"),
        ("[objectives]", 'fail_on = ["x"]\n[objectives]', "[steps.outputs]; move it above that line"),
        ("[steps.outputs]", "[steps.cases]\na = {}\nretries = 1\n[steps.outputs]", "belongs to [steps.cases]"),
        ("cost = (", "cost (EUR) = (", r"write them as \( and \)"),
        ('name = "solve"', 'fail_on = ["*** ERROR"]', r"write \ before it"),
        ('name = "solve"', 'logs = ["../all.log"]', "inside the design's own run folder"),
        ("y = { lower = 0.0, upper = 1.0 }", "y = { values = [3,5, 4,5] }", "decimals with a point"),
    ],
)
def test_a_beginners_mistake_gets_its_fix(tmp_path, old, new, expected):
    Toy(tmp_path).edit(old, new)
    with pytest.raises(StudyError) as error:
        load_study(tmp_path)
    assert expected in str(error.value)


def test_on_windows_an_output_file_cannot_have_the_name_of_a_device(tmp_path, monkeypatch):
    Toy(tmp_path).edit("out.txt", "prn.txt")
    monkeypatch.setattr(read_steps, "ON_WINDOWS", True)
    with pytest.raises(StudyError, match=r"outputs\.cost\.file: Windows allows no file or folder named 'prn\.txt'"):
        load_study(tmp_path)
