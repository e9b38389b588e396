"""What corebridge knows of a tool: its command, how it signals failure, and its result files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from corebridge.errors import DesignFailed
from corebridge.outputs import Reading
from corebridge.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Run:
    """One step of one design, in its local run folder."""

    folder: Path
    step: str
    inputs: tuple[str, ...] = ()  # the step's rendered and copied files, relative to the folder, in the study's order
    values: Mapping[str, Any] = field(default_factory=dict)  # what the templates saw
    exit_code: int | None = None  # None before the run, and when an old folder is read again
    stale: frozenset[Path] = frozenset()  # files that were there before the step and that it did not write

    @property
    def stdout(self) -> Path:
        return self.folder / f"{self.step}.stdout"

    @property
    def stderr(self) -> Path:
        return self.folder / f"{self.step}.stderr"

    def files(self, pattern: str) -> list[Path]:
        """The files that match a glob and that this step wrote."""
        exact = self.folder / pattern
        found = [exact] if exact.is_file() else sorted(self.folder.glob(pattern))
        return [path for path in found if path.is_file() and path not in self.stale]

    def file(self, pattern: str) -> Path:
        """The one file that matches and that this step wrote. Anything else fails the design."""
        found = self.files(pattern)
        if len(found) == 1:
            return found[0]
        if found:
            raise DesignFailed(f"{pattern} matches {len(found)} files ({found[0].name}, {found[1].name}); name one")
        if (self.folder / pattern).is_file() or any(self.folder.glob(pattern)):
            raise DesignFailed(f"{pattern} is stale: it was there before step '{self.step}', which did not write it")
        raise DesignFailed(f"{pattern} is missing: step '{self.step}' did not write it")


class Adapter:
    """The `command` adapter, and the base of all others. One instance serves one step; it keeps no state of a run."""

    class Options(Settings):
        """The step's `options` table. A subclass extends this with its own keys."""

    fetch: ClassVar[Sequence[str]] = ()  # globs of the files that `check` and `read` need back from a remote host

    def __init__(self, options: Any, cores: int = 1) -> None:
        self.options, self.cores = options, cores

    def command(self, inputs: Sequence[str]) -> Sequence[str]:
        """The command for a step that gives none. ValueError says what the step lacks."""
        return ()

    def stdin(self, inputs: Sequence[str]) -> str | None:
        """The file that the command reads on standard input."""
        return None

    def environment(self, local: bool) -> Mapping[str, str]:
        """Variables that the command needs; the step's own win."""
        return {}

    def secrets(self) -> Sequence[str]:
        """Environment variables to pass on and keep out of logs and the store. The command may hold ${NAME}."""
        return ()

    def tokens(self) -> int:
        """Licence tokens that one run takes, for a step with `licenses = { name = "auto" }`."""
        return 1

    def prepare(self, run: Run) -> None:
        """Look over the rendered deck or add files to it. DesignFailed keeps the solver from starting."""

    def check(self, run: Run) -> None:
        """Judge a run, whatever its exit code: raise DesignFailed or LicenseDenied. Exit codes are checked after."""

    def validate(self, result: str, arguments: Mapping[str, Any]) -> None:
        """Called as the study loads, for each `{ result = ... }` output. ValueError says what is wrong with it."""
        raise ValueError("this adapter has no named results; give `file` with `regex`, `json` or `column`")

    def read(self, run: Run, result: str, arguments: Mapping[str, Any]) -> Reading:
        """The value of a named result, or DesignFailed."""
        raise NotImplementedError
