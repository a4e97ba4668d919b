"""The commands that prepare a road: `network`, `calibrate`, `counts` and `export`."""

import json
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from platoonlab.analysis.options import DETECTORS, READ, WARM_UP
from platoonlab.cli import options
from platoonlab.cli.options import option
from platoonlab.scenarios.errors import InputError, warn

if TYPE_CHECKING:
    from platoonlab.analysis.records import Estimate

_MOST_SHOWN = 8


def network(
    config: Annotated[str, typer.Argument(metavar="FILE", help="Your .sumocfg.")],
    out: Annotated[
        str | None, option("DIR|FILE.toml", "Where to write. Default: results/network.")
    ] = None,
    begin: Annotated[float | None, option("S", "Take departures from this time.")] = None,
    duration: Annotated[float | None, option("S", "Take them for this long. Default: all.")] = None,
) -> None:
    """Find the bottlenecks of your own SUMO scenario, and write a scenario file for it."""
    from tabulate import tabulate

    from platoonlab.analysis.network.inspection import network, remarks

    inspection = network(config, out=out, begin_s=begin, duration_s=duration, progress=True)
    header = ("", "Bottleneck", "Kind", "Entry", "Length, m", "Vehicles", "Queue", "Delay")
    rows = [
        (rank, p.edge, p.kind, p.entry, p.length_m, p.vehicles, p.queue_veh, p.delay_veh)
        for rank, p in enumerate(inspection.bottlenecks[:_MOST_SHOWN], start=1)
    ]
    # An edge may be named like a number, such as 1.10.
    digits, texts = ("", "", "", "", ".0f", "", ".1f", ".1f"), [1, 2, 3]
    table = tabulate(rows, header, "plain", digits, disable_numparse=texts)
    typer.echo(f"{inspection.contents}\n\n{table}")
    if (more := len(inspection.bottlenecks) - _MOST_SHOWN) > 0:
        typer.echo(f"and {more} more, with less delay")
    chosen = inspection.scenario.network
    assert chosen
    typer.echo(
        "Vehicles drive the whole corridor. Queue and delay are mean numbers of vehicles in the "
        "queues that\nbegin there: those below half their free speed or waiting to enter, and the "
        "time lost in each second.\n"
    )
    for remark in remarks(inspection):
        typer.echo(remark)
    typer.echo(
        f"Scenario: {inspection.scenario_file}, from {chosen.entry} to {chosen.bottleneck}\n"
        f"Figure: {inspection.figure_file}\n"
        f"Next: platoonlab calibrate {shlex.quote(str(inspection.scenario_file))}"
    )


def calibrate(
    scenario: options.ScenarioArgument = "corridor",
    out: Annotated[
        str | None, option("DIR|FILE.toml", "Where to write. Default: results/calibration.")
    ] = None,
    set_: options.SetOption = None,
    detectors: Annotated[str | None, options.typer_option(DETECTORS)] = None,
    read: Annotated[list[str] | None, options.typer_option(READ)] = None,
    warm_up_s: Annotated[float | None, options.typer_option(WARM_UP)] = None,
    tune: Annotated[
        list[str] | None, option("KEY=LOW:HIGH", "Fit this key, not the usual three. Repeatable.")
    ] = None,
    budget: Annotated[int | None, option("RUNS", "The most for the fit. Default: 200.")] = None,
    hold_back: Annotated[
        list[str] | None, option("STATION", "Judge the fit by it. Default: every third.")
    ] = None,
    seeds: Annotated[int, option("N", "Repeats of each experiment.")] = 8,
    first_seed: options.FirstSeedOption = 0,
    jobs: options.JobsOption = None,
) -> None:
    """Measure what the SUMO road carries, and write a scenario whose model matches it.

    With --detectors, first fit the road's demand and drivers to those measurements.
    """
    from platoonlab.analysis.calibration.models import DIGITS
    from platoonlab.analysis.calibration.observations import FIELD
    from platoonlab.analysis.detectors.summary import fit_text
    from platoonlab.analysis.ranges import parse_ranges
    from platoonlab.analysis.studies.calibrate import calibrate
    from platoonlab.scenarios.keys.assignments import parse_assignments
    from platoonlab.scenarios.road.chain import bottlenecks_of

    loaded = options.scenario_from(scenario, set_)
    calibration = calibrate(
        loaded,
        out=out,
        detectors=detectors,
        read=parse_assignments(read, "--read") if read else None,
        warm_up_s=warm_up_s,
        tune=parse_ranges(tune) if tune else None,
        budget=budget,
        hold_back=hold_back or None,
        seeds=seeds,
        first_seed=first_seed,
        jobs=jobs,
        progress=True,
    )
    if calibration.detectors:
        typer.echo(f"{fit_text(calibration.detectors)}\n")
    estimates = calibration.estimates
    for prefix in (bottleneck.table for bottleneck in bottlenecks_of(loaded)):
        keys = (key for key in DIGITS if prefix + key in estimates)
        rows = [(key, *_cells(estimates[prefix + key], DIGITS[key])) for key in keys]
        _show(rows, prefix.rstrip(".") or "key")
    drivers = [
        (words, *_cells(calibration.drivers.get(name), digits), field)
        for name, (words, digits, field) in FIELD.items()
    ]
    _show(drivers, "drivers, without platoons", "field")
    warn(*calibration.warnings)
    typer.echo(f"Scenario: {calibration.scenario_file}\nFigure: {calibration.figure_file}")
    if calibration.detectors_figure_file:
        typer.echo(f"Beside the detectors: {calibration.detectors_figure_file}")


def _cells(estimate: "Estimate | None", digits: int) -> tuple[str, str]:
    """An estimate's mean and its interval, as text."""
    if estimate is None:
        return "not seen", ""
    form, low, high = f".{max(0, digits)}f", estimate.low, estimate.high
    interval = "none: one seed" if low is None else f"{low:{form}} to {high:{form}}"
    return f"{estimate.mean:{form}}", interval


def _show(rows: Sequence[Sequence[str]], subject: str, *further: str) -> None:
    """Print a table of estimates, with the headings of any further columns."""
    from tabulate import tabulate

    header = (subject, "measured", "95% interval", *further)
    table = tabulate(rows, header, "plain", disable_numparse=True, colalign=("left", "right"))
    typer.echo(f"{table}\n")


def counts(
    file: Annotated[str, typer.Argument(metavar="FILE", help="CSV, xlsx or SUMO detector output.")],
    column: Annotated[
        list[str] | None, option("NAME", "The flow column, or its number. Repeat to add up.")
    ] = None,
    time_column: Annotated[
        list[str] | None, option("NAME", "The time column. Repeat for a date and a time.")
    ] = None,
    where: Annotated[
        list[str] | None, option("COLUMN=VALUE", "Keep only such rows. Repeatable.")
    ] = None,
    date_order: Annotated[
        str | None, option("dmy|mdy|ymd", "The order of day, month and year.")
    ] = None,
    time_unit: Annotated[
        str | None, option("hour|minute|second", "The unit of times that are bare numbers.")
    ] = None,
    stamps: Annotated[
        str | None, option("start|end", "What a stamp marks of its interval.")
    ] = None,
    unit: Annotated[str | None, option("count|vph", "Vehicles per interval, or per hour.")] = None,
    decimal: Annotated[str | None, option("point|comma", "The decimal mark.")] = None,
    interval_s: Annotated[int | None, option("SECONDS", "The length of an interval.")] = None,
    sheet: Annotated[str | None, option("NAME", "A workbook's sheet.")] = None,
    encoding: Annotated[str | None, option("NAME", "A code page, such as cp1251.")] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Show how a file of traffic counts is read: columns, interval, period, peak and gaps."""
    from platoonlab.scenarios.counts.reading import read_counts
    from platoonlab.scenarios.counts.result import describe, reading_warnings

    counts = read_counts(
        file,
        column=column or (),
        time_column=time_column or (),
        where=dict(map(_condition, where or ())),
        date_order=date_order,
        time_unit=time_unit,
        stamps=stamps,
        unit=unit,
        decimal=decimal,
        interval_s=interval_s,
        sheet=sheet,
        encoding=encoding,
    )
    typer.echo(json.dumps(counts.to_dict(), indent=2) if as_json else describe(counts))
    warn(*reading_warnings(counts))


def _condition(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--where {text}: write it as --where COLUMN=VALUE")
    return name.strip(), value.strip()


def export(
    out: Annotated[Path, option("DIR", "The folder to write to.")],
    scenario: options.ScenarioArgument = "corridor",
    seed: options.SeedOption = 0,
    set_: options.SetOption = None,
) -> None:
    """Write plain SUMO files of the uncontrolled run, for `sumo -c scenario.sumocfg`."""
    from platoonlab.scenarios.roads import export

    typer.echo(export(options.scenario_from(scenario, set_), out=out, seed=seed))
