"""Other drivers and other traffic on an imported road, without an edit to the user's files."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from platoonlab.scenarios.drivers import Drivers
from platoonlab.scenarios.keys import Sumo
from platoonlab.scenarios.network.table import Changes
from platoonlab.scenarios.network.vehicle_types import BODY, VehicleType
from platoonlab.scenarios.plan import Floats, even_shares
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.xml import element
from platoonlab.scenarios.vehicles import Vehicles

TRUCK = "platoonlab.truck"
_STEADY_S = 300.0
"""Steady arrivals keep the count of each such time, and so the rise and fall of the demand."""
_NOT_THE_DRIVERS = (
    *BODY,
    *("id", "refId", "probability", "scale", "color", "length"),
    *("maxSpeed", "desiredMaxSpeed", "speedFactor"),
)
_POWERS = ("accel", "decel")


def change_drivers(node: Element, kind: VehicleType, changes: Changes, step_s: float) -> None:
    """Put the profile's driver at the wheel of a `vType`, and then set the given attributes."""
    if not kind.can_platoon:
        return
    if changes.profile:
        people, is_car = _people(changes.profile, step_s), kind.is_car
        kept = _NOT_THE_DRIVERS if is_car else (*_NOT_THE_DRIVERS, *_POWERS)
        driver = {k: v for k, v in people[not is_car].items() if k not in kept}
        own = {name: text for name, text in kind.attributes.items() if name in kept}
        node.attrib = element("vType", {**own, **driver}).attrib
        node.attrib.pop("refId", None)
        node[:] = [child for child in node if not child.tag.startswith("carFollowing-")]
    node.attrib |= element("vType", changes.drivers).attrib
    for child in node:
        for name in changes.drivers if child.tag.startswith("carFollowing-") else ():
            child.attrib.pop(name, None)


def truck_type(step_s: float) -> Element:
    """The truck of a generated road, with SUMO's own driver."""
    body = _people("default", step_s)[1]
    own = {k: v for k, v in body.items() if k in (*_NOT_THE_DRIVERS, *_POWERS)}
    return element("vType", {"id": TRUCK, **own})


def steadied(times_s: Floats, origins: Sequence[Hashable], begin_s: float, end_s: float) -> Floats:
    """The departures of each origin, spread evenly over every five minutes. None stays as it is."""
    blocks = max(1, round((end_s - begin_s) / _STEADY_S))
    block_s, steady_s = (end_s - begin_s) / blocks, times_s.copy()
    groups = defaultdict(list)
    for place in np.argsort(times_s, kind="stable").tolist():
        if origins[place] is not None:
            groups[origins[place], (times_s[place] - begin_s) // block_s].append(place)
    for (_, block), places in groups.items():
        steady_s[places] = begin_s + block_s * (block + even_shares(len(places)))
    return steady_s.round(3)


def _people(profile: str, step_s: float) -> tuple[dict[str, Any], dict[str, Any]]:
    """A car's attributes and a truck's."""
    drivers = Drivers.model_validate({"profile": profile})
    kinds = Vehicles.of(Scenario(drivers=drivers, sumo=Sumo(step_s=min(max(step_s, 0.05), 1.0))))
    return dict(kinds.car.attributes), dict(kinds.truck.attributes)
