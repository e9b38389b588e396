import random

import pytest

from corebridge import DesignFailed
from corebridge.outputs import regex

WORD = r"x\s*=\s*(\S+)"
DIGITS = r"x = ([-\d.eE+]+)"


@pytest.mark.parametrize(
    ("text", "pattern", "value", "line"),
    [
        ("x = 1\nx = 2\n", WORD, 2, 2),
        ("x = NaN\nx = 2\n", WORD, 2, 2),
        ("x = 0.001, y = 5", WORD, 0.001, 1),
        ("x = 12.5.", DIGITS, 12.5, 1),
        ("x = 12.5mm", DIGITS, 12.5, 1),
        ("x = 1.5 d1 = 2.5 E2 = 3", WORD, 1.5, 1),
        ("x = 0.5,0.7", DIGITS, 0.5, 1),
        ("x = 1.5-2.5", r"x = ([\d.]+)", 1.5, 1),
        ("x = 0.125D+03-0.124D+03", f"x = {regex.ONE_NUMBER}", 125, 1),
        ("x = 0.125D+03-0.124D+03", rf"x = \S+?D.\d\d ?{regex.ONE_NUMBER}", -124, 1),
        ("x = -12.5deg", f"x = {regex.ONE_NUMBER}", -12.5, 1),
        ("x = 10 200 300.5 4", WORD, 10, 1),
        ("x = 1 234,5 kg", r"x = ([-+\d\s.,eE]+)", 1234.5, 1),
        ("x =\n\n    5.25\n", WORD, 5.25, 3),
        ("mass.......12.5", r"mass\.+(\S+)", 12.5, 1),
        ("x = \x1b[1;32m12.5\x1b[0m", r"x\D*([\d.]+)", 12.5, 1),
        ("f1,234.5", r"f1\W(\S+)", 234.5, 1),
        ("12,234.5", r"^\d+,(\S+)", 234.5, 1),
        ("case-12", r"case-(\d+)", 12, 1),
        ("TOTAL MASS\n\n  14.5\n", r"TOTAL MASS\s+(\S+)", 14.5, 3),
        ("A\nv 1\nB\nv 2\nv 3\n", r"(?s)B.*?v (\S+)", 2, 4),
        ("lift 1.5\r\ndrag 2.5\r\n", r"^(lift|drag) (?P<value>\S+)$", 2.5, 2),
        ("x = 1.5e3", r"x = (\d+(\.\d+)?(e\d+)?)", 1500, 1),
        ("RESULT 1.5\n**** END OF RESULT ****\n" + "*" * 60, r"RESULT\s+([\d.]+)", 1.5, 1),
        ("x = 1.5\nx = see above\nU_inf = 3, info: nanometres\n", DIGITS, 1.5, 1),
        ("Drag: 1.5\nDrag:\n  by part\n", r"Drag: *([\d.]+)", 1.5, 1),
        ("time = 1.5\ntime = 12:30:00\n", r"time = (\d+\.\d+)", 1.5, 1),
    ],
)
def test_the_last_match_is_read(read, text, pattern, value, line):
    reading = read(text, regex=pattern)
    assert (reading.value, reading.line) == (value, line)


@pytest.mark.parametrize(
    ("whole", "pattern"),
    [
        ("77,660", DIGITS),
        ("3.78-101", r"x = ([\d.]+)"),
        ("1.0D-3", DIGITS),
        ("1.5e-05", r"x = ([\d.]+)"),
        ("12.5", r"x = (\d+)"),
        ("-12.5", r"x\D*([\d.]+)"),
        ("\u221212.5", r"x.*?([-\d.]+)"),
        ("123.45", r"x.*(\d+\.\d+)"),
        ("1.5e+03", r"(\d+) kg"),
        ("1.234,56", DIGITS),
        ("1,234.56", DIGITS),
        ("1'234.5", DIGITS),
        ("1 234,5", WORD),
        ("1.260 e 6", WORD),
        ("1.5 x 10^3", WORD),
        ("- 1.5", r"x\D*([\d.]+)"),
        (",5", r"x\D*(\d+)"),
        ("1.#INF00", DIGITS),
        ("123.456789.012", r"x = (\d+\.\d+)"),
    ],
)
def test_half_a_number_is_refused(read, whole, pattern):
    with pytest.raises(DesignFailed, match=r"out\.txt, line 1: .* only part of") as caught:
        read(f"x = {whole} kg\n", regex=pattern)
    assert whole in str(caught.value)


def test_decimal_settles_commas(read):
    with pytest.raises(DesignFailed, match="ambiguous: set decimal"):
        read("x = 77,660", regex=WORD)
    assert read("x = 77,660", regex=WORD, decimal=",").value == 77.66
    assert read("x = 77,660", regex=WORD, decimal=".").value == 77660
    assert read("x = 77,660", regex=r"x = (\d+),\d+", decimal=".").value == 77
    for decimal in ".,":
        with pytest.raises(DesignFailed, match="only part"):
            read("x = 77,660", regex=DIGITS, decimal=decimal)


@pytest.mark.parametrize(
    ("good", "bad", "pattern"),
    [
        *[("x = 1.5", f"x = {bad}", DIGITS) for bad in ("NaN", "-nan", "Infinity", "*****", "", "n/a", "1e999")],
        ("x = 1.5", "x =********", DIGITS),
        ("x = 1.5", "x =      NaN", DIGITS),
        ("x = 1.5", "x = -1.5", r"x = (\d+\.\d+)"),
        ("x = 1.5 N", "x = 1e-05 N", r"x = (\d+\.\d+) N"),
        ("x = 1.5 N", "x = 1.", r"x = (\S+) N"),
        ("x = 1.5", "x = -1.5", r"(?x) x \s = \s (\d+\.\d+)  # the value"),
        ("1.5 MPa", "****** MPa", r"([\d.]+) MPa"),
        ("1 0.1 0.5", "2 NaN NaN", r"^\d+ [\d.]+ ([\d.]+)"),
        ("1 0.1 0.5", "2 NaN 0.7", r"^\d+ [\d.]+ ([\d.]+)"),
        ("0.5", "nan", r"([\d.]+)"),
    ],
)
def test_a_bad_last_value_never_gives_way_to_an_earlier_one(read, good, bad, pattern):
    assert read(good, regex=pattern).line == 1
    with pytest.raises(DesignFailed, match=r"out\.txt, line 2: "):
        read(f"{good}\n{bad}", regex=pattern)


@pytest.mark.parametrize("pattern", [r"x\D*([\d.]+)", r"x.*?([-\d.]+)", r"x[^\d]+(\d+)"])
@pytest.mark.parametrize("text", ["x = NaN after 12 steps\n", "x = ***** N/mm2\n"])
def test_a_gap_does_not_pass_over_a_bad_value(read, text, pattern):
    with pytest.raises(DesignFailed, match="passed over"):
        read(text, regex=pattern)


def test_a_file_that_stops_within_its_last_number(read):
    text = "x = 1.25000E-05\nx = 1.25000E-05\nx = 1.26000E-05"
    assert read(text, regex=WORD).value == 1.26e-5
    for lost in range(1, 12):
        with pytest.raises(DesignFailed, match="line 3"):
            read(text[:-lost], regex=WORD)


def test_a_blank_value_does_not_borrow_from_the_next_line(read):
    with pytest.raises(DesignFailed, match="has no value"):
        read("x =\n12 iterations\n", regex=WORD)
    assert read("x =\n12 mm\n", regex=r"x =\n(\S+)").value == 12


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("", "the file is empty"),
        ("a\nmax stress = NaN\n", "line 2, 'max stress = NaN', has no finite number"),
        ("max stress = -1\n", "the group does not take"),
        ("Max Stress = 1\n", "differs in letter case"),
        ("max. stress: 1\n", "line 1, 'max. stress: 1', comes close"),
        ("a\n\x07aborted\n", r"ends with '\\x07aborted'"),
    ],
)
def test_no_match_says_what_came_closest(read, text, hint):
    with pytest.raises(DesignFailed, match=f"nothing matches .*{hint}"):
        read(text, regex=r"max stress = ([\d.]+)")


def test_a_pattern_without_a_bound_on_its_lines_is_refused_for_a_huge_file(read, monkeypatch):
    monkeypatch.setattr(regex, "MAX_WHOLE_BYTES", 5)
    with pytest.raises(DesignFailed, match="bound the gap"):
        read("A\nv 1\n", regex=r"(?s)A.*v (\S+)")
    assert read("A\nv 1\n", regex=r"(?s)A.{0,50}?v (\S+)").value == 1


def test_any_pattern_on_any_spelling_gives_the_last_value_or_fails(read):
    rng = random.Random(4)
    groups = [r"\S+", r"\d+", r"[\d.]+", r"-?\d+\.\d+", r"[-\d.eE+]+", r"[-\d,]+", r"\d\.\d{3}", r"[-+]?\d*\.?\d+"]
    frames = ["x = ({})", r"x\s*=\s*({}) kg", "x.*?({})", "x.*({})", r"x\D+({})", "({}) kg", "^x = ({}) kg$"]
    spellings = [
        lambda value: (text := f"{value:.4f}", text),
        lambda value: (text := f"{value:.4g}", text),
        lambda value: ((text := f"{value:.3E}").replace("E", "D"), text),
        lambda value: ((text := f"{value * 1e-120:.3E}").replace("E", ""), text),
        lambda value: ((text := f"{value:.3f}").replace(".", ","), text),
        lambda value: (f"{value:,.2f}", f"{value:.2f}"),
        lambda value: (f"{value:,.2f}".translate(str.maketrans(",.", ".,")), f"{value:.2f}"),
        lambda value: (rng.choice(["NaN", "-inf", "*******"]), "nan"),
    ]
    successes = 0
    for _ in range(1500):
        written, meant = rng.choice(spellings)(rng.uniform(-1, 1) * 10.0 ** rng.randint(-3, 7))
        pattern = rng.choice(frames).format(rng.choice(groups))
        try:
            value = read(f"x = 1.125 kg\nx = {written} kg\n", regex=pattern).value
        except DesignFailed:
            continue
        assert value == float(meant), (written, pattern)
        successes += 1
    assert successes > 200
