"""Four figures of a scenario's drivers that can be held against field studies.

They come from one run without platoons or trucks, on a road that is the same for all drivers:
three lanes become two, a kilometre after an exit, and demand rises until a long queue stands.
"""

import math
import statistics
from typing import NamedTuple

import numpy as np

from platoonlab.analysis.calibration.observations import BIN_S, Observations, observe
from platoonlab.harness.measures import APPROACH_M
from platoonlab.harness.result import Trajectories
from platoonlab.scenarios.keys import Geometry
from platoonlab.scenarios.loading import load_scenario
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.layout import EXIT_LANE
from platoonlab.scenarios.vehicles import Vehicles

FIELD = {
    "lane_flow_vph": ("flow before breakdown, veh/h", 0, "about 2100 a lane"),
    "capacity_drop": ("capacity drop", 3, "0.05 to 0.10"),
    "wave_kmh": ("speed of waves, km/h", 1, "14 to 20"),
    "exit_preparation_m": ("exit prepared from, m", 0, "in good time"),
}
"""Each figure's words, digits and value on real motorways. docs/drivers.md has the sources."""

_ROAD = Geometry(link1_m=3000, link2_m=1000, downstream_m=400)
_EXITING_VPH = 600
_STEP_S = 150.0
_LOADS = (0.6, 0.6, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0, 1.05, 1.1, 1.15, 1.15, 1.15, 1.15, 1.1, 1.1)
"""As a share of what two lanes would carry at the drivers' own gaps."""
_WINDOW_BINS = 10
_SLOW_SHARE = 0.6
"""Of the speed limit."""
_GROWING_S = 180.0
"""By then the queue covers the stretch on which waves are timed."""
_CELL_M, _APART_M, _LONGEST_LAG_S = 50.0, 200.0, 100.0
_LEAST_CORRELATION = 0.15


class Habits(NamedTuple):
    """One seed's figures. What did not happen is NaN."""

    lane_flow_vph: float
    """The highest five-minute flow of a lane, before the breakdown."""
    capacity_drop: float
    """How far below that the flow is afterwards."""
    wave_kmh: float
    exit_preparation_m: float
    """In free traffic, the median distance before the exit of the last change into lane 0."""


def measure_habits(scenario: Scenario, seed: int) -> Habits:
    """Load the bottleneck until it breaks down, and keep the queue standing."""
    cars = load_scenario(scenario, {"demand.truck_share": 0, "platoons.share": 0})
    road = _ROAD.model_dump(exclude={"speed_limit_mps"})
    lanes_vph = 2 * 3600 / Vehicles.of(cars).person_s
    changes = {
        **{f"road.{key}": value for key, value in road.items()},
        "platoons.lane": 1,
        "demand.arrivals": "poisson",
        "demand.mainline_profile": {"interval_s": _STEP_S, "vph": [x * lanes_vph for x in _LOADS]},
        "demand.off_ramp_vph": _EXITING_VPH,
        "demand.duration_s": _STEP_S * len(_LOADS),
    }
    seen = observe(cars, seed, changes)
    flow_vph = seen.flow_vph(_ROAD.bottleneck_m + 50, _ROAD.bottleneck_m + 350) / 2
    onset = _breakdown_bin(seen)
    five_minutes = np.ones(_WINDOW_BINS) / _WINDOW_BINS
    before_vph = float(
        np.convolve(flow_vph[: max(onset, _WINDOW_BINS)], five_minutes, "valid").max()
    )
    exit_m = _exit_preparation_m(seen, onset * BIN_S)
    if onset + _WINDOW_BINS > len(flow_vph):
        return Habits(before_vph, math.nan, math.nan, exit_m)
    drop = 1 - float(flow_vph[onset:].mean()) / before_vph
    return Habits(before_vph, drop, wave_kmh(seen.trace, onset * BIN_S + _GROWING_S), exit_m)


def _breakdown_bin(seen: Observations) -> int:
    """The first of five minutes in which traffic before the bottleneck is slow, or the end."""
    stretch = (_ROAD.bottleneck_m - APPROACH_M, _ROAD.bottleneck_m)
    slow_kmh = 3.6 * _SLOW_SHARE * seen.road.speed_limit_mps
    slow = seen.flow_vph(*stretch) < slow_kmh * seen.density_vpkm(*stretch)
    starts = np.flatnonzero(np.convolve(slow, np.ones(_WINDOW_BINS), "valid") == _WINDOW_BINS)
    return int(starts[0]) if len(starts) else len(slow)


def _exit_preparation_m(seen: Observations, until_s: float) -> float:
    trace = seen.trace
    exiting = seen.of_kind("off_ramp") & (trace.time_s < until_s)
    done = np.unique(trace.number[exiting & (trace.lane == EXIT_LANE)])
    left = exiting & (trace.lane > 0) & np.isin(trace.number, done)
    last_m = dict(zip(trace.number[left].tolist(), trace.position_m[left].tolist(), strict=True))
    return _ROAD.link1_m - statistics.median(last_m.values()) if last_m else math.nan


def wave_kmh(trace: Trajectories, from_s: float) -> float:
    """How fast the queue's ups and downs travel upstream, from the lag that matches them best."""
    times_s = np.unique(trace.time_s[trace.time_s >= from_s])
    if len(times_s) < 2 or times_s[-1] - times_s[0] < 2 * _LONGEST_LAG_S:
        return math.nan
    frame_s, end_m = float(np.median(np.diff(times_s))), _ROAD.bottleneck_m - _APART_M
    edges = np.append(times_s, np.inf), np.arange(end_m - 3 * _APART_M, end_m + 1, _CELL_M)
    sums_mps, counts = (
        np.histogram2d(trace.time_s, trace.position_m, edges, weights=weights)[0]
        for weights in (trace.speed_mps, None)
    )
    swings = np.where(counts, sums_mps / counts.clip(1) - sums_mps.sum(0) / counts.sum(0), 0)
    cells = round(_APART_M / _CELL_M)
    lags = range(1, round(_LONGEST_LAG_S / frame_s))
    match = [float((swings[n:, :-cells] * swings[:-n, cells:]).mean()) for n in lags]
    best = int(np.argmax(match))
    if not 0 < best < len(match) - 1 or match[best] < _LEAST_CORRELATION * swings.var():
        return math.nan
    before, peak, after = match[best - 1 : best + 2]
    vertex = (before - after) / (2 * (before - 2 * peak + after))
    return 3.6 * _APART_M / ((lags[best] + vertex) * frame_s)
