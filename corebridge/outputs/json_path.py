"""The number at a path such as `forces.drag` or `modes[0].frequency` in a JSON file."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

from corebridge.errors import did_you_mean
from corebridge.outputs.numbers import parse_number
from corebridge.outputs.reading import Reading, failure
from corebridge.outputs.text import code_page_of, quoted, read_text

MAX_JSON_BYTES = 64 * 2**20
_INDEX = re.compile(r"\[(-?\d+)\]|(-?\d+)(?=$|[.\[])")
_TWICE = object()  # stands for the value of a key that an object gives twice, differently


class _Literal(str):
    """A JSON number as it was written. It has a decimal point whatever the study says of text."""


def read_json(path: Path, key_path: str, decimal: str | None) -> Reading:
    if path.is_file() and path.stat().st_size > MAX_JSON_BYTES:
        raise failure(path, None, f"over {MAX_JSON_BYTES >> 20} MB is too large for JSON; read it with `regex`")
    document = _last_document(path, code_page_of(path, [key_path]))
    try:
        return Reading(_number(_descend(document, key_path), decimal), path)
    except ValueError as error:
        raise failure(path, None, f"{key_path}: {error}") from None


def _last_document(path: Path, code_page: str | None) -> Any:
    """The file's one document, or the one that ends a log or a file of JSON lines."""
    text = read_text(path, code_page).rstrip()
    if not text:
        raise failure(path, None, "the file is empty")
    start = 0
    while True:
        try:
            return _parse(text[start:])
        except RecursionError:
            raise failure(path, None, "the JSON is nested too deeply") from None
        except json.JSONDecodeError as error:
            last = max(text.rfind("\n{"), text.rfind("\n[")) + 1
            within_first = error.msg != "Extra data" and re.match(r'\s*(\{\s*"|\[\s*[\[{"])', text)
            if last == start or (within_first and not start):
                near = text[start + error.pos :].partition("\n")[0]
                why = f"not valid JSON at {quoted(near, 30)}: {error.msg}" if near else "the JSON is cut off"
                raise failure(path, text.count("\n", 0, start) + error.lineno, why) from None
            start = last


def _parse(text: str) -> Any:
    return json.loads(
        text, parse_float=_Literal, parse_int=_Literal, parse_constant=_Literal, object_pairs_hook=_object
    )


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for key, value in pairs:
        merged[key] = value if merged.get(key, value) == value else _TWICE
    return merged


def _descend(node: Any, rest: str) -> Any:
    while rest:
        if isinstance(node, dict):
            node, rest = _member(node, rest)
        elif isinstance(node, list):
            node, rest = _item(node, rest)
        else:
            raise ValueError(f"there is a single value where '{rest}' should be")
        if node is _TWICE:
            raise ValueError("the file gives that key twice, with different values")
        rest = rest.removeprefix(".")
    return node


def _member(node: dict[str, Any], rest: str) -> tuple[Any, str]:
    """Keys may hold dots themselves, so the longest one that starts the path is taken."""
    keys = [key for key in node if key and rest.startswith(key) and rest[len(key) :][:1] in ("", ".", "[")]
    if not keys:
        wanted = re.split(r"(?<=.)[.\[]", rest)[0]
        raise ValueError(f"there is no key '{wanted}'{did_you_mean(wanted, list(node)[:1000])}")
    key = max(keys, key=len)
    return node[key], rest[len(key) :]


def _item(node: list[Any], rest: str) -> tuple[Any, str]:
    found = _INDEX.match(rest)
    if not found:
        raise ValueError(f"there is a list before '{rest}'; choose an item with [0], or the last with [-1]")
    index = int(found[1] or found[2])
    if not -len(node) <= index < len(node):
        raise ValueError(f"there is no item {index} in a list of {len(node)}")
    return node[index], rest[found.end() :]


def _number(node: Any, decimal: str | None) -> float:
    if isinstance(node, str):
        return parse_number(node, "." if isinstance(node, _Literal) else decimal)
    if isinstance(node, list):
        raise ValueError(f"it is a list of {len(node)}, not a number; choose an item with [0], or the last with [-1]")
    if isinstance(node, dict):
        raise ValueError(f"it is an object, not a number; add one of its keys: {', '.join(list(node)[:20])}")
    raise ValueError(f"it is {json.dumps(node)}, not a number")
