"""What has changed in a study since its stored results were made, attempt by attempt."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterable

from corebridge.driver.evaluation.decision import known_to
from corebridge.driver.history.history import History
from corebridge.driver.history.provenance import CODE, Provenance, Recipe, differences, digest, order_of
from corebridge.driver.workspace.inputs import prepares
from corebridge.store import Attempt, Design, Store
from corebridge.store.schema import FORMAT_1_RECIPE

_GONE = ""  # the recipe of a step that is no longer in the study
_SAMPLE = 3


class Changes:
    """The store keeps each recipe under its digest. Its fact `accepted` says which recipe or reading an earlier one
    counts as, because the user has accepted the change or because the change made no difference.
    """

    def __init__(self, provenance: Provenance, history: History, store: Store) -> None:
        self._provenance, self._history, self._store = provenance, history, store
        self._accepted: dict[str, str] = store.fact("accepted") or {}
        self._seen: dict[str, str] = {}  # for `accepted`
        self._groups: dict[tuple[str, str], list[tuple[Design, Attempt]]] = defaultdict(list)
        for design, attempt in history.results():
            self._groups[attempt.label, attempt.recipe].append((design, attempt))
        self._recipes: dict[tuple[str, str], Recipe] = {}

    def in_inputs(self) -> list[str]:
        """The changes to the solver's input that the user has not accepted yet."""
        found: dict[str, None] = {}
        for (label, stored), attempts in self._groups.items():
            then, now = self._recipe(label, stored), self._today(label)
            counts_as = self._latest(f"{label} ", digest(then) if then else stored)
            if counts_as == now:
                continue
            self._seen[f"{label} {counts_as}"] = now
            if now == _GONE:
                found[f"step '{label}' is gone"] = None
                continue
            changed = differences(self._recipe(label, counts_as) or then, self._provenance.recipes[label])
            if changed and not (
                all(change.startswith(CODE) for change in changed) and self._render_as_before(attempts)
            ):
                found |= dict.fromkeys(changed)
        return list(found)

    def in_readings(self) -> list[str]:
        """The outputs of finished designs that are now read differently. Unfinished designs are always read again."""
        found: dict[str, None] = {}
        for design, attempt in self._history.results():
            if design.status == "ok" and attempt.label in self._provenance.steps:
                for name in set(self._provenance.outdated_readings(attempt)) & design.outputs.keys():
                    now = self._provenance.readings(attempt.label)[name]
                    if (counts_as := self._latest(f"output {name} ", attempt.readings.get(name, ""))) != now:
                        self._seen[f"output {name} {counts_as}"] = now
                        found[f"the output '{name}' is read in another way"] = None
        return list(found)

    def unexplained(self) -> list[str]:
        """Steps whose input files would differ now although the recipe is the same, as when a filter reads a table."""
        return [
            f"the input files of step '{label}' would now differ from those that the latest designs were run with"
            for (label, stored), attempts in self._groups.items()
            if stored == self._today(label)
            if not (attempts[-1][1].parents and prepares(self._provenance.steps[label]))  # it may need earlier files
            if not self._render_as_before(attempts[-(_SAMPLE if not attempts[-1][1].case else 1) :], if_unknown=True)
        ]

    def is_outdated(self, attempt: Attempt) -> bool:
        """Whether the attempt would get other inputs today."""
        label, today = attempt.label, self._today(attempt.label)
        if attempt.recipe == today:
            return False
        if today == _GONE:
            return True
        changed = differences(self._recipe(label, attempt.recipe), self._provenance.recipes[label])
        only_code = all(change.startswith(CODE) for change in changed)
        return bool(changed) and not (
            only_code and self._render_as_before([(self._history.designs[attempt.design], attempt)])
        )

    def runs_edited_script(self, attempt: Attempt) -> bool:
        then, scripts = self._recipe(attempt.label, attempt.recipe), self._provenance.scripts(attempt.label)
        return any(then.get(name, now) != now for name, now in scripts.items())

    def record(self, *, readings_only: bool = False) -> None:
        """Store that the changes that were found are accepted, and today's recipes."""
        seen = {key: now for key, now in self._seen.items() if key.startswith("output ") or not readings_only}
        is_current = {f"{key.rpartition(' ')[0]} {now}" for key, now in seen.items()}
        self._store.set_fact("accepted", {k: v for k, v in (self._accepted | seen).items() if k not in is_current})
        if not readings_only:
            for recipe in (*self._provenance.recipes.values(), *filter(None, self._recipes.values())):
                self._store.set_fact(f"recipe {digest(recipe)}", recipe)

    def adopt_format_1(self) -> None:
        """Give the attempts of store format 1 the digests that they lack. Call before `record`."""
        for attempts in self._history.attempts.values():
            for attempt in [attempt for attempt in attempts if attempt.recipe == FORMAT_1_RECIPE]:
                readings = dict(attempt.readings)
                if attempt.label in self._provenance.steps:
                    outdated = self._provenance.outdated_readings(attempt)
                    today = self._provenance.readings(attempt.label)
                    readings |= {name: today[name] for name in today if name not in outdated}
                attempt.recipe, attempt.readings = digest(self._recipe(attempt.label, attempt.recipe)), readings
                self._history.update_attempt(attempt)

    def _today(self, label: str) -> str:
        return self._provenance.recipe_digest(label) if label in self._provenance.steps else _GONE

    def _latest(self, prefix: str, old: str) -> str:
        for _ in self._accepted:  # limits the steps, in case the entries form a cycle
            if prefix + old not in self._accepted:
                break
            old = self._accepted[prefix + old]
        return old

    def _recipe(self, label: str, stored: str) -> Recipe:
        if (label, stored) not in self._recipes:
            is_old = stored == FORMAT_1_RECIPE
            recipe = self._format_1_recipe(label) if is_old else self._store.fact(f"recipe {stored}")
            self._recipes[label, stored] = recipe or {}
        return self._recipes[label, stored]

    def _format_1_recipe(self, label: str) -> Recipe:
        """Format 1 kept one recipe for the whole study, without the user's code."""
        whole: Recipe = self._store.fact("solver_inputs") or {}
        order = json.loads(whole.get("the order of the steps", "[]"))
        today = self._provenance.recipes.get(label, {})
        recipe = {name: value for name, value in whole.items() if name.endswith(f" of step '{label}'") or name in today}
        recipe[order_of(label)] = json.dumps(order[: order.index(label)][-1:] if label in order else [])
        return recipe | {name: value for name, value in today.items() if name.startswith(CODE)}

    def _render_as_before(self, attempts: Iterable[tuple[Design, Attempt]], *, if_unknown: bool = False) -> bool:
        for design, attempt in attempts:
            step, others = self._provenance.steps[attempt.label], self._history.attempts[design.id]
            by_id = {other.id: other for other in others}
            arguments = step, design, known_to(attempt, design, others), [by_id[parent] for parent in attempt.parents]
            now = self._provenance.try_inputs(*arguments) if attempt.inputs else ""
            if now and now == attempt.inputs:
                continue
            # A deck that holds the time of day is never the same twice.
            if not if_unknown or (now and now == self._provenance.try_inputs(*arguments)):
                return False
        return True
