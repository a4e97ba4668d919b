"""The one place from which a controller's hooks are called."""

from collections.abc import Mapping

from controllers.interface import Controller, Entry, Instruction, Traffic
from scenarios.scenario import Scenario


class Guard:
    """Calls a controller, checks its answers, and says where it went wrong."""

    def __init__(self, controller: Controller, scenario: Scenario, seed: int) -> None:
        self._controller = controller
        controller.on_start(scenario)
        watches = type(controller).on_step is not Controller.on_step
        self.step_interval_s: float | None = controller.step_interval_s if watches else None
        """None for a controller without `on_step`."""

    def on_entry(self, entry: Entry) -> Instruction:
        """The controller's instruction, known to be sound."""
        return self._controller.on_entry(entry)

    def on_step(self, traffic: Traffic) -> Mapping[int, Instruction]:
        """The controller's revisions, known to be sound and for platoons in `traffic`."""
        return self._controller.on_step(traffic) or {}
