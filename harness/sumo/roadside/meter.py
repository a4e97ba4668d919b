"""A ramp meter, which lets one vehicle go at each green.

Every vehicle on the ramp is given a stop at the line, and its green takes that stop away. So SUMO
does the braking and the queuing, and the network stays as it is: a signal in it would change every
seed's traffic even while it was off. A ramp's own signal is switched to match.
"""

from contextlib import suppress
from typing import NamedTuple

from platoonlab.harness.sumo.session import Traci
from platoonlab.scenarios.errors import warn
from platoonlab.scenarios.road.ramps import BEFORE_LIGHT_M, RampEdge, RampLayout

_CALLING_M = 30.0
"""A vehicle gets its green only this near to the line, as from a demand loop."""
_STOP_S, _RENEWAL_S = 200.0, 100.0
"""SUMO switches the engine off at a stop of 300 s or more, so a shorter one is renewed."""


class _Line(NamedTuple):
    edge: RampEdge
    position_m: float


class RampMeter:
    """The meter of one ramp. Its rate is for all of the ramp's lanes together."""

    def __init__(self, sumo: Traci, layout: RampLayout, step_s: float) -> None:
        self._sumo, self._vehicle, self._step_s = sumo, sumo.vehicle, step_s
        self._line, last = _Line(*layout.stop_line), layout.edges[-1]
        self._end = _Line(last, max(0.0, last.length_m - BEFORE_LIGHT_M))
        """Where those wait whom a user's demand inserts beyond the line, or too near to it."""
        self._lanes = [(f"{e.id}_{n}", n) for e in reversed(layout.edges) for n in e.lanes]
        self.rate_vph: float | None = None
        """None while the meter is off."""
        self._greens = 0.0
        """How many vehicles may go by now."""
        self._held: dict[str, tuple[_Line, int]] = {}
        """Each vehicle that has a stop, with its line and the index of its lane there."""
        self._going: set[str] = set()
        """Those that have had their green, or could not stop, and have yet to leave the ramp."""
        self._program, self._renewal_s, self._lit_s = "", 0.0, 0.0
        self._has_just_lit = self.is_green = False

    def switch(self, rate_vph: float | None) -> None:
        """Set the rate, or with None let everybody go and give a signal its own program back."""
        signal, lights = self._line.edge.signal, self._sumo.trafficlight
        if self.rate_vph is None and rate_vph is not None:
            self._greens, self._program = float(rate_vph > 0), signal and lights.getProgram(signal)
            self._has_just_lit, self._lit_s = True, self._sumo.simulation.getTime()
        elif self.rate_vph is not None and rate_vph is None:
            for name in list(self._held):
                self._let_go(name)
            if signal:
                lights.setProgram(signal, self._program)
        self.rate_vph = rate_vph

    def step(self, time_s: float) -> None:
        """Stop those who have come, and give a green if one is due."""
        if self.rate_vph is None:
            return
        on_lane = self._sumo.lane.getLastStepVehicleIDs
        there = {name: n for lane_id, n in self._lanes for name in reversed(on_lane(lane_id))}
        for name, index in there.items():
            if name not in self._held and name not in self._going:
                self._hold(name, index)
        self._has_just_lit = False
        if time_s >= self._renewal_s:
            self._renewal_s = time_s + _RENEWAL_S
            for name in list(self._held):
                if not self._stop(name, *self._held[name], _STOP_S):
                    del self._held[name]
        self._greens = min(self._greens, 1.0) + self.rate_vph * self._step_s / 3600
        while self._greens >= 1 and (name := self._caller(there)):
            self._let_go(name)
        # One may be inside a junction between two of the ramp's edges.
        self._going = {n for n in self._going if n in there or self._to_go_m(n, self._end) > 0}
        self.is_green = any(self._to_go_m(name, self._line) > 0 for name in self._going)
        if signal := self._line.edge.signal:
            links = len(self._sumo.trafficlight.getRedYellowGreenState(signal))
            self._sumo.trafficlight.setRedYellowGreenState(signal, "rG"[self.is_green] * links)

    def _hold(self, name: str, index: int) -> None:
        for line in (self._line,) if self._has_just_lit else (self._line, self._end):
            lane = min(line.edge.lanes, key=lambda lane: abs(lane - index))
            if self._to_go_m(name, line) > 0 and self._stop(name, line, lane, _STOP_S):
                self._held[name] = line, lane
                return
        self._going.add(name)
        if not self._has_just_lit:
            self._greens = max(self._greens - 1, -1.0)
        # One that was inside a junction when the meter lit is merely seen late.
        if not self._has_just_lit and self._vehicle.getDeparture(name) >= self._lit_s:
            warn(
                f"vehicles pass the meter on {self._end.edge.id}, because they enter too fast to "
                "stop on the ramp; let them depart further up, or more slowly",
                once=True,
            )

    def _caller(self, there: dict[str, int]) -> str | None:
        """The vehicle that is nearest to its line, if it is near enough to get a green."""
        distances_m = {n: self._to_go_m(n, self._held[n][0]) for n in there if n in self._held}
        nearest = min(distances_m, key=distances_m.__getitem__, default=None)
        return nearest if nearest and distances_m[nearest] <= _CALLING_M else None

    def _let_go(self, name: str) -> None:
        self._stop(name, *self._held.pop(name), 0.0)
        self._going.add(name)
        self._greens = max(self._greens - 1, -1.0)

    def _stop(self, name: str, line: _Line, lane: int, lasting_s: float) -> bool:
        """Set a vehicle's stop, which ends at 0 s. SUMO refuses if it is too near, or has gone."""
        with suppress(self._sumo.TraCIException):
            self._vehicle.setStop(name, line.edge.id, line.position_m, lane, lasting_s)
            return True
        return False

    def _to_go_m(self, name: str, line: _Line) -> float:
        """The distance to a line's light. It is negative beyond it, and for one that has gone."""
        light_m = min(line.position_m + BEFORE_LIGHT_M, line.edge.length_m)
        with suppress(self._sumo.TraCIException):
            return float(self._vehicle.getDrivingDistance(name, line.edge.id, light_m))
        return -1.0
