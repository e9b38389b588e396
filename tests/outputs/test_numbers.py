import math
import random
import re

import pytest

from corebridge import NUMBER, parse_number, split_fields


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.0D-3", 1e-3),
        ("3.78-101", 3.78e-101),
        ("-4.000000+110", -4e110),
        (" +.5 ", 0.5),
        ("5.", 5),
        ("-0.40380E+007", -4038000),
        ("1.260 e 6", 1.26e6),
        ("\u22121.5e\u22123", -1.5e-3),
        ("1.234", 1.234),
        ("0,234", 0.234),
        ("77,66", 77.66),
        ("1234,567", 1234.567),
        ("1,234E-02", 0.01234),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1,234,567", 1234567),
        ("1'234.5", 1234.5),
        ("1\u202f234,5", 1234.5),
    ],
)
def test_spellings(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize(
    ("text", "why"),
    [
        *[(text, "not a finite") for text in ("NaN", "-nan(ind)", "inf", "-Infinity", "1.#INF00", "-1.#IND")],
        *[
            (text, "not a number")
            for text in ("1_000", "0x10", "1.5-3", "10-100", "1,2,3", "12mm", "1e", ".", "\u0663")
        ],
        ("*****", "overflowed"),
        ("1e999", "too large"),
        ("", "empty"),
        ("1.0-2.0", "not one number"),
        ("1,234", 'ambiguous: set decimal = "." if it means 1234, or decimal = "," if it means 1.234'),
    ],
)
def test_refusals_say_why(text, why):
    with pytest.raises(ValueError, match=why):
        parse_number(text)


def test_decimal_settles_the_ambiguous_and_refuses_the_other_mark():
    assert [parse_number(text, mark) for text in ("1,234", "1.234") for mark in ".,"] == [1234, 1.234, 1.234, 1234]
    for text, mark in (("1,5", "."), ("1.5", ","), ("0.123", ",")):
        with pytest.raises(ValueError, match="change that setting"):
            parse_number(text, mark)


@pytest.mark.parametrize(
    ("line", "fields"),
    [
        ("  3 -0.70653E+007-0.40380E+007", ["3", "-0.70653E+007", "-0.40380E+007"]),
        ("3.78-101-2.5-100", ["3.78-101", "-2.5-100"]),
        ("3.78-101.5", ["3.78", "-101.5"]),
        ("12-0.5E+00", ["12", "-0.5E+00"]),
        ("1.5********-2.0", ["1.5", "********", "-2.0"]),
        ("1.5-Infinity", ["1.5", "-Infinity"]),
        ("123.456789.012 2024-01-31 node-1", ["123.456789.012", "2024-01-31", "node-1"]),
    ],
)
def test_touching_fields(line, fields):
    assert split_fields(line) == fields


def test_number_finds_what_stands_for_a_number_too():
    assert re.findall(NUMBER, "info: 1.0D-3 NaN nanometre ***** 3.78-101") == ["1.0D-3", "NaN", "*****", "3.78-101"]


def test_fortran_rows_come_back():
    rng = random.Random(2)
    for _ in range(1000):
        fields = [f"{rng.uniform(-1, 1) * 10.0 ** rng.randint(-150, 150):12.4E}" for _ in range(4)]
        line = "".join(re.sub(r"E(?=.\d{3})", "", field).strip().rjust(11) for field in fields)
        assert [parse_number(field) for field in split_fields(line)] == [float(field) for field in fields]


def test_any_text_is_a_finite_number_or_a_value_error():
    rng = random.Random(3)
    accepted = 0
    for _ in range(10_000):
        text = "".join(rng.choices("0011299..,,-+eEDd' *n\u2212", k=rng.randint(0, 8)))
        try:
            value = parse_number(text, rng.choice([None, ".", ","]))
        except ValueError as error:
            assert "convert" not in str(error)
            continue
        assert math.isfinite(value)
        accepted += 1
    assert accepted > 500
