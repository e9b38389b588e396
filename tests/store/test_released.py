"""Stores that releases have written. Each stays here unchanged, and must open whole and resume for good."""

import json
import shutil

import pytest

from corebridge import run_study
from corebridge.store.schema import MIGRATIONS
from tests.support.needs import ROOT, program
from tests.support.studies import corebridge


@pytest.fixture(params=range(1, len(MIGRATIONS) + 1))
def study(request, tmp_path):
    folder = shutil.copytree(ROOT / f"tests/fixtures/store-{request.param}", tmp_path / "study")
    (folder / "results").mkdir()
    (folder / "history.sqlite").rename(folder / "results/history.sqlite")
    return folder


def exported(study):
    return json.loads(corebridge("export", study, "--format", "json").stdout)


def test_it_opens_whole(study):
    expected = json.loads((study / "export.json").read_text())
    assert {design["status"] for design in expected} == {"ok", "failed", "running", "pending"}
    assert [{key: now[key] for key in then} for now, then in zip(exported(study), expected, strict=True)] == expected
    assert "too thick to mesh" in corebridge("status", study).stdout
    corebridge("report", study)


def test_it_resumes(study):
    program("python3")
    before = exported(study)
    run_study(study, budget=9)
    after = exported(study)
    assert len(after) == 10
    assert all(design["status"] in ("ok", "failed") for design in after)
    assert all(then["values"].items() <= now["values"].items() for then, now in zip(before, after, strict=False))
