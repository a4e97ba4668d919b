"""The validated, frozen description of what is simulated."""

from itertools import accumulate
from textwrap import shorten
from typing import Any, Self

from pydantic import Field, ModelWrapValidatorHandler, model_validator

from platoonlab.scenarios.keys.demand import Demand
from platoonlab.scenarios.keys.drivers import Cavs, Drivers, step_below_s
from platoonlab.scenarios.keys.network import Network
from platoonlab.scenarios.keys.road import (
    MAX_STRETCHES,
    Geometry,
    Incident,
    Stretch,
    check_events,
    check_stretches,
    demands,
    geometries,
)
from platoonlab.scenarios.keys.sections import (
    Ctm,
    FollowingKeys,
    Model,
    Platoons,
    Radio,
    Safety,
    Sensors,
    Sumo,
)
from platoonlab.scenarios.keys.table import FrozenDict, Table, Written, dotted, html_pairs, implying
from platoonlab.scenarios.sumo.schema import check_attributes
from platoonlab.scenarios.vehicles import CACC_STEP_S, Vehicles

LAW_STEP_S = 0.1
"""SUMO's step under a following law, unless the scenario gives one."""
_OUTLINE = {
    "road": {"link1_m", "link2_m", "lanes"},
    "demand": {"mainline_vph", "off_ramp_vph", "on_ramp_vph", "duration_s"},
    "platoons": {"share", "size"},
}
_SHOWN = 20


class Scenario(Table):
    """A road, its traffic and its model. Get one from `load_scenario`."""

    name: str = Field(default="scenario", max_length=200)
    """The label of tables and figures, by default the file's name."""
    road: Geometry = Geometry()
    demand: Demand = Demand()
    platoons: Platoons = Platoons()
    cavs: Cavs = Cavs()
    model: Model = Model()
    drivers: Drivers = Drivers()
    sumo: Sumo = Sumo()
    ctm: Ctm = Ctm()
    sensors: Sensors = Sensors()
    radio: Radio = Radio()
    following: FollowingKeys = FollowingKeys()
    safety: Safety = Safety()
    network: Network | None = None
    """An imported road. `road`, `demand` and `drivers` then hold its equivalents."""
    events: tuple[Incident, ...] = Field(default=(), max_length=100, strict=False)
    stretches: tuple[Stretch, ...] = Field(default=(), max_length=MAX_STRETCHES, strict=False)
    _written: Written = Written()

    @property
    def bottlenecks_m(self) -> tuple[float, ...]:
        """The distance from the entry to each bottleneck."""
        return tuple(accumulate(r.bottleneck_m for r in geometries(self.road, self.stretches)))

    @property
    def min_platoon_speed_mps(self) -> float:
        """The lowest speed that a platoon may be told to drive: by default 60% of its own."""
        return self.platoons.min_speed_mps or 0.6 * Vehicles.of(self).leader.top_mps()

    def _repr_html_(self) -> str:
        """What a notebook shows: the road and its traffic, and then each key off its default."""
        unread = {"name": True, "model": True, "network": {"found"}}
        shown = dict(dotted(self.model_dump(include=_OUTLINE)))
        shown |= dotted(self.model_dump(exclude=unread, exclude_defaults=True))  # type: ignore[arg-type]
        pairs = [(key, shorten(str(value), 80)) for key, value in shown.items() if value != {}]
        more = [("…", "model_dump() has every key")] * (len(pairs) > _SHOWN)
        return html_pairs([("name", self.name), *pairs[:_SHOWN], *more])

    @model_validator(mode="wrap")
    @classmethod
    def _with_implied_values(cls, values: Any, build: ModelWrapValidatorHandler[Self]) -> Self:
        """Some tables decide keys of others, so the scenario is built anew with each of those."""
        scenario = build(values)
        for settle in (_implied_by_network, _implied_by_vehicles, _implied_by_model):
            if not isinstance(values, Scenario) and (tables := settle(scenario)):
                written = {name: getattr(scenario, name) for name in scenario.model_fields_set}
                scenario = build(written | tables)
        check_events(scenario.events, scenario.bottlenecks_m[-1])
        _check_each_stretch(scenario)
        return scenario

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        road, platoons = self.road, self.platoons
        if platoons.lane >= road.lanes:
            raise ValueError(
                f"platoons.lane = {platoons.lane} is not on a road of {road.lanes} lanes; "
                f"use 0 (right) to {road.lanes - 1} (left), or raise road.lanes"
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
        _check_reserved_lane(self)
        return self


def _check_each_stretch(scenario: Scenario) -> None:
    roads = geometries(scenario.road, scenario.stretches)
    models = (scenario.model, *(stretch.model for stretch in scenario.stretches))
    for number, (road, model) in enumerate(zip(roads, models, strict=True)):
        prefix = f"stretches[{number - 1}]." if number else ""
        if model and model.ramp_capacity_vph >= model.mainline_capacity_vph:
            raise ValueError(
                f"{prefix}model.ramp_capacity_vph = {model.ramp_capacity_vph:g} leaves the "
                f"mainline nothing; keep it below {prefix}model.mainline_capacity_vph "
                f"({model.mainline_capacity_vph:g})"
            )
        if road.on_ramp == "merge" and road.merge_lane_m + 50 > road.downstream_m:
            table = prefix or "road."
            raise ValueError(
                f"{table}merge_lane_m = {road.merge_lane_m:g} must end 50 m before the road does; "
                f"shorten it, or raise {table}downstream_m ({road.downstream_m:g})"
            )
    if not scenario.network:
        flows = demands(scenario.demand, scenario.stretches)
        check_stretches(roads, flows, scenario.platoons.share)


def _check_reserved_lane(scenario: Scenario) -> None:
    road, drivers = scenario.road, scenario.drivers
    if (lane := road.reserved_lane) is None:
        return
    if lane != road.lanes - 1:
        raise ValueError(
            f"road.reserved_lane = {lane} is not the left lane of {road.lanes}, and people could "
            f"not cross any other to reach their ramp; use {road.lanes - 1}"
        )
    if road.lanes == 2 and any(
        r.on_ramp == "priority" for r in geometries(road, scenario.stretches)
    ):
        raise ValueError(
            "road.reserved_lane takes the only lane that passes the bottleneck; raise road.lanes, "
            "or set road.on_ramp = merge"
        )
    if "vClass" in {*drivers.sumo, *drivers.truck_sumo, *scenario.platoons.sumo}:
        raise ValueError(
            "road.reserved_lane admits vehicles by their vClass, so that cannot be set in "
            "drivers.sumo, drivers.truck_sumo or platoons.sumo; remove it there"
        )


def with_sure_orders(scenario: Scenario) -> Scenario:
    """The scenario with a perfect radio and full compliance. Without control it runs just alike."""
    platoons = scenario.platoons.model_copy(update={"compliance": 1.0})
    return scenario.model_copy(update={"radio": Radio(), "platoons": platoons})


def under_law(scenario: Scenario) -> Scenario:
    """The scenario as a following law runs it: at a short step, and free to choose its gaps."""
    sumo, platoons = scenario.sumo, scenario.platoons
    if "step_s" not in sumo.model_fields_set:
        sumo = sumo.model_copy(update={"step_s": min(sumo.step_s, LAW_STEP_S)})
    # By default SUMO takes it for a collision to come within the gap at a standstill.
    attributes = FrozenDict({"collisionMinGapFactor": 0.1, **platoons.sumo})
    platoons = platoons.model_copy(update={"sumo": attributes, "following": "krauss"})
    return scenario.model_copy(update={"sumo": sumo, "platoons": platoons})


def open_road(scenario: Scenario) -> Scenario:
    """The scenario with every lane open to all at all times, which is what `[model]` describes."""
    road = implying(scenario.road, {"reserved_lane": None})
    return scenario.model_copy(update={"events": (), "road": road})


def _implied_by_network(scenario: Scenario) -> dict[str, object]:
    if (network := scenario.network) is None:
        return {}
    if (survey := network.found) is None:
        raise ValueError("the files of [network] have not been read; use load_scenario")
    surveyed = {"lane": survey.through_lane, "time_gap_s": survey.platoon_gap_s}
    unset = {k: v for k, v in surveyed.items() if k not in scenario.platoons.model_fields_set}
    if (lane := unset.get("lane", scenario.platoons.lane)) not in survey.lanes:
        raise ValueError(
            f"platoons.lane = {lane} is no lane of {network.entry} that they may use; "
            f"use {', '.join(map(str, survey.lanes))}, counted from the kerb"
        )
    first, *later = survey.parts
    written = scenario.stretches
    keys = (
        stretch.model_fields_set - ({"model"} if n < len(later) else set())
        for n, stretch in enumerate(written)
    )
    if any(keys):
        raise ValueError(
            "beside [network], [[stretches]] hold only the model of each bottleneck after the "
            "first; remove them, and list the bottlenecks' edges in network.bottleneck"
        )
    stretches = tuple(
        implying(stretch, {"link1_m": p.off_ramp_m, "link2_m": p.bottleneck_m - p.off_ramp_m})
        for stretch, p in zip((*written, *[Stretch()] * len(later)), later, strict=False)
    )
    tables = first.tables() | {"platoons": unset}
    gap_s = unset.get("time_gap_s", scenario.platoons.time_gap_s)
    tables["sumo"] = {"step_s": _imported_step_s(scenario, survey.step_s, gap_s)}
    implied = {name: implying(getattr(scenario, name), values) for name, values in tables.items()}
    return {**implied, "stretches": stretches}


def _imported_step_s(scenario: Scenario, configured_s: float, platoon_gap_s: float) -> float:
    """The step that is given, or else the road's own, unless that is longer than a gap."""
    platoons, cavs = scenario.platoons, scenario.cavs
    if "step_s" in scenario.sumo.model_fields_set:
        return scenario.sumo.step_s
    steps_s = [configured_s]
    if platoons.share and platoons.following == "cacc":
        steps_s.append(CACC_STEP_S)
    if platoons.share and platoon_gap_s < configured_s:
        steps_s.append(step_below_s(platoon_gap_s))
    if cavs.share and cavs.shortest_gap_s < configured_s:
        steps_s.append(cavs.step_s)
    return min(steps_s)


def _implied_by_model(scenario: Scenario) -> dict[str, tuple[Stretch, ...]]:
    """A stretch's own model has the keys of `[model]` that it does not set."""

    def filled(stretch: Stretch) -> Stretch:
        if not (model := stretch.model) or scenario.network:
            return stretch
        rest = {key: value for key, value in scenario.model if key not in model.model_fields_set}
        return implying(stretch, {"model": implying(model, rest)})

    return {"stretches": tuple(map(filled, scenario.stretches))} if scenario.stretches else {}


def _implied_by_vehicles(scenario: Scenario) -> dict[str, Table]:
    drivers, platoons, sumo = scenario.drivers, scenario.platoons, scenario.sumo
    check_attributes("drivers.sumo", drivers.sumo)
    check_attributes("drivers.truck_sumo", drivers.truck_sumo)
    check_attributes("platoons.sumo", platoons.sumo)
    if platoons.sumo.get("speedDev"):
        raise ValueError("platoons.sumo.speedDev cannot be set: platoons share one speed")
    tables: dict[str, Table] = {}
    is_free = "step_s" not in sumo.model_fields_set and not scenario.network
    if platoons.following == "cacc" and is_free:
        tables["sumo"] = implying(sumo, {"step_s": CACC_STEP_S})
    elif scenario.cavs.share and is_free:
        tables["sumo"] = implying(sumo, {"step_s": scenario.cavs.step_s})
    if platoons.vehicle == "truck" and "spacing_ratio" not in platoons.model_fields_set:
        ratio = round(Vehicles.of(scenario).spacing_ratio(platoons.mean_size), 2)
        tables["platoons"] = platoons.model_copy(update={"spacing_ratio": min(max(0.1, ratio), 10)})
    return tables
