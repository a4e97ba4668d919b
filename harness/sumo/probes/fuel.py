"""Fuel and CO₂: what SUMO counts on the road, idling before it, and the slipstream's saving.

SUMO leaves out a platoon's shelter from the wind, so that is added from the gaps that members keep.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import ClassVar
from xml.etree.ElementTree import Element

import numpy as np

from platoonlab.harness.engines import RunOptions
from platoonlab.harness.output.result import CLASSES
from platoonlab.harness.sumo.probes import Probe, Quantity, Run
from platoonlab.scenarios.errors import RunError
from platoonlab.scenarios.road.road import Road
from platoonlab.scenarios.sumo.binaries import DOCTOR, call, scratch_folder
from platoonlab.scenarios.sumo.xml import element, records
from platoonlab.scenarios.vehicles import TRUCK_CLASSES

# A truck's drag as a share of that when alone is a·gap^b + c, with the gap in metres. These are
# Hussein and Rakha's fits (doi:10.1109/TVT.2021.3131305), as ems0029/dissertation lists them.
_TRUCK_PAIR = {"first": (0.7231, 0.0919, 0.0), "last": (0.2241, 0.1369, 0.5016)}
_TRUCK_ROW = {
    "first": (0.0035, 0.5997, 0.9662),
    "middle": (0.1522, 0.2111, 0.5260),
    "last": (0.0726, 0.2842, 0.5794),
}
# A car's cut in drag at 5 m, as in PlaFoSim. It fades so as to give Hussein and Rakha's 4.5% less
# fuel at half a second and 100 km/h.
_CAR_CUTS = {"first": 0.12, "middle": 0.27, "last": 0.23}
_CAR_GAP_M, _CAR_FADE_M = 5.0, 12.0
_FUEL_PER_DRAG = 0.46
"""The share of the fuel that drag takes on a motorway, as in PlaFoSim."""
_MOTORWAY_MPS = 22.0
"""Below this, that share falls with the square of the speed, as drag does."""
_FARTHEST_M = 100.0
"""A member that has fallen further behind drives alone."""
_ALL, _BY_CLASS = "Fuel and CO2, kg", "Fuel by class, kg"
_FUEL = Quantity("fuel_kg", "the fuel", "kg", False, _ALL, "Fuel")
_CO2 = Quantity("co2_kg", "the CO2", "kg", False, _ALL, "CO2")


class Fuel(Probe):
    """With `--fuel`, a run measures its fuel and CO2, in kilograms."""

    quantities = (
        _FUEL,
        _CO2,
        Quantity(
            "slipstream_fuel_kg",
            "the fuel saved by slipstream",
            "kg",
            True,
            _ALL,
            "Slipstream saves",
        ),
        Quantity("slipstream_co2_kg", "the CO2 saved by slipstream", "kg", True, _ALL),
        Quantity("net_fuel_kg", "the fuel with slipstream", "kg", False, _ALL, "Fuel with it"),
        Quantity("net_co2_kg", "the CO2 with slipstream", "kg", False, _ALL),
        *_FUEL.by_class("{}_fuel_kg", _BY_CLASS),
        *_CO2.by_class("{}_co2_kg", _BY_CLASS, is_shown=False),
    )
    notes: ClassVar = {
        _ALL: "Waiting to enter counts. Only each last line allows for the slipstream.",
        _BY_CLASS: "Automated vehicles burn less because they do not dawdle, in a platoon or not.",
    }

    @classmethod
    def is_on(cls, road: Road, options: RunOptions) -> bool:
        return options.fuel

    @classmethod
    def request(cls, road: Road, folder: Path) -> tuple[list[Element], list[str]]:
        if not road.class_types:
            every = [*road.equipping("emissions"), "--tripinfo-output.write-unfinished"]
            return [], [*every, f"--tripinfo-output={folder / 'trips.xml'}"]
        meter = {"type": "emissions", "file": "emissions.xml", "excludeEmpty": True}
        types = {kind: " ".join(names) for kind, names in road.class_types.items()}
        return [element("edgeData", {"id": k, "vTypes": v, **meter}) for k, v in types.items()], []

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._vehicle, scenario = run.sumo.vehicle, run.road.scenario
        self.interval_s = round(1 / scenario.sumo.step_s) * round(scenario.sumo.step_s, 3)
        self._kinds: dict[str, str] = {}
        self._idling_s: dict[tuple[str, str], float] = defaultdict(float)
        self._saved_kg = [0.0, 0.0]

    def step_made(self, time_s: float) -> None:
        for name in self.run.trips.departed:
            if (trip := self.run.trips.open.get(name)) and trip.depart_s is not None:
                self._kinds[name], engine = trip.kind, self._vehicle.getEmissionClass(name)
                self._idling_s[trip.kind, engine] += trip.depart_s - trip.planned_s

    def look(self, time_s: float, lasting_s: float) -> None:
        vehicle, on_road = self._vehicle, set(self._vehicle.getIDList())
        for platoon in self.run.registry.platoons:
            for row, gaps_m in self._rows([name for name in platoon.members if name in on_road]):
                kind = "truck" if vehicle.getVehicleClass(row[0]) in TRUCK_CLASSES else "car"
                for name, cut in zip(row, drag_cuts(kind, gaps_m), strict=True):
                    fade = min(1.0, vehicle.getSpeed(name) / _MOTORWAY_MPS) ** 2
                    kg_per_mgps = _FUEL_PER_DRAG * cut * fade * lasting_s / 1e6
                    self._saved_kg[0] += kg_per_mgps * vehicle.getFuelConsumption(name)
                    self._saved_kg[1] += kg_per_mgps * vehicle.getCO2Emission(name)

    def values(self) -> dict[str, float]:
        """The fuel and CO2 of all vehicles, and of each class that has any."""
        burnt_kg = {kind: np.zeros(2) for kind in filter(self.run.trips.vehicles.get, CLASSES)}
        for kind, meter in self._meters():
            for part in meter if kind in burnt_kg else ():
                burnt_kg[kind] += [float(part.get(n, 0)) / 1e6 for n in ("fuel_abs", "CO2_abs")]
        for (kind, engine), idling_s in self._idling_s.items():
            burnt_kg[kind] += np.multiply(_idling_kgps(engine), idling_s)
        total_kg, saved_kg = sum(burnt_kg.values(), np.zeros(2)), np.array(self._saved_kg)
        every = {f"{kind}_": kg for kind, kg in burnt_kg.items()}
        every |= {"": total_kg, "slipstream_": saved_kg, "net_": total_kg - saved_kg}
        return {
            f"{start}{name}_kg": float(kg[index])
            for start, kg in every.items()
            for index, name in enumerate(("fuel", "co2"))
        }

    def _meters(self) -> Iterator[tuple[str, Element]]:
        """SUMO's records of emissions, each with its class. An unplanned vehicle has no class."""
        if self.run.road.class_types:
            meters = records(self.run.folder / "emissions.xml", "interval")
            return ((meter.attrib["id"], meter) for meter in meters)
        meters = records(self.run.folder / "trips.xml", "tripinfo")
        return ((self._kinds.get(meter.attrib["id"], ""), meter) for meter in meters)

    def _rows(self, members: list[str]) -> list[tuple[list[str], list[float]]]:
        """The members that follow one another with no one between, and their gaps."""
        rows: list[tuple[list[str], list[float]]] = [([first], []) for first in members[:1]]
        for name in members[1:]:
            ahead, spare_m = self._vehicle.getLeader(name, _FARTHEST_M) or ("", math.inf)
            row, gaps_m = rows[-1]
            if ahead == row[-1] and spare_m < _FARTHEST_M:
                row.append(name)
                gaps_m.append(spare_m + self._vehicle.getMinGap(name))
            else:
                rows.append(([name], []))
        return [(row, gaps_m) for row, gaps_m in rows if gaps_m]


def drag_cuts(vehicle: str, gaps_m: Sequence[float]) -> Iterator[float]:
    """The share of its drag that each vehicle of a row is spared, given the gaps between them."""
    places = ["first", *["middle"] * (len(gaps_m) - 1), "last"]
    for place, gap_m in zip(places, [gaps_m[0], *gaps_m], strict=True):
        if vehicle == "truck":
            a, b, c = (_TRUCK_PAIR if len(gaps_m) == 1 else _TRUCK_ROW)[place]
            yield max(0.0, 1 - a * max(gap_m, 1.0) ** b - c)
        else:
            yield _CAR_CUTS[place] * math.exp(min(0.0, _CAR_GAP_M - gap_m) / _CAR_FADE_M)


@cache
def _idling_kgps(emission_class: str) -> tuple[float, float]:
    with scratch_folder() as scratch:
        at_rest = (f"--{axis}-{end}=0" for axis in "vas" for end in ("min", "max"))
        arguments = ["--emission-class", emission_class, "-o", "map.csv", *at_rest]
        done = call("emissionsMap", *arguments, folder=scratch)
        if done.returncode:
            raise RunError(f"emissionsMap failed: {done.stderr.strip()}\n{DOCTOR}")
        rows = (line.split(";") for line in (scratch / "map.csv").read_text().splitlines())
        mgps = {row[-2]: row[-1] for row in rows}
    return float(mgps["fuel"]) / 1e6, float(mgps["CO2"]) / 1e6
