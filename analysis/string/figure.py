"""The figures of a string test: the gain over frequency, or each vehicle's speed over time."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullFormatter

from platoonlab.analysis.presentation.plots import style
from platoonlab.analysis.presentation.plots.style import GREY, Page, legend_below
from platoonlab.analysis.string.results import LawResult, StringTest

_COLOURS = (style.BLUE, style.VERMILION, style.GREEN, style.ORANGE, style.SKY, "black", "#CC79A7")
_MARKERS = "os^Dv"
_SHOWN_PERIODS = 4


def plot_gains(laws: Sequence[LawResult], subtitle: str, page: Page) -> Figure:
    """Each law's gain over frequency. A cross marks a test that the law did not drive alone."""
    figure = page.figure()
    axes, handles = figure.subplots(), []
    for law, colour, marker in zip(laws, cycle(_COLOURS), cycle(_MARKERS)):
        hz, gains = np.array([(test.hz, test.gain) for test in law.tests]).T
        is_alone = np.array([test.is_unaided for test in law.tests])
        label = page.wrapped(law.name, 0.8)
        handles += axes.plot(
            hz, gains, color=colour, marker=marker, ms=3.5, markevery=list(is_alone), label=label
        )
        axes.plot(hz[~is_alone], gains[~is_alone], "x", color=colour)
    if not all(test.is_unaided for law in laws for test in law.tests):
        label = "the guard or a limit acted"
        handles.append(Line2D([], [], color=GREY, marker="x", linestyle="", label=label))
    top = max(1.25, 1.06 * max(law.gain for law in laws))
    axes.axhspan(1, top, color=GREY, alpha=0.1, linewidth=0)
    axes.axhline(1, color=GREY, linewidth=0.8)
    note = "above 1, a swing grows"
    axes.text(0.015, 0.975, note, transform=axes.transAxes, va="top", color=GREY, size="small")
    axes.set(
        xscale="log",
        xlabel="Frequency of the leader's swing (Hz)",
        ylabel="Gain from vehicle to vehicle",
        ylim=(0, top),
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)
    page.heading(figure, "String stability", subtitle)
    legend_below(figure, handles, 4)
    return figure


def plot_speeds(laws: Sequence[LawResult], subtitle: str, page: Page) -> Figure:
    """For each law a panel of all speeds and one of all gaps."""
    rows = len(laws) * (2 if page.is_narrow else 1)
    figure = page.figure(9, 1 + 2.1 * rows)
    panels = figure.subplots(rows, 1 if page.is_narrow else 2, sharex=True, squeeze=False)
    vehicles, shown = len(laws[0].swings_mps), _shown_steps([law.peak for law in laws])
    colours = ListedColormap(colormaps["viridis"](np.linspace(0, 0.88, vehicles)))
    for law, (of_speeds, of_gaps) in zip(laws, panels.reshape(-1, 2), strict=True):
        (test,) = law.tests
        run = test.run
        speeds_mps, gaps_m = run.speeds_mps[shown], run.gaps_m[shown]
        times_s = run.step_s * np.arange(len(speeds_mps))
        for place in reversed(range(vehicles)):
            of_speeds.plot(times_s, speeds_mps[:, place], color=colours(place), linewidth=1.1)
            if place:
                of_gaps.plot(times_s, gaps_m[:, place - 1], color=colours(place), linewidth=1.1)
        for axes, label in ((of_speeds, "Speed (m/s)"), (of_gaps, "Gap (m)")):
            axes.set_ylabel(label)
            axes.ticklabel_format(useOffset=False)
            axes.grid(alpha=0.25)
        title = law.name if test.is_unaided else f"{law.name}: {test.verdict}"
        of_speeds.set_title(page.wrapped(title, 0.85 if page.is_narrow else 0.42), loc="left")
    for axes in panels[-1]:
        axes.set_xlabel("Time (s)")
    scale = ScalarMappable(BoundaryNorm(np.arange(vehicles + 1) - 0.5, vehicles), colours)
    bar = figure.colorbar(
        scale, ax=panels, location="bottom", aspect=40, shrink=0.6, pad=0.02, fraction=0.3 / rows
    )
    bar.set_ticks(MaxNLocator(integer=True))
    bar.minorticks_off()
    bar.set_label("Place in the platoon, from the leader at 0")
    page.heading(figure, subtitle)
    return figure


def _shown_steps(tests: Sequence[StringTest]) -> slice:
    """A sine's last periods, or else all up to where little more happens under any law."""
    if hz := tests[0].hz:
        return slice(-round(_SHOWN_PERIODS / hz / tests[0].run.step_s), None)
    ends = []
    for run in (test.run for test in tests):
        left_mps = np.abs(run.speeds_mps - run.speeds_mps[-1]).max(axis=1)
        ends.append(np.flatnonzero(left_mps >= 0.05 * left_mps.max())[-1])
    return slice(round(1.15 * max(ends)) + 1)
