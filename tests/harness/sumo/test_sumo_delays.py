"""A delay costs a platoon what was asked, against the uncontrolled run of the same seeds."""

import csv
from functools import cache

import numpy as np
import pytest

from platoonlab import Controller, Instruction, load_scenario, run

LIGHT = load_scenario("smoke", {"demand.mainline_vph": 1500, "demand.off_ramp_vph": 200})
EMPTY = {
    "demand.mainline_vph": 30,
    "demand.off_ramp_vph": 0,
    "demand.on_ramp_vph": 0,
    "demand.duration_s": 900,
    "platoons.share": 1,
    "platoons.size": 1,
}


class Delay(Controller):
    def __init__(self, delay_s=0.0, of_longest=0.0):
        self.delay_s, self.of_longest = delay_s, of_longest

    def on_entry(self, entry):
        return Instruction(self.delay_s or self.of_longest * entry.max_delay_s)


@cache
def platoon_trip_s(delay_s, actuation):
    results = [run(LIGHT, Delay(delay_s), actuation=actuation, seed=seed) for seed in range(6)]
    return np.average([r.platoon_time_s for r in results], weights=[r.platoons for r in results])


@pytest.mark.parametrize("actuation", ["speed", "track", "gate"])
@pytest.mark.parametrize("delay_s", [0.01, 3, 20])
def test_a_delay_in_light_traffic_costs_what_was_asked(delay_s, actuation):
    cost_s = platoon_trip_s(delay_s, actuation) - platoon_trip_s(0, "speed")
    assert cost_s == pytest.approx(delay_s, abs=1)


@pytest.mark.parametrize("actuation", ["speed", "track"])
@pytest.mark.parametrize("link1_m", [400, 4000])
def test_the_longest_delay_on_offer_can_be_carried_out_and_no_more(tmp_path, link1_m, actuation):
    class Longest(Controller):
        def on_entry(self, entry):
            (tmp_path / str(entry.id)).write_text(str(entry.arrival_s + entry.max_delay_s))
            return Instruction(entry.max_delay_s)

    scenario = load_scenario("smoke", {**EMPTY, "road.link1_m": link1_m})
    result = run(scenario, Longest, actuation=actuation, record=True)
    trace, first = result.trace, result.trace.leader_of == 0
    passed_s = np.interp(scenario.road.bottleneck_m, trace.position_m[first], trace.time_s[first])
    assert passed_s == pytest.approx(float((tmp_path / "0").read_text()), abs=1)
    assert result.platoons_cut_short == 0
    too_long = run(scenario, Delay(of_longest=1.05), actuation=actuation)
    assert too_long.platoons_cut_short == too_long.platoons


def test_delays_do_not_change_the_stream_speed():
    assert run(LIGHT, Delay(20)).stream_speed_mps == run(LIGHT).stream_speed_mps


WORK_ZONE = {"kind": "limit", "from_m": 800, "to_m": 1600, "speed_mps": 16}


def delays(folder):
    with (folder / "orders.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("actuation", ["speed", "track"])
def test_a_delay_comes_on_top_of_what_a_lower_limit_costs(actuation, tmp_path):
    scenario = load_scenario("smoke", {**EMPTY, "road.link1_m": 2500, "events": [WORK_ZONE]})
    delayed = run(scenario, Delay(10), actuation=actuation, out=tmp_path)
    assert delayed.platoon_time_s - run(scenario).platoon_time_s == pytest.approx(10, abs=1.5)
    assert {row["fate"] for row in delays(tmp_path)} == {"done"}


def test_a_delay_is_done_only_if_the_platoon_passes_at_its_time(tmp_path):
    crash = {"kind": "closure", "lanes": [0, 1, 2], "from_m": 900, "to_m": 1000}
    blocked = {"events": [crash | {"begin_s": 100, "end_s": 200}], "demand.mainline_vph": 200}
    run(
        load_scenario("smoke", EMPTY | blocked | {"demand.duration_s": 300}), Delay(5), out=tmp_path
    )
    late_s = {"done": [], "missed": []}
    for row in delays(tmp_path):
        late_s[row["fate"]].append(float(row["achieved_arrival_s"]) - float(row["asked_arrival_s"]))
    assert max(map(abs, late_s["done"])) <= 3 < min(map(abs, late_s["missed"]))
    assert max(late_s["missed"]) > 50
