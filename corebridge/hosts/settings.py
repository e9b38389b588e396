"""A `[hosts.NAME]` table."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from corebridge.common.settings import Duration, LocalPath, Settings, Strings, Text, refuse_control_characters

VARIABLE_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


class HostSettings(Settings):
    ssh: str | None = Field(
        default=None,
        description='"host", "user@host" or an alias from ~/.ssh/config. Without it, the host is this machine.',
    )
    port: int | None = Field(
        default=None, ge=1, le=65535, description="The SSH port. By default it is the one that `ssh` would use."
    )
    identity: LocalPath | None = Field(
        default=None, description="The file of a private key. By default the keys that `ssh` would use are tried."
    )
    known_hosts: LocalPath | None = Field(
        default=None, description="The file with the host's key. By default it is the one that `ssh` would use."
    )
    ssh_config: LocalPath | None = Field(
        default=None, description="An SSH configuration file in place of ~/.ssh/config."
    )
    client: Literal["auto", "paramiko", "openssh"] = Field(
        default="auto", description="The SSH client: the built-in paramiko, or the system's OpenSSH."
    )
    workdir: str | None = Field(
        default=None,
        min_length=1,
        description="The folder on the host for the run folders. Over SSH it is corebridge-runs in the home folder "
        "by default.",
    )
    slots: int | None = Field(
        default=None,
        ge=1,
        description="How many jobs of this study the host has at once, queued ones included. By default there is no "
        "limit.",
    )
    scheduler: str = Field(
        default="direct",
        description='How jobs are started: "direct", by a batch scheduler, or "handoff" to a person or another '
        "program.",
    )
    environment: dict[str, Text] = Field(
        default_factory=dict, description="Environment variables for every job and for the scheduler's programs."
    )
    setup: Strings = Field(
        default=(), description="Shell lines that run before each command, and before the step's own `setup`."
    )
    partition: str | None = Field(default=None, description="The scheduler's partition or queue.")
    account: str | None = Field(default=None, description="The account or project that the scheduler charges.")
    options: Strings = Field(
        default=(), description="Extra options for sbatch, qsub or bsub. They override corebridge's own."
    )
    settle: Duration = Field(
        default=5.0,
        description='For hand-off: how long the results must stay unchanged to count as complete, like "5s".',
    )

    @field_validator("ssh")
    @classmethod
    def _is_a_destination(cls, ssh: str | None) -> str | None:
        if ssh is not None and (not re.fullmatch(r"(\S+@)?[^\s@/-][^\s@/]*", ssh) or ssh.count(":") == 1):
            raise ValueError(f'{ssh!r} is not "host", "user@host" or an alias from ~/.ssh/config; a port goes in port')
        return ssh

    @field_validator("workdir")
    @classmethod
    def _starts_at_the_study_if_local(cls, workdir: str | None, info: ValidationInfo) -> str | None:
        refuse_control_characters(workdir)
        if workdir is None or info.data.get("ssh"):
            return workdir
        return str(((info.context or {}).get("folder", Path()) / Path(workdir).expanduser()).absolute())

    @field_validator("environment")
    @classmethod
    def _has_valid_names(cls, environment: dict[str, str]) -> dict[str, str]:
        for name in environment:
            if not VARIABLE_NAME.fullmatch(name):
                raise ValueError(f"{name!r} cannot name an environment variable; use letters, digits and _")
        return environment

    @model_validator(mode="after")
    def _keys_have_a_use(self) -> Self:
        for key in ("port", "identity", "known_hosts", "ssh_config", "client"):
            if getattr(self, key) not in (None, "auto") and self.ssh is None:
                raise ValueError(f'{key} is for a host reached by SSH; add ssh = "user@host", or remove {key}')
        for key in ("partition", "account", "options"):
            if getattr(self, key) and self.scheduler in ("direct", "handoff"):
                fix = f'add scheduler = "slurm" (or "pbs", "lsf", "sge"), or remove {key}'
                raise ValueError(f"{key} is for a batch scheduler; {fix}")
        return self
