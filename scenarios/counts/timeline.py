"""A table's rows on one regular series of intervals, whatever was measured in them."""

import re
import statistics
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import pandas as pd

from platoonlab.scenarios.counts.cells import DAY_S, is_missing, is_number
from platoonlab.scenarios.counts.layouts import folded, says
from platoonlab.scenarios.counts.result import Span
from platoonlab.scenarios.counts.stamps import Stamps, find_stamps, parse_days, unfold_days
from platoonlab.scenarios.counts.table import DetectorTable
from platoonlab.scenarios.errors import first_few

# By month, the days whose Sunday has changed clocks in Europe, North America or Australasia.
_CHANGE_DAYS = {
    3: [*range(8, 15), *range(25, 32)],
    4: range(1, 8),
    9: range(24, 31),
    10: [*range(1, 8), *range(25, 32)],
    11: range(1, 8),
}


@dataclass(frozen=True)
class Timeline:
    """A table with a row for each interval and place, and when each row's interval starts.

    `starts_s` counts from 1970 on the file's own clock. Times without dates begin on that day.
    `stamps` is what the file's times mark of their intervals.
    """

    table: DetectorTable
    time_columns: tuple[int, ...]
    starts_s: pd.Series
    interval_s: int
    stamps: str
    date_order: str | None
    utc_offsets: tuple[str, str]

    def spans(self, starts_s: Iterable[int]) -> tuple[Span, ...]:
        """The intervals with these starts, with neighbours joined."""
        starts = pd.Index(starts_s).unique().sort_values()
        ends = starts + self.interval_s
        return tuple(
            map(Span, to_times(starts.difference(ends)), to_times(ends.difference(starts)))
        )

    def gaps(self, measured_s: Iterable[int]) -> tuple[Span, ...]:
        """The parts of the timeline outside the intervals with these starts, which are in order."""
        starts = pd.Index([self.starts_s.min() - self.interval_s, *measured_s]) + self.interval_s
        ends = pd.Index([*measured_s, self.starts_s.max() + self.interval_s])
        return tuple(map(Span, to_times(starts[starts < ends]), to_times(ends[starts < ends])))


def to_times(seconds: Iterable[int]) -> tuple[datetime, ...]:
    """Seconds since 1970 as times."""
    return tuple(pd.to_datetime(list(seconds), unit="s").to_pydatetime())


def is_clock_change(span: Span) -> bool:
    """Whether the span is one hour, early on a Sunday on which clocks change."""
    start = span.start
    is_day = start.weekday() == 6 and start.day in _CHANGE_DAYS.get(start.month, ())
    return is_day and start.hour <= 3 and span.end - start == timedelta(hours=1)


def find_timeline(table: DetectorTable) -> Timeline:
    """The interval of each row of a table. Remarks and totals are left out."""
    table = unfold_days(table)
    stamps = find_stamps(table)
    _check_unstamped_rows(table, stamps)
    times_s, date_order = _to_seconds(table, stamps)
    stated_s, cut_short = _stated_interval(table, stamps, times_s)
    times_s = times_s.drop(cut_short)
    interval_s = int(table.options.interval_s or stated_s or _usual_step(table, times_s))
    marked = table.options.stamps or ("start" if stated_s else None)
    if marked != "start" and _mark_last_minute(times_s, interval_s):
        starts_s, marks = times_s - times_s % interval_s, "last minute"
    else:
        starts_s = _snap(table, times_s, interval_s)
        marks = marked or _start_or_end(table, stamps, starts_s, interval_s)
        starts_s -= interval_s if marks == "end" else 0
    return Timeline(
        table=replace(table, cells=table.cells.loc[starts_s.index]),
        time_columns=stamps.columns,
        starts_s=starts_s,
        interval_s=interval_s,
        stamps=marks,
        date_order=date_order,
        utc_offsets=_utc_offsets(table, stamps.rows["zone"][times_s.sort_values().index]),
    )


def _check_unstamped_rows(table: DetectorTable, stamps: Stamps) -> None:
    """Refuse a row that has numbers and no time, unless it is a total."""
    stamped, header = stamps.rows.index, set(map(folded, table.names))
    unstamped = table.cells.drop(stamped)
    for row, *cells in unstamped.itertuples():
        if sum(folded(cell) in header for cell in cells) > 1:
            raise table.error("a second table with other columns begins; give it its own file", row)
        written = " ".join(cells[i] for i in stamps.columns).strip()
        values = (cell for i, cell in enumerate(cells) if i not in stamps.columns)
        has_number = any(is_number(cell) and not is_missing(cell) for cell in values)
        is_summary = any(says(folded(cell), "summary_row") for cell in cells)
        if stamped.empty or (has_number and not is_summary and (written or row < stamped[-1])):
            problem = f'"{written:.60}" is not a stamp like the others, or like 2024-05-14 07:15'
            raise table.error(f"{problem}; correct or remove the row", row)
    if lines := list(map(str, table.lines[unstamped.index].unique())):
        listed = first_few(lines, 5)
        table.notes.append(f"left out as a total or a remark, having no time: line {listed}")


def _to_seconds(table: DetectorTable, stamps: Stamps) -> tuple[pd.Series, str | None]:
    """Each stamp in seconds since 1970, and the order of the dates if there are any."""
    days, times_s = stamps.rows["day"], stamps.rows["time_s"].fillna(0).astype("int64")
    if days.isna().all():
        if "elapsed" in stamps.meaning or times_s.max() > DAY_S:
            return times_s, None
        # Where the time falls back with the next detector's rows, no midnight has passed.
        labels = [table.cells[i] for i, m in enumerate(table.meanings) if says(m, "place", "part")]
        by_detector = times_s.groupby(labels) if labels else times_s.groupby(lambda _: 0)
        return by_detector.transform(_past_midnights), None
    # A day's last interval may end at "00:00" under that same day's date.
    is_last = (days == days.shift()) & (days != days.shift(-1))
    times_s = times_s.mask(is_last & (times_s == 0) & (times_s.shift() >= DAY_S - 3600), DAY_S)
    since_1970, date_order = parse_days(table, days)
    return since_1970 * DAY_S + times_s, date_order


def _past_midnights(times_s: pd.Series) -> pd.Series:
    """Times of day as a running time. A leap back by over twelve hours is a midnight."""
    steps = times_s.diff()
    sign = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
    days = sign * (sign * steps < -DAY_S / 2).cumsum()
    return times_s + (days - days.min()) * DAY_S


def _slack_s(interval_s: int) -> int:
    """How far a logger's clock may waver."""
    return min(interval_s // 20, 30)


def _stated_interval(
    table: DetectorTable, stamps: Stamps, times_s: pd.Series
) -> tuple[int | None, list[int]]:
    """The length of ranges such as 07:00-07:15, and the rows of a last one that is cut short."""
    starts_s = stamps.rows["time_s"].fillna(0)
    lengths_s = (stamps.rows["until_s"] - starts_s).dropna().astype("int64")
    if lengths_s.empty:
        return None, []
    if "elapsed seconds" not in stamps.meaning:
        # A clock's range may end on its last minute or second: 07:14, or 07:14:59.
        lengths_s %= DAY_S
        lengths_s += ((lengths_s % 300 == 299) | (lengths_s == 59)) + 60 * (lengths_s % 300 == 240)
    usual_s: int = statistics.mode(lengths_s)
    excess_s = (lengths_s - usual_s).loc[lambda excess: excess.abs() > _slack_s(usual_s)]
    is_last = (times_s == times_s.max()) & (times_s > times_s.min())
    if cut_short := excess_s[(excess_s < 0) & is_last].index.tolist():
        table.notes.append(f"the last interval, of {lengths_s[cut_short[0]]} s only, was left out")
    at_clock_change = (excess_s % DAY_S).isin([3600, DAY_S - 3600]) & (starts_s <= 3 * 3600)
    if len(odd := excess_s[~at_clock_change].drop(cut_short, errors="ignore").index):
        raise table.error(
            f"this interval lasts {lengths_s[odd[0]]} s and most others {usual_s} s; "
            f"give a file with intervals of one length",
            odd[0],
        )
    return usual_s, cut_short


def _usual_step(table: DetectorTable, times_s: pd.Series) -> int:
    """The commonest step between stamps. Longer ones are gaps, unless they come in a run."""
    distinct = times_s.drop_duplicates().sort_values()
    steps = (distinct.shift(-1) - distinct).dropna()
    if len(steps) and steps.median() >= 110:
        minutes_s = (steps / 60).round() * 60  # A logger's clock wavers by seconds.
        steps = minutes_s if abs(steps - minutes_s).median() < 20 else steps
    likely = steps[steps.between(1, DAY_S / 2)].astype("int64").mode().tolist()
    if not likely:
        example = table.options.spell("interval_s", 900)
        raise table.error(f"the stamps do not show the interval's length; give it, as in {example}")
    # Of steps that are as common, take the one that most stamps keep to.
    usual_s = max(likely[:20], key=lambda step: (distinct % step).value_counts().max())
    is_run = (steps == steps.shift(-1)) & (steps == steps.shift(-2))
    if len(longer := steps[is_run & steps.between(usual_s * 1.5, DAY_S / 2)]):
        raise table.error(
            f"the interval changes from {usual_s} s to {longer.iloc[0]:.0f} s; split the file "
            f"there, or if rows are missing, give {table.options.spell('interval_s', usual_s)}",
            longer.index[0],
        )
    return usual_s


def _mark_last_minute(times_s: pd.Series, interval_s: int) -> bool:
    """Whether stamps run 00:14, 00:29, 00:44. Some may come sooner, if a minute was lost."""
    into_s, tail_s = times_s % interval_s, 60 if interval_s >= 300 else 1
    late, on_time = (into_s >= interval_s - tail_s).mean(), (into_s <= 2).mean()
    return interval_s >= 10 and DAY_S % interval_s == 0 and late >= 0.5 and on_time <= 0.1


def _snap(table: DetectorTable, times_s: pd.Series, interval_s: int) -> pd.Series:
    """The stamps in step with the interval. Any that is more than a few seconds off is refused."""
    if (times_s % interval_s).nunique() == 1:
        return times_s.copy()
    unit_s = 60 if interval_s >= 120 else 1
    phase_s = statistics.mode((times_s / unit_s).round() * unit_s % interval_s)
    snapped: pd.Series = ((times_s - phase_s) / interval_s).round() * interval_s + phase_s
    if (is_far := (times_s - snapped).abs() > _slack_s(interval_s)).any():
        raise table.error(
            f"this stamp is out of step with intervals of {interval_s} s; correct it, or give "
            f"the right length, as in {table.options.spell('interval_s', 300)}",
            is_far.idxmax(),
        )
    line = table.lines[times_s.index[times_s != snapped][0]]
    table.notes.append(f"stamps a few seconds out of step were rounded, first on line {line}")
    return snapped.astype("int64")


def _start_or_end(table: DetectorTable, stamps: Stamps, times_s: pd.Series, interval_s: int) -> str:
    """What the stamps mark, by their column's name, or else by whether they close a day."""
    if says(stamps.meaning, "start", "end"):
        return "end" if says(stamps.meaning, "end") else "start"
    first_s, last_s, written_s = times_s.min(), times_s.max(), stamps.rows["time_s"]
    closes_day = (written_s == DAY_S).any() or last_s - first_s > DAY_S / 2
    has_24 = written_s.min() > 0 and written_s.max() == DAY_S
    if has_24 or (closes_day and first_s % DAY_S == interval_s and last_s % DAY_S == 0):
        table.notes.append(
            f"the stamps close a day at midnight, so each was read as its interval's end; "
            f"to settle it, give {table.options.spell('stamps', 'end', 'start')}"
        )
        return "end"
    return "start"


def _utc_offsets(table: DetectorTable, zones: pd.Series) -> tuple[str, str]:
    """The first and the last zone as +02:00. Letters such as BST may stand for several offsets."""

    def offset(zone: str) -> str:
        if digits := re.search(r"([-+]\d\d):?(\d\d)?", zone):
            return f"{digits[1]}:{digits[2] or '00'}"
        return "+00:00" if zone in ("Z", "UTC", "GMT") else ""

    named = zones[zones != ""].unique()
    if len(named) > 1:
        table.notes.append(
            f"the clock changes from {named[0]} to {named[1]}; times stay as written"
        )
    elif len(named) and offset(named[0]) == "+00:00":
        table.notes.append(
            "times are in UTC, as in the file, which may not be the road's local time"
        )
    return offset(zones.iloc[0]), offset(zones.iloc[-1])
