"""A stress test as a forest plot: a panel for each controller, and a line for each case."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from platoonlab.analysis.presentation.cases import by_controller
from platoonlab.analysis.presentation.plots.labels import gain_label
from platoonlab.analysis.presentation.plots.style import (
    BLUE,
    GREEN,
    GREY,
    VERMILION,
    new_figure,
    plain,
)
from platoonlab.analysis.presentation.tables import title
from platoonlab.analysis.records import FINDINGS, Row
from platoonlab.analysis.study import Study

_LOOKS = dict(
    zip(FINDINGS, [(BLUE, "o"), ("#999999", "o"), ("black", "s"), (VERMILION, "X")], strict=True)
)
_MOST_ACROSS = 4
_CEILING = {"color": GREEN, "marker": "|", "markersize": 13, "markeredgewidth": 2, "ls": ""}


def plot_forest(study: Study) -> Figure:
    """Each gain with its own interval and its joint one, in the colour of its finding."""
    panels, count = by_controller(study), len(study.cases)
    across = min(len(panels), _MOST_ACROSS)
    down = math.ceil(len(panels) / across)
    figure = new_figure(max(7.5, 2.2 + 2.8 * across), min(60, 1.2 + down * (0.9 + 0.3 * count)))
    grid = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False)
    for axes, (name, rows) in zip(grid.flat, panels.items(), strict=False):
        _panel(axes, study, rows)
        axes.set_title(plain(name[:40]), fontweight="bold")
    for axes in grid.flat[len(panels) :]:
        axes.remove()
    grid[0, 0].set_yticks(range(count), [plain(case.name) for case in study.cases])
    grid[0, 0].set_ylim(count - 0.5, -0.5)
    handles = [
        Line2D([], [], color=colour, marker=marker, linestyle="", label=finding)
        for finding, (colour, marker) in _LOOKS.items()
    ]
    handles.append(Line2D([], [], color=GREY, linewidth=3, label="95% interval"))
    handles.append(Line2D([], [], color=GREY, linewidth=1, label=f"allowing for {count} cases"))
    handles += [Line2D([], [], label="ceiling", **_CEILING)] * bool(study.ceilings)  # type: ignore[arg-type]
    columns = len(handles) if across > 2 else 4
    figure.legend(
        handles=handles, loc="outside lower center", ncols=columns, fontsize="small", frameon=False
    )
    figure.suptitle(plain(title(study)), fontsize="medium", color=GREY, wrap=True)
    return figure


def _panel(axes: Axes, study: Study, rows: Sequence[Row]) -> None:
    axes.axhspan(-0.5, 0.5, color="#eeeeee", linewidth=0)
    axes.axvline(0, color="black", linewidth=0.8)
    ceilings = {row.case: row.aim.gain.mean for row in study.ceilings if row.aim}
    for place, row in enumerate(rows):
        if row.case in ceilings:
            axes.plot(ceilings[row.case], place, **_CEILING)  # type: ignore[arg-type]
        if mark := "INVALID" if row.invalid_runs else "" if row.aim else "not run":
            where = axes.get_yaxis_transform()
            axes.text(0.98, place, mark, ha="right", va="center", size="x-small", transform=where)
        if row.aim is None:
            continue
        colour, marker = _LOOKS.get(row.finding or "", (GREY, "o"))
        for gain, width in ((row.joint_gain, 1), (row.aim.gain, 3)):
            if gain and gain.low is not None and gain.high is not None:
                axes.hlines(place, gain.low, gain.high, color=colour, linewidth=width)
        axes.plot(row.aim.gain.mean, place, marker, color=colour, markersize=8, mec="white")
    axes.set_xlabel(gain_label(study.objective))
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x", alpha=0.25)
