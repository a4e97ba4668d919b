"""Counting every trip from its planned departure. These are `tripinfo`'s times, at less cost."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from platoonlab.harness.measures import mean
from platoonlab.harness.sumo.session import Traci
from platoonlab.harness.sumo.tables import Write


@dataclass(slots=True)
class Trip:
    """A vehicle that is due and has not arrived."""

    stream: str
    """One of `traces.KINDS`."""
    number: int
    planned_s: float
    is_truck: bool = False
    depart_s: float | None = None

    @property
    def kind(self) -> str:
        """One of `result.CLASSES`."""
        return "truck" if self.is_truck else self.stream


class TripLog:
    """Keeps the open trips, and only sums of the others."""

    def __init__(self, sumo: Traci, fuel: bool, write: Write | None, begin_s: float) -> None:
        """`write` takes the rows of `trips.csv`, whose clock starts at `begin_s`."""
        self._write, self._begin_s = write, begin_s
        self._sumo = sumo
        self._fuel = fuel
        self.open: dict[str, Trip] = {}
        self.skipped_s = 0.0
        """Time that counts, although SUMO's clock did not run through it."""
        self.arrived = 0
        self.removed: set[str] = set()
        """By a controller. Their trips stay open."""
        self.vehicles: Counter[str] = Counter()
        self.streams: Counter[str] = Counter()
        self.total_s: dict[str, float] = defaultdict(float)
        self.waiting_s = 0.0
        """To enter."""
        self.joining: set[str] = set()
        """The on-ramp's cars and trucks."""
        self.joining_wait_s = 0.0
        self.kinds: dict[str, str] = {}
        """With fuel, the class of every vehicle."""
        self.idling_s: dict[tuple[str, str], float] = defaultdict(float)
        """With fuel, the wait to enter by class and emission class."""

    def expect(self, name: str, trip: Trip) -> None:
        """Take note of a vehicle before it can depart."""
        self.open[name] = trip
        self.vehicles[trip.kind] += 1
        self.streams[trip.stream] += 1
        if trip.stream == "on_ramp":
            self.joining.add(name)

    def note(self, time_s: float) -> list[str]:
        """Record the step just made, and return who arrived in it."""
        time_s += self.skipped_s
        for name in self._sumo.simulation.getDepartedIDList():
            # A controller or a calibrator can add vehicles. Their trips would dilute every mean.
            if (trip := self.open.get(name)) is None:
                continue
            trip.depart_s = time_s
            self._count_wait(trip, time_s)
            if self._fuel:
                self.kinds[name] = trip.kind
                engine = self._sumo.vehicle.getEmissionClass(name)
                self.idling_s[trip.kind, engine] += time_s - trip.planned_s
        listed = self._sumo.simulation.getArrivedIDList()
        arrived = [name for name in listed if name in self.open and name not in self.removed]
        for name in arrived:
            self._end(name, self.open.pop(name), time_s, has_arrived=True)
        self.arrived += len(arrived)
        return arrived

    def drop_discarded(self) -> None:
        """SUMO is empty. Those of the user's vehicles that it never let depart made no trip."""
        for name, trip in list(self.open.items()):
            if trip.depart_s is None and trip.stream != "platoon" and name not in self.removed:
                self.vehicles[self.open.pop(name).kind] -= 1

    def close(self, end_s: float) -> None:
        """A trip that has not ended counts until now."""
        end_s += self.skipped_s
        for name, trip in self.open.items():
            self._end(name, trip, end_s, has_arrived=False)
            if trip.depart_s is None:
                self._count_wait(trip, end_s)

    def is_driving(self, name: str) -> bool:
        """Whether a vehicle has departed, and is still in the network."""
        trip = self.open.get(name)
        return trip is not None and trip.depart_s is not None and name not in self.removed

    def of(self, name: str) -> Trip:
        """The trip of a vehicle on the road, even one that was never planned."""
        return self.open.get(name) or Trip("other", -1, 0.0)

    def mean_s(self, kind: str) -> float | None:
        """The mean trip of one class."""
        return mean(self.total_s[kind], self.vehicles[kind])

    def _end(self, name: str, trip: Trip, time_s: float, has_arrived: bool) -> None:
        self.total_s[trip.kind] += time_s - trip.planned_s
        if self._write:
            times_s = trip.planned_s, trip.depart_s, time_s if has_arrived else None
            clock_s = (None if t is None else round(self._begin_s + t, 6) for t in times_s)
            platoon = trip.number if trip.stream == "platoon" else None
            self._write([(name, trip.kind, platoon, *clock_s, round(time_s - trip.planned_s, 6))])

    def _count_wait(self, trip: Trip, until_s: float) -> None:
        self.waiting_s += until_s - trip.planned_s
        if trip.stream == "on_ramp":
            self.joining_wait_s += until_s - trip.planned_s
