"""Map where control pays, over two scenario keys."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Annotated, Any, Unpack

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.typing import LineStyleType
from numpy.typing import NDArray

from platoonlab.analysis.options import CONTROLLER, ENGINE, PARAMS, StudyOptions
from platoonlab.analysis.presentation.cells import Table, number
from platoonlab.analysis.presentation.plots.style import (
    GREEN,
    GREY,
    Page,
    axis_label,
    gain_label,
    legend_below,
    literal,
)
from platoonlab.analysis.presentation.tables import gain_grid, title
from platoonlab.analysis.records import Row
from platoonlab.analysis.statistics.frames import is_curve
from platoonlab.analysis.studies.grids import Varied, vary_option
from platoonlab.analysis.studies.scenario_grid import ScenarioGridPresenter, study_scenario_grid
from platoonlab.analysis.studies.settings import Settings
from platoonlab.analysis.study import Study
from platoonlab.analysis.theory.formulas import exact_throughput_vph, nominal_throughput_vph
from platoonlab.harness.loading.lookup import ControllerSource, resolve_controller
from platoonlab.harness.running import judges_speeds_without_lanes
from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.keys.assignments import value_text
from platoonlab.scenarios.reading.loading import ScenarioSource, load_scenario
from platoonlab.scenarios.road.model import FluidParameters, has_sound_model
from platoonlab.scenarios.roads import road_of
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.inputs import files_held

_SAMPLES = 15
_LABELLED_CELLS = 150
_BLANK = "#bbbbbb"
_BOUNDARIES: Sequence[tuple[Callable[[FluidParameters], float], str, str, LineStyleType]] = (
    (exact_throughput_vph, "without control", "black", "solid"),
    (nominal_throughput_vph, "with the best control", GREEN, "dashed"),
)


@files_held()
def regimes(  # type: ignore[misc]
    scenario: ScenarioSource = "corridor",
    controller: Annotated[ControllerSource, CONTROLLER] = "headway",
    *,
    vary: Annotated[
        Varied | None,
        vary_option("A scenario key. Give two: across, then up. Default: demand and share."),
    ] = None,
    params: Annotated[Mapping[str, object] | None, PARAMS] = None,
    engine: Annotated[str | None, ENGINE] = None,
    **options: Unpack[StudyOptions],
) -> Study:
    """The controller's gain in each cell of a grid of scenarios.

    The default engine is the CTM, or SUMO for a following law.
    `vary` gives two scenario keys with their values, the first to go across the map. A key that
    is not given is mainline demand from 80% to 110% of the scenario's, or the platoon share from
    0.1 to 0.5. On an imported road, the platoons' size takes the place of demand.
    """
    spec = resolve_controller(controller, params)
    engine = engine or ("sumo" if spec.has_law else "ctm")
    settings, scenario = Settings(engine=engine, **options), load_scenario(scenario)
    axes = dict(vary or {})
    if len(axes) > 2:
        raise InputError(f"a map has two keys, not {len(axes)}; fix the others with --set")
    share = "cavs.share" if spec.has_law and scenario.cavs.share else "platoons.share"
    defaults = {**road_of(scenario).load_axis, share: [0.1, 0.2, 0.3, 0.4, 0.5]}
    for key, values in defaults.items():
        if len(axes) < 2:
            axes.setdefault(key, values)
    return study_scenario_grid("regimes", scenario, spec, axes, settings)


class RegimesPresenter(ScenarioGridPresenter):
    """Shows the gains as a map, with theory's stability boundary over it."""

    png, pdf = "regimes.png", "regimes.pdf"

    def tables(self) -> list[Table]:
        """The map as a table, and then a line for each of its cells."""
        study, tables = self.study, super().tables()
        if is_curve(study.rows):
            return tables
        down, across = study.varied
        cells = {
            (value_text(row.setup.overrides[down]), value_text(row.setup.overrides[across])): row
            for row in study.rows
        }
        grid = gain_grid("Result", f"{down} \\ {across}", cells)
        return [grid, replace(tables[0], title="Every scenario"), *tables[1:]]

    def draw(self, page: Page) -> Figure:
        return super().draw(page) if is_curve(self.study.rows) else _plot_map(self.study, page)


def _plot_map(study: Study, page: Page) -> Figure:
    """A cell for each scenario, coloured by its gain and hatched where that may be zero."""
    across, up = (
        list({value_text(v): v for v in (row.setup.overrides[key] for row in study.rows)}.values())
        for key in study.varied
    )
    figure = page.figure(8, 5.8)
    axes = figure.subplots()
    percents = list(map(_percent, study.rows))
    reach = max([0.1, *(abs(value) for value in percents if not math.isnan(value))])
    grid = np.reshape(percents, (len(across), len(up))).T
    axes.set_facecolor(_BLANK)
    image = axes.imshow(grid, cmap="RdBu", vmin=-reach, vmax=reach, origin="lower", aspect="auto")
    side = "bottom" if page.is_narrow else "right"
    bar_label = page.wrapped(gain_label(study.objective, "%"), 0.8 if page.is_narrow else 0.45)
    figure.colorbar(image, label=bar_label, location=side)
    # In print, the letters that fit across the map and the lines that fit up it.
    letters, lines = (44, 15) if page.is_narrow else (88, 24)
    longest = max(len(number(percent, "%", signed=True)) for percent in [reach, -reach])
    invalid = any(row.invalid_runs for row in study.rows)
    labelled = len(study.rows) <= _LABELLED_CELLS
    if page.width_in:
        needed = max(longest, len("INVALID") * invalid) + 1
        labelled = needed * len(across) <= letters and (1 + invalid) * len(up) <= lines
    for (x, y), row in zip(product(range(len(across)), range(len(up))), study.rows, strict=True):
        _mark(axes, x, y, row, labelled)
    unclear = "95% interval includes zero" if len(study.seeds) > 1 else "one seed: no interval"
    handles: list[Artist] = [Patch(fill=False, hatch="///", edgecolor=GREY, label=unclear)]
    if np.isnan(grid).any():
        handles.append(Patch(facecolor=_BLANK, label="no result (see the table)"))
    if invalid and not labelled:
        handles.append(Line2D([], [], color="black", marker="x", ls="", label="has invalid runs"))
    handles += _draw_boundaries(axes, study, across, up)
    for axis, key, values in zip((axes.xaxis, axes.yaxis), study.varied, (across, up), strict=True):
        texts, most = list(map(value_text, values)), 12
        if page.width_in and axis is axes.xaxis:
            most = min(most, max(1, letters // (max(map(len, texts)) + 1)))
        ticks = range(0, len(values), math.ceil(len(values) / most))
        axis.set_ticks(ticks, [literal(texts[i]) for i in ticks])
        axis.set_label_text(page.wrapped(axis_label(key), 0.8 if axis is axes.xaxis else 0.55))
    axes.set(xlim=(-0.5, len(across) - 0.5), ylim=(-0.5, len(up) - 0.5))
    blind = judges_speeds_without_lanes(
        study.engine, study.actuation, study.rows[0].setup.reference
    )
    caveat = "This engine has no lanes, and SUMO may give the opposite sign" * blind
    subject = f"Gain of {study.rows[0].strategy} against {study.baseline_name}"
    page.heading(figure, subject, title(study), caveat)
    legend_below(figure, handles, 2, fontsize="small", frameon=True)
    return figure


def _percent(row: Row) -> float:
    percent = row.aim.gain_percent if row.aim else None
    return math.nan if percent is None else percent


def _mark(axes: Axes, x: int, y: int, row: Row, labelled: bool) -> None:
    if row.aim is None or math.isnan(percent := _percent(row)):
        return
    if not (row.aim.gain.above_zero or row.aim.gain.below_zero):
        corner = (x - 0.5, y - 0.5)
        axes.add_patch(
            Rectangle(corner, 1, 1, fill=False, hatch="///", edgecolor=GREY, lw=0, alpha=0.5)
        )
    if not labelled:
        if row.invalid_runs:
            axes.plot(x, y, "kx")
        return
    text = number(percent, "%", signed=True) + "\nINVALID" * bool(row.invalid_runs)
    # On a ground of its own, so that no boundary line can hide a minus sign.
    ground = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1.5}
    axes.text(x, y, text, ha="center", va="center", fontsize="small", bbox=ground)


def _draw_boundaries(
    axes: Axes, study: Study, across: Sequence[Any], up: Sequence[Any]
) -> list[Artist]:
    """The lines on which total demand equals theory's throughput."""
    try:
        scenario = study.scenario
    except InputError:
        return []
    (xs, x_values), (ys, y_values) = _samples(across), _samples(up)
    models = [
        _model(scenario, dict(zip(study.varied, (x, y), strict=True)))
        for y in y_values
        for x in x_values
    ]
    handles: list[Artist] = []
    for throughput_vph, name, colour, style in _BOUNDARIES:
        spare_vph = np.reshape(
            [
                throughput_vph(m) - m.mainline_vph - m.off_ramp_vph if m else math.nan
                for m in models
            ],
            (len(ys), len(xs)),
        )
        stable, unstable = (spare_vph > 0).any(), (spare_vph <= 0).any()
        if stable and unstable:
            axes.contour(xs, ys, spare_vph, [0], colors=colour, linestyles=style, linewidths=2)
            label = f"theory's stability boundary {name}"
            handles.append(Line2D([], [], color=colour, linestyle=style, lw=2, label=label))
        elif stable or unstable:
            label = f"theory: {'stable' if stable else 'unstable'} everywhere {name}"
            handles.append(Patch(visible=False, label=label))
    return handles


def _samples(values: Sequence[Any]) -> tuple[NDArray[np.float64], list[Any]]:
    """Places on an axis, where cell i is centred on i, and the key's value at each."""
    cells = np.arange(len(values))
    places = np.linspace(-0.5, len(values) - 0.5, _SAMPLES, dtype=np.float64)
    if len(values) == 1 or not all(type(value) in (int, float) for value in values):
        return places, [values[min(len(values) - 1, math.floor(p + 0.5))] for p in places]
    ends = [2 * values[0] - values[1], *values, 2 * values[-1] - values[-2]]
    return places, np.interp(places, [-1, *cells, len(values)], ends).tolist()


def _model(scenario: Scenario, overrides: dict[str, Any]) -> FluidParameters | None:
    """None where a value between or beyond the cells is no scenario, or has no demand or model."""
    whole = {key: round(value) for key, value in overrides.items() if _is_whole(scenario, key)}
    try:
        road = load_scenario(scenario, {**overrides, **whole})
        model = FluidParameters.of(road)
    except InputError:
        return None
    return model if has_sound_model(road) and model.mainline_vph + model.off_ramp_vph else None


def _is_whole(scenario: Scenario, key: str) -> bool:
    table, _, name = key.partition(".")
    field = getattr(type(getattr(scenario, table, None)), "model_fields", {}).get(name)
    return field is not None and field.annotation is int
