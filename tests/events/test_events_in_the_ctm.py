"""Events against the theory of deterministic queues. F is 4500 veh/h on three lanes."""

import csv

import pytest

from platoonlab import Controller, Instruction, load_scenario, plot_run, run

STEADY = {
    "demand": {"arrivals": "steady", "duration_s": 1500, "off_ramp_vph": 0, "on_ramp_vph": 0},
    "demand.mainline_vph": 2400,
    "platoons.share": 0,
    "road.link1_m": 4000,
}
CRASH = {"kind": "closure", "from_m": 3000, "to_m": 3200, "begin_s": 300, "end_s": 500}
WIDE = {"model.ramp_capacity_vph": 10, "model.buffer_veh": 10}
"""So that the queue of an event does not queue again at the bottleneck."""


def lost_s(event, changes=None):
    scenario = load_scenario("smoke", STEADY | WIDE | (changes or {}))
    with_it = run(load_scenario(scenario, {"events": [event]}), engine="ctm")
    assert with_it.arrived == with_it.planned
    return 3600 * (with_it.vht - run(scenario, engine="ctm").vht), with_it.planned


@pytest.mark.parametrize(
    ("lanes", "drop", "open_vph"), [([0, 1], 0, 1500), ([1, 2], 0.002, 1497), ([0, 1, 2], 0, 0)]
)
def test_a_closure_costs_the_triangle_between_arrivals_and_departures(lanes, drop, open_vph):
    queue_veh = (2400 - open_vph) * 200 / 3600
    clearing_s = 3600 * queue_veh / (4500 - 2400)
    found_s, _ = lost_s(CRASH | {"lanes": lanes}, {"model.capacity_drop": drop})
    assert found_s == pytest.approx(queue_veh * (200 + clearing_s) / 2, rel=0.03)


def test_a_closure_that_leaves_enough_costs_nothing_until_the_capacity_drops():
    assert lost_s(CRASH | {"lanes": [0]})[0] == pytest.approx(0, abs=1)
    # Two lanes then pass 2100 veh/h, so 17 vehicles queue: 1700 s while it lasts.
    dropping = {"model.capacity_drop": 0.3, "model.buffer_veh": 50}
    assert 1600 < lost_s(CRASH | {"lanes": [0]}, dropping)[0] < 2600


@pytest.mark.parametrize("changes", [{}, {"platoons.share": 0.5}])
def test_a_limit_costs_each_vehicle_the_difference_of_two_driving_times(changes):
    limit = {"kind": "limit", "from_m": 2000, "to_m": 3000, "speed_mps": 20}
    found_s, vehicles = lost_s(limit, changes | {"demand.mainline_vph": 1200})
    assert found_s / vehicles == pytest.approx(1000 / 20 - 1000 / 26.8, rel=0.05)


class Listener(Controller):
    """Delays the platoon that entered last, once it hears of an event."""

    def on_start(self, scenario):
        self.heard, self.last = {}, 0

    def on_entry(self, entry):
        self.last = entry.id
        return Instruction()

    def on_event(self, event):
        self.heard[f"{event.kind}_{event.incident.kind}"] = event.time_s
        return {self.last: Instruction(delay_s=5)}

    def on_end(self, result):
        return self.heard


@pytest.mark.parametrize("engine", ["ctm", "sumo"])
@pytest.mark.parametrize(("loss", "received_s"), [(0, ["30.0"]), (1, [""])])
def test_a_controller_hears_of_an_event_without_the_radio_and_answers_by_it(
    engine, loss, received_s, tmp_path
):
    event = CRASH | {"lanes": [0], "from_m": 700, "to_m": 900, "begin_s": 30, "end_s": 45}
    changes = {"demand.duration_s": 50, "platoons.departures": "even", "platoons.share": 0.5}
    scenario = load_scenario("smoke", changes | {"events": [event], "radio.loss": loss})
    result = run(scenario, Listener(), engine=engine, out=tmp_path)
    assert result.metrics == {"began_closure": 30, "ended_closure": 45}
    with (tmp_path / "orders.csv").open() as file:
        answers = [row for row in csv.DictReader(file) if float(row["time_s"]) == 30]
    assert [row["received_s"] for row in answers] == received_s
    assert [row["fate"] == "lost" for row in answers] == [bool(loss)]


def test_a_figure_marks_an_event_where_and_when_it_holds():
    scenario = load_scenario("smoke", STEADY | {"events": [CRASH | {"lanes": [0]}]})
    figure = plot_run(run(scenario, engine="ctm", record=True), scenario)
    (box,) = figure.axes[0].patches
    assert box.get_bbox().extents == pytest.approx([5, 3.0, 500 / 60, 3.2])
    assert "closure" in [text.get_text() for text in figure.legends[0].get_texts()]
