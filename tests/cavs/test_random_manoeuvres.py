"""What goes wrong with platoons elsewhere, tried on random roads under random orders.

`PLATOONLAB_RUNS=200` makes that many runs.
"""

import csv
import os
import random
from collections import Counter
from itertools import pairwise

import pytest

from platoonlab import Controller, Instruction, Split, export, load_scenario, run

RUNS = int(os.environ.get("PLATOONLAB_RUNS", "10"))


class Restless(Controller):
    """Gives random orders, and counts from SUMO's own answers how long platoons are amiss."""

    step_interval_s = 1

    def on_setup(self, context):
        self.vehicle, self.rng, self.members = (
            context.traci.vehicle,
            context.rng,
            context.vehicle_ids,
        )
        self.amiss_s, self.longest_s, self.last_edge = Counter(), 0, {}
        self.has_lane, self.largest = set(), 0

    def on_start(self, scenario):
        self.lanes = scenario.road.lanes

    def on_entry(self, entry):
        return self.order(entry.id, entry.size, ()) if self.rng.random() < 0.3 else Instruction()

    def on_step(self, traffic):
        self.look(traffic.platoons)
        chosen = (p for p in traffic.platoons if self.rng.random() < 0.02)
        return {p.id: self.order(p.id, p.size, self.ahead(p, traffic)) for p in chosen}

    def on_event(self, event):
        if event.other in self.has_lane or event.platoon in self.has_lane:
            self.has_lane |= {event.platoon, event.other} - {None}
        if self.rng.random() < 0.05:
            return {event.platoon: self.order(event.platoon, event.size, ())}
        return None

    def ahead(self, own, traffic):
        others = (p for p in traffic.platoons if p.position_m > own.position_m)
        return [p.id for p in sorted(others, key=lambda p: p.position_m)[:3]]

    def order(self, number, size, ahead):
        rng, choice = self.rng, self.rng.integers(7)
        if choice < 2 and ahead:
            self.has_lane.add(number)
            return Instruction(join=ahead[rng.integers(len(ahead))])
        if choice == 2 and size > 1:
            return Instruction(split=Split(size=rng.integers(1, size), delay_s=rng.uniform(0, 15)))
        if choice == 3:
            return Instruction(time_gap_s=rng.uniform(0.4, 3))
        if choice == 4:
            self.has_lane.add(number)
            return Instruction(lane=rng.integers(self.lanes), width=rng.integers(1, 3))
        return Instruction(rng.uniform(0, 20)) if choice == 5 else Instruction()

    def look(self, platoons):
        vehicle, amiss = self.vehicle, Counter()
        self.last_edge |= {name: vehicle.getRoadID(name) for name in vehicle.getIDList()}
        for platoon in platoons:
            names = self.members(platoon.id)
            self.largest = max(self.largest, len(names) * ("platoon" not in "".join(names)))
            # One that is told a lane may be in two. A planned platoon keeps its members anyway.
            if platoon.id in self.has_lane or "platoon" in "".join(names):
                continue
            for ahead, name in pairwise(names):
                leader, gap_m = vehicle.getLeader(name, 300) or ("", 0)
                if leader != ahead or gap_m > 260:
                    amiss[ahead, name] = self.amiss_s[ahead, name] + 1
        self.amiss_s, self.longest_s = amiss, max([self.longest_s, *amiss.values()])

    def on_end(self, result):
        edges = self.last_edge.items()
        lost = sum(name.startswith("off") != (edge in ("exit", "off_ramp")) for name, edge in edges)
        return {"amiss_s": self.longest_s, "lost": lost, "largest": self.largest}


def drawn(rng, folder):
    lanes, merges = rng.choice([2, 3, 3, 4]), rng.random() < 0.4
    load_vph = rng.uniform(900, 2000)
    road = {
        "road": {"link1_m": rng.choice([900, 1600]), "lanes": lanes, "exit_lane_m": 200},
        "road.on_ramp": "merge" if merges else "priority",
        "demand": {"duration_s": 100, "mainline_vph": load_vph * (lanes - 1)},
        "demand.off_ramp_vph": rng.uniform(0, 1000),
        "demand.on_ramp_vph": rng.uniform(0, 1200),
        "demand.truck_share": rng.choice([0, 0, 0.15]),
        "drivers.profile": rng.choice(["field", "field", "default", "i24"]),
        "sumo.step_s": 0.5,
    }
    vehicles = {
        "platoons": {"share": rng.choice([0, 0, 0.3]), "size": rng.randint(2, 6)},
        "cavs": {"share": rng.choice([0.3, 0.6, 0.8, 1.0]), "max_size": rng.choice([3, 10])},
        "cavs.forming": rng.choice(["adjacent", "adjacent", "seek", "none"]),
        "radio": rng.choice([{}, {}, {"loss": 0.2, "delay_s": 1.0}]),
    }
    if not vehicles["platoons"]["share"]:
        del vehicles["platoons"]["size"]
    if rng.random() < 0.7:
        return load_scenario("smoke", road | vehicles)
    export(load_scenario("smoke", road | {"platoons.share": 0}), out=folder)
    keys = 'config = "scenario.sumocfg"\nentry = "entry"\nbottleneck = "downstream"'
    (folder / "road.toml").write_text(f"[network]\n{keys}")
    return load_scenario(folder / "road.toml", vehicles)


@pytest.mark.parametrize("seed", range(RUNS))
def test_platoons_form_and_nobody_collides_harbours_a_stranger_or_misses_an_exit(seed, tmp_path):
    scenario = drawn(random.Random(seed), tmp_path)
    result = run(scenario, Restless, actuation="track", seed=seed, out=tmp_path)
    assert (result.problems, result.collisions, result.teleports) == ([], 0, 0)
    assert result.metrics["lost"] == 0
    assert result.metrics["amiss_s"] <= 1
    assert result.metrics["largest"] <= scenario.cavs.max_size
    if scenario.cavs.forming != "none" and result.measures["cavs.vehicles"] >= 20:
        assert result.measures["cavs.joins"] > 0
    with (tmp_path / "orders.csv").open() as file:
        assert all(row["fate"] == "done" or row["cause"] for row in csv.DictReader(file))


class Watcher(Controller):
    """Gives no order. Counts those who part without a cut-in, and notes the gaps at the end."""

    step_interval_s = 1

    def on_setup(self, context):
        self.vehicle, self.members = context.traci.vehicle, context.vehicle_ids
        self.parted, self.followed_s, self.excess_m = 0, Counter(), {}

    def on_event(self, event):
        self.parted += event.kind in ("left", "split")

    def on_step(self, traffic):
        for platoon in traffic.platoons:
            for pair in pairwise(self.members(platoon.id)):
                self.followed_s[pair] += 1
                name, speed_mps = pair[1], self.vehicle.getSpeed(pair[1])
                # That is time enough to close up, but for a truck that is at its top speed.
                if self.followed_s[pair] > 40 and speed_mps < self.vehicle.getMaxSpeed(name):
                    self.excess_m[pair] = self.vehicle.getLeader(name, 300)[1] - 1.1 * speed_mps

    def on_end(self, result):
        excess_m = self.excess_m.values()
        return {"parted": self.parted, "pairs": len(excess_m), "excess_m": max(excess_m, default=0)}


@pytest.mark.parametrize("seed", range(max(4, RUNS // 10)))
def test_no_follower_breaks_away_where_no_lane_ends_and_nobody_exits(seed):
    """A platoon is split as soon as it has lost a follower, so the test above cannot see that."""
    rng = random.Random(seed)
    lanes = rng.choice([2, 3, 4])
    keys = {
        "road": {"link1_m": 2500, "lanes": lanes, "on_ramp": "merge"},
        "demand": {"duration_s": 80, "mainline_vph": rng.uniform(900, 1500) * lanes},
        "demand.off_ramp_vph": 0,
        "demand.on_ramp_vph": 0,
        "demand.truck_share": rng.choice([0, 0.15]),
        "drivers.profile": rng.choice(["field", "default", "i24"]),
        "platoons.share": 0,
        "cavs": {"share": rng.choice([0.6, 0.8, 1.0]), "forming": rng.choice(["adjacent", "seek"])},
    }
    found = run(load_scenario("smoke", keys), Watcher, seed=seed).metrics
    assert found["pairs"] > 0
    assert found["parted"] == 0
    assert found["excess_m"] < 5, "the longest gap that a follower draws is 1.1 s"
