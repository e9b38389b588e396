"""From a study file to a validated Study, or to one error that lists every mistake."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from corebridge.decks import text_names
from corebridge.engine.optimizer import Optimizer
from corebridge.engine.problem import Problem
from corebridge.errors import DesignFailed, StudyError, did_you_mean
from corebridge.hosts import Host, HostSettings
from corebridge.licenses import LicenseSettings
from corebridge.plugins import Plugins
from corebridge.store import study_file
from corebridge.study.mistakes import Mistakes
from corebridge.study.model import Model
from corebridge.study.read_model import ModelReader
from corebridge.study.read_steps import StepReader
from corebridge.study.schema import Sections, StudySettings
from corebridge.study.source import Source
from corebridge.study.steps import Step

NOTIFY_NAMES = ("python", "study", "ending", "report")


@dataclass(frozen=True, kw_only=True)
class Outline:
    """Enough of a study to read its results: no template, plugin or host has to exist."""

    path: Path
    settings: StudySettings
    model: Model

    @property
    def name(self) -> str:
        return self.settings.name or (self.path.parent.name if self.path.stem == "study" else self.path.stem)


@dataclass(frozen=True, kw_only=True)
class Study(Outline):
    steps: Sequence[Step]
    hosts: Mapping[str, Host]  # those that a step names
    licenses: Mapping[str, LicenseSettings]
    algorithm: type[Optimizer]
    algorithm_options: Mapping[str, Any]
    plugins: Plugins

    @cached_property
    def problem(self) -> Problem:
        return self.model.problem()

    def optimizer(self, budget: int) -> Optimizer:
        settings = self.settings
        seats = [self.licenses[name].most // count for name, count in self.steps[0].tokens.items()]
        batch = min([settings.parallel, *seats]) if len(self.steps) == 1 else settings.parallel
        try:
            return self.algorithm(
                self.problem, budget=budget, batch=batch, seed=settings.seed, options=self.algorithm_options
            )
        except (ValueError, ImportError) as error:
            raise StudyError(f"{self.path}: {settings.algorithm} cannot take this study: {error}") from error

    def template_values(self, step: Step, known: Mapping[str, Any]) -> dict[str, Any]:
        """What a step's templates see of a design whose variables and earlier outputs are `known`."""
        return {**step.given_names, **self.model.constants, **self.model.values_of(known)}


class _Reading:
    """The part of loading that an outline and a whole study share."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        source = Source(study_file(path))
        self.path, self.mistakes = source.path, Mistakes(source)
        for key, message in source.mangled_paths():
            self.mistakes.add(key, message)
        self.sections = self.mistakes.table(Sections, source.tables) or Sections()
        self.settings = self.mistakes.table(StudySettings, self.sections.study, "study")
        if self.settings is None:  # the budget, which has no default, is wrong; the rest is still worth checking
            self.settings = self.mistakes.table(StudySettings, {**self.sections.study, "budget": 1}, "study")
        reader = ModelReader(self.sections, self.path.parent, self.mistakes)
        self.model, self.known = reader.read(), reader.known


def load_outline(path: str | os.PathLike[str]) -> Outline:
    reading = _Reading(path)
    reading.mistakes.raise_any()
    assert reading.settings
    return Outline(path=reading.path, settings=reading.settings, model=reading.model)


def load_study(path: str | os.PathLike[str]) -> Study:
    reading = _Reading(path)
    sections, mistakes, settings, model = reading.sections, reading.mistakes, reading.settings, reading.model
    assert settings
    plugins = None
    with mistakes.at("study", "plugins"):
        plugins = Plugins(settings.plugins).verified()
    if plugins is None:  # whatever the plugins offer would be reported as missing
        raise mistakes.error()
    algorithm = _algorithm(settings.algorithm, sections.algorithm, plugins, mistakes)
    hosts = {name: _host(name, raw, plugins, mistakes) for name, raw in {"local": {}, **sections.hosts}.items()}
    licenses = {name: _license(name, raw, plugins, mistakes) for name, raw in sections.licenses.items()}
    with mistakes.at("study", "notify"):
        for name in {name for word in settings.notify for name in text_names(word)} - set(NOTIFY_NAMES):
            raise ValueError(f"'{name}' is not defined here{did_you_mean(name, NOTIFY_NAMES)}")
    reader = StepReader(
        folder=reading.path.parent,
        model=model,
        known=reading.known,
        hosts=hosts,
        licenses=licenses,
        plugins=plugins,
        mistakes=mistakes,
    )
    steps = [step for index, raw in enumerate(sections.steps) if (step := reader.read(raw, index))]
    if not model.outputs and not mistakes.under(("steps",)):
        mistakes.add(("steps",), "nothing is simulated; add [[steps]] with a `command`, and its [steps.outputs]")
    mistakes.raise_any()
    assert algorithm
    study = Study(
        path=reading.path,
        settings=settings,
        model=model,
        steps=steps,
        hosts={name: host for name, host in hosts.items() if host and any(name in s.settings.host for s in steps)},
        licenses={name: pool for name, pool in licenses.items() if pool},
        algorithm=algorithm,
        algorithm_options=sections.algorithm,
        plugins=plugins,
    )
    return _with_deck_roundings(study)


def _algorithm(name: str, options: dict[str, Any], plugins: Plugins, mistakes: Mistakes) -> type[Optimizer] | None:
    with mistakes.at("study", "algorithm"):
        kind = plugins.get("optimizer", name)
        if not (isinstance(kind, type) and issubclass(kind, Optimizer)):
            raise ValueError(f"'{name}' must be offered as a subclass of corebridge.Optimizer")
        mistakes.table(kind.Options, options, "algorithm")
        return kind
    return None


def _host(name: str, raw: Any, plugins: Plugins, mistakes: Mistakes) -> Host | None:
    if settings := mistakes.table(HostSettings, raw, "hosts", name):
        with mistakes.at("hosts", name, "scheduler"):
            return Host(name, settings, plugins.get("scheduler", settings.scheduler))
    return None


def _license(name: str, raw: Any, plugins: Plugins, mistakes: Mistakes) -> LicenseSettings | None:
    settings = mistakes.table(LicenseSettings, raw, "licenses", name)
    if settings and settings.probe:
        with mistakes.at("licenses", name, "probe"):
            plugins.get("licence probe", settings.probe)
    return settings


def _with_deck_roundings(study: Study) -> Study:
    """Hold each real to what the decks' fields can, so that the design that is stored is the one that was rendered."""
    model = study.model
    reals = [variable.name for variable in model.variables if not (variable.integer or variable.values)]
    known = model.centre()
    roundings: dict[str, list[Callable[[float], float]]] = {}
    for step in study.steps:
        try:
            for name, rounding in step.deck.roundings(study.template_values(step, known), reals).items():
                roundings.setdefault(name, []).append(rounding)
        except DesignFailed:
            pass  # of this one design; the study may be sound
        known |= dict.fromkeys(step.outputs, 1.0)
    variables = [replace(v, rounding=_chain(roundings[v.name])) if v.name in roundings else v for v in model.variables]
    return replace(study, model=replace(model, variables=variables))


def _chain(roundings: Sequence[Callable[[float], float]]) -> Callable[[float], float]:
    def rounded(value: float) -> float:
        for rounding in roundings:
            value = rounding(value)
        return value

    return rounded
