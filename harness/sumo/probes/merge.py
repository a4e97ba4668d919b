"""Watching an on-ramp whose vehicles must find a gap."""

from typing import Any, ClassVar

from platoonlab.harness.engines import RunOptions
from platoonlab.harness.measures import mean
from platoonlab.harness.sumo.driving.motion import STANDING_MPS
from platoonlab.harness.sumo.probes import Probe, Quantity, Run
from platoonlab.scenarios.road import Road

_RAMP, _ACCELERATION_LANE, _TABLE = "on_ramp_0", "downstream_0", "The merge"


class Merge(Probe):
    """Where `road.on_ramp` is `merge`, from who stands on the ramp or its acceleration lane."""

    quantities = (
        Quantity("on_ramp_wait_s", "the wait on the on-ramp", "s", False, _TABLE, "Mean wait, s"),
        Quantity("on_ramp_stopped", "the stops to merge", "", False, _TABLE, "Vehicles that stop"),
        Quantity(
            "on_ramp_stopped_share", "the share that stop", "share", False, _TABLE, "Their share"
        ),
    )
    notes: ClassVar = {
        _TABLE: "Of the on-ramp's vehicles: the wait to enter plus the time at a standstill, and "
        "how many stop on the acceleration lane."
    }

    @classmethod
    def is_on(cls, road: Road, options: RunOptions) -> bool:
        return road.scenario.road.on_ramp == "merge"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._standing_steps = 0
        self._stopped: set[str] = set()

    def step_made(self, time_s: float) -> None:
        lane, speed_mps = self.run.sumo.lane, self.run.sumo.vehicle.getSpeed
        at_the_end = lane.getLastStepHaltingNumber(_ACCELERATION_LANE)
        self._standing_steps += at_the_end + lane.getLastStepHaltingNumber(_RAMP)
        if at_the_end:
            names = lane.getLastStepVehicleIDs(_ACCELERATION_LANE)
            self._stopped.update(name for name in names if speed_mps(name) < STANDING_MPS)

    def values(self) -> dict[str, Any]:
        trips, standing_s = (
            self.run.trips,
            self._standing_steps * self.run.road.scenario.sumo.step_s,
        )
        return {
            "on_ramp_wait_s": mean(trips.waiting_s["on_ramp"] + standing_s, len(trips.joining)),
            "on_ramp_stopped": len(self._stopped),
            "on_ramp_stopped_share": mean(len(self._stopped), len(trips.joining)),
        }
