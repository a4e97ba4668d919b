"""Traffic quantities from recorded trajectories, by Edie's definitions.

Four of them, the drivers' figures, can be held against field studies. Those come from one run
without platoons or trucks, on a road that is the same for all drivers: three lanes become two, a
kilometre after an exit, and demand rises until a long queue stands.
"""

import math
import statistics
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from platoonlab.analysis.calibration.breakdown import Load, with_ramps
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.spec import ControllerSpec
from platoonlab.harness.output.measures import (
    APPROACH_M,
    BREAKDOWN_SHARE,
    QUEUE_SPEED_SHARE,
    spare_mps,
)
from platoonlab.harness.output.result import KINDS, RunResult, Trajectories
from platoonlab.harness.sumo.probes.capacity import BIN_S, WINDOW_BINS, breakdown_bin, highest_vph
from platoonlab.scenarios.errors import RunError
from platoonlab.scenarios.generated.layout import EXIT_LANE
from platoonlab.scenarios.keys.road import Geometry
from platoonlab.scenarios.reading.loading import load_scenario
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.schema import without_files
from platoonlab.scenarios.vehicles import Vehicles

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

FIELD = {
    # The highest five-minute flow of a lane.
    "lane_flow_vph": ("flow before breakdown, veh/h", 0, "about 2100 a lane"),
    "capacity_drop": ("capacity drop", 3, "0.05 to 0.10"),
    "wave_kmh": ("speed of waves, km/h", 1, "14 to 20"),
    # In free traffic, the median distance before the exit of the last change into lane 0.
    "exit_preparation_m": ("exit prepared from, m", 0, "in good time"),
}
"""Each figure's words, digits and value on real motorways. docs/drivers.md has the sources.

A run has them as the measures `drivers.lane_flow_vph` and so on."""

_ROAD = Geometry(link1_m=3000, link2_m=1000, downstream_m=400)
_EXITING_VPH = 600
_LOADS = (0.6, 0.6, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0, 1.05, 1.1, 1.15, 1.15, 1.15, 1.15, 1.1, 1.1)
"""As a share of what two lanes would carry at the drivers' own gaps."""
_GROWING_S = 180.0
"""By then the queue covers the stretch on which waves are timed."""
_CELL_M, _APART_M, _LONGEST_LAG_S = 50.0, 200.0, 100.0
_LEAST_CORRELATION = 0.15
_STRAY_SHARE = 0.002
"""An imported road's drivers may come too near a platoon. So few collisions move no flow."""


@dataclass(frozen=True)
class Observations:
    """One run in bins of `BIN_S`. Amounts are effective vehicles: a platoon member is 1/γ."""

    trace: Trajectories
    road: Geometry
    duration_s: float
    spacing_ratio: float = 1.0

    def of_kind(self, kind: str) -> Mask:
        """Which records are of a class of vehicle."""
        mask: Mask = self.trace.kind == KINDS.index(kind)
        return mask

    def between(self, start_m: float, end_m: float) -> Mask:
        """Which records lie on a stretch."""
        return (self.trace.position_m >= start_m) & (self.trace.position_m < end_m)

    def flow_vph(self, start_m: float, end_m: float) -> Floats:
        """The mainline's flow over a stretch, without the on-ramp's cars."""
        inside = self.between(start_m, end_m) & ~self.of_kind("on_ramp")
        return 3600 * self._per_frame(inside, self.trace.speed_mps) / (end_m - start_m)

    def flow_density(self, start_m: float, end_m: float) -> Floats:
        """For each bin, the density in veh/km and the flow of a stretch of link 1 or link 2."""
        density_vpkm = 1000 * self._per_frame(self.between(start_m, end_m), 1.0) / (end_m - start_m)
        return np.column_stack([density_vpkm, self.flow_vph(start_m, end_m)])

    def backlog_veh(self, stream_speed_mps: float) -> Floats:
        """The rate at which delay builds up before the bottleneck: a point queue's length."""
        lag = 1 - self.trace.speed_mps / stream_speed_mps
        return self._per_frame(self.between(0, self.road.bottleneck_m), lag)

    def off_ramp_blocked(self) -> Mask:
        """In which bins the cars about to take the off-ramp were, on average, at queuing speed."""
        link1_m = self.road.link1_m
        leaving = self.of_kind("off_ramp") & self.between(link1_m - APPROACH_M, link1_m)
        return self.queued(leaving)

    def queued(self, records: Mask, share: float = QUEUE_SPEED_SHARE) -> Mask:
        """In which bins the vehicles of these records were, on average, at queuing speed."""
        spares_mps = spare_mps(self.trace.speed_mps, self.trace.free_mps, share)
        return self._per_frame(records, spares_mps) < 0

    def _per_frame(self, records: Mask, values: NDArray[np.floating] | float) -> Floats:
        """The weighted sum of `values` over the chosen records, averaged over each bin's frames."""
        weights = np.where(self.of_kind("platoon"), 1 / self.spacing_ratio, 1.0) * values
        sums = np.histogram(self.trace.time_s[records], self._edges_s, weights=weights[records])[0]
        return np.asarray(sums / self._frames, dtype=np.float64)

    @cached_property
    def _edges_s(self) -> Floats:
        return np.arange(0, self.duration_s + 1, BIN_S, dtype=np.float64)

    @cached_property
    def _frames(self) -> NDArray[np.int64]:
        return np.histogram(np.unique(self.trace.time_s), self._edges_s)[0].clip(1)


def observe(
    site: Scenario, spec: ControllerSpec, seed: int, load: Load
) -> tuple[RunResult, Observations]:
    """Record the site under a load, for as long as its demand lasts."""
    quick = {"sumo.drain_limit_s": 0, "sumo.options": without_files(site.sumo.options)}
    result = load(load_scenario(site, quick), spec, seed, RunOptions(record=True))
    stray = 0 if result.network_collisions is None else _STRAY_SHARE * result.arrived
    if result.collisions - (result.network_collisions or 0) > stray:
        raise RunError(f"vehicles collided in a calibration run on seed {seed}; check the drivers")
    assert isinstance(result.trace, Trajectories)
    return replace(result, trace=None), Observations(result.trace, site.road, load.duration_s)


def measure_drivers(
    generated: Scenario, spec: ControllerSpec, seed: int, options: RunOptions
) -> RunResult:
    """Load the bottleneck until a queue stands, and add those figures of `FIELD` that were seen."""
    road = _ROAD.model_dump(exclude={"speed_limit_mps"})
    changes = {
        **{f"road.{key}": value for key, value in road.items()},
        **dict.fromkeys(("demand.truck_share", "platoons.share", "cavs.share"), 0),
        "platoons.lane": 1,
        "demand.arrivals": "poisson",
    }
    cars = load_scenario(with_ramps(generated, _EXITING_VPH, 0), changes)
    lanes_vph = 2 * 3600 / Vehicles.of(cars).person_s
    result, seen = observe(cars, spec, seed, Load([part * lanes_vph for part in _LOADS]))
    flow_vph = seen.flow_vph(_ROAD.bottleneck_m + 50, _ROAD.bottleneck_m + 350) / 2
    onset = _breakdown_bin(seen)
    before_vph = highest_vph(flow_vph[: max(onset, WINDOW_BINS)])
    figures = {
        "drivers.lane_flow_vph": before_vph,
        "drivers.exit_preparation_m": _exit_preparation_m(seen, onset * BIN_S),
    }
    if onset + WINDOW_BINS <= len(flow_vph):
        figures["drivers.capacity_drop"] = 1 - float(flow_vph[onset:].mean()) / before_vph
        figures["drivers.wave_kmh"] = wave_kmh(seen.trace, onset * BIN_S + _GROWING_S)
    return result.with_measures({k: v for k, v in figures.items() if not math.isnan(v)})


def _breakdown_bin(seen: Observations) -> int:
    """The first of five minutes in which traffic before the bottleneck is slow, or the end."""
    approach = seen.between(_ROAD.bottleneck_m - APPROACH_M, _ROAD.bottleneck_m)
    return breakdown_bin(seen.queued(approach, BREAKDOWN_SHARE))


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
