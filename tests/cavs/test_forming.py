"""Automated vehicles: who they are, the gaps that they keep, and the platoons that they form."""

import csv
from collections import Counter
from itertools import pairwise

import pytest
from pytest import approx

from platoonlab import (
    Controller,
    Headway,
    InputError,
    Instruction,
    export,
    load_scenario,
    plot_run,
    run,
)
from platoonlab.scenarios.road.demand import DemandPlan
from platoonlab.scenarios.sumo.binaries import call

SHORT = {"road.link1_m": 2000, "demand.duration_s": 120, "demand.scale": 0.7}
BODY_M = 7.5
"""A car and its gap at a standstill."""


def mixed(changes=None):
    return load_scenario("mixed", SHORT | (changes or {}))


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture
def imported(tmp_path):
    def load(changes, step_s=0.5):
        export(mixed({"cavs.share": 0, "sumo.step_s": step_s}), out=tmp_path / "theirs")
        keys = 'config = "theirs/scenario.sumocfg"\nentry = "entry"\nbottleneck = "downstream"'
        (tmp_path / "road.toml").write_text(f"[network]\n{keys}")
        return load_scenario(tmp_path / "road.toml", {"platoons.share": 0} | changes)

    return load


@pytest.mark.parametrize("road", ["generated", "imported"])
def test_a_higher_share_automates_more_of_the_same_vehicles(road, imported, tmp_path):
    load, trips = mixed if road == "generated" else imported, {}
    for share in (0, 0.3, 0.7):
        result = run(load({"cavs.share": share}), out=tmp_path / str(share))
        trips[share] = rows(tmp_path / str(share) / "trips.csv")
        assert result.problems == []
    planned = [{(t["id"], t["class"], t["planned_s"]) for t in own} for own in trips.values()]
    assert planned[0] == planned[1] == planned[2]
    few, many = ({t["id"] for t in trips[share] if t["automated"] == "1"} for share in (0.3, 0.7))
    assert few < many and {name.partition(".")[0] for name in few} == {
        "mainline",
        "off_ramp",
        "on_ramp",
    }
    assert len(many) == result.measures["cavs.vehicles"] == approx(0.7 * result.planned, rel=0.15)


def test_gaps_are_drawn_as_the_highway_capacity_manual_draws_them():
    plan = DemandPlan(mixed({"cavs.share": 0.5, "demand.duration_s": 20_000}), 0)
    drawn = Counter(plan.cars["mainline"].time_gap_s.tolist())
    shares = {gap_s: count / drawn.total() for gap_s, count in drawn.items()}
    assert shares == approx({0: 0.5, 0.6: 0.285, 0.7: 0.12, 0.9: 0.035, 1.1: 0.06}, abs=0.01)


def one_lane(tmp_path, changes, count=9):
    """The time gaps in a row of vehicles behind a slow one that a person drives, from the front."""
    nodes = "".join(f'<node id="{x}" x="{x}" y="0"/>' for x in (0, 3000, 3200))
    edges = '<edge id="a" from="0" to="3000" speed="30"/>'
    edges += '<edge id="b" from="3000" to="3200" speed="30"/>'
    (tmp_path / "n.xml").write_text(f"<nodes>{nodes}</nodes>")
    (tmp_path / "e.xml").write_text(f"<edges>{edges}</edges>")
    call("netconvert", "-n", "n.xml", "-e", "e.xml", "-o", "net.xml", folder=tmp_path)
    (tmp_path / "r.xml").write_text(
        '<routes><vType id="slow" vClass="motorcycle" length="5" decel="4.5" '
        'maxSpeed="20" sigma="0" speedDev="0"/>'
        '<vType id="car" speedDev="0"/><route id="r" edges="a b"/>'
        '<vehicle id="first" type="slow" route="r" depart="0" departSpeed="max"/>'
        f'<flow id="f" type="car" route="r" begin="2" period="2" number="{count}"/></routes>'
    )
    options = {"net-file": "net.xml", "route-files": "r.xml", "step-length": 0.5}
    lines = "".join(f'<{name} value="{value}"/>' for name, value in options.items())
    (tmp_path / "my.sumocfg").write_text(f"<configuration>{lines}</configuration>")
    (tmp_path / "my.toml").write_text('[network]\nconfig="my.sumocfg"\nentry="a"\nbottleneck="b"')
    scenario = load_scenario(tmp_path / "my.toml", {"platoons.share": 0, "cavs.share": 1} | changes)
    result = run(scenario, out=tmp_path, trajectories=True, fuel=True)
    late = (row for row in rows(tmp_path / "trajectories.csv") if row["time_s"] == "140.0")
    places_m = sorted((float(row["position_m"]) for row in late), reverse=True)
    return result, [(ahead - own - BODY_M) / 20 for ahead, own in pairwise(places_m)]


def test_one_follows_a_person_by_acc_and_its_own_kind_closely_up_to_the_size(tmp_path):
    result, gaps_s = one_lane(tmp_path, {"cavs.time_gap_s": 0.7, "cavs.max_size": 4})
    assert gaps_s == approx([1.5, 0.7, 0.7, 0.7, 2.0, 0.7, 0.7, 0.7, 2.0], abs=0.03)
    measures = {name.removeprefix("cavs."): value for name, value in result.measures.items()}
    counts = {"vehicles": 9, "joins": 6, "splits": 0, "cut_ins": 0}
    expected = counts | {"platooned_share": 8 / 9, "mean_size": 4}
    assert {name: measures[name] for name in expected} == approx(expected, rel=0.04)
    assert result.slipstream_fuel_kg > 0


def test_without_forming_all_keep_the_gap_of_acc(tmp_path):
    result, gaps_s = one_lane(tmp_path, {"cavs.forming": "none", "cavs.acc_gap_s": 1.8})
    assert gaps_s == approx([1.8] * 9, abs=0.03)
    assert (result.measures["cavs.platooned_share"], result.slipstream_fuel_kg) == (0, 0)


def test_slipstream_shrinks_as_the_gaps_grow(tmp_path):
    saved_kg = [
        one_lane(tmp_path, {"cavs.time_gap_s": s})[0].slipstream_fuel_kg for s in (0.6, 1.4)
    ]
    assert saved_kg[0] > 2 * saved_kg[1] > 0


def test_seeking_puts_more_of_the_distance_in_platoons():
    thin = {"demand.scale": 0.4, "demand.duration_s": 300, "road.link1_m": 3000}
    adjacent, seek = (
        run(mixed(thin | {"cavs.forming": rule})).measures["cavs.platooned_share"]
        for rule in ("adjacent", "seek")
    )
    assert seek > adjacent + 0.1 > 0.2


class Listener(Controller):
    """Keeps the platoons' sizes from the events alone, and compares them with each report."""

    def on_start(self, scenario):
        self.sizes, self.kinds, self.wrong, self.parted = {}, Counter(), 0, set()

    def on_entry(self, entry):
        self.wrong += entry.size < 2 or entry.distance_m > 1700
        return Instruction()

    def on_event(self, event):
        self.kinds[event.kind] += 1
        self.kinds["closed_up"] += event.kind == "joined" and event.platoon in self.parted
        if event.kind == "cut_in":
            self.parted.add(event.platoon)
        self.sizes[event.platoon] = event.size

    def on_step(self, traffic):
        known = (p for p in traffic.platoons if p.id in self.sizes)
        self.wrong += sum(self.sizes[p.id] != p.size for p in known)

    def on_end(self, result):
        return {"wrong": self.wrong, **self.kinds}


def test_a_controller_hears_of_every_change_of_membership():
    busy = {"cavs.share": 0.7, "demand.scale": 1, "demand.duration_s": 200}
    result = run(mixed(busy), Listener)
    heard = Counter(result.metrics)
    assert heard["wrong"] == 0
    assert all(heard[kind] for kind in ("formed", "joined", "left", "split", "cut_in", "dissolved"))
    assert heard["closed_up"] and heard["cut_in"] <= result.measures["cavs.cut_ins"]


def test_platoons_let_the_cars_of_an_on_ramp_in():
    merge = {
        "road.on_ramp": "merge",
        "road.lanes": 2,
        "demand.scale": 0.45,
        "demand.duration_s": 300,
    }
    people, automated = (run(mixed(merge | {"cavs.share": share})) for share in (0, 0.8))
    assert automated.problems == [] and automated.measures["cavs.cut_ins"] > 0
    assert automated.on_ramp_time_s < people.on_ramp_time_s + 5


def test_headway_spaces_the_platoons_that_formed_on_the_road():
    scenario = mixed({"demand.scale": 0.3, "demand.duration_s": 900, "road.link1_m": 4000})
    free, spaced = (run(scenario, headway_s=headway_s, actuation="track") for headway_s in (0, 18))
    assert spaced.problems == []
    assert spaced.bottleneck_headway_p25_s > free.bottleneck_headway_p25_s + 4


def test_the_planner_orders_them_too(tmp_path):
    scenario = mixed({"demand.scale": 0.9, "road.link1_m": 3000})
    result = run(scenario, "planner", params={"min_load": 0}, out=tmp_path)
    orders = Counter((row["order"], row["fate"]) for row in rows(tmp_path / "orders.csv"))
    assert result.problems == [] and orders["speed_mps", "done"] > 0


def test_each_vehicles_fuel_is_counted_in_its_class():
    people, automated = (run(mixed({"cavs.share": share}), fuel=True) for share in (0, 1))
    for name in ("mainline_fuel_kg", "off_ramp_fuel_kg", "on_ramp_fuel_kg"):
        assert getattr(automated, name) == approx(getattr(people, name), rel=0.35)


def test_the_step_follows_the_gaps_unless_it_is_given(imported, caplog):
    assert load_scenario("smoke", {"cavs.share": 0}) == load_scenario("smoke")
    assert load_scenario(load_scenario("smoke"), {"cavs.share": 0.5}).sumo.step_s == 0.5
    assert load_scenario("smoke", {"cavs.share": 0.5, "cavs.time_gap_s": 0.5}).sumo.step_s == 0.25
    assert imported({"cavs.share": 0.5}, step_s=1).sumo.step_s == 0.5
    assert run(imported({"cavs.share": 0.5, "sumo.step_s": 1.0})).problems == []
    assert "keep at least 1 s" in caplog.text
    with pytest.raises(InputError, match=r"cavs\.time_gap_s = 0\.7 is shorter than sumo\.step_s"):
        run(imported({"cavs.share": 0.5, "cavs.time_gap_s": 0.7, "sumo.step_s": 1.0}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"engine": "fluid"}, r"the fluid model cannot run \[cavs\].* --engine sumo"),
        ({"engine": "ctm"}, r"the CTM cannot run \[cavs\]"),
        (
            {"actuation": "gate", "headway_s": 5},
            "no gate can hold a platoon that forms on the road",
        ),
    ],
)
def test_what_cannot_model_them_says_so(options, message):
    with pytest.raises(InputError, match=message):
        run("mixed", **options)


def test_theory_says_that_it_leaves_them_out(cli):
    assert "leaves out [cavs]" in " ".join(cli("theory", "mixed").stdout.split())
    assert "[cavs]" not in cli("theory", "mixed", "--set", "cavs.share=0").stdout


def test_a_diagram_names_the_leaders_paths_only_where_it_draws_some():
    for share in (0, 0.3):
        scenario = mixed({"cavs.share": share, "demand.duration_s": 60})
        figure = plot_run(run(scenario, record=True), scenario)
        named = "platoon" in [text.get_text() for text in figure.legends[0].get_texts()]
        (paths,) = (line for line in figure.axes[0].lines if line.get_gid() == "platoons")
        assert named == bool(len(paths.get_xdata())) == bool(share)


class OwnHeadway(Headway):
    pass


@pytest.mark.parametrize("controller", ["headway", OwnHeadway, Headway()])
def test_headway_asks_for_a_headway_because_theory_has_none_for_them(controller):
    scenario = mixed({"demand.duration_s": 10})
    assert not run(scenario, OwnHeadway(5)).problems
    with pytest.raises(InputError, match=r"no headway for the platoons of \[cavs\].*--headway"):
        run(scenario, controller)
