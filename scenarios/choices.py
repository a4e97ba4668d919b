"""Choices of vehicles and drivers: the keys that follow them, and those that only SUMO has."""

from collections.abc import Mapping
from typing import Any

from platoonlab.scenarios.assignments import assignments
from platoonlab.scenarios.drivers import PROFILES, Drivers
from platoonlab.scenarios.keys import Sumo
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.schema import without_files


def follow_choices(tables: dict[str, Any], changes: Mapping[str, object]) -> None:
    """Before overrides apply, drop the keys that only stood for what they replace.

    A scenario that has been loaded or calibrated has every key, not just those that were chosen.
    """
    drivers, platoons, sumo = (
        table if isinstance(table := tables.get(name), dict) else {}
        for name in ("drivers", "platoons", "sumo")
    )
    old = str(drivers.get("profile", "default")).lower()
    if "drivers.profile" in changes and old in PROFILES:
        for key, value in Drivers.model_validate({"profile": old}):
            if drivers.get(key) == value:
                del drivers[key]
    vehicle = str(platoons.get("vehicle", "car")).lower()
    if str(changes.get("platoons.vehicle", vehicle)).lower() != vehicle:
        platoons.pop("spacing_ratio", None)
    is_cacc = str(changes.get("platoons.following")).lower() == "cacc"
    needs_short_steps = is_cacc or changes.get("cavs.share")
    if needs_short_steps and sumo.get("step_s") == Sumo().step_s:
        del sumo["step_s"]
    for key, rival in (("size", "sizes"), ("sizes", "size")):
        if changes.get(f"platoons.{key}") is not None:
            platoons.pop(rival, None)


def sumo_choices(scenario: Scenario) -> list[str]:
    """As `KEY=VALUE`, each choice that reaches theory and the other engines only by `[model]`."""
    drivers, platoons = scenario.drivers, scenario.platoons
    chosen: dict[str, object] = {}
    if drivers.profile != "default":
        chosen["drivers.profile"] = drivers.profile
    if platoons.following != "krauss":
        chosen["platoons.following"] = platoons.following
    for table, attributes in (
        ("drivers.sumo", drivers.sumo),
        ("drivers.truck_sumo", drivers.truck_sumo),
        ("platoons.sumo", platoons.sumo),
    ):
        chosen |= {f"{table}.{name}": value for name, value in attributes.items()}
    options = without_files(scenario.sumo.options)
    return [*assignments(chosen), *(f"sumo.options={option}" for option in options)]


def unmeasured_choices(scenario: Scenario) -> list[str]:
    """Those of `sumo_choices` that no calibration has allowed for."""
    return [each for each in sumo_choices(scenario) if each not in scenario.model.measured_with]
