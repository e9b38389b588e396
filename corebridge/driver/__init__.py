"""The loop that runs a study."""

from corebridge.driver.session import run_study

__all__ = ["run_study"]
