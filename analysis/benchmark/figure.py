"""The scorecard as a figure."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from platoonlab.analysis.benchmark.scores import (
    CONFLICTS,
    FUEL,
    Score,
    cut_percent,
    in_percent,
)
from platoonlab.analysis.kinds.stress.presenter import (
    CEILING_LOOK,
    FINDING_LOOKS,
    finding_handles,
    mark_estimate,
)
from platoonlab.analysis.presentation.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    VERMILION,
    Page,
    legend_below,
    literal,
)

_MARKS: dict[str, tuple[str, float, dict[str, Any]]] = {
    "worst": ("worst case", 0.26, {"color": GREY, "marker": "^", "mfc": "white", "ls": ""}),
    "ceiling": ("ceiling", -0.26, {**CEILING_LOOK, "markersize": 9}),
    "cap": (
        "ideal cap",
        0.0,
        {"color": "black", "marker": "|", "markersize": 14, "mew": 2, "ls": ""},
    ),
    "best_lane": ("best fixed lane", -0.26, {"color": ORANGE, "marker": "v", "ls": ""}),
}
"""By the field of a score: the legend's words, the shift from the line, and the look."""


def draw_scorecard(scores: Sequence[Score], title: str, page: Page) -> Figure:
    """A line for each controller on each road, across three panels."""
    strategies = list(dict.fromkeys(score.base.strategy for score in scores))
    if page.is_narrow:
        figure = page.figure(height_in=2.8 + 0.5 * len(scores))
        panels = figure.subplots(3, sharey=True, height_ratios=(3, 2, 2))
    else:
        figure = page.figure(9.5, min(60, 1.9 + 0.32 * len(scores)))
        panels = figure.subplots(1, 3, sharey=True, width_ratios=(2.2, 1, 1))
    gains, *costs = panels
    marked = set()
    firsts = [n for n, score in enumerate(scores) if not n or score.road != scores[n - 1].road]
    for place, score in enumerate(scores):
        row = score.base
        colour, marker = FINDING_LOOKS.get(row.finding or "", (GREY, "o"))
        if gain := in_percent(row.gain, row.baseline_time_s):
            mark_estimate(gains, place, gain, colour, marker)
        for axes, name in zip(costs, (CONFLICTS, FUEL), strict=True):
            if cut := cut_percent(row, name):
                colour = BLUE if cut.above_zero else FINDING_LOOKS["not shown"][0]
                look = (VERMILION, "X") if cut.below_zero else (colour, "o")
                mark_estimate(axes, place, cut, *look)
        for field, (_, shift, style) in _MARKS.items():
            is_shown = bool(score.cases) if field == "worst" else place in firsts
            if is_shown and (other := getattr(score, field)) and other.gain:
                gains.plot(other.gain_percent, place + shift, **style)
                marked.add(field)
    labels = ("Cut in the mean trip (%)", "Cut in conflicts (%)", "Cut in fuel (%)")
    for axes, label in zip(panels, labels, strict=True):
        for first, end in list(pairwise([*firsts, len(scores)]))[::2]:
            axes.axhspan(first - 0.5, end - 0.5, color="#f2f2f2", zorder=0)
        axes.axvline(0, color="black", linewidth=0.8, zorder=1)
        axes.set_xlabel(label)
        axes.tick_params(axis="y", length=0)
        axes.grid(axis="x", alpha=0.25)
    gains.set_yticks(range(len(scores)), [_label(s, len(strategies) > 1) for s in scores])
    gains.set_ylim(len(scores) - 0.5, -0.5)
    handles = finding_handles()
    handles.append(Line2D([], [], color=GREY, linewidth=3, label="95% interval"))
    handles += [Line2D([], [], label=m[0], **m[2]) for key, m in _MARKS.items() if key in marked]
    legend_below(figure, handles, len(handles), fontsize="small")
    whose = "" if strategies[1:] else f"{strategies[0][:40]} on "
    page.heading(figure, whose + title)
    return figure


def _label(score: Score, is_named: bool) -> str:
    text = score.road + f": {score.base.strategy[:30]}" * is_named
    return literal(text + "\n(INVALID RUNS)" * any(row.invalid_runs for row in score.rows))
