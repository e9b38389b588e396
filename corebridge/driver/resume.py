"""Decides whether a study, as it stands now, may go on with the stored history."""

from __future__ import annotations

import json
import logging
import time
from typing import Any

from corebridge.errors import StudyError
from corebridge.outputs import OutputSpec
from corebridge.store import Design, Store
from corebridge.study import Step, Study

log = logging.getLogger("corebridge")


def solver_inputs(study: Study) -> dict[str, str]:
    """Everything but the variables that decides what the solver computes, by the name that a message gives it."""
    model = study.model
    inputs: dict[str, Any] = {"the order of the steps": [step.name for step in study.steps]}
    for step in study.steps:
        given = step.settings.model_dump(
            include={"adapter", "options", "command", "stdin", "environment", "delimiters"}, exclude_defaults=True
        )
        inputs |= {f"`{key}` of step '{step.name}'": value for key, value in given.items()}
        inputs |= {f"{name} of step '{step.name}'": digest for name, digest in step.deck.fingerprints().items()}
        for name in sorted(model.needs(step.names())):
            if name in model.constants:
                inputs[f"the constant '{name}'"] = model.constants[name]
            elif name in model.formulas:
                inputs[f"the formula '{name}'"] = model.formulas[name].source
    return {name: json.dumps(value, sort_keys=True, default=str) for name, value in inputs.items()}


def output_definitions(study: Study) -> dict[str, Any]:
    return {name: _definition(step, name) for step in study.steps for name in step.outputs}


def _definition(step: Step, name: str) -> str:
    output = step.outputs[name]
    if isinstance(output, OutputSpec):
        return json.dumps(
            output.model_dump(mode="json", exclude_defaults=True, by_alias=True, exclude={"unit"}), sort_keys=True
        )
    return json.dumps({"result": output.result, **output.arguments}, sort_keys=True, default=str)


def changed_inputs(study: Study, store: Store) -> list[str]:
    then, now = store.fact("solver_inputs"), solver_inputs(study)
    if then is None:
        return []
    return [
        f"{name} {'is new' if name not in then else 'is gone' if name not in now else 'has changed'}"
        for name in then | now
        if then.get(name) != now.get(name)
    ]


def reconcile(study: Study, store: Store, *, accept_changes: bool) -> list[str]:
    """Refuse to go on, or record the study as it is now. Returns the changes that the user has accepted."""
    designs = store.designs()
    check_variables(study, designs)
    for attempt in store.open_attempts():
        if all(step.name != attempt.step for step in study.steps):
            raise StudyError(
                f"design {attempt.design} is still in step '{attempt.step}'; keep that step until it has ended"
            )
    has_results = any(design.origin != "imported" and design.status in ("ok", "running") for design in designs)
    inputs = changed_inputs(study, store)
    outputs = _changed_outputs(study, store, designs)
    changes = [*inputs, *outputs] if has_results else []
    if changes and not accept_changes:
        reread = "" if inputs else "`corebridge reread` reads the outputs again from the kept run folders. Or "
        raise StudyError(
            "\n  ".join([f"{study.path} no longer fits its stored results:", *changes])
            + f"\n{reread}{'undo' if reread else 'Undo'} the change, start afresh with --out NEW_FOLDER, "
            "or go on with old and new results together: --accept-changes"
        )
    with store.transaction():
        retried = 0 if has_results else _retry_failures(store, designs, changed=bool(inputs or outputs))
        if inputs or retried:
            store.set_fact("attempts_valid_from", time.time())
        store.set_fact("solver_inputs", solver_inputs(study))
        store.set_fact("outputs", (store.fact("outputs") or {}) | output_definitions(study))
        store.set_fact("excused_outputs", sorted(_lacking(study, designs)))
    return changes


def check_variables(study: Study, designs: list[Design]) -> None:
    now = {variable.name: variable.has_words for variable in study.model.variables}
    then = {name: isinstance(value, str) for name, value in designs[0].variables.items()} if designs else now
    differences = [
        f"'{name}' {'is new' if name not in then else 'is gone' if name not in now else 'is of another kind'}"
        for name in then | now
        if then.get(name) != now.get(name)
    ]
    if differences:
        raise StudyError(
            f"{study.path}: the variables differ from those of the stored designs: {', '.join(differences)}. "
            "Start afresh with --out NEW_FOLDER; `corebridge export` and `import` can carry results over"
        )


def _lacking(study: Study, designs: list[Design]) -> set[str]:
    succeeded = [design for design in designs if design.status == "ok"]
    return {name for name in study.model.modelled if any(name not in design.outputs for design in succeeded)}


def _changed_outputs(study: Study, store: Store, designs: list[Design]) -> list[str]:
    then = store.fact("outputs") or {}
    changed = [
        name for name, definition in output_definitions(study).items() if then.get(name, definition) != definition
    ]
    lacking = sorted(_lacking(study, designs) - set(store.fact("excused_outputs") or ()))
    return [f"the output '{name}' is read in another way" for name in changed] + [
        f"the output '{name}' is needed now, but stored designs lack it" for name in lacking
    ]


def _retry_failures(store: Store, designs: list[Design], *, changed: bool) -> int:
    """Where nothing has ever succeeded the set-up was at fault, so its failures say nothing of the designs."""
    sessions = store.sessions()
    failed = [design for design in designs if design.status == "failed" and design.origin != "imported"]
    if not failed or not (changed or (sessions and sessions[-1].ending == "failed")):
        return 0
    log.info("no design has succeeded yet, so the %d that failed are tried again", len(failed))
    store.save(*(Design(id=d.id, origin=d.origin, variables=d.variables, folder=d.folder) for d in failed))
    return len(failed)
