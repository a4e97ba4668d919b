"""The one way between a controller and the traffic, alike for every engine.

Reports pass it on their way to the controller. Instructions pass it on their way back, become
release times and speeds, and are put on record.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from platoonlab.controllers.interface import (
    Entry,
    Instruction,
    LaneState,
    PlatoonState,
    Ramp,
    Section,
    Traffic,
)
from platoonlab.harness.guarding.guard import Hooks
from platoonlab.scenarios.keys import Sensors
from platoonlab.scenarios.plan import DemandPlan
from platoonlab.scenarios.road import road_of
from platoonlab.scenarios.vehicles import Vehicles

TRACK_INTERVAL_S = 5.0
"""How often `track` corrects a platoon's speed."""
_OWN_STREAM = 31
"""Neither a demand plan nor a controller draws from this stream of a seed."""
_Reading = TypeVar("_Reading", Traffic, Section, LaneState, PlatoonState, Ramp)


@dataclass(frozen=True, slots=True)
class DelayLimits:
    """How much delay by speeds a road allows, where a platoon cannot drive as it likes."""

    max_delay_s: float
    """The longest that can be carried out."""
    margin_s: Callable[[float], float]
    """How much too early to aim, given the delay, since traffic can only make a platoon late."""
    top_mps: float | None = None
    """Its mean speed on the empty road, where platoons differ in that."""


@dataclass(slots=True)
class Order:
    """What one platoon, or one part of a split one, is to do at present."""

    id: int
    size: int
    lane: int
    entry_s: float
    """Its planned departure, from which its trip counts."""
    arrival_s: float
    """Its unhindered arrival at the bottleneck."""
    delay_s: float
    release_s: float
    """When it may enter the road: later than `entry_s` only at a gate."""
    speed_mps: float | None = None
    """The speed to keep as far as the bottleneck. None leaves the platoon alone."""
    cut_short: bool = False
    limits: DelayLimits | None = None
    is_fixed: bool = False
    """Whether the speed was given as such, and is not to be corrected."""
    width: int = 1

    def state(self, position_m: float, speed_mps: float, lane: int | None = None) -> PlatoonState:
        """The platoon as a controller sees it. Engines with lanes give the real one."""
        lane = self.lane if lane is None else lane
        return PlatoonState(
            self.id, self.size, lane, position_m, speed_mps, self.arrival_s, self.delay_s
        )


class Decision(NamedTuple):
    """An instruction as it passed the link."""

    time_s: float
    platoon: int
    instruction: Instruction
    cut_short: bool
    """Whether this or an earlier one asked more of the platoon than its lowest speed allows."""


class Link:
    """Stands between an engine and its controller.

    The engine calls `admit` at each platoon's planned departure, `revise` every
    `step_interval_s` unless that is None, and `steer` every `TRACK_INTERVAL_S` if `tracks`.
    """

    def __init__(self, plan: DemandPlan, guard: Hooks, actuation: str, record: bool = True) -> None:
        """Without `record` it keeps no decisions, of which a fluid run can have millions."""
        scenario = plan.scenario
        self._guard = guard
        self._sensing = Sensing(scenario.sensors, plan.seed)
        self._lane = scenario.platoons.lane
        self._sizes = map(int, plan.platoon_sizes)
        self._distance_m = scenario.road.bottleneck_m
        self.top_mps = Vehicles.of(scenario).leader.top_mps()
        """What a platoon drives on an empty road."""
        self._fastest_mps = road_of(scenario).platoon_top_mps
        self._min_speed_mps = scenario.min_platoon_speed_mps
        self.gates = actuation == "gate"
        self.tracks = actuation == "track"
        self.step_interval_s = guard.step_interval_s
        self.platoons = 0
        self.cut_short = 0
        self.has_widened = False
        self.decisions: list[Decision] | None = [] if record else None

    def admit(
        self,
        time_s: float,
        stream_speed_mps: float,
        limits: DelayLimits | None = None,
        size: int = 0,
    ) -> list[Order]:
        """Ask about a platoon, by default the plan's next. Gives its order, or its two parts'."""
        size, lane, distance_m = size or next(self._sizes), self._lane, self._distance_m
        slack_s = distance_m / self._min_speed_mps - distance_m / stream_speed_mps
        if limits:
            slack_s = limits.max_delay_s
        max_delay_s = math.inf if self.gates else max(0.0, slack_s)
        entry = Entry(self.platoons, time_s, size, lane, distance_m, stream_speed_mps, max_delay_s)
        instruction = self._guard.on_entry(entry)
        if instruction.lane is not None:
            lane = instruction.lane
        split = instruction.split
        front = self._order(
            entry, size - split.size if split else size, lane, instruction.delay_s, limits
        )
        if instruction.speed_mps or instruction.width:
            self._shape(front, instruction)
        orders = [front]
        if split:
            orders.append(self._order(entry, split.size, lane, split.delay_s, limits))
        if self.decisions is not None:
            self.decisions += [Decision(time_s, o.id, instruction, o.cut_short) for o in orders]
        return orders

    def revise(self, traffic: Traffic, orders: dict[int, Order]) -> list[Order]:
        """Show the controller the traffic, and update the `orders` that it changes.

        A gate can only change the delay of a platoon that it still holds.
        """
        if (seen := self._sensing.received(traffic)) is None:
            return []
        revisions = self._guard.on_step(seen)
        changed = []
        for state in traffic.platoons if revisions else ():
            if (instruction := revisions.get(state.id)) is None:
                continue
            order = orders[state.id]
            before = (order.lane, order.delay_s, order.speed_mps, order.width)
            was_fixed, order.is_fixed = order.is_fixed, False
            if instruction.lane is not None:
                order.lane = instruction.lane
            if self.gates:
                order.speed_mps = None
                if order.release_s > traffic.time_s:
                    order.delay_s = instruction.delay_s
                    order.release_s = max(traffic.time_s, order.entry_s + order.delay_s)
            elif instruction.delay_s != order.delay_s or was_fixed:
                order.delay_s = instruction.delay_s
                self._aim(order, traffic.time_s, state.position_m)
            self._shape(order, instruction)
            if self.decisions is not None:
                self.decisions.append(
                    Decision(traffic.time_s, order.id, instruction, order.cut_short)
                )
            if (order.lane, order.delay_s, order.speed_mps, order.width) != before:
                changed.append(order)
        return changed

    def steer(self, order: Order, time_s: float, position_m: float) -> None:
        """Correct a delayed platoon's speed, so that it keeps its arrival time."""
        if order.speed_mps is not None and not order.is_fixed:
            order.speed_mps = self._bounded(order, self._needed_mps(order, time_s, position_m))

    def _shape(self, order: Order, instruction: Instruction) -> None:
        """Take over a speed and a width."""
        order.width = instruction.width or order.width
        self.has_widened |= order.width > 1
        if speed_mps := instruction.speed_mps:
            order.speed_mps = min(max(speed_mps, self._min_speed_mps), self._fastest_mps)
            order.is_fixed = True
            if speed_mps < self._min_speed_mps * (1 - 1e-9):
                self._count_cut_short(order)

    def _order(
        self, entry: Entry, size: int, lane: int, delay_s: float, limits: DelayLimits | None
    ) -> Order:
        release_s = entry.time_s + delay_s if self.gates else entry.time_s
        order = Order(self.platoons, size, lane, entry.time_s, entry.arrival_s, delay_s, release_s)
        order.limits = limits
        self.platoons += 1
        if delay_s and not self.gates:
            self._aim(order, entry.time_s, 0.0)
            if limits and delay_s > limits.max_delay_s:
                self._count_cut_short(order)
        return order

    def _aim(self, order: Order, time_s: float, position_m: float) -> None:
        if not order.delay_s:
            order.speed_mps = None
            return
        needed_mps = self._needed_mps(order, time_s, position_m)
        order.speed_mps = self._bounded(order, needed_mps)
        if needed_mps < self._min_speed_mps * (1 - 1e-9):
            self._count_cut_short(order)

    def _count_cut_short(self, order: Order) -> None:
        if not order.cut_short:
            order.cut_short = True
            self.cut_short += 1

    def _needed_mps(self, order: Order, time_s: float, position_m: float) -> float:
        """At the entry this is the paper's v = L/(L/v0 + W)."""
        left_s = order.arrival_s + order.delay_s - time_s
        if order.limits:
            left_s -= order.limits.margin_s(order.delay_s)
        return (self._distance_m - position_m) / left_s if left_s > 0 else math.inf

    def _bounded(self, order: Order, speed_mps: float) -> float:
        top_mps = (order.limits and order.limits.top_mps) or self.top_mps
        return min(max(speed_mps, self._min_speed_mps), top_mps)


class Sensing:
    """Stands between what an engine measures and what `on_step` is shown."""

    def __init__(self, sensors: Sensors, seed: int) -> None:
        self._lag_s = sensors.lag_s
        self._sigma = math.sqrt(math.log1p(sensors.noise**2))
        self._rng = np.random.default_rng([seed, _OWN_STREAM])
        self._under_way: deque[Traffic] = deque()

    def received(self, now: Traffic) -> Traffic | None:
        """The newest measurement that has arrived since the last call, if any has."""
        self._under_way.append(now)
        seen = None
        while self._under_way and self._under_way[0].time_s + self._lag_s <= now.time_s + 1e-9:
            seen = self._under_way.popleft()
        if seen is None:
            return None
        if seen is not now:
            # A controller knows what it has ordered, and cannot order a platoon that has gone.
            delays_s = {platoon.id: platoon.delay_s for platoon in now.platoons}
            still = (replace(p, delay_s=delays_s[p.id]) for p in seen.platoons if p.id in delays_s)
            seen = replace(seen, platoons=tuple(still))
        return self._noisy(seen) if self._sigma else seen

    def _noisy(self, traffic: Traffic) -> Traffic:
        return replace(
            self._off(traffic, "queue_veh"),
            sections=tuple(map(self._noisy_section, traffic.sections)),
            platoons=tuple(self._off(platoon, "speed_mps") for platoon in traffic.platoons),
            on_ramp=self._off(traffic.on_ramp, "flow_vph", "queue_veh"),
            off_ramp=self._off(traffic.off_ramp, "flow_vph", "queue_veh"),
        )

    def _noisy_section(self, section: Section) -> Section:
        names = "density_vpkm", "speed_mps"
        lanes = section.lanes and tuple(self._off(lane, *names) for lane in section.lanes)
        return replace(self._off(section, *names), lanes=lanes)

    def _off(self, reading: _Reading, *names: str) -> _Reading:
        """Log-normal factors with a mean of 1 keep a value positive, and right on average."""
        factors = self._rng.lognormal(-(self._sigma**2) / 2, self._sigma, len(names)).tolist()
        values = {n: getattr(reading, n) * f for n, f in zip(names, factors, strict=True)}
        return replace(reading, **values)
