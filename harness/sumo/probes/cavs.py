"""How much the automated vehicles of `[cavs]` drive in platoons, and how often those change."""

from collections import Counter
from typing import ClassVar

from platoonlab.harness.engines import RunOptions
from platoonlab.harness.output.measures import mean
from platoonlab.harness.sumo.probes import Probe, Quantity, Run
from platoonlab.scenarios.road.road import Road

_TABLE = "Platoons that formed on the road"
_TRIPS = "Trip time by driver, s"


class Cavs(Probe):
    """From a sample of their speeds every few seconds, and from the registry's events."""

    quantities = (
        Quantity("cavs.vehicles", "the automated vehicles"),
        Quantity(
            "cavs.platooned_share",
            "the share of their distance in platoons",
            "share",
            True,
            _TABLE,
            "In platoons",
        ),
        Quantity("cavs.mean_size", "the mean size of a platoon", "", True, _TABLE, "Size"),
        Quantity("cavs.joins", "the joins", "", False, _TABLE, "Joins"),
        Quantity("cavs.splits", "the splits", "", False, _TABLE, "Splits"),
        Quantity("cavs.cut_ins", "the cut-ins", "", False, _TABLE, "Cut-ins"),
        Quantity("cavs.people_time_s", "the trip of people", "s", False, _TRIPS, "People"),
        Quantity("cavs.time_s", "the trip of automated vehicles", "s", False, _TRIPS, "Automated"),
    )
    notes: ClassVar = {
        _TABLE: "The share and the size are by distance, for platoons of two or more. Splits "
        "include cut-ins, and members that leave.",
        _TRIPS: "On all routes. The members of [platoons] are in neither.",
    }
    interval_s = 5.0

    @classmethod
    def is_on(cls, road: Road, options: RunOptions) -> bool:
        return road.scenario.cavs.share > 0

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._alone_m = self._members_m = self._platoons_m = 0.0

    def look(self, time_s: float, lasting_s: float) -> None:
        registry, speed_of = self.run.registry, self.run.sumo.vehicle.getSpeed
        for platoon in registry.platoons:
            speeds_mps = (
                speed_of(name) for name in platoon.members if name not in registry.coupled
            )
            # SUMO gives a negative speed for a vehicle that is on no lane.
            driven_m = lasting_s * sum(speed for speed in speeds_mps if speed > 0)
            if (size := len(platoon.members)) == 1:
                self._alone_m += driven_m
            else:
                self._members_m += driven_m
                self._platoons_m += driven_m / size

    def values(self) -> dict[str, float | None]:
        registry = self.run.registry
        regroupings = (event for event in registry.events if event.other is not None)
        events = Counter(e.kind for e in regroupings if not registry.coupled.issuperset(e.vehicles))
        trips = self.run.trips
        others = [kind for kind in trips.vehicles if kind != "platoon"]
        people_s = sum(trips.total_s[kind] for kind in others) - trips.automated_s
        people = sum(trips.vehicles[kind] for kind in others) - trips.automated
        return {
            "cavs.people_time_s": mean(people_s, people),
            "cavs.time_s": mean(trips.automated_s, trips.automated),
            "cavs.vehicles": trips.automated,
            "cavs.platooned_share": mean(self._members_m, self._members_m + self._alone_m),
            "cavs.mean_size": mean(self._members_m, self._platoons_m),
            "cavs.joins": events["joined"],
            "cavs.splits": events["split"] + events["left"] + events["cut_in"],
            "cavs.cut_ins": events["cut_in"],
        }
