"""The user's demand as its files state it: types, routes, vehicles, trips and flows."""

import bisect
import hashlib
import io
import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import accumulate
from typing import Generic, NamedTuple, TypeVar
from xml.etree.ElementTree import Element, ParseError

import numpy as np

from platoonlab.scenarios.network.changes import TRUCK, change_drivers, truck_type
from platoonlab.scenarios.network.configuration import seconds
from platoonlab.scenarios.network.flows import TIMING, Flow
from platoonlab.scenarios.network.inputs import File, Inputs
from platoonlab.scenarios.network.refusal import unreadable
from platoonlab.scenarios.network.silence import silenced
from platoonlab.scenarios.network.table import Changes
from platoonlab.scenarios.network.vehicle_types import BUILT_IN, VehicleType
from platoonlab.scenarios.sumo.xml import as_text, element, records

_T = TypeVar("_T")
_PLACES = ("", "Taz", "Junction", "XY", "LonLat")
_ENDS = (*(end + p for end in ("from", "to", "via") for p in _PLACES), "viaJunctions")
_USUAL = "DEFAULT_VEHTYPE"
_UNTIMED = ("triggered", "containerTriggered", "split")
_PEOPLE = ("person", "personFlow", "container", "containerFlow")


class Choice(Generic[_T]):
    """Things to draw from, each with its weight."""

    def __init__(self, weighted: Iterable[tuple[_T, float]]) -> None:
        self.items, self.weights = (tuple(column) for column in zip(*weighted, strict=True))
        self._sums = list(accumulate(self.weights))

    def draw(self, rng: np.random.Generator) -> _T:
        """One of them."""
        index = bisect.bisect(self._sums, rng.random() * self._sums[-1]) if self.items[1:] else 0
        item: _T = self.items[min(index, len(self.items) - 1)]
        return item


class Route(NamedTuple):
    """A list of edges, and how a vehicle of the route file names it."""

    edges: tuple[str, ...]
    id: str = ""
    xml: str = ""
    """Its own element, if it has no id and more than edges."""
    is_plain: bool = True
    """Whether it has no stops, and is driven once."""


@dataclass(eq=False, slots=True)
class Pattern:
    """What some vehicles have in common: all but their id and their departure."""

    attributes: dict[str, str]
    inner: str
    """Stops and parameters, as XML."""
    is_plain: bool
    """Whether it only drives its route, with no stop or timetable."""
    types: Choice[VehicleType]
    ends: dict[str, str]
    """Where a trip has yet to be routed."""
    routes: dict[str, Choice[Route]]
    """By vehicle class, or under "" for all."""


class Source(NamedTuple):
    """A vehicle with its time and its number of copies, or a flow."""

    id: str
    pattern: Pattern
    when: float | Flow
    copies: int = 1


@dataclass
class Demand:
    """Everything in the additional and the route files, sorted by what becomes of it."""

    inputs: Inputs
    changes: Changes = field(default_factory=Changes)
    sources: list[Source] = field(default_factory=list)
    additional: list[str] = field(default_factory=list)
    """What SUMO loads before any vehicle, as XML."""
    others: list[list[str]] = field(default_factory=list)
    """For each route file, its people and the vehicles that wait for them."""
    tags: set[str] = field(default_factory=set)
    unsorted: int = 0
    """How many SUMO ignores, because they stand after a later one in their file."""

    def __post_init__(self) -> None:
        self._types = {name: VehicleType(name, {"vClass": c}) for name, c in BUILT_IN.items()}
        self._type_choices: dict[str, Choice[VehicleType]] = {}
        self._routes: dict[str, Choice[Route]] = {}
        self._patterns: dict[object, Pattern] = {}
        self._singles = 0
        self._step_s = self.inputs.configuration.number("step-length", 1.0)
        self._defined: set[str] = set()
        ours = [element("vType", {"id": _USUAL})] * bool(
            self.changes.profile or self.changes.drivers
        )
        ours += [truck_type(self._step_s)] * bool(self.changes.truck_share)
        for node in ours:
            self._define(node)
        self._defined.clear()
        files = [*self.inputs.additional, *self.inputs.routes]
        for number, file in enumerate(files):
            try:
                self._read(file, is_routes=number >= len(self.inputs.additional))
            except (ParseError, ValueError, LookupError, ArithmeticError) as error:
                so_far = {f.name: f.data for f in files[: number + 1]}
                raise unreadable(file.name, error, self.inputs.net.data, so_far) from None
        self.additional[:0] = [as_text(n) for n in ours if n.attrib["id"] not in self._defined]

    @property
    def truck(self) -> VehicleType:
        """What the cars become that `changes` turns into trucks."""
        return self._types[TRUCK]

    @property
    def patterns(self) -> Iterable[Pattern]:
        """Each once."""
        return self._patterns.values()

    def _read(self, file: File, is_routes: bool) -> None:
        others: list[str] = []
        latest_s = -math.inf
        in_order = is_routes and self.inputs.configuration.number("route-steps", 200) > 0
        for node in silenced(_unwrapped(file)):
            self.tags.add(node.tag)
            when = node.get("depart") or node.get("begin")
            if node.tag in _PEOPLE or when in _UNTIMED:
                (others if is_routes else self.additional).append(as_text(node))
            elif node.tag in ("vehicle", "trip", "flow"):
                source = self._source(node)
                time_s = source.when.begin_s if isinstance(source.when, Flow) else source.when
                if in_order and time_s < latest_s:
                    self.unsorted += 1
                    continue
                latest_s = latest_s if node.get("line") else time_s
                self.sources.append(source)
            else:
                self._define(node)
                self.additional.append(as_text(node))
        self.others += [others] if others else []

    def _define(self, node: Element) -> None:
        for inner in node.iter("vType"):
            if "id" in inner.attrib:
                given = VehicleType.of(inner, self._types)
                change_drivers(inner, given, self.changes, self._step_s)
                self._types[given.id] = VehicleType.of(inner, self._types)
                self._defined.add(given.id)
                inner.attrib.pop("scale", None)
        if node.tag == "vTypeDistribution":
            names = node.get("vTypes", "").split()
            weights = [float(p) for p in node.get("probabilities", "").split()]
            names += [inner.attrib["id"] for inner in node.iter("vType")]
            kinds = [k for n in names for k in self._types_of(n).items]
            weights += [float(k.attributes.get("probability", 1)) for k in kinds[len(weights) :]]
            self._type_choices[node.attrib["id"]] = Choice(zip(kinds, weights, strict=True))
            self._defined.add(node.attrib["id"])
        elif node.tag in ("route", "routeDistribution"):
            self._routes[node.attrib["id"]] = self._routes_in(node, node.attrib["id"])

    def _types_of(self, name: str) -> Choice[VehicleType]:
        if name not in self._type_choices:
            self._type_choices[name] = Choice([(self._types[name], 1.0)])
        return self._type_choices[name]

    def _routes_in(self, node: Element, name: str = "") -> Choice[Route]:
        if node.tag == "route":
            edges = tuple(map(sys.intern, node.attrib["edges"].split()))
            is_plain = node.find("stop") is None and not int(node.get("repeat", 0))
            route = Route(edges, name, "" if name or is_plain else _anonymous(node), is_plain)
            return Choice([(route, 1.0)])
        names = node.get("routes", "").split()
        weights = [float(p) for p in node.get("probabilities", "").split()]
        weights += [1.0] * (len(names) - len(weights))
        members = [(self._routes[each], w) for each, w in zip(names, weights, strict=False)]
        for inner in node.findall("route"):
            known = self._routes[inner.attrib["refId"]] if "refId" in inner.attrib else None
            weight = float(inner.get("probability", 1))
            members.append((known or self._routes_in(inner), weight))
        return Choice((choice.items[0], weight) for choice, weight in members)

    def _source(self, node: Element) -> Source:
        configuration, name = self.inputs.configuration, node.attrib["id"]
        pattern = self._pattern(node)
        scale = configuration.number("scale", 1) * self.changes.scale * _mean_scale(pattern.types)
        if node.tag == "flow":
            return Source(name, pattern, Flow.of(node.attrib, configuration, scale))
        depart = node.attrib["depart"]
        time_s = configuration.number("begin", 0) if depart in ("begin", "now") else seconds(depart)
        # SUMO scales single vehicles by leaving some out, or by doubling some, evenly.
        copies = math.floor(self._singles * scale + 1e-9) - math.floor(
            (self._singles - 1) * scale + 1e-9
        )
        self._singles += 1
        return Source(name, pattern, time_s, copies)

    def _pattern(self, node: Element) -> Pattern:
        own = {k: v for k, v in node.attrib.items() if k not in ("id", "depart", *TIMING)}
        key = hashlib.sha256((repr(own) + "".join(map(as_text, node))).encode()).digest()
        if (pattern := self._patterns.get(key)) is not None:
            return pattern
        types = self._types_of(own.pop("type", _USUAL))
        nested = [child for child in node if child.tag in ("route", "routeDistribution")]
        routes = {"": self._routes_in(nested[0])} if nested else {}
        if "route" in own:
            routes = {"": self._routes[own.pop("route")]}
        ends = {name: own.pop(name) for name in _ENDS if name in own}
        inner = "".join(as_text(child) for child in node if child not in nested)
        is_plain = node.find("stop") is None and not own.keys() & {
            "line",
            "departEdge",
            "arrivalEdge",
        }
        own |= {"via": ends["via"]} if "via" in ends else {}
        self._patterns[key] = pattern = Pattern(own, inner, is_plain, types, ends, routes)
        return pattern


def _unwrapped(file: File) -> Iterable[Element]:
    """The file's elements. An `<interval>` gives its times to the flows in it."""
    for node in records(io.BytesIO(file.data)):
        if node.tag != "interval":
            yield node
            continue
        times = {name: node.attrib[name] for name in ("begin", "end") if name in node.attrib}
        for inner in node:
            inner.attrib = (times if inner.tag.lower().endswith("flow") else {}) | inner.attrib
            yield inner


def _anonymous(route: Element) -> str:
    own = {k: v for k, v in route.attrib.items() if k not in ("id", "probability")}
    return as_text(element("route", own, route))


@lru_cache(maxsize=256)
def _mean_scale(types: Choice[VehicleType]) -> float:
    scales: Sequence[float] = [float(kind.attributes.get("scale", 1)) for kind in types.items]
    return scales[0] if len(set(scales)) == 1 else float(np.average(scales, weights=types.weights))
