"""Arguments that several commands take."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file, or a folder with study.toml.")]
Out = Annotated[
    Path | None, typer.Option(metavar="FOLDER", help="The results folder, if not results/ beside the study.")
]


class Running(StrEnum):
    wait = "wait"
    leave = "leave"
    cancel = "cancel"
