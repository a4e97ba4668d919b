"""Taking a platoon through a zipper as one long vehicle.

Left to SUMO, its members would take turns with the other lane. Instead, a driver there who is
behind the leader lets the whole platoon go first.
"""

from platoonlab.harness.sumo.driving.motion import RELEASE, Column
from platoonlab.harness.sumo.registry import Registry
from platoonlab.scenarios.corridor import Zipper

_SHORT_OF_THE_LINE_M = 2.0
_LONGEST_GAP_M = 80.0
"""Nobody waits for a platoon whose members are this far apart on average."""


class Zipping:
    """One platoon at one zipper."""

    def __init__(self, own: Column, registry: Registry, zipper: Zipper) -> None:
        self._own, self._sumo, self._registry, self._zipper = own, own.sumo, registry, zipper
        self._going = own.front
        self.held: set[str] = set()

    @property
    def members(self) -> list[str]:
        """Those that go through together."""
        return [member for member in self._going if member in self._own.platoon.members]

    def step(self) -> bool:
        """Give this step's commands, and say whether the platoon is still to pass."""
        vehicle, speeds_mps = self._sumo.vehicle, self._alongside()
        held = set(speeds_mps or ())
        for name in self.held - held:
            vehicle.setSpeed(name, RELEASE)
        for name, speed_mps in (speeds_mps or {}).items():
            vehicle.setSpeed(name, speed_mps)
        for member in self.members[1:] if held != self.held else ():
            vehicle.setParameter(member, "junctionModel.ignoreIDs", " ".join(sorted(held)))
        self.held = held
        return speeds_mps is not None

    def _alongside(self) -> dict[str, float] | None:
        """Who has to wait, each with the speed at which it could still stop. None ends it."""
        zipper, vehicle = self._zipper, self._sumo.vehicle
        tail = self._own.locate(self.members[-1]) if self.members[1:] else None
        if tail is None or tail.position_m > zipper.position_m:
            return None
        # Beyond the bottleneck's edge the leader has no place any more.
        leader = self._own.locate(self.members[0])
        leader_m = leader.position_m if leader else zipper.position_m
        if leader_m - tail.position_m > _LONGEST_GAP_M * len(self.members):
            return None
        found = {}
        for lane_id, length_m in zipper.others:
            for name in self._sumo.lane.getLastStepVehicleIDs(lane_id):
                left_m = length_m - vehicle.getLanePosition(name)
                position_m = zipper.position_m - left_m
                if position_m < tail.position_m or (
                    position_m > leader_m and name not in self.held
                ):
                    continue
                if self._registry.platoon_of(name):
                    return None  # Each would wait for the other.
                speed_mps = vehicle.getSpeed(name)
                stop_mps = vehicle.getStopSpeed(
                    name, speed_mps, max(0.0, left_m - _SHORT_OF_THE_LINE_M)
                )
                can_stop = stop_mps >= speed_mps - vehicle.getDecel(name) * self._own.step_s
                if can_stop or name in self.held:
                    found[name] = stop_mps
        return found
