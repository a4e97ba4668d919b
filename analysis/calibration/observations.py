"""Traffic quantities from recorded trajectories, by Edie's definitions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.spec import resolve_controller
from platoonlab.harness.measures import APPROACH_M, QUEUE_SPEED_SHARE
from platoonlab.harness.result import KINDS, Trajectories
from platoonlab.harness.running import simulate
from platoonlab.scenarios.demand import STREAMS
from platoonlab.scenarios.errors import RunError
from platoonlab.scenarios.keys import Geometry
from platoonlab.scenarios.loading import load_scenario
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.schema import without_files

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

BIN_S = 30.0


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

    def density_vpkm(self, start_m: float, end_m: float) -> Floats:
        """The density of a stretch of link 1 or link 2."""
        return 1000 * self._per_frame(self.between(start_m, end_m), 1.0) / (end_m - start_m)

    def backlog_veh(self, stream_speed_mps: float) -> Floats:
        """The rate at which delay builds up before the bottleneck: a point queue's length."""
        lag = 1 - self.trace.speed_mps / stream_speed_mps
        return self._per_frame(self.between(0, self.road.bottleneck_m), lag)

    def off_ramp_blocked(self) -> Mask:
        """In which bins the cars about to take the off-ramp were, on average, at queuing speed."""
        link1_m = self.road.link1_m
        leaving = self.of_kind("off_ramp") & self.between(link1_m - APPROACH_M, link1_m)
        slow_mps = QUEUE_SPEED_SHARE * self.road.speed_limit_mps
        return self._per_frame(leaving, self.trace.speed_mps - slow_mps) < 0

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


def observe(scenario: Scenario, seed: int, changes: Mapping[str, object]) -> Observations:
    """Record an uncontrolled run of the changed scenario, for as long as its demand lasts."""
    constant = load_scenario(scenario, {f"demand.{stream}_profile": None for stream in STREAMS})
    quick: dict[str, object] = {"demand.on_ramp_vph": 0, "sumo.drain_limit_s": 0}
    quick["sumo.options"] = without_files(scenario.sumo.options)
    return record(load_scenario(constant, {**quick, **changes}), seed)


def record(trial: Scenario, seed: int) -> Observations:
    """Record an uncontrolled run."""
    result = simulate(trial, resolve_controller("none"), seed, RunOptions(record=True))
    if result.collisions > (result.network_collisions or 0):
        raise RunError(f"vehicles collided in a calibration run on seed {seed}; check the drivers")
    assert isinstance(result.trace, Trajectories)
    return Observations(result.trace, trial.road, trial.demand.duration_s)
