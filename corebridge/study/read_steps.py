"""Builds the steps from the tables of a study file, and checks them against the rest of it."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from corebridge.adapter import Adapter
from corebridge.decks import Deck
from corebridge.errors import did_you_mean
from corebridge.hosts import Host
from corebridge.licenses import LicenseSettings
from corebridge.outputs import OutputSpec
from corebridge.plugins import Plugins
from corebridge.study.mistakes import Mistakes
from corebridge.study.model import Model
from corebridge.study.schema import StepSettings
from corebridge.study.source import Key
from corebridge.study.steps import NamedResult, Step


class StepReader:
    """`hosts` and `licenses` hold None for an entry that is itself wrong."""

    def __init__(
        self,
        *,
        folder: Path,
        model: Model,
        known: Collection[str],
        hosts: Mapping[str, Host | None],
        licenses: Mapping[str, LicenseSettings | None],
        plugins: Plugins,
        mistakes: Mistakes,
    ) -> None:
        self._folder, self._model, self._known = folder, model, known
        self._hosts, self._licenses, self._plugins, self._mistakes = hosts, licenses, plugins, mistakes
        self._names: set[str] = set()
        self._outputs_to_come = set(model.outputs)

    def read(self, raw: dict[str, Any], index: int) -> Step | None:
        key: Key = ("steps", index)
        settings = self._mistakes.table(StepSettings, raw, *key)
        if settings is None:
            return None
        name = self._name(settings.name or f"step{index + 1}", key)
        for host in settings.host:
            if host not in self._hosts:
                self._mistakes.add((*key, "host"), f"there is no [hosts.{host}]{did_you_mean(host, self._hosts)}")
        adapter = self._adapter(settings, key)
        outputs = {name: self._output(raw, adapter, (*key, "outputs", name)) for name, raw in settings.outputs.items()}
        tokens = self._tokens(settings, adapter, key)
        step = None
        filters = self._plugins.all("filter")
        with self._mistakes.at(*key, "templates" if settings.templates else "files"):
            step = Step(
                name=name,
                settings=settings,
                adapter=adapter or Adapter(None),
                deck=Deck(
                    settings.templates,
                    settings.files,
                    root=self._folder,
                    filters=filters,
                    delimiters=settings.delimiters,
                ),
                outputs={name: output for name, output in outputs.items() if output},
                tokens=tokens,
                filters=filters,
                study_folder=self._folder,
            )
        if step:
            self._check_names(step, key)
            if adapter:
                self._check_command(step, key)
        self._outputs_to_come -= outputs.keys()
        return step

    def _name(self, name: str, key: Key) -> str:
        if not re.fullmatch(r"\w([\w .-]{0,60}\w)?", name):
            self._mistakes.add((*key, "name"), "names the step's log files, so it holds only letters, digits, - and _")
        if name.lower() in self._names:
            self._mistakes.add((*key, "name"), f"two steps are named '{name}'; rename one")
        self._names.add(name.lower())
        return name

    def _adapter(self, settings: StepSettings, key: Key) -> Adapter | None:
        with self._mistakes.at(*key, "adapter"):
            kind = self._plugins.get("adapter", settings.adapter)
            if not (isinstance(kind, type) and issubclass(kind, Adapter)):
                raise ValueError(f"'{settings.adapter}' must be offered as a subclass of corebridge.Adapter")
            if options := self._mistakes.table(kind.Options, settings.options, *key, "options"):
                return kind(options, settings.cores)
        return None

    def _output(self, raw: Any, adapter: Adapter | None, key: Key) -> OutputSpec | NamedResult | None:
        table = {"result": raw} if isinstance(raw, str) else raw
        output: OutputSpec | NamedResult | None
        if isinstance(table, dict) and "result" in table:
            output = NamedResult(str(table["result"]), {k: v for k, v in table.items() if k not in ("result", "unit")})
            if adapter:
                with self._mistakes.at(*key):
                    adapter.validate(output.result, output.arguments)
        else:
            output = self._mistakes.table(OutputSpec, table, *key)
        if output and output.file is not None and not _inside_run_folder(output.file):
            self._mistakes.add((*key, "file"), f"{output.file!r} must be a path inside the design's own run folder")
        return output

    def _tokens(self, settings: StepSettings, adapter: Adapter | None, key: Key) -> dict[str, int]:
        tokens = {}
        for name, wanted in settings.licenses.items():
            place = (*key, "licenses", name)
            tokens[name] = (adapter.tokens() if adapter else 1) if wanted == "auto" else wanted
            if name not in self._licenses:
                hint = did_you_mean(name, self._licenses) or "; add it, with the `count` that you own"
                self._mistakes.add(place, f"there is no [licenses.{name}]{hint}")
            elif (pool := self._licenses[name]) and tokens[name] > pool.most:
                self._mistakes.add(
                    place, f"needs {tokens[name]} tokens, but [licenses.{name}] never gives more than {pool.most}"
                )
        return tokens

    def _check_names(self, step: Step, key: Key) -> None:
        with self._mistakes.at(*key, "command"):
            for name, place in step.names().items():
                at = (*key, place if place in ("command", "environment") else "templates")
                where = f" ({place})" if at[-1] == "templates" else ""
                if name not in self._known and name not in step.given_names:
                    hint = did_you_mean(name, [*self._known, *step.given_names])
                    self._mistakes.add(at, f"'{name}'{where} is not defined{hint}")
                elif late := sorted(self._model.needs([name]) & self._outputs_to_come):
                    self._mistakes.add(at, f"'{name}'{where} needs the output '{late[0]}', which no earlier step gives")

    def _check_command(self, step: Step, key: Key) -> None:
        hosts = [host for name in step.settings.host if (host := self._hosts.get(name))]
        if any(not host.needs_command for host in hosts) and not step.result_files:
            self._mistakes.add((*key, "outputs"), "a hand-off waits for result files, so an output must name a `file`")
        if any(host.needs_command for host in hosts) and not self._mistakes.under((*key, "command")):
            with self._mistakes.at(*key, "command"):
                if not (step.settings.command or step.adapter.command(step.deck.inputs)):
                    raise ValueError('is missing; add one, like ["solver", "deck.inp"]')


def _inside_run_folder(file: object) -> bool:
    if not isinstance(file, str) or not file:
        return False
    return not any(path.anchor or ".." in path.parts for path in (PurePosixPath(file), PureWindowsPath(file)))
