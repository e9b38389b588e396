import pytest
from pydantic import ValidationError

from corebridge.hosts import HostSettings


@pytest.mark.parametrize(
    "table",
    [
        {"ssh": "me@big", "port": 2222, "identity": "keys/id", "workdir": "runs", "setup": "module load x"},
        {"ssh": "::1", "scheduler": "slurm", "options": ["--mem=4G"], "environment": {"OMP_NUM_THREADS": 4}},
        {"scheduler": "handoff", "workdir": "share", "settle": "1m"},
    ],
)
def test_settings_survive_being_stored(table, tmp_path):
    settings = HostSettings.model_validate(table, context={"folder": tmp_path})
    assert HostSettings.model_validate(settings.model_dump(mode="json")) == settings


def test_only_a_local_workdir_starts_at_the_study(tmp_path):
    def workdir(**table):
        return HostSettings.model_validate({"workdir": "runs", **table}, context={"folder": tmp_path}).workdir

    assert workdir() == str(tmp_path / "runs")
    assert workdir(ssh="big") == "runs"


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ({"ssh": "big:22"}, "a port goes in port"),
        ({"ssh": "ssh big"}, "user@host"),
        ({"ssh": ""}, "user@host"),
        ({"identity": "key"}, "add ssh"),
        ({"partition": "main"}, 'scheduler = "slurm"'),
        ({"environment": {"A B": "1"}}, "cannot name"),
        ({"workdir": "C:\temp"}, "backslash"),
        ({"slots": 0}, "greater than"),
    ],
)
def test_mistakes_name_the_cure(table, said):
    with pytest.raises(ValidationError, match=said):
        HostSettings.model_validate(table)
