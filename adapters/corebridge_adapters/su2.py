"""SU2, with its history file and its breakdown of forces."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import Any, ClassVar

from corebridge import Reading, Run, find_line
from corebridge_adapters.common.files import candidates, fault, number_at, the_one
from corebridge_adapters.common.histories import Monitored, undiverged

_BREAKDOWNS = ("forces_breakdown*.dat",)
_UNCONVERGED = "Maximum number of iterations reached"


class Su2(Monitored):
    class Options(Monitored.Options):
        require_convergence: bool = True

    program = "SU2_CFD"
    suffixes = (".cfg",)
    logs = ("*.log",)
    histories = ("history*.csv", "history*.dat")
    fetch = (*logs, *histories, *_BREAKDOWNS)
    fails_on: Sequence[str] = ('^Error in "', "Error Exit", "Interrupt signal received")
    cures: ClassVar = {_UNCONVERGED: "raise ITER, or give the option require_convergence = false"}

    def __init__(self, options: Any, cores: int = 1) -> None:
        if options.require_convergence:
            self.fails_on = (*self.fails_on, _UNCONVERGED)
        super().__init__(options, cores)

    def words(self, deck: PurePosixPath) -> Sequence[str]:
        return [str(deck)]

    def command(self, inputs: Sequence[str]) -> Sequence[str]:
        launcher = ["mpirun", "-np", str(self.cores)] if self.cores > 1 else []
        return [*launcher, *super().command(inputs)]

    def programs(self) -> Sequence[str]:
        return (self.options.program or self.program,)

    def read_total(self, run: Run, *, name: str, file: str | None = None) -> Reading:
        """A coefficient of the whole body. Those of single surfaces have a percentage before the colon."""
        path = the_one(run, candidates(run, file, _BREAKDOWNS), name)
        label = f"Total {name}:"
        found = find_line(path, [rf"(?i)^{re.escape(label)}"])
        if not found:
            raise fault(path, None, f"there is no line '{label}'")
        value = number_at(path, found[0], found[1][len(label) :].partition("|")[0])
        return undiverged(Reading(value, path, found[0]), name, self.options.diverged_above)
