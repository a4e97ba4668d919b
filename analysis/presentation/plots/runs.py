"""The figures of single runs: which there are, and which engine's trace each can draw."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from platoonlab.analysis.presentation.plots import figure_kind
from platoonlab.analysis.presentation.plots.queues import plot_queues
from platoonlab.analysis.presentation.plots.style import Page, drawn
from platoonlab.analysis.presentation.plots.time_space import (
    plot_contours,
    plot_fundamental,
    plot_trajectories,
)
from platoonlab.harness.output.result import (
    DensityField,
    QueueHistory,
    RunResult,
    Trace,
    Trajectories,
)
from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.reading.loading import ScenarioSource, load_scenario

Recorded = RunResult | Trace | None
"""A run or its trace, which is None if it was not recorded."""


def plot_run(
    result: Recorded,
    scenario: ScenarioSource,
    title: str = "",
    *,
    figure: str | None = None,
    figure_width: str | None = None,
) -> Figure:
    """A run's `figure`: "speed", "density", "trajectories" or "fundamental".

    The default is the density, which the CTM has too, or the fluid model's queues.
    """
    scenario = load_scenario(scenario)
    return plot_runs([result], scenario, [title or scenario.name], figure_width, figure)


def plot_contour_pair(
    without: Recorded,
    with_: Recorded,
    scenario: ScenarioSource,
    titles: Sequence[str] = ("Without coordination", "With coordination"),
    *,
    figure: str | None = None,
    figure_width: str | None = None,
) -> Figure:
    """Two runs of one seed, or their traces, on the same axes and colour scale."""
    if isinstance(titles, str) or len(titles) != 2:
        raise InputError(f"titles = {titles!r:.60} is not valid: give two, one for each run")
    return plot_runs([without, with_], scenario, titles, figure_width, figure)


def plot_runs(
    runs: Sequence[Recorded],
    scenario: ScenarioSource,
    titles: Sequence[str],
    figure_width: str | None,
    figure: str | None = None,
) -> Figure:
    """Draw as many of the runs as have a title, on axes that have room for all of them."""
    traces, loaded, shown = list(map(_trace_of, runs)), load_scenario(scenario), len(titles)
    queues = [trace for trace in traces if isinstance(trace, QueueHistory)]
    roads = [trace for trace in traces if not isinstance(trace, QueueHistory)]
    if queues and roads:
        raise InputError(
            "the fluid model has queues and no road, so its run cannot share axes with one of "
            "SUMO or the CTM; draw each with plot_run"
        )
    paths = [trace for trace in traces if isinstance(trace, Trajectories)]
    has_cells = any(isinstance(trace, DensityField) for trace in traces)
    kind = figure_kind(figure, "fluid" if queues else "ctm" if has_cells else "sumo")

    def draw(page: Page) -> Figure:
        if queues:
            return plot_queues(queues[:shown], loaded, titles, page, queues[shown:])
        if kind in ("speed", "density"):
            return plot_contours(roads, loaded, titles, page, kind)
        plot = plot_trajectories if kind == "trajectories" else plot_fundamental
        return plot(paths, loaded, titles, page)

    return drawn(figure_width, draw)


def _trace_of(run: Recorded) -> Trace:
    trace = run.trace if isinstance(run, RunResult) else run
    if trace is None:
        raise InputError("this run recorded nothing to draw; run it with record=True")
    if not isinstance(trace, Trace):
        raise InputError(
            f"a {type(run).__name__} is no run to draw; give what run(..., record=True) returns"
        )
    return trace
