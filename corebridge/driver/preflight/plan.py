"""Explains the jobs of one design: their order, their number and their licence tokens."""

from __future__ import annotations

from collections import Counter, defaultdict

from corebridge.driver.resources.deadline import seats_for
from corebridge.study import Step, Study

_CASES_SHOWN = 6


def explain_jobs(study: Study) -> list[str]:
    by_name: dict[str, list[Step]] = defaultdict(list)
    for step in study.steps:
        by_name[step.name].append(step)
    name_of = {step.label: step.name for step in study.steps}
    lines = [_describe(study, cases, name_of) for cases in by_name.values()]
    return [*lines, _cost(study)]


def _describe(study: Study, cases: list[Step], name_of: dict[str, str]) -> str:
    step = cases[0]
    parts = [f"on {' or '.join(step.settings.host)}"]
    if step.case:
        names = [case.case for case in cases]
        shown = ", ".join(names[:_CASES_SHOWN]) + (", ..." if len(names) > _CASES_SHOWN else "")
        seats = seats_for(study, step)
        parts.insert(
            0, f"{_count(len(cases), 'case')} ({shown}), {f'{seats:.0f}' if seats < len(cases) else 'all'} at once"
        )
    earlier = list(dict.fromkeys(name_of[label] for label in step.after))
    parts.append(f"after {', '.join(earlier)}" if earlier else "waits for no other step")
    parts += [f"only if {step.only_if.text}"] if step.only_if else []
    parts += [f"{_count(count, 'token')} of {pool}" for pool, count in step.tokens.items()]
    parts += ["reused when its inputs repeat"] if step.settings.reuse else []
    return f"step '{step.name}': {'; '.join(parts)}"


def _cost(study: Study) -> str:
    may_be_left_out: set[str] = set()
    depth: dict[str, int] = {}
    at_depth: dict[int, Counter[str]] = defaultdict(Counter)
    for step in study.steps:
        if step.only_if or may_be_left_out.intersection(step.after):
            may_be_left_out.add(step.label)
        depth[step.label] = max((depth[label] + 1 for label in step.after), default=0)
        at_depth[depth[step.label]].update(step.tokens)
    least = sum(step.label not in may_be_left_out and not step.settings.reuse for step in study.steps)
    jobs = (f"{least} to " if least < len(study.steps) else "") + _count(len(study.steps), "job")
    total = sum(at_depth.values(), Counter[str]())
    tokens = [
        f"{_count(count, 'token')} of {pool} ({max(level[pool] for level in at_depth.values())} at the same time)"
        for pool, count in total.items()
    ]
    return f"one design costs {', and '.join([jobs, *tokens])}"


def _count(number: int, thing: str) -> str:
    return f"{number} {thing}{'' if number == 1 else 's'}"
