"""The picture of one run or of a pair, whichever engine made them."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from platoonlab.analysis.presentation.plots.queues import plot_queues
from platoonlab.analysis.presentation.plots.style import drawn
from platoonlab.analysis.presentation.plots.time_space import plot_contours
from platoonlab.harness.result import RunResult
from platoonlab.harness.traces import QueueHistory, Trace
from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.loading import ScenarioSource, load_scenario

Recorded = RunResult | Trace | None
"""A run or its trace, which is None if it was not recorded."""


def plot_run(
    result: Recorded, scenario: ScenarioSource, title: str = "", *, figure_width: str | None = None
) -> Figure:
    """The time–space diagram of SUMO or the CTM, or the fluid model's queues."""
    scenario = load_scenario(scenario)
    return plot_runs([result], scenario, [title or scenario.name], figure_width)


def plot_contour_pair(
    without: Recorded,
    with_: Recorded,
    scenario: ScenarioSource,
    titles: Sequence[str] = ("Without coordination", "With coordination"),
    *,
    figure_width: str | None = None,
) -> Figure:
    """Two runs of one seed, or their traces, on the same axes and colour scale."""
    if isinstance(titles, str) or len(titles) != 2:
        raise InputError(f"titles = {titles!r:.60} is not valid: give two, one for each run")
    return plot_runs([without, with_], scenario, titles, figure_width)


def plot_runs(
    runs: Sequence[Recorded],
    scenario: ScenarioSource,
    titles: Sequence[str],
    figure_width: str | None,
) -> Figure:
    """Those of the first runs that have a title, on axes that have room for all the runs."""
    traces, loaded, shown = list(map(_trace_of, runs)), load_scenario(scenario), len(titles)
    queues = [trace for trace in traces if isinstance(trace, QueueHistory)]
    roads = [trace for trace in traces if not isinstance(trace, QueueHistory)]
    if queues and roads:
        raise InputError(
            "the fluid model has queues and no road, so its run cannot share axes with one of "
            "SUMO or the CTM; draw each with plot_run"
        )
    return drawn(
        figure_width,
        lambda page: (
            plot_queues(queues[:shown], loaded, titles, page, queues[shown:])
            if queues
            else plot_contours(roads[:shown], loaded, titles, page, roads[shown:])
        ),
    )


def _trace_of(run: Recorded) -> Trace:
    trace = run.trace if isinstance(run, RunResult) else run
    if trace is None:
        raise InputError("this run recorded nothing to draw; run it with record=True")
    if not isinstance(trace, Trace):
        raise InputError(
            f"a {type(run).__name__} is no run to draw; give what run(..., record=True) returns"
        )
    return trace
