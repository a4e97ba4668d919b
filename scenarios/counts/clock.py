"""Which columns tell the time, and the time of each row, even where a day runs across a row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from platoonlab.scenarios.counts import names
from platoonlab.scenarios.counts.cells import (
    DAY_S,
    Stamp,
    full_year,
    is_number,
    split_stamp,
    time_text,
)
from platoonlab.scenarios.counts.files import MAX_ROWS
from platoonlab.scenarios.counts.grid import Grid, times_across

_SERIAL_1970 = 25_569  # A spreadsheet counts days from the end of 1899.


@dataclass(frozen=True)
class Clock:
    """The fields of `Stamp` for the rows that have one. `words` are those of the time's column."""

    columns: tuple[int, ...]
    words: str
    stamps: pd.DataFrame


@dataclass(frozen=True, eq=False)
class _Field:
    """Dates or times as text, from one column or from a few that hold their numbers."""

    columns: tuple[int, ...]
    cells: pd.Series

    @cached_property
    def sample(self) -> list[Stamp]:
        cells = [*self.cells.iloc[:50], *self.cells.iloc[50 :: len(self.cells) // 200 + 1]]
        return [stamp for stamp in map(split_stamp, cells) if stamp]

    @property
    def is_date(self) -> bool:
        return bool(self.sample[0].day) and not any(stamp.time_s for stamp in self.sample)

    def stamps(self) -> pd.DataFrame:
        known = {cell: stamp for cell in self.cells.unique() if (stamp := split_stamp(cell))}
        table = pd.DataFrame(known.values(), list(known), Stamp._fields, dtype=object)
        table = table.astype({"time_s": float, "until_s": float})
        return self.cells.to_frame("cell").join(table, on="cell").dropna(subset="offset")


def find_clock(grid: Grid) -> Clock:
    """The stamps, from one column, a date and a time, or a start and an end."""
    chosen = [grid.find(name) for name in grid.options.time_column]
    fields = _fields(grid, chosen or range(len(grid.names)))
    dates = [field for field in fields if field.is_date]
    times = [field for field in fields if not field.is_date]
    if not times and (grid.options.interval_s or all(len(set(f.sample)) == 1 for f in dates)):
        # Midnight on day after day marks daily totals. A single one is a time of day.
        times = [field for field in dates if field.sample[0].time_s == 0]
    times = [field for field in times if len(set(field.sample)) > 1] or times
    if not times:
        raise grid.error(
            f"no column holds a time of day, among {grid.listed()}; give a row for each interval, "
            f"with a time such as 2024-05-14 07:15 or 07:15, or with seconds in a column named "
            f"time_s, or give a row for each day, under times such as 07:00, 07:15 in rising order"
        )
    time, end = _start_and_end(grid, times, "time")
    stamps, columns = time.stamps(), time.columns + (end.columns if end else ())
    words = grid.words[time.columns[0]]
    if end:
        stamps.update(end.stamps()["time_s"].fillna(0).to_frame("until_s"))
    if any(stamp.day for stamp in time.sample):
        stamps = stamps.dropna(subset="day")
    elif dates:
        date, _ = _start_and_end(grid, dates, "date")
        if words.endswith("across"):  # A day's row with no date is a total, not the same day.
            date = _Field(date.columns, date.cells.replace("", "?"))
        stamps, columns = _with_dates(stamps, date), date.columns + columns
    elif not chosen:
        _check_no_unread_date(grid, time)
    return Clock(columns, words, stamps)


def has_times(grid: Grid, columns: Sequence[int]) -> bool:
    """Whether these columns tell a time of day."""
    return not all(field.is_date for field in _fields(grid, columns))


def _start_and_end(grid: Grid, fields: list[_Field], what: str) -> tuple[_Field, _Field | None]:
    ends = [field for field in fields if names.END.search(grid.words[field.columns[0]])]
    if len(fields) == 1:
        return fields[0], None
    if len(fields) == 2 and len(ends) == 1:
        return next(field for field in fields if field is not ends[0]), ends[0]
    columns = [field.columns[0] for field in fields]
    raise grid.error(
        f"several columns may hold the {what}: {grid.listed(columns)}; choose with "
        f"{grid.options.spell('time_column', grid.names[columns[0]])}, "
        f"and name both if date and time stand apart"
    )


def _with_dates(stamps: pd.DataFrame, date: _Field) -> pd.DataFrame:
    """Reports often write a date on its first row only. That holds until the time falls back."""
    block = (date.cells != "").cumsum()
    stamps["day"] = date.stamps()["day"].reindex(block.index).groupby(block).transform("first")
    return stamps[stamps["time_s"] == stamps["time_s"].groupby(block).cummax()].dropna(subset="day")


def _check_no_unread_date(grid: Grid, time: _Field) -> None:
    for i, name in enumerate(grid.names):
        is_date = names.DATE.fullmatch(grid.words[i].removesuffix(" yymmdd"))
        if is_date and i not in time.columns and grid.sample(i):
            raise grid.error(
                f'"{grid.sample(i)[0]:.40}" in "{name}" is not a date with a year; write it as '
                f"2024-05-14, or read the times alone with "
                f"{grid.options.spell('time_column', grid.names[time.columns[0]])}"
            )


def _fields(grid: Grid, columns: Sequence[int]) -> list[_Field]:
    """Columns of stamps, then columns of numbers for the date or the time if that is lacking."""
    fields, numeric = [], {}
    for i in columns:
        words, sample = grid.words[i], grid.sample(i)
        if 2 * sum(split_stamp(cell) is not None for cell in sample) >= max(len(sample), 1):
            fields.append(_Field((i,), grid.cells[i]))
        elif 2 * sum(map(is_number, sample)) > len(sample) and not names.FLOW.search(words):
            numeric[words] = i
    has_date = any(stamp.day for field in fields for stamp in field.sample[:1])
    has_time = any(stamp.time_s for field in fields for stamp in field.sample)

    def add(used: list[int], text: pd.Series) -> None:
        is_blank = (grid.cells[used] == "").all(axis=1)
        text = text.astype(object).reindex(is_blank.index, fill_value="?")
        fields.append(_Field(tuple(used), text.mask(is_blank, "")))

    def find(pattern: str, near: int = 0) -> list[int]:
        """The column for one part of a time. MM is the month if it is the nearest to the year."""
        found = [i for i in free if re.fullmatch(pattern, grid.words[i]) and grid.sample(i)]
        return sorted(found, key=lambda i: (grid.words[i] == "mm", abs(i - near)))[:1]

    free = [i for i in columns if all(i not in field.columns for field in fields)]
    year = find(names.YEAR.pattern)
    used = year + find(names.MONTH.pattern, *year) + find(names.DAY.pattern)
    if not has_date and len(used) == 3:
        parts = (_numbers(grid, i).map("{:02g}".format).astype(object) for i in used)
        y, m, d = (part.combine_first(grid.cells[i]) for i, part in zip(used, parts, strict=True))
        add(used, y.map(full_year) + "-" + m + "-" + d)
        if not fields[-1].sample and d.str.isdigit().any():
            raise grid.error(f"{grid.listed(used)} make no date; write them as 2024, 5 and 14")
        free, has_date = [i for i in free if i not in used], True
    used = find(names.HOUR.pattern) + find(f"{names.MINUTE.pattern}|mm?|mi")
    if not has_time and len(used) == 2:
        used += find("seconds?|sec|ss")
        seconds = sum(_numbers(grid, i) * 60 ** (2 - place) for place, i in enumerate(used))
        add(used, pd.Series(seconds).dropna().map(time_text))
        has_time = True
    for i in numeric.values():
        cells = [cell for cell in grid.sample(i) if re.fullmatch(r"\d+([.,]\d+)?(e.*)?", cell)]
        text = None if has_date else _as_dates(grid, i, cells)
        if text is None and not has_time:
            text = _as_times(grid, i, cells, has_date)
        if text is not None:
            add([i], text)
    return [field for field in fields if field.sample]


def _numbers(grid: Grid, column: int) -> pd.Series:
    """The cells that are numbers small enough to tell a time."""
    numbers = pd.to_numeric(grid.cells[column].str.replace(",", "."), errors="coerce")
    return numbers[numbers.abs() < 1e14].astype(float)


def _as_dates(grid: Grid, column: int, cells: list[str]) -> pd.Series | None:
    """20240514, 240514, 202405140715, Unix time, or a spreadsheet's serial number."""
    words = grid.words[column]
    if not cells or not (names.DATE.search(words) or names.TIME.search(words)):
        return None
    numbers = _numbers(grid, column)
    values = [float(cell.replace(",", ".")) for cell in cells if is_number(cell)]
    if all(re.fullmatch(r"(19|20)\d{6}(\d{4}|\d{6})?", cell) for cell in cells):
        digits = numbers.map("{:.0f}".format).str.ljust(14, fillchar="0")
        return digits.str.replace(r"(\d{4})(..)(..)(..)(..)(..)", r"\1-\2-\3 \4:\5:\6", regex=True)
    if "yymmdd" in words and all(1e4 < value < 1e6 for value in values):
        digits = numbers.map("{:06.0f}".format)
        return digits.str[:2].map(full_year) + "-" + digits.str[2:4] + "-" + digits.str[4:]
    if names.DATE.fullmatch(words) and all(re.fullmatch(r"\d{6}", cell) for cell in cells):
        return grid.cells[column].str.replace(r"^(..)(..)(..)$", r"\1-\2-\3", regex=True)
    for per_s in (1, 1000):
        if all(9e8 < value / per_s < 4e9 for value in values):
            return _since_1970(numbers / per_s, "Z")
    is_date = names.DATE.search(words) or any(value % 1 for value in values)
    if is_date and not names.SECOND.search(words) and all(3e4 < value < 7e4 for value in values):
        return _since_1970((numbers - _SERIAL_1970) * DAY_S, "")
    return None


def _since_1970(seconds: pd.Series, zone: str) -> pd.Series:
    times = pd.to_datetime(seconds[seconds.abs() < 9e9].round(), unit="s")
    return times.dt.strftime("%Y-%m-%d %H:%M:%S") + zone


def _as_times(grid: Grid, column: int, cells: list[str], has_date: bool) -> pd.Series | None:
    """Hours, minutes or seconds if the name says so, 0715, or a spreadsheet's part of a day."""
    words = grid.words[column]
    rest = " ".join(names.END.sub("", names.TIME.sub("", words.replace("elapsed", ""))).split())
    are_clock = all(re.fullmatch(r"[012]?\d?[0-5]?\d", cell) for cell in cells)
    is_clock = are_clock and any(len(cell) == 4 and (has_date or cell < "1") for cell in cells)
    if is_clock and (names.HOUR.fullmatch(rest) or (not rest and names.TIME.search(words))):
        return _numbers(grid, column).map(lambda n: f"{n // 100:.0f}:{n % 100:02.0f}")
    for unit, seconds in ((names.HOUR, 3600), (names.MINUTE, 60), (names.SECOND, 1)):
        if unit.fullmatch(rest.removesuffix(" of day")):
            return (_numbers(grid, column) * seconds).map(time_text)
    are_fractions = all(re.fullmatch(r"0|1|0[.,]\d+|.*e-0\d", cell) for cell in cells)
    if not rest and are_fractions and any(len(cell) > 5 for cell in cells):
        return (_numbers(grid, column) * DAY_S).map(time_text)
    return None


def unfold(grid: Grid) -> Grid:
    """The table with a row for each interval. Beside a time, numbered columns are detectors."""
    times = times_across(grid.names)
    rest = [i for i in range(len(grid.names)) if i not in times]
    if not times or has_times(grid, rest):
        return grid
    if len(grid.cells) * len(times) > MAX_ROWS:
        example = grid.options.spell("where", "COLUMN=VALUE")
        raise grid.error(f"there are over {MAX_ROWS:,} intervals; choose a station with {example}")
    cells = grid.cells.rename(columns=times).melt(rest, ignore_index=False)
    cells = cells.sort_index(kind="stable")
    first, *_, last = times
    span = f"{grid.names[first]} to {grid.names[last]}"
    is_known = grid.words[first] == "count"
    if times[first] != grid.names[first] and not is_known:
        grid.notes.append(f"the columns {span} were read as a day's intervals, from midnight on")
    return replace(
        grid,
        names=[*(grid.names[i] for i in rest), "time of day", span],
        words=[
            *(grid.words[i] for i in rest),
            "elapsed time across",
            "count" if is_known else "flow",
        ],
        flows=[len(rest) + 1],
        lines=[grid.lines[row] for row in cells.index],
        cells=cells.set_axis(range(len(rest) + 2), axis=1).reset_index(drop=True).astype(object),
    )
