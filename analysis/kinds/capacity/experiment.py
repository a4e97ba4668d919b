"""Where a row of `capacity` is measured, and the loads that take that place to breakdown."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from platoonlab.analysis.calibration.breakdown import (
    Load,
    experiment_code,
    site_of,
    with_ramps,
)
from platoonlab.analysis.execution.variants import (
    Variant,
    as_calibration,
    as_experiment,
    make_unwatched,
)
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.lookup import resolve_controller
from platoonlab.harness.loading.spec import ControllerSpec
from platoonlab.scenarios.generated.slots import Slots
from platoonlab.scenarios.keys.demand import MAX_VPH
from platoonlab.scenarios.keys.drivers import Cavs
from platoonlab.scenarios.keys.road import Geometry
from platoonlab.scenarios.reading.loading import load_scenario
from platoonlab.scenarios.road.road import STEP_S
from platoonlab.scenarios.roads import road_of
from platoonlab.scenarios.scenario import Scenario

_PILOT_LOADS = {
    "bottleneck": (*np.geomspace(0.2, 1.25, 10).tolist(), 1.25, 1.25),
    "segment": (1.25,) * 3,
}
"""As a share of what the gaps and lengths allow."""
_LAWS_PILOT_LOADS = {
    "bottleneck": (*np.geomspace(0.2, 3.4, 15).tolist(), 3.4),
    "segment": (4.0,) * 3,
}
"""A law may keep much shorter gaps than the scenario asks for."""
_BEFORE_BLOCKAGE = (0.9, 0.95, 1.0, 1.3, 1.3, 1.3)
_LOADS = {
    "bottleneck": (0.7, 0.7, *np.linspace(0.8, 1.25, 10).tolist(), 1.25, 1.25),
    # Those who still wait to enter after the blockage keep the jam fed.
    "segment": (*_BEFORE_BLOCKAGE, 0.7, 0.7, 0.7),
}
"""As a share of the pilot run's flow, so that demand rises at the same pace in every row."""
_SEGMENT = Geometry(
    link1_m=2450, link2_m=50, exit_lane_m=50, on_ramp="merge", merge_lane_m=50, downstream_m=150
)
"""With a merge every lane goes through. Nobody uses the ramps."""


@dataclass(frozen=True)
class Experiment:
    """One row's site, under one strategy. The mainline's demand rises, beside the ramps'."""

    at: str
    """`segment` or `bottleneck`."""
    scenario: Scenario
    spec: ControllerSpec
    options: RunOptions

    @property
    def lanes(self) -> int:
        """How many lanes the flow is shared among."""
        return road_of(self.scenario).corridor.passing_lanes

    @property
    def filling_s(self) -> float:
        """About when the first vehicles pass the count."""
        return self.scenario.road.bottleneck_m / self.scenario.road.speed_limit_mps

    def pilot(self) -> Variant:
        """One quick run, which finds about what the road carries."""
        undrained = load_scenario(self.scenario, {"sumo.drain_limit_s": 0})
        shares = _LAWS_PILOT_LOADS if self.spec.has_law else _PILOT_LOADS
        load = self._load(self.most_vph(), shares[self.at])
        options = replace(self.options, trips=False, trajectories=False)
        return as_calibration(self._loaded(undrained, load, options))

    def variant(self, lane_vph: float) -> Variant:
        """The runs in which the demand rises through this flow."""
        load = self._load(lane_vph, _LOADS[self.at])
        if self.at == "segment":
            load = replace(load, blocked_from_s=STEP_S * len(_BEFORE_BLOCKAGE))
        return self._loaded(self.scenario, load, self.options)

    def most_vph(self) -> float:
        """What a lane would carry if every vehicle kept exactly its own gap."""
        equivalent = road_of(self.scenario).equivalent_road()
        slots, platoons = Slots(equivalent), equivalent.platoons
        following = platoons.share * (1 - 1 / platoons.mean_size)
        return 3600 / (following * slots.member_s + (1 - following) * slots.person_s)

    def exiting_vph(self, lane_vph: float, share: float = 1.0) -> float:
        """The off-ramp's demand, while the mainline's is this share of what its lanes carry."""
        return road_of(self.scenario).exiting_vph(lane_vph, share * self.lanes)

    def _load(self, lane_vph: float, shares: Sequence[float]) -> Load:
        # The last load goes on for as long as it takes to reach the bottleneck.
        shares = [*shares, *[shares[-1]] * math.ceil(self.filling_s / STEP_S)]
        merging_vph, full_vph = self.scenario.demand.peak_vph("on_ramp"), self.lanes * lane_vph
        return Load(
            [min(MAX_VPH, max(0.0, share * full_vph - merging_vph)) for share in shares],
            [self.exiting_vph(lane_vph, share) for share in shares],
        )

    def _loaded(self, site: Scenario, load: Load, options: RunOptions) -> Variant:
        runs = make_unwatched(site, self.spec, replace(options, capacity=self.at))
        return as_experiment(runs, load, self.at, repr(load), experiment_code())


def experiment_at(at: str, scenario: Scenario, options: RunOptions | None = None) -> Experiment:
    """The experiment at a road's one bottleneck, or on a plain segment with its lanes and vehicles.

    It runs without a law or control.
    """
    if not scenario.cavs.share:
        # Rows that differ only in keys without any effect then have the same runs.
        scenario = scenario.model_copy(update={"cavs": Cavs()})
    if at == "segment":
        road = _SEGMENT.model_dump(exclude={"lanes", "speed_limit_mps", "reserved_lane"})
        changes = {"road": road, "demand.arrivals": "steady"}
        scenario = with_ramps(load_scenario(road_of(scenario).equivalent_road(), changes), 0, 0)
    packed = road_of(scenario).with_packed_entry()
    site = load_scenario(site_of(scenario), {**packed, "sumo.drain_limit_s": None})
    return Experiment(at, site, resolve_controller("none"), options or RunOptions())
