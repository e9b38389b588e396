"""Numbers read from what a solver wrote."""

from corebridge.outputs.cells import match_columns
from corebridge.outputs.column import read_column
from corebridge.outputs.numbers import NUMBER, parse_number, split_fields
from corebridge.outputs.reading import Reading
from corebridge.outputs.regex import read_regex
from corebridge.outputs.spec import OutputSpec, read_output
from corebridge.outputs.table import Row, Table
from corebridge.outputs.text import find_line, read_lines, read_text, tail

__all__ = [
    "NUMBER",
    "OutputSpec",
    "Reading",
    "Row",
    "Table",
    "find_line",
    "match_columns",
    "parse_number",
    "read_column",
    "read_lines",
    "read_output",
    "read_regex",
    "read_text",
    "split_fields",
    "tail",
]
