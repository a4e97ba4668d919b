"""What slows free traffic on other people's roads is no queue."""

import pytest

from platoonlab import Controller, run

FLOW = '<flow id="f" type="car" begin="20" end="200" period="25" departLane="best" {}</flow>'
SIGN = '<variableSpeedSign id="s" lanes="{}"><step time="0" speed="4"/></variableSpeedSign>'
CASES = {
    "a sign of their own": ('from="in#0" to="out">', SIGN.format("-last_0 -last_1 -last_2")),
    "a slow exit": ('from="in#0" to="off">', SIGN.format("off_0")),
    "a start from rest": ('from="in#0" to="out" departSpeed="0">', ""),
}


class Longest(Controller):
    step_interval_s, queue_veh = 1.0, 0.0

    def on_step(self, traffic):
        self.queue_veh = max(self.queue_veh, traffic.queue_veh)

    def on_end(self, result):
        return {"queue_veh": self.queue_veh}


def outcome(theirs, flow, additional):
    through = '<trip id="t" type="car" depart="0" from="in#0" to="out" departSpeed="max"/>'
    user = theirs('<vType id="car"/>' + through + FLOW.format(flow), additional)
    return run(user.scenario({"platoons.share": 0}), Longest, record=True)


@pytest.mark.parametrize("case", CASES)
def test_lone_cars_far_below_the_usual_limit_are_in_no_queue(theirs, case):
    result = outcome(theirs, *CASES[case])
    assert result.trace.speed_mps.min() < 25 / 2
    assert (result.metrics["queue_veh"], result.off_ramp_blocked_s) == (0, 0)


def test_a_slow_exit_changes_nothing_for_those_who_pass_it(theirs):
    trace = outcome(theirs, 'from="in#0" to="out" departSpeed="max">', SIGN.format("off_0")).trace
    assert len(set(trace.free_mps[trace.number == trace.number[0]].tolist())) == 1


def test_a_vehicle_at_its_planned_stop_is_in_no_queue(theirs):
    flow = 'from="in#0" to="out" departSpeed="max"><stop lane="in#0_0" endPos="500" duration="15"/>'
    trace = outcome(theirs, flow, "").trace
    assert (trace.free_mps[trace.speed_mps == 0] == 0).mean() > 0.8
