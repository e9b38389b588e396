"""A whole study whose steps run on a Windows host."""

import subprocess

import pytest

from tests.support.servers import wait_for
from tests.support.sshd import as_toml
from tests.support.studies import COREBRIDGE, corebridge, exported
from tests.support.windows_host import PYTHON, on_windows, windows_table

STUDY = """
[study]
algorithm = "sample"
budget = 2
parallel = 2

[variables]
x = { lower = 1.0, upper = 2.0 }

[[steps]]
name = "mesh"
host = "pc"
templates = ["deck.txt.j2"]
files = ["mesh.bat"]
links = ["big.msh"]
command = ["mesh"]

[[steps]]
name = "flow"
host = "pc"
files = ["flow.py"]
cases = { cruise = { speed = 2 }, ballast = { speed = 3 } }
command = ["python", "-S", "flow.py", "{{ speed }}", 'GATE']
timeout = "5m"
outputs.drag = { file = "out.txt", regex = 'drag = (\\S+)' }
"""
FLOW = """
import os, sys, time
speed, gate = sys.argv[1:]
os.mkdir(os.path.join(gate, "started " + speed + " " + open("mesh.txt").read().strip()))  # fails the second time
while not os.path.exists(os.path.join(gate, "open")):
    time.sleep(0.05)
print("drag =", float(speed) * float(open("mesh.txt").read()) + len(open("big.msh").read()), file=open("out.txt", "w"))
"""


def test_a_study_with_cases_and_links_is_checked_killed_and_resumed(server, tmp_path):
    study, gate, work = tmp_path / "study", tmp_path / "gate", tmp_path / "R&D é"
    table = windows_table(server, workdir=on_windows(work), setup=[f"set PATH={PYTHON}\\..;%PATH%"])
    files = {
        "study.toml": STUDY.replace("GATE", on_windows(gate)) + as_toml("pc", table),
        "deck.txt.j2": "{{ x }}\n",
        "mesh.bat": "@copy deck.txt mesh.txt\n",
        "big.msh": "m" * 1000,
        "flow.py": FLOW,
    }
    for folder in (study, gate):
        folder.mkdir()
    for name, text in files.items():
        (study / name).write_text(text, encoding="utf-8")

    corebridge("check", study)
    with subprocess.Popen([*COREBRIDGE, "run", study], stdout=subprocess.DEVNULL) as driver:
        try:
            wait_for(lambda: any(gate.iterdir()) or driver.poll() is not None)
        finally:
            driver.kill()
    (gate / "open").touch()
    corebridge("run", study)

    designs = exported(study)
    assert [design["status"] for design in designs] == ["ok", "ok"]
    for values in (design["values"] for design in designs):
        expected = [speed * values["x"] + 1000 for speed in (2, 3)]
        assert [values["drag_cruise"], values["drag_ballast"]] == pytest.approx(expected)
    assert len(list(gate.glob("started *"))) == 4
