"""Traffic on a chain, against plain SUMO, the lengths of its trips, and queueing theory."""

import statistics
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from platoonlab import InputError, export, load_scenario, plot_run, run, stretches_of
from platoonlab.harness.running import stale_bottlenecks
from platoonlab.scenarios.reading.loading import to_toml
from platoonlab.scenarios.road.demand import DemandPlan
from platoonlab.scenarios.sumo.binaries import call


def plain_trips(config):
    done = call("sumo", "-c", config.name, "--tripinfo-output", "trips.xml", folder=config.parent)
    assert done.returncode == 0, done.stderr
    return list(ElementTree.parse(config.parent / "trips.xml").iter("tripinfo"))


def test_plain_sumo_has_everyone_take_the_ramps_that_were_drawn(chain, tmp_path):
    scenario = chain({"platoons.share": 0}, {"on_ramp": "merge"}, {"link1_m": 400})
    trips, plan = plain_trips(export(scenario, out=tmp_path)), DemandPlan(scenario, 0)
    lanes = Counter(trip.get(end) for trip in trips for end in ("departLane", "arrivalLane"))
    for stretch, prefix in enumerate(("", "s1.", "s2.")):
        for ramp in ("on_ramp", "off_ramp"):
            assert lanes[f"{prefix}{ramp}_0"] == plan.counts_on(stretch)[ramp].total() > 10
    longest_m = max(float(trip.get("routeLength")) for trip in trips)
    assert longest_m == approx(1500 + 2100 + 500 + scenario.road.downstream_m)


def test_the_time_on_the_stretches_is_that_of_the_recorded_vehicles(chain):
    result = run(scenario := chain({"road.on_ramp": "merge"}), record=True)
    trace = result.trace
    frame_s = statistics.median(np.diff(np.unique(trace.time_s)))
    counts = np.histogram(trace.position_m, [0, 1500, 3600])[0]
    bottlenecks = result.as_dict()["bottlenecks"]
    assert [each["vht"] for each in bottlenecks] == approx(counts * frame_s / 3600, rel=0.03)
    assert [each["intact_share"] for each in bottlenecks] == [1, 1]
    whole, *close_ups, _ = plot_run(result, scenario).axes
    assert whole.get_ylim()[1] == approx((3600 + scenario.road.downstream_m) / 1000)
    # Each close-up ends 60 m beyond its merge lane.
    ends_km = [(at_m + scenario.road.merge_lane_m + 60) / 1000 for at_m in (3600, 1500)]
    assert [axes.get_ylim()[1] for axes in close_ups] == approx(ends_km)


def test_on_an_empty_road_the_ctms_trips_are_their_lengths_at_the_limit(chain, tmp_path):
    scenario = chain({"platoons.share": 0, "demand.scale": 0.2, "demand.duration_s": 1500})
    result, trips = run(scenario, engine="ctm"), plain_trips(export(scenario, out=tmp_path))
    for stream in ("mainline", "off_ramp", "on_ramp"):
        own_m = [float(t.get("routeLength")) for t in trips if t.get("vType") == stream]
        free_s = statistics.fmean(own_m) / scenario.road.speed_limit_mps
        assert getattr(result, f"{stream}_time_s") == approx(free_s, abs=0.6)
    assert result.arrived == result.planned == len(trips)


def overloaded(chain, duration_s):
    """The second bottleneck passes 2000 of the 2800 veh/h that come to it."""
    model = {"mainline_capacity_vph": 4500, "ramp_capacity_vph": 1500, "capacity_drop": 0}
    demand = {"mainline_vph": 2300, "arrivals": "steady", "duration_s": duration_s}
    narrow = {"off_ramp_vph": 0, "model": {"ramp_capacity_vph": 2500}}
    scenario = chain({"platoons.share": 0, "demand": demand, "model": model}, narrow)
    return load_scenario(
        scenario, {f"stretches.0.model.{k}": v for k, v in (model | narrow["model"]).items()}
    )


def test_a_later_bottleneck_discharges_at_its_capacity_and_costs_what_a_point_queue_does(chain):
    result = run(scenario := overloaded(chain, 600), engine="ctm")
    free = run(load_scenario(scenario, {"stretches.0.model.ramp_capacity_vph": 1500}), engine="ctm")
    first, second = result.as_dict()["bottlenecks"]
    assert (first["mean_queue_veh"], second["discharge_vph"]) == approx((0, 2000), abs=5)
    # The on-ramp's cars come 56 s before the others, and end that much sooner.
    backlog_veh, growing_h = 800 * (600 - 56) / 3600, (600 - 56) / 3600
    after_veh = backlog_veh + 300 * 56 / 3600
    areas = backlog_veh * growing_h + (backlog_veh + after_veh) * 56 / 3600 + after_veh**2 / 2000
    assert result.vht - free.vht == approx(areas / 2, rel=0.03)


def test_a_queue_that_fills_its_stretch_blocks_the_exit_of_the_one_before(chain):
    first, second = run(overloaded(chain, 3600), engine="ctm").as_dict()["bottlenecks"]
    assert first["off_ramp_blocked_s"] > 600
    # The on-ramp keeps its priority, so the mainline gets the rest of the 2000 veh/h.
    assert second["discharge_vph"] == approx(2000, abs=5)
    assert 2000 - 500 <= first["discharge_vph"] < 2000


@pytest.mark.parametrize("engine", ["sumo", "ctm"])
def test_a_closure_on_a_later_stretch_queues_there_alone(chain, engine):
    crash = {"kind": "closure", "lanes": [0, 1], "from_m": 2800, "to_m": 2900, "end_s": 400}
    result = run(chain({"events": [crash], "demand.mainline_vph": 2000}), engine=engine)
    queues_veh = [each["mean_queue_veh"] for each in result.as_dict()["bottlenecks"]]
    assert result.problems == []
    assert queues_veh[0] < 1 < 10 < queues_veh[1]


def test_platoons_that_form_on_the_road_get_an_order_on_each_stretch(chain, tmp_path):
    scenario = chain({"platoons.share": 0, "cavs.share": 0.7, "demand.duration_s": 120})
    assert run(scenario, headway_s=8, out=tmp_path).problems == []
    stretches = pd.read_csv(tmp_path / "orders.csv").groupby("platoon").stretch.agg(tuple)
    assert set(stretches) == {(0,), (0, 1), (1,)}


@pytest.fixture
def imported(chain, tmp_path):
    own = chain({"platoons.share": 0, "demand.mainline_vph": 1000, "demand.duration_s": 600})
    export(own, out=tmp_path)
    keys = (
        'config = "scenario.sumocfg"\nentry = "entry"\nbottleneck = ["downstream", "s1.downstream"]'
    )
    (tmp_path / "road.toml").write_text(f"[network]\n{keys}\n[platoons]\nshare = 0.4\nsize = 4\n")
    return tmp_path / "road.toml", DemandPlan(own, 0)


def test_an_imported_road_has_a_stretch_for_each_bottleneck_in_its_list(imported):
    path, plan = imported
    scenario = load_scenario(path)
    assert scenario.bottlenecks_m == (1500, 3600)
    for stretch, view in enumerate(stretches_of(scenario)):
        counts = {stream: own.total() for stream, own in plan.counts_on(stretch).items()}
        found = {s: view.demand.rates(s).vehicles for s in ("mainline", "off_ramp", "on_ramp")}
        assert found == approx({stream: counts[stream] for stream in found}, abs=0.1)
    result = run(scenario, headway_s=20, actuation="track")
    assert result.problems == []
    assert min(each["headway_p25_s"] for each in result.as_dict()["bottlenecks"]) > 17


def test_its_bottlenecks_need_a_model_each_and_their_driving_order(imported):
    path, model = imported[0], {"mainline_capacity_vph": 4500, "ramp_capacity_vph": 1500}
    stale = stale_bottlenecks(load_scenario(path, {"model": model}), [], "ctm")
    assert [bottleneck.number for bottleneck in stale] == [1]
    modelled = load_scenario(path, {"model": model, "stretches": [{"model": model}]})
    (path := path.with_name("modelled.toml")).write_text(to_toml(modelled))
    assert run(path, engine="ctm").problems == []
    for changes, words in (
        ({"network.bottleneck": ["s1.downstream", "downstream"]}, "in driving order"),
        ({"network.bottleneck": ["downstream", "downstream"]}, "different ones"),
        ({"stretches.0.link1_m": 900}, "hold only the model"),
    ):
        with pytest.raises(InputError, match=words):
            load_scenario(path, changes)
