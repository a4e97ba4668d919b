"""Driving the platoons that are on their way to the bottleneck. Mostly only leaders are polled."""

import math
from collections.abc import Iterable

from platoonlab.controllers.interface import PlatoonState
from platoonlab.harness.dispatch import TRACK_INTERVAL_S, Dispatcher, Order
from platoonlab.harness.sumo.abreast import Abreast
from platoonlab.harness.sumo.cut_in import CutInWatch
from platoonlab.harness.sumo.escort import Escort
from platoonlab.harness.sumo.lane_change import LaneChanger
from platoonlab.harness.sumo.platoon import (
    FREE_TO_BRAKE,
    GENTLE_BRAKING_MPS2,
    LOCKED,
    RELEASE,
    Place,
    Platoon,
    locate,
)
from platoonlab.harness.sumo.session import Traci
from platoonlab.scenarios.corridor import CLOSED
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.vehicles import FOLLOWER_SPEED_FACTOR

_LAST_CHANGE_M = 500.0
"""Nearer to the bottleneck than this, no lane change is begun but to leave a lane that ends."""
_ALERT_M = 500.0
"""This near to the end of its lane, a platoon looks at every step for a lane to move to."""


class Fleet:
    """The platoons from their instruction or departure, until their leader is through."""

    def __init__(self, sumo: Traci, scenario: Scenario, dispatcher: Dispatcher) -> None:
        self._sumo = sumo
        self._dispatcher = dispatcher
        self._step_s = scenario.sumo.step_s
        self._lane = scenario.platoons.lane
        self._fastest_mps = max(dispatcher.top_mps, scenario.road.speed_limit_mps)
        self._lane_changer = LaneChanger(sumo, scenario)
        self._abreast = Abreast(sumo, self._step_s)
        self._escort = Escort(sumo, scenario) if scenario.network else None
        self.cut_ins = CutInWatch(sumo, scenario)
        self._platoons: list[Platoon] = []
        self._of_member: dict[str, Platoon] = {}
        self.next_look_s = math.inf
        """There is nothing to command before this time."""

    @property
    def orders(self) -> dict[int, Order]:
        """The orders that a controller may still revise."""
        return {platoon.order.id: platoon.order for platoon in self._platoons if platoon.order}

    def add(self, platoon: Platoon) -> None:
        """Take note of a platoon that SUMO does not have yet."""
        platoon.next_look_s = math.inf
        self._platoons.append(platoon)

    def detach(self, rear: Platoon, front: Platoon, leader_type: str) -> None:
        """Part a platoon on the road."""
        if front.moving_to is not None:
            self._lane_changer.abandon(front)
        rear.members = [member for member in front.members if member in rear.roster]
        front.members = [member for member in front.members if member not in rear.roster]
        if rear.members:
            self._sumo.vehicle.setType(rear.members[0], leader_type)
            self._sumo.vehicle.setSpeedFactor(rear.members[0], rear.follower.speed_factor)
            self._of_member |= dict.fromkeys(rear.members, rear)
            self._platoons.append(rear)

    def launch(self, platoon: Platoon) -> None:
        """Take over the vehicles of a platoon that has been given to SUMO."""
        platoon.members = list(platoon.roster)
        platoon.next_look_s = self.next_look_s = 0.0
        self.cut_ins.add(platoon)
        for member in platoon.members:
            self._of_member[member] = platoon
            self._sumo.vehicle.setLaneChangeMode(member, LOCKED)
            self._sumo.vehicle.setSpeedMode(member, FREE_TO_BRAKE)

    def wake(self, orders: list[Order]) -> None:
        """Have revised orders carried out at the next step."""
        revised = {order.id for order in orders}
        for platoon in self._platoons if revised else ():
            if platoon.members and platoon.order and platoon.order.id in revised:
                platoon.next_look_s, platoon.settled = 0.0, False
                self.next_look_s = 0.0

    def states(self) -> tuple[PlatoonState, ...]:
        """The platoons as a controller sees them."""
        states = []
        for platoon in self._platoons:
            if (order := platoon.order) is None:
                continue
            place = locate(self._sumo, platoon.way, platoon.members[0]) if platoon.members else None
            if place is None or (position_m := self._position_m(place)) < 0:
                states.append(order.state(0.0, 0.0))
            elif position_m < platoon.way.bottleneck_m:
                lane = platoon.home if platoon.rear else place.lane
                states.append(order.state(position_m, place.speed_mps, lane))
        return tuple(sorted(states, key=lambda state: state.id))

    def drive(self, time_s: float) -> None:
        """Give this step's commands."""
        for platoon in [p for p in self._platoons if p.next_look_s <= time_s]:
            if platoon.next_look_s > time_s:
                continue  # A controller has just removed its leader.
            way, leader = platoon.way, platoon.members[0]
            # A speed that was given as such holds from the entry on.
            is_eager = (order := platoon.order) and (
                order.is_fixed or platoon.commanded_mps != RELEASE
            )
            place = locate(self._sumo, way, leader)
            if place is None and self._sumo.vehicle.getLaneID(leader):
                self._release(platoon)
            elif place is None or (way.is_in_entry(place.edge) and not is_eager):
                left_m = 0.0 if is_eager else way.solid_m - (place.position_m if place else 0.0)
                platoon.next_look_s = time_s + left_m / self._fastest_mps - 2 * self._step_s
            elif place.edge.start_m >= way.bottleneck_m:
                self._release(platoon)
            else:
                self._drive(platoon, place, time_s)
        self.next_look_s = min((p.next_look_s for p in self._platoons), default=math.inf)
        if self._escort and self._escort.step():
            self.next_look_s = time_s

    def forget(self, arrived: Iterable[str]) -> None:
        """Drop vehicles that have left the road, since SUMO refuses questions about them."""
        ended = []
        for vehicle in arrived:
            self.cut_ins.forget(vehicle)
            if self._escort:
                self._escort.forget(vehicle)
            if platoon := self._of_member.pop(vehicle, None):
                ended += [platoon] if platoon.rear or platoon.members[0] == vehicle else []
                (platoon.rear if vehicle in platoon.rear else platoon.members).remove(vehicle)
        for platoon in dict.fromkeys(ended):
            for member in platoon.members[:1]:
                self._sumo.vehicle.setSpeed(member, RELEASE)
            platoon.commanded_mps = RELEASE
            self._release(platoon)

    def _drive(self, platoon: Platoon, place: Place, time_s: float) -> None:
        way, position_m = platoon.way, self._position_m(place)
        if platoon.order is None and platoon.on_entry and place.position_m >= 0:
            platoon.on_entry(platoon, time_s - position_m / self._fastest_mps)
            if platoon not in self._platoons:
                return
            platoon.settled = False
        if is_due := time_s >= platoon.next_steer_s:
            platoon.next_steer_s = time_s + TRACK_INTERVAL_S
        if order := platoon.order:
            # Even `speed` has to make up for the entry edge, and for the time that slowing takes.
            if not platoon.settled or (is_due and self._dispatcher.tracks):
                self._steer(platoon, order, time_s, position_m)
            if order.is_fixed or platoon.speed_factor:
                self._hurry(
                    platoon, order.speed_mps if order.is_fixed else None, place.edge.limit_mps
                )
        wanted_mps = platoon.cruise_mps or math.inf
        gentle_mps = place.speed_mps - GENTLE_BRAKING_MPS2 * self._step_s
        platoon.settled = platoon.settled or wanted_mps >= gentle_mps
        if (target := self._next_lane(platoon, place, position_m)) is not None:
            wanted_mps = min(wanted_mps, self._lane_changer.advance(platoon, target))
        allowed_mps = max(wanted_mps, gentle_mps)
        command_mps = RELEASE if math.isinf(allowed_mps) else allowed_mps
        if command_mps != platoon.commanded_mps or target is not None:
            self._sumo.vehicle.setSpeed(platoon.members[0], command_mps)
            platoon.commanded_mps = command_mps
        if platoon.rear:
            self._abreast.drive_rear(platoon, place)
        busy = target is not None or allowed_mps > wanted_mps or bool(platoon.rear)
        busy |= place.edge.end_of(place.lane) - position_m < _ALERT_M
        if self._escort and (is_due or target is not None):
            self._escort.keep_whole(platoon, place)
        left_m = (way.bottleneck_m if order else 0.0) - position_m
        fastest_mps = FOLLOWER_SPEED_FACTOR * max(self._fastest_mps, place.edge.limit_mps)
        next_look_s = min(time_s + left_m / fastest_mps - self._step_s, platoon.next_steer_s)
        platoon.next_look_s = time_s if busy else next_look_s

    def _steer(self, platoon: Platoon, order: Order, time_s: float, position_m: float) -> None:
        self._dispatcher.steer(order, time_s, position_m)
        platoon.cruise_mps = speed_mps = order.speed_mps
        if speed_mps and not order.is_fixed:
            factor = platoon.follower.speed_factor
            platoon.cruise_mps = platoon.way.cruise_mps(position_m, speed_mps, factor)

    def _next_lane(self, platoon: Platoon, place: Place, position_m: float) -> int | None:
        """The adjacent lane to move to now, if any."""
        edge, lane = place.edge, place.lane
        if platoon.rear and platoon.order and self._abreast.is_stuck(platoon):
            platoon.order.width = 1
            self._leave_as_it_is(platoon)
        if (target := platoon.moving_to) is not None:
            if edge.is_solid or edge.end_of(target) != CLOSED:
                return target
            self._lane_changer.abandon(platoon)
        platoon.lane = lane
        is_late = platoon.way.bottleneck_m - position_m < _LAST_CHANGE_M
        if edge.is_solid or (is_late and edge.end_of(lane) == math.inf and platoon.detour is None):
            return None
        wanted = platoon.order.lane if platoon.order else self._lane
        wanted = edge.lane_for(wanted if platoon.detour is None else platoon.detour, position_m)
        if platoon.rear or (platoon.order and platoon.order.width > 1):
            wanted = self._abreast.lane_for_front(platoon, place, wanted)
        target = lane + (1 if wanted > lane else -1)
        return None if wanted == lane or edge.end_of(target) == CLOSED else target

    def _hurry(self, platoon: Platoon, speed_mps: float | None, limit_mps: float) -> None:
        """SUMO keeps a command below what the driver wishes, as a truck's 85 km/h. Raise that."""
        own = platoon.follower.speed_factor
        wished_mps = min(limit_mps, platoon.follower.attributes.get("desiredMaxSpeed", math.inf))
        factor = max(own, min(speed_mps or 0.0, limit_mps) / wished_mps)
        if factor != (platoon.speed_factor or own):
            platoon.speed_factor = factor if factor > own else None
            for place, member in enumerate(platoon.members + platoon.rear):
                self._sumo.vehicle.setSpeedFactor(
                    member, factor * (FOLLOWER_SPEED_FACTOR if place else 1)
                )

    def _release(self, platoon: Platoon) -> None:
        platoon.next_look_s = math.inf
        self._hurry(platoon, None, self._fastest_mps)
        if platoon.moving_to is not None or platoon.rear:
            self._leave_as_it_is(platoon)
        if platoon.commanded_mps != RELEASE:
            self._sumo.vehicle.setSpeed(platoon.members[0], RELEASE)
        if self._escort:
            self._escort.take_leave(platoon)
            self.next_look_s = 0.0
        for member in platoon.members:
            del self._of_member[member]
        self._platoons.remove(platoon)

    def _leave_as_it_is(self, platoon: Platoon) -> None:
        """Give up a lane change, or driving abreast. Only those in a lane that ends move on."""
        for member in platoon.rear[:1]:
            # It now leads the other lane.
            self._sumo.vehicle.setSpeedFactor(member, platoon.follower.speed_factor)
        self._abreast.rejoin(platoon)
        self._lane_changer.abandon(platoon)

    def _position_m(self, place: Place) -> float:
        """SUMO's clock already shows the step that it has yet to make."""
        return place.position_m + place.speed_mps * self._step_s
