"""Jinja as decks need it: strict names, safe numbers, maths, and no blank line where a tag stood."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from jinja2 import Environment, StrictUndefined, TemplateSyntaxError, nodes, pass_environment
from jinja2.ext import Extension
from jinja2.filters import make_attrgetter
from jinja2.lexer import Token, TokenStream
from jinja2.parser import Parser
from jinja2.visitor import NodeTransformer

from corebridge.decks.numbers import as_text, finite
from corebridge.errors import DesignFailed, StudyError, did_you_mean

Filters = Mapping[str, Callable[..., Any]]

FIELD_FILTERS = ("fixed", "fortran", "nastran")
_MATHS = "sqrt cbrt exp log log2 log10 sin cos tan asin acos atan atan2 sinh cosh tanh hypot radians degrees floor ceil"
_MARKERS = [f"{kind}_{side}_string" for kind in ("variable", "block", "comment") for side in ("start", "end")]


def _checked(function: Callable[..., float]) -> Callable[..., float]:
    def call(*arguments: float) -> float:
        try:
            return function(*arguments)
        except (ValueError, OverflowError):
            raise DesignFailed(f"{function.__name__}({', '.join(map(as_text, arguments))}) has no value") from None

    return call


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _checked(getattr(math, name)) for name in _MATHS.split()},
    **{function.__name__: function for function in (abs, min, max, round)},  # type: ignore[attr-defined]
}


def _power(base: float, exponent: float) -> float:
    if isinstance(base, int) and isinstance(exponent, int):
        float(base) ** exponent  # overflows at once, where whole numbers would take hours
    return finite(base**exponent)


@pass_environment
def _join(environment: Environment, items: Iterable[Any], d: str = "", attribute: str | int | None = None) -> str:
    return str(d).join(map(as_text, map(make_attrgetter(environment, attribute), items)))


def make_environment(filters: Filters, delimiters: Sequence[str] | None = None) -> Environment:
    markers: dict[str, Any] = _markers(delimiters) if delimiters else {}
    environment = Environment(
        undefined=StrictUndefined, keep_trailing_newline=True, finalize=as_text, extensions=[_TagLines], **markers
    )
    environment.globals.update(FUNCTIONS, pi=math.pi)
    environment.filters.update(filters, string=as_text, join=_join, _finite=finite, _power=_power)
    return environment


def _markers(delimiters: Sequence[str]) -> dict[str, str]:
    """Those not given are made from the first pair: << >> gives <<% %>> and <<# #>>."""
    if len(delimiters) not in (2, 4, 6) or not all(re.fullmatch(r"\S+", marker) for marker in delimiters):
        raise StudyError('delimiters: give pairs for values, then if wanted for tags and comments, as in ["<<", ">>"]')
    start, end = delimiters[:2]
    markers = [*delimiters, *[start, end, f"{start}%", f"%{end}", f"{start}#", f"#{end}"][len(delimiters) :]]
    if len(set(markers[::2])) < 3:
        raise StudyError("delimiters: values, tags and comments must each start differently")
    return dict(zip(_MARKERS, markers, strict=True))


class _TagLines(Extension):
    """Drops each line that holds only tags or a comment. Many solvers read a blank line as a card.

    Jinja's trim_blocks would also join the next line to one that merely ends with a tag.
    """

    def filter_stream(self, stream: TokenStream) -> Iterator[Token]:
        tokens = [Token(1, "data", "\n"), *stream, Token(1, "data", "\n")]
        cuts = [[0, len(token.value) if token.type == "data" else 0] for token in tokens]
        previous = None  # the last text, if only tags have followed it
        for index, token in enumerate(tokens):
            if token.type == "data":
                adjoins_padding = previous is not None and index == previous + 1 and index in (1, len(tokens) - 1)
                if previous is not None and not adjoins_padding:
                    head, newline, indent = tokens[previous].value.rpartition("\n")
                    rest = re.match(r"[ \t]*\n", token.value)
                    if newline and rest and not indent.strip(" \t"):
                        cuts[previous][1], cuts[index][0] = len(head) + 1, rest.end()
                if not (previous is not None and index > previous + 1 and re.fullmatch(r"[ \t]*", token.value)):
                    previous = index
            elif token.type == "variable_begin":
                previous = None
        for token, (start, end) in list(zip(tokens, cuts, strict=True))[1:-1]:
            yield Token(token.lineno, "data", token.value[start:end]) if token.type == "data" else token


class _Parser(Parser):
    """Refuses the expressions that Jinja would read otherwise than an engineer does."""

    def __init__(self, environment: Environment, source: str) -> None:
        super().__init__(environment, source)
        self._bracketed: set[int] = set()

    def parse_primary(self, *arguments: Any, **keywords: Any) -> nodes.Expr:
        bracketed = self.stream.current.type == "lparen"
        node = super().parse_primary(*arguments, **keywords)
        if bracketed:
            self._bracketed.add(id(node))
        return node

    def parse(self) -> nodes.Template:
        tree = super().parse()
        for node in tree.find_all((nodes.Pow, nodes.Mul, nodes.Div, nodes.Sub, nodes.Add)):
            left, right = (None if id(side) in self._bracketed else side for side in (node.left, node.right))
            if isinstance(node, nodes.Pow) and isinstance(left, nodes.Neg):
                self.fail("Jinja reads -x**2 as (-x)**2; write -(x**2) or (-x)**2", node.lineno)
            if isinstance(node, nodes.Pow) and isinstance(left, nodes.Pow):
                self.fail("Jinja reads a**b**c as (a**b)**c; write that, or a**(b**c)", node.lineno)
            joins_text = isinstance(node, nodes.Add) and not isinstance(left, nodes.Name)
            if isinstance(right, nodes.Filter) and right.name in FIELD_FILTERS and not joins_text:
                cure = f"write (a {node.operator} b) | {right.name}, or join text with ~"
                self.fail(f"a filter takes only the last term; {cure}", node.lineno)
        return tree


def parse(environment: Environment, source: str) -> nodes.Template:
    starts_with_comment = source.startswith(environment.comment_start_string)
    if starts_with_comment:  # a comment leaves no token, so put a tag beside it for _TagLines to see
        source = f"{environment.block_start_string} set _ = 0 {environment.block_end_string}{source}"
    return _Parser(environment, source).parse()


def check_filters(environment: Environment, tree: nodes.Template) -> None:
    """Jinja itself finds an unknown filter under an `if` only when a design takes that branch."""
    for node in tree.find_all((nodes.Filter, nodes.Test)):
        kind, known = ("filter", environment.filters) if isinstance(node, nodes.Filter) else ("test", environment.tests)
        if node.name not in known:
            hint = did_you_mean(node.name, [*FIELD_FILTERS, *(name for name in known if name[0] != "_")])
            raise TemplateSyntaxError(f"there is no {kind} '{node.name}'{hint}", node.lineno)


def guarded(environment: Environment, tree: nodes.Template) -> nodes.Template:
    """The tree, changed in place so that `~` writes numbers as `{{ }}` does and arithmetic stays finite."""
    _Guard().visit(tree)
    tree.set_environment(environment)
    return tree


def _filtered(node: nodes.Expr, name: str, *arguments: nodes.Expr) -> nodes.Filter:
    return nodes.Filter(node, name, list(arguments), [], None, None, lineno=node.lineno)


class _Guard(NodeTransformer):
    def visit(self, node: nodes.Node, *arguments: Any, **keywords: Any) -> nodes.Node:
        self.generic_visit(node)
        if isinstance(node, nodes.Concat):
            node.nodes = [_filtered(part, "string") for part in node.nodes]
        elif isinstance(node, nodes.Import | nodes.FromImport):
            node.with_context = True  # imported macros see the study's names too
        elif isinstance(node, nodes.Pow):
            return _filtered(node.left, "_power", node.right)
        elif isinstance(node, nodes.Mul | nodes.Div):
            return _filtered(node, "_finite")
        return node
