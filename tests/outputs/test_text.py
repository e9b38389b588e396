import codecs
import random
import tracemalloc

import pytest

from corebridge import DesignFailed
from corebridge.outputs import OutputSpec, find_line, read_lines, read_output, read_text, tail, text

TEXT = "Größe = 1.5 °C €\nsecond line\n\nlast"
SAVED = {
    "utf-8": (b"", "utf-8"),
    "utf-8 with a mark": (codecs.BOM_UTF8, "utf-8"),
    "utf-16-le": (b"", "utf-16-le"),
    "utf-16-be": (b"", "utf-16-be"),
    "utf-16-le with a mark": (codecs.BOM_UTF16_LE, "utf-16-le"),
    "utf-16-be with a mark": (codecs.BOM_UTF16_BE, "utf-16-be"),
    "utf-32": (codecs.BOM_UTF32_LE, "utf-32-le"),
    "windows": (b"", "cp1252"),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "solver.log"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("saved", SAVED)
def test_every_way_of_saving_reads_alike(path, saved, newline):
    mark, codec = SAVED[saved]
    path.write_bytes(mark + TEXT.replace("\n", newline).encode(codec))
    assert read_text(path) == TEXT
    assert list(read_lines(path)) == list(enumerate(TEXT.split("\n"), 1))
    assert tail(path, 3) == "second line\n\nlast"
    assert find_line(path, ["^second line$"]) == (2, "second line")


def test_a_log_may_mix_encodings(path):
    path.write_bytes("1 °C\n".encode() + "2 °C\n".encode("cp1252") + b"\x81")
    assert read_text(path) == "1 °C\n2 °C\n\x81"


def test_nul_bytes_do_not_make_a_log_utf_16(path):
    path.write_bytes(b"a = 1\n" + b"\0" * 500 + b"\nb = 2\n")
    assert find_line(path, ["b = 2"]) == (3, "b = 2")


def test_a_missing_file_is_named_and_has_no_tail(path):
    assert tail(path) == ""
    with pytest.raises(DesignFailed, match=r"solver\.log is missing"):
        find_line(path, ["x"])


def test_the_tail_of_a_long_utf_16_file(path):
    path.write_text("".join(f"line {i}\n" for i in range(20_000)), encoding="utf-16")
    assert tail(path, 2) == "line 19998\nline 19999"


def test_find_line_takes_the_first_line_of_any_pattern_and_stays_within_it(path):
    path.write_text("ERROR\n5 cells\nwarning: x\nERROR 7\n", encoding="utf-8")
    assert find_line(path, [r"ERROR\s+\d"]) == (4, "ERROR 7")
    assert find_line(path, [r"ERROR\s+\d", "(?i)WARNING"]) == (3, "warning: x")
    assert find_line(path, [r"ERROR\n\d"]) == (1, "ERROR")
    assert find_line(path, ["FATAL"]) is None


def test_block_boundaries_change_nothing(path, monkeypatch):
    rng = random.Random(1)
    monkeypatch.setattr(text, "REACH", 40)
    for _ in range(150):
        monkeypatch.setattr(text, "BLOCK", rng.randint(40, 90))
        lines = [rng.choice(["", "é noise", "pad " * 5, f"x = {rng.random():.5f}"]) for _ in range(40)] + ["end"]
        lines.insert(rng.randrange(40), "x = 0.25")
        path.write_bytes(rng.choice(["\n", "\r\n"]).join(lines).encode(rng.choice(["utf-8", "utf-16", "cp1252"])))
        hits = [(number, line) for number, line in enumerate(lines, 1) if line.startswith("x")]
        assert list(read_lines(path)) == list(enumerate(lines, 1))
        assert find_line(path, [r"^x = \S+$"]) == hits[0]
        reading = read_output(OutputSpec(regex=r"x = ([\d.]+)"), path)
        assert (reading.line, reading.value) == (hits[-1][0], float(hits[-1][1][4:]))
        path.write_text("\n".join([*lines, *["pad " * 5] * rng.randrange(9), "x = NaN"]), encoding="utf-8")
        with pytest.raises(DesignFailed, match="NaN"):
            read_output(OutputSpec(regex=r"x = ([\d.]+)"), path)


def test_memory_does_not_grow_with_a_giant_line(path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 2**15)
    monkeypatch.setattr(text, "REACH", 2**12)
    path.write_bytes(b"x = 1.5 " + b"." * 2**23 + b" x = 2.5 FATAL")
    tracemalloc.start()
    try:
        assert {number for number, _ in read_lines(path)} == {1}
        assert read_output(OutputSpec(regex=r"x = (\S+)"), path).value == 2.5
        assert "FATAL" in find_line(path, ["FATAL"])[1]
        assert tail(path).endswith("FATAL")
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()
