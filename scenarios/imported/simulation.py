"""A user's simulation, and the copy of it that SUMO reads.

The copy has the user's files element by element, in their order, since that decides what SUMO
draws when. It differs in where outputs go, so that parallel runs do not overwrite one another.
"""

import io
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from platoonlab.scenarios.imported.graph import Graph
from platoonlab.scenarios.imported.vehicle_types import (
    BUILT_IN,
    USUAL,
    VehicleType,
    change_drivers,
    change_speed,
    truck_type,
)
from platoonlab.scenarios.keys.network import Changes
from platoonlab.scenarios.sumo.inputs import File, Inputs, redirected, seconds, unreadable
from platoonlab.scenarios.sumo.xml import (
    ADDITIONAL,
    NETWORK,
    ROUTES,
    element,
    records,
    write_configuration,
    write_xml,
)

FOR_EVER_S = 1e9
_RATES = {"period", "vehsPerHour", "perHour", "probability"}
_DAY_S = 86_400.0
"""How long SUMO lets a flow last where nothing says when it ends."""
_UNTIMED = ("triggered", "containerTriggered", "split")
_ROADSIDE = ("variableSpeedSign", "rerouter", "calibrator", "tlLogic")
_REROUTING = re.compile(rb"rerout|\sfrom\w*\s*=")
_EQUIPPING = re.compile(rb"device\.rerouting\.(probability|explicit)")


class RouteFiles:
    """The vehicle types, the roadside, and what is known of the departures before SUMO starts."""

    def __init__(self, inputs: Inputs, changes: Changes, step_s: float) -> None:
        self._configuration, self._changes, self._step_s = inputs.configuration, changes, step_s
        self.types = {name: VehicleType(name, {"vClass": c}) for name, c in BUILT_IN.items()}
        self._defined: set[str] = set()
        self._type_scales = {1.0}
        self.parts: dict[str, list[str]] = {}
        """What each distribution of types is made of."""
        self.routes: dict[str, str] = {}
        """The tag of each route and each distribution of routes, by its id."""
        self.alternatives: dict[str, str] = {}
        """The edges of the routes in vehicles' own distributions, which SUMO's states only name."""
        self.roadside: list[Element] = []
        """The signs, rerouters, calibrators and signal programs."""
        self.sources: dict[str, bool] = {}
        """The vehicles, trips and flows that have a time, and whether SUMO scales each by
        dropping or copying vehicles, and not by changing a rate."""
        self.drawing_routes: set[str] = set()
        """The flows that draw each vehicle's route."""
        self.first_s, self.last_s = math.inf, -math.inf
        self.is_open_ended = False
        """Whether a flow lasts until it has sent its number."""
        self.gives_speeds = False
        """Whether a `departSpeed` is a number. SUMO draws anew a speed factor that is too low."""
        files = [*inputs.additional, *inputs.routes]
        for number, file in enumerate(files):
            try:
                for node in self.elements(file):
                    self._read(node)
            except (ParseError, ValueError, LookupError, ArithmeticError) as error:
                so_far = {f.name: f.data for f in files[: number + 1]}
                raise unreadable(file.name, error, inputs.net.data, so_far) from None
        has_drivers = (changes.profile or changes.drivers) and USUAL not in self._defined
        missing = [element("vType", {"id": USUAL})] * bool(has_drivers)
        missing += [truck_type()] * bool(changes.truck_share)
        self.added_types = [self._with_drivers(node) for node in missing]
        """The `<vType>`s that `changes` needs, and the files lack."""
        texts = [str(inputs.configuration.options).encode(), *(file.data for file in files)]
        self.reroutes = any(map(_REROUTING.search, texts))
        """Whether a vehicle may be given another route than the one that it was loaded with."""
        self.draws_devices = any(map(_EQUIPPING.search, texts))
        """Whether SUMO picks the vehicles that get a rerouting device."""
        self.has_take_over = any(re.search(rb"(device|has)\.toc\.", text) for text in texts)
        scales = {inputs.configuration.number("scale", 1) * scale for scale in self._type_scales}
        self.is_scaled, self._least_scale = scales != {1}, min(scales)

    @property
    def draws_with_traffic(self) -> bool:
        """Whether SUMO draws routes or speed factors from numbers that the traffic uses too."""
        return bool(self.drawing_routes) or self.gives_speeds

    @property
    def calibrates_flow(self) -> bool:
        """Whether calibrators add and remove vehicles."""
        return bool(list(self.on_roadside("calibrator/flow[@vehsPerHour]")))

    def elements(self, file: File, outputs: str = "") -> Iterator[Element]:
        """A file's elements, with the changed drivers, and detectors that write to `outputs`."""
        return map(self._with_drivers, redirected(_unwrapped(file), outputs))

    def span_s(self, source: Element) -> tuple[float, float | None]:
        """When a vehicle or a flow begins, and when a flow ends unless its number decides that."""
        attributes, end_s = source.attrib, self._configuration.end_s
        text = attributes.get("depart") or attributes.get("begin", "begin")
        begin_s = self._configuration.begin_s if text in ("begin", "now") else seconds(text)
        if "end" in attributes:
            return begin_s, seconds(attributes["end"])
        if source.tag != "flow" or ("number" in attributes and attributes.keys() & _RATES):
            return begin_s, None
        return begin_s, max(begin_s, end_s) if end_s < math.inf else begin_s + _DAY_S

    def source(self, name: str) -> str | None:
        """The vehicle, trip or flow that SUMO has made this vehicle from, if any of these files."""
        if name in self.sources:
            return name
        stem = name.rstrip("0123456789")
        marks = ".", self._configuration.options.get("scale-suffix", ".")
        stems = (stem.removesuffix(mark) for mark in marks if stem != name and stem.endswith(mark))
        return next(filter(self.sources.__contains__, stems), None)

    def may_thin(self, name: str) -> bool:
        """Whether a scale below 1 may make SUMO drop this vehicle as soon as it has loaded it."""
        return self._least_scale < 1 and self.sources.get(self.source(name) or "", False)

    def on_roadside(self, path: str) -> Iterator[Element]:
        """The elements at a path such as `calibrator/flow`."""
        return element("additional", {}, self.roadside).iterfind(path)

    def _read(self, node: Element) -> None:
        name = node.get("id", "")
        if is_source(node):
            begin_s, end_s = self.span_s(node)
            self.first_s = min(self.first_s, begin_s)
            self.last_s = max(self.last_s, begin_s + 0.001, end_s or 0)
            self.sources[name] = node.tag != "flow" or "probability" in node.attrib
            self.gives_speeds |= bool(re.match(r"[0.]*[1-9]", node.get("departSpeed", "")))
            alternatives = node.findall("routeDistribution/route")
            self.alternatives |= {
                f"!{name}#{n}": r.get("edges", "") for n, r in enumerate(alternatives)
            }
            if node.tag == "flow":
                self.is_open_ended |= end_s is None
                if alternatives or self.routes.get(node.get("route", "")) == "routeDistribution":
                    self.drawing_routes.add(name)
        elif node.tag in _ROADSIDE:
            self.roadside.append(node)
        elif node.tag in ("route", "routeDistribution"):
            self.routes[name] = node.tag
        elif node.tag == "vTypeDistribution":
            inner_names = (part.get("id") or part.get("refId", "") for part in node)
            self.parts[name] = sorted({*node.get("vTypes", "").split(), *inner_names} - {name})
            self._defined.add(name)

    def _with_drivers(self, node: Element) -> Element:
        if is_source(node) and "speedFactor" in self._changes.drivers:
            change_speed(node, self._changes.drivers["speedFactor"])
        for inner in (vtype for vtype in node.iter("vType") if "id" in vtype.attrib):
            change_drivers(inner, VehicleType.of(inner, self.types), self._changes, self._step_s)
            if inner.attrib["id"] not in self._defined:
                self._defined.add(inner.attrib["id"])
                self._type_scales.add(float(inner.get("scale", 1)))
                self.types[inner.attrib["id"]] = VehicleType.of(inner, self.types)
        return node


def is_source(node: Element) -> bool:
    """Whether an element is a vehicle, a trip or a flow that waits for no passenger."""
    is_timed = (node.get("depart") or node.get("begin")) not in _UNTIMED
    return node.tag in ("vehicle", "trip", "flow") and is_timed


def calibrated_spans_s(calibrator: Element) -> Iterator[tuple[Element, float, float]]:
    """Each of a calibrator's flows, with its begin and its end."""
    flows = calibrator.findall("flow")
    for flow, later in zip(flows, [*flows[1:], None], strict=False):
        last = flow.get("end") or (later.get("begin") if later is not None else None)
        to_s = seconds(last) if last and last != "-1" else FOR_EVER_S
        yield flow, seconds(flow.get("begin", "0")), to_s


def _unwrapped(file: File) -> Iterator[Element]:
    """The file's elements. An `<interval>` gives its times to the flows in it."""
    for node in records(io.BytesIO(file.data)):
        if node.tag != "interval":
            yield node
            continue
        times = {name: node.attrib[name] for name in ("begin", "end") if name in node.attrib}
        for inner in node:
            inner.attrib = (times if inner.tag.lower().endswith("flow") else {}) | inner.attrib
            yield inner


Edit = Callable[[Element], Element | None]
"""A function that gives what stands for an element in a copy, or None to leave it out."""
_DEFINITIONS = ("vType", "vTypeDistribution", "route", "routeDistribution")
_SHAPING_THE_DEMAND = ("end", "scale", "random-depart-offset")


@dataclass(frozen=True, eq=False)
class Simulation:
    """The user's simulation at one step length, read once for all seeds."""

    inputs: Inputs
    changes: Changes
    step_s: float

    @cached_property
    def graph(self) -> Graph:
        """The simulation's network."""
        return Graph(self.inputs)

    @cached_property
    def demand(self) -> RouteFiles:
        """What the simulation's route and additional files hold."""
        return RouteFiles(self.inputs, self.changes, self.step_s)

    @cached_property
    def shown_mps(self) -> dict[str, dict[float, float]]:
        """The limits that signs and calibrators set, by lane and time. Below 0 means none."""
        shown: dict[str, dict[float, float]] = defaultdict(dict)
        for node in self.demand.on_roadside("calibrator"):
            lanes = self.graph.net.getEdge(node.get("edge")).getLanes() if node.get("edge") else ()
            for flow, from_s, to_s in calibrated_spans_s(node):
                for lane in [road_lane.getID() for road_lane in lanes] or [node.get("lane", "")]:
                    if "speed" in flow.attrib:
                        shown[lane] |= {from_s: float(flow.attrib["speed"]), to_s: -1.0}
        for node in self.demand.on_roadside("variableSpeedSign"):
            steps = {
                seconds(s.attrib["time"]): float(s.get("speed", -1)) for s in node.iter("step")
            }
            for lane in node.attrib["lanes"].split():
                shown[lane] |= steps
        return dict(shown)

    @property
    def teleport_s(self) -> float:
        """How long a vehicle stands before SUMO moves it on, or 0 if it never does."""
        return max(0.0, self.inputs.configuration.number("time-to-teleport", 300))

    def start_s(self, begin_s: float) -> float:
        """When SUMO starts for a window: as configured, unless departures have to be skipped."""
        lead_s = (begin_s - self.inputs.configuration.begin_s) * (begin_s <= self.demand.first_s)
        return round(begin_s - max(0, math.floor(lead_s / self.step_s + 1e-6)) * self.step_s, 3)

    def write(
        self,
        folder: Path,
        options: Mapping[str, object],
        edit: Edit = lambda node: node,
        added: Iterable[Element] = (),
        vehicles: Iterable[str] | None = None,
        outputs: str = "",
    ) -> Path:
        """Write a copy with these options, among them `begin`, and return its configuration's path.

        `added` follow the user's additional elements. `vehicles`, as XML, take the place of the
        user's demand. The user's detectors write to the folder `outputs`, if one is named.
        """
        inputs, demand = self.inputs, self.demand
        settings = {**inputs.configuration.passed_on, "step-length": self.step_s, **options}
        is_moved = "end" in options or options["begin"] != inputs.configuration.begin_s

        def copied(*files: File) -> Iterator[Element]:
            for node in chain.from_iterable(demand.elements(file, outputs) for file in files):
                if is_source(node) and vehicles is not None:
                    continue
                # A flow takes the times that it lacks from the options.
                if is_source(node) and node.tag == "flow" and is_moved:
                    times_s = zip(("begin", "end"), demand.span_s(node), strict=True)
                    node.attrib |= {name: str(t) for name, t in times_s if t is not None}
                for kind in node.iter("vType") if vehicles is not None else ():
                    kind.attrib.pop("scale", None)
                if (edited := edit(node)) is not None:
                    yield edited

        first, routes = [*demand.added_types, *copied(*inputs.additional)], list[str]()
        for number, file in enumerate(inputs.routes):
            nodes: Iterable[Element] = copied(file)
            if vehicles is not None:
                # SUMO reads a route file bit by bit, so the vehicles could come before their types.
                nodes = list(nodes)
                first += [node for node in nodes if node.tag in _DEFINITIONS]
                nodes = [node for node in nodes if node.tag not in _DEFINITIONS]
            routes.append(f"scenario.{number}.rou.xml")
            write_xml(folder / routes[-1], "routes", nodes)
        if vehicles is not None:
            settings = {k: v for k, v in settings.items() if k not in _SHAPING_THE_DEMAND}
        if vehicles is not None or not routes:
            routes.append(ROUTES)
            write_xml(folder / ROUTES, "routes", vehicles or ())
        write_xml(folder / ADDITIONAL, "additional", [*first, *added])
        files = {"route-files": ",".join(routes), "additional-files": ADDITIONAL}
        return write_configuration(folder, settings | files | inputs.write_road(folder, NETWORK))


def simulation_of(
    inputs: Inputs, changes: Changes | None = None, step_s: float | None = None
) -> Simulation:
    """The simulation of these files, by default at their step. A worker reuses it run after run."""
    return _simulation(inputs, changes or Changes(), step_s or inputs.configuration.step_s)


_simulation = lru_cache(maxsize=3)(Simulation)
