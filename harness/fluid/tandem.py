"""The two links of the fluid model, with their queues and running totals."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from platoonlab.harness.fluid import core
from platoonlab.harness.fluid.core import Floats
from platoonlab.scenarios.demand import Rates
from platoonlab.scenarios.keys import Model
from platoonlab.scenarios.scenario import Scenario

# Below this many events the interpreter is done before numba has loaded.
COMPILE_FROM_EVENTS = 20_000

NO_PLATOONS: Floats = np.empty(0)


@dataclass(frozen=True)
class Totals:
    """Integrals since time 0. Vehicles are effective ones."""

    mainline_veh_s: float
    """Of the mainline's queue on both links."""
    off_ramp_veh_s: float
    car_wait_s: float
    """The waits of all background cars that have joined the mainline's queue."""
    blocked_s: float
    mainline_out_veh: float
    off_ramp_out_veh: float


class Tandem:
    """Link 1 and link 2 under background demand, empty at time 0.

    Time is the paper's: what enters the road at t and is not delayed joins the queues at t.
    """

    def __init__(self, model: Model, cars: Rates, exiting: Rates, history_rows: int = 0) -> None:
        ends_s = np.union1d(cars.edges_s[1:], exiting.edges_s[1:])
        flows = [
            np.take((*r.vph, 0), np.searchsorted(r.edges_s[1:], ends_s)) for r in (cars, exiting)
        ]
        periods = np.column_stack([ends_s, flows[0] / 3600, flows[1] / 3600])
        self._demand = np.vstack([periods, [math.inf, 0.0, 0.0]])
        self._road = (
            model.mainline_capacity_vph / 3600,
            model.ramp_capacity_vph / 3600,
            float(model.buffer_veh),
        )
        self._state = np.zeros(core.STATE_SIZE)
        self.history = np.empty((history_rows, 5))

    @classmethod
    def of(cls, scenario: Scenario, history_rows: int = 0) -> Self:
        """The scenario's mainline and off-ramp."""
        exiting = scenario.demand.rates("off_ramp")
        return cls(scenario.model, car_rates(scenario), exiting, history_rows)

    def advance(
        self, until_s: float, arrivals_s: Floats = NO_PLATOONS, sizes_veh: Floats = NO_PLATOONS
    ) -> Floats:
        """Run on to `until_s` with these platoons, and give the backlog that each finds."""
        periods = np.searchsorted(self._demand[:, 0], until_s) - self._state[core.PERIOD]
        long = len(arrivals_s) + periods >= COMPILE_FROM_EVENTS
        found_veh = np.empty(len(arrivals_s))
        (core.compiled_advance() if long else core.advance)(
            self._state,
            float(until_s),
            arrivals_s,
            sizes_veh,
            self._demand,
            self._road,
            found_veh,
            self.history,
        )
        return found_veh

    @property
    def queues_veh(self) -> tuple[float, float, float]:
        """Link 1's mainline queue, its off-ramp queue, and link 2's queue."""
        link1, off_ramp, link2 = self._state[core.LINK1 : core.LINK2 + 1].tolist()
        return link1, off_ramp, link2

    @property
    def totals(self) -> Totals:
        """The integrals so far."""
        return Totals(*self._state[core.MAINLINE_AREA : core.OFF_RAMP_OUT + 1].tolist())

    @property
    def corners(self) -> int:
        """How many rows a history of the run so far takes."""
        return int(self._state[core.POINTS])


def car_rates(scenario: Scenario) -> Rates:
    """The mainline's background demand, (1−η)ρa."""
    mainline, car_share = scenario.demand.rates("mainline"), 1 - scenario.platoons.share
    return Rates(mainline.edges_s, tuple(car_share * vph for vph in mainline.vph))
