"""Surrogates of safety: conflicts, hard braking, rough driving, and how a platoon passes it on.

Each step asks for every vehicle's speed and leader, and keeps only sums. SUMO's trajectory output
would double a run's time, its SSM device costs more still, and a subscription of ours would
replace a controller's to the same vehicle.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

from platoonlab.harness.engines import RunOptions
from platoonlab.harness.output.footage import Alarm
from platoonlab.harness.output.result import CLASSES
from platoonlab.harness.sumo.probes import Probe, Quantity, Run
from platoonlab.scenarios.road.road import Road

_ALL = "Safety"
_OVERALL = (
    Quantity("safety.conflicts", "the conflicts", "", False, _ALL, "Conflicts"),
    Quantity("safety.exposed_s", "the time in conflict", "s", False, _ALL, "Time in conflict, s"),
    Quantity("safety.hard_brakes", "the hard brakes", "", False, _ALL, "Hard brakes"),
    Quantity(
        "safety.accel_rms_mps2",
        "the RMS acceleration",
        "m/s²",
        False,
        _ALL,
        "RMS acceleration, m/s²",
    ),
)
_AMPLIFICATION = Quantity(
    "safety.amplification", "the platoons' amplification", "ratio", False, _ALL, "Amplification"
)
_EVERYONE, _LEADERS, _TAILS = "all", "leaders", "tails"
_OVERHANG_M = 50.0
"""SUMO looks for a leader by its front, so it must look further than the gap of a conflict."""
_ROUNDING_MPS2 = 1e-6
"""A driver who brakes at exactly the threshold must not be counted by a rounding error."""


def _by_class() -> Iterator[Quantity]:
    for overall in _OVERALL:
        what, comma, unit = overall.heading.partition(",")
        yield from overall.by_class(
            overall.name.replace(".", ".{}_"), f"{what} by class{comma}{unit}"
        )


@dataclass(slots=True)
class _Drive:
    """A planned vehicle on the road, and its sums since it came there or a platoon split."""

    groups: tuple[str, ...]
    """The groups that it counts for: all, its class, and any end of a platoon."""
    first_step: int
    speed_mps: float
    squares: float = 0.0
    """The sum of the squares of its changes in speed from step to step."""
    braked_in_step: int = -2


class Safety(Probe):
    """`--safety` adds surrogates of safety. Trust differences between strategies, not totals."""

    quantities = (*_OVERALL, _AMPLIFICATION, *_by_class())
    notes: ClassVar = {
        _ALL: "An amplification "
        "above 1 means that disturbances grow from a platoon's leader to its tail. These are "
        "surrogates from a model whose drivers are built not to crash: trust differences, not "
        "totals."
    }

    @classmethod
    def is_on(cls, road: Road, options: RunOptions) -> bool:
        return options.safety

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        scenario = run.road.scenario
        self._vehicle, self._step_s = run.sumo.vehicle, scenario.sumo.step_s
        self._ttc_s = scenario.safety.ttc_s
        self._hard_mps = (scenario.safety.hard_brake_mps2 + _ROUNDING_MPS2) * self._step_s
        self._step = self._events_seen = 0
        self._drives: dict[str, _Drive] = {}
        self._coming: dict[str, None] = {}
        """The vehicles that have just departed, or are being teleported."""
        self._in_conflict: set[tuple[str, str]] = set()
        self._counts: dict[str, Counter[str]] = defaultdict(Counter)
        self._squares: dict[str, float] = defaultdict(float)

    def step_made(self, time_s: float) -> None:
        self._drop_those_gone()
        self._regroup()
        self._step += 1
        self._note_speeds(time_s)
        self._add_those_come()
        self._note_conflicts(time_s)

    def values(self) -> dict[str, float | None]:
        """The measures of all vehicles, and of each class that has any."""
        for name in list(self._drives):
            self._end(name)
        measures: dict[str, float | None] = {}
        for group in (_EVERYONE, *filter(self.run.trips.vehicles.get, CLASSES)):
            start, counts = "safety." + f"{group}_" * (group != _EVERYONE), self._counts[group]
            measures |= {
                f"{start}conflicts": counts["conflicts"],
                f"{start}exposed_s": round(counts["exposed_steps"] * self._step_s, 3),
                f"{start}hard_brakes": counts["hard_brakes"],
                f"{start}accel_rms_mps2": self._rms_mps2(group),
            }
        # Each end counts for its whole trip, so that both are judged on the same road.
        leaders, tails = self._rms_mps2(_LEADERS) or 0.0, self._rms_mps2(_TAILS)
        is_defined = leaders > _ROUNDING_MPS2 and tails is not None
        return measures | {"safety.amplification": (tails or 0.0) / leaders if is_defined else None}

    def _drop_those_gone(self) -> None:
        run, drives = self.run, self._drives
        removed = sorted(drives.keys() & run.trips.removed) if run.trips.removed else ()
        for name in (*run.sumo.simulation.getArrivedIDList(), *removed):
            self._end(name)
        # A teleport's jump in speed is no acceleration.
        for name in filter(drives.get, run.sumo.simulation.getEndingTeleportIDList()):
            self._interrupt(name)

    def _regroup(self) -> None:
        """A split or a join on the road makes other tails and leaders."""
        events = self.run.registry.events[self._events_seen :]
        self._events_seen += len(events)
        if any(event.other is not None for event in events):
            for name, drive in list(self._drives.items()):
                if (groups := self._groups(name)) != drive.groups:
                    self._end(name)
                    self._drives[name] = replace(
                        drive, groups=groups, first_step=self._step, squares=0
                    )

    def _note_speeds(self, time_s: float) -> None:
        speed_of, least_mps, slowed = self._vehicle.getSpeed, -self._hard_mps, []
        for name, drive in self._drives.items():
            speed_mps = speed_of(name)
            change_mps = speed_mps - drive.speed_mps
            if change_mps < least_mps:
                slowed.append((name, drive, speed_mps))
                if speed_mps < 0:  # SUMO's word for a vehicle that is on no lane.
                    continue
            drive.speed_mps = speed_mps
            drive.squares += change_mps * change_mps
        for name, drive, speed_mps in slowed:
            if speed_mps < 0:
                drive.first_step += 1
                self._interrupt(name)
            elif drive.braked_in_step < self._step - 1:
                self._count(drive, "hard_brakes")
                self._mark(time_s, "hard_brake", name)
            drive.braked_in_step = self._step

    def _add_those_come(self) -> None:
        coming, self._coming = (*self._coming, *self.run.trips.departed), {}
        for name in filter(self.run.trips.is_driving, coming):
            if (speed_mps := self._vehicle.getSpeed(name)) < 0:
                self._coming[name] = None
            else:
                self._drives[name] = _Drive(self._groups(name), self._step, speed_mps)

    def _note_conflicts(self, time_s: float) -> None:
        """A conflict is the follower's, and lasts while it closes in on the same leader."""
        vehicle, drives, ttc_s, pairs = self._vehicle, self._drives, self._ttc_s, set()
        leader_of, known = vehicle.getLeader, drives.get
        for name, drive in drives.items():
            speed_mps = drive.speed_mps
            if not (ahead := speed_mps and leader_of(name, ttc_s * speed_mps + _OVERHANG_M)):
                continue
            leader, spare_m = ahead
            if other := known(leader):
                reach_m = ttc_s * (speed_mps - other.speed_mps)
            elif leader:  # Nobody planned it.
                reach_m = ttc_s * (speed_mps - vehicle.getSpeed(leader))
            else:
                continue
            # SUMO's gap lacks the follower's minGap. It is exactly 0 for a vehicle alongside, on
            # another way through a junction.
            if spare_m < reach_m and spare_m and 0 < spare_m + vehicle.getMinGap(name) < reach_m:
                pairs.add((name, leader))
                self._count(drive, "exposed_steps")
                if (name, leader) not in self._in_conflict:
                    self._count(drive, "conflicts")
                    self._mark(time_s, "conflict", name)
        self._in_conflict = pairs

    def _groups(self, name: str) -> tuple[str, ...]:
        groups = _EVERYONE, self.run.trips.of(name).kind
        platoon = self.run.registry.platoon_of(name)
        if platoon is None or len(platoon.roster) < 2:
            return groups
        ends = {platoon.roster[0]: (_LEADERS,), platoon.roster[-1]: (_TAILS,)}
        return groups + ends.get(name, ())

    def _count(self, drive: _Drive, what: str) -> None:
        for group in drive.groups:
            self._counts[group][what] += 1

    def _mark(self, time_s: float, kind: Literal["conflict", "hard_brake"], name: str) -> None:
        if self.run.options.recorded_s:
            self.run.alarms.append(Alarm(time_s, kind, name))

    def _interrupt(self, name: str) -> None:
        self._end(name)
        self._coming[name] = None

    def _end(self, name: str) -> None:
        if drive := self._drives.pop(name, None):
            for group in drive.groups:
                self._counts[group]["steps"] += self._step - drive.first_step
                self._squares[group] += drive.squares

    def _rms_mps2(self, group: str) -> float | None:
        steps = self._counts[group]["steps"]
        return math.sqrt(self._squares[group] / steps) / self._step_s if steps else None
