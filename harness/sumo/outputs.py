"""Asking SUMO for its output files, and reading them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from platoonlab.harness.result import CLASSES
from platoonlab.scenarios.corridor import CLOSED, Corridor
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.xml import element, records, write_xml

_LOOP = "platoonlab:"


@dataclass(frozen=True, slots=True)
class Passage:
    """A vehicle's front crossing the bottleneck. At a merge that is the acceleration lane's end."""

    time_s: float
    lane: int
    vehicle: str


class Burnt(NamedTuple):
    """Fuel, and the CO₂ from it."""

    fuel_kg: float
    co2_kg: float


@dataclass(frozen=True)
class Outputs:
    """What SUMO wrote about one run."""

    passages: list[Passage]
    """In order of time."""
    collisions: int
    platoon_collisions: int
    """Those with a platoon's member in them."""
    teleports: int
    burnt: dict[str, Burnt]
    """On the road, by class, if it was asked for."""


def request_outputs(scenario: Scenario, corridor: Corridor, folder: Path, fuel: bool) -> list[str]:
    """The arguments that make SUMO write what `read_outputs` needs."""
    last = corridor.edges[-1]
    detectors = [
        element(
            "instantInductionLoop",
            {"id": f"{_LOOP}{lane}", "lane": name, "pos": 0.1, "file": "passages.xml"},
        )
        for lane, name in last.lane_ids()
        if last.end_of(lane) != CLOSED
    ]
    arguments = ["--statistic-output", str(folder / "statistics.xml")]
    arguments += ["--collision-output", str(folder / "collisions.xml")]
    if fuel and scenario.network:
        # There a class is no vehicle type, so each vehicle needs a meter of its own.
        arguments += ["--device.emissions.probability", "1", "--tripinfo-output.write-unfinished"]
        arguments += ["--tripinfo-output", str(folder / "trips.xml")]
    elif fuel:
        meter = {"type": "emissions", "file": "emissions.xml", "excludeEmpty": True}
        types = {kind: "leader follower" if kind == "platoon" else kind for kind in CLASSES}
        detectors += [
            element("edgeData", {"id": k, "vTypes": v, **meter}) for k, v in types.items()
        ]
    write_xml(folder / "detectors.xml", "additional", detectors)
    return [*arguments, "+a", str(folder / "detectors.xml")]


def read_outputs(folder: Path, begin_s: float, kinds: Mapping[str, str]) -> Outputs:
    """Read the files of a SUMO that has closed. `kinds` gives each vehicle's class, for fuel."""
    # A vehicle that changes lanes on top of the loops enters two of them; its first one counts.
    passages: dict[str, Passage] = {}
    for event in records(folder / "passages.xml", "instantOut"):
        if event.attrib["state"] == "enter" and (name := event.attrib["vehID"]) not in passages:
            lane = int(event.attrib["id"].removeprefix(_LOOP))
            passages[name] = Passage(float(event.attrib["time"]) - begin_s, lane, name)
    totals = {node.tag: node.attrib for node in ElementTree.parse(folder / "statistics.xml").iter()}
    platoon_collisions = sum(
        any(crash.attrib[role].startswith("platoon") for role in ("collider", "victim"))
        for crash in records(folder / "collisions.xml", "collision")
    )
    return Outputs(
        sorted(passages.values(), key=lambda passage: passage.time_s),
        int(totals["safety"]["collisions"]),
        platoon_collisions,
        int(totals["teleports"]["total"]),
        _burnt(folder, kinds),
    )


def _burnt(folder: Path, kinds: Mapping[str, str]) -> dict[str, Burnt]:
    fuel_mg: dict[str, float] = defaultdict(float)
    co2_mg = fuel_mg.copy()
    for name, tag in (("emissions.xml", "interval"), ("trips.xml", "tripinfo")):
        for meter in records(folder / name, tag) if (folder / name).exists() else ():
            kind = meter.attrib["id"] if tag == "interval" else kinds.get(meter.attrib["id"])
            if kind is None:  # It was never planned.
                continue
            fuel_mg[kind] += sum(float(part.get("fuel_abs", 0)) for part in meter)
            co2_mg[kind] += sum(float(part.get("CO2_abs", 0)) for part in meter)
    return {kind: Burnt(fuel_mg[kind] / 1e6, co2_mg[kind] / 1e6) for kind in fuel_mg}
