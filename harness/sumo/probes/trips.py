"""How long the trips took, and what SUMO did to them: collisions, teleports and lost vehicles."""

from pathlib import Path
from typing import Any, ClassVar
from xml.etree import ElementTree

from platoonlab.harness.engines import RunOptions
from platoonlab.harness.output.measures import mean
from platoonlab.harness.output.result import (
    CLASSES,
    DELAY,
    DISCARDED,
    DISCARDED_ANYWAY,
    TRAFFIC,
    TRIP,
)
from platoonlab.harness.sumo.probes import Probe, Quantity
from platoonlab.scenarios.imported.plan import CALIBRATED
from platoonlab.scenarios.road.road import Road
from platoonlab.scenarios.sumo.xml import records

_BY_CLASS = "Trip time, s"
_TRIP = Quantity(TRIP, "the mean trip", "s", table=_BY_CLASS, heading="All")
_TELEPORTS = "Teleports"
_CALIBRATORS = "Calibrators, vehicles"


class TripTimes(Probe):
    """Trips count from their planned departure. Only the cheaper engines give the last two."""

    quantities = (
        Quantity("planned", "the planned vehicles"),
        Quantity("arrived", "the vehicles that arrived", more_is_better=True),
        Quantity("removed", "the removed vehicles"),
        Quantity("platoon_vehicles", "the vehicles in platoons"),
        _TRIP,
        Quantity(DELAY, "the mean delay", "s"),
        Quantity("mean_entry_wait_s", "the wait to enter", "s"),
        Quantity("stream_speed_mps", "the stream's speed", "m/s", more_is_better=True),
        Quantity("vht", "the total travel time", "veh·h"),
        *_TRIP.by_class("{}_time_s", _BY_CLASS),
        Quantity("gridlock_at_m", "the position of a gridlock", "m"),
        Quantity("mean_queue_veh", "the mean queue", "effective vehicles"),
        Quantity("spillback_share", "the share of time with spillback", "share"),
    )

    def values(self) -> dict[str, Any]:
        trips = self.run.trips
        counted, total_s = trips.vehicles.total(), sum(trips.total_s.values())
        return {
            "planned": counted + trips.discarded,
            "arrived": trips.arrived,
            "removed": len(trips.removed),
            "platoon_vehicles": trips.vehicles["platoon"],
            "mean_travel_time_s": mean(total_s, counted),
            DELAY: mean(total_s - trips.free_s, counted),
            "mean_entry_wait_s": mean(sum(trips.waiting_s.values()), counted),
            "vht": total_s / 3600,
            **{f"{k}_time_s": mean(trips.total_s[k], trips.vehicles[k]) for k in CLASSES},
        }


class Collisions(Probe):
    """Collisions and teleports make a run invalid, unless an imported road's rules cause them."""

    quantities = (
        Quantity("collisions", "the collisions"),
        Quantity("teleports", "the teleports"),
        Quantity(
            "network_teleports", "the road's teleports", "", False, _TELEPORTS, "Teleports a run"
        ),
        Quantity(
            "network_collisions",
            "the collisions among people",
            table=_TELEPORTS,
            heading="Collisions without platoons",
        ),
    )
    notes: ClassVar = {
        _TELEPORTS: "These follow the network's own rules and leave a run valid. But a teleport "
        "cuts a trip short, so a gain that comes with more of them is no finding."
    }

    @classmethod
    def request(cls, road: Road, folder: Path) -> tuple[list[ElementTree.Element], list[str]]:
        return [], [f"--{name}-output={folder / name}.xml" for name in ("statistic", "collision")]

    def values(self) -> dict[str, int]:
        folder, platoon_of = self.run.folder, self.run.registry.platoon_of
        totals = {n.tag: n.attrib for n in ElementTree.parse(folder / "statistic.xml").iter()}
        collisions = int(totals["safety"]["collisions"])
        teleports = int(totals["teleports"]["total"])
        counts = {"collisions": collisions, "teleports": teleports}
        if self.run.road.has_safe_drivers:
            return counts
        of_platoons = sum(
            any(platoon_of(collision.attrib[role]) for role in ("collider", "victim"))
            for collision in records(folder / "collision.xml", "collision")
        )
        of_people = max(0, collisions - of_platoons)
        return counts | {"network_teleports": teleports, "network_collisions": of_people}


class Loading(Probe):
    """Two runs met the same traffic if they have the same checksum of what SUMO drew."""

    quantities = (
        Quantity(TRAFFIC, "the checksum of the traffic"),
        Quantity(DISCARDED, "the discarded vehicles"),
        Quantity(DISCARDED_ANYWAY, "the vehicles that plain SUMO discards too"),
    )

    def values(self) -> dict[str, int | None]:
        trips = self.run.trips
        return {TRAFFIC: trips.checksum % 2**32 or None, DISCARDED: trips.discarded or None}


class Calibrators(Probe):
    """Calibrators that hold a flow react to the traffic, so each strategy has its own counts."""

    quantities = (
        Quantity("calibrators.added", "the vehicles added", "", False, _CALIBRATORS, "Added"),
        Quantity("calibrators.removed", "the vehicles removed", "", False, _CALIBRATORS, "Removed"),
    )
    notes: ClassVar = {
        _CALIBRATORS: "Only planned vehicles are paired. Added ones are in no mean, and a removed "
        "one counts with its shortened trip. A gain that comes with fewer added or more removed "
        "is no finding."
    }

    @classmethod
    def is_on(cls, road: Road, options: RunOptions) -> bool:
        return road.calibrates_flow()

    def values(self) -> dict[str, int]:
        path = self.run.folder / CALIBRATED
        counts = [interval.attrib for interval in records(path, "interval")]
        return {
            "calibrators.added": sum(int(count["inserted"]) for count in counts),
            "calibrators.removed": sum(int(c["removed"]) + int(c["cleared"]) for c in counts),
        }
