"""`[radio]` and `platoons.compliance`, as a controller and the traffic feel them."""

import csv
import math
from dataclasses import dataclass, field

import pytest
from pytest import approx

from platoonlab import Controller, InputError, Instruction, Split, load_scenario, run
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.radio.v2i import V2I
from platoonlab.harness.running import simulate_with
from platoonlab.harness.validation.guard import Guard
from platoonlab.scenarios.road.demand import DemandPlan

ENGINES = ["fluid", "ctm", "sumo"]
LIMIT_MPS, DISTANCE_M = 26.8, 1650.0
ALONE = {
    "demand.mainline_vph": 300,
    "demand.off_ramp_vph": 0,
    "demand.on_ramp_vph": 0,
    "demand.duration_s": 180,
    "platoons.share": 1,
    "platoons.departures": "even",
}
"""A few platoons, far apart, on an empty road."""


@dataclass
class Script(Controller):
    """Gives every platoon one instruction at the entry, and another at each step."""

    at_entry: Instruction = field(default_factory=Instruction)
    at_step: Instruction | None = None
    step_interval_s: float = 10.0

    def __post_init__(self):
        self.entries, self.steps = [], []

    def on_entry(self, entry):
        self.entries.append(entry)
        return self.at_entry

    def on_step(self, traffic):
        self.steps.append(traffic)
        return {platoon.id: self.at_step for platoon in traffic.platoons if self.at_step}


class HoldFive(Controller):
    def on_entry(self, entry):
        return Instruction(5.0)


def busy():
    split = Split(size=2, delay_s=15.0)
    return Script(Instruction(8.0, lane=2, split=split), Instruction(speed_mps=18.0))


def smoke(changes=None, **radio):
    keys = {f"radio.{key}": value for key, value in radio.items()}
    return load_scenario("smoke", {"demand.duration_s": 100, **(changes or {}), **keys})


@pytest.fixture
def orders(tmp_path):
    """Run the controller itself, where `run` would take a copy, and give `orders.csv`."""

    def call(scenario, controller, engine="fluid", actuation="speed", seed=0):
        options = RunOptions(engine, actuation, folder=tmp_path, orders=True)
        guard = Guard(controller, scenario, seed)
        simulate_with(DemandPlan(scenario, seed), lambda _: [guard], options)
        with (tmp_path / "orders.csv").open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    return call


def is_near(share, chance, count):
    return abs(share - chance) < 4 * math.sqrt(chance * (1 - chance) / count)


@pytest.mark.parametrize("engine", ENGINES)
def test_orders_that_are_all_lost_ignored_or_too_late_leave_the_run_without_control(engine):
    plain = run(smoke(), engine=engine)
    assert run(smoke(), busy(), engine=engine).vht > plain.vht
    for scenario, actuation in [
        (smoke(loss=1), "speed"),
        (smoke(loss=1, delay_s=3), "gate"),
        (smoke({"platoons.compliance": 0}, delay_s=3), "track"),
        (smoke({"platoons.compliance": 0}), "gate"),
        (smoke(delay_s=200), "speed"),
    ]:
        measures = run(scenario, busy(), engine=engine, actuation=actuation).measures
        assert {k: v for k, v in measures.items() if not k.startswith("orders.")} == plain.measures
    # That is what lets one baseline serve every radio.
    assert run(smoke({"platoons.compliance": 0.5}, loss=0.3, delay_s=3), engine=engine) == plain


def test_each_direction_loses_its_share_and_the_share_that_complies_obeys(orders):
    scenario = smoke({"demand.duration_s": 60_000, "platoons.compliance": 0.7}, loss=0.2)
    rows = orders(scenario, HoldFive())
    sent = [row["fate"] for row in rows if row["order"] == "delay_s"]
    heard = [fate for fate in sent if fate != "lost"]
    assert is_near(len(sent) / len(rows), 0.8, len(rows))
    assert is_near(len(heard) / len(sent), 0.8, len(sent))
    assert is_near(heard.count("ignored") / len(heard), 0.3, len(heard))
    # A queue makes some of those who obey late.
    assert set(heard) == {"done", "missed", "ignored"}


def test_a_lost_report_hides_its_platoon_and_nothing_else(orders):
    long = {"demand.duration_s": 3000, "sensors.noise": 0.1}
    orders(smoke(long), clear := Script())
    rows = orders(smoke(long, loss=0.3), lossy := Script())
    unheard = {int(row["platoon"]) for row in rows if row["order"] == "report"}
    assert unheard and lossy.entries == [e for e in clear.entries if e.id not in unheard]
    pairs = list(zip(clear.steps, lossy.steps, strict=True))
    assert all(a.sections == b.sections and set(b.platoons) <= set(a.platoons) for a, b in pairs)
    sent, heard = (sum(len(t.platoons) for t in each.steps) for each in (clear, lossy))
    assert is_near(heard / sent, 0.7, sent)
    assert unheard & {platoon.id for traffic in lossy.steps for platoon in traffic.platoons}


def luck_at_entry(rows):
    """By the time of entry, which no split changes."""
    first = {}
    for row in rows:
        first.setdefault(row["platoon"], row)
    fronts = {row["time_s"]: row for row in reversed(first.values())}
    return {time_s: (row["order"] == "report", row["fate"]) for time_s, row in fronts.items()}


@pytest.mark.parametrize("engine", ENGINES)
def test_every_controller_meets_the_same_luck_at_the_entry_on_every_engine(orders, engine):
    scenario = smoke({"platoons.share": 0.8, "platoons.compliance": 0.7}, loss=0.25)
    simple = luck_at_entry(orders(scenario, HoldFive()))
    assert len(set(simple.values())) == 4
    assert luck_at_entry(orders(scenario, busy(), engine)) == simple


def test_the_luck_of_a_step_does_not_depend_on_how_many_steps_a_controller_takes(orders):
    def fates(interval_s):
        controller = Script(at_step=Instruction(), step_interval_s=interval_s)
        rows = orders(smoke({"demand.duration_s": 600}, loss=0.3), controller)
        return {(r["time_s"], r["platoon"], r["fate"]) for r in rows if not float(r["time_s"]) % 10}

    assert fates(2.5) == (rarely := fates(10.0))
    assert {fate for *_, fate in rarely} == {"done", "lost"}


def test_a_worse_radio_loses_all_that_a_better_one_does_and_another_seed_loses_others(orders):
    def reached(loss, seed=0):
        rows = orders(smoke({"demand.duration_s": 3000}, loss=loss), HoldFive(), seed=seed)
        return {int(row["platoon"]) for row in rows if row["fate"] == "done"} & set(range(60))

    assert reached(0.4) < reached(0.2) != reached(0.2, seed=1)


@pytest.mark.parametrize(("engine", "within_s"), [("fluid", 1e-2), ("ctm", 0.5), ("sumo", 2.5)])
def test_a_late_speed_holds_from_a_round_trip_after_the_entry(orders, engine, within_s):
    slow = Script(Instruction(speed_mps=20.0))
    prompt, late = (orders(smoke(ALONE, delay_s=delay_s), slow, engine) for delay_s in (0, 15))
    assert len(late) > 1
    for before, after in zip(prompt, late, strict=True):
        assert 30 - 1e-3 < float(after["received_s"]) - float(after["time_s"]) < 31
        # For 30 s it drives at the limit, over a stretch that would have taken longer.
        saved_s = float(before["achieved_arrival_s"]) - float(after["achieved_arrival_s"])
        assert saved_s == approx(30 * LIMIT_MPS / 20 - 30, abs=within_s)


@pytest.mark.parametrize("actuation", ["speed", "track"])
@pytest.mark.parametrize(("engine", "within_s"), [("fluid", 1e-2), ("ctm", 0.5), ("sumo", 2.5)])
def test_a_late_delay_is_made_up_on_the_rest_of_the_way(orders, engine, actuation, within_s):
    split = Script(Instruction(5.0, split=Split(size=2, delay_s=15.0)))
    rows = orders(smoke(ALONE, delay_s=5), split, engine, actuation=actuation)
    delays = [row for row in rows if row["order"] == "delay_s"]
    assert {row["fate"] for row in rows} == {"done"}
    assert [row["value"] for row in delays[:2]] == ["5.0", "15.0"]
    for row in delays:
        asked_s = float(row["asked_arrival_s"])
        assert float(row["achieved_arrival_s"]) == approx(asked_s, abs=within_s)


def test_a_delay_that_no_longer_fits_the_rest_of_the_way_is_cut_short(orders):
    hold = Script(Instruction(30.0))
    assert {row["fate"] for row in orders(smoke(ALONE), hold)} == {"done"}
    rows = orders(smoke(ALONE, delay_s=20), hold)
    assert {row["fate"] for row in rows} == {"cut_short"}
    slowest_s = 40 + (DISTANCE_M - 40 * LIMIT_MPS) / (0.6 * LIMIT_MPS)
    for row in rows:
        assert float(row["achieved_arrival_s"]) - float(row["time_s"]) == approx(slowest_s, 1e-4)


def test_a_platoon_changes_lane_on_the_road_for_a_late_order(orders):
    rows = orders(smoke(ALONE, delay_s=5), left := Script(Instruction(lane=2)), "sumo")
    lanes = [platoon.lane for t in left.steps for platoon in t.platoons if platoon.id == 0]
    assert (lanes[0], lanes[-1]) == (1, 2)
    assert {row["fate"] for row in rows} == {"done"}


def test_at_a_gate_the_answer_is_in_time_but_rests_on_older_measurements(orders, caplog):
    rows = orders(smoke(ALONE, delay_s=10), hold := Script(Instruction(50.0)), actuation="gate")
    assert all(row["achieved_arrival_s"] == row["asked_arrival_s"] for row in rows)
    orders(
        smoke(ALONE | {"sensors.lag_s": 20}), late := Script(Instruction(50.0)), actuation="gate"
    )
    assert [(t.time_s, t.sections) for t in hold.steps] == [
        (t.time_s, t.sections) for t in late.steps
    ]
    run(smoke(ALONE, delay_s=10), HoldFive, engine="fluid", actuation="gate")
    assert "radio.delay_s only makes what on_step is shown older" in caplog.text


@pytest.mark.parametrize("lag_s", [0, 20])
def test_a_controller_learns_an_orders_fate_only_from_reports_sent_after_it_came(orders, lag_s):
    changes = {"demand.duration_s": 1500, "sensors.lag_s": lag_s, "platoons.compliance": 0.8}
    rows = orders(smoke(changes, loss=0.2, delay_s=6), hold := Script(Instruction(9.0)))
    received_s = {int(row["platoon"]): float(row["received_s"] or "inf") for row in rows}
    shown = {(p.delay_s, t.time_s >= received_s[p.id]) for t in hold.steps for p in t.platoons}
    assert shown == {(0.0, False), (9.0, True)}


class ByMemory(Controller):
    """Orders the first platoon that it heard of, whether or not that is still reporting."""

    first = None

    def on_entry(self, entry):
        self.first = entry.id if self.first is None else self.first
        return Instruction()

    def on_step(self, traffic):
        return {} if self.first is None else {self.first: Instruction(3.0)}


def test_a_silent_platoon_may_be_ordered_even_if_it_has_gone(orders):
    rows = orders(smoke({"demand.duration_s": 300}, loss=0.1), ByMemory())
    own = [row for row in rows if row["value"] == "3.0"]
    gone = [row for row in own if float(row["time_s"]) > float(row["achieved_arrival_s"])]
    assert gone and {row["fate"] for row in gone} == {"ignored"}
    assert "done" in {row["fate"] for row in own}


class Limit(Controller):
    def on_setup(self, context):
        self.traci = context.traci

    def on_step(self, traffic):
        self.traci.edge.setMaxSpeed("link1", 20)


def test_traci_does_not_pass_the_radio_and_a_warning_says_so(caplog):
    direct = run(smoke(ALONE), Limit)
    assert "TraCI" not in caplog.text
    assert run(smoke(ALONE, loss=1, delay_s=7), Limit) == direct
    assert "TraCI commands are never lost" in caplog.text


@pytest.mark.parametrize(
    ("key", "value"), [("radio.loss", 20), ("radio.delay_s", -1), ("platoons.compliance", 70)]
)
def test_a_value_out_of_range_is_refused(key, value):
    with pytest.raises(InputError, match=f"{key} = {value} is not valid: use a value of at"):
        load_scenario("smoke", {key: value})


def radio_of(controller):
    scenario = smoke({"platoons.size": 10, "demand.duration_s": 600})
    return V2I(DemandPlan(scenario, 0), [Guard(controller, scenario, 0)], "speed")


def test_no_two_platoons_share_an_address_however_they_part_and_form():
    radio = radio_of(Script(Instruction(split=Split(size=2, delay_s=5.0))))
    radio.admit(0.0, LIMIT_MPS)
    front, rear = orders = radio.admit(0.0, LIMIT_MPS)
    orders += [
        radio.part(front, 2),
        radio.part(front, 2),
        radio.part(rear, 1),
        radio.part(front, 3),
    ]
    formed = [radio.admit(0.0, LIMIT_MPS, None, 4, 2**32, 200.0, lane=1)[0] for _ in range(2)]
    orders += [*formed, *(radio.part(order, 2) for order in formed)]
    assert len({order.address for order in orders}) == len(orders) == 10


def test_a_part_meets_the_same_luck_wherever_it_parts_and_whatever_became_of_other_platoons():
    early = radio_of(Script(Instruction(split=Split(size=2, delay_s=5.0))))
    late = radio_of(Script())
    early.part(early.admit(0.0, LIMIT_MPS)[0], 1)
    late.admit(0.0, LIMIT_MPS)
    [whole] = late.admit(9.0, LIMIT_MPS)
    addresses = [order.address for order in early.admit(9.0, LIMIT_MPS)]
    assert addresses == [whole.address, late.part(whole, 3).address]
