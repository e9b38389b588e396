"""The starter's simulator is a program of its own, outside the corebridge package."""

import sys

from tests.support.needs import ROOT

sys.path.append(str(ROOT / "templates" / "cargo-vessel"))
