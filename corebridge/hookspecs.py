"""Every hook that a plugin can implement. Mark an implementation with `@corebridge.hookimpl`.

The five hooks that offer things are called once, when the first thing of their kind is needed. Each returns a mapping
from the name that a study uses to the thing itself, or to a "module:attribute" string that is imported on first use.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import pluggy

if TYPE_CHECKING:
    from corebridge.adapter import Adapter
    from corebridge.engine.optimizer import Optimizer
    from corebridge.hosts import Scheduler
    from corebridge.licenses.probes import LicenseProbe

hookspec = pluggy.HookspecMarker("corebridge")
hookimpl = pluggy.HookimplMarker("corebridge")


@hookspec
def corebridge_adapters() -> Mapping[str, type[Adapter] | str]:
    """Adapters, by the name that a step gives as `adapter`. Called as a study loads."""
    raise NotImplementedError


@hookspec
def corebridge_optimizers() -> Mapping[str, type[Optimizer] | str]:
    """Optimizers, by the name given as `algorithm`. Called as a study loads, and by `optimize`."""
    raise NotImplementedError


@hookspec
def corebridge_schedulers() -> Mapping[str, type[Scheduler] | str]:
    """Schedulers, by the name that a host gives as `scheduler`. Called as a study loads."""
    raise NotImplementedError


@hookspec
def corebridge_license_probes() -> Mapping[str, type[LicenseProbe] | str]:
    """Licence-server probes, by the name that a licence gives as `probe`. Called as a study loads."""
    raise NotImplementedError


@hookspec
def corebridge_filters() -> Mapping[str, Callable[..., Any] | str]:
    """Jinja filters, by the name used in templates. Called as a study loads."""
    raise NotImplementedError


@hookspec
def corebridge_event(name: str, data: Mapping[str, Any]) -> None:
    """Called in order, on a thread of its own, after each event of a run. An exception is logged and changes nothing.

    `name` is "study_started", "step_started", "design_requeued", "design_finished" or "study_finished".
    """
