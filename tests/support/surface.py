"""Everything that users' programs and studies can come to depend on, as the code has it now."""

import inspect

import typer

import corebridge
from corebridge import hookspecs
from corebridge.cli import app
from corebridge.hosts import HostSettings
from corebridge.licenses.settings import LicenseSettings, Window
from corebridge.outputs import OutputSpec
from corebridge.plugins import KINDS, Plugins
from corebridge.study import schema

TABLES = {
    "tables": schema.Sections,
    "study": schema.StudySettings,
    "variable": schema.VariableSettings,
    "formula": schema.FormulaSettings,
    "objective": schema.ObjectiveSettings,
    "step": schema.StepSettings,
    "output": OutputSpec,
    "host": HostSettings,
    "licence": LicenseSettings,
    "licence window": Window,
}


def keys(model):
    return [field.alias or name for name, field in model.model_fields.items()]


def surface():
    """Names by group."""
    plugins = Plugins()
    groups = {
        "python": corebridge.__all__,
        "hooks": [name for name in dir(hookspecs) if name.startswith("corebridge_")],
    }
    groups |= {f"arguments of {name}": arguments(getattr(corebridge, name)) for name in corebridge.__all__}
    for name, command in typer.main.get_command(app).commands.items():
        groups[f"command {name}"] = [name, *(o for option in command.params for o in option.opts if o.startswith("--"))]
    groups |= {f"keys of {name}": keys(model) for name, model in TABLES.items()}
    for kind in KINDS:
        built_in = [name for name, offer in plugins.offers(kind).items() if offer.plugin.startswith("corebridge")]
        groups[f"{kind}s"] = built_in
        for name in built_in if kind in ("adapter", "optimizer") else ():
            thing = plugins.get(kind, name)
            groups[f"options of {name}"] = keys(thing.Options)
            if kind == "adapter":
                groups[f"results of {name}"] = results(thing)
    return {group: sorted(set(names)) for group, names in groups.items() if names}


def arguments(thing):
    return list(inspect.signature(thing).parameters) if inspect.isfunction(thing) else []


def results(adapter):
    """The named results of an adapter, and the keys that they take."""
    readers = {name.removeprefix("read_"): getattr(adapter, name) for name in dir(adapter) if name.startswith("read_")}
    parameters = [each for reader in readers.values() for each in inspect.signature(reader).parameters.values()]
    return [*readers.keys() - {"any"}, *(each.name for each in parameters if each.kind is each.KEYWORD_ONLY)]
