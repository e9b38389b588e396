"""One step of a study: its deck, its command and its outputs."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from corebridge.adapter import Adapter, Run
from corebridge.decks import Deck, render_text, text_names
from corebridge.errors import DesignFailed
from corebridge.outputs import OutputSpec, Reading, read_output
from corebridge.study.schema import StepSettings


@dataclass(frozen=True)
class NamedResult:
    """An output that the step's adapter knows how to read."""

    result: str
    arguments: Mapping[str, Any]

    @property
    def file(self) -> str | None:
        return self.arguments.get("file")


@dataclass(frozen=True, kw_only=True, eq=False)
class Step:
    name: str
    settings: StepSettings
    adapter: Adapter
    deck: Deck
    outputs: Mapping[str, OutputSpec | NamedResult]
    tokens: Mapping[str, int]
    filters: Mapping[str, Callable[..., Any]]
    study_folder: Path

    @property
    def given_names(self) -> dict[str, Any]:
        """What templates can read besides the study's own names."""
        return {"python": sys.executable, "cores": self.settings.cores, "study_folder": str(self.study_folder)}

    @property
    def secrets(self) -> tuple[str, ...]:
        return (*self.settings.secrets, *self.adapter.secrets())

    @property
    def result_files(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(output.file for output in self.outputs.values() if output.file))

    def names(self) -> dict[str, str]:
        """Each name that the step reads, and where."""
        texts = [("command", word) for word in self.settings.command]
        texts += [("environment", value) for value in self.settings.environment.values()]
        return {name: place for place, text in texts for name in sorted(text_names(text))} | self.deck.names()

    def write_deck(self, values: Mapping[str, Any], folder: Path) -> None:
        self.deck.render(values, folder)
        self.adapter.prepare(Run(folder=folder, step=self.name, inputs=self.deck.inputs, values=values))

    def command(self, values: Mapping[str, Any], *, local: bool) -> tuple[str, ...]:
        if not self.settings.command:
            return tuple(self.adapter.command(self.deck.inputs))
        program, *arguments = (render_text(word, values, self.filters) for word in self.settings.command)
        beside_study = self.study_folder / program
        is_path = Path(program).name != program
        if local and is_path and Path(program).as_posix() not in self.deck.inputs and beside_study.is_file():
            program = str(beside_study)
        return (program, *arguments)

    def environment(self, values: Mapping[str, Any], *, local: bool) -> dict[str, str]:
        own = {name: render_text(text, values, self.filters) for name, text in self.settings.environment.items()}
        return {**self.adapter.environment(local), **own}

    def read(self, run: Run, name: str) -> Reading:
        """One output, fresh and finite, or DesignFailed."""
        output = self.outputs[name]
        if isinstance(output, OutputSpec):
            return read_output(output, run.file(output.file) if output.file else run.stdout)
        reading = self.adapter.read(run, output.result, output.arguments)
        if not math.isfinite(reading.value):
            raise DesignFailed(f"{reading.file.name} gives {reading.value}, which is not a finite number")
        if reading.file in run.stale:
            raise DesignFailed(f"{reading.file.name} is stale: step '{self.name}' did not write it")
        return reading
