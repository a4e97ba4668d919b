"""What a user may say about a count file: the command's options and the scenario's keys."""

import datetime
import os
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from platoonlab.scenarios.table import Table

DateOrder = Literal["dmy", "mdy", "ymd"]
Stamps = Literal["start", "end"]
Unit = Literal["count", "vph"]
DecimalMark = Literal["point", "comma"]


def _as_text(value: object) -> object:
    """TOML reads a station's number as a number, and a time without quotes as a time."""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return str(value) if type(value) is int and abs(value) < 10**30 else value


def _as_several(value: object) -> object:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


Text = Annotated[str, BeforeValidator(_as_text)]
Names = Annotated[tuple[Text, ...], BeforeValidator(_as_several)]


class Options(Table):
    """Each key settles something that a file may leave open."""

    column: Names = ()
    time_column: Names = ()
    where: dict[str, Text] = Field(default_factory=dict)
    date_order: DateOrder | None = None
    stamps: Stamps | None = None
    unit: Unit | None = None
    decimal: DecimalMark | None = None
    interval_s: float | None = Field(default=None, ge=1, le=86_400, multiple_of=1)
    sheet: Text | None = None
    encoding: str | None = None

    def spell(self, key: str, *values: object) -> str:
        """An option with its alternative values, as the user would type it."""
        words = (f'"{value}"' if set(str(value)) & set(" ()%#") else value for value in values)
        return " or ".join(f"--{key.replace('_', '-')} {word}" for word in words)


class CountSource(Options):
    """Demand from a count file. It also takes the options of `counts`, with underscores.

    The loader turns a table such as `[demand.mainline_counts]` into a profile.
    """

    file: Text
    """The count file, relative to the scenario file."""
    start: Text | None = None
    """The window's start, as a date, a time or both. By default the whole file is used."""
    end: Text | None = None
    """The same for the end. A date alone means that day's end, and a time the next such time."""
    scale: float = Field(default=1, gt=0, le=1000)
    """A factor on every flow."""

    def spell(self, key: str, *values: object) -> str:
        """A key with its alternative values, as the user would write it in the table."""
        if key == "where":
            pairs = (str(value).partition("=") for value in values)
            return " or ".join(f'where = {{ "{name}" = "{value}" }}' for name, _, value in pairs)
        words = (f'"{value}"' if isinstance(value, str) else value for value in values)
        return " or ".join(f"{key} = {word}" for word in words)
