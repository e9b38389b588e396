import random
import re

import numpy as np
import pytest

from corebridge import DesignFailed, StudyError
from corebridge.decks.fields import fixed, fortran, nastran


@pytest.mark.parametrize(
    ("write", "arguments", "text"),
    [
        (nastran, (7.0,), "     7.0"),
        (nastran, (7,), "       7"),
        (nastran, (np.int64(7),), "       7"),
        (nastran, (-0.0,), "     0.0"),
        (nastran, (0.123456789,), ".1234568"),
        (nastran, (1.23456789e-5,), "1.2346-5"),
        (nastran, (-1.23456789e-15,), "-1.23-15"),
        (nastran, (2.1e11,), "  2.1+11"),
        (nastran, (1234567.4,), "1234567."),
        (nastran, (9999999.6,), "    1.+7"),
        (nastran, (1 / 3, 16), "  0.333333333333"),
        (nastran, ("GRID",), "GRID    "),
        (fixed, (3.14159, 10, 3), "     3.142"),
        (fixed, (3, 6, 0), "    3."),
        (fixed, (-0.0001, 6, 2), "  0.00"),
        (fixed, (2 / 3, 6), ".66667"),
        (fixed, (7.85e-9, 8), " 7.85E-9"),
        (fixed, (12, 5), "   12"),
        (fortran, (123.456, "E12.5"), " 0.12346E+03"),
        (fortran, (-123.456, "e11.5"), "-.12346E+03"),
        (fortran, (0.0, "E10.3"), " 0.000E+00"),
        (fortran, (9.9996, "E10.3"), " 0.100E+02"),
        (fortran, (3.78e-101, "ES10.2"), "  3.78-101"),
        (fortran, (0.001, "(D10.3)"), " 0.100D-02"),
        (fortran, (-0.5, "F5.3"), "-.500"),
        (fortran, (4.0, "I3"), "  4"),
        (fortran, ("steel", "A8"), "steel   "),
    ],
)
def test_fields(write, arguments, text):
    assert write(*arguments) == text


@pytest.mark.parametrize(
    ("write", "arguments", "error"),
    [
        (nastran, (123456789,), DesignFailed),
        (nastran, ("too long a word",), DesignFailed),
        (nastran, (float("nan"),), DesignFailed),
        (fixed, (999.996, 6, 2), DesignFailed),
        (fixed, (1.5e-20, 4), DesignFailed),
        (fortran, (4.5, "I3"), DesignFailed),
        (fortran, (-1.0, "ES9.3"), DesignFailed),
        (nastran, (1.0, 10), StudyError),
        (nastran, ([1.0],), StudyError),
        (fixed, (1.0, 8.3), StudyError),
        (fortran, (1.0, "G12.5"), StudyError),
        (fortran, ("steel", "F8.2"), StudyError),
    ],
)
def test_what_does_not_fit_fails(write, arguments, error):
    with pytest.raises(error):
        write(*arguments)


def test_a_real_fills_its_field_has_a_point_and_stays_close():
    rng = random.Random(1)
    cases = [(nastran, 8, 5e-3), (nastran, 16, 1e-10), (fixed, 10, 5e-4)]
    for _ in range(1000):
        value = rng.choice([-1, 1]) * rng.choice([rng.uniform(1, 10), 9.9999999, 1.0]) * 10.0 ** rng.randint(-30, 30)
        for write, width, tolerance in cases:
            text = write(value, width)
            assert len(text) == width
            assert "." in text
            assert abs(float(re.sub(r"(?<=[\d.])([-+])", r"e\1", text)) / value - 1) <= tolerance
