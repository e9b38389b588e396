import os

import pytest

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture(autouse=True)
def private_state_folder(tmp_path_factory, monkeypatch):
    """No test shares licence pools with another, or with the user's own studies."""
    monkeypatch.setenv("COREBRIDGE_STATE_DIR", str(tmp_path_factory.mktemp("state")))
