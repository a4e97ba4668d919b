"""No strategy, but the yardstick of chance that a study with `--trips` runs beside them."""

from platoonlab.controllers.interface import Context, Controller, Traffic

_VEHICLES = 10
_MOST_MPS = 0.1
_SLOWEST_MPS = 1.0
"""A vehicle that all but stands could only be nudged forwards."""


class Nudge(Controller):
    """Every five seconds, makes ten vehicles a trifle faster or slower, with equal chances.

    Another seed for SUMO would not do. It would leave drivers who never dawdle as they were, and
    on an imported road it could draw other drivers.
    """

    step_interval_s = 5.0
    whole_road = True

    def on_setup(self, context: Context) -> None:
        self._context = context

    def on_step(self, traffic: Traffic) -> None:
        vehicle, rng = self._context.traci.vehicle, self._context.rng
        names = vehicle.getIDList()
        for index in rng.permutation(len(names))[:_VEHICLES]:
            name = names[index]
            if (speed_mps := vehicle.getSpeed(name)) >= _SLOWEST_MPS:
                speed_mps += rng.uniform(-_MOST_MPS, _MOST_MPS)
                vehicle.setPreviousSpeed(name, speed_mps, vehicle.getAcceleration(name))
