"""One seed's vehicles as SUMO will load them, with `[network.changes]` applied.

Platoons are chosen among them before a run. So SUMO takes a census: it runs the user's files with
room for no vehicle, so that all wait to enter an empty network, and saves its state now and then.
A state lists those that wait, each with all that was drawn.
"""

import json
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from platoonlab.scenarios.errors import InputError, RunError
from platoonlab.scenarios.imported.simulation import RouteFiles, Simulation
from platoonlab.scenarios.imported.vehicle_types import (
    TRUCK,
    USUAL,
    VehicleType,
    parameter_elements,
    parameters_of,
)
from platoonlab.scenarios.road.demand import MAX_VEHICLES, Floats, even_shares
from platoonlab.scenarios.sumo.binaries import (
    DOCTOR,
    binary,
    cached,
    call,
    errors_in,
    scratch_folder,
)
from platoonlab.scenarios.sumo.inputs import refusal
from platoonlab.scenarios.sumo.schema import vehicle_attributes
from platoonlab.scenarios.sumo.xml import as_text, attribute_text

_PERIOD_S = 900
"""The time between two saved states. SUMO looks at each waiting vehicle in every step."""
_LONGEST_S = 30 * 86_400
_UNSHARED = ("id", "depart", "type", "route", "speedFactor")
_UNSORTED = "should be sorted by departure time"

Shared = tuple[str, str, str, dict[str, str], str, dict[str, str]]
"""A type, a route's id and its edges, the other attributes, the stops as XML, and parameters."""


@dataclass
class Census:
    """Vehicles in order of departure, as columns. What many of them share is listed once."""

    ids: list[str] = field(default_factory=list)
    times_s: list[float] = field(default_factory=list)
    speed_factors: list[float] = field(default_factory=list)
    kinds: list[int] = field(default_factory=list)
    """Each vehicle's place in `shared`."""
    shared: list[Shared] = field(default_factory=list)
    unsorted: int = 0
    """How many SUMO ignored, because they stand after a later one in their file."""


def census(simulation: Simulation, begin_s: float, end_s: float, seed: int | None) -> Census:
    """The vehicles that depart between two times. Without a seed, random flows come evenly."""

    def make() -> bytes:
        with scratch_folder() as scratch:
            counted = _take(simulation, begin_s, end_s, seed, scratch)
        return zlib.compress(json.dumps(vars(counted)).encode(), 1)

    if end_s <= begin_s:
        return Census()
    makers = [p.stat() for p in (Path(binary("sumo")), *sorted(Path(__file__).parent.glob("*.py")))]
    drivers = simulation.changes.model_dump(include={"profile", "drivers"})
    recipe = [simulation.inputs.digest, drivers, simulation.step_s, begin_s, end_s, seed]
    recipe.append([(stat.st_size, stat.st_mtime_ns) for stat in makers])
    return Census(**json.loads(zlib.decompress(cached(json.dumps(recipe).encode(), make))))


def _take(
    simulation: Simulation, begin_s: float, end_s: float, seed: int | None, folder: Path
) -> Census:
    step_s, start_s = simulation.step_s, simulation.start_s(begin_s)
    # SUMO routes a trip in the step after its time at the latest.
    settled_s, period_s = 3 * step_s, math.ceil(_PERIOD_S / step_s) * step_s
    last_s = start_s + math.ceil(min(end_s - start_s, _LONGEST_S) / step_s) * step_s + settled_s
    times_s = np.append(np.arange(start_s + period_s, last_s - step_s / 2, period_s), last_s)
    options = {
        **{"begin": start_s, "seed": seed or 0},
        # Without an end, SUMO stops once it has no vehicle left.
        "end": round(last_s + step_s, 3) if end_s < math.inf else -1,
        "max-num-vehicles": 0,
        "max-depart-delay": round(period_s + 2 * settled_s, 3),
        "device.rerouting.pre-period": round(2 * period_s, 3),
        "save-state.times": ",".join(f"{time_s:.3f}" for time_s in times_s),
        "save-state.suffix": ".xml",
        "save-state.precision": 6,
    }

    def edit(node: Element) -> Element | None:
        if node.tag == "flow" and seed is None:
            _make_even(node)
        return None if node.tag == "calibrator" else node

    done = call("sumo", "-c", simulation.write(folder, options, edit).name, folder=folder)
    # It goes on after some errors, with a default.
    if words := errors_in(done.stderr):
        raise refusal(simulation.inputs.config, words)
    if done.returncode:
        raise RunError(f"SUMO failed: {done.stderr[-300:]}\n{DOCTOR}")
    counted, places = Census(unsorted=done.stderr.count(_UNSORTED)), dict[str, int]()
    for time_s, vehicle, shared in _waiting(simulation, folder, begin_s, end_s, settled_s):
        counted.kinds.append(places.setdefault(repr(shared), len(places)))
        counted.shared += [shared] * (len(places) > len(counted.shared))
        counted.ids.append(vehicle.attrib["id"])
        counted.times_s.append(time_s)
        counted.speed_factors.append(round(float(vehicle.attrib["speedFactor"]), 4))
        if len(counted.ids) > MAX_VEHICLES:
            raise InputError(
                f"{simulation.inputs.config} has over {MAX_VEHICLES:,} vehicles; "
                "take fewer with demand.duration_s"
            )
    return counted


def _waiting(
    simulation: Simulation, folder: Path, from_s: float, end_s: float, settled_s: float
) -> Iterator[tuple[float, Element, Shared]]:
    """Each vehicle once, with its time, from the first state in which it has its route."""
    demand, start_s = simulation.demand, simulation.start_s(from_s)
    for path in sorted(folder.glob("state_*.xml"), key=lambda file: float(file.stem[6:])):
        state = ElementTree.parse(path).getroot()
        to_s = min(end_s, round(float(state.attrib["time"]) - settled_s, 3))
        routes = {route.attrib["id"]: route.attrib["edges"] for route in state.iter("route")}
        vehicles = [v for v in state.iter("vehicle") if demand.source(v.attrib["id"])]
        texts = (vehicle.attrib["depart"] for vehicle in vehicles)
        times_s = [start_s if text in ("begin", "now") else float(text) for text in texts]
        for time_s, vehicle in sorted(zip(times_s, vehicles, strict=True), key=itemgetter(0)):
            if from_s <= time_s < to_s:
                yield time_s, vehicle, _shared(vehicle, routes, demand)
        from_s = max(from_s, to_s)


def _shared(vehicle: Element, routes: dict[str, str], demand: RouteFiles) -> Shared:
    """A state has a route's stops among the vehicle's own, so such a route is not named again."""
    saved, parameters = vehicle.attrib, parameters_of(vehicle)
    attributes = {
        k: v for k, v in saved.items() if k in vehicle_attributes() and k not in _UNSHARED
    }
    stops = "".join(map(as_text, vehicle.iterfind("stop")))
    if demand.draws_devices:
        # Every trip has the device, for its first route. Its state begins with its period.
        states = (d.attrib["state"] for d in vehicle if d.get("id") == f"routing_{saved['id']}")
        period_ms = next((int(state.split()[0]) for state in states), None)
        is_equipped = period_ms is not None and (period_ms > 0 or "reroute" not in saved)
        parameters["has.rerouting.device"] = str(is_equipped).lower()
        parameters["device.rerouting.period"] = str((period_ms or 0) / 1000)
    is_named = saved["route"] in demand.routes and not stops
    kind = saved.get("type", USUAL)
    kind = kind if kind in demand.types else kind.rpartition("@")[0]
    edges = routes.get(saved["route"]) or demand.alternatives[saved["route"]]
    return kind, saved["route"] * is_named, edges, attributes, stops, parameters


def _make_even(flow: Element) -> None:
    """Give a random flow its mean rate. One that SUMO would refuse is left for it to refuse."""
    name = "probability" if "probability" in flow.attrib else "period"
    text = flow.get(name, "")
    if name == "probability" or text.startswith("exp("):
        try:
            per_s = float(text.removeprefix("exp(").removesuffix(")"))
        except ValueError:
            return
        if 0 < per_s <= (1 if name == "probability" else 1000):
            del flow.attrib[name]
            flow.set("vehsPerHour", str(3600 * per_s))


_TRUCKS_WAY = {"departLane": "first", "departSpeed": "max"}
_BLOCK_S = 300.0
"""Scaled and steady traffic keep the count of each such time, and so the rise and fall."""
_COPY_WITHIN_S = 30.0
"""A copy departs at random this near to its original. At the same time they would be a clump."""


class Route(NamedTuple):
    """A list of edges, and its id if the user's files gave it one."""

    edges: tuple[str, ...]
    id: str = ""


@dataclass(eq=False, slots=True)
class Pattern:
    """How some vehicles depart, stop and arrive."""

    attributes: dict[str, str]
    stops: str
    """The `<stop>`s, as XML."""
    parameters: dict[str, str]

    @property
    def speed_mps(self) -> float:
        """The `departSpeed` if that is a number, or else 0."""
        text = self.attributes.get("departSpeed", "0")
        return 0.0 if text[0].isalpha() else float(text)

    @property
    def is_plain(self) -> bool:
        """Whether the vehicle only drives its route from end to end, with no stop or timetable."""
        special = self.attributes.keys() & {"line", "departEdge", "arrivalEdge"}
        return not special and not self.stops


class Departure(NamedTuple):
    """One vehicle of the user's traffic, as SUMO will load it."""

    id: str
    time_s: float
    """The time of departure on SUMO's clock."""
    pattern: Pattern
    type: VehicleType
    route: Route
    speed_factor: float | None = None
    """The speed factor that SUMO drew, or None if the run is to draw it."""


class Departures:
    """The vehicles of a window, in order. Without a seed, random flows come evenly."""

    def __init__(
        self,
        simulation: Simulation,
        begin_s: float,
        end_s: float,
        seed: int | None,
        until_s: float | None = None,
    ) -> None:
        """A random flow of a fixed number may outlast the window, up to `until_s`."""
        demand, changes = simulation.demand, simulation.changes
        counted = census(simulation, begin_s, until_s or end_s, seed)
        edges_of = cache(lambda text: tuple(text.split()))
        self.unsorted = counted.unsorted
        self._kinds = [
            (
                Pattern(attributes, stops, parameters),
                demand.types[kind],
                Route(edges_of(edges), route),
            )
            for kind, route, edges, attributes, stops, parameters in counted.shared
        ]
        self._ids, self._kind = counted.ids, np.array(counted.kinds, np.intc)
        self._times_s, self._factors = np.array(counted.times_s), np.array(counted.speed_factors)
        if demand.gives_speeds and self._ids:
            self._allow_for_speeds(simulation, np.random.default_rng([seed or 0, 25]))
        if changes.scale != 1 or changes.origins:
            self._scale(
                self._scales(simulation), begin_s, end_s, np.random.default_rng([seed or 0, 20])
            )
        if changes.truck_share:
            self._add_trucks(simulation, np.random.default_rng([seed or 0, 24]))
        if changes.arrivals == "steady":
            self._steady(begin_s, end_s)
        self._order = np.argsort(self._times_s, kind="stable").astype(np.intc)

    def __len__(self) -> int:
        return len(self._order)

    def __iter__(self) -> Iterator[Departure]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, place: int) -> Departure:
        index = self._order.item(place)
        # Names that start so are those of our own platoons.
        name = "_" * self._ids[index].startswith("platoon") + self._ids[index]
        time_s, factor = self._times_s.item(index), self._factors.item(index)
        return Departure(name, time_s, *self._kinds[self._kind.item(index)], factor or None)

    def speed_factors(self, kind: VehicleType) -> Floats:
        """The speed factors that were drawn for a type, or a single 1 if none was."""
        is_of_kind = np.array([vtype is kind for _, vtype, _ in self._kinds])[self._kind]
        drawn: Floats = self._factors[is_of_kind & (self._factors > 0)]
        return drawn if drawn.size else np.ones(1)

    def _allow_for_speeds(self, simulation: Simulation, rng: np.random.Generator) -> None:
        """Raise each speed factor that is too low for its `departSpeed`.

        SUMO does so only as it inserts a vehicle: it draws anew, and takes at least what is needed.
        """
        lanes = [simulation.graph.net.getEdge(r.edges[0]).getLane(0) for _, _, r in self._kinds]
        limits_mps = np.array([lane.getSpeed() for lane in lanes])[self._kind]
        usual_mps, names = limits_mps.copy(), np.array([n.getID() for n in lanes])[self._kind]
        for name in simulation.shown_mps.keys() & {lane.getID() for lane in lanes}:
            for time_s, shown_mps in sorted(simulation.shown_mps[name].items()):
                later = (names == name) & (self._times_s >= time_s)
                limits_mps[later] = shown_mps if shown_mps > 0 else usual_mps[later]
        speeds_mps = np.array([pattern.speed_mps for pattern, _, _ in self._kinds])[self._kind]
        least = np.ceil(1e4 * speeds_mps / limits_mps) / 1e4
        types = np.array([kind.id for _, kind, _ in self._kinds])[self._kind]
        for of_type in (types == name for name in np.unique(types)):
            drawn, anew = self._factors[of_type], rng.permutation(self._factors[of_type])
            self._factors[of_type] = np.where(
                drawn < least[of_type], np.maximum(anew, least[of_type]), drawn
            )

    def _scales(self, simulation: Simulation) -> Floats:
        """How many vehicles are to stand for each one, on average."""
        scales = np.full(len(self._ids), simulation.changes.scale, float)
        starts = np.array([route.edges[0] for _, _, route in self._kinds])[self._kind]
        for origin in simulation.changes.origins or ():
            simulation.graph.check_edge("network.changes.origins.edge", origin.edge)
            interval = ((self._times_s - origin.begin_s) // origin.interval_s).astype(int)
            is_meant = (starts == origin.edge) & (interval >= 0) & (interval < len(origin.factors))
            scales[is_meant] *= np.array(origin.factors)[interval[is_meant]]
        return scales

    def _scale(
        self, scales: Floats, begin_s: float, end_s: float, rng: np.random.Generator
    ) -> None:
        """Leave out or copy vehicles, so that each route's count is right to within one."""
        if (total := scales.sum()) > MAX_VEHICLES:
            raise InputError(
                f"a scale of {scales.mean():g} gives {total:,.0f} vehicles, over the limit of "
                f"{MAX_VEHICLES:,}; lower it, or take fewer with demand.duration_s"
            )
        count = len(scales)
        ways = dict[tuple[str, ...], int]()
        way = np.array([ways.setdefault(r.edges, len(ways)) for _, _, r in self._kinds], int)
        blocks = (self._times_s - begin_s) // _BLOCK_S
        line = np.lexsort((rng.random(count), self._kind, blocks, way[self._kind]))
        copies = np.empty(count, int)
        so_far = np.append(0, np.cumsum(scales[line]))
        copies[line] = np.diff(np.floor(so_far + rng.uniform(1e-6, 1 - 1e-6)))
        source = np.repeat(np.arange(count), copies)
        serial = np.arange(len(source)) - (np.cumsum(copies) - copies)[source]
        names = zip(source.tolist(), serial.tolist(), strict=True)
        self._ids = [f"{self._ids[i]}+{n}" if n else self._ids[i] for i, n in names]
        self._kind, self._factors = self._kind[source], self._factors[source]
        times_s = self._times_s[source]
        earliest_s = np.maximum(begin_s, times_s - _COPY_WITHIN_S)
        latest_s = np.maximum(times_s, np.minimum(end_s - 0.001, times_s + _COPY_WITHIN_S))
        moves = (serial > 0) & np.array([k[0].is_plain for k in self._kinds], bool)[self._kind]
        self._times_s = np.where(moves, rng.uniform(earliest_s, latest_s).round(3), times_s)

    def _add_trucks(self, simulation: Simulation, rng: np.random.Generator) -> None:
        """Turn a share of cars into trucks, unless they have stops or a route that bars trucks."""
        truck = simulation.demand.types[TRUCK]
        admits = cache(partial(simulation.graph.admits, vclass=truck.vclass))
        as_truck = np.arange(len(self._kinds))
        for place, (pattern, kind, route) in enumerate(list(self._kinds)):
            if kind.is_car and pattern.is_plain and admits(route.edges):
                kept = {k: v for k, v in pattern.attributes.items() if not _is_a_cars(k, v)}
                as_truck[place] = len(self._kinds)
                self._kinds.append((replace(pattern, attributes=_TRUCKS_WAY | kept), truck, route))
        drawn = rng.random(len(self._ids)) < simulation.changes.truck_share
        changed = drawn & (as_truck[self._kind] != self._kind)
        self._kind[changed], self._factors[changed] = as_truck[self._kind[changed]], 0.0

    def _steady(self, begin_s: float, end_s: float) -> None:
        """Spread the departures of each origin evenly over every five minutes."""
        block_s = (end_s - begin_s) / max(1, round((end_s - begin_s) / _BLOCK_S))
        groups: dict[tuple[str, int], list[int]] = {}
        for index in np.argsort(self._times_s, kind="stable").tolist():
            pattern, _, route = self._kinds[self._kind[index]]
            if pattern.is_plain:
                block = math.floor((self._times_s[index] - begin_s) / block_s)
                groups.setdefault((route.edges[0], block), []).append(index)
        for (_, block), places in groups.items():
            times_s = begin_s + block_s * (block + even_shares(len(places)))
            self._times_s[places] = times_s.round(3)


def vehicle_xml(departure: Departure) -> str:
    """A vehicle as a route file has it."""
    name, time_s, pattern, kind, route, factor = departure
    attributes = {"id": name, "depart": f"{time_s:.3f}", "type": kind.id, **pattern.attributes}
    attributes |= {"speedFactor": str(factor)} if factor else {}
    attributes |= {"route": route.id} if route.id else {}
    edges = "" if route.id else f"<route{attribute_text({'edges': ' '.join(route.edges)})}/>"
    parameters = "".join(map(as_text, parameter_elements(pattern.parameters)))
    return f"<vehicle{attribute_text(attributes)}>{edges}{pattern.stops}{parameters}</vehicle>"


def _is_a_cars(name: str, text: str) -> bool:
    """A lane or a speed that is given as a number may be one that a truck cannot take."""
    return name in (*_TRUCKS_WAY, "arrivalLane", "arrivalSpeed") and text[:1].isdigit()
