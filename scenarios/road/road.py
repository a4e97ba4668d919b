"""The questions that a run or a study may ask of any road, and the checks that all share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.keys.table import implying
from platoonlab.scenarios.road.corridor import Corridor
from platoonlab.scenarios.road.cross_section import CrossSection, Origin
from platoonlab.scenarios.road.demand import Floats
from platoonlab.scenarios.road.ramps import RampLayout
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.inputs import Inputs
from platoonlab.scenarios.sumo.schema import parse_options
from platoonlab.scenarios.vehicles import CACC_STEP_S, Vehicles

STEP_S = 150.0
"""How long each flow of some `Steps` lasts by default."""
_ACTION_STEP = "default.action-step-length"

Keys = Mapping[str, object]
"""Overrides for `load_scenario`. There are none where a road stays as it is."""


class Plan(Protocol):
    """One seed's traffic as SUMO gets it, settled before any controller starts."""

    @property
    def scenario(self) -> Scenario:
        """The scenario from which the traffic is drawn."""

    @property
    def seed(self) -> int:
        """The seed with which the traffic is drawn."""

    @property
    def may_shift(self) -> bool:
        """Whether control could change what SUMO draws for these vehicles."""

    def write_files(self, folder: Path, *, whole: bool, outputs: str = "") -> Path:
        """Write SUMO's files, `whole` or less what a run adds itself, and name the `.sumocfg`.

        The road's own detectors write to the folder `outputs` in `folder`, if one is named.
        """


@dataclass(frozen=True)
class Steps:
    """Flows that take the place of a road's own demand, one after another."""

    mainline_vph: Sequence[float]
    off_ramp_vph: Sequence[float] | None = None
    """The off-ramp's flows, where those can be chosen. Without them it keeps its demand."""
    step_s: float = STEP_S

    @property
    def duration_s(self) -> float:
        """How long the demand lasts."""
        return self.step_s * len(self.mainline_vph)


class Road(ABC):
    """What a run or a study may ask of the road. Get one from `road_of`."""

    scenario: Scenario
    begin_s: float
    """SUMO's clock at the start of a run."""
    platoon_lanes: Sequence[int]
    """The lanes in which platoons may enter."""
    highest_limit_mps: float
    """The highest speed that may be ordered."""
    platoon_top_mps: float
    """The highest speed that a platoon can drive."""
    mainline_trip_m: float | None
    """The length of every mainline trip, or None where routes part beyond the corridor's ramps."""
    class_types: Mapping[str, Sequence[str]]
    """SUMO's vehicle types in each class, such as `on_ramp`. Empty if a type tells no class."""
    can_choose_lane: bool
    """Whether a platoon's lane is still open to an order when it reports at the entry."""
    typical_span_m: tuple[float, float] | None
    """A stretch whose free speed is that of the whole corridor, or None where limits may vary."""
    replaced_truck_share: float
    """The share of trucks among the vehicles whose place a platoon's members take."""
    can_hold_traffic: bool
    """Whether signals, stops or signs may slow or halt traffic where there is no queue."""
    has_safe_drivers: bool
    """Whether people are meant never to crash, so that a run guards them and counts any crash."""
    ramp_merges: bool
    """Whether the on-ramp's traffic takes its room at the bottleneck from the mainline."""
    truck_share: float
    """What `demand.truck_share`, or the key that stands for it, is set to."""
    load_axis: Mapping[str, Iterable[object]]
    """The key, with its values, that a map of regimes varies beside the platoons' share."""

    @abstractmethod
    def vehicle_km(self) -> float:
        """About how far all vehicles drive together."""

    @cached_property
    @abstractmethod
    def corridor(self) -> Corridor:
        """The way from the entry to the bottleneck, with every lane open."""

    @cached_property
    @abstractmethod
    def on_ramps(self) -> tuple[RampLayout, ...]:
        """The ramps that join the corridor, in driving order."""

    @abstractmethod
    def cross_sections(self, places: Sequence[tuple[str, float]]) -> list[CrossSection | None]:
        """The lanes at each edge and position on it, or None where the road has no such place.

        Without an edge, the position counts along the mainline from the corridor's entry.
        """

    @abstractmethod
    def origins(self, sections: Sequence[CrossSection], interval_s: int) -> Iterator[Origin]:
        """Each origin's demand, and what these cross-sections would count of it in free flow."""

    @abstractmethod
    def with_factors(self, interval_s: int, factors: Mapping[str, Floats]) -> Keys:
        """The keys that multiply the demand of each of the `origins`, interval by interval."""

    @abstractmethod
    def driver_key(self, attribute: str) -> str:
        """The key that sets this attribute of SUMO's vehicle type for all drivers."""

    @abstractmethod
    def plan(self, seed: int) -> Plan:
        """The traffic that SUMO gets."""

    @abstractmethod
    def check_for_sumo(self) -> None:
        """Raise `InputError`, with the key to change, if SUMO cannot run the road soundly."""

    @abstractmethod
    def check_events(self) -> None:
        """Raise `InputError` for events that this road has no room for, on any engine."""

    @abstractmethod
    def warnings(self, engine: str) -> dict[str, str]:
        """The warnings about a valid scenario that is probably not what was meant, by kind."""

    @abstractmethod
    def time_gaps_s(self, overrides: Mapping[str, object]) -> list[float]:
        """The time gaps that SUMO's step must not exceed, once these overrides have been loaded."""

    @abstractmethod
    def with_profile(self, name: str) -> dict[str, object]:
        """The keys that give the road a profile's drivers, less what was laid over its own."""

    @abstractmethod
    def under(self, steps: Steps, seed: int) -> AbstractContextManager[Keys]:
        """The keys that put the road under this demand. They hold within the block."""

    @abstractmethod
    def full_vph(self, link_vph: float, lanes: int) -> float:
        """About the mainline flow that fills the bottleneck, if so many lanes carry `link_vph`."""

    def link_capacity_vph(self, entry_vph: float, bottleneck_vph: float) -> float:
        """The model's link capacity, from what the entry's lanes and the bottleneck carry."""
        return entry_vph

    def exiting_vph(self, lane_vph: float, through_lanes: float) -> float:
        """The off-ramp's demand beside a mainline that fills so many lanes of this capacity."""
        return self.scenario.demand.off_ramp_vph

    def with_ramps(self, off_ramp_vph: float, on_ramp_vph: float) -> Keys:
        """The keys that leave only this constant demand on the ramps, if that can be chosen."""
        return {}

    def with_room_for_queue(self, link1_m: float) -> Keys:
        """The keys for so long a link 1, and just enough road to count the flow beyond it."""
        return {}

    def with_packed_entry(self) -> Keys:
        """The keys with which the entry admits as much of some `Steps` as its lanes carry."""
        return {}

    def check_room_for_delay(self) -> None:
        """Raise `InputError` if the corridor is so short that speeds can delay next to nothing."""
        return None

    def equivalent_road(self) -> Scenario:
        """A generated road with the same vehicles, on which any demand can be tried."""
        return self.scenario

    def baseline(self) -> Scenario:
        """The scenario without platoons, automation or events."""
        idle = {t: implying(getattr(self.scenario, t), {"share": 0}) for t in ("platoons", "cavs")}
        return self.scenario.model_copy(update={**idle, "events": ()})

    def equipping(self, device: str) -> list[str]:
        """The options that give every vehicle a device, and leave SUMO's random numbers alone."""
        return [f"--device.{device}.probability=1", f"--device.{device}.deterministic"]

    def key(self, name: str) -> str:
        """The key that does here what this one does on a generated road."""
        return name

    def inputs(self) -> Inputs | None:
        """The files that a worker must be sent."""
        return None

    def teleports(self) -> bool:
        """Whether SUMO moves on a vehicle that has stood for long."""
        return False

    def alters_vehicles(self) -> bool:
        """Whether something by the roadside may change a vehicle's route or type."""
        return False

    def calibrates_flow(self) -> bool:
        """Whether calibrators add and remove vehicles."""
        return False

    def refusal(self, words: str) -> InputError | None:
        """SUMO's error as bad input, where it can be the fault of a user's files."""
        return None


def check_step(scenario: Scenario, with_people: bool = True) -> None:
    """Refuse a `sumo.step_s` at which vehicles would collide."""
    step_s, kinds = scenario.sumo.step_s, Vehicles.of(scenario)
    if abs(step_s * 1000 - round(step_s * 1000)) > 1e-6:
        raise InputError(f"sumo.step_s = {step_s:g} is finer than SUMO's clock; use milliseconds")
    _check_cavs(scenario)
    drivers, platoons = scenario.drivers, scenario.platoons
    people = [
        ("drivers.sumo", drivers.sumo, kinds.car),
        ("drivers.truck_sumo", drivers.truck_sumo, kinds.truck),
    ]
    members = [("platoons.sumo", platoons.sumo, kinds.follower)]
    checked = people + members if with_people else members * bool(platoons.share)
    for table, attributes, kind in checked:
        key = f"{table}.tau" if "tau" in attributes else f"{table.partition('.')[0]}.time_gap_s"
        if (gap_s := kind["tau"]) < step_s:
            raise InputError(
                f"{key} = {gap_s:g} is shorter than sumo.step_s ({step_s:g}), so "
                f"vehicles would collide; set sumo.step_s to {gap_s:g} or less"
            )
        _check_reaction(table, attributes, key, gap_s, scenario.sumo.options if with_people else ())
        if kind.model in ("ACC", "CACC") and step_s > CACC_STEP_S:
            is_named = "carFollowModel" in attributes
            choice = f"{table}.carFollowModel" if is_named else "platoons.following"
            raise InputError(
                f"sumo.step_s = {step_s:g} is too long for the {kind.model} model of {choice}, so "
                f"vehicles would collide; set it to {CACC_STEP_S:g}"
            )


def _check_cavs(scenario: Scenario) -> None:
    """Refuse a gap of `[cavs]` below the step. Drawn gaps are raised to it, with a warning."""
    step_s = scenario.sumo.step_s
    for key in ("time_gap_s", "platoon_gap_s", "acc_gap_s") if scenario.cavs.share else ():
        if (gap_s := getattr(scenario.cavs, key) or step_s) < step_s:
            raise InputError(
                f"cavs.{key} = {gap_s:g} is shorter than sumo.step_s ({step_s:g}), so vehicles "
                f"would collide; raise the gap, or set the step to {scenario.cavs.step_s:g}"
            )


def _check_reaction(
    table: str, attributes: Mapping[str, Any], key: str, gap_s: float, options: Sequence[str]
) -> None:
    name, reaction_s = f"{table}.actionStepLength", attributes.get("actionStepLength")
    if reaction_s is None:
        name = f"--{_ACTION_STEP} in sumo.options"
        text = parse_options(options).get(_ACTION_STEP, "")
        reaction_s = float(text) if text.replace(".", "", 1).isdigit() else 0
    if gap_s < reaction_s:
        raise InputError(
            f"{name} is longer than {key} ({gap_s:g}), so vehicles would collide; shorten it"
        )


def late_event_warnings(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """A warning, after its kind, for each event that begins when the traffic has gone."""
    for number, event in enumerate(scenario.events):
        last_s = scenario.demand.duration_s + event.to_m / scenario.road.speed_limit_mps
        if event.begin_s > last_s:
            warning = (
                f"events[{number}] begins at {event.begin_s:g} s, but free traffic has passed it "
                f"by {last_s:.0f} s; its times count from the start of the run"
            )
            yield "events", warning


def cavs_warnings(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """A warning, after its kind, if the step lengthens the gaps of `[cavs]`."""
    cavs, step_s = scenario.cavs, scenario.sumo.step_s
    if cavs.share and min(cavs.gaps_s) < step_s:
        warning = (
            f"no gap may be shorter than SUMO's step, so platoons of [cavs] keep at least "
            f"{step_s:g} s, and the road carries too little; set the step to {cavs.step_s:g}"
        )
        yield "cavs", warning
