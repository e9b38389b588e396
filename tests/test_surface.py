"""What users' programs and studies depend on stays. A name may join the list, as a promise; none may leave it."""

import json

from tests.support.needs import ROOT
from tests.support.surface import surface


def test_the_public_surface_is_the_promised_one():
    promised = json.loads((ROOT / "tests/fixtures/surface.json").read_text())
    assert surface() == {group: names.split() for group, names in promised.items()}
