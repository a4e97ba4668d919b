"""The fluid model's queues over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from platoonlab.analysis.presentation.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    Page,
    legend_below,
)
from platoonlab.harness.output.result import QueueHistory
from platoonlab.scenarios.road.demand import Floats
from platoonlab.scenarios.scenario import Scenario

# A longer history has more corners than the picture has pixels.
_MAX_POINTS = 6000
_QUEUES = (
    ("gate_veh", "Gate: platoons held or slowed", GREEN),
    ("off_ramp_veh", "Link 1: off-ramp traffic", ORANGE),
    ("link1_veh", "Link 1: mainline traffic that has spilled back", VERMILION),
    ("link2_veh", "Link 2: mainline traffic at the bottleneck", BLUE),
)


def plot_queues(
    traces: Sequence[QueueHistory],
    scenario: Scenario,
    titles: Sequence[str],
    page: Page,
    others: Sequence[QueueHistory],
) -> Figure:
    """A row for each queue, as traffic meets them, and a column for each run.

    A queue has one scale in all the runs, with room for the `others`, which are drawn elsewhere.
    """
    every, is_alone = [*traces, *others], len(traces) == 1
    end_s = max(scenario.demand.duration_s, *(float(trace.time_s[-1]) for trace in every))
    unit, unit_s = ("min", 60) if end_s <= 5 * 3600 else ("h", 3600)
    queues = [q for q in _QUEUES if q[0] != "off_ramp_veh" or scenario.demand.peak_vph("off_ramp")]
    figure = page.figure(7.5 if is_alone else 9.5, 1.4 + 1.4 * len(queues))
    grid = figure.subplots(len(queues), len(traces), sharex=True, sharey="row", squeeze=False)
    share, buffer_veh = 0.9 / len(traces), scenario.model.buffer_veh
    for row, (field, name, colour) in zip(grid, queues, strict=True):
        for axes, trace, title in zip(row, traces, titles, strict=True):
            time_s, shown_veh = _thinned(trace.time_s, getattr(trace, field))
            axes.fill_between(time_s / unit_s, shown_veh, color=colour, alpha=0.25, lw=0)
            axes.plot(time_s / unit_s, shown_veh, color=colour, lw=1)
            ends = axes.axvline(scenario.demand.duration_s / unit_s, color=GREY, ls=":", lw=1)
            lines = [name] if is_alone or axes not in grid[0] else [title, name]
            heading = "\n".join(page.wrapped(line, share) for line in lines)
            axes.set_title(heading, loc="left", fontsize="medium")
            axes.grid(alpha=0.25)
        row[0].set_ylim(0, 1.1 * max(1.0, *(float(getattr(t, field).max()) for t in every)))
    for link2 in grid[-1]:
        full = link2.axhline(buffer_veh, color="black", ls="--", lw=1)
        label = f"Time since the first traffic could reach the bottleneck ({unit})"
        link2.set_xlabel(page.wrapped(label, share))
    # A buffer far above the queue would squash it flat; the legend still gives its size.
    if buffer_veh < 10 * link2.get_ylim()[1]:
        link2.set_ylim(0, 1.1 * buffer_veh)
    link2.set_xlim(0, 1.01 * end_s / unit_s)
    figure.supylabel("Queue (effective vehicles)", fontsize="medium")
    subject = titles[0] if is_alone else scenario.name
    page.heading(figure, f"{subject}: queues in the fluid model")
    full.set_label(f"link 2's buffer, Θ = {buffer_veh:g}")
    ends.set_label("end of demand")
    legend_below(figure, [full, ends], 2)
    return figure


def _thinned(time_s: Floats, queue_veh: Floats) -> tuple[Floats, Floats]:
    """The lowest and the highest point of each run of corners, so that no peak is lost."""
    if len(time_s) <= _MAX_POINTS:
        return time_s, queue_veh
    run = -(-2 * len(time_s) // _MAX_POINTS)
    runs = np.pad(queue_veh, (0, -len(time_s) % run), mode="edge").reshape(-1, run)
    starts = np.arange(len(runs)) * run
    ends = [0, len(time_s) - 1]
    kept = np.unique(np.concatenate([ends, starts + runs.argmin(1), starts + runs.argmax(1)]))
    return time_s[kept], queue_veh[kept]
