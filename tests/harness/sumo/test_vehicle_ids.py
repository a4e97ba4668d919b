"""`on_entry` can name the vehicles of a platoon that is already on the road."""

import pytest

from platoonlab import Controller, Instruction, load_scenario, run

LIGHT = {"demand.duration_s": 90, "demand.mainline_vph": 2000}
ROADS = {
    "formed": ("smoke", {**LIGHT, "platoons.share": 0, "cavs.share": 0.6}),
    "imported": ("suite2/weave", {"demand.duration_s": 90}),
    "handed over": ("smoke", {**LIGHT, "stretches": [{"link1_m": 600}]}),
}


class Naming(Controller):
    """Holds the names against the vehicles that SUMO has on the road."""

    whole_road = True

    def __init__(self, removes: bool = False):
        self.removes, self.named, self.wrong = removes, 0, 0

    def on_setup(self, context):
        self.context = context

    def on_entry(self, entry):
        vehicle, names = self.context.traci.vehicle, self.context.vehicle_ids(entry.id)
        self.named += bool(names)
        self.wrong += not names or not set(names) <= set(vehicle.getIDList())
        for name in names if self.removes else ():
            vehicle.remove(name)
        return Instruction(speed_mps=20, lane=1)

    def on_end(self, result):
        return {"named": self.named, "wrong": self.wrong}


@pytest.mark.parametrize("road", ROADS)
def test_each_platoon_that_is_asked_about_on_the_road_has_its_names(road):
    result = run(load_scenario(*ROADS[road]), Naming)
    # On the chain each is also asked about before it enters, when none of it is on the road.
    assert result.metrics["wrong"] == (result.platoons if road == "handed over" else 0)
    assert result.metrics["named"] > 1


@pytest.mark.parametrize("road", ROADS)
def test_a_run_goes_on_if_on_entry_removes_the_platoon_that_it_is_asked_about(road):
    result = run(load_scenario(*ROADS[road]), Naming, params={"removes": True})
    assert result.planned - result.arrived == result.interventions["vehicle.remove"] > 0
