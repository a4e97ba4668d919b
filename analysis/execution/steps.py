"""The one time step that all rows of a study share, so that it causes none of their differences."""

import math
from collections.abc import Iterable, Mapping

from platoonlab.scenarios.loading import load_scenario
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.vehicles import Vehicles

_STEP = "sumo.step_s"


def with_one_step(scenario: Scenario, rows: Iterable[Mapping[str, object]]) -> Scenario:
    """The scenario with the shortest step that it needs under any of these overrides.

    A step that the user wrote stays, be it the scenario's or that of a row.
    """
    if "step_s" in scenario.sumo.model_fields_set:
        return scenario
    roads = [load_scenario(scenario, row) for row in rows if _STEP not in row]
    step_s = min(map(_needed_step_s, roads), default=None)
    if all(road.sumo.step_s == step_s for road in roads):
        return scenario
    return load_scenario(scenario, {_STEP: step_s})


def _needed_step_s(scenario: Scenario) -> float:
    """SUMO can keep no gap below its step. An imported road's own gaps are its owner's business."""
    if network := scenario.network:
        gaps_s = [network.changes.drivers.get("tau", math.inf)] if network.changes else []
    else:
        kinds = Vehicles.of(scenario)
        gaps_s = [kind["tau"] for kind in (kinds.car, kinds.truck, kinds.follower)]
    return math.floor(1000 * min([scenario.sumo.step_s, *gaps_s]) + 1e-6) / 1000
