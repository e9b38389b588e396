import sqlite3
from contextlib import closing

import pytest

from corebridge import CorebridgeError
from corebridge.store import Design, Store


def test_numbers_and_words_come_back_exactly(tmp_path):
    design = Design(variables={"x": 0.1 + 0.2, "n": 3, "word": "stål'; --"}, outputs={"tiny": 4e-310}, status="ok")
    with Store(tmp_path / "h", create=True) as store:
        store.save(design)
    with Store(tmp_path / "h") as store:
        assert store.designs() == [design]


def test_positions_follow_the_order_of_finishing(tmp_path):
    first, second = Design(variables={}), Design(variables={})
    with Store(tmp_path / "h", create=True) as store:
        store.save(first, second)
        first.status, second.status = "ok", "failed"
        store.save(second, first, second)
        assert [design.position for design in store.designs()] == [2, 1]


def test_a_transaction_is_all_or_nothing(tmp_path):
    with Store(tmp_path / "h", create=True) as store:
        with pytest.raises(TypeError):
            store.save(Design(variables={}), Design(variables={"x": object()}))
        assert store.designs() == []


def test_reading_creates_nothing(tmp_path):
    with Store(tmp_path / "h") as store:
        assert store.designs() == []
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("statement", "message"), [("PRAGMA user_version = 99", "newer corebridge"), ("PRAGMA application_id = 1", "not a")]
)
def test_a_file_of_another_kind_is_refused_untouched(tmp_path, statement, message):
    Store(tmp_path / "h", create=True).close()
    with closing(sqlite3.connect(tmp_path / "h")) as database:
        assert database.execute("PRAGMA journal_mode").fetchone() == ("delete",)
        database.execute(statement)
    before = (tmp_path / "h").read_bytes()
    with pytest.raises(CorebridgeError, match=message):
        Store(tmp_path / "h")
    assert (tmp_path / "h").read_bytes() == before


def test_a_damaged_file_is_named(tmp_path):
    (tmp_path / "h").write_text("not a database at all, " * 20)
    with pytest.raises(CorebridgeError, match="backup"):
        Store(tmp_path / "h")


def test_a_message_with_an_undecodable_file_name_is_stored(tmp_path):
    with Store(tmp_path / "h", create=True) as store:
        store.save(Design(variables={}, status="failed", error="out\udcff.txt is missing"))
        assert store.designs()[0].error == "out?.txt is missing"
