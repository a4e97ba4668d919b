"""The user's demand as its files state it: types, routes, vehicles, trips and flows."""

import bisect
import hashlib
import io
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import accumulate
from typing import Generic, Literal, NamedTuple, Self, TypeVar
from xml.etree.ElementTree import Element, ParseError

import numpy as np

from platoonlab.scenarios.network.inputs import (
    Configuration,
    File,
    Inputs,
    seconds,
    silenced,
    unreadable,
)
from platoonlab.scenarios.network.table import Changes
from platoonlab.scenarios.network.vehicle_types import (
    BUILT_IN,
    TRUCK,
    VehicleType,
    change_drivers,
    truck_type,
)
from platoonlab.scenarios.plan import Floats
from platoonlab.scenarios.sumo.xml import as_text, element, records

TIMING = ("begin", "end", "number", "period", "vehsPerHour", "perHour", "probability")
_DAY_S = 86_400.0
_T = TypeVar("_T")
_PLACES = ("", "Taz", "Junction", "XY", "LonLat")
_ENDS = (*(end + p for end in ("from", "to", "via") for p in _PLACES), "viaJunctions")
_USUAL = "DEFAULT_VEHTYPE"
_UNTIMED = ("triggered", "containerTriggered", "split")
_PEOPLE = ("person", "personFlow", "container", "containerFlow")


@dataclass(frozen=True, slots=True)
class Flow:
    """Departures from `begin_s`, until `end_s` or until there have been `number`."""

    begin_s: float
    end_s: float
    number: float
    period_s: float
    """The mean time between two."""
    law: Literal["even", "poisson", "each step"]

    @classmethod
    def of(cls, given: Mapping[str, str], configuration: Configuration, scale: float) -> Self:
        """From its attributes. Raises `ValueError` for those that SUMO would refuse."""
        start = given.get("begin", "begin")
        begin_s = configuration.number("begin", 0) if start == "begin" else seconds(start)
        number = float(given.get("number", math.inf))
        usual_end_s = configuration.end_s if configuration.end_s < math.inf else begin_s + _DAY_S
        end_s = seconds(given["end"]) if "end" in given else usual_end_s
        law: Literal["even", "poisson", "each step"] = "even"
        if given.get("period", "").startswith("exp("):
            law, rate = "poisson", float(given["period"][4:-1])
        elif "period" in given:
            rate = 1 / seconds(given["period"])
        elif "probability" in given:
            law, rate = "each step", float(given["probability"])
        elif per_hour := given.get("vehsPerHour") or given.get("perHour"):
            rate = float(per_hour) / 3600
        else:
            rate = int(given["number"]) / max(end_s - begin_s, 1e-6)
        if not 0 <= rate < math.inf or number < 0 or ("end" in given and end_s < begin_s):
            raise ValueError(f"the flow {given.get('id')} has no valid rate and times")
        if "end" not in given and number < math.inf:
            end_s = math.inf
        period_s = 1 / (rate * scale) if rate * scale else math.inf
        return cls(begin_s, end_s, number * scale if scale else 0, period_s, law)

    def last_s(self) -> float:
        """When it ends. A random one of a fixed number gets ten deviations to spare."""
        spare = 0 if self.law == "even" else 10 * math.sqrt(self.number) + 10
        if not self.number or self.period_s == math.inf:
            return self.begin_s
        return min(self.end_s, self.begin_s + (self.number + spare) * self.period_s + 0.001)

    def expected(self, until_s: float) -> float:
        """How many depart on average before this time."""
        span_s = max(0.0, min(until_s, self.last_s()) - self.begin_s)
        return min(self.number, span_s / self.period_s)

    def times_s(self, until_s: float, step_s: float, rng: np.random.Generator | None) -> Floats:
        """Its departures before this time. Without a generator they come evenly."""
        until_s, mean = min(until_s, self.last_s()), self.expected(until_s)
        if not mean:
            return np.empty(0)
        # SUMO counts whole milliseconds, so the rounding of a period adds up over a flow.
        period_s = max(1, math.floor(1000 * self.period_s + 0.5)) / 1000
        count = math.ceil(min(self.number, mean + 10 * math.sqrt(mean) + 20))
        if rng is None or self.law == "even":
            after_s = np.arange(count) * period_s
        elif self.law == "poisson":
            after_s = np.cumsum(rng.exponential(self.period_s, count))
        else:
            after_s = (np.cumsum(rng.geometric(min(1, step_s / self.period_s), count)) - 1) * step_s
        times_s = (self.begin_s + after_s).round(3)
        return times_s[times_s < until_s]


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
