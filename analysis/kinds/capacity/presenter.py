"""What a lane carries as a record, a table and a figure, beside the published factors."""

import tomllib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from platoonlab.analysis.presentation.cells import BLANK, Table, flags, trimmed
from platoonlab.analysis.presentation.plots.gain import (
    line_colours,
    plot_series,
    position,
    rows_by_second_key,
)
from platoonlab.analysis.presentation.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    Page,
    axis_label,
    legend_below,
    literal,
)
from platoonlab.analysis.presentation.presenter import Presenter
from platoonlab.analysis.presentation.tables import label, title
from platoonlab.analysis.records import GUARDED, GUARDED_SHARE, Estimate, Row
from platoonlab.analysis.statistics.frames import estimate_cells, typed_frame
from platoonlab.analysis.study import Study

PLACES = {"segment": "a plain segment", "bottleneck": "the bottleneck"}
SHARE = "cavs.share"

PUBLISHED_SHARES = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)
PUBLISHED = {
    # The Highway Capacity Manual, 7th edition, exhibit 26-15, by the capacity at share 0.
    "HCM from 1800": (1.0, 1.15, 1.27, 1.40, 1.60, 1.78),
    "HCM from 2100": (1.0, 1.02, 1.10, 1.25, 1.37, 1.52),
    # The cubic that the simulator BEAM fits to figure 8 of Liu and others (2018).
    "PATH from 1949": (1.0, 1.04, 1.10, 1.24, 1.50, 1.95),
}

_BEFORE: dict[str, Any] = {"marker": "o", "linestyle": "-"}
_AFTER: dict[str, Any] = {"marker": "s", "linestyle": "--", "markerfacecolor": "white"}
_THEIRS = ((ORANGE, ":"), (VERMILION, "--"), (GREEN, "-."))
_NOTE = (
    "Flows are vehicles an hour a lane, with their 95% intervals. Capacity is the highest "
    "five-minute flow before breakdown, and the factor is against the first row's, seed by seed."
)
_GUARD_NOTE = " The guard overruled a law for this share of the time that it drove."
_PUBLISHED_NOTE = (
    " The published factors are the Highway Capacity Manual's (HCM) and PATH's, each from its own "
    "capacity at share 0. They come from other simulations, and hold for cars only."
)


@dataclass(frozen=True, kw_only=True)
class Capacity:
    """What a lane carries, in real vehicles an hour, and on how many runs that is in doubt."""

    at: str
    lanes: int
    step_s: float
    flow_vphpl: Estimate | None
    """The highest flow over five minutes, before breakdown."""
    discharge_vphpl: Estimate | None
    factor: Estimate | None
    """The flow over the first row's, with Fieller's interval."""
    entry_limited_runs: int = 0
    unbroken_runs: int = 0
    """The runs without a queue that lasted, which have no discharge."""
    early_runs: int = 0
    """The runs that broke down before they had flowed for five minutes."""

    @property
    def is_lower_bound(self) -> bool:
        """Whether the road may carry more. A full segment is at capacity even without a jam."""
        is_unloaded = self.unbroken_runs and self.at == "bottleneck"
        return bool(self.entry_limited_runs or self.early_runs or is_unloaded)


class CapacityPresenter(Presenter):
    """Shows the flows, and their factor over the first row's."""

    png, pdf = "capacity.png", "capacity.pdf"
    records: ClassVar = {"capacity": Capacity}

    def conditions(self) -> str:
        """Where capacity was measured, with the lanes and the step if all rows share them."""
        every = [carried for _, carried in capacities(self.study.rows)]
        lanes = {f"{carried.lanes} lane{'s' * (carried.lanes > 1)}" for carried in every}
        steps = {f"step {carried.step_s:g} s" for carried in every}
        return ", ".join([PLACES[every[0].at], *(min(s) for s in (lanes, steps) if len(s) == 1)])

    def tables(self) -> list[Table]:
        """A line for each row, beside the published factors where they apply."""
        study = self.study
        published = PUBLISHED if has_published(study) else {}
        rows = tuple(
            (
                label(study, row) if study.varied else study.name,
                row.strategy * has_strategies(study),
                str(len(row.seeds)),
                with_interval(carried.flow_vphpl),
                with_interval(carried.discharge_vphpl),
                with_interval(carried.factor, 2) if study.rows[1:] else "",
                f"{100 * (row.mean_of(GUARDED_SHARE) or 0):.2g}" * row.has_law,
                *(
                    f"{np.interp(row.setup.overrides[SHARE], PUBLISHED_SHARES, factors):.2f}"
                    for factors in published.values()
                ),
                "; ".join(filter(None, [flags(row), *_flags(carried)])),
            )
            for row, carried in capacities(study.rows)
        )
        header = ("Scenario", "Strategy", "Seeds", "Capacity", "Discharge", "Factor", "Guard, %")
        note = _NOTE + _GUARD_NOTE * any(row.has_law for row in study.rows)
        note += _PUBLISHED_NOTE * bool(published)
        return [trimmed(Table("Result", (*header, *published, "Notes"), rows, note))]

    def details(self) -> list[Table]:
        """No table of trips: each row has a demand of its own, so they do not compare."""
        return []

    def meaning(self) -> str:
        return (
            "Each flow is a mean over the seeds, with Student's interval. A factor has Fieller's."
        )

    def frame(self, rows: Sequence[Row]) -> pd.DataFrame:
        """The lines of `table.csv`."""
        names = ("at", "lanes", "step_s", "entry_limited_runs", "unbroken_runs", "early_runs")
        lines = [
            {key: row.setup.overrides[key] for key in self.study.varied}
            | ({"strategy": row.strategy} if has_strategies(self.study) else {})
            | estimate_cells("capacity_vphpl", carried.flow_vphpl)
            | estimate_cells("discharge_vphpl", carried.discharge_vphpl)
            | estimate_cells("factor", carried.factor)
            | {"seeds": len(row.seeds)}
            | {name: getattr(carried, name) for name in names}
            | {"invalid_runs": row.invalid_runs, "missing_seeds": row.missing_seeds}
            | {name: row.mean_of(name) for name in (GUARDED, GUARDED_SHARE) if row.has_law}
            for row, carried in capacities(rows)
        ]
        return typed_frame(pd.DataFrame(lines))

    def draw(self, page: Page) -> Figure:
        """The flows over the first varied key, with a colour for each strategy and second key."""
        study, lines = self.study, defaultdict(list)
        for second, rows in rows_by_second_key(study, study.rows).items():
            for row in rows:
                name = row.strategy * has_strategies(study)
                lines[", ".join(filter(None, [name, second]))].append(row)
        panels = 2 if study.rows[1:] else 1
        figure = page.figure(9, 1.7 + 2.7 * panels if page.is_narrow else 4.6)
        grid = figure.subplots(*((panels, 1) if page.is_narrow else (1, panels)), squeeze=False)
        flows, factors = grid.flat[0], grid.flat[-1]
        colour = GREY if len(lines) > 1 else BLUE
        handles = [
            Line2D([], [], color=colour, label="capacity, before breakdown", **_BEFORE),
            Line2D([], [], color=colour, label="discharge, after it", **_AFTER),
        ]
        for (name, rows), shade in zip(lines.items(), line_colours(len(lines)), strict=True):
            points = capacities(rows)
            series = partial(plot_series, study, page, color=shade)
            series(flows, [(row, carried.discharge_vphpl) for row, carried in points], **_AFTER)
            series(flows, [(row, carried.flow_vphpl) for row, carried in points], **_BEFORE)
            if panels > 1:
                series(factors, [(row, carried.factor) for row, carried in points], **_BEFORE)
            handles += [Line2D([], [], color=shade, label=literal(name))] if name else []
        for row, carried in capacities(study.rows):
            if carried.flow_vphpl and (carried.is_lower_bound or row.invalid_runs):
                x, text = position(study, row, page), "a lower bound, or invalid"
                handles += flows.plot(x, carried.flow_vphpl.mean, "kx", markersize=11, label=text)
        if has_published(study):
            for (name, values), (colour, dashes) in zip(PUBLISHED.items(), _THEIRS, strict=True):
                text = f"{name} veh/h"
                handles += factors.plot(
                    PUBLISHED_SHARES, values, dashes, c=colour, label=text, zorder=1
                )
        factors.set_ylabel("Capacity over the first row's")
        flows.set_ylabel("Flow (veh/h a lane)")
        flows.set_ylim(0, 1.05 * flows.get_ylim()[1])
        for axes in grid.flat:
            if study.varied:
                axes.set_xlabel(page.wrapped(axis_label(study.varied[0]), 0.8 / grid.shape[1]))
            axes.grid(alpha=0.25)
        legend_below(figure, handles, 5, fontsize="small")
        intervals = ", with 95% intervals" * (len(study.seeds) > 1)
        page.heading(figure, f"What a lane carries{intervals}", title(study))
        return figure


def capacities(rows: Sequence[Row]) -> list[tuple[Row, Capacity]]:
    """Each row with what a lane carries in it."""
    return [(row, row.extra["capacity"]) for row in rows]


def has_strategies(study: Study) -> bool:
    """Whether it has rows under a law or a controller."""
    return any(row.strategy != "none" for row in study.rows)


def has_published(study: Study) -> bool:
    """Whether the published factors apply: a plain segment, from no automation to platoons."""
    row, carried = capacities(study.rows)[0]
    # Not `study.scenario`, which may refuse what another version wrote.
    tables = tomllib.loads(study.scenario_toml)
    return (
        (study.varied, carried.at) == ((SHARE,), "segment")
        and row.setup.overrides[SHARE] == 0
        and tables["cavs"]["forming"] != "none"
        and not tables["platoons"]["share"]
    )


def with_interval(value: Estimate | None, digits: int = 0, opening: str = "") -> str:
    """The mean, and its interval in brackets if it has one."""
    if value is None:
        return BLANK
    if value.low is None or value.high is None or value.low == value.high:
        return f"{value.mean:.{digits}f}"
    return f"{value.mean:.{digits}f} ({opening}{value.low:.{digits}f} to {value.high:.{digits}f})"


def _flags(carried: Capacity) -> list[str]:
    counts = {
        "ENTRY IS THE LIMIT": carried.entry_limited_runs,
        "NO BREAKDOWN": carried.unbroken_runs,
        "EARLY BREAKDOWN": carried.early_runs,
    }
    return [f"{flag}: {count}" for flag, count in counts.items() if count]
