"""`paper`: the paper's table and figures made anew, beside the printed values.

Those are from Jin, Čičić, Johansson and Amin (doi:10.1109/TAC.2020.3034871). No simulation reads
them, apart from the two headways.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from platoonlab.analysis.kinds.sweep import sweep
from platoonlab.analysis.one_run import run
from platoonlab.analysis.presentation.cells import BLANK, Table, markdown_table, number
from platoonlab.analysis.presentation.plots.runs import plot_contour_pair
from platoonlab.analysis.presentation.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    VERMILION,
    Page,
    drawn,
    legend_below,
    save_figure,
)
from platoonlab.analysis.presentation.plots.throughput import write_throughput_figures
from platoonlab.analysis.records import Estimate, Row
from platoonlab.analysis.storage.files import write_file
from platoonlab.analysis.studies.settings import Settings
from platoonlab.analysis.study import Study
from platoonlab.controllers.headway import theory_headway_s
from platoonlab.scenarios.reading.loading import ScenarioSource, load_for, load_scenario
from platoonlab.scenarios.reading.needs import Use
from platoonlab.scenarios.scenario import Scenario

STATED_HEADWAY_S = 36.0
"""What the paper calls theory's optimum. Its formula gives 9 s, and 36 s is its 1/λ."""
BEST_HEADWAY_S = 30.0
"""The paper's simulation optimum."""

NOMINAL_DEMAND = {"demand.mainline_vph": 3300, "demand.off_ramp_vph": 1100}
"""The throughput figures take a mainline ratio of 0.75, unlike the simulations."""
_CTM_SEEDS = 30
# The formula's headway is added. SUMO needs two minutes a run here, so it gets no others.
_CTM_HEADWAYS_S = (0, 6, 12, 18, 24, BEST_HEADWAY_S, STATED_HEADWAY_S, 42)
_SUMO_HEADWAYS_S = (0, BEST_HEADWAY_S, STATED_HEADWAY_S)
_NOTE = (
    "± is the 95% interval over seeds. "
    "Our figures are over all vehicles, the on-ramp's short trips included."
)


@dataclass(frozen=True)
class Half:
    """One engine's half of the table."""

    title: str
    unit: str
    field: str
    """The field of `RunResult` that is tabled."""
    scale: float
    """From that field's unit to `unit`."""
    printed: dict[float, tuple[str, str]]
    """By headway: the value and the gain."""


HALVES = {
    "ctm": Half(
        "CTM: total travel time",
        "veh·h",
        "vht",
        1,
        {0: ("3471", "0"), STATED_HEADWAY_S: ("3466", "5.3"), BEST_HEADWAY_S: ("3465", "6.2")},
    ),
    "sumo": Half(
        "SUMO: mean travel time",
        "min",
        "mean_travel_time_s",
        1 / 60,
        {0: ("36.26", "0"), STATED_HEADWAY_S: ("33.27", "2.99"), BEST_HEADWAY_S: ("32.58", "3.68")},
    ),
}


def half_table(study: Study) -> Table:
    """Lay out one engine's half of the paper's table, our figures beside the printed ones."""
    half = HALVES[study.engine]
    by_headway = {row.headway_s: row for row in study.rows}
    named = [
        ("no coordination", study.rows[0], 0),
        ("theory, by the formula", study.theory and by_headway[study.theory.headway_s], None),
        ("theory, as the paper states it", by_headway[STATED_HEADWAY_S], STATED_HEADWAY_S),
        ("the paper's simulation optimum", by_headway[BEST_HEADWAY_S], BEST_HEADWAY_S),
        ("no coordination, fresh seeds", study.baseline if study.chosen else None, None),
        ("our simulation optimum, fresh seeds", study.optimum if study.chosen else None, None),
    ]
    rows = []
    for name, row, printed_at in named:
        if row is not None:
            printed = (BLANK, BLANK) if printed_at is None else half.printed[printed_at]
            value = _cell(row.levels.get(half.field), half)
            cut = BLANK if row.is_baseline else _cell(_gain(row, half), half, signed=True)
            name += " (INVALID RUNS)" * bool(row.invalid_runs)
            rows.append((name, number(row.headway_s, "s"), value, printed[0], cut, printed[1]))
    return Table(
        f"{half.title} in {half.unit}, {len(study.seeds)} seeds",
        ("Strategy", "Headway, s", "Ours", "Printed", "Our gain", "Printed gain"),
        tuple(rows),
        study.verdict,
    )


def _gain(row: Row, half: Half) -> Estimate | None:
    return row.measures[half.field].gain if half.field in row.measures else None


def _cell(value: Estimate | None, half: Half, *, signed: bool = False) -> str:
    if value is None:
        return BLANK
    margin = "" if value.margin is None else f" ± {number(half.scale * value.margin, half.unit)}"
    return number(half.scale * value.mean, half.unit, signed=signed) + margin


@dataclass(frozen=True)
class Reproduction:
    """What `paper` made."""

    table: str
    """The text of `table.md`."""
    ctm: Study
    sumo: Study
    folder: Path


def paper(
    scenario: ScenarioSource = "paper",
    *,
    out: str | os.PathLike[str] = "results/paper",
    seeds: int = 4,
    jobs: int | None = None,
    progress: bool = False,
    figure_width: str | None = None,
) -> Reproduction:
    """Write the paper's table, headway figure, contours and throughput figures to `out`.

    `seeds` is for SUMO; the CTM always gets 30. Finished runs in `out` are reused.
    """
    Settings(seeds=seeds, jobs=jobs, out=out, figure_width=figure_width)
    scenario, folder = load_for(scenario, *(Use(engine, True) for engine in HALVES)), Path(out)

    def half(engine: str, headways_s: Sequence[float], count: int) -> Study:
        return sweep(
            scenario,
            headways_s=[*headways_s, theory_headway_s(scenario) or 0],
            engine=engine,
            seeds=count,
            jobs=jobs,
            out=folder / engine,
            progress=progress,
            figure_width=figure_width,
        )

    ctm = half("ctm", _CTM_HEADWAYS_S, _CTM_SEEDS)
    _write_contours(scenario, folder / "contours.png", figure_width)
    nominal = load_scenario(Scenario(name="nominal"), NOMINAL_DEMAND)
    write_throughput_figures(nominal, folder, figure_width)
    sumo = half("sumo", _SUMO_HEADWAYS_S, seeds)
    headways = drawn(figure_width, lambda page: plot_paper_headways([ctm, sumo], page))
    save_figure(headways, folder / "headways.png")
    blocks = ["# The paper's table, ours beside the print", _NOTE]
    for table in map(half_table, (ctm, sumo)):
        blocks += [f"## {table.title}", markdown_table(table), table.note]
    text = "\n\n".join(blocks) + "\n"
    write_file(folder / "table.md", text)
    return Reproduction(text, ctm, sumo, folder)


def _write_contours(scenario: Scenario, path: Path, figure_width: str | None) -> None:
    without, with_ = (
        run(scenario, engine="ctm", headway_s=headway_s, record=True)
        for headway_s in (0, STATED_HEADWAY_S)
    )
    titles = ("Without coordination, seed 0", f"With a headway of {STATED_HEADWAY_S:g} s, seed 0")
    save_figure(
        plot_contour_pair(without, with_, scenario, titles, figure_width=figure_width), path
    )


def plot_paper_headways(studies: Sequence[Study], page: Page) -> Figure:
    """A panel for each study, over the same headways. Their gains have different units."""
    figure = page.figure(10, 6.4 if page.is_narrow else 4.6)
    shape = (len(studies), 1) if page.is_narrow else (1, len(studies))
    for axes, study in zip(
        figure.subplots(*shape, sharex=True, squeeze=False).flat, studies, strict=True
    ):
        half = HALVES[study.engine]
        rows = {row.headway_s or 0: row for row in study.rows}
        gains = {h: paired for h in sorted(rows) if (paired := _gain(rows[h], half))}
        margins = [half.scale * (g.margin or 0) for g in gains.values()]
        means = [half.scale * g.mean for g in gains.values()]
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
    page.heading(figure, "Gain from headway regulation by speeds (above zero is better)")
    return figure
