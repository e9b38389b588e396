"""What a test needs from outside the project."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def program(name):
    """The path of an installed program. Without it the test skips on a user's machine and fails in CI."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def sample(name):
    """A real solver's file from the collection beside the checkout, which is not ours to ship."""
    path = ROOT.parent / "shared" / "samples" / name
    if not path.exists():
        pytest.skip("the sample collection is not beside the checkout")
    return path
