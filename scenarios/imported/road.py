"""A user's own SUMO simulation as a road, and the generated road that is equivalent to it."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.generated.road import check_attributes_load
from platoonlab.scenarios.imported.copies import copied_demand
from platoonlab.scenarios.imported.cross_sections import cross_sections, origins
from platoonlab.scenarios.imported.plan import NetworkPlan
from platoonlab.scenarios.imported.platoons import through_vehicles
from platoonlab.scenarios.imported.ramps import on_ramps
from platoonlab.scenarios.imported.simulation import Simulation, simulation_of
from platoonlab.scenarios.imported.survey import first_edges, mean_departures
from platoonlab.scenarios.imported.vehicle_types import VehicleType
from platoonlab.scenarios.keys.assignments import parse_value
from platoonlab.scenarios.keys.messages import validated
from platoonlab.scenarios.keys.network import Changes, Network, imported_key
from platoonlab.scenarios.keys.sections import MAX_SPEED_MPS
from platoonlab.scenarios.road.chain import length_m
from platoonlab.scenarios.road.corridor import Corridor
from platoonlab.scenarios.road.cross_section import CrossSection, Origin
from platoonlab.scenarios.road.demand import Floats
from platoonlab.scenarios.road.events import check_room
from platoonlab.scenarios.road.ramps import RampLayout
from platoonlab.scenarios.road.road import (
    Keys,
    Road,
    Steps,
    cavs_warnings,
    check_step,
    late_event_warnings,
)
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.inputs import Inputs, inputs_of, refusal
from platoonlab.scenarios.sumo.schema import attribute_fault
from platoonlab.scenarios.vehicles import CACC_STEP_S

_NOT_CARRIED_OVER = ("id", "probability", "speedFactor", "color")
# SUMO's defaults, where ours differ.
_SUMO = {"sigma": 0.5, "startupDelay": 0, "lcKeepRight": 1}
_LONGEST_TRIP_KM = 30.0
_LEAST_DELAY_S = 12.0
"""Slowing gently takes about half of this, and what is left would space nothing."""
_LEAST_FORMED = 0.8
_ONE_CORRIDOR = (
    "outside SUMO the network is one corridor, with one exit and one on-ramp for each bottleneck, "
    "so trips are those of the corridor alone, and cannot be set beside SUMO's"
)


class ImportedRoad(Road):
    """A user's own SUMO simulation, and the corridor that `[network]` names in it."""

    def __init__(self, scenario: Scenario, network: Network) -> None:
        assert network.found
        self.scenario, self._network, self._survey = scenario, network, network.found
        self._changes = network.changes or Changes()
        self.begin_s, self.platoon_lanes = self._survey.begin_s, self._survey.lanes
        # Its limits and its vehicles vary, and SUMO keeps to them.
        self.highest_limit_mps, self.platoon_top_mps = MAX_SPEED_MPS, math.inf
        self.mainline_trip_m, self.ramp_merges, self.class_types = None, True, {}
        self.can_hold_traffic, self.has_safe_drivers, self.can_choose_lane = True, False, False
        self.typical_span_m = None
        # Trucks form platoons of their own, so a member stands for its like.
        self.replaced_truck_share = float(scenario.platoons.vehicle == "truck")
        self.truck_share = self._changes.truck_share
        self.load_axis = {"platoons.size": [2, 3, 5, 8]}

    def vehicle_km(self) -> float:
        trip_km = max(length_m(self.scenario) / 1000, _LONGEST_TRIP_KM)
        return self._survey.vehicles * trip_km

    @cached_property
    def corridor(self) -> Corridor:
        return self._simulation().graph.corridor(
            self._survey.edges, earlier=self._survey.bottlenecks[:-1]
        )

    @cached_property
    def on_ramps(self) -> tuple[RampLayout, ...]:
        return on_ramps(self._simulation().graph, self.corridor)

    def cross_sections(self, places: Sequence[tuple[str, float]]) -> list[CrossSection | None]:
        simulation = self._simulation()
        departures = mean_departures(simulation, self.begin_s, self.scenario.demand.duration_s)
        routes = Counter(departure.route.edges for departure in departures)
        return cross_sections(simulation.graph, self.corridor, routes, places)

    def origins(self, sections: Sequence[CrossSection], interval_s: int) -> Iterator[Origin]:
        # A fit replaces earlier factors, and so starts from the demand without them.
        changes = self._changes.model_copy(update={"origins": None})
        simulation = simulation_of(self.inputs(), changes, self.scenario.sumo.step_s)
        duration_s = self.scenario.demand.duration_s
        departures = mean_departures(simulation, self.begin_s, duration_s)
        edges_s = self.begin_s + np.append(np.arange(0, duration_s, interval_s), duration_s)
        return origins(simulation.graph, departures, sections, edges_s)

    def with_factors(self, interval_s: int, factors: Mapping[str, Floats]) -> Keys:
        times = {"begin_s": self.begin_s, "interval_s": interval_s}
        listed = [{"edge": e, **times, "factors": f.round(3).tolist()} for e, f in factors.items()]
        return {"network.changes.origins": listed}

    def driver_key(self, attribute: str) -> str:
        return imported_key(f"drivers.sumo.{attribute}")

    def plan(self, seed: int) -> NetworkPlan:
        return NetworkPlan(self.scenario, seed)

    def check_for_sumo(self) -> None:
        self.inputs()
        check_step(self.scenario, with_people=False)
        check_attributes_load(self.scenario)
        self.check_events()

    def check_events(self) -> None:
        if self.scenario.events:
            starts = first_edges(self._simulation(), self.begin_s, self._survey.duration_s)
            check_room(self.scenario, self.corridor, starts)

    def warnings(self, engine: str) -> dict[str, str]:
        scenario, survey = self.scenario, self._survey
        if engine != "sumo":
            return {"network": _ONE_CORRIDOR, **dict(late_event_warnings(scenario))}
        warnings = {warning: warning for warning in survey.cautions}
        warnings.update([*cavs_warnings(scenario), *late_event_warnings(scenario)])
        step_s, asked = scenario.sumo.step_s, scenario.platoons.share
        if step_s != survey.step_s and "step_s" not in scenario.sumo.model_fields_set:
            warnings["step"] = (
                f"sumo.step_s is {step_s:g}, and not the {survey.step_s:g} of your configuration, "
                "which is too long for the automated vehicles' gaps. The step changes how your own "
                "drivers drive too, so compare only with runs at the same step"
            )
        if asked and (share := _formed_share(scenario)) < _LEAST_FORMED * asked:
            warnings["share"] = (
                f"platoons.share is {asked:g}, but only about {share:.2g} of the corridor's "
                "vehicles form platoons: members need the same class and the same way to the "
                "entry, and no stops. Lower platoons.size or the share, or name an entry further "
                "upstream"
            )
        return warnings

    def time_gaps_s(self, overrides: Mapping[str, object]) -> list[float]:
        """The gaps in the user's files were chosen with their step, so only a new one counts."""
        gap_s = overrides.get(imported_key("drivers.sumo.tau"))
        return [gap_s] if isinstance(gap_s, int | float) else []

    def with_profile(self, name: str) -> dict[str, object]:
        return {"drivers.profile": name} | ({"drivers.sumo": {}} if self._changes.drivers else {})

    def under(self, steps: Steps, seed: int) -> AbstractContextManager[Keys]:
        return copied_demand(self.plan(seed), steps)

    def full_vph(self, link_vph: float, lanes: int) -> float:
        demand, lane_vph = self.scenario.demand, link_vph / lanes
        corridor = self._simulation().graph.corridor(self._survey.edges, 0, "passenger")
        passing_vph = lane_vph * corridor.passing_lanes - demand.on_ramp_vph
        entering_vph = lane_vph * len(self._survey.lanes) - demand.off_ramp_vph
        return max(min(passing_vph, entering_vph), lane_vph / 2)

    def link_capacity_vph(self, entry_vph: float, bottleneck_vph: float) -> float:
        """The model's on-ramp gets only what the bottleneck takes from the mainline."""
        return max(entry_vph, bottleneck_vph + self.scenario.demand.on_ramp_vph)

    def check_room_for_delay(self) -> None:
        long_m, limit_mps = self.scenario.bottlenecks_m[-1], self.scenario.road.speed_limit_mps
        delay_s = long_m / self.scenario.min_platoon_speed_mps - long_m / limit_mps
        if delay_s < _LEAST_DELAY_S:
            raise InputError(
                f"the corridor is too short for a delay by speeds: over its {long_m:.0f} m a "
                f"platoon can lose at most {delay_s:.1f} s; name a network.entry further upstream, "
                "lower platoons.min_speed_mps, or use --actuation gate"
            )

    def equivalent_road(self) -> Scenario:
        return _equivalent_road(self.scenario)

    def equipping(self, device: str) -> list[str]:
        is_drawn = f"device.{device}.probability" in self.inputs().configuration.passed_on
        return [] if is_drawn else super().equipping(device)

    def key(self, name: str) -> str:
        return imported_key(name)

    def inputs(self) -> Inputs:
        return inputs_of(self._network.config, self._survey.digest)

    def teleports(self) -> bool:
        return bool(self._simulation().teleport_s)

    def alters_vehicles(self) -> bool:
        demand = self._simulation().demand
        return demand.reroutes or any(node.tag == "calibrator" for node in demand.roadside)

    def calibrates_flow(self) -> bool:
        return self._simulation().demand.calibrates_flow

    def _simulation(self) -> Simulation:
        return simulation_of(self.inputs(), self._network.changes, self.scenario.sumo.step_s)

    def refusal(self, words: str) -> InputError:
        return refusal(self._network.config, words)


@lru_cache(maxsize=8)
def _formed_share(scenario: Scenario) -> float:
    """The share of vehicles that form platoons, plus the one platoon that rounding may cost."""
    plan = NetworkPlan(scenario, 0)
    through = through_vehicles(plan.departures, plan.survey)
    members = sum(len(platoon.members) for platoon in plan.platoons)
    return (members + bool(members) * scenario.platoons.size) / max(1, through)


def _equivalent_road(scenario: Scenario) -> Scenario:
    """A generated road with the entry's lanes, and the corridor's commonest car and truck."""
    plan = NetworkPlan(scenario, 0)
    edges = plan.survey.edges
    kinds = Counter(d.type for d in plan.departures if edges[0] in d.route.edges)
    commonest = max(kinds, key=lambda kind: (kind.can_platoon, not kind.is_truck, kinds[kind]))
    trucks = Counter({k: n for k, n in kinds.items() if k.is_truck and not commonest.is_truck})
    heavy = max(trucks, key=kinds.__getitem__, default=commonest)
    car, truck = (_attributes(k, plan.departures.speed_factors(k)) for k in (commonest, heavy))
    member = truck if scenario.platoons.vehicle == "truck" else car
    body = {name: member[name] for name in ("length", "minGap", "accel", "decel")}
    step_s = min(scenario.sumo.step_s, car["tau"], truck["tau"], 1.0)
    if {car.get("carFollowModel"), truck.get("carFollowModel")} & {"ACC", "CACC"}:
        step_s = min(step_s, CACC_STEP_S)
    platoons = scenario.platoons.model_dump(include={"share", "sizes", "time_gap_s", "following"})
    if not scenario.platoons.sizes:
        platoons["size"] = scenario.platoons.size
    platoons["sumo"] = {**body, "collisionMinGapFactor": 0.1, **scenario.platoons.sumo}
    return validated(
        Scenario,
        {
            "name": scenario.name,
            "road": {
                "lanes": min(max(len(plan.survey.lanes), 2), 8),
                "speed_limit_mps": min(max(plan.survey.speed_mps, 5), 60),
            },
            "demand": {"truck_share": trucks.total() / kinds.total()},
            "drivers": {"sumo": car, "truck_sumo": truck},
            "platoons": platoons,
            "cavs": scenario.cavs.model_dump(),
            "sumo": {"step_s": max(0.05, math.floor(1000 * step_s) / 1000)},
        },
    )


def _attributes(kind: VehicleType, factors: Floats) -> dict[str, Any]:
    written = {name: parse_value(text) for name, text in kind.attributes.items()}
    attributes = {"vClass": kind.vclass, "desiredMaxSpeed": 100, **_SUMO, **written, **kind.numbers}
    attributes |= {"speedDev": min(0.2, round(float(factors.std()), 2))}
    usable = {k: v for k, v in attributes.items() if not attribute_fault(k, v)}
    return {k: v for k, v in usable.items() if k not in _NOT_CARRIED_OVER}
