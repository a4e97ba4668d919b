"""What every engine returns: a run's figures, and what it recorded for a picture."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from platoonlab.harness.output.congestion import Congestion
from platoonlab.harness.output.footage import Footage
from platoonlab.scenarios.keys.table import FrozenDict, html_pairs

KINDS = ("mainline", "off_ramp", "on_ramp", "platoon", "other")
CLASSES = {
    "platoon": "Platoons",
    "mainline": "Mainline cars",
    "off_ramp": "Off-ramp cars",
    "on_ramp": "On-ramp cars",
    "truck": "Non-platoon trucks",
    "other": "Off-corridor cars",
}
"""The classes of vehicles, with their headings. Each vehicle is in one."""
TRIP, DELAY = "mean_travel_time_s", "trips.mean_delay_s"
TRAFFIC, DISCARDED = "network.traffic", "network.discarded"
DISCARDED_ANYWAY = "network.discarded_anyway"
"""On an imported road: as many of the discarded vehicles as plain SUMO discards too."""

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Trajectories:
    """SUMO's vehicles on the mainline: one element for each vehicle at each sampled time."""

    time_s: NDArray[np.float32]
    position_m: NDArray[np.float32]
    speed_mps: NDArray[np.float32]
    lane: NDArray[np.int8]
    """Lanes are numbered as in the scenario; the exit lane is −1."""
    kind: NDArray[np.int8]
    """An index into `KINDS`."""
    leader_of: NDArray[np.int32]
    """The id of the platoon that the vehicle leads, or −1."""
    number: NDArray[np.int32] = field(default_factory=lambda: np.empty(0, np.int32))
    """This number tells the vehicles of a kind apart. A platoon's members share theirs."""
    free_mps: NDArray[np.float32] = field(default_factory=lambda: np.empty(0, np.float32))
    """The speed that it would have had alone on the road. Below half of that it is in a queue."""
    vehicle: NDArray[np.int32] = field(default_factory=lambda: np.empty(0, np.int32))
    """A number that no other vehicle has."""
    platoon: NDArray[np.int32] = field(default_factory=lambda: np.empty(0, np.int32))
    """A number that the members of a platoon share, or −1 for a vehicle that drives alone."""


@dataclass(frozen=True)
class DensityField:
    """The CTM's mainline: a row for each sampled time and a column for each stretch of road."""

    time_s: NDArray[np.float64]
    edges_m: NDArray[np.float64]
    density_vpkm: NDArray[np.float32]


@dataclass(frozen=True)
class QueueHistory:
    """The fluid model's four queues, in effective vehicles, linear between the given times."""

    time_s: NDArray[np.float64]
    gate_veh: NDArray[np.float64]
    link1_veh: NDArray[np.float64]
    off_ramp_veh: NDArray[np.float64]
    link2_veh: NDArray[np.float64]


@dataclass(frozen=True)
class FlowDensity:
    """A calibration's points of the fundamental diagram: rows of veh/km and veh/h."""

    link: NDArray[np.float64]
    """On the saturated link."""
    approach: NDArray[np.float64]
    """On the last of link 1, as the queue grows over it."""


Trace = Trajectories | DensityField | QueueHistory


class _Attribute(Generic[_Value]):
    """A typed attribute of `RunResult`, which reads the measure of its own name."""

    def __init__(self, default: _Value) -> None:
        self.default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: "RunResult | None", owner: type) -> _Value:
        return cast(_Value, self if result is None else result.measures.get(self._name))


_Optional, _OptionalCount = _Attribute[float | None], _Attribute[int | None]


@dataclass(frozen=True, init=False)
class RunResult:
    """The outcome of one run. An attribute is None where it is undefined or the engine lacks it.

    A trip lasts from its planned departure to its arrival, so all waiting counts. A vehicle that
    a controller or a calibrator adds is in no count and no mean. On a chain, an attribute that
    speaks of the bottleneck is that of the first, and `measures` has those of each.
    """

    measures: Mapping[str, float]
    """Every figure that the run has, by name. Those without a dot are attributes too."""
    interventions: Mapping[str, int]
    """Each TraCI command of the controller's that changed something, and how often it did."""
    alterations: tuple[str, ...]
    """How those commands changed the experiment itself, such as "raises a speed limit"."""
    metrics: Mapping[str, float]
    """What the controller's `on_end` returned."""
    trace: Trace | Footage | Congestion | FlowDensity | None = field(compare=False, repr=False)
    """What a plot needs, if the run was asked to record it."""

    # The probes declare what these mean. The list is closed, since a controller's metric may have
    # any other name without a dot.
    planned = _Attribute(0)
    arrived = _Attribute(0)
    mean_travel_time_s = _Optional(None)
    vht = _Attribute(0.0)
    platoon_time_s = _Optional(None)
    mainline_time_s = _Optional(None)
    off_ramp_time_s = _Optional(None)
    on_ramp_time_s = _Optional(None)
    off_ramp_blocked_s = _Attribute(0.0)
    platoons = _Attribute(0)
    platoons_cut_short = _Attribute(0)
    platoons_intact_share = _Optional(None)
    bottleneck_headway_p25_s = _Optional(None)
    collisions = _Attribute(0)
    teleports = _Attribute(0)
    platoons_off_lane = _Attribute(0)
    mean_entry_wait_s = _Optional(None)
    stream_speed_mps = _Optional(None)
    queue_discharge_vph = _Optional(None)
    mean_queue_veh = _Optional(None)
    spillback_share = _Optional(None)
    gridlock_at_m = _Optional(None)
    truck_time_s = _Optional(None)
    platoon_vehicles = _OptionalCount(None)
    on_ramp_wait_s = _Optional(None)
    on_ramp_stopped = _OptionalCount(None)
    on_ramp_stopped_share = _Optional(None)
    fuel_kg = _Optional(None)
    co2_kg = _Optional(None)
    slipstream_fuel_kg = _Optional(None)
    slipstream_co2_kg = _Optional(None)
    net_fuel_kg = _Optional(None)
    net_co2_kg = _Optional(None)
    platoon_fuel_kg = _Optional(None)
    mainline_fuel_kg = _Optional(None)
    off_ramp_fuel_kg = _Optional(None)
    on_ramp_fuel_kg = _Optional(None)
    truck_fuel_kg = _Optional(None)
    platoon_co2_kg = _Optional(None)
    mainline_co2_kg = _Optional(None)
    off_ramp_co2_kg = _Optional(None)
    on_ramp_co2_kg = _Optional(None)
    truck_co2_kg = _Optional(None)
    other_time_s = _Optional(None)
    other_fuel_kg = _Optional(None)
    other_co2_kg = _Optional(None)
    network_teleports = _OptionalCount(None)
    network_collisions = _OptionalCount(None)
    removed = _Attribute(0)

    def __init__(
        self,
        measures: Mapping[str, float | None] = FrozenDict(),
        *,
        interventions: Mapping[str, int] = FrozenDict(),
        alterations: tuple[str, ...] = (),
        metrics: Mapping[str, float] = FrozenDict(),
        trace: Trace | Footage | Congestion | FlowDensity | None = None,
    ) -> None:
        """A measure that is None is undefined, and is left out."""
        if plain := [name for name in measures if "." not in name and name not in _DEFAULTS]:
            raise ValueError(f"{plain[0]} could be a user's metric; give it a name with a dot")
        every = _DEFAULTS | dict(measures)
        vars(self).update(
            measures=FrozenDict(item for item in every.items() if item[1] is not None),
            interventions=FrozenDict(interventions),
            alterations=alterations,
            metrics=FrozenDict(metrics),
            trace=trace,
        )

    def with_measures(self, changes: Mapping[str, float | None]) -> Self:
        """A copy of the result in which these measures are replaced."""
        return replace(self, measures=FrozenDict({**self.measures, **changes}))

    def difference_from(self, other: "RunResult") -> str | None:
        """The first attribute that both results have and that differs by more than rounding."""
        for name in MEASURES:
            here, there = self.measures.get(name), other.measures.get(name)
            if not (here is None or there is None or math.isclose(here, there, abs_tol=1e-9)):
                return name
        return None

    @property
    def problems(self) -> list[str]:
        """Why the run's times cannot be trusted. The list is empty for a valid run."""
        discarded, excused = (int(self.measures.get(n, 0)) for n in (DISCARDED, DISCARDED_ANYWAY))
        unfinished = self.planned - self.arrived - discarded
        counts = {
            f"of {self.planned} planned vehicles did not arrive": unfinished,
            f"of {self.planned} planned vehicles were discarded by SUMO before they could depart, "
            "beyond any that it discards in a plain run": discarded - excused,
            "vehicles were removed by the controller": self.removed,
            "collisions": self.collisions - (self.network_collisions or 0),
            "teleports": self.teleports - (self.network_teleports or 0),
        }
        problems = [f"{count} {what}" for what, count in counts.items() if count]
        if self.gridlock_at_m is not None:
            problems.append(
                f"gridlock {self.gridlock_at_m:.0f} m from the entry, where vehicles that must "
                "leave their lane find no room in the next (lengthen road.link2_m or "
                "road.exit_lane_m, lower platoons.size, or keep platoons out of lane 0)"
            )
        return problems

    def _repr_html_(self) -> str:
        """What a notebook shows: the trips, and whether the run is valid."""
        times_s = {"All vehicles": self.mean_travel_time_s}
        times_s |= {name: self.measures.get(f"{kind}_time_s") for kind, name in CLASSES.items()}
        rows = [
            (f"{name}: mean trip, s", f"{s:.1f}") for name, s in times_s.items() if s is not None
        ]
        rows += [(name, f"{value:.6g}") for name, value in self.metrics.items()]
        rows.append(("Vehicles that arrived", f"{self.arrived} of {self.planned}"))
        return html_pairs([*rows, ("Problems", "; ".join(self.problems) or "none")])

    def as_dict(self) -> dict[str, Any]:
        """The result as `run --json` prints it, with the dotted measures nested by group."""
        nested: dict[str, Any] = dict.fromkeys(MEASURES)
        for name, value in self.measures.items():
            match name.split(".", 1):
                case ["bottlenecks", rest]:
                    number, _, member = rest.partition(".")
                    bottlenecks = nested.setdefault("bottlenecks", [])
                    bottlenecks += ({} for _ in range(len(bottlenecks), int(number) + 1))
                    bottlenecks[int(number)][member] = value
                case [group, member]:
                    nested.setdefault(group, {})[member] = value
                case _:
                    nested[name] = value
        of_controller = {
            "interventions": dict(self.interventions),
            "alterations": list(self.alterations),
            "metrics": dict(self.metrics),
        }
        return nested | {name: part for name, part in of_controller.items() if part}


_DEFAULTS = {name: a.default for name, a in vars(RunResult).items() if isinstance(a, _Attribute)}
MEASURES = list(_DEFAULTS)
"""The measures whose names have no dot."""
POOLED_MEASURES = CUT_SHORT, INTACT, OFF_LANE = "cut_short_share", "intact_share", "off_lane_share"
"""The shares that a study takes over the platoons of all a row's runs."""
