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
    """The generated road. Positions count from the entry, and lanes from 0 on the right.

    Lane 0 ends at the bottleneck, where the on-ramp takes its place, unless the on-ramp merges.
    The exit lane and the acceleration lane lie to its right, and have no number.
    """

    link1_m: float = Field(default=6000, ge=200, le=200_000)
    """The distance from the entry to the off-ramp."""
    link2_m: float = Field(default=150, ge=20, le=50_000)
    """The distance from the off-ramp to the bottleneck."""
    downstream_m: float = Field(default=400, ge=50, le=50_000)
    """The distance from the bottleneck to the road's end."""
    ramp_m: float = Field(default=200, ge=50, le=5000)
    """The length of each ramp."""
    exit_lane_m: float = Field(default=300, ge=50, le=200_000)
    """The length of the exit lane."""
    full_exit_lane: bool = False
    """Whether the exit lane runs along all of link 1."""
    lanes: int = Field(default=3, ge=2, le=8)
    """The number of lanes before the bottleneck."""
    speed_limit_mps: float = Field(default=26.8, ge=5, le=MAX_SPEED_MPS)
    """The speed limit, which is also the free-flow speed."""
    on_ramp: Literal["priority", "merge"] = "priority"
    """With `priority` the ramp has its own lane. With `merge` it yields."""
    merge_lane_m: float = Field(default=250, ge=50, le=5000)
    """The length of a merge's acceleration lane, within `downstream_m`."""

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
    """The automated vehicles."""

    share: float = Field(default=0.2, ge=0, le=1)
    """The share of mainline vehicles that drive in platoons (η)."""
    size: Size = 5
    """The number of vehicles in a platoon (l)."""
    spacing_ratio: float = Field(default=2, ge=0.1, le=10)
    """How many members fit in one car's room (γ). For trucks it is worked out unless given."""
    lane: int = Field(default=1, ge=0)
    """The lane that platoons keep in SUMO."""
    min_speed_mps: float | None = Field(default=None, ge=1, le=60)
    """The lowest speed that can be ordered, by default 60% of the top speed."""
    time_gap_s: float = Field(default=1.0, ge=0.1, le=5)
    """The time gap within a platoon in SUMO."""
    vehicle: Literal["car", "truck"] = "car"
    """Either `car` or `truck`."""
    following: Literal["krauss", "cacc"] = "krauss"
    """The car-following model, `krauss` or `cacc`."""
    sizes: tuple[Size, ...] | None = Field(
        default=None, min_length=1, max_length=1000, strict=False
    )
    """A list from which each platoon draws its size. `size` then holds the rounded mean."""
    sumo: Attributes = FrozenDict()
    """Attributes of SUMO's vehicle type for all members."""
    departures: Literal["random", "even"] = "random"
    """Either `random`, or `even` for the same platoons at even gaps."""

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
    """What theory, the cheaper engines and the built-in controllers take the road to carry."""

    mainline_capacity_vph: float = Field(default=4500, gt=0, le=MAX_VPH)
    """The capacity of all lanes before the bottleneck (F)."""
    ramp_capacity_vph: float = Field(default=1500, gt=0, le=MAX_VPH)
    """A ramp's capacity (R). The bottleneck leaves F − R to the mainline."""
    buffer_veh: float = Field(default=50, gt=0, le=1e6)
    """The backlog at which the queue reaches the off-ramp (Θ)."""
    capacity_drop: float = Field(default=0, ge=0, le=0.9)
    """The share of the bottleneck's capacity that a standing queue costs in the CTM."""
    stream_speed_mps: float | None = Field(default=None, ge=1, le=60)
    """Fixes the stream speed in SUMO, which is otherwise forecast."""
    measured_with: tuple[str, ...] = Field(default=(), strict=False)
    """The SUMO-only choices that `calibrate` measured with, as `KEY=VALUE`."""

    @property
    def is_given(self) -> bool:
        """Whether the capacities were stated. Their defaults say nothing of an imported road."""
        return {"mainline_capacity_vph", "ramp_capacity_vph"} <= self.model_fields_set


class Sensors(Table):
    """Faults in what a controller's `on_step` is shown. `on_entry` and TraCI stay exact."""

    noise: float = Field(default=0, ge=0, le=1)
    """The relative standard deviation of each density, speed, flow and queue.

    Errors are log-normal, independent and unbiased. Platoons' positions stay exact.
    """
    lag_s: float = Field(default=0, ge=0, le=3600)
    """How late each measurement arrives."""


class Sumo(Table):
    """Keys that only the SUMO engine reads."""

    step_s: float = Field(default=1.0, ge=0.05, le=1)
    """The time step, 0.1 with CACC. It may not exceed a time gap, or vehicles would collide."""
    drain_limit_s: float | None = Field(default=None, ge=0, le=1e6)
    """How long a run may outlast the demand: by default 1 h + 3 × (duration + slowest trip)."""
    options: tuple[str, ...] = ()
    """A list of SUMO's options, by their long names."""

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
    """The label of tables and figures, by default the file's name."""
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
