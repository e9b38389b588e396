import tomllib

import pytest

from corebridge.plugins import import_file
from tests.support.needs import ROOT


def test_the_ship_model_gives_the_published_check_values():
    check = tomllib.loads((ROOT / "tests/benchmarks/problems.toml").read_text())["SPD"]["check"]
    model = import_file(ROOT / "templates/bulk-carrier/ship_model.py")
    report = {label: value for label, value, _ in model.assess(*check["x"], round_trip=5000)}
    objectives = [report["Transport cost"], report["Light ship mass"], -report["Annual cargo"]]
    assert objectives == pytest.approx(check["f"], rel=1e-5)
    assert 3000 - report["Deadweight"] == pytest.approx(check["g"][5], rel=1e-5)
    assert 0.07 * check["x"][1] - report["Metacentric height"] == pytest.approx(check["g"][8], rel=1e-5)
