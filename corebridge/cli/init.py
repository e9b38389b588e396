"""corebridge init"""

from __future__ import annotations

import filecmp
import shutil
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from corebridge.cli.terminal import say, table
from corebridge.errors import StudyError, did_you_mean
from corebridge.wording import command_line


def init(
    template: Annotated[str | None, typer.Argument(help="Leave it out to list the starters.")] = None,
    folder: Annotated[Path | None, typer.Argument(help="By default the starter's name.")] = None,
) -> None:
    """Write a starter study."""
    root = Path(str(resources.files("corebridge.templates")))
    starters = {study.parent.name: study for study in sorted(root.glob("*/study.toml"))}
    if template is None:
        say(
            table(
                [(name, study.read_text("utf-8").partition("\n")[0].lstrip("# ")) for name, study in starters.items()]
            )
        )
        return
    if template not in starters:
        raise StudyError(f"there is no starter '{template}'{did_you_mean(template, starters)}")
    source, target = root / template, folder or Path(template)
    files = [path.relative_to(source) for path in source.rglob("*") if path.is_file()]
    files = [file for file in files if "__pycache__" not in file.parts and file.parts[0] != "results"]
    edited = [target / f for f in files if (target / f).exists() and not filecmp.cmp(source / f, target / f, False)]
    if edited or target.is_file():
        raise StudyError(f"{[*edited, target][0]} exists already, and nothing was written; choose another folder")
    for file in files:
        (target / file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source / file, target / file)  # without the rights of a read-only installation
    say(f"Wrote {target / 'study.toml'}. Next: {command_line(['corebridge', 'run', target])}")
