"""Orders meet an imported road's own signs, and end at its last bottleneck."""

import pytest

from platoonlab import Controller, Instruction, run

THROUGH = '<route id="main" edges="in#0 mid.1 -last neck out"/>'


class Delay(Controller):
    def on_entry(self, entry):
        return Instruction(10)


def test_a_delay_comes_on_top_of_what_the_roads_own_sign_costs(theirs):
    routes = f"""<vType id="car" speedDev="0" sigma="0"/>{THROUGH}
    <flow id="f" type="car" route="main" begin="5" end="300" period="9" departSpeed="max"/>"""
    sign = """<variableSpeedSign id="sign" lanes="-last_0 -last_1 -last_2">
    <step time="0" speed="15"/></variableSpeedSign>"""
    scenario = theirs(routes, sign).scenario({"platoons.share": 0.5})
    delayed, plain = run(scenario, Delay), run(scenario)
    assert delayed.platoon_time_s - plain.platoon_time_s == pytest.approx(10, abs=1.5)


def test_past_the_last_bottleneck_members_overtake_a_slow_truck(theirs):
    routes = f"""<vType id="car" speedDev="0" sigma="0"/><vType id="slow" maxSpeed="2"/>{THROUGH}
    <flow id="f" type="car" route="main" end="50" period="5" departSpeed="max"/>
    <trip id="slow" type="slow" depart="50" from="out" to="out" departPos="60" departLane="0"/>"""
    keys = {"platoons.share": 1, "platoons.lane": 1}
    # Behind the truck, which leaves at 170 s, the last of them would take two minutes.
    assert run(theirs(routes).scenario(keys)).platoon_time_s < 2200 / 25 + 10
