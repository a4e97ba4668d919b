"""A user's vehicle types, what `[network.changes]` makes of them, and their automated twins."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self
from xml.etree.ElementTree import Element

from platoonlab.scenarios.keys.drivers import Drivers
from platoonlab.scenarios.keys.network import Changes
from platoonlab.scenarios.keys.sections import Platoons
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.xml import element
from platoonlab.scenarios.vehicles import (
    TRUCK_CLASSES,
    Vehicle,
    Vehicles,
    platoon_attributes,
)

# SUMO's defaults for the classes that can form platoons.
_NAMES = ("length", "minGap", "accel", "decel", "maxSpeed")
_CAR = (5.0, 2.5, 2.6, 4.5, 55.56)
_DEFAULTS = {
    **dict.fromkeys(("passenger", "private", "taxi", "hov", "evehicle", "vip"), _CAR),
    **dict.fromkeys(("custom1", "custom2", "ignoring"), _CAR),
    "delivery": (6.5, 2.5, 2.6, 4.5, 55.56),
    "truck": (7.1, 2.5, 1.3, 4.0, 36.11),
    "trailer": (16.5, 2.5, 1.1, 4.0, 36.11),
    "coach": (14.0, 2.5, 2.0, 4.0, 27.78),
    "bus": (12.0, 2.5, 1.2, 4.0, 27.78),
}
PLATOON_CLASSES = tuple(name for name in _DEFAULTS if name != "ignoring")
# What makes the vehicle, as opposed to its driver.
BODY = (
    *("vClass", "width", "height", "mass", "emergencyDecel", "emissionClass", "guiShape"),
    *("personCapacity", "containerCapacity", "collisionMinGapFactor"),
)
_GAP_MARGIN = 0.85
"""A driver at another speed than the platoon's needs a little less."""
USUAL = "DEFAULT_VEHTYPE"
BUILT_IN = {
    USUAL: "passenger",
    "DEFAULT_TAXITYPE": "taxi",
    "DEFAULT_BIKETYPE": "bicycle",
    "DEFAULT_RAILTYPE": "rail",
}
TRUCK = "platoonlab.truck"
_NOT_THE_DRIVERS = (
    *BODY,
    *("id", "refId", "probability", "scale", "color", "length"),
    *("maxSpeed", "desiredMaxSpeed", "speedFactor"),
)
_POWERS = ("accel", "decel")


@dataclass(frozen=True, eq=False)
class VehicleType:
    """A `vType`, with its attributes as text."""

    id: str
    attributes: Mapping[str, str] = field(default_factory=dict)
    parameters: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, node: Element, known: Mapping[str, Self]) -> Self:
        """The type that a `<vType>` defines, which may build on a known type."""
        base = known.get(node.get("refId", ""))
        attributes = {**(base.attributes if base else {}), **node.attrib}
        for child in node:
            if child.tag.startswith("carFollowing-"):
                attributes |= {"carFollowModel": child.tag.partition("-")[2], **child.attrib}
        parameters = {**(base.parameters if base else {}), **parameters_of(node)}
        return cls(node.attrib["id"], attributes, parameters)

    @property
    def vclass(self) -> str:
        """SUMO's vehicle class, by which lanes admit the type."""
        return self.attributes.get("vClass", "passenger")

    @property
    def is_truck(self) -> bool:
        """Whether the type's trips count as a truck's."""
        return self.vclass in TRUCK_CLASSES

    @property
    def is_car(self) -> bool:
        """Whether the type's class is one of a car's size."""
        return _DEFAULTS.get(self.vclass) is _CAR

    @property
    def can_platoon(self) -> bool:
        """Whether the type is a car, a van, a truck or a bus."""
        return self.vclass in _DEFAULTS

    @property
    def manners(self) -> tuple[tuple[str, str], ...]:
        """The driver's wishes to change lanes, which platoons do without."""
        wishes = ("lcSpeedGain", "lcKeepRight", "lcCooperative")
        return tuple((name, self.attributes.get(name, "1")) for name in wishes)

    @property
    def numbers(self) -> dict[str, float]:
        """The type's size, gaps and powers, with SUMO's defaults for those that it leaves out."""
        values = dict(zip(_NAMES, _DEFAULTS.get(self.vclass, _CAR), strict=True)) | {"tau": 1.0}
        named = (*values, "desiredMaxSpeed")
        return values | {n: float(self.attributes[n]) for n in named if n in self.attributes}


def parameters_of(node: Element) -> dict[str, str]:
    """The `<param>`s of a vehicle or a type, which among other things give it its devices."""
    return {param.get("key", ""): param.get("value", "") for param in node.iterfind("param")}


def parameter_elements(parameters: Mapping[str, str]) -> list[Element]:
    """Parameters as the `<param>`s of a vehicle or a type."""
    return [element("param", {"key": key, "value": value}) for key, value in parameters.items()]


def closed_gap_s(kinds: Iterable[VehicleType], speed_mps: float, step_s: float) -> float:
    """The usual gap within a platoon, or a shorter one where these drivers would cut into it.

    A driver needs its length and safe gaps before and behind it, divided by its `lcAssertive`.
    """
    gaps_s = [Platoons().time_gap_s]
    for kind in kinds:
        if (boldness := float(kind.attributes.get("lcAssertive", 1))) > 1:
            numbers = kind.numbers
            needs_s = (
                numbers["tau"] / boldness + (numbers["length"] + numbers["minGap"]) / speed_mps
            )
            gaps_s.append(math.floor(10 * _GAP_MARGIN * needs_s / (1 - 1 / boldness)) / 10)
    return min(5.0, max(step_s, 0.1, min(gaps_s)))


def automated(kind: VehicleType, scenario: Scenario) -> tuple[Vehicle, Vehicle]:
    """A leader and a follower: the same vehicle as this type, driven as platoons are."""
    body: dict[str, Any] = {name: kind.attributes[name] for name in BODY if name in kind.attributes}
    if "Krauss" not in kind.attributes.get("carFollowModel", "Krauss"):
        # Such drivers cut in within the standing gap, which their own models take for no crash.
        body.setdefault("collisionMinGapFactor", 0.1)
    body |= kind.numbers | {"carFollowModel": "Krauss", "color": "yellow"}
    # A member that would not pass a slower car on its inside would brake, and let it in.
    body["lcOvertakeRight"] = 1
    # The configuration may give drivers a reaction time that is longer than a platoon's gap.
    body["actionStepLength"] = scenario.sumo.step_s
    body["tau"] = max(body["tau"], scenario.sumo.step_s)
    leader, follower = platoon_attributes(scenario, body, body, body["minGap"])
    limit_mps = scenario.road.speed_limit_mps
    return Vehicle(leader, limit_mps), Vehicle(follower, limit_mps)


def change_drivers(node: Element, kind: VehicleType, changes: Changes, step_s: float) -> None:
    """Put the profile's driver at the wheel of a `vType`, and then set the given attributes."""
    if not kind.can_platoon:
        return
    if changes.profile:
        people, is_car = _people(changes.profile), kind.is_car
        kept = _NOT_THE_DRIVERS if is_car else (*_NOT_THE_DRIVERS, *_POWERS)
        person = people[not is_car].at_step(step_s)
        driver = {k: v for k, v in person.attributes.items() if k not in kept}
        body = {name: text for name, text in kind.attributes.items() if name in kept}
        node.attrib = element("vType", {**body, **driver}).attrib
        node.attrib.pop("refId", None)
        node[:] = [child for child in node if not child.tag.startswith("carFollowing-")]
    node.attrib |= element("vType", changes.drivers).attrib
    for child in node:
        for name in changes.drivers if child.tag.startswith("carFollowing-") else ():
            child.attrib.pop(name, None)


def change_speed(source: Element, factor: object) -> None:
    """Let a new speed factor hold for a vehicle or a flow.

    SUMO prefers a vehicle's own factor to its type's, and raises either to reach a `departSpeed`.
    """
    source.attrib.pop("speedFactor", None)
    if isinstance(factor, float) and factor < 1 and source.get("departSpeed", "")[:1].isdigit():
        source.set("departSpeed", f"{factor * float(source.attrib['departSpeed']):.2f}")


def truck_type() -> Element:
    """The truck of a generated road, with SUMO's own driver."""
    body = _people("default")[1].attributes
    attributes = {k: v for k, v in body.items() if k in (*_NOT_THE_DRIVERS, *_POWERS)}
    return element("vType", {"id": TRUCK, **attributes})


def _people(profile: str) -> tuple[Vehicle, Vehicle]:
    """A car and a truck."""
    kinds = Vehicles.of(Scenario(drivers=Drivers.model_validate({"profile": profile})))
    return kinds.car, kinds.truck
