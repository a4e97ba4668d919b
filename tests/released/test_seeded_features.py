"""Seeded SUMO runs of what `corridor` lacks give the recorded results, by the recorded commands.

After a correction, say in the commit why the old values were wrong, and record them again:
`python tests/released/test_seeded_features.py`.
"""

import hashlib
import json
import tempfile
from pathlib import Path

import libsumo
import pytest

from platoonlab import Controller, Instruction, Split, export, load_scenario, run
from platoonlab.scenarios.sumo.binaries import sumo_home

RECORD = Path(__file__).with_name("seeded_features.json")
COMMANDS = ("add", "changeLane", "remove", "setType", "setSpeed", "setSpeedFactor", "setSpeedMode")
BUSY = {"road.link1_m": 1500, "demand.duration_s": 150, "demand.mainline_vph": 3600}
BUSY |= {"platoons.share": 0.4, "platoons.size": 6}
MERGE = {"road.on_ramp": "merge", "platoons.lane": 0, "demand.on_ramp_vph": 1100}
MERGE |= {"model.mainline_capacity_vph": 4500, "model.ramp_capacity_vph": 1500}


class Restless(Controller):
    """Splits, changes lanes, and drives two abreast for a while."""

    def on_entry(self, entry):
        if entry.id % 3 == 1:
            return Instruction(speed_mps=20, width=2)
        split = Split(size=2, delay_s=15) if entry.id % 2 == 0 and entry.size > 2 else None
        return Instruction(entry.id % 3 * 4.0, lane=entry.id % 2, split=split)

    def on_step(self, traffic):
        return {p.id: Instruction(width=1) for p in traffic.platoons if p.position_m > 800}


class Commanding(Controller):
    """Sets a limit by what it measures, and takes one member off the road."""

    def on_setup(self, context):
        self.context, self.queued = context, 0.0

    def on_step(self, traffic):
        traci, self.queued = self.context.traci, self.queued + traffic.queue_veh
        traci.edge.setMaxSpeed("link1", 12 if traffic.sections[1].density_vpkm > 35 else 26.8)
        if traffic.time_s == 60:
            traci.vehicle.remove(self.context.vehicle_ids(traffic.platoons[0].id)[0])

    def on_end(self, result):
        return {"queued": self.queued}


def generated(changes):
    return lambda _: load_scenario("smoke", BUSY | changes)


def imported(config, entry, bottleneck, changes):
    def load(folder):
        keys = {"config": str(config(folder)), "entry": entry, "bottleneck": bottleneck}
        lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
        (folder / "road.toml").write_text("\n".join(["[network]", *lines]))
        return load_scenario(folder / "road.toml", changes)

    return load


EXPORTED = imported(
    lambda folder: export(load_scenario("smoke", BUSY | {"platoons.share": 0}), out=folder),
    *("link1", "downstream", {"platoons.share": 0.4}),
)
RAMP = imported(
    lambda _: sumo_home() / "tools" / "game" / "ramp.sumocfg",
    *("gneE2", "gneE8", {"demand.duration_s": 150}),
)
TRUCKS = {"platoons.vehicle": "truck", "platoons.share": 0.15, "demand.truck_share": 0.1}
CACC = {"platoons.following": "cacc", "platoons.time_gap_s": 0.6, "demand.duration_s": 40}
# Each case's scenario, controller, actuation, and whether it measures fuel.
CASES = {
    "a merge": (generated(MERGE), "headway", "speed", False),
    "trucks at a merge, with fuel": (generated(MERGE | TRUCKS), "adaptive", "track", True),
    "CACC": (generated(CACC), Restless, "speed", False),
    "splits and two abreast": (generated({}), Restless, "track", True),
    "splits at a gate": (generated({"sensors.noise": 0.2}), Restless, "gate", False),
    "TraCI": (generated({}), Commanding, "speed", False),
    "an imported lane drop": (EXPORTED, Restless, "track", True),
    "an imported lane drop, at a gate": (EXPORTED, Restless, "gate", False),
    "an imported merge": (RAMP, "none", "speed", False),
}


def outcome(case, folder):
    """The result, with digests of every trip and of the commands that SUMO got, in their order."""
    load, controller, actuation, fuel = CASES[case]
    scenario, commands = load(folder), hashlib.sha256()

    def noting(name, function):
        def call(*arguments):
            words = (f"{each:.6g}" if isinstance(each, float) else each for each in arguments)
            commands.update(repr((libsumo.simulation.getTime(), name, *words)).encode())
            return function(*arguments)

        return lambda *given, **named: call(*given) if not named else function(*given, **named)

    with pytest.MonkeyPatch.context() as patch:
        for name in (*COMMANDS, "setLaneChangeMode", "setParameter"):
            patch.setattr(libsumo.vehicle, name, noting(name, getattr(libsumo.vehicle, name)))
        result = run(scenario, controller, actuation=actuation, seed=3, fuel=fuel, out=folder)
    trips = hashlib.sha256((folder / "trips.csv").read_bytes())
    return result.as_dict() | {"trips": trips.hexdigest(), "commands": commands.hexdigest()}


@pytest.mark.parametrize("case", CASES)
def test_a_seeded_run_is_as_recorded(case, tmp_path):
    recorded, found = json.loads(RECORD.read_text())[case], outcome(case, tmp_path)
    for field, value in recorded.items():
        assert found[field] == (pytest.approx(value, 1e-9) if type(value) is float else value), (
            field
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        lines = [f"{json.dumps(c)}: {json.dumps(outcome(c, Path(scratch)))}" for c in CASES]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
