"""A member is still the user's vehicle, and the road's own machinery goes on working."""

import csv
from collections import defaultdict
from xml.etree import ElementTree

import pytest
from pytest import approx

from platoonlab import (
    Controller,
    InputError,
    Instruction,
    Split,
    compare,
    export,
    load_scenario,
    run,
)
from platoonlab.scenarios.sumo.binaries import call

ALL = {"platoons.share": 1}
CALM = '<vType id="car" sigma="0" speedDev="0"/>'
MAIN = '<route id="main" edges="in#0 mid.1 -last neck out"/>'


def flow(more='departLane="best" departSpeed="max"', period=6, end=120, types=CALM):
    return (
        f'{types}{MAIN}<flow id="f" type="car" route="main" end="{end}" period="{period}" {more}/>'
    )


def paths(scenario, **options):
    """The result, and each vehicle's rows of `trajectories.csv`."""
    result, found = run(scenario, out="out", trajectories=True, **options), defaultdict(list)
    with open("out/trajectories.csv") as file:  # noqa: PTH123
        for row in csv.DictReader(file):
            found[row["id"]].append(row)
    return result, found


def rerouter(body, begin=0, end=9999, more=""):
    times = f'begin="{begin}" end="{end}"'
    return f'<rerouter id="r" edges="in#0" {more}><interval {times}>{body}</interval></rerouter>'


def closing(*lanes, **times):
    body = "".join(f'<closingLaneReroute id="{lane}" allow="authority"/>' for lane in lanes)
    return rerouter(body, **times)


class Slow(Controller):
    def on_entry(self, entry):
        return Instruction(
            15, split=Split(size=1, delay_s=25) if entry.id % 2 and entry.size > 1 else None
        )


@pytest.mark.parametrize(
    ("start", "controller", "actuation"),
    [("", "none", "speed"), ("", Slow, "track"), ("far up ", Slow, "speed"), ("", Slow, "gate")],
)
def test_a_rerouted_member_leaves_and_the_rest_close_up(theirs, start, controller, actuation):
    sending = rerouter('<destProbReroute id="off"/>', more='probability="0.3"')
    user = theirs(flow(end=240).replace('edges="', f'edges="{start}'), sending)
    result, driven = paths(user.scenario(ALL), controller=controller, actuation=actuation, seed=1)
    assert (result.problems, result.teleports, result.collisions) == ([], 0, 0)
    left = [name for name, rows in driven.items() if rows[-1]["edge"] == "off"]
    assert 5 <= len(left) <= 20 and any(name.endswith(".0") for name in left)
    assert result.platoons_intact_share >= 0.85
    assert max(map(len, driven.values())) < (2200 + 900 * bool(start)) / 25 + 45


@pytest.mark.parametrize(("controller", "actuation"), [("none", "speed"), (Slow, "gate")])
def test_followers_start_at_the_start_although_their_leader_has_gone(theirs, controller, actuation):
    """Sent to an exit nearby, it changes lanes at once, and leaves theirs empty."""
    sending = rerouter('<destProbReroute id="off"/>', more='probability="0.7"')
    user = theirs(flow(end=240).replace("in#0 ", ""), sending.replace("in#0", "mid.1"))
    scenario = user.scenario(ALL, entry="mid.1")
    result, driven = paths(scenario, controller=controller, actuation=actuation)
    platoon_m = 4 * (25 + 7.5)
    assert max(float(rows[0]["position_m"]) for rows in driven.values()) < platoon_m
    assert (result.problems, len(driven)) == ([], 40)


@pytest.mark.parametrize("changes", [ALL, {"platoons.share": 0, "cavs.share": 1}])
def test_a_rerouter_for_some_types_also_sends_their_automated_twins(theirs, changes):
    types = f'<vTypeDistribution id="all">{CALM}</vTypeDistribution>'
    sending = rerouter('<destProbReroute id="off"/>', more='vTypes="all"')
    result, driven = paths(theirs(flow(types=""), types + sending).scenario(changes))
    assert result.problems == [] and {rows[-1]["edge"] for rows in driven.values()} == {"off"}


@pytest.mark.parametrize("lanes", [["in#0_1"], ["-last_1"], ["neck_0"], ["mid.1_1", "mid.1_2"]])
def test_platoons_keep_out_of_a_closed_lane_and_return_when_it_opens(theirs, lanes):
    """The last of these is the platoons' own, which the corridor numbers 1."""
    user = theirs(flow(period=10, end=500), closing(*lanes, end=250))
    result, driven = paths(user.scenario(ALL))
    rows, place = (row for own in driven.values() for row in own), (lanes[-1][:-2], "1")
    used_s = [float(row["time_s"]) for row in rows if (row["edge"], row["lane"]) == place]
    assert used_s and min(used_s) >= 250
    assert (result.problems, result.platoons_intact_share) == ([], 1)
    assert result.mean_travel_time_s < 2200 / 25 + 20


def test_a_lane_that_closes_while_platoons_are_under_way_is_left(theirs):
    user = theirs(flow(), closing("-last_1", begin=70), {"time-to-teleport": -1})
    result = run(user.scenario(ALL))
    assert result.problems == [] and result.mean_travel_time_s < 2200 / 25 + 20


def test_platoons_wait_at_a_road_that_is_shut_and_move_on_when_it_opens(theirs):
    shut = closing("neck_0", "neck_1", begin=40, end=200)
    user = theirs(flow(period=3, end=30), shut, {"time-to-teleport": -1})
    result = run(user.scenario(ALL))
    assert result.problems == []
    assert result.mean_travel_time_s == approx(user.mean_s(user.plain().values()), abs=12)


@pytest.mark.parametrize("position", [500, -400, 20])
def test_a_leader_departs_at_its_position_with_its_followers_behind_it(theirs, position):
    result, driven = paths(theirs(flow(f'departPos="{position}"', 40, 400)).scenario(ALL))
    start_m = float(driven["platoon.0.0"][0]["position_m"])
    assert start_m == approx(position % 896, abs=5)
    assert (result.problems, result.platoons_intact_share) == ([], 1)


def test_platoons_that_start_at_random_places_drive_as_far_as_their_vehicles(theirs):
    user = theirs(flow('departPos="random_free" departLane="random" departSpeed="max"', 3, 1500))
    result = run(user.scenario({"platoons.share": 0.4}))
    assert result.platoon_time_s == approx(user.mean_s(user.plain().values()), rel=0.07)
    assert result.platoons_intact_share >= 0.9


def test_a_platoon_that_starts_just_before_a_low_limit_is_not_discarded(theirs):
    user = theirs(flow('departPos="-5" departSpeed="24"', 40, 400), slow="mid.1")
    assert run(user.scenario(ALL | {"platoons.size": 2})).problems == []


SIGNED = """<variableSpeedSign id="v" lanes="in#0_0 in#0_1 in#0_2"><step time="0" speed="15"/>
</variableSpeedSign>"""


@pytest.mark.parametrize("sign", ["", SIGNED], ids=["the lane's", "a sign's"])
def test_a_speed_above_the_limit_lets_platoons_depart_as_it_does_their_vehicles(theirs, sign):
    user = theirs(flow('departSpeed="28" departLane="free"', types='<vType id="car"/>'), sign)
    result = run(user.scenario(ALL))
    assert result.problems == []
    assert result.mean_travel_time_s == approx(user.mean_s(user.plain().values()), rel=0.1)


def test_platoons_that_depart_above_a_controllers_limit_then_keep_to_it(theirs):
    class Limit(Controller):
        def on_setup(self, context):
            context.traci.edge.setMaxSpeed("in#0", 12)

    user = theirs(flow('departSpeed="20"', 20, 200, '<vType id="car"/>'))
    result, driven = paths(user.scenario(ALL), controller=Limit)
    assert (result.problems, result.platoons_intact_share) == ([], 1)
    assert float(driven["platoon.0.0"][30]["speed_mps"]) == approx(12, rel=0.25)


def test_members_with_different_arrival_lanes_stay_together_where_their_lane_forks(theirs):
    ends = (
        '<flow id="f{0}" type="car" from="in#0" to="neck" end="120" period="12" arrivalLane="{0}"/>'
    )
    user = theirs(CALM + ends.format(0) + ends.format(1))
    (user.folder / "fork.xml").write_text(
        '<connections><connection from="-last" to="neck" fromLane="1" toLane="1"/></connections>'
    )
    call("netconvert", "-s", "my.net.xml", "-x", "fork.xml", "-o", "my.net.xml", folder=user.folder)
    result = run(user.scenario(ALL))
    assert (result.problems, result.platoons_intact_share) == ([], 1)
    assert result.platoon_time_s < 1900 / 25 + 15


@pytest.mark.parametrize("changes", [ALL, {"platoons.share": 0, "cavs.share": 1}])
def test_an_automated_vehicle_keeps_its_parameters_and_devices(theirs, changes):
    class Ask(Controller):
        step_interval_s = 30

        def on_setup(self, context):
            self.vehicle, self.answers = context.traci.vehicle, set()

        def on_step(self, traffic):
            keys = "owner", "has.battery.device", "device.rerouting.period"
            for name in self.vehicle.getIDList():
                self.answers.add(tuple(self.vehicle.getParameter(name, key) for key in keys))

        def on_end(self, result):
            return {"kept": int(self.answers == {("me", "true", "17.00")})}

    given = {"owner": "me", "has.rerouting.device": "true", "device.rerouting.period": 17}
    own = "".join(f'<param key="{key}" value="{value}"/>' for key, value in given.items())
    kind = '<vType id="car"><param key="has.battery.device" value="true"/></vType>'
    user = theirs(flow(types=kind).removesuffix("/>") + f">{own}</flow>")
    assert run(user.scenario(changes), Ask).metrics["kept"]


def test_without_a_speed_a_platoon_departs_as_fast_as_the_lane(theirs):
    _, driven = paths(theirs(flow("", 40, 400)).scenario(ALL))
    assert float(driven["platoon.0.0"][0]["speed_mps"]) == approx(25, abs=0.1)


def test_a_platoon_drives_at_its_first_vehicles_speed_factor_within_its_bounds(theirs):
    kind = '<vType id="car" sigma="0" speedFactor="normc(1,0.3,1,1.6)"/>'
    user = theirs(flow(period=100, end=2000, types=kind))
    drawn = [float(trip.get("speedFactor")) for trip in user.plain("--seed", 0).values()]
    _, driven = paths(user.scenario(ALL | {"platoons.size": 2}))
    speeds = [float(rows[20]["speed_mps"]) / 25 for name, rows in driven.items() if name[-1] == "0"]
    assert len(speeds) >= 9 and max(speeds) > 1.2
    assert all(min(abs(speed - factor) for factor in drawn) < 0.01 for speed in speeds)


WARY = """<vType id="wary" tau="2.5"/>
<calibrator id="k" edge="mid.1" pos="10"><flow begin="0" end="2000" type="wary"/></calibrator>"""


def test_a_calibrator_that_sets_types_leaves_the_gaps_in_a_platoon_alone(theirs, caplog):
    result, driven = paths(theirs(flow(period=20), WARY).scenario(ALL))
    ends_s = [float(driven[f"platoon.0.{place}"][-1]["time_s"]) for place in (0, 4)]
    assert ends_s[1] - ends_s[0] == approx(4 * (1 + 7.5 / 25), abs=1)
    assert "keep theirs" in caplog.text and "add and remove" not in caplog.text
    assert "calibrators.added" not in result.measures


def test_calibrators_add_vehicles_only_within_a_window(theirs):
    adding = '<flow begin="0" end="86400" route="main" vehsPerHour="1200" speed="22"/>'
    calibrator = f'{CALM}{MAIN}<calibrator id="k" edge="in#0" pos="100">{adding}</calibrator>'
    user = theirs(flow(end=600, types="").replace(MAIN, ""), calibrator)
    scenario = user.scenario({"demand.duration_s": 180, "platoons.share": 0}, begin_s=300)
    result = run(scenario)
    assert (result.planned, result.problems) == (30, [])
    assert result.measures["calibrators.added"] == approx(1200 / 20 - 30, abs=2)
    assert len(user.plain(config=export(scenario, out="out"))) == approx(60, abs=2)


def test_a_study_with_calibrators_shows_what_they_did_to_each_strategy(inline, theirs, tmp_path):
    adding = '<flow begin="0" end="999" route="main" vehsPerHour="1200"/>'
    calibrator = f'{MAIN}<calibrator id="k" edge="mid.1" pos="100">{adding}</calibrator>'
    user = theirs(flow().replace(MAIN, ""), calibrator)
    compare(user.toml(), ["headway"], headways_s=[20], seeds=2, out="study")
    text = (tmp_path / "study" / "table.md").read_text()
    assert "Calibrators, vehicles" in text and "Only planned vehicles are paired" in text


@pytest.mark.parametrize("own", [True, False])
def test_a_lane_for_custom1_alone_takes_platoons_of_that_class(theirs, own):
    edges = {"in#0": 2, "mid.1": 3, "-last": 2, "neck": 1, "out": 1}
    user = theirs(flow(types=CALM.replace("/>", ' vClass="custom1"/>' if own else "/>")))
    net = ElementTree.parse(user.folder / "my.net.xml")
    for edge, index in edges.items():
        net.find(f"edge/lane[@id='{edge}_{index}']").set("allow", "custom1")
    net.write(user.folder / "my.net.xml")
    changes = ALL | {"platoons.lane": 2} | ({} if own else {"platoons.sumo.vClass": "custom1"})
    result, driven = paths(user.scenario(changes))
    rows = [row for name in driven if "platoon" in name for row in driven[name]]
    # Past the bottleneck they keep right, as their drivers would.
    lanes = {row["lane"] for row in rows if row["edge"] in ("in#0", "mid.1", "-last")}
    assert (result.problems, lanes) == ([], {"2"})


def test_a_long_action_step_is_the_drivers_and_not_the_platoons(theirs):
    sign = '<variableSpeedSign id="v" lanes="neck_0 neck_1"><step time="0" speed="3"/>'
    options = {"step-length": 0.5, "default.action-step-length": 2}
    user = theirs(
        flow(period=2, types='<vType id="car" tau="2.2"/>'), f"{sign}</variableSpeedSign>", options
    )
    assert run(user.scenario({"platoons.share": 0.6})).problems == []
    with pytest.raises(InputError, match=r"actionStepLength is longer than platoons\.time_gap_s"):
        run(user.scenario({"platoons.sumo.actionStepLength": 2}))
    with pytest.raises(InputError, match=r"action-step-length in sumo\.options is longer"):
        run(load_scenario("smoke", {"sumo.options": "--default.action-step-length 2"}))


def test_a_take_over_device_runs_and_spares_the_members(theirs, caplog):
    options = {"probability": 1, "manualType": "man", "automatedType": "car"}
    user = theirs(
        flow(types=CALM + '<vType id="man"/>'),
        "",
        {f"device.toc.{k}": v for k, v in options.items()},
    )
    result = run(user.scenario({"platoons.share": 0.5}))
    assert result.problems == [] and result.platoons and "take-over" in caplog.text


def test_a_split_platoons_new_leader_has_no_slipstream(theirs):
    class Part(Controller):
        def on_entry(self, entry):
            return Instruction(split=Split(size=1, delay_s=0))

    scenario = theirs(flow(period=100, end=200)).scenario(ALL | {"platoons.size": 2})
    whole, parted = (run(scenario, c, fuel=True).slipstream_fuel_kg for c in ("none", Part))
    assert whole > 0 and parted == approx(0, abs=0.01 * whole)
