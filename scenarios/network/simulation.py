"""A user's simulation, ready to run: its network, and its demand with a route for every trip."""

import io
import json
import math
import tempfile
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from xml.sax.saxutils import quoteattr

from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.network.demand import Choice, Demand, Flow, Route
from platoonlab.scenarios.network.graph import Graph
from platoonlab.scenarios.network.inputs import Inputs, refusal
from platoonlab.scenarios.network.table import Changes
from platoonlab.scenarios.sumo.binaries import binary, cached, call, errors_in
from platoonlab.scenarios.sumo.xml import attribute_text, records, write_xml


@dataclass(frozen=True, eq=False)
class Simulation:
    """The user's simulation, read once for all seeds."""

    inputs: Inputs
    changes: Changes

    @cached_property
    def graph(self) -> Graph:
        """Its network."""
        return Graph(self.inputs)

    @cached_property
    def demand(self) -> Demand:
        """Its traffic, with a route for every trip."""
        demand = Demand(self.inputs, self.changes)
        route_trips(demand)
        return demand

    @property
    def step_s(self) -> float:
        """Its step length."""
        return self.inputs.configuration.number("step-length", 1.0)

    @property
    def teleport_s(self) -> float:
        """How long a vehicle stands before SUMO moves it on, or 0 if it never does."""
        return max(0.0, self.inputs.configuration.number("time-to-teleport", 300))

    def span_s(self) -> tuple[float, float]:
        """From its first departure until just after its last, whatever the configuration says."""
        spans_s = [
            (when.begin_s, when.last_s()) if isinstance(when, Flow) else (when, when + 0.001)
            for _, _, when, _ in self.demand.sources
        ]
        if not spans_s:
            raise InputError(f"{self.inputs.config} has no vehicles; give it route-files")
        return min(begin_s for begin_s, _ in spans_s), max(end_s for _, end_s in spans_s)

    def window_s(self, begin_s: float | None, duration_s: float | None) -> tuple[float, float]:
        """The begin and the duration of the departures to take: by default the configuration's."""
        configuration, (first_s, last_s) = self.inputs.configuration, self.span_s()
        if begin_s is None:
            begin_s = configuration.number("begin", 0)
            # Whole minutes are skipped, which most steps divide.
            begin_s += max(0.0, (first_s - begin_s) // 60 * 60)
        last_s += configuration.number("random-depart-offset", 0)
        return begin_s, duration_s or min(
            configuration.end_s - begin_s, math.ceil(last_s - begin_s)
        )


@lru_cache(maxsize=2)
def simulation_of(inputs: Inputs, changes: Changes | None = None) -> Simulation:
    """A worker needs the same one run after run."""
    return Simulation(inputs, changes or Changes())


def route_trips(demand: Demand) -> None:
    """Fill in each pattern's routes. Where errors are to be ignored, SUMO jumps a missing link."""
    wanted = [
        (
            pattern,
            vclass,
            f"type={quoteattr(f'platoon.{vclass}')}{attribute_text(pattern.ends)}>{pattern.inner}",
        )
        for pattern in demand.patterns
        if not pattern.routes
        for vclass in dict.fromkeys(kind.vclass for kind in pattern.types.items)
    ]
    if not wanted:
        return
    numbers = {trip: number for number, trip in enumerate(dict.fromkeys(t for _, _, t in wanted))}
    classes = sorted({vclass for _, vclass, _ in wanted})
    trips = [f'<vType id="platoon.{name}" vClass={quoteattr(name)}/>' for name in classes]
    trips += [f'<trip id="{n}" depart="0" {trip}</trip>' for trip, n in numbers.items()]
    program = Path(binary("duarouter")).stat()
    recipe = json.dumps([demand.inputs.digest, program.st_size, program.st_mtime_ns, trips])
    routed = cached(recipe.encode(), lambda: _duarouter(demand, trips))
    found = {
        int(vehicle.attrib["id"]): Choice([(Route(tuple(route.attrib["edges"].split())), 1.0)])
        for vehicle in records(io.BytesIO(routed), "vehicle")
        for route in vehicle.iter("route")
    }
    for pattern, vclass, trip in wanted:
        if routes := found.get(numbers[trip]):
            pattern.routes[vclass] = routes
        elif {"from", "to"} <= pattern.ends.keys():
            ends = Route((pattern.ends["from"], pattern.ends["to"]), is_plain=False)
            pattern.routes[vclass] = Choice([(ends, 1.0)])


def _duarouter(demand: Demand, trips: list[str]) -> bytes:
    inputs, configuration = demand.inputs, demand.inputs.configuration
    arguments = ["-n", "scenario.net.xml", "-a", "scenario.add.xml", "-r", "scenario.trips.xml"]
    arguments += ["-o", "routes.xml", "--alternatives-output", "NUL", "--xml-validation", "never"]
    arguments += ["--ignore-errors"] * configuration.is_on("ignore-route-errors")
    arguments += ["--no-internal-links"] * configuration.is_on("no-internal-links")
    arguments += ["--junction-taz"] * (
        configuration.is_on("junction-taz") or "Junction" in "".join(trips)
    )
    with tempfile.TemporaryDirectory(prefix="platoonlab-") as scratch:
        folder = Path(scratch)
        (folder / "scenario.net.xml").write_bytes(inputs.net.data)
        # It would take a calibrator's flows for demand.
        places = (xml for xml in demand.additional if not xml.startswith("<calibrator"))
        write_xml(folder / "scenario.add.xml", "additional", places)
        write_xml(folder / "scenario.trips.xml", "routes", trips)
        done = call("duarouter", *arguments, folder=folder)
        if done.returncode:
            raise refusal(
                inputs.config, errors_in(done.stderr.replace("Warning: No conn", "Error: No conn"))
            )
        return (folder / "routes.xml").read_bytes()
