"""A replay drawn with matplotlib: an animated GIF, and the difference in speed for print."""

import io
import warnings
from collections import defaultdict
from typing import Any, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.patheffects import Normal, Stroke
from PIL import Image

from platoonlab.analysis.presentation.plots.style import (
    GREY,
    SPEED_COLOURS,
    Page,
    drawn,
    legend_below,
    literal,
)
from platoonlab.analysis.presentation.replay.drawing import (
    GAIN_COLOURS,
    GAIN_SHARE,
    courses,
)
from platoonlab.analysis.presentation.replay.pair import (
    Divergence,
    Floats,
    Pair,
    RecordedRun,
    VehicleStates,
    clock_text,
)

_SHOWN_S, _SHOWN_M = 60.0, 500.0
_FRAME_MS, _RATE = 50, 6
"""In a frame, a vehicle must move much less than its gap, or the stream seems to run backwards."""
_WIDTH_PX, _ROW_PX, _DPI = 900, 16, 100
_TITLE_PX, _STRIP_PX, _GAP_PX, _FOOT_PX, _SIDE_PX = 36, 18, 6, 66, 14
_STRIP_CELLS, _STRIP_FRAMES = 110, 4
"""A cell of the strip has the mean speed over so many earlier frames too, or it would flicker."""
_PT = 72 / _DPI
"""Points in a pixel."""
_TARMAC, _RESERVED, _LIMITED, _INK = "#e4e7ea", "#cfe6d8", "#fbf1b8", "#1b1f23"
_LEGEND: dict[str, Any] = {
    "ncols": 5,
    "frameon": False,
    "fontsize": 9,
    "columnspacing": 1,
    "handletextpad": 1,
}
_EMPTY, _RED, _GREEN = "#d9dcdf", "#d55e00", "#009e73"


def to_gif(pair: Pair, divergence: Divergence) -> bytes:
    """The minute around the divergence, as a GIF that runs in a loop."""
    first_s, last_s = pair.clock.times_s[[0, -1]]
    from_s = max(first_s, min(divergence.time_s - _SHOWN_S / 2, last_s - _SHOWN_S))
    times_s = np.arange(from_s, min(from_s + _SHOWN_S, last_s), _RATE * _FRAME_MS / 1000)
    from_m = max(
        pair.road_m[0], min(divergence.position_m - _SHOWN_M / 2, pair.road_m[1] - _SHOWN_M)
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        scene, palette = _Scene(pair, from_m), _palette()
        frames = [
            scene.picture(time_s).quantize(palette=palette, dither=Image.Dither.NONE)
            for time_s in times_s
        ]
    file = io.BytesIO()
    frames[0].save(
        file,
        "GIF",
        save_all=True,
        append_images=frames[1:],
        duration=_FRAME_MS,
        loop=0,
        optimize=True,
    )
    return file.getvalue()


def _palette() -> Image.Image:
    """One palette for all frames, so that each holds only the pixels that have changed."""
    ramps = (
        (SPEED_COLOURS, 32),
        (("white", _INK), 8),
        ((_TARMAC, _RESERVED, _LIMITED, _RED, _GREEN), 5),
    )
    shades = [
        LinearSegmentedColormap.from_list("", colours, count)(np.arange(count), bytes=True)[:, :3]
        for colours, count in ramps
    ]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.concatenate(shades).tobytes())
    return palette


class _Scene:
    """Both roads, with a clock and a legend. What stands still is drawn only once."""

    def __init__(self, pair: Pair, from_m: float) -> None:
        rows = [
            row
            for run in pair.runs
            for course in courses(run.footage.road)
            if course[0][0] < from_m + _SHOWN_M and course[-1][0] > from_m
            for _, row in course
        ]
        road_px = round(_ROW_PX * (max(rows) - min(rows) + 1.4))
        panel_px = _TITLE_PX + _STRIP_PX + _GAP_PX + road_px
        height_px = 2 * panel_px + _FOOT_PX
        # A label at the very end of the axis would be cut off.
        first_tick, last_tick = (from_m + 110) // 100, (from_m + _SHOWN_M - 10) // 100
        figure = Figure((_WIDTH_PX / _DPI, height_px / _DPI), _DPI)
        self._canvas = cast(Any, FigureCanvasAgg(figure))
        self._figure = figure

        def new_axes(left_px: float, bottom_px: float, width_px: float, tall_px: float) -> Axes:
            box_px = np.array([left_px, bottom_px, width_px, tall_px])
            return figure.add_axes(tuple(box_px / (2 * [_WIDTH_PX, height_px])))

        scale = ScalarMappable(
            Normalize(0, pair.top_speed_mps), LinearSegmentedColormap.from_list("", SPEED_COLOURS)
        )
        self._roads: list[_Road] = []
        self._strips: list[_Strip] = []
        for place, (run, states) in enumerate(zip(pair.runs, pair.states, strict=True)):
            bottom_px = _FOOT_PX + (1 - place) * panel_px
            axes = new_axes(_SIDE_PX, bottom_px, _WIDTH_PX - 2 * _SIDE_PX, road_px)
            axes.set(xlim=(from_m, from_m + _SHOWN_M), ylim=(min(rows) - 0.7, max(rows) + 0.7))
            axes.set(yticks=[], xticks=100 * np.arange(first_tick, last_tick + 1))
            axes.xaxis.set_major_formatter(lambda m, _: f"{m / 1000:.1f} km")
            axes.tick_params(labelsize=8, colors=GREY, length=2, bottom=place, labelbottom=place)
            axes.spines[:].set_visible(False)
            strip = new_axes(
                _SIDE_PX, bottom_px + road_px + _GAP_PX, _WIDTH_PX - 2 * _SIDE_PX, _STRIP_PX
            )
            self._roads.append(_Road(axes, run, states, pair, scale))
            self._strips.append(_Strip(strip, run, states, pair, scale, from_m))
        bar = new_axes(_SIDE_PX + 88, 22, 130, 8)
        figure.colorbar(scale, bar, orientation="horizontal").outline.set_visible(False)
        bar.tick_params(labelsize=8, colors=GREY, length=0)
        bar.text(
            -0.06, 0.4, "Speed (m/s)", transform=bar.transAxes, ha="right", va="center", size=9
        )
        figure.legend(
            handles=self._roads[1].legend_entries(),
            loc="center left",
            bbox_to_anchor=(244 / _WIDTH_PX, 25 / height_px),
            **_LEGEND,
        )
        about = f"{pair.name[:24]}, seed {pair.seed}, {_RATE} times as fast"
        right = 1 - _SIDE_PX / _WIDTH_PX
        figure.text(
            right, 9 / height_px, literal(about), ha="right", va="center", size=8, color=GREY
        )
        self._canvas.draw()
        self._backdrop = self._canvas.copy_from_bbox(figure.bbox)

    def picture(self, time_s: float) -> Image.Image:
        self._canvas.restore_region(self._backdrop)
        parts: list[_Road | _Strip] = [*self._roads, *self._strips]
        for artist in (artist for part in parts for artist in part.moved_to(time_s)):
            self._figure.draw_artist(artist)
        return Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")


class _Strip:
    """One run's title and queue, above the mean speeds along its whole road."""

    def __init__(
        self,
        axes: Axes,
        run: RecordedRun,
        states: VehicleStates,
        pair: Pair,
        scale: ScalarMappable,
        from_m: float,
    ) -> None:
        self._states, self._queue_veh = states, states.queue_veh
        self._times_s = pair.clock.times_s
        ways = run.footage.road.ways
        self._lanes = np.array([np.inf if way.is_ramp else way.lane for way in ways])
        lanes = self._lanes[np.isfinite(self._lanes)]
        low, high = lanes.min() - 0.5, lanes.max() + 0.5
        self._edges = np.arange(low, high + 1), np.linspace(*pair.road_m, _STRIP_CELLS + 1)
        look: dict[str, Any] = {"aspect": "auto", "interpolation": "nearest", "origin": "lower"}
        extent = (*pair.road_m, low, high)
        self._cells = axes.imshow([[np.nan]], scale.cmap, extent=extent, **look)
        self._cells.set_norm(scale.norm)
        axes.set(xlim=pair.road_m, ylim=(low, high))
        axes.set_axis_off()
        for way in (way for way in ways if not way.is_ramp):
            axes.fill_between([way.from_m, way.to_m], way.lane - 0.5, way.lane + 0.5, fc=_TARMAC)
        seen = Rectangle((from_m, low), _SHOWN_M, high - low, fill=False, ec=_INK, clip_on=False)
        self._seen = axes.add_artist(seen)
        axes.set_title(
            literal(run.title[:70]), loc="left", size=11, weight="bold", color=_INK, pad=5
        )
        self._queue = axes.set_title("", loc="right", size=10, color=_INK, pad=5)

    def moved_to(self, time_s: float) -> list[Artist]:
        """What is to be drawn anew, in that order."""
        states, frame = self._states, self._times_s.searchsorted(time_s + 1e-6) - 1
        shown = slice(*states.frame.searchsorted([frame - _STRIP_FRAMES, frame + 1]))
        places = self._lanes[states.way[shown]], states.position_m[shown]
        sums, counts = (
            np.histogram2d(*places, self._edges, weights=weights)[0]
            for weights in (states.speed_mps[shown], None)
        )
        self._cells.set_data(sums / np.where(counts, counts, np.nan))
        self._queue.set_text(f"{self._queue_veh[frame]} in the queue at {clock_text(time_s)}")
        return [self._cells, self._seen, self._queue]


class _Road:
    """One run's road from close by."""

    def __init__(
        self, axes: Axes, run: RecordedRun, states: VehicleStates, pair: Pair, scale: ScalarMappable
    ) -> None:
        self._footage, self._states, self._clock = run.footage, states, pair.clock
        self._scale = scale
        self._courses = [np.array(course).T for course in courses(run.footage.road)]
        self._shown_m = axes.get_xlim()
        self._draw_road(axes)
        rim = [Stroke(linewidth=0.9 * _ROW_PX * _PT, foreground="#39424b"), Normal()]
        self._platoons = LineCollection(
            [], colors="white", lw=(0.9 * _ROW_PX - 2) * _PT, capstyle="round", path_effects=rim
        )
        self._vehicles = PolyCollection([], linewidths=0)
        (self._exits,) = axes.plot([], [], "v", color=_INK, ms=3.5, mew=0, label="Exiting")
        self._signals = [
            (
                signal,
                axes.plot(at_m, np.interp(at_m, *self._courses[signal.way]), ms=8, ls="")[0],
            )
            for signal in run.footage.road.signals
            if self._shown_m[0] < (at_m := signal.position_m + 4) < self._shown_m[1]
        ]
        for _, light in self._signals:
            light.set(marker="s", color=_RED, mec=_INK, mew=1.5, animated=True, label="Ramp meter")
        self._restrictions = {}
        for restriction in run.footage.road.restrictions:
            look: dict[str, Any] = (
                {"fc": _LIMITED} if restriction.limit_mps else {"fc": "white", "hatch": "/////"}
            )
            box = Rectangle(
                (restriction.from_m, restriction.lane - 0.47),
                restriction.to_m - restriction.from_m,
                0.94,
                lw=0,
                **look,
            )
            box.set(
                animated=True,
                edgecolor=_INK,
                label="Lower limit" if restriction.limit_mps else "Closure",
            )
            self._restrictions[restriction] = axes.add_artist(box)
        for collection in (self._platoons, self._vehicles):
            axes.add_collection(collection, autolim=False)

    def legend_entries(self) -> list[Artist]:
        """The legend's entries for what this stretch shows."""
        rim = [Stroke(linewidth=8, foreground="#39424b"), Normal()]
        platoon = Line2D([], [], color="white", lw=6.5, solid_capstyle="round", path_effects=rim)
        platoon.set_label("Platoon")
        from_m, to_m = self._shown_m
        near = (box for r, box in self._restrictions.items() if r.from_m < to_m and r.to_m > from_m)
        lights = (light for _, light in self._signals)
        signs = {sign.get_label(): sign for sign in (*self._bottlenecks, *near, *lights)}
        ways = (way for way in self._footage.road.ways if way.from_m < to_m and way.to_m > from_m)
        if any(way.kind == "reserved" for way in ways):
            signs["reserved"] = Patch(color=_RESERVED, label="Reserved lane")
        return [platoon, self._exits, *signs.values()]

    def moved_to(self, time_s: float) -> list[Artist]:
        """What is to be drawn over the road, in that order."""
        place = (time_s - self._clock.times_s[0]) / self._clock.frame_s
        frame = min(int(place + 1e-6), len(self._clock.times_s) - 2)
        before, after = self._places(frame), self._places(frame + 1)
        platoon_of = {
            name: platoon
            for name, platoon, from_s, to_s in self._footage.memberships
            if from_s <= time_s and (to_s is None or time_s < to_s)
        }
        outlines, speeds_mps, exits = [], [], []
        platoons: dict[int, list[tuple[float, float]]] = defaultdict(list)
        for vehicle in before.keys() & after.keys():
            change = after[vehicle] - before[vehicle]
            front_m, row, speed_mps = before[vehicle] + (place - frame) * change
            name, length_m, is_truck, is_automated, is_exiting = self._footage.vehicles[vehicle]
            back_m, nose_m = front_m - length_m, front_m - 2.2 * is_automated
            half = 0.3 if is_truck else 0.21
            along = back_m, nose_m, front_m, nose_m, back_m
            outlines.append(np.c_[along, row + half * np.array([-1, -1, 0, 1, 1])])
            speeds_mps.append(speed_mps)
            if is_exiting:
                exits.append((front_m - length_m / 2, row - half - 0.15))
            if name in platoon_of:
                platoons[platoon_of[name]] += [(back_m + 2, row), (front_m - 2, row)]
        self._vehicles.set(verts=outlines, facecolor=self._scale.to_rgba(np.array(speeds_mps)))
        self._platoons.set_segments([sorted(ends) for ends in platoons.values() if len(ends) > 2])
        self._exits.set_data(np.reshape(exits, (-1, 2)).T)
        closed = [
            box for restriction, box in self._restrictions.items() if restriction.is_on(time_s)
        ]
        lights = []
        for signal, light in self._signals:
            rate_vph, is_green = signal.at(time_s)
            light.set(marker="o" if is_green else "s", color=_GREEN if is_green else _RED)
            lights += [light] * (rate_vph is not None)
        return [*closed, *lights, self._platoons, self._vehicles, self._exits]

    def _places(self, frame: int) -> dict[int, Floats]:
        """The position, row and speed of each vehicle in or near the picture."""
        states, (from_m, to_m) = self._states, self._shown_m
        shown = np.arange(*states.frame.searchsorted([frame, frame + 1]))
        reach_m = _SHOWN_M / 2 + 50 * (1 + self._clock.frame_s)
        shown = shown[abs(states.position_m[shown] - (from_m + to_m) / 2) < reach_m]
        columns = states.vehicle, states.way, states.position_m, states.speed_mps
        return {
            vehicle: np.array([m, np.interp(m, *self._courses[way]), mps])
            for vehicle, way, m, mps in zip(*(column[shown] for column in columns), strict=True)
        }

    def _draw_road(self, axes: Axes) -> None:
        road = self._footage.road
        for way, (along_m, rows) in zip(road.ways, self._courses, strict=True):
            colour = _RESERVED if way.kind == "reserved" else _TARMAC
            rim: dict[str, Any] = (
                {"edgecolor": "white", "lw": 0.7, "zorder": 0} if way.is_ramp else {"lw": 0}
            )
            axes.fill_between(along_m, rows - 0.46, rows + 0.46, facecolor=colour, snap=True, **rim)
            if way.is_dead_end:
                axes.vlines(way.to_m + 1, way.lane - 0.47, way.lane + 0.47, _INK, lw=2)
            if way.is_ramp:
                end, side = (0, -1) if way.kind == "on_ramp" else (-1, 1)
                words, align = way.kind.replace("_", "-"), "right" if side < 0 else "left"
                place = along_m[end] + 4 * side, rows[end]
                axes.text(*place, words, ha=align, va="center", size=8, color=GREY, clip_on=True)
        self._bottlenecks = [
            axes.axvline(position_m, color=GREY, lw=0.7, ls=(0, (3, 3)), label="Bottleneck")
            for position_m in road.bottlenecks_m
            if self._shown_m[0] < position_m < self._shown_m[1]
        ]


def plot_speed_map(pair: Pair, figure_width: str | None = None) -> Figure:
    """The difference in speed on all lanes together, with the page's cells and colours."""
    return drawn(figure_width, lambda page: _speed_map(pair, page))


def _speed_map(pair: Pair, page: Page) -> Figure:
    speeds, road = pair.speed_map, pair.runs[1].footage.road
    first_min, last_min = pair.clock.times_s[[0, -1]] / 60
    top_mps = round(GAIN_SHARE * pair.top_speed_mps)
    figure = page.figure(9.5, 4.6 if page.is_narrow else 4.4)
    axes = figure.subplots()
    image = axes.imshow(
        speeds.gains_mps[None].T,
        extent=(first_min, speeds.edges_s[-1] / 60, 0, speeds.edges_m[-1] / 1000),
        origin="lower",
        aspect="auto",
        interpolation="none",
        cmap=LinearSegmentedColormap.from_list("gain", GAIN_COLOURS).with_extremes(bad=_EMPTY),
        vmin=-top_mps,
        vmax=top_mps,
    )
    handles: dict[str, Artist] = {}
    for position_m in road.bottlenecks_m:
        line: Line2D = axes.axhline(position_m / 1000, color="black", lw=0.7, ls=(0, (4, 3)))
        handles["bottleneck"] = line
    for _, from_m, to_m, begin_s, end_s, limit_mps in road.restrictions:
        until_min = last_min if end_s is None else end_s / 60
        if begin_s / 60 < last_min and until_min > first_min:
            corner, size = (
                (begin_s / 60, from_m / 1000),
                (until_min - begin_s / 60, (to_m - from_m) / 1000),
            )
            box = Rectangle(corner, *size, fill=False, lw=0.8, ls=":" if limit_mps else "-")
            handles["lower limit" if limit_mps else "closure"] = axes.add_artist(box)
    handles["empty in either run"] = Patch(color=_EMPTY)
    for name, handle in handles.items():
        handle.set_label(name)
    axes.set(xlim=(first_min, last_min), xlabel="Time (min)", ylabel="Distance from the entry (km)")
    page.heading(figure, f"{pair.name}, seed {pair.seed}: speeds under {pair.strategy}")
    side = "bottom" if page.is_narrow else "right"
    label = "Gain in speed with control (m/s)"
    figure.colorbar(image, label=label, extend="both", pad=0.02, location=side, aspect=28)
    legend_below(figure, list(handles.values()), 4)
    return figure
