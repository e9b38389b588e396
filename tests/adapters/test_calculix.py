import math

import pytest

from corebridge import DesignFailed
from corebridge.testing import AdapterConformance, recorded_run
from corebridge_adapters.calculix import Calculix
from tests.support.adapters import make, reader, simulate, starter
from tests.support.calculix import solve
from tests.support.needs import program

CUBE = """\
*NODE, NSET=NALL
1,0,0,0
2,1,0,0
3,1,1,0
4,0,1,0
5,0,0,1
6,1,0,1
7,1,1,1
8,0,1,1
*ELEMENT,TYPE=C3D8,ELSET=EALL
1,1,2,3,4,5,6,7,8
*NSET,NSET=FIX
1,2,3,4
*NSET,NSET=TOP
5,6,7,8
*MATERIAL,NAME=STEEL
*ELASTIC
200000.,0.
*DENSITY
8.e-9
*SOLID SECTION,ELSET=EALL,MATERIAL=STEEL
*BOUNDARY
FIX,1,3
*STEP
*STATIC
*CLOAD
TOP,3,25.
*NODE PRINT,NSET=TOP
U
*NODE PRINT,NSET=FIX,TOTALS=YES
RF
*EL PRINT,ELSET=EALL
S,EVOL,EMAS
*END STEP
"""
MODES = "*STEP\n*FREQUENCY\n{}\n*END STEP\n"
BUCKLE = "*STEP\n*BUCKLE\n2\n*CLOAD\nTOP,3,-1.\n*END STEP\n"
DOUBLE = "*STEP\n*STATIC\n*CLOAD\nTOP,3,50.\n*END STEP\n"
DAT = """
 displacements (vx,vy,vz) for set TOP and time  0.5000000E+00

         5  0.000000E+00  0.000000E+00  9.000000E-01

 displacements (vx,vy,vz) for set TOP and time  0.1000000E+01

         5  3.000000E-02  0.000000E+00 -4.000000E-02 L
         6  0.000000E+00  0.000000E+00  1.000000E-02 L

 total force (fx,fy,fz) for set FIX and time  0.1000000E+01

        1.000000E+00  2.000000E+00 -7.000000-105

 stresses (elem, integ.pnt.,sxx,syy,szz,sxy,sxz,syz) for set EALL and time  0.1000000E+01

         1   1  5.000000E+01  5.000000E+01  5.000000E+01  0.000000E+00  0.000000E+00  0.000000E+00
         1   2  0.000000E+00  0.000000E+00  0.000000E+00  0.000000E+00  0.000000E+00  1.000000E+01 OR1
"""


class TestConformance(AdapterConformance):
    adapter = Calculix
    inputs = {"job.inp": CUBE}
    good = {"job.dat": DAT, "solve.stdout": "CalculiX Version 2.20\n Job finished\n"}
    outputs = [
        ({"result": "displacement"}, 0.05),
        ({"result": "displacement", "component": "z"}, 0.04),
        ({"result": "displacement", "node": 5, "component": "z", "set": "top"}, -0.04),
        ({"result": "reaction", "component": "z"}, -7e-105),
        ({"result": "von_mises"}, 10 * math.sqrt(3)),
    ]
    failed = [
        {"solve.stdout": "CalculiX Version 2.20\n"},
        {"job.dat": DAT.replace("5.000000E+01", "NaN")},
        {"job.dat": DAT, "job.sta": "  1  3  5U  4  0.2E+00  0.2E+00  0.1E-04\n"},
    ]


@pytest.mark.parametrize("later", ["", MODES.format(1), MODES.format(2), BUCKLE, MODES.format(2) + BUCKLE])
def test_mode_shapes_and_buckling_loads_are_not_taken_for_the_static_response(tmp_path, later):
    first = solve(tmp_path / "first", CUBE + later)
    assert first("displacement", node=5, component="z") == pytest.approx(100 / 200000)
    assert (first("von_mises"), first("reaction", component="z")) == pytest.approx((100, -100))
    assert (first("volume"), first("mass", set="EALL")) == pytest.approx((1, 8e-9))
    both = solve(tmp_path / "both", CUBE + later + DOUBLE)
    last_step = 2 + later.count("*STEP")
    assert [both("von_mises", **step) for step in ({}, {"step": 1}, {"step": last_step})] == pytest.approx(
        [200, 100, 200]
    )


def test_a_harmonic_response_is_not_taken_for_the_static_one(tmp_path):
    modes = MODES.format(2).replace("FREQUENCY", "FREQUENCY,STORAGE=YES")
    harmonic = "*STEP\n*STEADY STATE DYNAMICS\n1.e5,2.e5,2\n*CLOAD\nTOP,1,9.\n*END STEP\n"
    assert solve(tmp_path, CUBE + modes + harmonic)("von_mises") == pytest.approx(100)
    again = DOUBLE.replace("*CLOAD", "*CLOAD,OP=NEW")
    assert solve(tmp_path, CUBE + modes + harmonic + again)("von_mises") == pytest.approx(200)


def test_later_versions_head_each_step_and_increment(tmp_path):
    def increment(number, volume):
        return f"\n    INCREMENT     {number}\n\n total volume for set E and time  {number}.0\n\n   {volume}\n"

    text = "     S T E P       1\n" + increment(1, 2.5) + increment(2, 3.5)
    cyclic = "   E I G E N V A L U E   O U T P U T\n  2  1  0.4E+01  0.2E+01  0.3E+00  0.0E+00\n"
    read = reader(Calculix, tmp_path, {"job.dat": text + cyclic})
    assert read("volume") == 3.5
    with pytest.raises(DesignFailed, match="nodal diameter"):
        read("frequency", mode=2)


def test_a_nonlinear_step_gives_its_last_increment(tmp_path):
    read = solve(tmp_path, CUBE.replace("*STEP\n*STATIC\n", "*STEP,NLGEOM\n*STATIC\n0.25,1.\n") + BUCKLE)
    assert read("reaction", component="z") == pytest.approx(-100, rel=1e-4)
    assert read("reaction", node=1, component="z", step=1) == pytest.approx(-25, rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "before", "after"),
    [
        ("25.", "1.234567890123456e-05", "line 27: CalculiX reads only 20 characters", None),
        ("25.", "", "line 27: the load 'TOP,3,' has no value", "all results are zero"),
        ("25.", "nan", "line 27: nan is not a finite number", "NaN"),
        ("*BOUNDARY\nFIX,1,3\n", "", "no supports", "add supports"),
        ("FIX,1,3", "1,1,3", None, "add supports"),
        ("*CLOAD", "*CLAOD", None, r"cannot be inter.*\*CLAOD"),
        ("*STATIC", "*STATIC,NLGOEM", None, "NLGOEM.*`tolerate`"),
        ("TOP,3", "TIP,3", None, r"\*ERROR reading \*CLOAD"),
        ("*STEP", "*INCLUDE,INPUT=gone.inp\n*STEP", None, "ERROR.*gone.inp"),
    ],
)
def test_what_calculix_passes_over_fails_the_design(tmp_path, old, new, before, after):
    for vetted, message in ((True, before), (False, after)):
        if message:
            with pytest.raises(DesignFailed, match=message):
                solve(tmp_path / str(vetted), CUBE.replace(old, new), vetted=vetted)


def test_sound_decks_are_let_through(tmp_path):
    deck = "*HEADING\nnan, 1.234567890123456e-05\n** 1.234567890123456e-05\n" + CUBE.replace("25.", f"{25:>40.25f}")
    assert solve(tmp_path / "long", deck)("von_mises") == pytest.approx(100)
    misspelt = CUBE.replace("*STATIC", "*STATIC,NLGOEM")
    assert solve(tmp_path / "tolerated", misspelt, tolerate=["not recognized"])("von_mises") == pytest.approx(100)
    soft = CUBE.replace("200000.", "0.001")
    assert solve(tmp_path / "soft", soft, largest_displacement=1e6)("displacement") == pytest.approx(1e5)


def test_an_included_file_is_checked_too(tmp_path):
    inputs = {"job.inp": "*include, input=my mesh.inp\n", "my mesh.inp": "*NODE\n1, -1.2345678901234567D+03\n"}
    with pytest.raises(DesignFailed, match=r"my mesh.inp, line 2"):
        make(Calculix).prepare(recorded_run(tmp_path, {}, inputs))


def test_what_was_not_printed_is_explained(tmp_path):
    read = solve(tmp_path, CUBE)
    with pytest.raises(DesignFailed, match=r"lists no frequency; the deck needs a \*FREQUENCY step"):
        read("frequency")
    with pytest.raises(DesignFailed, match="no node 2; it has 5, 6, 7, 8"):
        read("displacement", node=2)


def test_the_starter_agrees_with_beam_theory(tmp_path):
    program("ccx")
    more = 'volume = "volume"\nsupport = { result = "reaction", component = "z" }\nbuckling = "buckling_factor"\n'
    study = starter(
        "calculix",
        tmp_path / "a beam",
        ("study.toml", "[steps.outputs]\n", f"[steps.outputs]\n{more}"),
        (
            "beam.inp.j2",
            "middle_height + abs(s) * ((root_height if s < 0 else tip_height) - middle_height)",
            "tip_height",
        ),
        (
            "beam.inp.j2",
            "*STEP\n*FREQUENCY",
            "*STEP\n*BUCKLE\n2\n*CLOAD,OP=NEW\nTIP,1,-100.\n*END STEP\n*STEP\n*FREQUENCY",
        ),
    )
    for design in simulate(study, 2):
        found = design["values"]
        b, h, length, modulus = found["width"], found["tip_height"], 1000, 210000
        weak = b * h * min(b, h) ** 2 / 12
        assert (found["volume"], found["support"]) == pytest.approx((b * h * length, 2000), rel=1e-5)
        assert found["deflection"] == pytest.approx(2000 * length**3 / (3 * modulus * b * h**3 / 12), rel=0.02)
        assert found["buckling"] == pytest.approx(math.pi**2 * modulus * weak / (2 * length) ** 2 / 1500, rel=0.02)
        first_mode = 1.8751**2 / (2 * math.pi) * math.sqrt(modulus * weak / (7.85e-9 * b * h * length**4))
        assert found["frequency"] == pytest.approx(first_mode, rel=0.02)
        outermost_point = (0.75 + 0.25 / math.sqrt(3)) * h / 2
        assert found["stress"] == pytest.approx(2000 * length * outermost_point / (b * h**3 / 12), rel=0.1)


def test_the_starter_runs(tmp_path):
    program("ccx")
    study = starter(
        "calculix", tmp_path / "beam", ("study.toml", "[steps.outputs]\n", '[steps.outputs]\nV = "volume"\n')
    )
    for design in simulate(study, 2):
        assert design["values"]["mass"] == pytest.approx(7.85e-6 * design["values"]["V"], rel=1e-5)


def test_complex_modes_have_their_own_columns_and_are_no_static_response(tmp_path):
    spinning = CUBE.replace("*CLOAD\nTOP,3,25.", "*DLOAD\nEALL,CENTRIF,1.e8,0.,0.,0.,0.,0.,1.")
    modes = "*STEP,PERTURBATION\n*FREQUENCY,STORAGE=YES\n2\n*END STEP\n"
    alone = solve(tmp_path / "static", spinning)
    read = solve(tmp_path / "all", spinning + modes + "*STEP,PERTURBATION\n*COMPLEX FREQUENCY,CORIOLIS\n2\n*END STEP\n")
    assert read("frequency") == pytest.approx(read("frequency", step=2), rel=0.01)  # it spins slowly
    assert read("frequency") != read("frequency", step=2)
    assert (read("displacement"), read("von_mises")) == (alone("displacement"), alone("von_mises"))


def test_each_nodal_diameter_has_its_own_modes(tmp_path):
    def table(diameter, cycles):
        headings = "   E I G E N V A L U E   O U T P U T\n  NODAL   MODE NO    EIGENVALUE    FREQUENCY\n"
        return f"{headings}   {diameter}  1  0.4E+05  0.2E+03  {cycles}  0.0E+00\n\n"

    read = reader(Calculix, tmp_path, {"job.dat": table(0, 31.5) + table(2, 47.5)})
    assert [read("frequency", nodal_diameter=diameter) for diameter in (0, 2)] == [31.5, 47.5]
    for arguments, message in (({}, "diameters 0, 2; choose one"), ({"nodal_diameter": 1}, "only 0, 2")):
        with pytest.raises(DesignFailed, match=message):
            read("frequency", **arguments)


def test_forces_in_local_systems_are_not_added(tmp_path):
    turned = CUBE.replace("*BOUNDARY", "*NSET,NSET=TWO\n1,2\n*TRANSFORM,NSET=TWO\n0.,0.,1.,1.,0.,0.\n*BOUNDARY")
    assert solve(tmp_path / "totals", turned)("reaction", component="z") == pytest.approx(-100)
    with pytest.raises(DesignFailed, match=r"nodes 1, 2 .* cannot be added"):
        solve(tmp_path / "rows", turned.replace(",TOTALS=YES", ""))("reaction", component="z")


def test_the_largest_component_is_not_taken_across_coordinate_systems(tmp_path):
    read = reader(Calculix, tmp_path, {"job.dat": DAT.replace("1.000000E-02 L", "1.000000E-02")})
    assert read("displacement") == pytest.approx(0.05)
    with pytest.raises(DesignFailed, match="node 5 has its own coordinate system"):
        read("displacement", component="z")


def test_the_check_for_supports_can_be_passed(tmp_path):
    free = CUBE.replace("*BOUNDARY\nFIX,1,3\n", "")
    with pytest.raises(DesignFailed, match="require_supports = false"):
        make(Calculix).prepare(recorded_run(tmp_path, {}, {"job.inp": free}))
    make(Calculix).prepare(recorded_run(tmp_path, {}, {"job.inp": "*CYCLIC SYMMETRY MODEL,N=12\n" + free}))
    by_equations = "*EQUATION\n" + "".join(f"1\n{node},{axis},1.\n" for node in range(1, 5) for axis in (1, 2, 3))
    held = free.replace("*STEP", by_equations + "*STEP")
    assert solve(tmp_path, held, require_supports=False)("von_mises") == pytest.approx(100)
