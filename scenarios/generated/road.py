"""The road that `[road]` describes, and the files in which SUMO gets it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property, lru_cache
from pathlib import Path
from xml.etree import ElementTree

from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.generated.layout import ENTRY_M, Layout, named, network_xml
from platoonlab.scenarios.generated.origins import origins, with_factors
from platoonlab.scenarios.generated.slots import (
    Slot,
    class_types,
    uncontrolled_slots,
    vehicle_types,
)
from platoonlab.scenarios.generated.warnings import blocks_exit, generated_warnings
from platoonlab.scenarios.keys.demand import STREAMS
from platoonlab.scenarios.keys.drivers import ATTRIBUTES, Drivers
from platoonlab.scenarios.keys.road import Geometry
from platoonlab.scenarios.road.chain import bottlenecks_of, length_m, stretches_of
from platoonlab.scenarios.road.corridor import CLOSED, Corridor
from platoonlab.scenarios.road.cross_section import CrossSection, Origin
from platoonlab.scenarios.road.demand import DemandPlan, Floats, check_size
from platoonlab.scenarios.road.events import (
    check_room,
    event_elements,
    event_options,
    lasting_closures,
)
from platoonlab.scenarios.road.ramps import RampEdge, RampLayout
from platoonlab.scenarios.road.road import STEP_S, Keys, Road, Steps, check_step
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.inputs import objections
from platoonlab.scenarios.sumo.schema import configured, without_files
from platoonlab.scenarios.sumo.xml import (
    ADDITIONAL,
    NETWORK,
    ROUTES,
    element,
    write_configuration,
    write_view,
    write_xml,
)
from platoonlab.scenarios.vehicles import Vehicles

_FULLEST_EXIT = 0.8
"""Of what a lane carries. More exiting traffic could make the off-ramp the bottleneck."""


class GeneratedRoad(Road):
    """The corridor that `[road]` describes."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, road, demand = scenario, scenario.road, scenario.demand
        self.begin_s, self.platoon_lanes = 0.0, range(road.lanes)
        self.highest_limit_mps = road.speed_limit_mps
        self.platoon_top_mps = Vehicles.of(scenario).leader["maxSpeed"]
        self.mainline_trip_m = length_m(scenario)
        self.ramp_merges = road.on_ramp == "merge"
        self.class_types = class_types(scenario)
        self.can_hold_traffic, self.has_safe_drivers, self.can_choose_lane = False, True, True
        self.typical_span_m = ENTRY_M, road.link1_m / 2
        self.truck_share = self.replaced_truck_share = demand.truck_share
        rates_vph = [round(demand.mainline_vph * percent / 100) for percent in range(80, 111, 5)]
        self.load_axis = {"demand.mainline_vph": rates_vph}

    def vehicle_km(self) -> float:
        return sum(
            view.demand.rates(stream).vehicles * view.road.mainline_trip_m / 1000
            for view in stretches_of(self.scenario)
            for stream in STREAMS
        )

    @cached_property
    def corridor(self) -> Corridor:
        return Layout.of(self.scenario).corridor

    @cached_property
    def on_ramps(self) -> tuple[RampLayout, ...]:
        return tuple(
            RampLayout(place.position_m, (edge,), road.on_ramp == "merge")
            for place in bottlenecks_of(self.scenario)
            for road in [place.scenario.road]
            for edge in [RampEdge(named("on_ramp", place.number), road.ramp_m, (0,))]
        )

    def cross_sections(self, places: Sequence[tuple[str, float]]) -> list[CrossSection | None]:
        corridor, edges = self.corridor, {edge.id: edge for edge in self.corridor.edges}

        def section(name: str, pos_m: float) -> CrossSection | None:
            name, pos_m = (name, pos_m) if name else corridor.edge_at(pos_m)
            if not (edge := edges.get(name)) or (at_m := edge.start_m + pos_m) > edge.end_m:
                return None
            lane_ids = tuple(lane_id for _, lane_id in edge.lane_ids())
            return CrossSection(name, lane_ids, pos_m, at_m, at_m / corridor.edges[0].limit_mps)

        return [section(*place) for place in places]

    def origins(self, sections: Sequence[CrossSection], interval_s: int) -> Iterator[Origin]:
        return origins(self.scenario, sections, interval_s)

    def with_factors(self, interval_s: int, factors: Mapping[str, Floats]) -> Keys:
        return with_factors(self.scenario, interval_s, factors)

    def driver_key(self, attribute: str) -> str:
        keys = (key for key, name in ATTRIBUTES.items() if name not in self.scenario.drivers.sumo)
        key = next((key for key in keys if ATTRIBUTES[key] == attribute), f"sumo.{attribute}")
        return f"drivers.{key}"

    def plan(self, seed: int) -> "GeneratedPlan":
        return GeneratedPlan(self.scenario, seed)

    def check_for_sumo(self) -> None:
        check_size(self.scenario, cars=True)
        check_step(self.scenario)
        check_attributes_load(self.scenario)
        self.check_events()

    def check_events(self) -> None:
        check_room(self.scenario, self.corridor)
        for number, event in enumerate(self.scenario.events):
            for edge in self.corridor.edges_under(event):
                if event.kind == "closure" and CLOSED in edge.ends_m:
                    raise InputError(
                        f"events[{number}] closes a lane where an on-ramp joins, from "
                        f"{edge.start_m:.0f} to {edge.end_m:.0f} m; move it"
                    )
        if any(
            blocks_exit(e, view)
            for view in stretches_of(self.scenario)
            for e in lasting_closures(view)
        ):
            raise InputError(
                "[[events]] close a lane beside the exit lane for ever, so some who must leave "
                "never could; give the closure an end_s, or move it"
            )

    def warnings(self, engine: str) -> dict[str, str]:
        return generated_warnings(self.scenario, engine)

    def time_gaps_s(self, overrides: Mapping[str, object]) -> list[float]:
        vehicles = Vehicles.of(self.scenario)
        return [vehicle["tau"] for vehicle in (vehicles.car, vehicles.truck, vehicles.follower)]

    def with_profile(self, name: str) -> dict[str, object]:
        drivers = self.scenario.drivers
        current, wanted = (
            Drivers.model_validate({"profile": profile}).model_dump(exclude={"length_m"})
            for profile in (drivers.profile, name)
        )
        edited = (key for key, value in current.items() if getattr(drivers, key) != value)
        return {"drivers.profile": name, **{f"drivers.{key}": wanted[key] for key in edited}}

    def under(self, steps: Steps, seed: int) -> nullcontext[Keys]:
        rates = {"mainline": steps.mainline_vph, "off_ramp": steps.off_ramp_vph}
        profiles = {
            f"demand.{stream}_profile": {"interval_s": steps.step_s, "vph": vph}
            for stream, vph in rates.items()
            if vph
        }
        return nullcontext({**profiles, "demand.duration_s": steps.duration_s})

    def full_vph(self, link_vph: float, lanes: int) -> float:
        beside_ramp_vph = link_vph - self.scenario.demand.on_ramp_vph if self.ramp_merges else 0
        return max(link_vph * (lanes - 1) / lanes, beside_ramp_vph)

    def exiting_vph(self, lane_vph: float, through_lanes: float) -> float:
        """The demand is cut to what the entry has room for."""
        road, demand = self.scenario.road, self.scenario.demand
        spare_lanes = road.lanes + road.full_exit_lane - through_lanes
        spare_vph = max(0.0, spare_lanes * lane_vph + demand.on_ramp_vph)
        return min(demand.off_ramp_vph, spare_vph, _FULLEST_EXIT * lane_vph)

    def with_ramps(self, off_ramp_vph: float, on_ramp_vph: float) -> Keys:
        rates = zip(STREAMS, (0, off_ramp_vph, on_ramp_vph), strict=True)
        demand: dict[str, object] = {f"{stream}_vph": vph for stream, vph in rates}
        demand |= {f"{stream}_profile": None for stream in STREAMS}
        return {"demand": demand | {"duration_s": STEP_S, "cap_vph": None}}

    def with_room_for_queue(self, link1_m: float) -> Keys:
        merge_m = self.scenario.road.merge_lane_m + 150 if self.ramp_merges else 0
        return {"road.link1_m": link1_m, "road.downstream_m": max(400, merge_m)}

    def with_packed_entry(self) -> Keys:
        return {"demand.packed_entry": True}


class GeneratedPlan(DemandPlan):
    """One seed's traffic on a generated road. SUMO draws none of it, so it cannot shift."""

    may_shift = False

    def write_files(self, folder: Path, *, whole: bool, outputs: str = "") -> Path:
        """Write SUMO's files, with the vehicles only if `whole`, and name the `.sumocfg`."""
        scenario, road, events = self.scenario, self.scenario.road, self.scenario.events
        layout = Layout.of(scenario)
        (folder / NETWORK).write_bytes(network_xml(layout))
        slots = uncontrolled_slots(self) if whole else []
        _write_routes(scenario, layout.routes(), slots, folder / ROUTES)
        write_view(folder, road.bottleneck_m - 150, -20, layout.corridor.edges[-1].end_m)
        options = {
            "seed": self.seed,
            "step-length": scenario.sumo.step_s,
            # A teleport would remove a jam silently, as would the default answer to a collision.
            "time-to-teleport": -1,
            "collision.action": "warn",
            # Slots fall between steps; without this, gaps at the entry are rounded to whole steps.
            "extrapolate-departpos": "true",
            # Without this, a slowed platoon in the left lane holds up every lane.
            "lanechange.overtake-right": "true",
        }
        if events:
            ramps = [named("on_ramp", stretch) for stretch in range(len(scenario.stretches))]
            signs = event_elements(
                scenario, layout.corridor, lambda _: road.speed_limit_mps, 0, ramps
            )
            write_xml(folder / ADDITIONAL, "additional", signs)
            options |= {"additional-files": ADDITIONAL, **event_options(events)}
        return write_configuration(folder, options | configured(scenario.sumo.options))


def _write_routes(
    scenario: Scenario, routes: Mapping[str, list[str]], slots: Iterable[Slot], path: Path
) -> None:
    paths = (
        element("route", {"id": name, "edges": " ".join(edges)}) for name, edges in routes.items()
    )
    vehicles = (
        element(
            "vehicle",
            {
                "id": slot.id,
                "type": slot.type,
                "route": slot.route,
                "depart": slot.depart_s,
                "departLane": slot.lane_index,
                "departPos": 0,
                "departSpeed": slot.speed_mps,
                "speedFactor": slot.speed_factor,
            },
        )
        for slot in slots
    )
    write_xml(path, "routes", [*vehicle_types(scenario), *paths, *vehicles])


def check_attributes_load(scenario: Scenario) -> None:
    """Have SUMO judge the attributes and options that a user gave."""
    drivers, platoons = scenario.drivers, scenario.platoons
    if drivers.sumo or drivers.truck_sumo or platoons.sumo or scenario.sumo.options:
        types = b"".join(map(ElementTree.tostring, vehicle_types(scenario)))
        options = (f"--step-length={scenario.sumo.step_s}", *without_files(scenario.sumo.options))
        _ask_sumo(types, options)


@lru_cache(maxsize=16)
def _ask_sumo(types: bytes, options: tuple[str, ...]) -> None:
    """Only SUMO can judge a value such as the name of an emission class."""
    routes = {"types.xml": b"<routes>%b</routes>" % types}
    if errors := objections(network_xml(Layout((Geometry(),))), routes, "--end=1", *options):
        raise InputError(
            "SUMO refuses a value in drivers.sumo, drivers.truck_sumo, platoons.sumo or "
            f"sumo.options: {errors}"
        )
