"""The validated, frozen description of what is simulated. Units are in the key names."""

import shlex
import statistics
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from platoonlab.scenarios.ctm import Ctm
from platoonlab.scenarios.demand import MAX_VPH, Demand
from platoonlab.scenarios.drivers import Drivers
from platoonlab.scenarios.network.table import Network
from platoonlab.scenarios.sumo.attributes import Attributes, check_attributes
from platoonlab.scenarios.sumo.options import parse_options
from platoonlab.scenarios.table import FrozenDict, Table
from platoonlab.scenarios.vehicles import CACC_STEP_S, Vehicles

MAX_SPEED_MPS = 60

Size = Annotated[int, Field(ge=1, le=100)]


class Road(Table):
    """The corridor. Positions count from the entry, and lanes from the right.

    Lane 0 ends at the bottleneck, where the on-ramp takes its place, unless the on-ramp merges.
    The exit lane and the acceleration lane lie to its right, and have no number.
    """

    link1_m: float = Field(default=6000, ge=200, le=200_000)
    link2_m: float = Field(default=150, ge=20, le=50_000)
    downstream_m: float = Field(default=400, ge=50, le=50_000)
    ramp_m: float = Field(default=200, ge=50, le=5000)
    exit_lane_m: float = Field(default=300, ge=50, le=200_000)
    full_exit_lane: bool = False
    lanes: int = Field(default=3, ge=2, le=8)
    speed_limit_mps: float = Field(default=26.8, ge=5, le=MAX_SPEED_MPS)
    on_ramp: Literal["priority", "merge"] = "priority"
    merge_lane_m: float = Field(default=250, ge=50, le=5000)

    @property
    def bottleneck_m(self) -> float:
        """L = L1 + L2, the distance from the entry to the bottleneck."""
        return self.link1_m + self.link2_m

    @property
    def mainline_trip_m(self) -> float:
        """The length of a trip from the entry to the end of the road."""
        return self.bottleneck_m + self.downstream_m

    @property
    def off_ramp_trip_m(self) -> float:
        """The length of a trip from the entry to the end of the off-ramp."""
        return self.link1_m + self.ramp_m

    @property
    def on_ramp_trip_m(self) -> float:
        """The length of a trip from the start of the on-ramp to the end of the road."""
        return self.ramp_m + self.downstream_m


class Platoons(Table):
    """The automated vehicles: η is `share`, l is `size` and γ is `spacing_ratio`."""

    share: float = Field(default=0.2, ge=0, le=1)
    size: Size = 5
    spacing_ratio: float = Field(default=2, ge=0.1, le=10)
    lane: int = Field(default=1, ge=0)
    min_speed_mps: float | None = Field(default=None, ge=1, le=60)
    time_gap_s: float = Field(default=1.0, ge=0.1, le=5)
    vehicle: Literal["car", "truck"] = "car"
    following: Literal["krauss", "cacc"] = "krauss"
    sizes: tuple[Size, ...] | None = Field(
        default=None, min_length=1, max_length=1000, strict=False
    )
    """Each platoon draws one of these. `size` then holds their mean, rounded."""
    sumo: Attributes = FrozenDict()
    departures: Literal["random", "even"] = "random"
    """With "even", a seed has the same platoons, and they depart evenly spaced."""

    @property
    def mean_size(self) -> float:
        """The vehicles in the average platoon."""
        return statistics.fmean(self.sizes) if self.sizes else self.size

    @model_validator(mode="after")
    def _size_follows_sizes(self) -> Self:
        if "size" in self.model_fields_set and self.size != round(self.mean_size):
            raise ValueError(
                "platoons.size would have no effect beside platoons.sizes; remove one of them"
            )
        self.__dict__["size"] = round(self.mean_size)
        return self


class Model(Table):
    """What theory, the fluid engine and the CTM take the road to carry: F, R and Θ."""

    mainline_capacity_vph: float = Field(default=4500, gt=0, le=MAX_VPH)
    ramp_capacity_vph: float = Field(default=1500, gt=0, le=MAX_VPH)
    buffer_veh: float = Field(default=50, gt=0, le=1e6)
    capacity_drop: float = Field(default=0, ge=0, le=0.9)
    stream_speed_mps: float | None = Field(default=None, ge=1, le=60)
    measured_with: tuple[str, ...] = Field(default=(), strict=False)
    """The choices, as `KEY=VALUE`, that only SUMO has and that these values allow for."""

    @property
    def is_given(self) -> bool:
        """Whether the capacities were stated. Their defaults say nothing of an imported road."""
        return {"mainline_capacity_vph", "ramp_capacity_vph"} <= self.model_fields_set


class Sensors(Table):
    """How good the measurements are that a controller's `on_step` is shown."""

    noise: float = Field(default=0, ge=0, le=1)
    """The standard deviation of each density, speed, flow and queue, as a share of its value."""
    lag_s: float = Field(default=0, ge=0, le=3600)


class Sumo(Table):
    """Keys that only the SUMO engine reads."""

    step_s: float = Field(default=1.0, ge=0.05, le=1)
    drain_limit_s: float | None = Field(default=None, ge=0, le=1e6)
    options: tuple[str, ...] = ()

    @field_validator("options", mode="before")
    @classmethod
    def _as_words(cls, given: object) -> tuple[str, ...]:
        words = shlex.split(given) if isinstance(given, str) else given
        if not isinstance(words, list | tuple):
            raise ValueError('sumo.options is a list, such as ["--lateral-resolution", "0.8"]')
        texts = tuple(str(word).lower() if isinstance(word, bool) else str(word) for word in words)
        parse_options(texts)
        return texts


class Scenario(Table):
    """A road, its traffic and its model. Get one from `load_scenario`."""

    name: str = Field(default="scenario", max_length=200)
    road: Road = Road()
    demand: Demand = Demand()
    platoons: Platoons = Platoons()
    model: Model = Model()
    drivers: Drivers = Drivers()
    sumo: Sumo = Sumo()
    ctm: Ctm = Ctm()
    sensors: Sensors = Sensors()
    network: Network | None = None
    """An imported road. `road`, `demand` and `drivers` then hold its equivalents."""

    @property
    def min_platoon_speed_mps(self) -> float:
        """The lowest speed that a platoon may be told to drive: by default 60% of its own."""
        return self.platoons.min_speed_mps or 0.6 * Vehicles.of(self).leader.top_mps()

    @model_validator(mode="after")
    def _network_settles_its_tables(self) -> Self:
        if self.network is None:
            return self
        if (found := self.network.found) is None:
            raise ValueError("the files of [network] have not been read; use load_scenario")
        tables = found.tables()
        usual = {"lane": found.through_lane, "time_gap_s": found.platoon_gap_s}
        tables["platoons"] = {
            k: v for k, v in usual.items() if k not in self.platoons.model_fields_set
        }
        for name, values in tables.items():
            # They are not validated, and do not count as given: an imported road is as it is.
            self.__dict__[name] = getattr(self, name).model_copy()
            self.__dict__[name].__dict__.update(values)
        if self.platoons.lane not in found.lanes:
            raise ValueError(
                f"platoons.lane = {self.platoons.lane} is no lane of {self.network.entry} that "
                f"they may use; use {', '.join(map(str, found.lanes))}, counted from the kerb"
            )
        return self

    @model_validator(mode="after")
    def _vehicles_settle_the_rest(self) -> Self:
        drivers, platoons, sumo = self.drivers, self.platoons, self.sumo
        check_attributes("drivers.sumo", drivers.sumo)
        check_attributes("drivers.truck_sumo", drivers.truck_sumo)
        check_attributes("platoons.sumo", platoons.sumo)
        if platoons.sumo.get("speedDev"):
            raise ValueError("platoons.sumo.speedDev cannot be set: platoons share one speed")
        is_free = "step_s" not in sumo.model_fields_set and not self.network
        if platoons.following == "cacc" and is_free:
            self.__dict__["sumo"] = sumo.model_copy(update={"step_s": CACC_STEP_S})
        if platoons.vehicle == "truck" and "spacing_ratio" not in platoons.model_fields_set:
            ratio = min(max(0.1, round(Vehicles.of(self).spacing_ratio(platoons.mean_size), 2)), 10)
            self.__dict__["platoons"] = platoons.model_copy(update={"spacing_ratio": ratio})
        return self

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        road, platoons, model = self.road, self.platoons, self.model
        if platoons.lane >= road.lanes:
            raise ValueError(
                f"platoons.lane = {platoons.lane} is not on a road of {road.lanes} lanes; "
                f"use 0 (right) to {road.lanes - 1} (left), or raise road.lanes"
            )
        if model.ramp_capacity_vph >= model.mainline_capacity_vph:
            raise ValueError(
                f"model.ramp_capacity_vph = {model.ramp_capacity_vph:g} leaves the mainline "
                f"nothing; keep it below model.mainline_capacity_vph "
                f"({model.mainline_capacity_vph:g})"
            )
        if self.min_platoon_speed_mps > road.speed_limit_mps:
            raise ValueError(
                f"platoons.min_speed_mps = {platoons.min_speed_mps:g} is above "
                f"road.speed_limit_mps ({road.speed_limit_mps:g}); lower it"
            )
        if self.min_platoon_speed_mps > (top_mps := Vehicles.of(self).leader.top_mps()):
            raise ValueError(
                f"platoons.min_speed_mps = {platoons.min_speed_mps:g} is above the {top_mps:g} m/s "
                "that these platoons drive; lower it"
            )
        if road.on_ramp == "merge" and road.merge_lane_m + 50 > road.downstream_m:
            raise ValueError(
                f"road.merge_lane_m = {road.merge_lane_m:g} must end 50 m before the road does; "
                f"shorten it, or raise road.downstream_m ({road.downstream_m:g})"
            )
        return self
