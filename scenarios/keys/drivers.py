"""Who drives: the `[drivers]` table with its named profiles, and the automated `[cavs]`."""

from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import Field, model_validator

from platoonlab.scenarios.keys.table import Attributes, FrozenDict, Table
from platoonlab.scenarios.sumo.schema import Value

_MANUALS_GAPS_S = {0.6: 0.57, 0.7: 0.24, 0.9: 0.07, 1.1: 0.12}
"""The share of drivers who choose each gap in the Highway Capacity Manual, 7th edition."""
_STEPS_S = (0.5, 0.25, 0.1, 0.05)


class Cavs(Table):
    """Connected and automated vehicles, in SUMO. Platoons follow the Highway Capacity Manual."""

    share: float = Field(default=0, ge=0, le=1)
    """The share of all vehicles that are automated, apart from those of `[platoons]`."""
    forming: Literal["none", "adjacent", "seek"] = "adjacent"
    """With `adjacent` one joins whoever is just ahead, and with `seek` it also catches up and
    changes lanes to join. With `none` only a controller forms platoons."""
    max_size: int = Field(default=10, ge=1, le=100)
    """The most vehicles in a platoon."""
    time_gap_s: float | None = Field(default=None, ge=0.1, le=5)
    """The time gap within a platoon. By default each vehicle draws one from 0.6 to 1.1."""
    platoon_gap_s: float = Field(default=2.0, ge=0.1, le=5)
    """The time gap behind a platoon that has no room left."""
    acc_gap_s: float = Field(default=1.5, ge=0.1, le=5)
    """The time gap behind any other vehicle, which is kept by adaptive cruise control (ACC)."""

    @property
    def gaps_s(self) -> dict[float, float]:
        """Each time gap within a platoon, and the share of vehicles that keep it."""
        return {self.time_gap_s: 1.0} if self.time_gap_s else _MANUALS_GAPS_S

    @property
    def mean_gap_s(self) -> float:
        """The mean time gap within a platoon."""
        return sum(gap_s * share for gap_s, share in self.gaps_s.items())

    @property
    def shortest_gap_s(self) -> float:
        """The shortest time gap that any of them keeps."""
        return min(*self.gaps_s, self.platoon_gap_s, self.acc_gap_s)

    @property
    def step_s(self) -> float:
        """A step for SUMO that suits every gap."""
        return step_below_s(self.shortest_gap_s)


def step_below_s(gap_s: float) -> float:
    """A step for SUMO that is shorter than a time gap, which leaves a margin for braking."""
    return next(step_s for step_s in _STEPS_S if step_s < gap_s)


ProfileName = Literal["default", "i24", "field"]


@dataclass(frozen=True)
class DriverProfile:
    """Other defaults for the table's keys, and attributes of SUMO's vehicle type."""

    keys: dict[str, float] = field(default_factory=dict)
    sumo: dict[str, Value] = field(default_factory=dict)
    platoons: dict[str, Value] = field(default_factory=dict)
    """What platoons need to drive safely among these people."""


# Stored scenarios name these, so a profile never changes. A better fit gets a new name.
PROFILES = {
    "default": DriverProfile(),
    # The fit to I-24 near Nashville of arXiv:2409.19090, from yanb514/CorridorCalibration.
    "i24": DriverProfile(
        {
            "time_gap_s": 1.6604,
            "min_gap_m": 2.9439,
            "speed_deviation": 0.1,
            "imperfection": 0.0,
            "startup_delay_s": 0.0,
        },
        {
            "carFollowModel": "IDM",
            "maxSpeed": 35.4663,
            "accel": 2.3655,
            "decel": 3.2076,
            "emergencyDecel": 8.0,
            "delta": 4.0,
            "lcStrategic": 0.5092,
            "lcCooperative": 0.8854,
            "lcAssertive": 4.8156,
            "lcSpeedGain": 1.1639,
            "lcOvertakeRight": 0.877,
        },
        # They cut in at a fifth of the safe gap, and then brake hard. So members keep the same
        # margin as they do, and as among them a collision is coming within a tenth of it.
        {"minGap": 2.9439, "collisionMinGapFactor": 0.1},
    ),
    # Fitted to the figures of `calibrate`, without platoons, on seeds 1000 to 1005.
    "field": DriverProfile(
        {"time_gap_s": 1.2, "imperfection": 0.45, "startup_delay_s": 0.5},
        {"accel": 2.2, "lcStrategic": 5.0},
    ),
}


ATTRIBUTES = {
    "time_gap_s": "tau",
    "min_gap_m": "minGap",
    "speed_deviation": "speedDev",
    "imperfection": "sigma",
    "startup_delay_s": "startupDelay",
}
"""The attribute of SUMO's vehicle type that each key of `[drivers]` sets."""


class Drivers(Table):
    """People at the wheel. A key that is left out has its profile's value."""

    time_gap_s: float = Field(default=1.7, ge=0.1, le=5)
    """The time gap to the car ahead (SUMO's `tau`), which sets the capacity."""
    imperfection: float = Field(default=0.5, ge=0, le=1)
    """How much drivers dawdle at random (`sigma`)."""
    speed_deviation: float = Field(default=0.05, ge=0, le=0.2)
    """The relative spread of desired speeds (`speedDev`), cut off at two deviations."""
    startup_delay_s: float = Field(default=1.0, ge=0, le=5)
    """The time lost in moving off (`startupDelay`), which gives a capacity drop."""
    length_m: float = Field(default=5, ge=2, le=20)
    """A car's length."""
    min_gap_m: float = Field(default=2.5, ge=0.5, le=10)
    """The gap at a standstill (`minGap`)."""
    profile: ProfileName = "default"
    """A named set of drivers: `default`, `field` or `i24`."""
    sumo: Attributes = FrozenDict()
    """Attributes of SUMO's vehicle type. Trucks keep their own size and powers."""
    truck_sumo: Attributes = FrozenDict()
    """Attributes for the trucks that people drive."""

    @model_validator(mode="before")
    @classmethod
    def _start_from_the_profile(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and (profile := PROFILES.get(str(keys.get("profile")).lower())):
            return {**profile.keys, **keys}
        return keys
