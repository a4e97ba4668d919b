"""One seed's traffic on an imported road, and what a run adds to the copy of the user's files."""

import heapq
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.generated.slots import member_names
from platoonlab.scenarios.imported.departures import (
    Departure,
    Departures,
    Pattern,
    Route,
    vehicle_xml,
)
from platoonlab.scenarios.imported.platoons import (
    PlannedPlatoon,
    cav_name,
    form_platoons,
    member_attributes,
    member_parameters,
    places_m,
    type_name,
    way_of,
)
from platoonlab.scenarios.imported.simulation import FOR_EVER_S, calibrated_spans_s, simulation_of
from platoonlab.scenarios.imported.vehicle_types import VehicleType, automated, parameter_elements
from platoonlab.scenarios.road.corridor import Corridor
from platoonlab.scenarios.road.demand import draw_gaps_s
from platoonlab.scenarios.road.events import event_elements, event_options
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.inputs import NOWHERE, inputs_of
from platoonlab.scenarios.sumo.schema import configured
from platoonlab.scenarios.sumo.xml import element, write_view
from platoonlab.scenarios.vehicles import FOLLOWER_SPEED_FACTOR, Vehicle, cav_attributes

CALIBRATED = "scenario.calibrators.xml"
"""The file to which calibrators write how many vehicles they added and removed."""


class NetworkPlan:
    """One seed's traffic. It is settled before any controller starts, so all meet the same."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        network = scenario.network
        assert network and network.found
        self.scenario, self.seed, self.survey = scenario, seed, network.found
        inputs = inputs_of(network.config, network.found.digest)
        self.simulation = simulation_of(inputs, network.changes, scenario.sumo.step_s)
        self.begin_s = self.survey.begin_s
        self.is_cut_short = "duration_s" in scenario.demand.model_fields_set
        """Whether the window ends before the user's departures may."""
        self._ways: dict[tuple[tuple[str, ...], str], Corridor] = {}
        self.platoons: list[PlannedPlatoon] = []
        if scenario.platoons.share:
            self.platoons = form_platoons(self.departures, self.survey, scenario.platoons, seed)

    @property
    def end_s(self) -> float:
        """The time on SUMO's clock from which no vehicle takes part."""
        own_s = self.simulation.inputs.configuration.end_s
        return self.begin_s + self.survey.duration_s if self.is_cut_short else own_s

    @cached_property
    def departures(self) -> Departures:
        """The vehicles that SUMO will load. Only platoons and changes need to know beforehand."""
        last_s = self.begin_s + self.survey.duration_s
        end_s = self.end_s if self.simulation.demand.is_open_ended else last_s
        return Departures(self.simulation, self.begin_s, last_s, self.seed, end_s)

    @cached_property
    def is_listed(self) -> bool:
        """Whether SUMO is given `people` one by one, in place of the user's flows and trips.

        That is so where `[network.changes]` alters them, and where adding platoons and taking out
        their members would change what SUMO draws for the others, or what calibrators count.
        """
        demand, changes = self.simulation.demand, self.simulation.changes
        if (
            changes.scale != 1
            or changes.origins
            or changes.truck_share
            or changes.arrivals != "given"
        ):
            return True
        return bool(self.platoons) and (
            demand.draws_with_traffic
            or demand.draws_devices
            or demand.is_scaled
            or demand.calibrates_flow
            or any(name.startswith("platoon") for name in demand.sources)
        )

    @property
    def may_shift(self) -> bool:
        """Whether control could change what SUMO draws for these vehicles."""
        return self.simulation.demand.draws_with_traffic and not self.is_listed

    @cached_property
    def members(self) -> frozenset[str]:
        """The user's names of the vehicles that form platoons."""
        return frozenset(
            self.departures[n].id for platoon in self.platoons for n in platoon.members
        )

    @cached_property
    def automated(self) -> dict[VehicleType, tuple[Vehicle, Vehicle]]:
        """The leader and the follower for each type that leads a platoon."""
        kinds = dict.fromkeys(self.departures[p.members[0]].type for p in self.platoons)
        return {kind: automated(kind, self.scenario) for kind in kinds}

    def people(self) -> Iterator[Departure]:
        """The vehicles that come one by one, in order."""
        return (departure for departure in self.departures if departure.id not in self.members)

    def time_gap_s(self, name: str, kind: VehicleType) -> float:
        """A vehicle's gap within a platoon if it is one of `[cavs]`, and otherwise 0."""
        if not (self.scenario.cavs.share and kind.can_platoon):
            return 0.0
        rng = np.random.default_rng([self.seed, 40, zlib.crc32(name.encode())])
        return float(draw_gaps_s(self.scenario, rng, 1)[0])

    def way(self, platoon: PlannedPlatoon) -> Corridor:
        """The corridor from a platoon's origin to the first bottleneck, for its vehicle class."""
        first = self.departures[platoon.members[0]]
        key = edges, vclass = way_of(first, self.survey), self.automated[first.type][0].vclass
        if key not in self._ways:
            entry = len(edges) - len(self.survey.edges)
            graph, earlier = self.simulation.graph, self.survey.bottlenecks[:-1]
            self._ways[key] = graph.corridor(edges, entry, vclass, earlier).ways[0]
        return self._ways[key]

    def vehicles(self, platoon: PlannedPlatoon) -> tuple[Vehicle, Vehicle]:
        """A platoon's leader and a follower, both with the speed factor of its first vehicle."""
        first = self.departures[platoon.members[0]]
        leader, follower = self.automated[first.type]
        if first.speed_factor is None or "speedFactor" in self.scenario.platoons.sumo:
            return leader, follower
        factor = {"speedFactor": first.speed_factor}
        return (
            replace(leader, attributes={**leader.attributes, **factor}),
            replace(follower, attributes={**follower.attributes, **factor}),
        )

    def start_m(self, platoon: PlannedPlatoon) -> float:
        """How far along its first edge its leader would have departed, or 0 for the start."""
        edge = self.way(platoon).edges[0]
        length_m = edge.end_m - edge.start_m
        position = self.departures[platoon.members[0]].pattern.attributes.get("departPos", "base")
        if position.startswith("random"):
            return platoon.start_share * length_m
        if position[0].isalpha():
            return 0.0
        return min(length_m, max(0.0, float(position) + length_m * position.startswith("-")))

    def write_files(self, folder: Path, *, whole: bool, outputs: str = "") -> Path:
        """Write a copy of the user's files, and return its configuration's path.

        A run takes over vehicles itself, so they are automated here only if the files are to be
        `whole`. The user's detectors write to the folder `outputs`, if one is named.
        """
        for path in map(Path, self.simulation.inputs.states):
            if path.name.startswith("scenario.") and path.resolve().parent == folder.resolve():
                raise InputError(f"the export could overwrite your {path}; choose another folder")
        scenario, simulation = self.scenario, self.simulation
        net = simulation.graph.net
        left_m, bottom_m, right_m, top_m = net.getBoundary()
        x_m, y_m = net.getEdge(self.survey.edges[-1]).getShape()[0]
        write_view(folder, x_m, y_m, max(right_m - left_m, top_m - bottom_m))
        options = {"seed": self.seed, "begin": simulation.start_s(self.begin_s)}
        twins = {
            kind.id: [type_name(kind, True), type_name(kind, False)] for kind in self.automated
        }
        for kind in simulation.demand.types.values() if scenario.cavs.share else ():
            twins.setdefault(kind.id, []).append(cav_name(kind))
        events = list(_events(self)) if scenario.events else []
        signed = {node.attrib["lanes"] for node in events if node.tag == "variableSpeedSign"}
        # SUMO takes this one path from the working folder, and not from the file's.
        counts = NOWHERE if whole else str(folder / CALIBRATED)
        vehicles = None
        if self.is_listed or (whole and (twins or self.is_cut_short)):
            vehicles = _whole(self) if whole else map(vehicle_xml, self.people())
        return simulation.write(
            folder,
            options | configured(scenario.sumo.options) | event_options(scenario.events),
            partial(_edited, self, twins, signed, counts),
            [*_types(self), *events],
            vehicles,
            outputs,
        )


def _edited(
    plan: NetworkPlan, twins: Mapping[str, list[str]], signed: set[str], counts: str, node: Element
) -> Element | None:
    """What applies to some types applies to their twins. An event's sign stands in for theirs."""

    def with_twins(name: str) -> list[str]:
        parts = plan.simulation.demand.parts.get(name, ())
        return [*twins.get(name, ()), *(twin for part in parts for twin in with_twins(part))]

    if node.tag != "vTypeDistribution" and (names := node.get("vTypes", "").split()):
        node.set("vTypes", " ".join([*names, *(t for name in names for t in with_twins(name))]))
    if node.tag == "calibrator":
        node.set("output", counts)
        is_late = plan.begin_s > plan.simulation.demand.first_s
        if is_late or plan.is_cut_short:
            node[:] = _within(node, plan.begin_s, min(plan.end_s, FOR_EVER_S))
    if node.tag == "variableSpeedSign" and not signed.isdisjoint(node.attrib["lanes"].split()):
        node.set("lanes", " ".join(n for n in node.attrib["lanes"].split() if n not in signed))
        return node if node.attrib["lanes"] else None
    return node


def _within(calibrator: Element, begin_s: float, end_s: float) -> list[Element]:
    """A calibrator's children for a window. After `end_s` a flow keeps only its speed.

    One that began before the window would first make up for all the vehicles that it had missed.
    """
    children = [child for child in calibrator if child.tag != "flow"]
    for flow, from_s, to_s in calibrated_spans_s(calibrator):
        if "vehsPerHour" not in flow.attrib:
            children.append(flow)
            continue
        if (from_s := max(from_s, begin_s)) < min(to_s, end_s):
            times = {"begin": from_s, "end": min(to_s, end_s)}
            children.append(element("flow", {**flow.attrib, **times}, flow))
        if max(from_s, end_s) < to_s and "speed" in flow.attrib:
            times = {"begin": max(from_s, end_s), "end": to_s}
            children.append(element("flow", {"speed": flow.attrib["speed"], **times}))
    return children


def _events(plan: NetworkPlan) -> Iterator[Element]:
    graph, edges = plan.simulation.graph, plan.survey.edges
    before = (road for name in edges for road in graph.net.getEdge(name).getIncoming())
    ramps = sorted({road.getID() for road in before if not road.isSpecial()} - set(edges))
    return event_elements(
        plan.scenario,
        graph.corridor(edges),
        lambda lane: graph.net.getLane(lane).getSpeed(),
        plan.begin_s,
        ramps,
        plan.simulation.shown_mps,
    )


def _whole(plan: NetworkPlan) -> Iterator[str]:
    def as_driven(departure: Departure) -> Departure:
        is_automated = plan.time_gap_s(departure.id, departure.type)
        return (
            departure._replace(type=VehicleType(cav_name(departure.type)))
            if is_automated
            else departure
        )

    departures = heapq.merge(map(as_driven, plan.people()), _members(plan), key=lambda v: v.time_s)
    return map(vehicle_xml, departures)


def _members(plan: NetworkPlan) -> Iterator[Departure]:
    for number, platoon in enumerate(plan.platoons):
        members = [plan.departures[place] for place in platoon.members]
        edge, start_m = plan.way(platoon).edges[0], plan.start_m(platoon)
        lane = edge.lane_for(plan.scenario.platoons.lane, edge.start_m + start_m)
        _, follower = plan.vehicles(platoon)
        fixed_m = places_m(start_m, len(members), follower, follower.top_mps())
        departing = member_attributes(members, members[0], follower, edge, lane, fixed_m)
        names, time_s = member_names(number, len(members)), round(plan.begin_s + platoon.time_s, 3)
        for name, member, attributes in zip(names, members, departing, strict=True):
            kind, pattern = (
                VehicleType(attributes.pop("type")),
                Pattern(attributes, "", member_parameters(member)),
            )
            yield Departure(name, time_s, pattern, kind, Route(member.route.edges))


def _types(plan: NetworkPlan) -> Iterator[Element]:
    """The `<vType>`s of the automated vehicles, whose take-over device SUMO would refuse."""
    scenario, manned = plan.scenario, {"has.toc.device": "false"}
    for kind in plan.simulation.demand.types.values() if scenario.cavs.share else ():
        person = {k: v for k, v in kind.attributes.items() if k not in ("refId", "scale")}
        # It enters at no longer a gap than its driver would, or the entry would admit fewer.
        gap_s = max(scenario.sumo.step_s, min(kind.numbers["tau"], scenario.cavs.acc_gap_s))
        cav = {"id": cav_name(kind), **cav_attributes(scenario, person), "tau": gap_s}
        yield element("vType", cav, parameter_elements({**kind.parameters, **manned}))
    for kind, (leader, follower) in plan.automated.items():
        faster = {"speedFactor": round(FOLLOWER_SPEED_FACTOR * follower.speed_factor, 4)}
        # Without any spread, SUMO quits at a `departSpeed` above the limit that is in force.
        first = {**leader.attributes, "speedDev": 0.001}
        for leads, attributes in ((True, first), (False, {**follower.attributes, **faster})):
            yield element(
                "vType", {"id": type_name(kind, leads), **attributes}, parameter_elements(manned)
            )
