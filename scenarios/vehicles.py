"""The four kinds of vehicle on the road: cars and trucks, and a platoon's leader and followers.

Each is a set of SUMO's attributes, laid one over another. Whatever else needs a length or a gap
reads it from here, so it follows the profile and the user's own attributes too.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

from platoonlab.scenarios.keys.demand import Demand
from platoonlab.scenarios.keys.drivers import ATTRIBUTES, PROFILES, Cavs, Drivers
from platoonlab.scenarios.keys.road import Geometry
from platoonlab.scenarios.keys.sections import Platoons, Sumo

FOLLOWER_SPEED_FACTOR = 1.12
"""Followers may exceed the limit, or they could never close a gap to their leader."""
LANE_CHANGE_ROOM_M = 40.0
"""SUMO's drivers stop up to this far before their lane ends, to have room to leave it."""
CACC_STEP_S = 0.1
"""The gains of SUMO's CACC model are per step, and were fitted at this one."""
CAV = ".cav"
"""Ends the name of the automated twin of a type on a generated road."""
TRUCK_CLASSES = ("truck", "trailer")
RESERVED_CLASSES = {"passenger": "hov", "trailer": "truck"}
"""SUMO admits vehicles by class. Where a lane is reserved, the automated ones have these."""
_FOLLOWER_GAP_M = 0.5
_LONGEST_STEP_S = 1.0
_SLUGGISHNESS = 0.2
"""The exponent in `Vehicle.at_step`. It was fitted to the `field` drivers on seeds 1000 to 1002."""
_IDM_CAPACITY_SPEED = 0.7
"""The share of its wished speed at which a lane of IDM drivers carries most."""

# SUMO's defaults.
_CAR = {"accel": 2.6, "decel": 4.5, "maxSpeed": 100, "emissionClass": "HBEFA4/PC_petrol_Euro-4"}
# A European tractor and semi-trailer, which cruises at 85 km/h and is limited to 90.
_TRUCK = {
    "vClass": "trailer",
    "guiShape": "truck/semitrailer",
    "length": 16.5,
    "width": 2.55,
    # Half loaded, as in HBEFA. From about 35 t on, SUMO takes the least slowing for coasting.
    "mass": 26_500,
    "accel": 1.0,
    "decel": 4.0,
    "emergencyDecel": 7.0,
    "desiredMaxSpeed": 23.6,
    "maxSpeed": 25.0,
    "emissionClass": "HBEFA4/TT_AT_gt34-40t_Euro-VI_A-C",
}
_AUTOMATED = {
    "sigma": 0,
    "speedDev": 0,
    "lcKeepRight": 0,
    # Braking to let cars in would break platoons, and lengthens the mean trip.
    "lcCooperativeSpeed": 0,
    # The runner locks lane changes outright. These keep a platoon in lane in plain SUMO too.
    "lcSpeedGain": 0,
    "lcCooperative": -1,
}


class Keys(Protocol):
    """The tables of a scenario that decide its vehicles."""

    road: Geometry
    demand: Demand
    platoons: Platoons
    cavs: Cavs
    drivers: Drivers
    sumo: Sumo


@dataclass(frozen=True)
class Vehicle:
    """One kind of vehicle on a road with this speed limit."""

    attributes: Mapping[str, Any]
    limit_mps: float

    def __getitem__(self, name: str) -> float:
        return float(self.attributes[name])

    @property
    def model(self) -> str:
        """SUMO's name of the vehicle's car-following model."""
        return str(self.attributes.get("carFollowModel", "Krauss"))

    @property
    def vclass(self) -> str:
        """SUMO's vehicle class, by which lanes admit the vehicle."""
        return str(self.attributes.get("vClass", "passenger"))

    @property
    def standing_m(self) -> float:
        """The room that it takes in a jam."""
        return self["length"] + self["minGap"]

    @property
    def speed_factor(self) -> float:
        """The mean of its drivers' wished speeds, as a share of the limit."""
        return float(self.attributes.get("speedFactor", 1.0))

    @property
    def dawdling_mps(self) -> float:
        """How far below the speed that it could drive it stays on average, in the Krauss model."""
        period_s = self.attributes.get("sigmaStep", _LONGEST_STEP_S)
        return self["sigma"] * period_s * self["accel"] / 2 if "Krauss" in self.model else 0.0

    def top_mps(self, speed_factor: float | None = None) -> float:
        """The speed that a driver wishes to drive: by default the average one."""
        wished_mps = min(self.limit_mps, self.attributes.get("desiredMaxSpeed", math.inf))
        return min(self["maxSpeed"], wished_mps * (speed_factor or self.speed_factor))

    def free_mps(self, speed_factor: float | None = None) -> float:
        """The vehicle's mean speed on an empty road."""
        return max(self.top_mps(speed_factor) - self.dawdling_mps, self.top_mps(speed_factor) / 2)

    def at_step(self, step_s: float) -> Self:
        """The driver who carries as much at this step as this one does at a step of 1 s.

        In each step a Krauss driver loses up to sigma × accel × step of speed, so sigma rises as
        the step shrinks. Once it is 1, the loss that is still missing comes off the wished speed,
        and the slack that it would leave goes into the time gap. Such drivers would still get out
        of a queue too promptly, so they accelerate less. SUMO's own `sigmaStep` costs a tenth of
        the capacity, and brakes without any bound for a lower limit.
        """
        has_own_clock = self.attributes.keys() & {"sigmaStep", "actionStepLength"}
        if has_own_clock or not self.dawdling_mps:
            return self
        adjusted = {"sigma": min(1.0, self["sigma"] / step_s)}
        if step_s < self["sigma"]:
            adjusted["accel"] = self["accel"] * (step_s / self["sigma"]) ** _SLUGGISHNESS
            missing_mps = self.dawdling_mps - adjusted["accel"] * step_s / 2
            adjusted["tau"] = self["tau"] + self.slack_s(missing_mps, self.top_mps())
            adjusted["desiredMaxSpeed"] = self.top_mps(1.0) - missing_mps
        return replace(self, attributes={**self.attributes, **adjusted})

    def slack_s(self, loss_mps: float, speed_mps: float) -> float:
        """How far a Krauss driver falls back, until the safe speed makes up for a steady loss."""
        return loss_mps * (speed_mps / self["decel"] + self["tau"]) / speed_mps

    def headway_s(self, ahead: Self, speed_mps: float) -> float:
        """The least time from the front of the vehicle ahead to its own, both at this speed."""
        time_gap_s = self["tau"]
        time_gap_s += max(0.0, speed_mps / 2 * (1 / self["decel"] - 1 / ahead["decel"]))
        if "IDM" in self.model:
            share = min(speed_mps / self.top_mps(), _IDM_CAPACITY_SPEED)
            room = math.sqrt(1 - share ** self.attributes.get("delta", 4))
            return (ahead["length"] + self["minGap"] / room) / speed_mps + time_gap_s / room
        return (ahead["length"] + self["minGap"]) / speed_mps + time_gap_s


@dataclass(frozen=True)
class Vehicles:
    """A scenario's vehicles. People are described as they drive at a step of 1 s."""

    car: Vehicle
    truck: Vehicle
    """A truck that a person drives."""
    leader: Vehicle
    follower: Vehicle
    truck_share: float
    entry_speed_mps: float

    @classmethod
    def of(cls, scenario: Keys) -> Self:
        """The vehicles of a scenario."""
        limit_mps = scenario.road.speed_limit_mps
        car, truck, leader, follower = (Vehicle(a, limit_mps) for a in _attributes(scenario))
        people = [car, truck] if scenario.demand.truck_share else [car]
        platoons = [leader] if scenario.platoons.share else []
        speed_mps = _entry_speed_mps(people, platoons, scenario.road.link1_m)
        return cls(car, truck, leader, follower, scenario.demand.truck_share, speed_mps)

    @property
    def people(self) -> list[tuple[float, Vehicle]]:
        """The kinds that people drive, each after its share."""
        kinds = [(1 - self.truck_share, self.car), (self.truck_share, self.truck)]
        return [(share, kind) for share, kind in kinds if share]

    @property
    def room(self) -> float:
        """The room of the average vehicle that people drive, in cars."""
        return self.person_s / self.car.headway_s(self.car, self.entry_speed_mps)

    @property
    def person_s(self) -> float:
        """The mean headway in a full lane of the vehicles that people drive."""
        pairs = ((p * q, behind, ahead) for p, behind in self.people for q, ahead in self.people)
        return sum(p * behind.headway_s(ahead, self.entry_speed_mps) for p, behind, ahead in pairs)

    @property
    def standing_m(self) -> float:
        """The room that the average one takes in a jam."""
        return sum(share * kind.standing_m for share, kind in self.people)

    def spacing_ratio(self, size: float) -> float:
        """γ as the lengths and gaps imply it, for platoons of this mean size."""
        car, speed_mps = self.car, self.entry_speed_mps
        ends_s = self.leader.headway_s(car, speed_mps) + car.headway_s(self.follower, speed_mps)
        inside_s = (size - 1) * self.follower.headway_s(self.follower, speed_mps)
        return size / ((ends_s + inside_s) / car.headway_s(car, speed_mps) - 1)


def _attributes(scenario: Keys) -> tuple[dict[str, Any], ...]:
    drivers, platoons = scenario.drivers, scenario.platoons
    profile = PROFILES[drivers.profile]
    chassis = {**_CAR, "length": drivers.length_m, "speedDev": 0, "lcKeepRight": 0}
    car = {
        **chassis,
        **{attribute: getattr(drivers, key) for key, attribute in ATTRIBUTES.items()},
        **profile.sumo,
        **drivers.sumo,
    }
    # A truck that pulled out as boldly as a profile's cars would be hit.
    manners = {"lcKeepRight": 1, "lcAssertive": drivers.sumo.get("lcAssertive", 1)}
    truck = {**car, **_TRUCK, **manners, **drivers.truck_sumo}
    body = {**chassis, **(_TRUCK if platoons.vehicle == "truck" else {})}
    return car, truck, *platoon_attributes(scenario, body, car, _FOLLOWER_GAP_M)


def platoon_attributes(
    scenario: Keys, body: Mapping[str, Any], person: Mapping[str, Any], min_gap_m: float
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A leader's and a follower's, for a vehicle among people who keep these gaps."""
    platoons, automated = scenario.platoons, {**body, **_AUTOMATED, **_permit(scenario, body)}
    # A leader has no radio link to the car ahead, so it keeps a person's gap.
    leader = {**automated, "tau": person["tau"], "minGap": person["minGap"]}
    # By default SUMO makes anyone stop for a car that has waited a minute, which breaks platoons.
    follower = {
        **automated,
        "tau": platoons.time_gap_s,
        "minGap": min_gap_m,
        "lcCooperativeHelpTime": -1,
    }
    if platoons.following == "cacc":
        # SUMO's CACC hears only a vehicle on the same model. This one never outruns Krauss's gap.
        leader |= _cacc(leader["tau"]) | {"collisionAvoidanceOverride": 0}
        follower |= _cacc(platoons.sumo.get("tau", platoons.time_gap_s))
    chosen = {**PROFILES[scenario.drivers.profile].platoons, **platoons.sumo}
    return {**leader, **chosen}, {**follower, **chosen}


def cav_attributes(scenario: Keys, person: Mapping[str, Any]) -> dict[str, Any]:
    """A person's vehicle with its driving automated. Its gap is set anew as it goes.

    It changes lanes by the person's rules, but takes no gap that is less than safe.
    """
    inherited = {name: value for name, value in person.items() if name not in ("sigmaStep", "id")}
    return inherited | {
        "carFollowModel": "Krauss",
        "sigma": 0,
        "startupDelay": 0,
        "tau": scenario.cavs.acc_gap_s,
        "actionStepLength": scenario.sumo.step_s,
        "lcAssertive": min(1.0, float(person.get("lcAssertive", 1))),
        # By default SUMO takes it for a collision to come within the gap at a standstill.
        "collisionMinGapFactor": 0.1,
        "color": "green",
        **_permit(scenario, person),
    }


def _permit(scenario: Keys, body: Mapping[str, Any]) -> dict[str, str]:
    if scenario.road.reserved_lane is None:
        return {}
    return {"vClass": RESERVED_CLASSES[body.get("vClass", "passenger")]}


def _cacc(time_gap_s: float) -> dict[str, Any]:
    """SUMO's gain on the gap, or a higher one where that would let braking grow down a platoon.

    Braking fades if gain × time gap² is above two steps. Beyond 1 / time gap the speed overshoots.
    """
    gain = round(max(0.45, min(3 * CACC_STEP_S / time_gap_s**2, 1 / time_gap_s)), 3)
    gains = dict.fromkeys(("gapControlGainGap", "collisionAvoidanceGainGap"), gain)
    return {"carFollowModel": "CACC", "tauCACCToACC": time_gap_s, **gains}


def _entry_speed_mps(people: list[Vehicle], platoons: list[Vehicle], link1_m: float) -> float:
    """What a full lane drives, which is a slowish person's speed.

    SUMO discards a vehicle that enters too fast to stop, after two steps, where its lane ends.
    """
    speeds_mps = []
    for kind in (*people, *platoons):
        lag_mps = kind["decel"] * 2 * _LONGEST_STEP_S
        room_m = max(link1_m - LANE_CHANGE_ROOM_M, LANE_CHANGE_ROOM_M)
        speeds_mps.append(math.sqrt(lag_mps**2 + 2 * kind["decel"] * room_m) - lag_mps)
        speeds_mps.append(kind.free_mps(kind.speed_factor - kind["speedDev"]))
        if "IDM" in kind.model:
            speeds_mps.append(_IDM_CAPACITY_SPEED * kind.top_mps())
    return min(speeds_mps)
