"""corebridge plugins"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from corebridge.cli.terminal import say, table


def plugins(study: Annotated[Path | None, typer.Argument(help="Also list this study's own plugins.")] = None) -> None:
    """List adapters, optimizers and all else that plugins offer."""
    from corebridge.plugins import KINDS, Plugins

    files: tuple[Path, ...] = ()
    if study:
        from corebridge.study import load_outline

        files = load_outline(study).settings.plugins
    found = Plugins(files)
    rows = [(kind, name, offer.plugin) for kind in KINDS for name, offer in sorted(found.offers(kind).items())]
    say(table([("KIND", "NAME", "PLUGIN"), *rows]))
