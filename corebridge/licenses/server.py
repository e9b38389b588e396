"""Asks a licence server what is in use."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Callable, Sequence

from corebridge.errors import CorebridgeError, StudyError
from corebridge.licenses.probes import LicenseProbe, ServerDown, UnknownFeature, Usage
from corebridge.licenses.settings import LicenseSettings

_PATIENCE = 60

Quoting = Callable[[Sequence[str]], Sequence[str] | str]  # turns command arguments into what subprocess is given


def ask_server(name: str, settings: LicenseSettings, probe: LicenseProbe, quoting: Quoting = list) -> Usage:
    """Run the probe and wait for its answer. Raises ServerDown if waiting may help, and StudyError if not."""
    command: Sequence[str] = ("the probe",)
    try:
        probe.reserved_for = settings.reserved_for
        command = settings.command or probe.command(settings.server)
        return probe.parse(_output(quoting(command), probe.stdin(settings.server) or ""), settings.feature or name)
    except subprocess.TimeoutExpired:
        raise ServerDown(f"{command[0]} gave no answer in {_PATIENCE} s") from None
    except UnknownFeature as error:
        raise StudyError(f"licenses.{name}.feature: {error}") from error
    except (FileNotFoundError, PermissionError) as error:
        raise StudyError(
            f"licenses.{name}: {command[0]} cannot be run ({error.strerror}); put it on PATH, or give a `command`"
        ) from error
    except CorebridgeError:
        raise
    except Exception as error:  # a plugin's probe may not expect every answer
        raise ServerDown(f"its answer could not be read: {type(error).__name__}: {error}") from error


def _output(command: Sequence[str] | str, stdin: str) -> str:
    # A file, not a pipe: on Windows, a program that a batch file has started would keep a pipe open after the timeout.
    with tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as output:
        subprocess.run(
            command,
            input=stdin,
            stdout=output,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            timeout=_PATIENCE,
            check=False,  # these tools' exit codes say nothing
        )
        output.seek(0)
        return output.read()
