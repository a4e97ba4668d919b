"""The `[network]` table, and the survey of an imported road that it stores."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from platoonlab.scenarios.keys.demand import STREAMS, Profile
from platoonlab.scenarios.keys.drivers import ProfileName
from platoonlab.scenarios.keys.road import MAX_STRETCHES
from platoonlab.scenarios.keys.table import Attributes, FrozenDict, Table
from platoonlab.scenarios.sumo.schema import check_attributes

Positive = Annotated[float, Field(gt=0, le=1e9)]
Flows = Annotated[tuple[Annotated[float, Field(ge=0)], ...], Field(min_length=1, strict=False)]
_CHANGES = {
    "demand.arrivals": "arrivals",
    "demand.truck_share": "truck_share",
    "drivers.profile": "profile",
    "drivers.sumo": "drivers",
}


def imported_key(key: str) -> str:
    """The key that does on an imported road what this one does on a generated road."""
    for generated, imported in _CHANGES.items():
        if f"{key}.".startswith(f"{generated}."):
            return f"network.changes.{imported}{key.removeprefix(generated)}"
    return key


class OriginFactors(Table):
    """Factors on the traffic that departs from one edge. At other times it stays as it is."""

    edge: str
    """The first edge of the routes."""
    begin_s: float = Field(default=0, ge=0, le=1e9)
    """When the first interval begins, on SUMO's clock."""
    interval_s: float = Field(ge=1, le=1e9)
    """The length of each interval."""
    factors: tuple[Annotated[float, Field(ge=0, le=100)], ...] = Field(min_length=1, strict=False)
    """A list with each interval's factor."""


class Changes(Table):
    """Changes to an imported road's traffic. They leave its files alone."""

    scale: float = Field(default=1, gt=0, le=100)
    """A factor on all traffic."""
    origins: tuple[OriginFactors, ...] | None = Field(default=None, min_length=1, strict=False)
    arrivals: Literal["given", "steady"] = "given"
    """With `steady`, each origin's departures are spread evenly over every five minutes."""
    truck_share: float = Field(default=0, ge=0, le=1)
    """The share of cars that become trucks, where their route allows it."""
    profile: ProfileName | None = None
    """Gives every car, van, truck and bus this profile's driver."""
    drivers: Attributes = FrozenDict()
    """Attributes of SUMO's vehicle type for the same vehicles."""

    @model_validator(mode="after")
    def _attributes_are_sumos(self) -> Self:
        check_attributes("network.changes.drivers", self.drivers)
        return self


class Survey(Table):
    """What was read from the files. It is stored, so that a scenario opens without them."""

    digest: str
    """A hash of the contents of every input."""
    edges: tuple[str, ...] = Field(min_length=2, strict=False)
    """The edges from the entry to the last bottleneck, both included."""
    begin_s: float
    duration_s: Positive
    step_s: Positive
    """The configuration's step."""
    vehicles: int
    off_ramp_m: Positive
    bottleneck_m: Positive
    downstream_m: Positive
    speed_mps: Positive
    """The mean of the commonest vehicle type over the empty corridor."""
    lanes: tuple[int, ...] = Field(min_length=1, strict=False)
    """The lanes of the entry that some platoon may use."""
    through_lane: int
    platoon_gap_s: Positive
    time_gap_s: float
    length_m: Positive
    min_gap_m: float
    interval_s: Positive
    mainline_vph: Flows
    off_ramp_vph: Flows
    on_ramp_vph: Flows
    cautions: tuple[str, ...] = Field(default=(), strict=False)
    changes: Changes | None = None
    """The changes to the traffic that this survey allows for."""
    stretches: "tuple[Survey, ...] | None" = Field(default=None, min_length=2, strict=False)
    """Where there are several bottlenecks, a survey of the way to each from the one before."""

    @property
    def parts(self) -> "tuple[Survey, ...]":
        """The survey of each stretch."""
        return self.stretches or (self,)

    @property
    def bottlenecks(self) -> tuple[str, ...]:
        """The bottlenecks' edges, in driving order."""
        return tuple(part.edges[-1] for part in self.parts)

    def tables(self) -> dict[str, dict[str, Any]]:
        """The road, demand and drivers that stand for the network outside SUMO, by table."""
        demand: dict[str, Any] = {"duration_s": self.duration_s}
        for stream in STREAMS:
            vph = getattr(self, f"{stream}_vph")
            profile = Profile.model_construct(interval_s=self.interval_s, vph=vph)
            demand |= {f"{stream}_vph": max(vph), f"{stream}_profile": profile}
        road = {
            "link1_m": self.off_ramp_m,
            "link2_m": self.bottleneck_m - self.off_ramp_m,
            "downstream_m": self.downstream_m,
            "lanes": max(self.lanes) + 1,
            "speed_limit_mps": self.speed_mps,
        }
        drivers = self.model_dump(include={"time_gap_s", "length_m", "min_gap_m"})
        return {"road": road, "demand": demand, "drivers": drivers}


class Network(Table):
    """An imported road: a SUMO configuration, and the corridor in it."""

    config: str
    """The `.sumocfg`, relative to the scenario file."""
    entry: str
    """The edge at whose start platoons get their instruction."""
    bottleneck: str | tuple[str, ...]
    """The edge to whose start they are timed, or a list of such edges in driving order."""
    begin_s: float | None = Field(default=None, ge=0, le=1e9)
    """The time on SUMO's clock from which departures are taken."""
    changes: Changes | None = None
    found: Survey | None = None
    """What platoonlab read from the files, so that the scenario opens without them. Do not edit
    it."""

    @property
    def bottlenecks(self) -> tuple[str, ...]:
        """The edges of `bottleneck`, always as a tuple."""
        return (self.bottleneck,) if isinstance(self.bottleneck, str) else self.bottleneck

    @field_validator("bottleneck", mode="before")
    @classmethod
    def _as_edges(cls, value: object) -> str | tuple[str, ...]:
        listed = value if isinstance(value, list | tuple) else [value]
        # An edge named 12 is a number to TOML, and to `--set`.
        edges = tuple(str(edge) for edge in listed if type(edge) in (str, int, float))
        if not 0 < len(listed) == len(set(edges)) <= MAX_STRETCHES + 1:
            raise ValueError(
                f"network.bottleneck = {value!r:.80} is not valid: name an edge, or a list of up "
                f'to {MAX_STRETCHES + 1} different ones in driving order, such as ["E4", "E8"]'
            )
        return edges if edges[1:] else edges[0]
