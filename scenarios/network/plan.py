"""The demand plan of an imported road: the user's departures, some of them made into platoons."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from platoonlab.scenarios.corridor import Corridor
from platoonlab.scenarios.network.departures import Departure, Departures
from platoonlab.scenarios.network.inputs import inputs_of
from platoonlab.scenarios.network.simulation import simulation_of
from platoonlab.scenarios.network.vehicle_types import VehicleType, automated
from platoonlab.scenarios.plan import even_shares
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.vehicles import Vehicle

_BLOCK_S = 900.0
"""A platoon is made of vehicles that would have departed within this time of each other."""
_KEPT = ("arrivalLane", "arrivalPos", "arrivalSpeed")


@dataclass(frozen=True, slots=True)
class PlannedPlatoon:
    """Vehicles of one class and origin. All depart when the first does, as its type."""

    time_s: float
    """From the window's begin."""
    members: tuple[int, ...]
    """Their places among the departures."""


class NetworkPlan:
    """One seed's traffic. It is drawn before any controller starts, so all meet the same."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        assert scenario.network and scenario.network.found
        self.scenario, self.seed, self.found = scenario, seed, scenario.network.found
        self.simulation = simulation_of(inputs_of(scenario.network), scenario.network.changes)
        self.begin_s = begin_s = self.found.begin_s
        self.departures = Departures(
            self.simulation, begin_s, begin_s + self.found.duration_s, seed
        )
        self._ways: dict[tuple[tuple[str, ...], str], Corridor] = {}
        self._rng = np.random.default_rng([seed, 22])
        self.through = 0
        """How many vehicles drive the whole corridor."""
        self.platoons = sorted(self._form_platoons(), key=lambda platoon: platoon.time_s)

    @cached_property
    def automated(self) -> dict[VehicleType, tuple[Vehicle, Vehicle]]:
        """The leader and the follower for each type that leads a platoon."""
        kinds = dict.fromkeys(self.departures[p.members[0]].type for p in self.platoons)
        return {kind: automated(kind, self.scenario) for kind in kinds}

    def people(self) -> Iterator[Departure]:
        """The vehicles that stay as they were, in order."""
        taken = {member for platoon in self.platoons for member in platoon.members}
        return (each for place, each in enumerate(self.departures) if place not in taken)

    def way(self, platoon: PlannedPlatoon) -> Corridor:
        """From the platoon's origin to the bottleneck, as its class may drive it."""
        first = self.departures[platoon.members[0]]
        key = edges, vclass = self._way_of(first), first.type.vclass
        if key not in self._ways:
            entry = len(edges) - len(self.found.edges)
            self._ways[key] = self.simulation.graph.corridor(edges, entry, vclass)
        return self._ways[key]

    def _way_of(self, departure: Departure) -> tuple[str, ...]:
        route, corridor = departure.route.edges, self.found.edges
        start = entry_index(route, corridor)
        return () if start is None else route[: start + len(corridor)]

    def _form_platoons(self) -> Iterator[PlannedPlatoon]:
        """Those that cannot, such as buses with stops, leave their part of the share to others."""
        platoons = self.scenario.platoons
        groups: dict[object, list[int]] = defaultdict(list)
        for place, each in enumerate(self.departures if platoons.share else ()):
            if way := self._way_of(each):
                self.through += 1
                is_wanted = (
                    each.type.is_truck if platoons.vehicle == "truck" else each.type.can_platoon
                )
                is_plain = (
                    each.pattern.is_plain and each.route.is_plain and len(set(way)) == len(way)
                )
                if is_wanted and is_plain:
                    groups[way, each.type.vclass].append(place)
        least = min(platoons.sizes or [platoons.size])
        able = [group for group in groups.values() if len(group) >= least]
        for group in able:
            formed = self._platoons_of(group, platoons.share * self.through / sum(map(len, able)))
            yield from formed if platoons.departures == "random" else self._evenly(formed, group)

    def _evenly(
        self, platoons: Iterable[PlannedPlatoon], group: Sequence[int]
    ) -> Iterator[PlannedPlatoon]:
        """With the same number of the group's own departures between each two."""
        in_order = sorted(platoons, key=lambda platoon: platoon.time_s)
        times_s = [self.departures[place].time_s - self.begin_s for place in group]
        even_s = np.quantile(times_s, even_shares(len(in_order))).round(3).tolist()
        return map(PlannedPlatoon, even_s, (platoon.members for platoon in in_order))

    def _platoons_of(self, group: Sequence[int], share: float) -> Iterator[PlannedPlatoon]:
        """Members are drawn at random, block by block, so the profile over time is kept."""
        rng, platoons = self._rng, self.scenario.platoons
        sizes = platoons.sizes or (platoons.size,)
        size = int(rng.choice(sizes))
        owed = size * rng.random()
        for block in self._blocks(group, max(sizes)):
            owed += share * len(block)
            drawn: list[int] = []
            while size <= min(owed, len(block) - sum(drawn)):
                drawn.append(size)
                owed, size = owed - size, int(rng.choice(sizes))
            chosen = rng.permutation(block)[: sum(drawn)].tolist()
            # Those with the same destination drive together, as far as they can.
            chosen.sort(key=lambda place: self.departures[place].route.edges)
            for count in drawn:
                members, chosen = rng.permutation(chosen[:count]).tolist(), chosen[count:]
                time_s = self.departures[members[0]].time_s - self.begin_s
                yield PlannedPlatoon(round(time_s, 3), tuple(members))

    def _blocks(self, group: Sequence[int], least: int) -> Iterator[list[int]]:
        """Where traffic is thin, a block lasts until it could fill a platoon."""
        block: list[int] = []
        last = -1.0
        for place in group:
            number = (self.departures[place].time_s - self.begin_s) // _BLOCK_S
            if number != last and len(block) >= least:
                yield block
                block = []
            block.append(place)
            last = number
        yield block


@lru_cache(maxsize=4096)
def entry_index(route: tuple[str, ...], corridor: tuple[str, ...]) -> int | None:
    """Where in a route the whole corridor starts, if it drives all of it."""
    starts = (index for index, edge in enumerate(route) if edge == corridor[0])
    return next((i for i in starts if route[i : i + len(corridor)] == corridor), None)


@lru_cache(maxsize=4096)
def stream_of(route: tuple[str, ...], corridor: tuple[str, ...]) -> str:
    """`mainline` drives all of it, `on_ramp` only passes its end, and `off_ramp` only its start."""
    if entry_index(route, corridor) is not None:
        return "mainline"
    if corridor[-1] in route:
        return "on_ramp"
    return "off_ramp" if corridor[0] in route else "other"


def between(route: Sequence[str], entry: str, bottleneck: str) -> tuple[str, ...]:
    """The part of a route from one edge to the other, or nothing."""
    if entry not in route or bottleneck not in route[(start := route.index(entry)) :]:
        return ()
    return tuple(route[start : route.index(bottleneck, start) + 1])


def type_name(kind: VehicleType, leads: bool) -> str:
    """SUMO's name of the automated type that is made from one of the user's."""
    return f"platoon.{'leader' if leads else 'follower'}.{kind.id}"


def start_m(first: Departure) -> float:
    """How far along its first edge a platoon starts. A place left to SUMO could part it."""
    try:
        return max(0.0, float(first.pattern.attributes.get("departPos", "")))
    except ValueError:
        return 0.0


def member_attributes(
    first: Departure, members: Sequence[Departure], way: Corridor, lane: int
) -> Iterator[dict[str, str]]:
    """Each one's attributes, but for its id, route and time.

    SUMO inserts the vehicles that wait for one lane in their order, so no one comes between.
    """
    edge = way.edges[0]
    index = edge.index(edge.lane_for(lane, edge.start_m + start_m(first)))
    for place, member in enumerate(members):
        given = member.pattern.attributes
        own = {name: given[name] for name in _KEPT if name in given}
        own |= {"type": type_name(first.type, not place), "departLane": str(index)}
        if place:
            yield own | {"departPos": "last", "departSpeed": "last"}
        else:
            own["departPos"] = str(start_m(first) or "base")
            speed = first.pattern.attributes.get("departSpeed")
            yield own | ({"departSpeed": speed} if speed else {})
