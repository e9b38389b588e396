"""A [licenses.NAME] table: how many tokens this study may use, and when."""

from __future__ import annotations

import re
from datetime import datetime, time
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, StrictInt, WithJsonSchema, field_validator, model_validator

from corebridge.common.settings import ONE_OR_MORE_STRINGS, Command, Duration, Settings, Strings, as_list, parse_clock

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

Count = Annotated[StrictInt, Field(ge=0)]
Clock = Annotated[time, BeforeValidator(parse_clock), WithJsonSchema({"type": "string"})]


def _day(text: str) -> int:
    for number, name in enumerate(_DAYS):
        if len(text) >= 3 and name.startswith(text):
            return number
    raise ValueError(f'{text!r} is not a day; write it like "mon-fri" or ["sat", "sun"]')


def _days(value: object) -> frozenset[int]:
    listed = as_list(value)
    days: set[int] = set()
    for span in (",".join(map(str, listed)) if isinstance(listed, list) else str(listed)).split(","):
        first, _, last = (text.strip() for text in span.lower().partition("-"))
        days.update((_day(first) + offset) % 7 for offset in range((_day(last or first) - _day(first)) % 7 + 1))
    return frozenset(days)


class Window(Settings):
    """A time of the week with a count of its own. One that passes midnight belongs to the day on which it starts."""

    days: Annotated[frozenset[int], BeforeValidator(_days), ONE_OR_MORE_STRINGS] = Field(
        default_factory=lambda: frozenset(range(7)),
        description='The days, like "mon-fri" or ["sat", "sun"]. By default all days.',
    )
    start: Clock = Field(
        default=time(0),
        alias="from",
        description='The local time at which the window starts, like "18:00". By default midnight.',
    )
    end: Clock = Field(
        default=time(0),
        alias="to",
        description='The local time at which the window ends, like "07:00". By default midnight.',
    )
    count: Count = Field(description="The tokens that your studies may hold at once in this window.")

    def covers(self, moment: datetime) -> bool:
        clock, day = moment.time(), moment.weekday()
        if self.start < self.end:
            return day in self.days and self.start <= clock < self.end
        return (day in self.days and clock >= self.start) or ((day - 1) % 7 in self.days and clock < self.end)


class LicenseSettings(Settings):
    count: Count = Field(description="The tokens that your studies may hold at once.")
    schedule: tuple[Window, ...] = Field(
        default=(),
        description="Times of the week with a `count` of their own. The first window that covers the local time is "
        "used.",
    )
    reserve: Count = Field(
        default=0,
        description="Tokens to leave free on the server for colleagues. Without a `probe`, they are taken off `count`.",
    )
    probe: str | None = Field(default=None, description="The kind of licence server to ask for its free tokens.")
    server: str = Field(default="", description='The address that the probe asks, like "27000@licences.example.org".')
    feature: str | None = Field(
        default=None, description="The licence's name on the server, if it differs from the name of this table."
    )
    command: Command = Field(
        default=(), description="The probe's whole status command, for a tool that is not on PATH or runs elsewhere."
    )
    probe_every: Duration = Field(default=60.0, description='How often the server is asked, like "60s".')
    reserved_for: Strings = Field(
        default=(), description='FlexLM reservations that your jobs can use besides your own, like "GROUP cae".'
    )
    resource: str | None = Field(default=None, description="The licence's name in the batch scheduler.")
    slurm: str | None = Field(default=None, description="Another name for `resource`.")

    @field_validator("reserved_for")
    @classmethod
    def _are_written_as_in_lmstat(cls, owners: tuple[str, ...]) -> tuple[str, ...]:
        for owner in owners:
            if not re.fullmatch(r"(USER|HOST|DISPLAY|GROUP|HOST_GROUP|INTERNET|PROJECT) \S.*", owner):
                raise ValueError(f'write {owner!r} as lmstat does after "RESERVATION for", like "GROUP cae"')
        return owners

    @model_validator(mode="after")
    def _probe_is_complete(self) -> Self:
        if self.probe and not (self.server or self.command):
            raise ValueError('a probe needs the `server` to ask, like "27000@licences.example.org"')
        if not self.probe and (idle := self.model_fields_set & {"server", "feature", "command", "probe_every"}):
            raise ValueError(f"`{min(idle)}` needs a `probe` that names the kind of licence server")
        if self.reserved_for and not self.probe:
            raise ValueError('`reserved_for` needs a `probe`, such as "flexlm"')
        if self.resource and self.slurm:
            raise ValueError("`resource` and `slurm` mean the same; remove `slurm`")
        return self

    @property
    def name_in_scheduler(self) -> str | None:
        return self.resource or self.slurm

    @property
    def most(self) -> int:
        """The largest count at any time of the week."""
        return self._less_reserve(max([self.count, *(window.count for window in self.schedule)]))

    def count_at(self, moment: datetime) -> int:
        """The count of the first window that covers the moment, or else `count`."""
        return self._less_reserve(next((window.count for window in self.schedule if window.covers(moment)), self.count))

    def _less_reserve(self, count: int) -> int:
        """With a probe the reserve is taken from the server's free tokens instead."""
        return count if self.probe else max(count - self.reserve, 0)
