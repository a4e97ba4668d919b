"""The paper's headway figure: our gains in each engine, with the printed ones marked."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from platoonlab.analysis.paper.printed import HALVES, STATED_HEADWAY_S
from platoonlab.analysis.paper.table import gain
from platoonlab.analysis.presentation.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    VERMILION,
    Page,
    legend_below,
)
from platoonlab.analysis.study import Study


def plot_paper_headways(studies: Sequence[Study], page: Page) -> Figure:
    """A panel for each study, over the same headways. Their gains have different units."""
    figure = page.figure(10, 6.4 if page.is_narrow else 4.6)
    shape = (len(studies), 1) if page.is_narrow else (1, len(studies))
    for axes, study in zip(
        figure.subplots(*shape, sharex=True, squeeze=False).flat, studies, strict=True
    ):
        half = HALVES[study.engine]
        rows = {row.headway_s or 0: row for row in study.rows}
        gains = {h: found for h in sorted(rows) if (found := gain(study, rows[h]))}
        margins = [g.margin or 0 for g in gains.values()]
        means = [g.mean for g in gains.values()]
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.errorbar(
            list(gains), means, margins, fmt="o-", color=BLUE, capsize=3, label="ours, 95% interval"
        )
        printed = {h: float(cells[1]) for h, cells in half.printed.items() if h}
        axes.plot(list(printed), list(printed.values()), "D", color=VERMILION, label="printed")
        if study.theory and study.theory.headway_s:
            axes.axvline(study.theory.headway_s, color=ORANGE, ls="--", label="theory's formula")
        axes.axvline(STATED_HEADWAY_S, color=GREY, ls=":", label="theory, as the paper states it")
        axes.set_title(page.wrapped(half.title, 0.85 / shape[1]))
        axes.set(xlabel="minimum headway (s)", ylabel=f"gain ({half.unit})")
        axes.tick_params(labelbottom=True)
        axes.grid(alpha=0.25)
    legend_below(figure, figure.axes[0].get_legend_handles_labels()[0], 4)
    figure.suptitle("Gain from headway regulation by speeds (above zero is better)", wrap=True)
    return figure
