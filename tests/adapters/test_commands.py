"""What the commercial tools need around their commands. Stand-ins take their place."""

import sys

import pytest

from corebridge.study import load_study
from corebridge_adapters.fluent import Fluent
from corebridge_adapters.su2 import Su2
from corebridge_adapters.xfoil import Xfoil
from tests.support.adapters import make, simulate, write_study

ERRORS = "NUMBER OF ERROR   MESSAGES ENCOUNTERED=   {}"


def study(folder, step, solver=""):
    """`solver` is Python code that stands in for the tool."""
    (folder / "solver.py").write_text(solver)
    command = f"command = ['{sys.executable}', '{folder / 'solver.py'}']\n"
    return write_study(folder, "job.inp.j2", command + step)


def test_commands_on_windows():
    commands = [
        make(Fluent, 4).windows_command(["run.jou"]),
        make(Su2, 4).windows_command(["wing.cfg"]),
        make(Xfoil, virtual_display=True).windows_command(["script.in"]),
    ]
    expected = ["fluent 3ddp -hidden -driver null -t4 -i run.jou", "mpiexec -n 4 SU2_CFD wing.cfg", "xfoil"]
    assert list(map(" ".join, commands)) == expected


@pytest.mark.parametrize("adapter", ["ansys", "fluent"])
@pytest.mark.parametrize(("cores", "hpc", "packs"), [(4, 0, 0), (5, 1, 1), (12, 8, 1), (13, 9, 2), (132, 128, 3)])
def test_hpc_licences_go_by_the_cores_beyond_four(tmp_path, adapter, cores, hpc, packs):
    step = (
        f'adapter = "{adapter}"\ncores = {cores}\noutputs = {{ y = "mass" }}\n'
        'licenses = { solver = "auto", anshpc = "auto", anshpc_pack = "auto" }\n'
        "[licenses]\nsolver.count = 1\nanshpc.count = 200\nanshpc_pack.count = 3"
    )
    tokens = load_study(study(tmp_path, step)).steps[0].tokens
    assert [tokens.get(pool, 0) for pool in ("solver", "anshpc", "anshpc_pack")] == [1, hpc, packs]


def test_mapdl_may_exit_with_8_at_the_end_of_its_input(tmp_path):
    solver = f"open('job.out', 'w').write('TOTAL MASS = 2.5\\n{ERRORS.format(0)}\\n')\nraise SystemExit(8)"
    (design,) = simulate(study(tmp_path, 'adapter = "ansys"\noutputs = { y = "mass" }', solver), 1)
    assert design["values"]["y"] == 2.5


@pytest.mark.skipif(sys.platform == "win32", reason="Slurm does not run on Windows")
def test_abaqus_does_not_see_the_task_list_of_slurm(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_GTIDS", "0")
    solver = "import os\nprint('THE ANALYSIS HAS COMPLETED SUCCESSFULLY', int('SLURM_GTIDS' in os.environ))"
    step = "adapter = 'abaqus'\noutputs = { y = { regex = 'SUCCESSFULLY (\\d)' } }"
    assert simulate(study(tmp_path, step, solver), 1)[0]["values"]["y"] == 0
