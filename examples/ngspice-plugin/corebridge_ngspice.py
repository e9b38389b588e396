"""An adapter for ngspice, whose results are the netlist's .meas statements."""

import re
from collections.abc import Sequence

import corebridge


class Ngspice(corebridge.Adapter):
    fails_on = (r"^\s*Error\b", r"simulation\(s\) aborted")  # a failed measurement leaves the exit code at 0

    def command(self, inputs: Sequence[str]) -> Sequence[str]:
        if not inputs:
            raise ValueError("give the netlist under `templates`")
        return ["ngspice", "-b", inputs[0]]

    def read_any(self, run: corebridge.Run, name: str) -> corebridge.Reading:
        return corebridge.read_regex(run.stdout, rf"(?im)^{re.escape(name)}\s*=\s*(\S+)")


@corebridge.hookimpl
def corebridge_adapters() -> dict[str, type[corebridge.Adapter]]:
    return {"ngspice": Ngspice}
