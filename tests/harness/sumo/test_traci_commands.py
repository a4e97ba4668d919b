"""A controller's TraCI command acts on an automated vehicle as it does on any in plain SUMO."""

from itertools import pairwise

import pytest

from platoonlab import Controller, Instruction, load_scenario, run

ROAD = {"demand": {"duration_s": 60, "off_ramp_vph": 0}, "road.on_ramp": "merge"}
DECEL_MPS2 = 4.5


class Commands(Controller):
    """Gives one command to the first leader that is far enough, and then follows its speed."""

    step_interval_s = 1

    def __init__(self, command, delay_s=0.0):
        self.command, self.delay_s = command, delay_s

    def on_setup(self, context):
        self.context, self.name, self.speeds_mps = context, None, []

    def on_entry(self, entry):
        return Instruction(self.delay_s)

    def on_step(self, traffic):
        vehicle = self.context.traci.vehicle
        far = [platoon.id for platoon in traffic.platoons if platoon.position_m > 700]
        if far and not self.name:
            self.name = self.context.vehicle_ids(far[0])[0]
            self.command(vehicle, self.name)
        if self.name and len(self.speeds_mps) < 20:
            self.speeds_mps.append(vehicle.getSpeed(self.name))

    def on_end(self, result):
        hardest_mps2 = max(before - after for before, after in pairwise(self.speeds_mps))
        return {"hardest_mps2": hardest_mps2, "fastest_mps": max(self.speeds_mps[6:])}


@pytest.mark.parametrize(
    ("keys", "delay_s"),
    [({}, 0), ({}, 8), ({"sumo.step_s": 0.1}, 0), ({"platoons.share": 0, "cavs.share": 0.8}, 0)],
)
def test_a_speed_is_reached_by_usual_braking_and_then_holds(keys, delay_s):
    slow = Commands(lambda vehicle, name: vehicle.setSpeed(name, 10), delay_s)
    result = run(load_scenario("smoke", ROAD | keys), slow)
    assert result.metrics["hardest_mps2"] == pytest.approx(DECEL_MPS2)
    assert result.metrics["fastest_mps"] == pytest.approx(10)


@pytest.mark.parametrize("delay_s", [0, 8])
def test_setting_sumos_usual_speed_mode_changes_nothing(delay_s):
    usual = Commands(lambda vehicle, name: vehicle.setSpeedMode(name, 31), delay_s)
    result = run(load_scenario("smoke", ROAD), usual)
    assert (result.interventions, result.alterations) == ({}, ())


class Swerves(Controller):
    step_interval_s = 1

    def on_setup(self, context):
        self.context, self.lanes = context, set()

    def on_step(self, traffic):
        vehicle = self.context.traci.vehicle
        for platoon in (p for p in traffic.platoons if 500 < p.position_m < 1000):
            tail = self.context.vehicle_ids(platoon.id)[-1]
            self.lanes.add(vehicle.getLaneIndex(tail))
            vehicle.changeLane(tail, 2, 1)

    def on_end(self, result):
        return {"lanes": len(self.lanes)}


def test_a_member_that_is_sent_to_another_lane_waits_for_a_safe_gap():
    busy = {"demand.mainline_vph": 4500, "demand.duration_s": 150, "platoons.share": 0.3}
    result = run(load_scenario("smoke", ROAD | busy), Swerves)
    assert result.metrics["lanes"] == 2
    assert result.collisions == 0
