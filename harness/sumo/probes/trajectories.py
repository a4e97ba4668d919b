"""The vehicles' paths: for a replay, for a file, and for a time–space diagram."""

from dataclasses import replace
from itertools import chain, filterfalse
from typing import Any

import numpy as np
from numpy.typing import NDArray

from platoonlab.harness.engines import RunOptions
from platoonlab.harness.output.footage import SAMPLE, Body, Footage, Membership, Regrouping
from platoonlab.harness.output.result import KINDS, Trajectories
from platoonlab.harness.sumo.platoons.registry import Registry
from platoonlab.harness.sumo.probes import Probe, Run
from platoonlab.harness.sumo.road_map import ClosureWatch, RoadsideWatch, read_road
from platoonlab.scenarios.road.road import Road
from platoonlab.scenarios.vehicles import TRUCK_CLASSES

_MAX_RECORDED_POINTS = 1_500_000
_SIGHT_M, _OVERHANG_M = 250.0, 50.0
"""SUMO looks for a leader by its front, so it must look further than the longest gap."""
MAX_SAMPLES = 4_000_000
"""Two runs of this many about fill a replay's file."""
_SAMPLES_A_FRAME = 50
"""What even an empty road costs."""


class Camera(Probe):
    """Films the corridor and its ramps at every step, and half as often whenever it is full."""

    @classmethod
    def is_on(cls, road: Road, options: RunOptions) -> bool:
        return options.recorded_s is not None

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        assert run.options.recorded_s
        self._from_s, self._to_s = run.options.recorded_s
        self._road, places = read_road(run.sumo, run.corridor, run.road.scenario.events)
        self._watch = ClosureWatch(run.sumo, self._road, places)
        self._roadside = RoadsideWatch(run.roadside, run.road.on_ramps, self._road, places)
        self._lane_ids, self._places = list(places), np.array(list(places.values()))
        self._spans_m = np.array([(way.from_m, way.to_m) for way in self._road.ways])
        self._numbers: dict[str, int] = {}
        self._bodies: list[Body] = []
        self._frames: dict[int, NDArray[np.void]] = {}
        self._step, self._stride, self._held = -1, 1, 0

    def step_made(self, time_s: float) -> None:
        self._step += 1
        if self._step % self._stride or not self._from_s <= time_s <= self._to_s:
            return
        self._watch.look(time_s)
        self._roadside.look(time_s)
        self._frames[self._step] = frame = self._frame()
        self._held += len(frame) + _SAMPLES_A_FRAME
        if self._held > MAX_SAMPLES:
            self._stride *= 2
            self._frames = {n: kept for n, kept in self._frames.items() if n % self._stride == 0}
            self._held = sum(len(kept) + _SAMPLES_A_FRAME for kept in self._frames.values())

    def values(self) -> dict[str, Any]:
        run = self.run
        samples = np.concatenate([np.empty(0, SAMPLE), *self._frames.values()], dtype=SAMPLE)
        # A ramp's lane may be longer than what is shown of it.
        from_m, to_m = self._spans_m[samples["way"]].T
        is_shown = (samples["position_m"] >= from_m - 1) & (samples["position_m"] <= to_m + 1)
        # On an imported road, a trip from one ramp to another is in no class of its own.
        is_exit = np.array([way.kind == "off_ramp" for way in self._road.ways])
        for number in np.unique(samples["vehicle"][is_exit[samples["way"]]]):
            self._bodies[number] = self._bodies[number]._replace(is_exiting=True)
        alarms = (alarm for alarm in run.alarms if alarm.time_s <= self._to_s)
        restrictions = self._road.restrictions + self._watch.closures + self._roadside.limits
        footage = Footage(
            replace(self._road, restrictions=restrictions, signals=self._roadside.signals),
            run.road.scenario.sumo.step_s,
            self._step + 1,
            self._stride,
            samples[is_shown],
            tuple(self._bodies),
            *_platoons(run.registry),
            tuple(alarms) if run.options.safety else None,
        )
        return {"trace": footage}

    def _frame(self) -> NDArray[np.void]:
        vehicle, numbers = self.run.sumo.vehicle, self._numbers
        lists = list(map(self.run.sumo.lane.getLastStepVehicleIDs, self._lane_ids))
        names = list(chain.from_iterable(lists))
        for name in filterfalse(numbers.__contains__, names):
            numbers[name] = len(self._bodies)
            self._bodies.append(self._body(name))
        frame = np.empty(len(names), SAMPLE)
        frame["way"], starts_m = self._places.repeat(list(map(len, lists)), axis=0).T
        frame["step"] = self._step
        frame["vehicle"] = np.fromiter(map(numbers.__getitem__, names), int)
        frame["position_m"] = starts_m + np.fromiter(map(vehicle.getLanePosition, names), float)
        frame["speed_mps"] = np.fromiter(map(vehicle.getSpeed, names), float)
        queued = set(chain.from_iterable(map(self.run.free_flow.queued, self._lane_ids, lists)))
        frame["is_queued"] = np.fromiter(map(queued.__contains__, names), bool)
        return frame

    def _body(self, name: str) -> Body:
        vehicle, trip = self.run.sumo.vehicle, self.run.trips.of(name)
        is_truck = vehicle.getVehicleClass(name) in TRUCK_CLASSES
        is_automated = trip.stream == "platoon" or trip.time_gap_s > 0
        is_exiting = any(kind == "off_ramp" for _, kind in trip.ramps)
        kinds = is_truck, is_automated, is_exiting
        return Body(name, vehicle.getLength(name), *kinds)


def _platoons(
    registry: Registry,
) -> tuple[tuple[int | None, ...], tuple[Membership, ...], tuple[Regrouping, ...]]:
    """Each platoon's id, who was in it when, and how that came about."""
    current: dict[str, Membership] = {}
    past, regroupings = [], []
    for event in registry.events:
        time_s, kind, moved = event.time_s, str(event.kind), event.vehicles
        number, source, size = event.platoon, event.other, event.size
        assert number is not None
        if source is not None and kind != "joined":
            number, source, size = source, number, len(moved)
            kind = {"left": "parted", "formed": "split"}.get(kind, kind)
        past += [current.pop(name)._replace(to_s=time_s) for name in moved if name in current]
        if kind != "left":
            current |= {name: Membership(name, number, time_s, None) for name in moved}
        # One that arrives leaves its platoon too, but the registry still knows which that was.
        if moved and (kind != "left" or registry.platoon_of(moved[0]) is None):
            source = number if kind == "left" else source
            regroupings.append(Regrouping(time_s, kind, number, source, moved, size))
    ids = tuple(p.id if registry.announced.get(p.id) is p else None for p in registry.by_number)
    return ids, (*past, *current.values()), tuple(regroupings)


class Positions(Probe):
    """Writes `trajectories.csv`. Off the corridor, lane and position are empty."""

    @classmethod
    def is_on(cls, road: Road, options: RunOptions) -> bool:
        return options.trajectories

    def step_made(self, time_s: float) -> None:
        run, vehicle, rows = self.run, self.run.sumo.vehicle, []
        clock_s = round(run.road.begin_s + time_s + run.trips.skipped_s, 3)
        for name in vehicle.getIDList():
            lane_id = vehicle.getLaneID(name)
            edge, lane = run.corridor.by_lane_id.get(lane_id, (None, None))
            position_m = round(edge.start_m + vehicle.getLanePosition(name), 2) if edge else None
            motion = (round(x, 2) for x in (vehicle.getSpeed(name), *vehicle.getPosition(name)))
            place = lane_id.rpartition("_")[0], lane, position_m
            accel_mps2 = round(vehicle.getAcceleration(name), 2) + 0.0
            rows.append((clock_s, name, *place, *motion, accel_mps2, *self._ahead(name)))
        if run.write_positions:
            run.write_positions(rows)

    def _ahead(self, name: str) -> tuple[float | None, str | None]:
        """The gap from bumper to bumper, and to whom. SUMO's own figure is less the `minGap`."""
        vehicle = self.run.sumo.vehicle
        leader, spare_m = vehicle.getLeader(name, _SIGHT_M + _OVERHANG_M) or ("", 0.0)
        gap_m = round(spare_m + vehicle.getMinGap(name), 2)
        return (gap_m, leader) if leader and gap_m <= _SIGHT_M else (None, None)


class Recorder(Probe):
    """Keeps the mainline's vehicles for a time–space diagram, less often the longer it runs."""

    interval_s = 0.0

    @classmethod
    def is_on(cls, road: Road, options: RunOptions) -> bool:
        return options.record

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        scenario, self._sumo = run.road.scenario, run.sumo
        lanes = {n: (e.start_m, lane) for e in run.corridor.edges for lane, n in e.lane_ids()}
        self._lane_ids, self._lanes = list(lanes), np.array(list(lanes.values()))
        self._identities: dict[str, tuple[int, int, int]] = {}
        self._numbers: dict[str, int] = {}
        self._frames: list[np.ndarray] = []
        self._points = 0
        self._next_s = 0.0
        self._step_s = scenario.sumo.step_s
        self._frame_s = max(1.0, scenario.demand.duration_s / 1500)

    def look(self, time_s: float, lasting_s: float) -> None:
        if time_s < self._next_s:
            return
        vehicle = self._sumo.vehicle
        lists = list(map(self._sumo.lane.getLastStepVehicleIDs, self._lane_ids))
        names = list(chain.from_iterable(lists))
        frame = np.empty((len(names), 10), np.float32)
        starts_m, frame[:, 3] = self._lanes.repeat(list(map(len, lists)), axis=0).T
        frame[:, 0] = time_s - self._step_s
        frame[:, 1] = starts_m + np.fromiter(map(vehicle.getLanePosition, names), float)
        frame[:, 2] = np.fromiter(map(vehicle.getSpeed, names), float)
        known = self._identities
        identities = chain.from_iterable([known.get(n) or self._identity(n) for n in names])
        frame[:, 4:7] = np.fromiter(identities, float).reshape(-1, 3)
        free_mps = map(self.run.free_flow.speeds_mps, self._lane_ids, lists)
        frame[:, 7] = np.fromiter(chain.from_iterable(free_mps), float)
        frame[:, 8] = [self._numbers.setdefault(name, len(self._numbers)) for name in names]
        platoons = map(self.run.registry.platoon_of, names)
        frame[:, 9] = [p.number if p and len(p.roster) > 1 else -1 for p in platoons]
        self._frames.append(frame)
        self._points += len(names)
        if self._points > _MAX_RECORDED_POINTS:
            self._frames = self._frames[::-2][::-1]
            self._points = sum(map(len, self._frames))
            self._frame_s *= 2
        self._next_s = time_s + self._frame_s

    def values(self) -> dict[str, Trajectories]:
        time, position, speed, lane, kind, leader, number, free, *whose = np.concatenate(
            [np.empty((0, 10), np.float32), *self._frames]
        ).T
        small = lane.astype(np.int8), kind.astype(np.int8)
        large = leader.astype(np.int32), number.astype(np.int32)
        vehicle, platoon = (column.astype(np.int32) for column in whose)
        return {
            "trace": Trajectories(time, position, speed, *small, *large, free, vehicle, platoon)
        }

    def _identity(self, vehicle: str) -> tuple[int, int, int]:
        """A vehicle's kind, the platoon that it leads or −1, and its number."""
        trip, platoon = self.run.trips.of(vehicle), self.run.registry.platoon_of(vehicle)
        if platoon is None or vehicle not in self.run.registry.coupled:
            return self._identities.setdefault(vehicle, (KINDS.index(trip.stream), -1, trip.number))
        return (
            KINDS.index(trip.stream),
            platoon.id if vehicle == platoon.roster[0] else -1,
            platoon.id,
        )
