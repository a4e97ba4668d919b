"""`paper`: run the paper's experiments, and write its table and figures."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from platoonlab.analysis.execution.variants import theory_headway_s
from platoonlab.analysis.paper.figure import plot_paper_headways
from platoonlab.analysis.paper.printed import BEST_HEADWAY_S, NOMINAL_DEMAND, STATED_HEADWAY_S
from platoonlab.analysis.paper.table import half_table
from platoonlab.analysis.presentation.plots.runs import plot_contour_pair
from platoonlab.analysis.presentation.plots.style import drawn, save_figure
from platoonlab.analysis.presentation.plots.throughput import write_throughput_figures
from platoonlab.analysis.presentation.text import markdown_table
from platoonlab.analysis.storage.files import write_file
from platoonlab.analysis.studies.settings import Settings
from platoonlab.analysis.studies.sweep import sweep
from platoonlab.analysis.study import Study
from platoonlab.harness.running import run
from platoonlab.scenarios.loading import ScenarioSource, load_scenario
from platoonlab.scenarios.scenario import Scenario

_CTM_SEEDS = 30
# The formula's headway is added. SUMO needs two minutes a run here, so it gets no others.
_CTM_HEADWAYS_S = (0, 6, 12, 18, 24, BEST_HEADWAY_S, STATED_HEADWAY_S, 42)
_SUMO_HEADWAYS_S = (0, BEST_HEADWAY_S, STATED_HEADWAY_S)
_NOTE = (
    "± is the 95% interval over seeds. "
    "Our figures are over all vehicles, the on-ramp's short trips included."
)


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
    scenario, folder = load_scenario(scenario), Path(out)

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
