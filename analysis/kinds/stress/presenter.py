"""A stress test's tables and figure: each controller's gain in each case, and the cases' loads."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from platoonlab.analysis.kinds.stress.cases import CaseLoad
from platoonlab.analysis.presentation.cells import (
    BLANK,
    Table,
    flags,
    gain_heading,
    interval_cell,
    number,
    share_cell,
    trimmed,
)
from platoonlab.analysis.presentation.plots.style import (
    BLUE,
    GREEN,
    GREY,
    VERMILION,
    Page,
    gain_label,
    legend_below,
    panel_grid,
)
from platoonlab.analysis.presentation.presenter import Presenter
from platoonlab.analysis.presentation.tables import gain_grid, title
from platoonlab.analysis.quantities import unit_of
from platoonlab.analysis.records import FINDINGS, Estimate, Measure, Row
from platoonlab.analysis.statistics.frames import typed_frame
from platoonlab.analysis.study import Study
from platoonlab.scenarios.keys.assignments import assignments

_JOINT = (
    "The joint intervals allow for the number of cases: all hold at once 19 times in 20. Findings "
    'go by them. "No gain" rules out even 1%; "not shown" means that the seeds are too few to tell.'
)
_LOADS = (
    "Capacity is the bottleneck's, in effective vehicles, with the half-width of its 95% interval. "
    "A case that is not calibrated has the base case's. Load is the peak demand over it."
)

FINDING_LOOKS = dict(
    zip(FINDINGS, [(BLUE, "o"), ("#999999", "o"), ("black", "s"), (VERMILION, "X")], strict=True)
)
CEILING_LOOK: dict[str, Any] = {"color": GREEN, "marker": "|", "markeredgewidth": 2, "ls": ""}
_MOST_ACROSS = 4
_MOST_DOWN = 3
"""The panels in one column of print. With the standard cases, more would not fit on a page."""


class StressPresenter(Presenter):
    """Shows each controller's gain in each case."""

    png, pdf = "stress.png", "stress.pdf"
    records: ClassVar = {"cases": tuple[CaseLoad, ...], "averages": dict[str, Measure]}
    """`averages` has each strategy's gain on average over the valid cases."""
    file_options = ("--cases",)

    def tables(self) -> list[Table]:
        """All gains side by side, a table of each controller's, and the cases' loads."""
        study = self.study
        unit = unit_of(study.objective)
        header = ("Seeds", gain_heading(unit), "95% interval", "Joint interval", gain_heading("%"))
        tables = [
            trimmed(
                Table(
                    f"Gain of {name}",
                    (f"{name}, in the case", *header, "Of the ceiling", "Finding", "Notes"),
                    tuple(_cells(row, unit) for row in rows),
                    "" if index else _JOINT,
                )
            )
            for index, (name, rows) in enumerate(_by_controller(study).items())
        ]
        cells = {(r.case or "", r.strategy): r for r in study.rows if not r.is_baseline}
        return [gain_grid("Result", "Case", cells), *tables, _loads(study, unit)]

    def frame(self, rows: Sequence[Row]) -> pd.DataFrame:
        loads: dict[str | None, CaseLoad] = {case.name: case for case in _cases(self.study)}
        lines = [
            {
                "finding": row.finding,
                "joint_low": row.joint_gain and row.joint_gain.low,
                "joint_high": row.joint_gain and row.joint_gain.high,
                "case_calibrated": loads[row.case].is_calibrated,
                "case_capacity_vph": loads[row.case].capacity_vph.mean,
                "case_demand_scale": loads[row.case].demand_scale,
                "case_load": loads[row.case].load,
            }
            for row in rows
        ]
        names = pd.DataFrame({"case": [row.case for row in rows]})
        return typed_frame(pd.concat([names, super().frame(rows), pd.DataFrame(lines)], axis=1))

    def draw(self, page: Page) -> Figure:
        """Each gain with its own interval and its joint one, in the colour of its finding."""
        study = self.study
        panels, count = _by_controller(study), len(_cases(study))
        across = min(len(panels), _MOST_ACROSS)
        if page.is_narrow:
            across = 1 if len(panels) <= _MOST_DOWN else 2
        down = math.ceil(len(panels) / across)
        names = [page.wrapped(case.name, 0.48 if page.is_narrow else 0.3) for case in _cases(study)]
        height_in = 1.2 + down * (0.9 + 0.3 * count)
        if page.width_in:
            lines = max(name.count("\n") + 1 for name in names)
            height_in = 1.5 + down * (0.5 + 0.155 * lines * count)
        figure = page.figure(max(7.5, 2.2 + 2.8 * across), min(60, height_in))
        share, size_pt = (0.55 if page.is_narrow else 0.8) / across, 5 if page.width_in else 8
        grid = panel_grid(figure, len(panels), across)
        for axes, (name, rows) in zip(grid, panels.items(), strict=True):
            _panel(axes, study, rows, size_pt)
            axes.set_title(page.wrapped(name[:40], 0.75 * share), fontweight="bold")
        for axes in grid[-across:]:
            axes.set_xlabel(page.wrapped(gain_label(study.objective), share))
        grid[0].set_yticks(range(count), names)
        grid[0].set_ylim(count - 0.5, -0.5)
        handles = finding_handles()
        handles.append(Line2D([], [], color=GREY, linewidth=3, label="95% interval"))
        handles.append(Line2D([], [], color=GREY, linewidth=1, label=f"allowing for {count} cases"))
        if study.ceilings:
            handles.append(
                Line2D([], [], label="ceiling", markersize=size_pt * 13 / 8, **CEILING_LOOK)
            )
        legend_below(figure, handles, len(handles) if across > 2 else 4, fontsize="small")
        page.heading(figure, title(study))
        return figure


def _cases(study: Study) -> Sequence[CaseLoad]:
    """The cases that the study ran."""
    return tuple(study.extra.get("cases", ()))


def _by_controller(study: Study) -> dict[str, list[Row]]:
    """Each controller's rows, in the order of the cases."""
    rows = [row for row in study.rows if not row.is_baseline]
    return {name: [r for r in rows if r.strategy == name] for name in (r.strategy for r in rows)}


def _cells(row: Row, unit: str) -> tuple[str, ...]:
    aim = row.aim
    return (
        row.case or "",
        str(len(row.seeds)),
        number(aim.gain.mean, unit, signed=True) if aim else BLANK,
        interval_cell(aim.gain, unit) if aim else BLANK,
        interval_cell(row.joint_gain, unit) if row.joint_gain else BLANK,
        number(aim.gain_percent if aim else None, "%", signed=True),
        share_cell(row),
        row.finding or "",
        flags(row),
    )


def _loads(study: Study, unit: str) -> Table:
    uncontrolled = {row.case: row.mean_travel_time_s for row in study.rows if row.is_baseline}
    ceilings = {
        row.case: f"{number(aim.gain.mean, unit, signed=True)} ({interval_cell(aim.gain, unit)})"
        for row in study.ceilings
        if (aim := row.aim)
    }
    rows = tuple(
        (
            case.name,
            number(case.capacity_vph.mean, "veh/h")
            + (f" ± {number(margin, 'veh/h')}" if case.is_calibrated and margin else ""),
            f"{case.demand_scale:.3f}",
            f"{case.load:.2f}",
            number(uncontrolled.get(case.name), "s"),
            ceilings.get(case.name, ""),
            ", ".join(assignments(case.changes)),
        )
        for case in _cases(study)
        for margin in [case.capacity_vph.margin]
    )
    ceiling = gain_heading(unit, "Ceiling")
    header = ("Case", "Capacity, veh/h", "Demand ×", "Load", "Trip without control, s", ceiling)
    return trimmed(Table("The cases", (*header, "Changes"), rows, _LOADS))


def finding_handles() -> list[Line2D]:
    """A legend's mark for each finding."""
    return [
        Line2D([], [], color=colour, marker=marker, linestyle="", label=finding)
        for finding, (colour, marker) in FINDING_LOOKS.items()
    ]


def _panel(axes: Axes, study: Study, rows: Sequence[Row], size_pt: float) -> None:
    axes.axhspan(-0.5, 0.5, color="#eeeeee", linewidth=0)
    axes.axvline(0, color="black", linewidth=0.8)
    ceilings = {row.case: row.aim.gain.mean for row in study.ceilings if row.aim}
    for place, row in enumerate(rows):
        if row.case in ceilings:
            axes.plot(ceilings[row.case], place, markersize=size_pt * 13 / 8, **CEILING_LOOK)
        if mark := "INVALID" if row.invalid_runs else "" if row.aim else "not run":
            where = axes.get_yaxis_transform()
            look: dict[str, Any] = {"size": "small", "bbox": {"fc": "white", "lw": 0, "pad": 0.5}}
            axes.text(0.98, place, mark, ha="right", va="center", transform=where, **look)
        if row.aim is None:
            continue
        colour, marker = FINDING_LOOKS.get(row.finding or "", (GREY, "o"))
        if (joint := row.joint_gain) and joint.low is not None and joint.high is not None:
            axes.hlines(place, joint.low, joint.high, color=colour, linewidth=1)
        mark_estimate(axes, place, row.aim.gain, colour, marker, size_pt)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x", alpha=0.25)


def mark_estimate(
    axes: Axes, place: int, gain: Estimate, colour: str, marker: str, size_pt: float = 7
) -> None:
    """Draw a mean and its interval on one line of a panel."""
    if gain.low is not None and gain.high is not None:
        axes.hlines(place, gain.low, gain.high, color=colour, linewidth=3)
    axes.plot(gain.mean, place, marker, c=colour, markersize=size_pt, mec="white", mew=size_pt / 8)
