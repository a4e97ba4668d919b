"""Seeded runs of every engine, controller and actuation give the results that are on record.

A difference is either a fault or a correction. After a correction, say in the commit why the old
values were wrong, and record the engine again: `python tests/released/test_seeded_runs.py sumo`.
"""

import json
import sys
from itertools import product
from pathlib import Path

import pytest

from platoonlab import load_scenario, run

RECORD = Path(__file__).with_name("seeded_runs.json")
CONTROLLERS = ("none", "headway", "size", "adaptive", "planner")
CASES = [
    " ".join(case)
    for case in product(("sumo", "ctm", "fluid"), CONTROLLERS, ("speed", "track", "gate"))
]
# Short, yet loaded so that every controller acts.
CHANGES = {"road.link1_m": 2000, "demand.duration_s": 300, "model.buffer_veh": 9}


def outcome(case):
    engine, controller, actuation = case.split()
    scenario = load_scenario("corridor", CHANGES)
    return run(scenario, controller, engine=engine, actuation=actuation, seed=3).as_dict()


@pytest.mark.parametrize("case", CASES)
def test_a_seeded_run_is_as_recorded(case):
    recorded, found = json.loads(RECORD.read_text())[case], outcome(case)
    for field, value in recorded.items():
        assert found[field] == (value and pytest.approx(value, rel=1e-9)), field


def test_every_controller_acts_in_the_record():
    hours = {case: result["vht"] for case, result in json.loads(RECORD.read_text()).items()}
    for case in CASES:
        engine, controller, actuation = case.split()
        assert (hours[case] == hours[f"{engine} none {actuation}"]) == (controller == "none")


if __name__ == "__main__":
    kept = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    kept |= {case: outcome(case) for case in CASES if case.split()[0] in sys.argv[1:]}
    lines = (f"{json.dumps(case)}: {json.dumps(result)}" for case, result in kept.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
