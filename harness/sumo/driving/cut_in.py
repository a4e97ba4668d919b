"""Keeping a follower off a car that cuts in just ahead of it, where lanes end.

There SUMO lets a driver who is braking hard into a gap of next to nothing, and that driver may then
brake harder than a follower allows for. A follower whose time gap is one step has no margin for it.
"""

import heapq
from collections.abc import Collection

from platoonlab.harness.sumo.driving.motion import RELEASE, Column
from platoonlab.harness.sumo.registry import Registry
from platoonlab.scenarios.vehicles import FOLLOWER_SPEED_FACTOR


class CutInWatch:
    """Looks at each follower in every step while it is near the end of a lane, and seldom else."""

    def __init__(self, registry: Registry) -> None:
        self._platoon_of = registry.platoon_of
        self._watched: dict[str, Column] = {}
        self._near: dict[str, Column] = {}
        self._looks: list[tuple[float, str]] = []
        self._braking: list[str] = []

    def add(self, own: Column) -> None:
        """Take note of a platoon that has been given to SUMO."""
        for follower in own.platoon.members[1:]:
            self._watched[follower] = own
            heapq.heappush(self._looks, (0.0, follower))

    def forget(self, gone: Collection[str]) -> None:
        """Drop vehicles that have left the road."""
        for vehicle in gone:
            self._watched.pop(vehicle, None)
            self._near.pop(vehicle, None)

    def release(self) -> None:
        """End the commands of `look`, once the step is made."""
        while self._braking:
            if own := self._watched.get(follower := self._braking.pop()):
                own.sumo.vehicle.setSpeed(follower, RELEASE)

    def look(self, time_s: float) -> None:
        """Give this step's commands. To be called after others have given theirs."""
        while self._looks and self._looks[0][0] <= time_s:
            _, follower = heapq.heappop(self._looks)
            self._near.pop(follower, None)
            if (own := self._watched.get(follower)) and (wait_s := self._place(follower, own)):
                heapq.heappush(self._looks, (time_s + wait_s, follower))
        for follower, own in self._near.items():
            ahead, gap_m = own.sumo.vehicle.getLeader(follower, 0.0) or ("", 0.0)
            other = self._platoon_of(ahead)
            if ahead and not (other and other.origin == own.platoon.origin):
                self._keep_clear(follower, own, ahead, gap_m)

    def _place(self, follower: str, own: Column) -> float | None:
        """Note whether it is near an end, and say for how long that holds. None is for good."""
        if (place := own.locate(follower)) is None and own.sumo.vehicle.getLaneID(follower):
            return None
        position_m = place.position_m if place else own.way.edges[0].start_m
        if not (ends_m := [end_m for end_m in own.way.lane_ends_m if end_m >= position_m]):
            return None
        left_m = min(ends_m) - position_m
        if place and left_m <= own.end_zone_m:
            self._near[follower] = own
        else:
            left_m -= own.end_zone_m
        return max(own.step_s / 2, left_m / (FOLLOWER_SPEED_FACTOR * own.limit_mps) - own.step_s)

    def _keep_clear(self, follower: str, own: Column, ahead: str, gap_m: float) -> None:
        """Drive no further in this step than the stranger ahead would under emergency braking."""
        vehicle, step_s, kind = own.sumo.vehicle, own.step_s, own.follower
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
