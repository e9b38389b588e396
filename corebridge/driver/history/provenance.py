"""What goes into a job and how its outputs are read, as digests that are stored with each attempt.

recipe    all of a step that is the same for every design: templates, files, command, constants and the user's code
inputs    what one job was given: the rendered files and command, and the inputs of the jobs before it
readings  for each output, its definition and the user's code that reads it
"""

from __future__ import annotations

import hashlib
import json
import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from corebridge.adapter import Adapter
from corebridge.common.trouble import Missing
from corebridge.decks import render_text
from corebridge.driver.history.user_files import UserFiles, digest_of, is_code, stamp_of
from corebridge.driver.workspace.inputs import prepares, without_paths, write_inputs
from corebridge.errors import StudyError
from corebridge.store import Attempt, Design
from corebridge.store.schema import FORMAT_1_RECIPE
from corebridge.study import Step, Study
from corebridge.study.python_formulas import PythonFormula
from corebridge.study.steps import NamedResult

Recipe = dict[str, str]  # a value or a digest for each part, by the name that a message gives it

CODE = "the code in "  # starts the names of the parts that are the user's code
_SETTINGS = {"adapter", "options", "command", "stdin", "environment", "delimiters"}
_SHAPING_METHODS = ("command", "windows_command", "stdin", "environment", "prepare")


def digest(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, sort_keys=True, default=str)
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:20]


class StepSources:
    """What all cases of a step are made from. Files are digested once, as they are when the run starts."""

    def __init__(self, study: Study, step: Step, files: UserFiles) -> None:
        self._study, self._step, self._files = study, step, files
        settings, root = step.settings, step.study_folder
        self._texts = [*step.deck.template_texts(), *settings.command, *settings.environment.values()]
        named = [path for text in (*self._texts, *map(str, settings.options.values())) for path in files.named_in(text)]
        if settings.command and re.search(r"[/\\]", program := settings.command[0]) and not Path(program).anchor:
            named += filter(None, [files.file(root, program)])
        for flag, name in zip(settings.command, settings.command[1:], strict=False):
            named += files.module(name) if flag == "-m" else []
        decks = {other.name: other.deck for other in study.steps}.values()
        in_run_folder = {name for deck in decks for name in deck.inputs}
        for text in (*settings.command, *settings.environment.values(), *settings.setup):
            named += files.code_named(text, root, unless=in_run_folder)
        copied = {file.path for file in step.deck.copies.values()}
        self.data_files = {path for path in named if not is_code(path)}
        # A script elsewhere may be a vendor's, which is updated without the user, so a change only gives a warning.
        elsewhere = (files.file(root, word) for word in settings.command if Path(word).is_absolute())
        self.data_files |= {path for path in elsewhere if path and path.suffix and is_code(path) and path not in named}
        scripts = {path for path in (*named, *copied) if is_code(path)}
        # What the job runs from beside the study, and so would see if it were edited during a run.
        held = {file.path for deck in decks for file in deck.copies.values()}
        self._scripts = files.with_what_they_use(scripts) - (held - set(named))
        self._stamps = {path: stamp_of(path) for path in self._scripts}
        self.scripts = self.code(self._scripts)
        self.copies = step.deck.fingerprints()

    def code(self, paths: Iterable[Path]) -> Recipe:
        return {f"{CODE}{self._files.label(path)}": digest_of(path) for path in paths}

    @cached_property
    def rendering_code(self) -> Recipe:
        """The code of the plugins whose filters or adapter affect the deck or the command."""
        words = {word for text in self._texts for word in re.findall(r"\w+", text)}
        plugins = [offer.plugin for name, offer in self._study.plugins.offers("filter").items() if name in words]
        adapter = type(self._step.adapter)
        shapes = any(getattr(adapter, name) is not getattr(Adapter, name) for name in _SHAPING_METHODS)
        return self._plugin_code(plugins) | (self.adapter_code if shapes else {})

    @cached_property
    def adapter_code(self) -> Recipe:
        return self._plugin_code([self._study.plugins.offers("adapter")[self._step.settings.adapter].plugin])

    def edited(self) -> str | None:
        """The name of a script that has changed since the run started."""
        for path, stamp in self._stamps.items():
            if (now := stamp_of(path)) != stamp:
                label = self._files.label(path)
                if not now:
                    raise Missing(f"{path} is gone; put it back and run again")
                if digest_of(path) != self.scripts[CODE + label]:
                    return label
                self._stamps[path] = now
        return None

    def _plugin_code(self, names: Sequence[str]) -> Recipe:
        return self.code(self._files.with_what_they_use(f for f in self._study.settings.plugins if f.name in names))


class Provenance:
    def __init__(self, study: Study) -> None:
        self._study, self._files = study, UserFiles(study.path.parent)
        self.steps = {step.label: step for step in study.steps}
        one_of_each = {step.name: step for step in study.steps}
        self._sources = {name: StepSources(study, step, self._files) for name, step in one_of_each.items()}
        self.recipes = {label: self._recipe(step) for label, step in self.steps.items()}
        self._digests = {label: digest(recipe) for label, recipe in self.recipes.items()}
        self._readings = {
            label: {name: self._reading(step, name) for name in step.outputs} for label, step in self.steps.items()
        }

    def recipe_digest(self, label: str) -> str:
        return self._digests[label]

    def scripts(self, label: str) -> Recipe:
        return self._sources[self.steps[label].name].scripts

    def readings(self, label: str) -> dict[str, str]:
        return self._readings[label]

    def outdated_readings(self, attempt: Attempt) -> list[str]:
        """The outputs of the attempt's step that it lacks, or that were read in another way than they are now."""
        step, today = self.steps[attempt.label], self._readings[attempt.label]
        outdated = [name for name in today if attempt.readings.get(name) != today[name]]
        if attempt.recipe == FORMAT_1_RECIPE:  # it kept no digest of the user's code
            return [name for name in outdated if attempt.readings.get(name) != digest(step.definition(name))]
        return outdated

    def is_read_as_today(self, attempt: Attempt) -> bool:
        return not self.outdated_readings(attempt)

    def data_stamps(self) -> dict[str, list[int]]:
        """Sizes and times of the files that steps name beside the study, and that are not code."""
        paths = {path for sources in self._sources.values() for path in sources.data_files}
        return {self._files.label(path): stamp_of(path) for path in paths}

    def edited_code(self, step: Step) -> str | None:
        return self._sources[step.name].edited()

    def require_unchanged(self, step: Step) -> None:
        if edited := self.edited_code(step):
            raise StudyError(f"{edited} changed while the study ran; put it back, or run again with --accept-changes")

    def inputs_digest(
        self, step: Step, values: Mapping[str, Any], files: Mapping[str, str], parents: Sequence[Attempt]
    ) -> str:
        """`files` has a digest of each input file. Nothing here depends on the host."""
        settings, inputs = step.settings, step.deck.inputs
        words: Sequence[str] = [render_text(word, values, step.filters) for word in settings.command]
        with suppress(ValueError):  # a hand-off needs no command
            words = words or step.adapter.command(inputs)
        environment = {name: render_text(text, values, step.filters) for name, text in settings.environment.items()}
        texts = [*words, *(f"{name}={text}" for name, text in sorted(environment.items()))]
        return digest(
            {
                "step": [step.label, settings.adapter, settings.options, settings.stdin or step.adapter.stdin(inputs)],
                "command": [without_paths(text.encode(errors="replace"), step).hex() for text in texts],
                "adapter's environment": dict(step.adapter.environment(False)),
                "files": dict(files),
                "scripts": sorted(self._sources[step.name].scripts.values()),
                "parents": [parent.inputs or parent.key for parent in parents],
            }
        )

    def try_inputs(self, step: Step, design: Design, known: Mapping[str, Any], parents: Sequence[Attempt]) -> str:
        """The digest that a job would get now, worked out in a scratch folder. Empty if that cannot be done."""
        omit = () if prepares(step) else step.deck.copies
        with tempfile.TemporaryDirectory(prefix="corebridge-", ignore_cleanup_errors=True) as scratch:
            try:
                values = self._study.template_values(step, known, design.id)
                return self.inputs_digest(step, values, write_inputs(step, values, Path(scratch), omit=omit), parents)
            except (Exception, SystemExit):  # the real job will say why, or may find the files of earlier steps
                return ""

    def _recipe(self, step: Step) -> Recipe:
        sources, model = self._sources[step.name], self._study.model
        given = step.settings.model_dump(include=_SETTINGS, exclude_defaults=True)
        parts = {f"`{key}` of step '{step.name}'": value for key, value in given.items()}
        parts |= {f"{name} of step '{step.name}'": fingerprint for name, fingerprint in sources.copies.items()}
        parts |= self._study.step_inputs(step)
        parts[order_of(step.name)] = list(step.after)
        formulas = (model.formulas.get(name) for name in model.needs(step.names()))
        files = {formula.file for formula in formulas if isinstance(formula, PythonFormula)}
        code = sources.scripts | sources.rendering_code | sources.code(self._files.with_what_they_use(files) - files)
        return {name: json.dumps(value, sort_keys=True, default=str) for name, value in parts.items()} | code

    def _reading(self, step: Step, name: str) -> str:
        sources, file = self._sources[step.name], step.reader_file(name)
        code = sources.adapter_code if isinstance(step.outputs[name], NamedResult) else {}
        code = sources.code(self._files.with_what_they_use([file])) if file else code
        return digest([step.definition(name), code] if code else step.definition(name))


def order_of(step: str) -> str:
    return f"the order of the steps before '{step}'"


def differences(then: Recipe, now: Recipe) -> list[str]:
    """A phrase for each part that differs. Code that has only moved, as in a copy of the study, does not count."""
    moved = {value for name, value in then.items() if name.startswith(CODE) and name not in now}
    moved &= {value for name, value in now.items() if name not in then}
    return [
        f"{name} {'is new' if name not in then else 'is gone' if name not in now else 'has changed'}"
        for name in then | now
        if then.get(name) != now.get(name) and not (name.startswith(CODE) and (then | now)[name] in moved)
    ]
