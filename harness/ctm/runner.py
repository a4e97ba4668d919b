"""The course of a run: the scheme goes on undisturbed from one event to the next."""

import heapq
import itertools
from collections.abc import Callable
from enum import IntEnum
from functools import partial

from platoonlab.harness.ctm.corridor import Corridor
from platoonlab.harness.ctm.diagram import member_gap_s
from platoonlab.harness.ctm.recorder import Recorder
from platoonlab.harness.ctm.sensors import Detectors
from platoonlab.harness.link import TRACK_INTERVAL_S, Link, Order
from platoonlab.scenarios.plan import DemandPlan

_FOR_EVER = 2**62


class _Rank(IntEnum):
    """The order of events at one instant."""

    ADMIT = 0
    RELEASE = 1
    WATCH = 2
    STEER = 3
    COUNT = 4


class Runner:
    """Calls the link at the right times. An event acts from the step in which it falls."""

    def __init__(self, plan: DemandPlan, link: Link, record: bool) -> None:
        scenario = plan.scenario
        self.corridor = Corridor(plan, record)
        self.recorder = Recorder(self.corridor) if record else None
        self.demand_end_s = (
            scenario.demand.duration_s + scenario.road.bottleneck_m / scenario.road.speed_limit_mps
        )
        """When the last of the demand would pass the bottleneck unhindered."""
        self.at_demand_end = self.corridor.tally
        """The tally at that time, or at the end of a run that is over sooner."""
        self._link = link
        self._detectors = Detectors(self.corridor)
        self._departures_s = iter(plan.platoon_times_s.tolist())
        self._events: list[tuple[float, _Rank, int, Callable[[float], None]]] = []
        self._serial = itertools.count()
        self._unreleased: dict[int, tuple[Order, float]] = {}
        """Each with the earliest time at which it can enter."""

    def run(self) -> None:
        """Go on until the road is empty."""
        self._await_platoon()
        if (interval_s := self._link.step_interval_s) is not None:
            self._every(interval_s, _Rank.WATCH, self._watch)
        if self._link.tracks:
            self._every(TRACK_INTERVAL_S, _Rank.STEER, self._steer)
        self._at(self.demand_end_s, _Rank.COUNT, self._count)
        while self._events:
            time_s, _, _, action = heapq.heappop(self._events)
            if self._advance(self.corridor.grid.step_at(time_s)):
                return
            action(time_s)
        self._advance(_FOR_EVER)

    def _advance(self, step: int) -> bool:
        while self.recorder and self.recorder.next_step <= step:
            if self.corridor.advance(self.recorder.next_step):
                return True
            self.recorder.take()
        return self.corridor.advance(step)

    def _at(self, time_s: float, rank: _Rank, action: Callable[[float], None]) -> None:
        heapq.heappush(self._events, (time_s, rank, next(self._serial), action))

    def _every(self, interval_s: float, rank: _Rank, action: Callable[[float], None]) -> None:
        turns = itertools.count(2)

        def repeat(time_s: float) -> None:
            action(time_s)
            self._at(next(turns) * interval_s, rank, repeat)

        self._at(interval_s, rank, repeat)

    def _await_platoon(self) -> None:
        if (time_s := next(self._departures_s, None)) is not None:
            self._at(time_s, _Rank.ADMIT, self._admit)

    def _admit(self, time_s: float) -> None:
        scenario = self.corridor.scenario
        earliest_s = time_s
        for order in self._link.admit(time_s, self.corridor.top_mps):
            self._unreleased[order.id] = (order, earliest_s)
            self._await_release(order)
            earliest_s += order.size * member_gap_s(scenario)
        self._await_platoon()

    def _release_s(self, order: Order) -> float:
        return max(order.release_s, self._unreleased[order.id][1])

    def _await_release(self, order: Order) -> None:
        self._at(self._release_s(order), _Rank.RELEASE, partial(self._release, order))

    def _release(self, order: Order, time_s: float) -> None:
        # A revision leaves the event for the old time behind.
        if order.id in self._unreleased and self._release_s(order) == time_s:
            del self._unreleased[order.id]
            self.corridor.release(order, time_s)

    def _watch(self, time_s: float) -> None:
        corridor = self.corridor
        late_s, end_m = time_s - corridor.time_s, corridor.scenario.road.bottleneck_m
        platoons = [
            *((o, x + late_s * speed, speed) for o, x, speed in corridor.approaching()),
            *((order, 0.0, 0.0) for order, _ in self._unreleased.values()),
        ]
        platoons.sort(key=lambda platoon: platoon[0].id)
        states = tuple(order.state(x, speed) for order, x, speed in platoons if x < end_m)
        orders = {order.id: order for order, _, _ in platoons}
        for order in self._link.revise(self._detectors.traffic(time_s, states), orders):
            if order.id in self._unreleased:
                self._await_release(order)
            corridor.obey(order)

    def _steer(self, _: float) -> None:
        time_s = self.corridor.time_s
        for order, position_m, _ in self.corridor.approaching():
            if order.speed_mps is not None:
                self._link.steer(order, time_s, position_m)
                self.corridor.obey(order)

    def _count(self, _: float) -> None:
        self.at_demand_end = self.corridor.tally.copy()
