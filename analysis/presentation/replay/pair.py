"""Two recorded runs of one seed on one clock, and when and where they differ most."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from platoonlab.harness.output.footage import Footage
from platoonlab.harness.output.result import RunResult

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_CELLS_M = (10, 20, 50, 100, 200, 500, 1000, 2000)
_CELLS_S = (5, 10, 15, 20, 30, 60, 120, 300, 600, 1800)
_MOST_CELLS_ALONG, _MOST_CELLS_IN_TIME = 160, 260
_STRETCH_M, _PIECE_M = 300, 50
_NOTICED_VEH = 5
_AROUND_S = 5.0
"""A moment is judged with so much before and after it, so that no single brake decides."""


@dataclass(frozen=True)
class RecordedRun:
    """One of a replay's two runs."""

    title: str
    result: RunResult
    footage: Footage
    trips: pd.DataFrame
    """`trips.csv` by vehicle, with times from the start of the run."""
    orders: pd.DataFrame
    """`orders.csv`, with times from the start of the run."""


@dataclass(frozen=True)
class Clock:
    """The steps that both runs are shown at. Each is a frame."""

    step_s: float
    first_step: int
    last_step: int
    stride: int

    @property
    def frame_s(self) -> float:
        """The time from one frame to the next."""
        return round(self.stride * self.step_s, 3)

    @cached_property
    def times_s(self) -> Floats:
        """The time of each frame."""
        steps = np.arange(self.first_step, self.last_step + 1, self.stride)
        return (steps * self.step_s).round(3).astype(float)

    def frames_of(self, footage: Footage) -> tuple[Ints, NDArray[np.void]]:
        """The frame of each of a run's samples that falls on one, and those samples."""
        frames, rest = np.divmod(footage.samples["step"].astype(int) - self.first_step, self.stride)
        if footage.stride == self.stride:
            return frames, footage.samples
        return frames[rest == 0], footage.samples[rest == 0]


@dataclass(frozen=True)
class VehicleStates:
    """One run's samples on the pair's clock, as plain columns."""

    frame: Ints
    vehicle: Ints
    way: Ints
    position_m: Floats
    speed_mps: Floats
    limit_mps: Floats
    is_queued: NDArray[np.bool_]
    is_on_ramp: NDArray[np.bool_]
    waiting_veh: Ints
    """For each frame: those that are due on the corridor or its ramps, but find no way in."""

    @property
    def queue_veh(self) -> Ints:
        """For each frame: those that queue on the road, and those that wait to enter."""
        queued = self.frame[self.is_queued]
        return np.bincount(queued, minlength=len(self.waiting_veh)) + self.waiting_veh


@dataclass(frozen=True)
class SpeedMap:
    """The difference in mean speed that control makes, in cells of time and place."""

    edges_s: Floats
    edges_m: Floats
    gains_mps: dict[int | None, Floats]
    """By lane, with None for all. Rows are times. A cell that either run leaves empty is NaN."""


@dataclass(frozen=True)
class Pair:
    """The run without control and the run with it."""

    name: str
    """The scenario's name."""
    strategy: str
    seed: int
    runs: tuple[RecordedRun, RecordedRun]
    part_s: tuple[float, float]
    """From when to when the runs were recorded."""
    has_other_roads: bool
    """Whether some trips lead over roads that are not drawn."""

    @property
    def gain_s(self) -> float:
        """The cut in the mean trip, over the whole run."""
        before, after = (run.result.mean_travel_time_s or 0.0 for run in self.runs)
        return before - after

    @property
    def steps(self) -> int:
        """How many steps the longer run has."""
        return max(run.footage.steps for run in self.runs)

    @cached_property
    def clock(self) -> Clock:
        """The finest clock that both runs were recorded on."""
        step_s = self.runs[0].footage.step_s
        stride = max(run.footage.stride for run in self.runs)
        from_step, to_step = (round(time_s / step_s, 6) for time_s in self.part_s)
        last_step = math.floor(min(to_step, self.steps - 1))
        return Clock(step_s, stride * math.ceil(from_step / stride), last_step, stride)

    @cached_property
    def states(self) -> tuple[VehicleStates, VehicleStates]:
        """The vehicles' states without control, and with it."""
        return _states(self.runs[0], self.clock), _states(self.runs[1], self.clock)

    @property
    def road_m(self) -> tuple[float, float]:
        """Where the drawn road starts and ends."""
        ways = [way for run in self.runs for way in run.footage.road.ways]
        return min(way.from_m for way in ways), max(way.to_m for way in ways)

    @cached_property
    def top_speed_mps(self) -> float:
        """Where the scale of colours ends: at the limit, unless free traffic is far from that."""
        limit_mps = max(way.limit_mps for way in self.runs[0].footage.road.ways if not way.is_ramp)
        free_mps = np.concatenate([t.speed_mps[~(t.is_queued | t.is_on_ramp)] for t in self.states])
        usual_mps = float(np.percentile(free_mps, 90)) if len(free_mps) else limit_mps
        return limit_mps if abs(usual_mps / limit_mps - 1) < 0.1 else max(1.0, round(usual_mps))

    @cached_property
    def origins(self) -> dict[str, int]:
        """For each vehicle that is due on the corridor or a ramp: the way on which it starts."""
        ways, starts = self.runs[0].footage.road.ways, dict[str, int]()
        for footage in (run.footage for run in self.runs):
            numbers, firsts = np.unique(footage.samples["vehicle"], return_index=True)
            names = (footage.vehicles[number].name for number in numbers)
            starts |= zip(names, footage.samples["way"][firsts].tolist(), strict=True)
        ramps = [number for number, way in enumerate(ways) if way.kind == "on_ramp"]
        entry = min(range(len(ways)), key=lambda n: (ways[n].is_ramp, ways[n].from_m, ways[n].lane))
        # Lanes side by side share one queue. Who is never seen counts at the likeliest place.
        first = {ways[number].from_m: number for number in reversed(ramps)}
        places = {number: first[ways[number].from_m] for number in ramps}
        last = places[max(ramps, key=lambda number: ways[number].to_m)] if ramps else entry
        kinds = self.runs[0].trips["class"].combine_first(self.runs[1].trips["class"])
        due = {str(n): last if k == "on_ramp" else entry for n, k in kinds.items() if k != "other"}
        return due | {name: places.get(way, entry) for name, way in starts.items() if name in due}

    def waiting_veh(self, run: RecordedRun) -> dict[int, Ints]:
        """By the way on which they will start: how many wait to enter in each frame."""
        ways = pd.Series(self.origins).reindex(run.trips.index)
        counts = {
            w: _waiting_veh(run.trips[ways == w], self.clock) for w in {*self.origins.values()}
        }
        return {way: waiting for way, waiting in counts.items() if waiting.any()}

    @property
    def last_trip_s(self) -> float:
        """Until when some trip counts. After a gridlock, that is long after the last step."""
        return float(max((t.trips.planned_s + t.trips.travel_time_s).max() for t in self.runs))

    @property
    def saved_s(self) -> Floats:
        """For each frame: the time saved so far, shared among all the run's trips."""
        times_s = self.clock.times_s.copy()
        if self.clock.last_step == self.steps - 1:
            times_s[-1] = self.last_trip_s
        before, after = (_spent_s(run.trips, times_s) / len(run.trips) for run in self.runs)
        return before - after

    @cached_property
    def speed_map(self) -> SpeedMap:
        """The difference in speed along the corridor, without its ramps."""
        times_s, lanes = self.clock.times_s, _lanes(self.runs[0])
        end_m = max(way.to_m for way in self.runs[0].footage.road.ways if not way.is_ramp)
        cell_m = _round_size(_CELLS_M, end_m / _MOST_CELLS_ALONG)
        least_s = max(self.clock.frame_s, np.ptp(times_s) / _MOST_CELLS_IN_TIME)
        edges_s = _edges(times_s[0], times_s[-1], _round_size(_CELLS_S, least_s))
        edges_m = _edges(0, end_m, cell_m)
        shape = len(lanes) + 1, len(edges_s) - 1, len(edges_m) - 1
        rows = np.searchsorted(edges_s[1:-1], times_s, side="right")
        means_mps = []
        for run, states in zip(self.runs, self.states, strict=True):
            ways = run.footage.road.ways
            layers = np.array([len(lanes) if w.is_ramp else lanes.index(w.lane) for w in ways])
            columns = (states.position_m / cell_m).astype(int)
            places = layers[states.way], rows[states.frame], columns
            cells = np.ravel_multi_index(places, shape, mode="clip")
            sums, counts = (
                np.bincount(cells, weights, math.prod(shape)).reshape(shape)[:-1]
                for weights in (states.speed_mps, None)
            )
            with np.errstate(invalid="ignore"):
                means_mps.append([sums.sum(0) / counts.sum(0), *(sums / counts)])
        gains_mps = np.subtract(means_mps[1], means_mps[0])
        return SpeedMap(edges_s, edges_m, dict(zip([None, *lanes], gains_mps, strict=True)))


def _states(run: RecordedRun, clock: Clock) -> VehicleStates:
    frames, samples = clock.frames_of(run.footage)
    limits_mps = np.array([way.limit_mps for way in run.footage.road.ways])
    return VehicleStates(
        frames,
        samples["vehicle"].astype(int),
        samples["way"].astype(int),
        samples["position_m"].astype(float),
        samples["speed_mps"].astype(float),
        limits_mps[samples["way"]],
        samples["is_queued"],
        np.array([way.is_ramp for way in run.footage.road.ways])[samples["way"]],
        _waiting_veh(run.trips[run.trips["class"] != "other"], clock),
    )


def _waiting_veh(trips: pd.DataFrame, clock: Clock) -> Ints:
    # Whoever is due within a step enters at its end, and has not waited.
    due_s = trips.planned_s + clock.step_s
    # A platoon's members are due together and enter one by one, so they wait as its leader does.
    led_s = trips.groupby(["platoon", "planned_s"]).depart_s.transform("min")
    entered_s = np.maximum(due_s, led_s.fillna(trips.depart_s).fillna(math.inf))
    due, entered = (
        np.sort(times_s).searchsorted(clock.times_s, "right") for times_s in (due_s, entered_s)
    )
    return np.asarray(due - entered)


def _spent_s(trips: pd.DataFrame, times_s: Floats) -> Floats:
    """How long all trips together have lasted by each time."""

    def since_s(moments_s: "pd.Series[float]") -> Floats:
        ordered_s = np.sort(moments_s)
        passed = ordered_s.searchsorted(times_s)
        return np.asarray(passed * times_s - np.append(0, ordered_s.cumsum())[passed])

    return since_s(trips.planned_s) - since_s(trips.planned_s + trips.travel_time_s)


def _lanes(run: RecordedRun) -> list[int]:
    return sorted({way.lane for way in run.footage.road.ways if not way.is_ramp})


def _round_size(sizes: tuple[int, ...], least: float) -> float:
    return next((size for size in sizes if size >= least), least)


def _edges(start: float, end: float, size: float) -> Floats:
    return start + size * np.arange(max(1, math.ceil((end - start) / size)) + 1, dtype=float)


@dataclass(frozen=True)
class Divergence:
    """When and where two runs differ most, which is where a replay opens."""

    time_s: float
    position_m: float
    sentence: str


def find_divergence(pair: Pair) -> Divergence:
    """Find the frame in which the two runs lose time at the most different rates.

    A vehicle at half the speed limit loses half a second each second, and one that waits to enter
    loses a whole one. The sentence has the figures of that one frame, as the page shows them.
    """
    times_s, (without, with_) = pair.clock.times_s, pair.states
    on_road = [np.bincount(t.frame, _loss(t), len(times_s)) for t in pair.states]
    waiting = without.waiting_veh - with_.waiting_veh
    gaps = _window_sums(on_road[0] - on_road[1] + waiting, int(_AROUND_S / pair.clock.frame_s))
    frame = int(abs(gaps).argmax())
    if abs(gaps[frame]) < 1e-6:
        frame = int(np.bincount(without.frame, minlength=1).argmax())
        at_m = pair.runs[0].footage.road.bottlenecks_m[0] - _STRETCH_M / 2
        return Divergence(times_s[frame], at_m, "In all that is shown, the two runs move alike.")
    opening = f"The runs differ most at {clock_text(times_s[frame])}:"
    if abs(waiting[frame]) > abs(on_road[0][frame] - on_road[1][frame]):
        before, after = without.waiting_veh[frame], with_.waiting_veh[frame]
        words = f"the queue to enter the road holds {_vehicles(before)} without control and {after}"
        return Divergence(times_s[frame], 0.0, f"{opening} {words} with it.")
    from_m = _stretch_m(pair, frame, np.sign(gaps[frame]))
    motion = [_motion(states, frame, from_m) for states in pair.states]
    if motion[0].startswith("moves"):
        motion[1] = motion[1].removeprefix("moves ")
    before, after = (states.queue_veh[frame] for states in pair.states)
    queues = f", and the queue holds {_vehicles(before)} against {after}"
    queues *= bool(abs(before - after) >= _NOTICED_VEH)
    return Divergence(
        times_s[frame],
        from_m + _STRETCH_M / 2,
        f"{opening} from {from_m / 1000:.2f} to {(from_m + _STRETCH_M) / 1000:.2f} km, traffic "
        f"{motion[0]} without control and {motion[1]} with it{queues}.",
    )


def clock_text(time_s: float) -> str:
    """A time as minutes and seconds, after any hours."""
    minutes, seconds = divmod(int(time_s + 1e-6), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}" if hours else f"{minutes}:{seconds:02}"


def _loss(states: VehicleStates) -> Floats:
    return (1 - states.speed_mps / states.limit_mps).clip(0)


def _window_sums(values: Floats, reach: int) -> Floats:
    """The sum of each value and so many of its neighbours on either side."""
    return np.convolve(values, np.ones(2 * reach + 1))[reach : reach + len(values)]


def _stretch_m(pair: Pair, frame: int, sign: float) -> float:
    """The start of the stretch that accounts for most of a frame's difference."""
    edges_m = np.arange(0, max(pair.road_m[1], _STRETCH_M) + _PIECE_M, _PIECE_M)
    before, after = (
        np.histogram(t.position_m[t.frame == frame], edges_m, weights=_loss(t)[t.frame == frame])[0]
        for t in pair.states
    )
    sums = np.convolve(sign * (before - after), np.ones(_STRETCH_M // _PIECE_M), "valid")
    return float(edges_m[sums.argmax()])


def _motion(states: VehicleStates, frame: int, from_m: float) -> str:
    """How the mainline moves on a stretch. The ramps beside it are left out, as on the map."""
    inside = (states.position_m >= from_m) & (states.position_m < from_m + _STRETCH_M)
    speeds_mps = states.speed_mps[inside & (states.frame == frame) & ~states.is_on_ramp]
    return f"moves at {speeds_mps.mean():.1f} m/s" if len(speeds_mps) else "is absent"


def _vehicles(count: int) -> str:
    return f"{count} vehicle{'s' * bool(count != 1)}"
