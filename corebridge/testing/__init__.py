"""Conformance tests for plugin authors. They need pytest."""

import pytest

pytest.register_assert_rewrite("corebridge.testing.adapters", "corebridge.testing.optimizers")

from corebridge.testing.adapters import AdapterConformance, recorded_run  # noqa: E402
from corebridge.testing.optimizers import OptimizerConformance  # noqa: E402

__all__ = ["AdapterConformance", "OptimizerConformance", "recorded_run"]
