"""One draw of the user's demand: who departs when, as what type, and on which route."""

from array import array
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.network.demand import Flow, Pattern, Route
from platoonlab.scenarios.network.simulation import Simulation
from platoonlab.scenarios.network.vehicle_types import TRUCK, VehicleType, steadied
from platoonlab.scenarios.plan import MAX_VEHICLES

_TRUCKS_WAY = {"departLane": "first", "departSpeed": "max"}


class Departure(NamedTuple):
    """One vehicle."""

    id: str
    time_s: float
    """On SUMO's clock."""
    pattern: Pattern
    type: VehicleType
    route: Route


class Departures:
    """Those of a window, in order. Without a seed, random flows come evenly, as on average."""

    def __init__(
        self, simulation: Simulation, begin_s: float, end_s: float, seed: int | None
    ) -> None:
        self._sources = sources = simulation.demand.sources
        flows = (source.when for source in sources if isinstance(source.when, Flow))
        if (count := sum(flow.expected(end_s) for flow in flows)) > 10 * MAX_VEHICLES:
            raise InputError(
                f"the flows of {simulation.inputs.config} give about {count:,.0f} vehicles; "
                "take fewer with demand.duration_s"
            )
        rng = np.random.default_rng([seed or 0, 20 + (seed is None)])
        offset_s = simulation.inputs.configuration.number("random-depart-offset", 0)
        times_s, self._source, self._serial = array("d"), array("i"), array("i")
        self._types: list[VehicleType] = []
        self._routes: list[Route] = []
        for number, (_, pattern, when, copies) in enumerate(sources):
            if isinstance(when, Flow):
                own_s = when.times_s(
                    end_s, simulation.step_s, None if seed is None else rng
                ).tolist()
            else:
                own_s = [when] * copies
            for serial, time_s in enumerate(own_s):
                time_s += round(offset_s * rng.random(), 3) if offset_s > 0 else 0
                if not begin_s <= time_s < end_s:
                    continue
                kind = pattern.types.draw(rng)
                if routes := pattern.routes.get("") or pattern.routes.get(kind.vclass):
                    times_s.append(time_s)
                    self._source.append(number)
                    self._serial.append(serial)
                    self._types.append(kind)
                    self._routes.append(routes.draw(rng))
        self._as_trucks: dict[Pattern, Pattern] = {}
        if simulation.changes.truck_share:
            self._add_trucks(simulation, np.random.default_rng([seed or 0, 24]))
        if simulation.changes.arrivals == "steady":
            origins = [
                route.edges[0] if sources[source].pattern.is_plain else None
                for source, route in zip(self._source, self._routes, strict=True)
            ]
            times_s = array("d", steadied(np.array(times_s), origins, begin_s, end_s).tobytes())
        self._times_s = times_s
        self._order = array("i", np.argsort(times_s, kind="stable").astype(np.intc).tobytes())

    def _add_trucks(self, simulation: Simulation, rng: np.random.Generator) -> None:
        """Cars stay cars where they have stops, or where a truck may not take their route."""
        truck = simulation.demand.truck
        admits = cache(partial(simulation.graph.admits, vclass=truck.vclass))
        for index in np.flatnonzero(rng.random(len(self._types)) < simulation.changes.truck_share):
            pattern, route = self._sources[self._source[index]].pattern, self._routes[index]
            is_plain = self._types[index].is_car and pattern.is_plain and route.is_plain
            if is_plain and admits(route.edges):
                self._types[index] = truck
                if pattern not in self._as_trucks:
                    kept = {k: v for k, v in pattern.attributes.items() if not _is_a_cars(k, v)}
                    self._as_trucks[pattern] = replace(pattern, attributes=_TRUCKS_WAY | kept)

    def __len__(self) -> int:
        return len(self._order)

    def __iter__(self) -> Iterator[Departure]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, place: int) -> Departure:
        index = self._order[place]
        name, pattern, when, _ = self._sources[self._source[index]]
        if (serial := self._serial[index]) or isinstance(when, Flow):
            name = f"{name}.{serial}"
        if self._types[index].id == TRUCK:
            pattern = self._as_trucks.get(pattern, pattern)
        # Names that start so are those of our own platoons.
        name = f"_{name}" if name.startswith("platoon") else name
        return Departure(
            name, self._times_s[index], pattern, self._types[index], self._routes[index]
        )


def _is_a_cars(name: str, text: str) -> bool:
    """A lane or a speed that is given as a number may be one that a truck cannot take."""
    return name in (*_TRUCKS_WAY, "arrivalLane", "arrivalSpeed") and text[:1].isdigit()
