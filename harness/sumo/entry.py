"""Feeding the demand plan to SUMO, and asking the controller about each platoon.

Vehicles are added as they fall due, not from a route file, because a gate or a choice of lane
changes which slots are free for the cars behind.
"""

import math
from collections import deque
from functools import cache
from itertools import product
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from platoonlab.harness.link import DelayLimits, Order
from platoonlab.harness.sumo.driving.fleet import Driver, Fleet
from platoonlab.harness.sumo.driving.motion import GENTLE_BRAKING_MPS2
from platoonlab.harness.sumo.probes import Run
from platoonlab.harness.sumo.trips import Trip
from platoonlab.scenarios.plan import DemandPlan
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.layout import mainline_edges
from platoonlab.scenarios.sumo.slots import Departure, Slots, by_type, in_order, member_names
from platoonlab.scenarios.vehicles import Vehicle, Vehicles

_SAMPLES = 2000
"""The forecast remembers this many vehicles' arrivals at the road, and so follows the demand."""
_BATCH_S = 100.0


class Forecast:
    """The time that platoons would lose against an empty road, the wait for a slot included.

    That gives v0. A leader drives at its top speed until it catches up with someone, and never
    overtakes. So it arrives one headway after the vehicle ahead of it, or at that speed's time if
    that is later. Slow drivers keep their lane, so what has passed the entry is enough to go by.

    Measuring the leaders instead would fail under control: few are left alone, and those that are
    drive behind slowed ones, so that each delay would lengthen the next.
    """

    def __init__(self, scenario: Scenario, slots: Slots) -> None:
        road, vehicles = scenario.road, Vehicles.of(scenario)
        self._scenario = scenario
        self._slots = slots
        self._entry = mainline_edges(road)[0]
        self._lane = scenario.platoons.lane
        self._lane_index = self._entry.index(self._lane)
        self._distance_m = road.bottleneck_m
        self._top_mps = vehicles.leader.top_mps()
        self._min_mps = scenario.min_platoon_speed_mps
        self._free_s = road.bottleneck_m / self._top_mps
        self._kinds = kinds = by_type(vehicles)
        self._after_s = {
            (ahead, own): _headway_s(kinds[own], kinds[ahead], vehicles.entry_speed_mps)
            for ahead, own in product(kinds, repeat=2)
        }
        self._last_type = "mainline"
        self._last_arrival_s = -math.inf
        self._losses_s: deque[float] = deque(maxlen=_SAMPLES)

    def note(self, departure: Departure) -> None:
        """Take note of a vehicle that has its slot."""
        if departure.lane_index != self._lane_index or departure.route == "on_ramp":
            return
        self._last_arrival_s += self._after_s[self._last_type, departure.type]
        self._last_type = departure.type
        if departure.type != "follower":
            trip_s = self._distance_m / self._kinds[departure.type].free_mps(departure.speed_factor)
            self._last_arrival_s = max(departure.depart_s + trip_s, self._last_arrival_s)

    def sample(self, time_s: float) -> None:
        """Count what a platoon would lose if it were due now."""
        entering_s = self._slots.free_s(self._lane, time_s, "leader")
        following_s = self._last_arrival_s + self._after_s[self._last_type, "leader"] - self._free_s
        self._losses_s.append(max(entering_s, following_s) - time_s)

    @property
    def stream_speed_mps(self) -> float:
        """v0: the distance over the mean time, unless `model.stream_speed_mps` fixes it."""
        loss_s = sum(self._losses_s) / max(1, len(self._losses_s))
        return self._scenario.model.stream_speed_mps or self._distance_m / (self._free_s + loss_s)

    def delay_limits(self) -> DelayLimits:
        """For a platoon that is due now."""
        left_m = self._distance_m - self._entry.end_m
        return delay_limits(self._losses_s, most_loss_s(left_m, self._top_mps, self._min_mps))


def delay_limits(sampled_s: ArrayLike, most_s: float) -> DelayLimits:
    """From the times that platoons would lose by themselves, and the most that one can lose."""
    losses_s = np.sort(np.array(sampled_s))
    mean_s = float(losses_s.mean())
    # Aiming to lose x adds the mean of max(x − loss, 0). This is that at each x = loss.
    delays_s = (np.arange(1, len(losses_s) + 1) * losses_s - losses_s.cumsum()) / len(losses_s)
    margins_s = mean_s + delays_s - losses_s

    @cache
    def margin_s(delay_s: float) -> float:
        return float(np.interp(delay_s, delays_s, margins_s))

    return DelayLimits(max(0.0, most_s - mean_s), margin_s)


def most_loss_s(left_m: float, top_mps: float, min_mps: float) -> float:
    """At the minimum speed over this distance, less what slowing gently takes."""
    # A short road ends before the leader has slowed that far.
    end_mps = math.sqrt(max(min_mps**2, top_mps**2 - 2 * GENTLE_BRAKING_MPS2 * left_m))
    slowing_s = (top_mps - end_mps) / GENTLE_BRAKING_MPS2
    slowing_m = slowing_s * (top_mps + end_mps) / 2
    return slowing_s + (left_m - slowing_m) / min_mps - left_m / top_mps


def _headway_s(own: Vehicle, ahead: Vehicle, speed_mps: float) -> float:
    """A Krauss driver falls back until the safe speed makes up for the dawdling."""
    slack_m = own.dawdling_mps * (speed_mps / own["decel"] + own["tau"])
    return own.headway_s(ahead, speed_mps) + slack_m / speed_mps


class Entrance(Protocol):
    """Where a run's vehicles come from."""

    next_s: float
    """There is nothing to feed before this time."""

    @property
    def is_empty(self) -> bool:
        """Whether SUMO has been given every vehicle."""

    @property
    def stream_speed_mps(self) -> float:
        """v0 at present."""

    def feed(self, until_s: float) -> None:
        """Give SUMO, and the log of trips, all that is ready to enter by `until_s`."""


class SlottedEntrance:
    """The entry of a generated road, and its on-ramp's start."""

    def __init__(self, run: Run, plan: DemandPlan, fleet: Fleet) -> None:
        self._vehicle, self._corridor, self._registry = run.sumo.vehicle, run.corridor, run.registry
        self._link, self._fleet, self._trips = run.link, fleet, run.trips
        self._follower = Vehicles.of(plan.scenario).follower
        self._slots = Slots(plan.scenario)
        self._forecast = Forecast(plan.scenario, self._slots)
        self._plan = in_order(plan)
        self._due = next(self._plan, None)
        self._held: list[tuple[Order, Driver]] = []
        self.next_s = 0.0

    @property
    def stream_speed_mps(self) -> float:
        return self._forecast.stream_speed_mps

    @property
    def is_empty(self) -> bool:
        return self._due is None and not self._held

    def feed(self, until_s: float) -> None:
        """Cars go in further ahead, as far as no platoon can come between: batches cost less."""
        while True:
            due = self._due
            due_s = due.time_s if due else math.inf
            first = min(self._held, key=lambda held: held[0].release_s) if self._held else None
            if first and first[0].release_s <= min(due_s, until_s):
                self._held.remove(first)
                self._launch(*first)
            elif due and (
                due_s <= until_s
                or (not first and due.kind != "platoon" and due_s <= until_s + _BATCH_S)
            ):
                self._forecast.sample(due_s)
                if due.kind == "platoon":
                    self._admit(due_s)
                else:
                    self._add(car := self._slots.car(due))
                    self._trips.expect(car.id, Trip(due.kind, due.number, due_s, due.is_truck))
                self._due = next(self._plan, None)
            else:
                self.next_s = until_s if first else due_s
                return

    def _admit(self, time_s: float) -> None:
        forecast = self._forecast
        for order in self._link.admit(time_s, forecast.stream_speed_mps, forecast.delay_limits()):
            platoon = self._registry.form(order.id, member_names(order.id, order.size))
            self._registry.announce(platoon, order.id)
            for name in platoon.members:
                self._trips.expect(name, Trip("platoon", order.id, time_s))
            driver = self._fleet.add(platoon, self._corridor, self._follower, order.lane, order)
            self._held.append((order, driver))

    def _launch(self, order: Order, driver: Driver) -> None:
        for departure in self._slots.platoon(order.id, order.size, order.lane, order.release_s):
            self._add(departure)
        driver.column.lane = order.lane
        self._fleet.launch(driver)

    def _add(self, departure: Departure) -> None:
        self._forecast.note(departure)
        self._vehicle.add(
            departure.id,
            departure.route,
            departure.type,
            str(departure.depart_s),
            str(departure.lane_index),
            "0",
            str(departure.speed_mps),
        )
        self._vehicle.setSpeedFactor(departure.id, departure.speed_factor)
