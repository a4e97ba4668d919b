"""The user's simulation: its network, its demand, and the time that this covers."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.network.demand import Demand
from platoonlab.scenarios.network.flows import Flow
from platoonlab.scenarios.network.graph import Graph
from platoonlab.scenarios.network.inputs import Inputs
from platoonlab.scenarios.network.routing import route_trips
from platoonlab.scenarios.network.table import Changes


@dataclass(frozen=True, eq=False)
class Simulation:
    """The user's simulation, read once for all seeds."""

    inputs: Inputs
    changes: Changes

    @cached_property
    def graph(self) -> Graph:
        """Its network."""
        return Graph(self.inputs)

    @cached_property
    def demand(self) -> Demand:
        """Its traffic, with a route for every trip."""
        demand = Demand(self.inputs, self.changes)
        route_trips(demand)
        return demand

    @property
    def step_s(self) -> float:
        """Its step length."""
        return self.inputs.configuration.number("step-length", 1.0)

    @property
    def teleport_s(self) -> float:
        """How long a vehicle stands before SUMO moves it on, or 0 if it never does."""
        return max(0.0, self.inputs.configuration.number("time-to-teleport", 300))

    def span_s(self) -> tuple[float, float]:
        """From its first departure until just after its last, whatever the configuration says."""
        spans_s = [
            (when.begin_s, when.last_s()) if isinstance(when, Flow) else (when, when + 0.001)
            for _, _, when, _ in self.demand.sources
        ]
        if not spans_s:
            raise InputError(f"{self.inputs.config} has no vehicles; give it route-files")
        return min(begin_s for begin_s, _ in spans_s), max(end_s for _, end_s in spans_s)

    def window_s(self, begin_s: float | None, duration_s: float | None) -> tuple[float, float]:
        """The begin and the duration of the departures to take: by default the configuration's."""
        configuration, (first_s, last_s) = self.inputs.configuration, self.span_s()
        if begin_s is None:
            begin_s = configuration.number("begin", 0)
            # Whole minutes are skipped, which most steps divide.
            begin_s += max(0.0, (first_s - begin_s) // 60 * 60)
        last_s += configuration.number("random-depart-offset", 0)
        return begin_s, duration_s or min(
            configuration.end_s - begin_s, math.ceil(last_s - begin_s)
        )


@lru_cache(maxsize=2)
def simulation_of(inputs: Inputs, changes: Changes | None = None) -> Simulation:
    """A worker needs the same one run after run."""
    return Simulation(inputs, changes or Changes())
