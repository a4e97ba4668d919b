"""The figures that most studies have: gains as a curve or as bars, levels, and who pays."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from platoonlab.analysis.presentation.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    SKY,
    VERMILION,
    Page,
    axis_label,
    drawn,
    gain_label,
    legend_below,
    level_label,
    literal,
    panel_grid,
)
from platoonlab.analysis.presentation.tables import (
    Named,
    beside_nudges,
    is_of_headways,
    label,
    title,
)
from platoonlab.analysis.records import NOTICED_S, PERCENTILES, Estimate, Row
from platoonlab.analysis.study import Study
from platoonlab.harness.output.result import TRIP
from platoonlab.scenarios.keys.assignments import assignments, value_text

_MOST_PANELS = 48
_DRIVERS = {"cavs.people_time_s": "people", "cavs.time_s": "automated"}


def plot_gains(study: Study, page: Page) -> Figure:
    """Gain against the varied value, or by strategy where that is not a number."""
    rows = [row for row in (*study.rows, study.chosen) if row and row.aim]
    if not is_of_headways(study):
        rows = [row for row in rows if not row.is_baseline]
    points = {_value(study, row): row for row in rows}
    if rows and None not in points:
        figure = _curve(study, sorted((x or 0.0, row) for x, row in points.items()), page)
    else:
        rows = [
            row for row in (*rows, *study.ceilings, *study.lanes) if not row.is_baseline and row.aim
        ]
        figure = _bars(study, rows, page)
    return figure


def _value(study: Study, row: Row) -> float | None:
    if not study.varied:
        return None
    if is_of_headways(study):
        return row.headway_s
    value = {**row.setup.params, **row.setup.overrides}.get(study.varied[0])
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else None


def _curve(study: Study, points: Sequence[tuple[float, Row]], page: Page) -> Figure:
    figure = page.figure(height_in=5 if page.is_narrow else 4.5)
    axes = figure.subplots()
    xs, rows = [x for x, _ in points], [row for _, row in points]
    name = axis_label(study.varied[0]) + "; 0 is no coordination" * is_of_headways(study)
    axes.axhline(0, color=GREY, linewidth=0.8)
    gains = list(map(gain_estimate, rows))
    lows, highs = [_or_nan(g.low) for g in gains], [_or_nan(g.high) for g in gains]
    if not all(map(math.isnan, lows)):
        axes.fill_between(
            xs, lows, highs, color=BLUE, alpha=0.18, linewidth=0, label="95% interval"
        )
        axes.vlines(xs, lows, highs, color=BLUE, alpha=0.3, linewidth=1)
    axes.plot(
        xs,
        [gain.mean for gain in gains],
        "o-",
        color=BLUE,
        label="mean gain" + ", on the seeds that chose" * bool(study.optimum),
    )
    if study.theory and (theory_s := study.theory.headway_s):
        axes.axvline(theory_s, color=ORANGE, linestyle="--", label=f"theory, {theory_s:.1f} s")
    fresh = [(study.theory, "theory's", "s", ORANGE)] if study.baseline else []
    fresh += [(study.optimum, "the best", "D", VERMILION)] if study.chosen else []
    for row, whose, marker, colour in fresh:
        if row and row.aim:
            x, text = _value(study, row) or 0.0, f"{whose}, on fresh seeds"
            gain = row.aim.gain
            axes.errorbar(x, gain.mean, gain.margin, fmt=marker, c=colour, capsize=4, label=text)
    _ceiling(axes, study)
    if invalid := [(x, gain_estimate(row).mean) for x, row in points if row.invalid_runs]:
        axes.plot(*zip(*invalid, strict=True), "kx", markersize=12, label="has invalid runs")
    axes.set_xlabel(page.wrapped(name, 0.8))
    axes.set_ylabel(gain_label(study.objective), wrap=True)
    axes.grid(alpha=0.25)
    if page.width_in:
        legend_below(figure, axes.get_legend_handles_labels()[0], 3)
    else:
        axes.legend(fontsize="small")
    page.heading(figure, f"Gain of {rows[-1].strategy} against {study.baseline_name}", title(study))
    return figure


def _ceiling(axes: Axes, study: Study) -> None:
    """Draw the ceiling as a level line, or a curve where each scenario has a ceiling of its own."""
    rows = [row for row in ([study.ceiling] if study.ceiling else study.ceilings) if row.aim]
    text = "ceiling (even departures)"
    if rows and "." in study.varied[0]:
        xs, gains = (
            [_value(study, row) or 0.0 for row in rows],
            [gain_estimate(row) for row in rows],
        )
        margins = [_or_nan(gain.margin) for gain in gains]
        axes.errorbar(xs, [gain.mean for gain in gains], margins, fmt="^:", c=GREEN, label=text)
    elif rows:
        gain = gain_estimate(rows[0])
        axes.axhline(gain.mean, color=GREEN, linestyle=":", label=text)
        if gain.low is not None and gain.high is not None:
            axes.axhspan(gain.low, gain.high, color=GREEN, alpha=0.08, linewidth=0)


def _bars(study: Study, rows: Sequence[Row], page: Page) -> Figure:
    names = [label(study, row)[:60] + " (INVALID)" * bool(row.invalid_runs) for row in rows]
    names = [page.wrapped(name, 0.48) for name in names]
    lines = max((name.count("\n") + 1 for name in names), default=1)
    figure = page.figure(height_in=min(20, 2.2 + max(0.4, 0.16 * lines) * len(rows)))
    axes = figure.subplots()
    axes.axvline(0, color=GREY, linewidth=0.8)
    for position, row in enumerate(rows):
        axes.barh(
            position,
            gain_estimate(row).mean,
            xerr=gain_estimate(row).margin,
            height=0.6,
            capsize=4,
            color=GREEN if row.is_ceiling else GREY if row in study.lanes else BLUE,
            alpha=0.7,
        )
    axes.set_yticks(range(len(rows)), names)
    axes.invert_yaxis()
    axes.use_sticky_edges = False
    axes.set_xlabel(page.wrapped(gain_label(study.objective), 0.5))
    axes.grid(axis="x", alpha=0.25)
    intervals = "95% intervals" if len(study.seeds) > 1 else "one seed, so no intervals"
    page.heading(figure, f"Gain against {study.baseline_name} ({intervals})", title(study))
    return figure


def gain_estimate(row: Row) -> Estimate:
    """The row's gain in the objective, which is NaN where it has none."""
    return row.aim.gain if row.aim else Estimate(math.nan)


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value


def plot_without_control(study: Study, page: Page) -> Figure:
    """The objective over the first key, or what a second key gains over its value "none"."""
    figure = page.figure(height_in=5 if page.is_narrow else 4.5)
    axes = figure.subplots()
    lines: dict[str, list[tuple[Row, Estimate | None]]] = {}
    looks: Iterable[tuple[ColorType, str]]
    if paired := [row for row in study.rows if not row.is_baseline]:
        for name, rows in rows_by_second_key(study, paired).items():
            lines[name] = [(row, gain_estimate(row)) for row in rows]
            for measure, who in _DRIVERS.items() if study.objective == TRIP else ():
                if driven := [row for row in rows if measure in row.measures]:
                    lines[f"{name}, {who}"] = [(row, row.measures[measure].gain) for row in driven]
        axes.axhline(0, color=GREY, linewidth=0.8)
        looks = cycle([(BLUE, "o-"), (VERMILION, "s--"), (GREEN, "^--"), (ORANGE, "D-")])
        heading = f"Gain against {study.varied[1]}=none (95% intervals)"
    else:
        for name, rows in rows_by_second_key(study, [*study.rows, *study.ceilings]).items():
            lines[name or "mean"] = [(row, row.level) for row in rows]
        looks = ((colour, "o-") for colour in line_colours(len(lines)))
        heading = "Without control: means and their 95% intervals"
    for (name, points), (colour, line) in zip(lines.items(), looks, strict=False):
        plot_series(study, page, axes, points, fmt=line, color=colour, label=literal(name))
        for row, point in points:
            if point and row.invalid_runs:
                x = position(study, row, page)
                axes.plot(x, point.mean, "kx", markersize=12, label="has invalid runs")
    axes.set_xlabel(page.wrapped(axis_label(study.varied[0]), 0.8))
    axes.set_ylabel((gain_label if paired else level_label)(study.objective), wrap=True)
    axes.grid(alpha=0.25)
    if len(handles := axes.get_legend_handles_labels()[0]) > 1:
        legend_below(figure, handles, 3, fontsize="small")
    page.heading(figure, heading, title(study))
    return figure


def rows_by_second_key(study: Study, rows: Iterable[Row]) -> dict[str, list[Row]]:
    """The rows of each line of a figure, by the line's name. The ceilings have their own."""
    lines = defaultdict(list)
    for row in rows:
        others = assignments({key: row.setup.overrides[key] for key in study.varied[1:]})
        lines[", ".join([*others, *[row.strategy] * row.is_ceiling])].append(row)
    return lines


def line_colours(count: int) -> list[ColorType]:
    """Colours for lines that have an order."""
    return [
        colormaps["viridis"](0.85 * n / (count - 1)) if count > 1 else BLUE for n in range(count)
    ]


def position(study: Study, row: Row, page: Page) -> float | str:
    """A row's place along the first varied key: a number if every row has one, or else a name."""
    if not study.varied:
        is_alone = len(study.rows) == 1
        return literal(study.name) if is_alone else page.wrapped(row.strategy, 0.12)
    key = study.varied[0]
    if all(type(other.setup.overrides[key]) in (int, float) for other in study.rows):
        return float(row.setup.overrides[key])
    return page.wrapped(value_text(row.setup.overrides[key]), 0.2)


def plot_series(
    study: Study, page: Page, axes: Axes, points: Sequence[tuple[Row, Estimate | None]], **look: Any
) -> None:
    """Draw each row's estimate at its `position`. Only those at numbers are joined by a line."""
    xs = [position(study, row, page) for row, _ in points]
    estimates = [estimate or Estimate(math.nan) for _, estimate in points]
    if isinstance(xs[0], str):
        look["linestyle"] = ""
        axes.margins(x=0.25)
    margins = [_or_nan(estimate.margin) for estimate in estimates]
    axes.errorbar(xs, [estimate.mean for estimate in estimates], margins, capsize=3, **look)


def plot_who_pays(study: Study, figure_width: str | None = None) -> Figure:
    """The distribution of the vehicles' own gains, with a panel for each baseline's nudge."""
    return drawn(figure_width, lambda page: _who_pays(study, page))


def _who_pays(study: Study, page: Page) -> Figure:
    panels = list(beside_nudges(study))[:_MOST_PANELS]
    is_one = len(panels) == 1
    across = min(len(panels), 2 if page.is_narrow else 3)
    down = math.ceil(len(panels) / across)
    figure = page.figure(height_in=4.8 if down == 1 else 2 + 1.7 * down)
    grid = panel_grid(figure, len(panels), across)
    for axes, (named, nudge) in zip(grid, panels, strict=True):
        _who_pays_panel(
            axes, named if is_one else [(row.strategy, row) for _, row in named], nudge, page
        )
        if not is_one:
            name = page.wrapped(nudge.case or label(study, nudge), 0.9 / across)
            axes.set_title(name, fontsize="small", wrap=True)
    for axes in grid[-across:]:
        axes.set_xlabel(page.wrapped("A vehicle's own gain (s)", 0.9 / across))
    figure.supylabel("Vehicles that gain less (%)", fontsize="medium")
    legend_below(figure, [line for axes in grid for line in axes.get_legend_handles_labels()[0]], 3)
    shown = f", in the first {len(panels)} of {len(study.nudges)} scenarios"
    page.heading(
        figure,
        "What single vehicles gain" + shown * bool(study.nudges[len(panels) :]),
        title(study),
    )
    return figure


def _who_pays_panel(axes: Axes, named: list[Named], nudge: Row, page: Page) -> None:
    axes.axvline(0, color=GREY, linewidth=0.8)
    # Five colours and three dashes, so that fifteen lines differ.
    looks = zip(cycle([BLUE, VERMILION, GREEN, ORANGE, SKY]), cycle(["-", "-.", (0, (6, 1))]))
    lines = [*zip(named, looks, strict=False), (("a harmless nudge", nudge), ("black", "--"))]
    for (name, row), (colour, dashes) in lines:
        if row.own_gains:
            text = page.wrapped(name[:60] + " (INVALID)" * bool(row.invalid_runs), 0.8)
            # Matplotlib leaves a label out of the legend that starts with an underscore.
            axes.plot(
                row.own_gains.percentiles_s, PERCENTILES, c=colour, ls=dashes, label=f" {text}"
            )
    axes.axvline(-NOTICED_S, color=GREY, linestyle=":", label=f" a loss of {NOTICED_S:g} s")
    axes.set_ylim(0, 100)
    axes.grid(alpha=0.25)
