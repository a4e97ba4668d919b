"""How long a platoon takes to the bottleneck when it is left alone, which gives v0.

A leader drives at its top speed until it catches up with someone, and never overtakes. So it
arrives one headway after the vehicle ahead of it, or at that speed's time if that is later. Slow
drivers keep their lane, which makes this a good forecast from what has passed the entry alone.

Measuring the leaders instead would fail under control: few are left alone, and those that are
drive behind slowed ones, so that each delay would lengthen the next.
"""

import math
from collections import deque
from functools import cache
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from platoonlab.harness.link import DelayLimits
from platoonlab.harness.sumo.driving.motion import GENTLE_BRAKING_MPS2
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.layout import mainline_edges
from platoonlab.scenarios.sumo.slots import Departure, Slots
from platoonlab.scenarios.sumo.vehicle_types import by_type
from platoonlab.scenarios.vehicles import Vehicle, Vehicles

_SAMPLES = 2000
"""The forecast remembers this many vehicles' arrivals at the road, and so follows the demand."""


class Forecast:
    """The time that platoons would lose against an empty road, the wait for a slot included."""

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
