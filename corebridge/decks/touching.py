"""Finds numbers that a template writes with no fixed width, and with nothing between them and the next value."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise

from jinja2 import nodes

from corebridge.decks.dialect import FIELD_FILTERS
from corebridge.decks.names import Use


def touching_uses(trees: Mapping[str, nodes.Template], uses: Sequence[Use], numbers: Collection[str]) -> Iterator[Use]:
    bare = {id(use.node): use for use in uses if use.node.name in numbers}
    for tree in trees.values():
        for output in tree.find_all(nodes.Output):
            for pair in pairwise(output.nodes):
                if all(id(node) in bare or _is_a_field(node) for node in pair):
                    yield from (bare[id(node)] for node in pair if id(node) in bare)


def _is_a_field(node: nodes.Expr) -> bool:
    return isinstance(node, nodes.Filter) and node.name in FIELD_FILTERS
