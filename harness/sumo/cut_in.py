"""Keeping a follower off a car that cuts in just ahead of it, where lanes end.

There SUMO lets a driver who is braking hard into a gap of next to nothing, and that driver may then
brake harder than a follower allows for. A follower whose time gap is one step has no margin for it.
"""

import heapq

from platoonlab.harness.sumo.platoon import RELEASE, Platoon, locate
from platoonlab.harness.sumo.session import Traci
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.vehicles import (
    FOLLOWER_SPEED_FACTOR,
    LANE_CHANGE_ROOM_M,
    Vehicle,
    Vehicles,
)


class CutInWatch:
    """Looks at each follower in every step while it is near the end of a lane, and seldom else."""

    def __init__(self, sumo: Traci, scenario: Scenario) -> None:
        self._sumo, self._step_s = sumo, scenario.sumo.step_s
        limit_mps = scenario.road.speed_limit_mps
        self._zone_m = limit_mps**2 / Vehicles.of(scenario).car["decel"] + LANE_CHANGE_ROOM_M
        self._fastest_mps = FOLLOWER_SPEED_FACTOR * limit_mps
        self._platoons: dict[str, Platoon] = {}
        self._near: dict[str, Platoon] = {}
        self._looks: list[tuple[float, str]] = []
        self._braking: list[str] = []

    def add(self, platoon: Platoon) -> None:
        """Take note of a platoon that has been given to SUMO."""
        for follower in platoon.roster[1:]:
            self._platoons[follower] = platoon
            heapq.heappush(self._looks, (0.0, follower))

    def forget(self, vehicle: str) -> None:
        """Drop a vehicle that has left the road."""
        self._platoons.pop(vehicle, None)
        self._near.pop(vehicle, None)

    def release(self) -> None:
        """End those commands, once the step is made."""
        while self._braking:
            if (follower := self._braking.pop()) in self._platoons:
                self._sumo.vehicle.setSpeed(follower, RELEASE)

    def look(self, time_s: float) -> None:
        """Give this step's commands. To be called after others have given theirs."""
        while self._looks and self._looks[0][0] <= time_s:
            _, follower = heapq.heappop(self._looks)
            self._near.pop(follower, None)
            if (platoon := self._platoons.get(follower)) is None:
                continue
            way, place = platoon.way, locate(self._sumo, platoon.way, follower)
            if place is None and self._sumo.vehicle.getLaneID(follower):
                continue
            position_m = place.position_m if place else way.edges[0].start_m
            if not (ends_m := [end_m for end_m in way.lane_ends_m if end_m >= position_m]):
                continue
            to_end_m = min(ends_m) - position_m
            if place and to_end_m <= self._zone_m:
                self._near[follower] = platoon
            left_m = to_end_m if follower in self._near else to_end_m - self._zone_m
            wait_s = max(self._step_s / 2, left_m / self._fastest_mps - self._step_s)
            heapq.heappush(self._looks, (time_s + wait_s, follower))
        for follower, platoon in self._near.items():
            ahead, gap_m = self._sumo.vehicle.getLeader(follower, 0.0) or ("", 0.0)
            if ahead and ahead not in platoon.roster:
                self._keep_clear(follower, platoon.follower, ahead, gap_m)

    def _keep_clear(self, follower: str, kind: Vehicle, ahead: str, gap_m: float) -> None:
        """Drive no further in this step than the stranger ahead would under emergency braking."""
        vehicle, step_s = self._sumo.vehicle, self._step_s
        speed_mps, ahead_mps = vehicle.getSpeed(follower), vehicle.getSpeed(ahead)
        spare_m = (1 - kind.attributes.get("collisionMinGapFactor", 1)) * kind["minGap"]
        least_mps = max(0.0, ahead_mps - vehicle.getEmergencyDecel(ahead) * step_s)
        clear_mps = max(0.0, least_mps + (gap_m + spare_m) / step_s)
        usual_mps = vehicle.getFollowSpeed(
            follower, speed_mps, gap_m, ahead_mps, vehicle.getDecel(ahead)
        )
        if clear_mps < min(usual_mps, speed_mps + kind["accel"] * step_s) - 1e-6:
            vehicle.setSpeed(follower, clear_mps)
            self._braking.append(follower)
