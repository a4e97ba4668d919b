"""A scenario that is varied without a controller: the objective itself, with its intervals."""

import math
from collections import defaultdict

from matplotlib import colormaps
from matplotlib.figure import Figure

from platoonlab.analysis.presentation.plots.labels import axis_label, level_label
from platoonlab.analysis.presentation.plots.style import BLUE, Page, legend_below, plain
from platoonlab.analysis.presentation.tables import title
from platoonlab.analysis.records import Estimate, Row
from platoonlab.analysis.study import Study
from platoonlab.scenarios.assignments import assignments, value_text


def plot_levels(study: Study, page: Page) -> Figure:
    """Over the first varied key, with a line for each value of a second one, or for the ceiling."""
    key = study.varied[0]
    lines: dict[str, list[Row]] = defaultdict(list)
    for row in (*study.rows, *study.ceilings):
        others = assignments({other: row.setup.overrides[other] for other in study.varied[1:]})
        lines[", ".join([*others, *[row.strategy] * row.is_ceiling]) or "mean"].append(row)
    is_number = all(type(row.setup.overrides[key]) in (int, float) for row in study.rows)
    figure = page.figure(height_in=5 if page.is_narrow else 4.5)
    axes = figure.subplots()
    for place, (name, rows) in enumerate(lines.items()):
        values = [row.setup.overrides[key] for row in rows]
        xs = values if is_number else [page.wrapped(value_text(value), 0.2) for value in values]
        levels = [row.level or Estimate(math.nan) for row in rows]
        axes.errorbar(
            xs,
            [level.mean for level in levels],
            [math.nan if level.margin is None else level.margin for level in levels],
            fmt="o-" if is_number else "o",
            color=colormaps["viridis"](0.9 * place / (len(lines) - 1)) if len(lines) > 1 else BLUE,
            capsize=4,
            label=plain(name),
        )
        for x, level, row in zip(xs, levels, rows, strict=True):
            if row.invalid_runs:
                axes.plot(x, level.mean, "kx", markersize=12, label="has invalid runs")
    axes.set_xlabel(page.wrapped(axis_label(key), 0.8))
    axes.set_ylabel(level_label(study.objective), wrap=True)
    axes.set_title(plain(title(study)), **page.subtitle)
    axes.grid(alpha=0.25)
    handles = dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
    if len(handles) > 1:
        legend_below(figure, list(handles.values()), 3, fontsize="small")
    figure.suptitle("Without control: means and their 95% intervals", wrap=True)
    return figure
