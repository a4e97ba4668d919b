"""A replay of an imported road."""

import pandas as pd
import pytest
from pytest import approx

from platoonlab import Controller, run
from platoonlab.analysis.presentation.replay.export import WHOLE_S, write_replay
from platoonlab.analysis.presentation.replay.recording import record_pair, scenario_subject
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.lookup import resolve_controller

LATE = """
<vType id="car"/>
<flow id="m" type="car" from="far" to="out" begin="600" end="640" period="2" departLane="best"/>
<flow id="x" type="car" from="slip" to="off" begin="600" end="640" period="10"/>
<vehicle id="NA" type="car" depart="610"><route edges="far up in#0 mid.1 off"/></vehicle>
<vehicle id="007" type="car" depart="620"><route edges="side"/></vehicle>
"""

WORKS = """<rerouter id="works" edges="in#0"><interval begin="615" end="650">
<closingLaneReroute id="-last_2" allow="authority"/></interval></rerouter>"""


def test_each_closure_is_drawn_once_in_the_runs_that_have_it(theirs, inline):
    class Shut(Controller):
        def on_setup(self, context):
            self.traci = context.traci

        def on_step(self, traffic):
            if traffic.time_s >= 20:
                self.traci.lane.setDisallowed("mid.1_3", ["all"])

    event = {"kind": "closure", "lanes": [1], "from_m": 1228, "to_m": 1592, "begin_s": 60.5}
    scenario = theirs(LATE, WORKS).scenario({"events": [event | {"end_s": 70}]})
    pair = record_pair(
        scenario_subject(scenario, resolve_controller(Shut), 0, RunOptions()), WHOLE_S
    )
    without, with_ = (
        [
            (each.lane, round(each.from_m), round(each.to_m), each.begin_s, each.end_s)
            for each in take.footage.road.restrictions
        ]
        for take in pair.runs
    )
    # The run begins at 600 s on SUMO's clock.
    assert without == [(1, 1228, 1592, 60.5, 70), (2, 1228, 1592, 15, 50)]
    assert with_ == [*without, (2, 900, 1224, 20, None)]


@pytest.mark.parametrize(("loss", "ending"), [("ends", 0), ("left", 2)])
def test_its_lanes_ramps_and_vehicles_are_where_the_network_has_them(
    theirs, inline, tmp_path, loss, ending
):
    net = (user := theirs(LATE, loss=loss)).folder / "my.net.xml"
    # netconvert calls any link a U-turn if the shape of its edge doubles back.
    net.write_text(net.read_text().replace('dir="s"', 'dir="t"'))
    scenario = user.scenario(entry="far")
    spec = resolve_controller("headway", {"headway_s": 30})
    pair = record_pair(subject := scenario_subject(scenario, spec, 0, RunOptions()), WHOLE_S)
    take, ways = pair.runs[1], pair.runs[1].footage.road.ways
    # The nodes lie at 400, 900, 2100 and 2500 m. Junctions take some of the edges between them.
    on, off = (next(way for way in ways if way.kind == kind) for kind in ("on_ramp", "off_ramp"))
    assert sum(way.is_ramp for way in ways) == 2
    assert (on.to_m, off.from_m) == approx((400, 2100), abs=50)
    assert on.lane == off.lane == -1
    dead_ends = [(way.lane, way.to_m) for way in ways if way.is_dead_end]
    assert dead_ends == [approx((-1, 900), rel=0.02), approx((ending, 2500), rel=0.02)]

    result = run(scenario, spec, out=tmp_path / "out", trajectories=True)
    steps = pd.read_csv(tmp_path / "out/trajectories.csv", keep_default_na=False, na_values=[""])
    names = [body.name for body in take.footage.vehicles]
    samples = take.footage.samples[take.footage.samples["vehicle"] == names.index("NA")]
    own = steps[steps.id == "NA"].set_index("time_s")
    assert list(samples["step"] + 600) == list(own.index)
    on_corridor = own.position_m.notna().to_numpy()
    assert samples["position_m"][on_corridor] == approx(own.position_m.dropna(), abs=0.01)
    assert (samples["position_m"][1:] >= samples["position_m"][:-1]).all()
    exiting = {body.name for body in take.footage.vehicles if body.is_exiting}
    assert exiting == set(steps.id[steps.edge == "off"]) and "007" not in names
    assert take.trips.planned_s["007"] == 20 and take.result == result
    assert pair.saved_s[-1] == approx(pair.gain_s, abs=1e-5)
    assert "Only the corridor is drawn" in write_replay(subject, pair, tmp_path / "a.html").summary
