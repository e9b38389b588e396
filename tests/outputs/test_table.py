import random

import pytest

from corebridge import DesignFailed
from corebridge.outputs import Table, match_columns

NAMES = ["plate_thickness", "größe", "drag"]


def table(tmp_path, text, names):
    path = tmp_path / "table.csv"
    path.write_text(text, encoding="utf-8")
    return Table(path, names)


def saved(rng, rows):
    """The rows as some person or spreadsheet would save them."""
    delimiter = rng.choice([",", ";", "\t", " ", "   ", "|", ", "])
    spaced = not delimiter.strip(" ")
    comma = rng.random() < 0.5
    quote_all = rng.random() < 0.3 or (comma and "," in delimiter)
    spell = rng.choice([str, str.title, str.upper, lambda name: name.replace("_", " "), lambda name: f"{name} [mm]"])
    lines = [[spell(name) for name in NAMES]]
    if rng.random() < 0.3:
        lines.append(["mm", "m^2", "kN"])
    lines += [[repr(value).replace(".", "," if comma else ".") for value in row] for row in rows]
    texts = [delimiter.join(f'"{c}"' if quote_all or (spaced and " " in c) else c for c in line) for line in lines]
    for _ in range(rng.randrange(3)):
        texts.insert(rng.randint(0, len(texts)), rng.choice(["", delimiter * 2, "# drag, checked"]))
    titles = rng.sample(["Results of 3 May", "drag study", f"Exported{delimiter}2024{delimiter}"], rng.randrange(3))
    newline = rng.choice(["\n", "\r\n", "\r"])
    text = newline.join(titles + texts) + rng.choice(["", newline])
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))


def test_a_table_reads_alike_however_it_was_saved(tmp_path):
    rng = random.Random(7)
    path = tmp_path / "table.csv"
    for _ in range(600):
        rows = [[rng.uniform(-1, 1) * 10.0 ** rng.randint(-7, 5) for _ in NAMES] for _ in range(rng.randint(1, 4))]
        path.write_bytes(content := saved(rng, rows))
        found = Table(path, NAMES)
        assert [[found.number(row, name) for name in NAMES] for row in found.rows()] == rows, content
        drag = Table(path, ["drag"])
        assert [drag.number(row, "drag") for row in drag.rows()] == [row[2] for row in rows], content


def test_words_and_empty_cells_come_with_their_lines(tmp_path):
    found = table(tmp_path, "Designs\n\nmaterial;mass\nsteel;\n;\nalloy;2\n", ["material", "mass", "cost"])
    assert found.columns == {"material": 0, "mass": 1}
    assert [(row.line, row.cells) for row in found.rows()] == [(4, ["steel", ""]), (6, ["alloy", "2"])]


def test_a_bad_first_row_is_not_taken_for_units(tmp_path):
    found = table(tmp_path, "a,b\nabc,def\n1,2\n", "ab")
    with pytest.raises(DesignFailed, match="line 2: column 'a': 'abc' is not a number"):
        found.number(next(found.rows()), "a")


def test_a_ragged_row_is_named(tmp_path):
    with pytest.raises(DesignFailed, match="line 3: '3' has 1 cells and the header has 2"):
        list(table(tmp_path, "a,b\n1,2\n3\n", "ab").rows())


def test_an_exact_heading_is_not_given_to_a_name_in_another_case():
    assert match_columns(["T", "Plate Width (mm)"], ["t", "T", "plate_width"]) == {"T": [0], "plate_width": [1]}
    assert match_columns(["CD", "Cd"], ["cd"]) == {"cd": [0, 1]}
