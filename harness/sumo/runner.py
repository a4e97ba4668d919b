"""The loop that steps SUMO."""

import math
from collections.abc import Collection

from platoonlab.harness.engines import Connect, RunOptions
from platoonlab.harness.sumo.access import SumoAccess
from platoonlab.harness.sumo.detectors import Detectors
from platoonlab.harness.sumo.entry import Entrance, SlottedEntrance
from platoonlab.harness.sumo.fleet import Fleet
from platoonlab.harness.sumo.gridlock import GridlockWatch
from platoonlab.harness.sumo.interventions import Interventions
from platoonlab.harness.sumo.long_red import LongRed
from platoonlab.harness.sumo.merge import MergeWatch
from platoonlab.harness.sumo.network_entry import NetworkEntrance
from platoonlab.harness.sumo.sensors import (
    WATCH_INTERVAL_S,
    QueueWatch,
    Recorder,
)
from platoonlab.harness.sumo.session import Traci
from platoonlab.harness.sumo.slipstream import Slipstream
from platoonlab.harness.sumo.tables import Write, positions
from platoonlab.harness.sumo.trips import TripLog
from platoonlab.scenarios.corridor import Corridor
from platoonlab.scenarios.network.plan import NetworkPlan
from platoonlab.scenarios.plan import DemandPlan
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.vehicles import steps_per_dawdle


class Runner:
    """One run on a SUMO that has started. After `run`, its parts hold what they saw."""

    def __init__(
        self,
        sumo: Traci,
        plan: DemandPlan | NetworkPlan,
        corridor: Corridor,
        connect: Connect,
        options: RunOptions,
        tables: tuple[Write | None, Write | None],
        interventions: Interventions,
    ) -> None:
        self._sumo = sumo
        self._scenario = scenario = plan.scenario
        self._corridor, self._write_positions = corridor, tables[1]
        self.begin_s = plan.begin_s if isinstance(plan, NetworkPlan) else 0.0
        self.trips = trips = TripLog(sumo, options.fuel, tables[0], self.begin_s)
        self.interventions, interventions.on_removal = interventions, trips.removed.update
        self._access = SumoAccess(sumo, trips, interventions)
        self.dispatcher = dispatcher = connect(self._access)
        self._detectors = Detectors(sumo, scenario, corridor, trips)
        # On an imported road a long standstill can be meant, and teleports may end it.
        self._gridlock = None if scenario.network else GridlockWatch(sumo, corridor)
        may_stand = isinstance(plan, NetworkPlan) and not plan.simulation.teleport_s
        self._long_red = LongRed(sumo) if may_stand else None
        self.fleet = Fleet(sumo, scenario, dispatcher)
        self.entrance: Entrance = (
            NetworkEntrance(sumo, plan, dispatcher, self.fleet, trips)
            if isinstance(plan, NetworkPlan)
            else SlottedEntrance(sumo, plan, dispatcher, self.fleet, trips)
        )
        self._access.rosters, interventions.on_removal = self.entrance.rosters, self._remove
        self.watch = QueueWatch(sumo, scenario, corridor, trips)
        self.recorder = Recorder(sumo, scenario, corridor, trips) if options.record else None
        self.merge = MergeWatch(sumo) if scenario.road.on_ramp == "merge" else None
        self.slipstream = Slipstream(sumo) if options.fuel else None
        self.time_s = 0.0
        self.gridlock_at_m: float | None = None

    def run(self) -> None:
        """Step until the road is empty or locked, or the time allowed for draining it is up."""
        self._step_on()
        self.trips.close(self.time_s)
        self._access.is_open = False

    def _step_on(self) -> None:
        step = self._sumo.simulation.step
        step_ms = round(1000 * self._scenario.sumo.step_s)
        end_s = self._scenario.demand.duration_s + _drain_limit_s(self._scenario)
        control_s = self.dispatcher.step_interval_s or math.inf
        next_control_s, next_watch_s, steps = control_s, WATCH_INTERVAL_S, 0
        feed_steps = steps_per_dawdle(self._scenario)
        while self.time_s < end_s:
            if self.entrance.is_empty and self._is_drained():
                return
            if self.time_s >= next_control_s:
                next_control_s = (self.time_s // control_s + 1) * control_s
                traffic = self._detectors.traffic(self.time_s, self.fleet.states())
                self.fleet.wake(self.dispatcher.revise(traffic, self.fleet.orders))
            if self.time_s >= next_watch_s:
                next_watch_s += WATCH_INTERVAL_S
                self.gridlock_at_m = self._gridlock.head_m(self.time_s) if self._gridlock else None
                if self.gridlock_at_m is not None:
                    self._skip_to(end_s)
                    return
                self.watch.look(self.time_s)
                if self._long_red and self.entrance.is_empty:
                    self.trips.skipped_s += self._long_red.skip_s(self.time_s)
            if self.recorder:
                self.recorder.look(self.time_s)
            # SUMO 1.28 never lets a vehicle dawdle that is added in the last step of such a period.
            if steps % feed_steps == 0:
                until_s = (steps + feed_steps) * step_ms / 1000
                if until_s >= self.entrance.next_s:
                    self.entrance.feed(until_s)
                if self.slipstream:
                    self.slipstream.look(feed_steps * step_ms / 1000)
            if self.time_s >= self.fleet.next_look_s:
                self.fleet.drive(self.time_s)
            self.fleet.cut_ins.look(self.time_s)
            step()
            self.fleet.forget(self.trips.note(self.time_s))
            self.fleet.cut_ins.release()
            if self._write_positions:
                clock_s = self.begin_s + self.time_s + self.trips.skipped_s
                self._write_positions(positions(self._sumo, self._corridor, clock_s))
            if self.merge:
                self.merge.look(step_ms / 1000)
            steps += 1
            self.time_s = steps * step_ms / 1000

    def _remove(self, vehicles: Collection[str]) -> None:
        self.trips.removed.update(vehicles)
        self.fleet.forget(vehicles)

    def _is_drained(self) -> bool:
        if self._sumo.simulation.getMinExpectedNumber():
            return not self.trips.open
        if self._scenario.network:
            self.trips.drop_discarded()
        return True

    def _skip_to(self, end_s: float) -> None:
        """Count the trips as if the run had gone on, since ending early would shorten them."""
        self.watch.look(self.time_s, end_s - self.time_s)
        self.entrance.feed(end_s)
        self.time_s = end_s


def _drain_limit_s(scenario: Scenario) -> float:
    """By default far more than any queue needs, so that no sound run reaches it."""
    if scenario.sumo.drain_limit_s is not None:
        return scenario.sumo.drain_limit_s
    slow_trip_s = scenario.road.mainline_trip_m / scenario.min_platoon_speed_mps
    return 3600 + 3 * (scenario.demand.duration_s + slow_trip_s)
