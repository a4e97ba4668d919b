"""What a SUMO run records for a replay: the road, every vehicle's path, and the platoons' lives.

Times count from the start of the run, and positions from the entry. A vehicle or a platoon is
known by its place in `Footage.vehicles` or `Footage.platoon_ids`.
"""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

SAMPLE = np.dtype(
    [
        *(("step", "i4"), ("vehicle", "i4"), ("way", "i2")),
        *(("position_m", "f4"), ("speed_mps", "f4"), ("is_queued", "?")),
    ]
)
"""One vehicle's front after one step. `way` is a place in `RoadMap.ways`."""


class Way(NamedTuple):
    """A piece of a lane, or one lane of a ramp."""

    kind: Literal["lane", "reserved", "on_ramp", "off_ramp"]
    """A lane is `reserved` if it bars the cars that people drive."""
    lane: int
    """Its number on the corridor. A ramp has that of the lane which it meets."""
    from_m: float
    to_m: float
    limit_mps: float
    is_dead_end: bool = False

    @property
    def is_ramp(self) -> bool:
        """Whether it lies beside the corridor."""
        return self.kind in ("on_ramp", "off_ramp")


class Restriction(NamedTuple):
    """A closure of one lane, or an event's or a sign's lower limit on it."""

    lane: int
    from_m: float
    to_m: float
    begin_s: float
    end_s: float | None
    limit_mps: float | None
    """None for a closure."""

    def is_on(self, time_s: float) -> bool:
        """Whether it has begun and has not ended."""
        return self.begin_s <= time_s and (self.end_s is None or time_s < self.end_s)


class Signal(NamedTuple):
    """A ramp meter, and all that it showed."""

    way: int
    position_m: float
    changes: list[tuple[float, float | None, bool]]
    """Each time from which it had this rate, or was off, and whether it was green."""

    def at(self, time_s: float) -> tuple[float | None, bool]:
        """Its rate and whether it is green."""
        shown = bisect_right(self.changes, time_s + 1e-6, key=lambda change: change[0])
        return self.changes[shown - 1][1:] if shown else (None, False)


@dataclass(frozen=True)
class RoadMap:
    """The corridor, straightened."""

    ways: tuple[Way, ...]
    bottlenecks_m: tuple[float, ...]
    restrictions: tuple[Restriction, ...]
    signals: tuple[Signal, ...] = ()


class Body(NamedTuple):
    """What can be seen of a vehicle."""

    name: str
    length_m: float
    is_truck: bool
    is_automated: bool
    is_exiting: bool
    """Whether it is bound for an off-ramp, or was seen on one."""


class Membership(NamedTuple):
    """A vehicle's time in a platoon, which may be of that vehicle alone."""

    vehicle: str
    platoon: int
    from_s: float
    to_s: float | None


class Regrouping(NamedTuple):
    """These vehicles came into `platoon` from `source`, which gave it this size."""

    time_s: float
    kind: str
    """The registry's word for it, or `parted` for one that left its platoon but not the road."""
    platoon: int
    source: int | None
    moved: tuple[str, ...]
    size: int


class Alarm(NamedTuple):
    """The start of a conflict, or of hard braking."""

    time_s: float
    kind: Literal["conflict", "hard_brake"]
    vehicle: str


@dataclass(frozen=True)
class Footage:
    """One run, as far as it was asked for."""

    road: RoadMap
    step_s: float
    steps: int
    """Of the whole run."""
    stride: int
    """It has the steps that are multiples of this, which is a power of two."""
    samples: NDArray[np.void]
    """Of the type `SAMPLE`, in order of time."""
    vehicles: tuple[Body, ...]
    platoon_ids: tuple[int | None, ...]
    """As in `orders.csv`, or None for a platoon that no controller was told of."""
    memberships: tuple[Membership, ...]
    regroupings: tuple[Regrouping, ...]
    alarms: tuple[Alarm, ...] | None
    """Those from the start of the run, even before a part. None unless safety was measured."""
