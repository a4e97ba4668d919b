"""A run's traffic over time and place: contours, trajectories, and the fundamental diagram.

Time runs to the right, and traffic upwards. A list of traces may be longer than its titles: the
others are drawn elsewhere, and only widen the axes.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.patheffects import withStroke

from platoonlab.analysis.presentation.plots.style import BLUE, ORANGE, SPEED_MAP, Page, legend_below
from platoonlab.harness.ctm.diagram import discharge_vps, link1_diagram
from platoonlab.harness.output.result import DensityField, Trajectories
from platoonlab.scenarios.road.chain import Bottleneck, bottlenecks_of, length_m
from platoonlab.scenarios.road.demand import Floats
from platoonlab.scenarios.road.model import has_model
from platoonlab.scenarios.roads import road_of
from platoonlab.scenarios.scenario import Scenario

_QUEUE_VPKM = 60.0
"""A queue's density in one lane of an imported road, which may have no model to say better."""
_MARGIN_M, _LONGEST_CLOSE_UP_M, _MOST_CLOSE_UPS = 120.0, 1200.0, 3
_SHADES = 16
_RIM = [withStroke(linewidth=2.2, foreground="white")]
_MARKS: dict[str, dict[str, Any]] = {
    "off-ramp": {"color": "black", "ls": (0, (6, 3)), "lw": 0.9, "path_effects": _RIM},
    "bottleneck": {"color": "black", "ls": (0, (1.5, 1.5)), "lw": 0.9, "path_effects": _RIM},
}
_EVENTS: dict[str, dict[str, Any]] = {
    "closure": {"hatch": "////", "label": "closure"},
    "limit": {"linestyle": "-.", "label": "lower limit"},
}

RoadTrace = DensityField | Trajectories


class Cells(NamedTuple):
    """Traffic by Edie's definitions: a row for each time, and a column for each place."""

    end_s: float
    edges_m: Floats
    density_vpkm: Floats
    speed_mps: Floats


def cells_of(trace: RoadTrace, scenario: Scenario, cell_s: float = 0, cell_m: float = 40) -> Cells:
    """By default a cell holds a few frames and vehicles, or the picture would be mostly holes."""
    if isinstance(trace, DensityField):
        density_vpkm = trace.density_vpkm.astype(float).clip(0)
        end_s = float(trace.time_s[-1] + trace.time_s[0])
        return Cells(end_s, trace.edges_m, density_vpkm, np.full_like(density_vpkm, np.nan))
    end_m, frames_s = length_m(scenario), np.unique(trace.time_s)
    end_s = _end_s(trace, scenario)
    count = end_s // cell_s if cell_s else min(len(frames_s) // 5, 400)
    edges_s = np.linspace(0, end_s, max(1, int(count)) + 1)
    edges_m = np.linspace(0, end_m, int(np.ceil(end_m / cell_m)) + 1)
    counts, sums_mps = (
        np.histogram2d(trace.time_s, trace.position_m, (edges_s, edges_m), weights=weights)[0]
        for weights in (None, trace.speed_mps)
    )
    frames = np.histogram(frames_s, edges_s)[0].clip(1)
    density_vpkm = 1000 * counts / np.outer(frames, np.diff(edges_m))
    return Cells(end_s, edges_m, density_vpkm, sums_mps / np.where(counts, counts, np.nan))


def _end_s(trace: Trajectories, scenario: Scenario) -> float:
    """The time of the last frame, or the demand's end if there are fewer than two."""
    has_frames = len(trace.time_s) and np.ptp(trace.time_s)
    return float(trace.time_s.max()) if has_frames else scenario.demand.duration_s


def plot_contours(
    traces: Sequence[RoadTrace], scenario: Scenario, titles: Sequence[str], page: Page, kind: str
) -> Figure:
    """The speed or the density on the whole road, above a close-up of each bottleneck."""
    every, bottlenecks = [cells_of(trace, scenario) for trace in traces], bottlenecks_of(scenario)
    near = bottlenecks if len(bottlenecks) <= (1 if page.is_narrow else _MOST_CLOSE_UPS) else ()
    queued_vpkm = 0.6 * _density_scale(scenario).get_clim()[1]
    # The last bottleneck's close-up comes first, since it is at the top of the road.
    close_ups = {b: _close_up_m(every, b, queued_vpkm) for b in reversed(near)}
    close_ups = {b: ends for b, ends in close_ups.items() if np.ptp(ends) < length_m(scenario) / 2}
    windows_m = [(0.0, length_m(scenario)), *close_ups.values()]
    figure, grid = _panels(page, len(titles), [2.0, *[1.0] * len(close_ups)])
    scale = _speed_scale(traces) if kind == "speed" else _density_scale(scenario)
    end_s = max(cells.end_s for cells in every)
    for column, trace, cells in zip(grid, traces, every, strict=False):
        for axes, (from_m, to_m) in zip(column, windows_m, strict=True):
            # Equal rows make it an image, which stays small in a PDF.
            places = np.searchsorted(cells.edges_m[1:-1], np.linspace(from_m, to_m, 1200))
            axes.imshow(
                (cells.speed_mps if kind == "speed" else cells.density_vpkm)[:, places].T,
                scale.cmap,
                Normalize(*scale.get_clim()),
                extent=(0, cells.end_s / 60, from_m / 1000, to_m / 1000),
                origin="lower",
                aspect="auto",
                interpolation_stage="data",
            )
            if kind == "density":  # The road is empty after the shorter run's end.
                axes.set_facecolor(scale.cmap(0.0))
            if isinstance(trace, Trajectories):
                _draw_platoons(axes, trace, page, "black" if kind == "speed" else "white")
            _mark_road(axes, scenario, end_s, (from_m, to_m))
        for axes, place in zip(column[1:], close_ups, strict=True):
            name = "the bottleneck" if place.is_only else f"bottleneck {place.number}"
            axes.set_title(f"Near {name}", loc="left", fontsize="small")
    label = "Speed (m/s)" if kind == "speed" else "Density, all lanes (veh/km)"
    _finish(figure, grid, page, scale, label, "neither" if kind == "speed" else "max")
    _name_runs(figure, grid, titles, page, kind)
    _legend(figure, traces, scenario, "black" if kind == "speed" else "white")
    return figure


def plot_trajectories(
    traces: Sequence[Trajectories], scenario: Scenario, titles: Sequence[str], page: Page
) -> Figure:
    """Every vehicle's path in the colour of its speed, with a panel for each lane."""
    # The short lanes beside the ramps are drawn with the right lane.
    lanes = sorted({max(0, int(lane)) for t in traces for lane in np.unique(t.lane)} or {0})[::-1]
    figure, grid = _panels(page, len(titles), [1.3] * len(lanes))
    scale, end_s = _speed_scale(traces), max(_end_s(t, scenario) for t in traces)
    for column, trace in zip(grid, traces, strict=False):
        order = np.lexsort((trace.time_s, trace.vehicle))
        starts, ends = (
            ones[np.diff(trace.vehicle[order]) == 0] for ones in (order[:-1], order[1:])
        )
        shades = (_SHADES * np.asarray(scale.norm(trace.speed_mps[ends]))).clip(0, _SHADES - 1)
        # Lines are about as wide as the time between two vehicles, so that they can be told apart.
        width_pt = float(np.clip(1.6 * 72 * figure.get_figwidth() / end_s / len(grid), 0.12, 0.9))
        for axes, lane in zip(column, lanes, strict=True):
            # One line for each shade is drawn in a hundredth of the time of one for each step.
            for shade in reversed(range(_SHADES)):
                is_drawn = (shades.astype(int) == shade) & (trace.lane[ends].clip(0) == lane)
                steps = _steps(trace, starts[is_drawn], ends[is_drawn])
                colour = scale.cmap((shade + 0.5) / _SHADES)
                axes.plot(*steps, color=colour, lw=width_pt, rasterized=True)
            _draw_platoons(axes, trace, page, "black", lane)
            _mark_road(axes, scenario, end_s, (0, length_m(scenario)))
            axes.set_title(f"Lane {lane}", loc="right", fontsize="small")
    _finish(figure, grid, page, scale, "Speed (m/s)", "neither")
    _name_runs(figure, grid, titles, page, "trajectories")
    _legend(figure, traces, scenario, "black")
    return figure


def plot_fundamental(
    traces: Sequence[Trajectories], scenario: Scenario, titles: Sequence[str], page: Page
) -> Figure:
    """Flow over density, with a point for each minute on each 200 m."""
    figure = page.figure(4 + 3.5 * len(titles), 3.6 if page.is_narrow else 4.5)
    panels = figure.subplots(1, len(titles), sharex=True, sharey=True, squeeze=False)[0]
    for axes, trace in zip(panels, traces, strict=False):
        cells = cells_of(trace, scenario, 60, 200)
        is_beyond = cells.edges_m[1:] > scenario.bottlenecks_m[-1] + 100
        for where, colour, is_there in (
            ("before", BLUE, ~is_beyond),
            ("beyond", ORANGE, is_beyond),
        ):
            density_vpkm = cells.density_vpkm[:, is_there].ravel()
            flow_vph = 3.6 * density_vpkm * cells.speed_mps[:, is_there].ravel()
            look: dict[str, Any] = {"color": colour, "alpha": 0.6, "mew": 0}
            axes.plot(density_vpkm, flow_vph, ".", label=f"{where} the bottleneck", **look)
        axes.set_xlabel(page.wrapped("Density, all lanes (veh/km)", 0.8 / len(titles)))
        axes.grid(alpha=0.25)
    panels[0].set(ylabel="Flow, all lanes (veh/h)", xlim=(0, None), ylim=(0, None))
    _name_runs(figure, [[axes] for axes in panels], titles, page, "fundamental diagram")
    legend_below(figure, panels[0].lines, 2, markerscale=2)
    return figure


def _panels(page: Page, runs: int, heights: Sequence[float]) -> tuple[Figure, list[list[Axes]]]:
    """Each run's panels, from the top. Runs stand side by side, unless the page is narrow."""
    down, across = (runs, 1) if page.is_narrow else (1, runs)
    height_in = 1.5 + down * sum(heights) * (1.0 if page.is_narrow else 1.45)
    figure = page.figure(9.5, height_in + 0.8 * page.is_narrow)
    shape = down * len(heights), across
    grid = figure.subplots(
        *shape, sharex=True, sharey="row", squeeze=False, height_ratios=[*heights] * down
    )
    for axes in grid[-1]:
        axes.set_xlabel("Time (min)")
    return figure, grid.T.reshape(runs, -1).tolist()


def _close_up_m(
    every: Sequence[Cells], place: Bottleneck, queued_vpkm: float
) -> tuple[float, float]:
    """From the tail of the longest queue to where a merge's queue has its head."""
    road, start_m = place.scenario.road, place.start_m
    fork_m = start_m + road.link1_m
    queued_m = (c.edges_m[:-1][c.density_vpkm.max(axis=0) > queued_vpkm] for c in every)
    tail_m = min(places_m[places_m >= start_m].min(initial=fork_m) for places_m in queued_m)
    head_m = road.bottleneck_m + road.merge_lane_m * road_of(place.scenario).ramp_merges
    from_m = max(start_m, tail_m - _MARGIN_M, fork_m - _LONGEST_CLOSE_UP_M)
    return from_m, start_m + min(road.mainline_trip_m, head_m + _MARGIN_M / 2)


def _speed_scale(traces: Sequence[RoadTrace]) -> ScalarMappable:
    """The scale ends at the speed of free traffic, which may be far from the limit."""
    speeds_mps = [t.free_mps for t in traces if isinstance(t, Trajectories) and len(t.free_mps)]
    free_mps = np.percentile(np.concatenate(speeds_mps), 75) if speeds_mps else 30.0
    return ScalarMappable(Normalize(0, float(np.ceil(free_mps))), SPEED_MAP)


def _density_scale(scenario: Scenario) -> ScalarMappable:
    """The scale ends at a queue's density, so a colour means the same in every run on a road."""
    queue_vpkm = _QUEUE_VPKM * scenario.road.lanes
    if has_model(scenario):
        queue_vpkm = 1000 * link1_diagram(scenario).queue_vpm(discharge_vps(scenario))
    return ScalarMappable(Normalize(0, queue_vpkm), "viridis")


def _steps(trace: Trajectories, starts: Any, ends: Any) -> list[Floats]:
    """The minutes and kilometres of a broken line, with a piece from each sample to another."""
    return [
        np.column_stack([values[starts], values[ends], np.full(len(ends), np.nan)]).ravel()
        for values in (trace.time_s / 60, trace.position_m / 1000)
    ]


def _draw_platoons(
    axes: Axes, trace: Trajectories, page: Page, colour: str, lane: int | None = None
) -> None:
    """The path of each platoon's leader and, in a lane's own panel, of its last member too."""
    columns = {"platoon": trace.platoon, "time_s": trace.time_s, "position_m": trace.position_m}
    members = pd.DataFrame(columns).query("platoon >= 0").groupby(["platoon", "time_s"]).position_m
    count = len(np.unique(trace.platoon))
    width_pt = (0.7 if count < 40 else 0.3 if count < 400 else 0.1) * (0.6 if page.is_narrow else 1)
    for end in (members.idxmax(), members.idxmin())[: 1 if lane is None else 2]:
        samples = end.to_numpy(int)
        is_drawn = np.diff(trace.vehicle[samples]) == 0
        is_drawn &= lane is None or trace.lane[samples[1:]].clip(0) == lane
        steps = _steps(trace, samples[:-1][is_drawn], samples[1:][is_drawn])
        axes.plot(*steps, color=colour, lw=width_pt, alpha=0.8, rasterized=True, gid="platoons")


def _marked_m(scenario: Scenario) -> list[tuple[str, float]]:
    exits = (b for b in bottlenecks_of(scenario) if b.scenario.demand.peak_vph("off_ramp"))
    marks = [("off-ramp", b.start_m + b.scenario.road.link1_m) for b in exits]
    return marks + [("bottleneck", position_m) for position_m in scenario.bottlenecks_m]


def _mark_road(axes: Axes, scenario: Scenario, end_s: float, window_m: tuple[float, float]) -> None:
    for name, position_m in _marked_m(scenario):
        axes.axhline(position_m / 1000, gid=name, **_MARKS[name])
    for event in (e for e in scenario.events if e.begin_s < end_s):
        corner = event.begin_s / 60, event.from_m / 1000
        size = (min(event.until_s, end_s) - event.begin_s) / 60, (event.to_m - event.from_m) / 1000
        look = {"fill": False, "path_effects": _RIM, "zorder": 3, **_EVENTS[event.kind]}
        axes.add_artist(Rectangle(corner, *size, **look))
    axes.set(xlim=(0, end_s / 60), ylim=(window_m[0] / 1000, window_m[1] / 1000))


def _finish(
    figure: Figure, grid: list[list[Axes]], page: Page, scale: ScalarMappable, label: str, ends: str
) -> None:
    figure.supylabel("Distance from the entry (km)", fontsize="medium")
    side, panels = "bottom" if page.is_narrow else "right", [a for column in grid for a in column]
    figure.colorbar(scale, ax=panels, label=label, extend=ends, pad=0.02, location=side, aspect=30)


def _name_runs(
    figure: Figure, grid: list[list[Axes]], titles: Sequence[str], page: Page, what: str
) -> None:
    """One run is named in the heading, and each of two above its panels."""
    page.heading(figure, what.capitalize() if titles[1:] else f"{titles[0]}: {what}")
    for (axes, *_), title in zip(grid, titles if titles[1:] else (), strict=False):
        axes.set_title(page.wrapped(title, 0.7 if page.is_narrow else 0.35), loc="left", wrap=True)


def _legend(figure: Figure, traces: Sequence[RoadTrace], scenario: Scenario, colour: str) -> None:
    names = dict(_marked_m(scenario))
    handles: list[Artist] = [Line2D([], [], label=name, **_MARKS[name]) for name in names]
    handles += (Patch(fill=False, **_EVENTS[k]) for k in sorted({e.kind for e in scenario.events}))
    if any(isinstance(trace, Trajectories) and (trace.platoon >= 0).any() for trace in traces):
        rim = [withStroke(linewidth=4, foreground="#414487")] * (colour == "white")
        handles.append(Line2D([], [], color=colour, lw=0.9, label="platoon", path_effects=rim))
    legend_below(figure, handles, 5)
