import pytest

from corebridge import DesignFailed


@pytest.mark.parametrize(
    ("text", "path", "value"),
    [
        ('{"forces": {"drag": 1.5}}', "forces.drag", 1.5),
        ('{"modes": [{"f": 1}, {"f": 2}]}', "modes[-1].f", 2),
        ('{"modes": [[1, 2], [3, 4]]}', "modes.1[0]", 3),
        ('{"a.b": {"c": 7}, "a": 1}', "a.b.c", 7),
        ("[5, 6]", "[1]", 6),
        ('{"x": "1.0D-3"}', "x", 1e-3),
        ('{"x": 1}\n{"x": 2}\n', "x", 2),
        ('[info] solving\n{\n  "x": 3\n}\n', "x", 3),
        ('{"x": 1, "y": NaN}'.encode("utf-16"), "x", 1),
    ],
)
def test_paths(read, text, path, value):
    assert read(text, json=path).value == value


def test_decimal_applies_to_strings_alone(read):
    assert [read('{"a": 1.234, "b": "1,234"}', json=key, decimal=",").value for key in "ab"] == [1.234, 1.234]


@pytest.mark.parametrize(
    ("text", "path", "why"),
    [
        ('{"x": NaN}', "x", "not a finite"),
        ('{"x": 1e999}', "x", "too large"),
        ('{"x": null}', "x", "it is null"),
        ('{"x": true}', "x", "it is true"),
        ('{"x": [1]}', "x", "choose an item"),
        ('{"x": [1]}', "x[1]", "no item 1"),
        ('{"x": {"y": 1}}', "x", "keys: y"),
        ('{"x": 1}', "x.y", "single value"),
        ('{"f": {"Drag": 1}}', "f.drag", "did you mean 'Drag'"),
        ('{"x": 1, "x": 2}', "x", "twice"),
        ('{"x": 1', "x", "cut off"),
        ('{"x": 1}\n{"x": 2', "x", "line 2: the JSON is cut off"),
        ('{"x": 1}\n{"y": 2}', "x", "no key 'x'"),
        ('{"runs": [\n{"x": 1}', "x", "cut off"),
        ('{"x": 1,5}', "x", "line 1: not valid JSON"),
        ('{"x": nan}', "x", "not valid JSON at 'nan}'"),
        pytest.param("[" * 100_000, "x", "nested too deeply", id="deep"),
        ("", "x", "empty"),
    ],
)
def test_refusals_say_why(read, text, path, why):
    with pytest.raises(DesignFailed, match=f"out.txt.*{why}"):
        read(text, json=path)
