"""Refusing a scenario that SUMO cannot run soundly."""

import tempfile
from functools import lru_cache
from pathlib import Path
from xml.etree import ElementTree

from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.keys import Geometry
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.binaries import call, errors_in
from platoonlab.scenarios.sumo.layout import network_xml
from platoonlab.scenarios.sumo.schema import without_files
from platoonlab.scenarios.sumo.slots import vehicle_types
from platoonlab.scenarios.vehicles import CACC_STEP_S, Vehicles


def check_attributes_load(scenario: Scenario) -> None:
    """Have SUMO judge the attributes and options that a user gave."""
    drivers, platoons = scenario.drivers, scenario.platoons
    if drivers.sumo or drivers.truck_sumo or platoons.sumo or scenario.sumo.options:
        types = b"".join(map(ElementTree.tostring, vehicle_types(scenario)))
        options = (f"--step-length={scenario.sumo.step_s}", *without_files(scenario.sumo.options))
        _ask_sumo(types, options)


def check_fixed_step(scenario: Scenario, config: str) -> None:
    """Refuse platoons that the step of this configuration is too long for."""
    step_s, follower = scenario.sumo.step_s, Vehicles.of(scenario).follower
    if not scenario.platoons.share:
        return
    if follower["tau"] < step_s:
        raise InputError(
            f"platoons.time_gap_s = {follower['tau']:g} is shorter than the step-length of "
            f"{config} ({step_s:g}), so vehicles would collide; raise it to {step_s:g}"
        )
    if follower.model in ("ACC", "CACC") and step_s > CACC_STEP_S:
        raise InputError(
            f"the step-length of {config} ({step_s:g}) is too long for {follower.model}, "
            f"so vehicles would collide; set it to {CACC_STEP_S:g} there, or leave out "
            "platoons.following"
        )


def check_step(scenario: Scenario) -> None:
    """Refuse a `sumo.step_s` at which vehicles would collide."""
    step_s, kinds = scenario.sumo.step_s, Vehicles.of(scenario)
    if abs(step_s * 1000 - round(step_s * 1000)) > 1e-6:
        raise InputError(f"sumo.step_s = {step_s:g} is finer than SUMO's clock; use milliseconds")
    drivers, platoons = scenario.drivers, scenario.platoons
    for table, own, kind in (
        ("drivers.sumo", drivers.sumo, kinds.car),
        ("drivers.truck_sumo", drivers.truck_sumo, kinds.truck),
        ("platoons.sumo", platoons.sumo, kinds.follower),
    ):
        key = f"{table}.tau" if "tau" in own else f"{table.partition('.')[0]}.time_gap_s"
        if (gap_s := kind["tau"]) < step_s:
            raise InputError(
                f"{key} = {gap_s:g} is shorter than sumo.step_s ({step_s:g}), so "
                f"vehicles would collide; set sumo.step_s to {gap_s:g} or less"
            )
        if gap_s < own.get("actionStepLength", 0):
            raise InputError(
                f"{table}.actionStepLength is longer than {key} ({gap_s:g}), so vehicles would "
                "collide; shorten it"
            )
        if kind.model in ("ACC", "CACC") and step_s > CACC_STEP_S:
            choice = f"{table}.carFollowModel" if "carFollowModel" in own else "platoons.following"
            raise InputError(
                f"sumo.step_s = {step_s:g} is too long for the {kind.model} model of {choice}, so "
                f"vehicles would collide; set it to {CACC_STEP_S:g}"
            )


@lru_cache(maxsize=16)
def _ask_sumo(types: bytes, options: tuple[str, ...]) -> None:
    """Only SUMO can judge a value such as the name of an emission class."""
    with tempfile.TemporaryDirectory(prefix="platoonlab-") as scratch:
        Path(scratch, "net.xml").write_bytes(network_xml(Geometry()))
        Path(scratch, "types.xml").write_bytes(b"<routes>%b</routes>" % types)
        files = ("-n", "net.xml", "-r", "types.xml")
        done = call("sumo", *files, "--end", 1, *options, folder=Path(scratch))
    if said := errors_in(done.stderr):
        raise InputError(
            "SUMO refuses a value in drivers.sumo, drivers.truck_sumo, platoons.sumo or "
            f"sumo.options: {said}"
        )
