"""A shorter step leaves people's driving as it was."""

import subprocess
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pytest

from platoonlab import export, load_scenario, run
from platoonlab.scenarios.sumo.binaries import binary

LONE = {
    "demand.mainline_vph": 0,
    "demand.off_ramp_vph": 0,
    "demand.on_ramp_vph": 200,
    "demand.duration_s": 600,
    "drivers.speed_deviation": 0,
    "road.ramp_m": 3000,
}
# Krauss drivers lose, on average, half of imperfection × acceleration × 1 s.
LONE_TRIP_S = 3400 / (26.8 - 0.5 * 2.6 / 2)


@pytest.mark.parametrize("step_s", [1, 0.7, 0.5, 0.3, 0.1])
def test_lone_drivers_dawdle_alike_at_any_step(step_s):
    result = run(load_scenario("smoke", {**LONE, "sumo.step_s": step_s}))
    # An arrival is noticed at the end of its step.
    assert result.on_ramp_time_s - step_s / 2 == pytest.approx(LONE_TRIP_S, abs=0.6)


def test_every_driver_dawdles_in_the_export_too(tmp_path):
    config = export(load_scenario("smoke", {**LONE, "sumo.step_s": 0.5}), out=tmp_path)
    trips = tmp_path / "trips.xml"
    subprocess.run([binary("sumo"), "-c", config, "--tripinfo-output", trips], check=True)
    durations_s = [
        float(trip.get("duration")) for trip in ElementTree.parse(trips).iter("tripinfo")
    ]
    assert min(durations_s) == pytest.approx(LONE_TRIP_S, abs=1)


def test_a_busy_road_is_as_slow_at_a_quarter_of_the_step():
    def trip_s(step_s):
        busy = {"platoons.share": 0, "demand.mainline_vph": 3200, "sumo.step_s": step_s}
        scenario = load_scenario("smoke", busy)
        return np.mean([run(scenario, seed=seed).mean_travel_time_s for seed in range(3)])

    assert trip_s(0.25) == pytest.approx(trip_s(1), rel=0.025)


@cache
def passing_vph(step_s, on_ramp):
    """A lane's flow behind a full entry: of a plain road with a merge, or else of a lane drop."""
    demand = {"mainline_vph": 7500, "off_ramp_vph": 0, "on_ramp_vph": 0, "packed_entry": True}
    keys = {"road": {"link1_m": 500, "link2_m": 50, "on_ramp": on_ramp}, "demand": demand}
    keys |= {"demand.duration_s": 300 if on_ramp == "merge" else 1000, "platoons.share": 0}
    keys |= {"sumo": {"step_s": step_s, "drain_limit_s": 0}, "drivers.profile": "field"}
    scenario = load_scenario("smoke", keys)
    early = load_scenario(scenario, {"demand.duration_s": 100})
    passed = run(scenario).arrived - run(early).arrived
    return 3600 * passed / (scenario.demand.duration_s - 100) / (3 if on_ramp == "merge" else 2)


@pytest.mark.parametrize("step_s", [0.5, 0.1])
def test_the_field_drivers_carry_the_same_at_any_step_and_less_out_of_a_queue(step_s):
    for on_ramp in ("merge", "priority"):
        assert passing_vph(step_s, on_ramp) == pytest.approx(passing_vph(1, on_ramp), rel=0.03)
    assert passing_vph(step_s, "priority") < 0.95 * passing_vph(step_s, "merge")
