"""A file's timeline: its stamps in seconds, its counting interval, its gaps and clock changes."""

import statistics
from collections.abc import Iterable
from datetime import datetime, timedelta

import pandas as pd

from platoonlab.scenarios.counts import names
from platoonlab.scenarios.counts.cells import DAY_S
from platoonlab.scenarios.counts.clock import Clock
from platoonlab.scenarios.counts.grid import Grid
from platoonlab.scenarios.counts.result import ZERO, Span

_FORMATS = {"dmy": "%d %m %Y", "mdy": "%m %d %Y", "ymd": "%Y %m %d"}
# By month, the days whose Sunday has changed clocks in Europe, North America or Australasia.
_CHANGE_DAYS = {
    3: [*range(8, 15), *range(25, 32)],
    4: range(1, 8),
    9: range(24, 31),
    10: [*range(1, 8), *range(25, 32)],
    11: range(1, 8),
}


def to_seconds(grid: Grid, clock: Clock) -> tuple[pd.Series, str | None]:
    """Seconds since `ZERO`, and the order of the dates. Times with no date begin on day 0.

    Elapsed time never passes a midnight: where it falls back, another detector's rows begin.
    """
    days, times_s = clock.stamps["day"], clock.stamps["time_s"].fillna(0).astype("int64")
    if pd.isna(days.iloc[0]):
        return times_s if "elapsed" in clock.words else _unroll(times_s), None
    written = days.drop_duplicates()
    dates = pd.DataFrame({order: _dates(written, form) for order, form in _FORMATS.items()})
    order = _order(grid, written, dates)
    # A day's last interval may end at "00:00" under that same day's date.
    is_last = (days == days.shift()) & (days != days.shift(-1))
    times_s = times_s.mask(is_last & (times_s == 0) & (times_s.shift() >= DAY_S - 3600), DAY_S)
    return days.map((dates[order] - ZERO).dt.days.set_axis(written)) * DAY_S + times_s, order


def _unroll(times_s: pd.Series) -> pd.Series:
    """A leap of over twelve hours against the run of the rows is a midnight."""
    steps = times_s.diff()
    sign = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
    days = sign * (sign * steps < -DAY_S / 2).cumsum()
    return times_s if times_s.max() > DAY_S else times_s + (days - days.min()) * DAY_S


def _dates(written: pd.Series, form: str) -> pd.Series:
    """Each date in one order, with a year of four digits or two, or NaT if there is no such day."""
    numbers = written.str.replace(r"\D", " ", regex=True)
    long, short = (pd.to_datetime(numbers, format=f, errors="coerce") for f in (form, form.lower()))
    return long.where(long.dt.year.between(1901, 2199), short)


def _order(grid: Grid, written: pd.Series, dates: pd.DataFrame) -> str:
    """The one order in which every date exists. `dates` has a column for each order."""
    options, first, is_open = grid.options, written.iloc[0], ~written.str.match(r"\d{4}")
    if is_open.any() and not is_open.all():
        raise grid.error(
            f"the date {written[is_open].iloc[0]} is not written like the others, as happens when "
            f"a spreadsheet swaps the day and month of some; write every date as 2024-05-14",
            is_open.idxmax(),
        )
    usual = {".": ["dmy"], "/": ["dmy", "mdy"]}.get(first[2], list(_FORMATS))
    orders = ["ymd"] if not is_open.any() else [options.date_order] if options.date_order else usual
    possible = dates.dropna(axis=1).columns.tolist()
    fitting = [order for order in orders if order in possible]
    if not fitting:
        order = dates[orders].count().idxmax()
        row = written.index[dates[order].isna()][0]
        remedy = f"give {options.spell('date_order', *possible)}" if possible else "correct it"
        raise grid.error(f"{written[row]} is no date in the order {order}; {remedy}", row)
    if (differ := dates[fitting].nunique(axis=1) > 1).any():
        row = written.index[differ][0]
        readings = (f"{dates[order][row]:%d %B %Y}".lstrip("0") for order in fitting)
        raise grid.error(
            f"the date order is ambiguous: {written[row]} may be {' or '.join(readings)}; "
            f"give {options.spell('date_order', *fitting)}",
            row,
        )
    if "ymd" not in orders and not options.date_order and "ymd" in possible:
        grid.notes.append(
            f"{first} was read as {dates[fitting[0]].iloc[0]:%Y-%m-%d}; "
            f"if the year comes first, give {options.spell('date_order', 'ymd')}"
        )
    return fitting[0]


def find_intervals(grid: Grid, clock: Clock, times_s: pd.Series) -> tuple[pd.Series, int, str]:
    """Each row's start on one regular grid, the grid's step, and what the file's stamps mark."""
    options, is_end = grid.options, names.END.search(clock.words)
    stated_s, cut_short = _stated_length(grid, clock, times_s)
    times_s = times_s.drop(cut_short)
    length_s = int(options.interval_s or stated_s or _usual_step(grid, times_s))
    said = options.stamps or ("start" if stated_s else "end" if is_end else None)
    if said != "start" and _mark_last_minute(times_s, length_s):
        return times_s - times_s % length_s, length_s, "last minute"
    times_s = _snap(grid, times_s, length_s)
    if said is None and not names.START.search(clock.words):
        first, last, written_s = times_s.min(), times_s.max(), clock.stamps["time_s"]
        closes_day = (written_s == DAY_S).any() or last - first > DAY_S / 2
        has_24 = written_s.min() > 0 and written_s.max() == DAY_S
        if has_24 or (closes_day and first % DAY_S == length_s and last % DAY_S == 0):
            said = "end"
            grid.notes.append(
                f"the stamps close a day at midnight, so each was read as its interval's end; "
                f"to settle it, give {options.spell('stamps', 'end', 'start')}"
            )
    return times_s - (length_s if said == "end" else 0), length_s, said or "start"


def _stated_length(grid: Grid, clock: Clock, times_s: pd.Series) -> tuple[int | None, list[int]]:
    """The length of ranges such as 07:00-07:15, and the rows of a last one that is cut short."""
    starts_s = clock.stamps["time_s"].fillna(0)
    lengths = (clock.stamps["until_s"] - starts_s).dropna().astype("int64")
    if lengths.empty:
        return None, []
    if "elapsed seconds" not in clock.words:  # A clock's range may end on its last minute: 07:14.
        lengths %= DAY_S
        lengths += ((lengths % 300 == 299) | (lengths == 59)) + 60 * (lengths % 300 == 240)
    usual_s: int = statistics.mode(lengths)
    is_last = (times_s == times_s.max()) & (times_s > times_s.min())
    if cut_short := lengths[(lengths < usual_s) & is_last].index.tolist():
        grid.notes.append(f"the last interval, of {lengths[cut_short[0]]} s only, was left out")
        lengths = lengths.drop(cut_short)
    at_clock_change = ((lengths - usual_s) % DAY_S).isin([3600, DAY_S - 3600])
    at_clock_change &= starts_s <= 3 * 3600
    if len(odd := lengths[(lengths != usual_s) & ~at_clock_change]):
        raise grid.error(
            f"this interval lasts {odd.iloc[0]} s and most others {usual_s} s; "
            f"give a file with intervals of one length",
            odd.index[0],
        )
    return usual_s, cut_short


def _usual_step(grid: Grid, times_s: pd.Series) -> int:
    """The commonest step between stamps. Longer ones are gaps, unless they come in a run."""
    distinct = times_s.drop_duplicates().sort_values()
    steps = (distinct.shift(-1) - distinct).dropna()
    if len(steps) and steps.median() >= 110:
        steps = (steps / 60).round() * 60  # A logger's clock wavers by seconds.
    likely = steps[steps.between(1, DAY_S / 2)].astype("int64").mode().tolist()
    if not likely:
        example = grid.options.spell("interval_s", 900)
        raise grid.error(f"the stamps do not show the interval's length; give it, as in {example}")
    # Of steps that are as common, take the one that most stamps keep to.
    usual_s = max(likely[:20], key=lambda step: (distinct % step).value_counts().max())
    is_run = (steps == steps.shift(-1)) & (steps == steps.shift(-2))
    if len(longer := steps[is_run & steps.between(usual_s * 1.5, DAY_S / 2)]):
        raise grid.error(
            f"the interval changes from {usual_s} s to {longer.iloc[0]:.0f} s; split the file "
            f"there, or if rows are missing, give {grid.options.spell('interval_s', usual_s)}",
            longer.index[0],
        )
    return usual_s


def _mark_last_minute(times_s: pd.Series, length_s: int) -> bool:
    """Whether stamps run 00:14, 00:29, 00:44. Some may come sooner, if a minute was lost."""
    into_s, tail_s = times_s % length_s, 60 if length_s >= 300 else 1
    late, on_time = (into_s >= length_s - tail_s).mean(), (into_s <= 2).mean()
    return length_s >= 10 and DAY_S % length_s == 0 and late >= 0.5 and on_time <= 0.1


def _snap(grid: Grid, times_s: pd.Series, length_s: int) -> pd.Series:
    """Stamps a few seconds off the grid are moved to it. Any further off are refused."""
    if (times_s % length_s).nunique() == 1:
        return times_s
    slack_s, unit_s = min(length_s // 20, 30), 60 if length_s >= 120 else 1
    phase_s = statistics.mode((times_s / unit_s).round() * unit_s % length_s)
    snapped: pd.Series = ((times_s - phase_s) / length_s).round() * length_s + phase_s
    if (is_far := (times_s - snapped).abs() > slack_s).any():
        raise grid.error(
            f"this stamp is out of step with intervals of {length_s} s; correct it, or give "
            f"the right length, as in {grid.options.spell('interval_s', 300)}",
            is_far.idxmax(),
        )
    line = grid.lines[times_s.index[times_s != snapped][0]]
    grid.notes.append(f"stamps a few seconds out of step were rounded, first on line {line}")
    return snapped.astype("int64")


def to_times(seconds: Iterable[int]) -> tuple[datetime, ...]:
    """Seconds since 1970 as times."""
    return tuple(pd.to_datetime(list(seconds), unit="s").to_pydatetime())


def join(starts_s: Iterable[int], length_s: int) -> tuple[Span, ...]:
    """Intervals, with neighbours joined."""
    starts = pd.Index(starts_s).unique().sort_values()
    ends = starts + length_s
    return tuple(map(Span, to_times(starts.difference(ends)), to_times(ends.difference(starts))))


def gaps(vph: pd.Series, length_s: int) -> tuple[Span, ...]:
    """Where there is no flow, between the first and the last start in the sorted index."""
    known = vph.dropna().index.tolist()
    starts = pd.Index([vph.index[0] - length_s, *known]) + length_s
    ends = pd.Index([*known, vph.index[-1] + length_s])
    return tuple(map(Span, to_times(starts[starts < ends]), to_times(ends[starts < ends])))


def is_clock_change(span: Span) -> bool:
    """Whether the span is one hour, early on a Sunday on which clocks change."""
    start = span.start
    is_day = start.weekday() == 6 and start.day in _CHANGE_DAYS.get(start.month, ())
    return is_day and start.hour <= 3 and span.end - start == timedelta(hours=1)
