"""Measures as their declarations lay them out: a study's tables of details, and one run."""

from collections import defaultdict
from collections.abc import Sequence

import pandas as pd
from tabulate import tabulate

from platoonlab.analysis.presentation.cells import (
    Table,
    gain_heading,
    interval_cell,
    number,
    rounding_note,
    trimmed,
)
from platoonlab.analysis.quantities import POOLED, declared, is_metric, with_unit
from platoonlab.analysis.records import GUARDED, GUARDED_SHARE, Row
from platoonlab.analysis.statistics.classes import class_gains
from platoonlab.harness.output.result import CLASSES, CUT_SHORT, TRAFFIC, TRIP, RunResult
from platoonlab.harness.sumo.probes import Quantity, probes, quantities

_METRICS = "The controllers' metrics"
_METRICS_NOTE = (
    "The value without control is what the same controller measures while its orders are ignored. "
    "Less counts as better, unless the metric is an objective with --maximize."
)
BY_CLASS = "Who gains and who pays"
_BY_CLASS_NOTE = (
    "A class may lose unless its interval rules out a loss of 1%. Its mean can hide that it loses "
    "on most seeds."
)
_TRIPS = {TRIP, *(f"{kind}_time_s" for kind in CLASSES)}


def class_table(named: Sequence[tuple[str, Row]], runs: pd.DataFrame) -> Table:
    """A line for each class of vehicles under each of these strategies."""
    rows = tuple(
        (
            strategy,
            c.name,
            *_cells(row, f"{c.kind}_time_s"),
            "" if row.is_baseline else f"{c.losing_seeds} of {c.seeds}",
            "" if row.is_baseline else c.finding,
        )
        for strategy, row in _shown(named)
        for c in class_gains(row, runs)
    )
    header = ("Strategy", "Class", "Trip without, s", "Trip, s", gain_heading("s"), "95% interval")
    note = _BY_CLASS_NOTE * any(not row.is_baseline for _, row in named)
    return _table(BY_CLASS, (*header, "Seeds with a loss", "Finding"), rows, note)


def measure_tables(named: Sequence[tuple[str, Row]]) -> list[Table]:
    """Each declared table of which these rows have a measure, and one of their metrics."""
    had = {name: None for _, row in named for name in (*row.levels, *row.measures)}
    # The main table has the mean trip while that is the objective, and the classes have their own.
    shown = had.keys() - _TRIPS | {TRIP for _, row in named if row.objective != TRIP and row.gain}
    headings: dict[str, dict[str, str]] = defaultdict(dict)
    for quantity in (*quantities().values(), *POOLED.values()):
        if quantity.heading and quantity.name in shown:
            headings[quantity.table][quantity.name] = quantity.heading
    for name in filter(is_metric, had):
        headings[_METRICS][name] = name
    notes = {title: note for probe in probes() for title, note in probe.notes.items()}
    baselines = {row.setup.key: row for _, row in named if row.is_baseline}
    notes[_METRICS] = _METRICS_NOTE
    header = ("Strategy", "Measure", "Without control", "Mean", gain_heading(""), "95% interval")
    tables = (
        _table(
            title,
            (*header, "Notes"),
            tuple(
                (
                    strategy,
                    heading,
                    *_cells(row, name, baselines.get(row.baseline_key)),
                    _seeds_note(row, name),
                )
                for strategy, row in _shown(named)
                for name, heading in columns.items()
                if row.mean_of(name) is not None and _concerns(row, name)
            ),
            notes.get(title, ""),
        )
        for title, columns in headings.items()
    )
    return [table for table in tables if table.rows]


def _shown(named: Sequence[tuple[str, Row]]) -> list[tuple[str, Row]]:
    """A baseline needs no lines of its own where another row has its figures beside it."""
    beside = {row.baseline_key for _, row in named if not row.is_baseline}
    return [(name, row) for name, row in named if not (row.is_baseline and row.setup.key in beside)]


def _concerns(row: Row, name: str) -> bool:
    return name != CUT_SHORT or row.delays_platoons


def _table(
    title: str, header: tuple[str, ...], rows: tuple[tuple[str, ...], ...], note: str
) -> Table:
    rounding = rounding_note(row[2:5] for row in rows if row[2] and row[4])
    table = Table(title, header, rows, f"{note} {rounding}".strip())
    return trimmed(table) if rows else table


def _cells(row: Row, name: str, baseline: Row | None = None) -> tuple[str, ...]:
    """A measure without control, under the strategy, its gain, and the gain's interval."""
    mean, unit = row.mean_of(name), declared(name).unit
    if name in POOLED:
        usual = baseline.mean_of(name) if baseline and not row.is_baseline else None
        return *("" if x is None else f"{number(100 * x, '%')}%" for x in (usual, mean)), "", ""
    if row.is_baseline or (gain := row.gain_in(name)) is None:
        return "", number(mean, unit), "", ""
    levels = number(row.measures[name].baseline, unit), number(mean, unit)
    return *levels, number(gain.mean, unit, signed=True), interval_cell(gain, unit)


def _seeds_note(row: Row, name: str) -> str:
    return f"on {paired.seeds} seeds" if (paired := row.measures.get(name)) and paired.seeds else ""


def intervention_tables(named: Sequence[tuple[str, Row]]) -> list[Table]:
    """The table of the TraCI commands of these rows, if any of them gave one."""
    rows = tuple(
        (
            strategy,
            ", ".join(f"{key} × {number(count, '')}" for key, count in row.interventions.items()),
            "; ".join(row.alterations),
        )
        for strategy, row in named
        if row.interventions
    )
    note = "How often in a run, on average, each command changed something."
    table = Table("TraCI interventions", ("Strategy", "Commands", "Notes"), rows, note)
    return [trimmed(table)] if rows else []


def describe_run(result: RunResult, title: str) -> str:
    """One run for a terminal: a line for each measure, with those of the classes under it."""
    had = [declared(name) for name in result.measures if name != TRAFFIC]
    lines = []
    for whole in (quantity for quantity in had if not quantity.part_of):
        lines.append((whole.words.removeprefix("the "), _amount(result, whole)))
        parts = (part for part in had if part.part_of == whole.name and part.heading)
        lines += [(f"  {part.heading.lower()}", _amount(result, part)) for part in parts]
    lines += [(command, f"{count} times") for command, count in result.interventions.items()]
    lines += [("alters the experiment", f"it {how}") for how in result.alterations]
    lines += [(name, f"{value:.6g}") for name, value in result.metrics.items()]
    text = tabulate(lines, tablefmt="plain", disable_numparse=True, preserve_whitespace=True)
    return "\n".join([title, text, *guard_lines(result)])


def guard_lines(result: RunResult) -> list[str]:
    """A sentence on the guard, if it braked in place of this run's law."""
    if not (guarded_s := result.measures.get(GUARDED)):
        return []
    time = guarded_time(guarded_s, result.measures[GUARDED_SHARE])
    return [
        f"The guard against collisions overruled the law for {time}, so the figures are those of "
        "law and guard together."
    ]


def guarded_time(guarded_s: float, share: float) -> str:
    """The time for which the guard braked in place of a law, in words."""
    return f"{float(f'{guarded_s:.3g}'):,g} vehicle-seconds ({100 * share:.2g}% of the time driven)"


def _amount(result: RunResult, quantity: Quantity) -> str:
    value = result.measures[quantity.name]
    if quantity.unit == "share":
        return f"{value:.1%}"
    figure = str(value) if isinstance(value, int) else number(value, quantity.unit)
    return with_unit(figure, quantity.name)
