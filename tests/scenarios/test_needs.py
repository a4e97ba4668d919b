"""Each key acts, or is refused with its cause. The keys are those of the `Scenario` model."""

import re
from functools import cache, reduce

import pytest

from platoonlab import Controller, InputError, Instruction, load_scenario, stretches_of, theory
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.lookup import resolve_controller
from platoonlab.harness.running import simulate
from platoonlab.scenarios.keys.messages import keys
from platoonlab.scenarios.keys.table import choices_in
from platoonlab.scenarios.reading.needs import Use, checked, lacking
from platoonlab.scenarios.scenario import Scenario

NOTES = r"name|.*\.source|.*\.measured_with|.*\.fixed|network\.(config|found)"
"""Labels and records, which people and studies read, and the path of an imported road's files."""
KEYS = [
    re.sub(r"^(events|stretches)\.", r"\1.0.", key)
    for key in keys(Scenario)
    if not re.fullmatch(NOTES, key)
    and not any(other.startswith(f"{key}.") for other in keys(Scenario))
]
USES = {
    "sumo": Use("sumo", has_controller=True, has_safety=True),
    **{f"{e}{'+' * c}": Use(e, has_controller=c) for e in ("ctm", "fluid") for c in (False, True)},
    "theory": Use("theory"),
}

# A key shows only in traffic that it concerns, so this road is overloaded.
JAMMED = {
    "road": {"link1_m": 700, "link2_m": 60, "exit_lane_m": 60, "downstream_m": 320, "ramp_m": 50},
    "demand": {"mainline_vph": 4500, "off_ramp_vph": 500, "on_ramp_vph": 600},
    "platoons": {"share": 0.4, "size": 3},
    "model": {"mainline_capacity_vph": 4000, "ramp_capacity_vph": 1500, "buffer_veh": 12},
    "model.capacity_drop": 0.1,
}
RISING = {"interval_s": 18, "vph": [600, 900, 1500]}
LIMIT = {"kind": "limit", "from_m": 450, "to_m": 600, "speed_mps": 9}
LATER = {"link1_m": 300, "off_ramp_vph": 2000, "on_ramp_vph": 1500}
NARROW = {"mainline_capacity_vph": 3000, "ramp_capacity_vph": 800, "buffer_veh": 10}
ROADS = {
    "plain": {},
    "mixed": {"cavs": {"share": 0.8, "max_size": 2}, "demand.truck_share": 0.3},
    "merge": {"road.on_ramp": "merge"},
    "varying": {f"demand.{s}_profile": RISING for s in ("mainline", "off_ramp", "on_ramp")},
    "limited": {"events": [LIMIT]},
    "chain": {"stretches": [LATER | {"model": NARROW}]},
    "fed": {"stretches": [{"link1_m": 300, "on_ramp": "merge", "on_ramp_profile": RISING}]},
    "imported": {"network.changes.scale": 1.01, "platoons.min_speed_mps": 10},
    "exiting": {"demand.mainline_vph": 1000, "demand.off_ramp_vph": 2500},
    "closed": {"events": [{"kind": "closure", "lanes": [0, 1], "from_m": 450, "to_m": 500}]},
}
SHOWN_ON = {"road.exit_lane_m": "exiting", "drivers.startup_delay_s": "closed"}
VALUES = {
    "road.speed_limit_mps": 20,
    "road.merge_lane_m": 100,
    "road.reserved_lane": 2,
    "demand.duration_s": 30,
    "demand.cap_vph": 500,
    "platoons.lane": 0,
    "platoons.sizes": [2, 6],
    "platoons.min_speed_mps": 19,
    "cavs.time_gap_s": 1.2,
    "model.stream_speed_mps": 20,
    "sumo.drain_limit_s": 1,
    "sumo.options": ["--step-method.ballistic"],
    "ctm.cell_m": 10,
    "ctm.step_s": 0.3,
    "ctm.breakdown_veh": 1,
    "sensors.lag_s": 10,
    "radio.delay_s": 12,
    "events.0.kind": {"kind": "closure", "lanes": [2], "speed_mps": None},
    "events.0.speed_mps": 15,
    "events.0.lanes": [2],
    "events.0.begin_s": 30,
    "events.0.end_s": 30,
    "events.0.to_m": 700,
    "events.0.from_m": 500,
    "stretches.0.merge_lane_m": 100,
    "stretches.0.off_ramp_vph": 1000,
    "network.entry": "weave",
    "network.bottleneck": "weave",
    "network.begin_s": 100,
    "network.changes.profile": "i24",
    "network.changes.origins": [{"edge": "approach", "interval_s": 60, "factors": [2]}],
}
"""Where `another` cannot derive a valid one from the key's type and its present value."""


class Witness(Controller):
    """Slows every platoon, and notes the traffic and the capacities that rules go by."""

    step_interval_s = 5

    def on_start(self, scenario):
        models = [each.model for each in stretches_of(scenario)]
        self.told = sum(
            m.mainline_capacity_vph + m.ramp_capacity_vph + m.buffer_veh for m in models
        )
        self.seen, self.steps = scenario.platoons.spacing_ratio, 0

    def on_entry(self, entry):
        self.seen += self.steps
        return Instruction(entry.max_delay_s)

    def on_step(self, traffic):
        self.steps += 1
        self.seen += sum(each.density_vpkm**2 for each in traffic.sections)

    def on_end(self, result):
        return {"told": self.told, "seen": self.seen}


@cache
def road(name, engine):
    """The cheaper engines need longer for their queues, and can afford it."""
    duration = {"demand.duration_s": {"ctm": 160, "fluid": 900}.get(engine, 40)}
    start = "suite2/weave" if name == "imported" else load_scenario("smoke", JAMMED)
    return load_scenario(start, ROADS[name] | duration)


def another(scenario, key):
    """Overrides that give the key a second value. There are none if its table is missing."""
    *path, name = key.split(".")
    table = reduce(
        lambda t, part: t and (t[0] if part == "0" else getattr(t, part)), path, scenario
    )
    if not table:
        return {}
    value, kind = getattr(table, name), type(table).model_fields[name].annotation
    if value is None and path == ["stretches", "0"]:
        value = (dict(scenario.road) | dict(scenario.demand))[name]
    if isinstance(given := VALUES.get(key, VALUES.get(key.removeprefix("stretches.0."))), dict):
        return {".".join([*path, inner]): each for inner, each in given.items()}
    if given is not None:
        return {key: given}
    if words := choices_in(kind):
        return {key: next(word for word in words if word != value)}
    if isinstance(value, bool | dict):
        return {key: {"length": 8} if value == {} else not value}
    if isinstance(value, tuple):
        return {key: [1.5 * each for each in value]}
    assert isinstance(value, int | float), f"give {key} a value in VALUES"
    return {key: value + 1 if kind is int else {0: 0.3, 1: 0.5}.get(value, 1.2 * value)}


@cache
def outcome(scenario, use):
    """What comes of it without the check of its keys, or None if the engine refuses it."""
    if use.engine == "theory":
        return theory(checked(scenario, []))
    spec = resolve_controller(Witness if use.has_controller else "none")
    try:
        return simulate(scenario, spec, 0, RunOptions(use.engine, safety=use.has_safety))
    except InputError:
        return None


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_each_key_changes_the_result_on_the_first_road_that_does_not_refuse_it(use):
    ignored, tried = [], set()
    for key, name in ((k, n) for k in KEYS for n in ROADS if SHOWN_ON.get(k, n) == n):
        scenario = road(name, use.engine)
        if key in tried or not another(scenario, key):
            continue
        try:
            lasting = {"demand.duration_s": scenario.demand.duration_s}
            changed = load_scenario(scenario, lasting | another(scenario, key))
        except InputError:
            continue
        if lacking(key, [(changed, use)]):
            continue
        if (usual := outcome(scenario, use)) and (found := outcome(changed, use)):
            tried.add(key)
            ignored += [f"{key} on the {name} road"] * (found == usual)
    assert not ignored, f"give a need in scenarios/reading/needs.py to {', '.join(ignored)}"
    if use.engine == "sumo":
        elsewhere = r"ctm|_drop|^following\."
        untried = [key for key in KEYS if key not in tried and not re.search(elsewhere, key)]
        assert not untried, f"no road lets SUMO try {', '.join(untried)}"


@pytest.mark.parametrize("use", [Use(), *USES.values()], ids=["sumo alone", *USES])
def test_the_keys_that_are_refused_would_have_changed_nothing(use):
    scenario = road("plain", use.engine)
    idle = [key for key in KEYS if lacking(key, [(scenario, use)])]
    # These would be refused for another reason, by an engine or beside the other changes.
    refused = "drivers.truck_sumo", "road.reserved_lane", "demand.cap_vph"
    idle = [k for k in idle if k not in refused]
    changes = {k: value for key in idle for k, value in another(scenario, key).items()}
    assert len(changes) > 5
    assert outcome(load_scenario(scenario, changes), use) == outcome(scenario, use) is not None
