"""Checks an imported table against the study, and turns each row into a design."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from corebridge.engine.space import SIGNIFICANT_DIGITS, Space, Variable
from corebridge.errors import did_you_mean, nearest
from corebridge.outputs.text import quoted
from corebridge.store import Design
from corebridge.study.import_sheets import Sheet, SheetRow
from corebridge.study.model import Model

_UNIT = re.compile(r"\[([^\[\]]*)\]$|\(([^()]*)\)$")


class RowReader:
    def __init__(self, model: Model) -> None:
        self._model, self._space = model, Space(model.variables)
        self.variables = [variable.name for variable in model.variables]
        # The columns that an export has besides the values.
        self._own = {
            key: f"design_{key}" if key in model.names else key
            for key in ("id", "status", "feasible", "pareto", "error")
        }
        # Formulas are looked for as well, so that the column of `Mass` is never taken for the output `mass`.
        self.names = [*model.names, self._own["status"], self._own["error"]]

    def ignored(self, sheet: Sheet) -> list[str]:
        """The headings that mean nothing to the study."""
        used = set(sheet.columns.values())
        unused = (heading for j, heading in enumerate(sheet.header) if j not in used)
        return [heading for heading in unused if heading and heading not in self._own.values()]

    def header_faults(self, sheet: Sheet) -> Iterator[str]:
        spare = self.ignored(sheet)
        has_results = any(name in sheet.columns for name in self._model.outputs)
        for name in [*self.variables, *self._model.modelled]:
            if name in sheet.columns:
                continue
            if meant := nearest(name, spare):
                yield f"there is no column '{name}'; rename {quoted(meant)} if that is it, or else remove that column"
            elif name in self.variables:
                yield f"there is no column for the variable '{name}'; add one"
            elif has_results:
                yield f"there is no column for the output '{name}'; add one, or remove all outputs to simulate the rows"
        for name in [*self.variables, *self._model.outputs]:
            given, wanted = _stated_unit(sheet, name), self._model.units.get(name, "")
            if _plain_unit(given) and _plain_unit(wanted) and _plain_unit(given) != _plain_unit(wanted):
                yield (
                    f"'{name}' is in {quoted(given)} here and in {quoted(wanted)} in the study; "
                    "convert the column, or spell the unit as the study does"
                )

    def design(self, row: SheetRow, parse: Callable[[str], float]) -> Design:
        """Raises ValueError with all that is wrong in the row."""
        if row.fault:
            raise ValueError(row.fault)
        status = str(row.cells.get(self._own["status"], "")).lower()
        unfinished = status in ("failed", "running", "pending")
        given = [] if unfinished else [name for name in self._model.outputs if row.cells.get(name, "") != ""]
        values = self._values(row.cells, given, parse)
        variables = {name: values[name] for name in self.variables}
        if status == "failed":
            error = str(row.cells.get(self._own["error"], "")) or "failed before it was imported"
            return Design(
                origin="imported", status="failed", variables=variables, error=error, cause="imported as failed"
            )
        if not given:
            return Design(origin="requested", variables=self._runnable(variables))
        if lacking := [name for name in self._model.modelled if name not in given]:
            raise ValueError(
                f"{', '.join(map(repr, lacking))} has no value; give every output, or none to have the row simulated"
            )
        return Design(origin="imported", status="ok", variables=variables, outputs={n: values[n] for n in given})

    def _values(
        self, cells: Mapping[str, str | float], outputs: list[str], parse: Callable[[str], float]
    ) -> dict[str, Any]:
        def number(name: str) -> float:
            cell = cells[name]
            return cell if isinstance(cell, float) and math.isfinite(cell) else parse(str(cell))

        values: dict[str, Any] = {}
        faults = []
        for name, variable in [*((v.name, v) for v in self._model.variables), *((name, None) for name in outputs)]:
            try:
                if variable is None:
                    values[name] = number(name)
                elif variable.has_words:
                    values[name] = _word(variable, cells[name])
                else:
                    values[name] = self._model.plain(name, _setting(variable, number(name)))
            except ValueError as error:
                # The number syntax is shared with study files, where the setting is a key and not a flag.
                faults.append(f"column '{name}': {str(error).replace('decimal = ', '--decimal ')}")
        if faults:
            raise ValueError("; ".join(faults))
        return values

    def _runnable(self, variables: dict[str, Any]) -> dict[str, Any]:
        """The design as its deck will hold it, or ValueError if the study does not allow it."""
        model = self._model
        if faults := list(outside_bounds(model, variables)):
            raise ValueError(f"{'; '.join(faults)}; change the row or the study")
        variables = model.decode(self._space.snap(np.array([model.encode(variables)]))[0])
        values = model.evaluate_one(variables)
        with np.errstate(all="ignore"):
            broken = [c for c in model.constraints if model.is_inexpensive(c) and not np.all(c.excess(values) <= 0)]
        if broken:
            named = ", ".join(f"'{constraint.name}' ({constraint.excess.text})" for constraint in broken)
            raise ValueError(
                f"breaks the constraint {named}, so it would not be simulated; change the row or the study"
            )
        return variables


def outside_bounds(model: Model, variables: Mapping[str, Any]) -> Iterator[str]:
    """A phrase for each value of a design that the optimizer could not have chosen."""
    for variable in model.variables:
        value = variables.get(variable.name)
        if value is None:
            continue
        if variable.values and value not in variable.values:
            yield f"{variable.name} = {value} is not among its values {list(variable.values)}"
        elif not variable.values and (isinstance(value, str) or not variable.lower <= value <= variable.upper):
            yield f"{variable.name} = {value} is outside its bounds, {variable.lower:.12g} to {variable.upper:.12g}"


def rounded(value: Any) -> Any:
    """A value without the last digits, which spreadsheets do not keep."""
    return value if isinstance(value, str) else float(f"{value:.{SIGNIFICANT_DIGITS}g}")


def _setting(variable: Variable, value: float) -> float:
    for exact in variable.values or (variable.lower, variable.upper):
        if rounded(exact) == rounded(value):
            return float(exact)
    if variable.integer and not variable.values:
        if rounded(value) % 1:
            raise ValueError(f"{value:.12g} is not a whole number")
        return float(round(value))
    if variable.log and value <= 0:
        raise ValueError(f"{value:.12g} is not above zero, as a variable on a log scale must be")
    return value


def _word(variable: Variable, cell: str | float) -> str:
    """The listed word that a cell spells, but for its case and the apostrophes that keep it from being a formula."""
    text, words = cell if isinstance(cell, str) else f"{cell:.15g}", [str(word) for word in variable.values]
    for spelling in (str, lambda word: unicodedata.normalize("NFC", word).replace("'", "").strip().casefold()):
        if len(matches := [word for word in words if spelling(word) == spelling(text)]) == 1:
            return matches[0]
    raise ValueError(f"{quoted(text)} is not among its values{did_you_mean(text, words)}")


def _stated_unit(sheet: Sheet, name: str) -> str:
    if name not in sheet.columns:
        return ""
    j = sheet.columns[name]
    under = sheet.units[j] if j < len(sheet.units) else ""
    match = _UNIT.search(sheet.header[j]) or _UNIT.search(under)
    return match[1] or match[2] or "" if match else under


def _plain_unit(unit: str) -> str:
    return re.sub(r"[\s^*.\u00b7]|^-+$", "", unicodedata.normalize("NFKC", unit)).casefold()
