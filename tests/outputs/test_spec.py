import contextlib
import math
import random

import pytest
from pydantic import ValidationError

from corebridge import DesignFailed
from corebridge.outputs import OutputSpec, read_output
from tests.support import needs


@pytest.mark.parametrize(
    ("spec", "why"),
    [
        ({}, "exactly one"),
        ({"regex": "(a)", "json": "a"}, "exactly one"),
        ({"regex": "(a"}, "not a regular expression"),
        ({"regex": r"a \S+"}, "needs parentheses"),
        ({"regex": "(a) (b)"}, "has 2 groups"),
        ({"regex": "\bx (.)"}, "single quotes"),
        ({"regex": "(a)", "reduce": "max"}, "with `column` only"),
        ({"column": "a", "last": 5}, "needs reduce"),
        ({"column": "a", "reduce": "mean", "last": 0}, "greater than"),
        ({"column": "a", "file": "out\results.csv"}, "use /"),
    ],
)
def test_a_bad_entry_is_refused(spec, why):
    with pytest.raises(ValidationError, match=why):
        OutputSpec(**spec)


def test_a_damaged_file_gives_a_finite_number_or_a_failed_design(read):
    rng = random.Random(5)
    cases = [
        (b'# t\n"i","x"\n1,0.5\n2,"0,25"\n3,1e-3\n', {"column": "x", "reduce": "mean"}),
        (b"i x y\n- - -\n1 0.5 (1\nnote\n2 0.25 3\ni x y\n3 4 5\n", {"column": "x"}),
        (b"| i | x |\n| 1 | 2 |\nwords\n| 2 | 3 |\n", {"column": "x"}),
        (b"x = 1.5\nx = 2,5e-3 m\nx =\n", {"regex": r"x = ([^ ]*)"}),
        (b'{"a": [1, {"x": 2.5}]}', {"json": "a[1].x"}),
    ]
    pieces = [*(bytes([byte]) for byte in b'\0\xff\xfe\n\r\t ,;"#*(-.e0x|\\'), b"nan", b""]
    values = []
    for _ in range(1000):
        content, spec = rng.choice(cases)
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(content) + 1)
            content = content[:at] + rng.choice(pieces) + content[at + rng.randint(0, 3) :]
        with contextlib.suppress(DesignFailed):
            values.append(read(content, **spec).value)
    assert len(values) > 100
    assert all(map(math.isfinite, values))


@pytest.mark.parametrize(
    ("name", "spec", "value"),
    [
        ("openfoam/com1912_restart/forces/0/force.dat", {"column": "total_x"}, -8.777024e-01),
        ("openfoam/com2012_coefficient.dat", {"column": "Cl"}, 5.296698e-01),
        ("openfoam/com2212_catamaran_force.dat", {"column": "viscous_x"}, -4.472968),
        ("openfoam/org4_forceCoeffs.dat", {"column": "Cd"}, 4.111997e-01),
        ("su2/history_v7plus.csv", {"column": "CD"}, -0.04804816037),
        ("su2/forces_breakdown_v7.dat", {"regex": r"Total CL:\s*([-\d.]+)"}, 0.132688),
        ("xfoil/polar.txt", {"column": "CL", "reduce": "max"}, 1.7053),
        ("fluent/drag-rfile.out", {"column": "drag"}, 0.0440721),
        ("starccm/drag_monitor.csv", {"column": "Drag Monitor: Drag Monitor"}, 35306.90481836835),
        ("calculix/nlgeom.sta", {"column": "TOT TIME"}, 1),
        ("calculix/eless_exponent.dat", {"regex": r"total force.*\s+\S+\s+\S+\s+(\S+)"}, -4e-110),
        ("abaqus/frequency.dat", {"regex": r"TOTAL MASS OF MODEL\s+(\S+)"}, 14697.44),
        ("ansys/solve_ok.out", {"regex": r"TOTAL MASS =\s*([-+.\dE]+)"}, 0.88037e-01),
        ("ansys/prrsol_run_together.lis", {"column": "FY", "reduce": "first"}, 0.42667e7),
    ],
)
def test_real_files(name, spec, value):
    assert read_output(OutputSpec(**spec), needs.sample(name)).value == value
