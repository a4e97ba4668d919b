"""The one place from which a controller's hooks are called."""

import sys
from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeVar

from platoonlab.controllers.interface import Context, Controller, Entry, Instruction, Traffic
from platoonlab.harness.guarding import answers, blame
from platoonlab.harness.guarding.answers import DAY_S, Bounds, NonsenseError
from platoonlab.harness.result import RunResult
from platoonlab.scenarios.errors import ControllerError, InputError
from platoonlab.scenarios.road import road_of
from platoonlab.scenarios.scenario import Scenario

Shown = TypeVar("Shown", Entry, Traffic)
Sound = TypeVar("Sound")


class Hooks(Protocol):
    """Whatever answers for the platoons of a run, soundly."""

    step_interval_s: float | None

    def on_entry(self, entry: Entry) -> Instruction:
        """A platoon's instruction."""

    def on_step(self, traffic: Traffic) -> Mapping[int, Instruction]:
        """Revisions, by platoon id."""

    def on_end(self, result: RunResult) -> Mapping[str, float]:
        """Metrics, by name."""


class Guard:
    """Calls a controller, checks its answers, and says where it went wrong.

    What a hook prints goes to standard error, because standard output holds the results.
    """

    def __init__(
        self,
        controller: Controller,
        scenario: Scenario,
        seed: int,
        context: Context | None = None,
        is_obeyed: bool = True,
    ) -> None:
        """One that is not obeyed watches a run without control, to take its metrics there."""
        self._controller = controller
        self._bounds = Bounds(scenario.road.lanes, road_of(scenario).highest_limit_mps)
        self._seed = seed
        self._is_obeyed = is_obeyed
        self._time_s = 0.0
        if context:
            self._call("on_setup", context, 0.0)
        self._call("on_start", scenario, 0.0)
        self.step_interval_s = self._step_interval() if overrides(controller, "on_step") else None
        """None for a controller without `on_step`."""

    def on_entry(self, entry: Entry) -> Instruction:
        """The controller's instruction, known to be sound."""
        answer = self._call("on_entry", entry, entry.time_s)
        if not self._is_obeyed:
            return Instruction()
        # The fluid engine asks millions of times, and nearly every answer is a bare delay.
        if (
            type(answer) is Instruction
            and type(answer.delay_s) is float
            and 0.0 <= answer.delay_s <= DAY_S
            and answer.lane is None
            and answer.split is None
            and answer.speed_mps is None
            and answer.width is None
        ):
            return answer
        return self._checked("on_entry", entry, answer, answers.at_entry)

    def on_step(self, traffic: Traffic) -> Mapping[int, Instruction]:
        """The controller's revisions, known to be sound and for platoons in `traffic`."""
        answer = self._call("on_step", traffic, traffic.time_s)
        return self._checked("on_step", traffic, answer, answers.at_step) if self._is_obeyed else {}

    def on_end(self, result: RunResult) -> Mapping[str, float]:
        """The controller's metrics. The engine has stopped by now."""
        try:
            return answers.at_end(self._call("on_end", result, self._time_s))
        except NonsenseError as nonsense:
            place = blame.defined_at(self._controller.on_end)
            raise self._error(place, "on_end", self._time_s, f"returned {nonsense}") from None

    def _call(self, hook: str, argument: object, time_s: float) -> object:
        self._time_s = time_s
        stdout = sys.stdout
        sys.stdout = stderr = sys.stderr
        try:
            return getattr(self._controller, hook)(argument)
        except blame.FAULTS as error:
            if hook in ("on_setup", "on_start") and isinstance(error, InputError):
                raise
            place = blame.raised_at(error) or blame.defined_at(getattr(self._controller, hook))
            raise self._error(place, hook, time_s, f"raised {blame.describe(error)}") from error
        finally:
            # Of two threads in here at once, only the one that found the real stream restores it.
            if stdout is not stderr:
                sys.stdout = stdout

    def _checked(
        self, hook: str, shown: Shown, answer: object, check: Callable[[Any, Shown, Bounds], Sound]
    ) -> Sound:
        try:
            return check(answer, shown, self._bounds)
        except NonsenseError as nonsense:
            place = blame.defined_at(getattr(self._controller, hook))
            raise self._error(place, hook, shown.time_s, f"returned {nonsense}") from None

    def _step_interval(self) -> float:
        controller = self._controller
        try:
            return answers.step_interval(controller.step_interval_s)
        except NonsenseError as nonsense:
            place = blame.assigned_at(type(controller), "step_interval_s")
            place = place or blame.defined_at(controller.on_step)
            raise self._error(place, "on_step", 0.0, f"has {nonsense}") from None
        except blame.FAULTS as error:
            what = f"raised {blame.describe(error)}"
            raise self._error(blame.raised_at(error), "step_interval_s", 0.0, what) from error

    def _error(self, place: str | None, hook: str, time_s: float, what: str) -> ControllerError:
        who = f"{type(self._controller).__name__}.{hook}"
        message = f"seed {self._seed}, simulated time {time_s:.1f} s: {who} {what}"
        if not self._is_obeyed:
            message += " (while it watched the run without control, where its commands do nothing)"
        return ControllerError(f"{place}, {message}" if place else message)


def overrides(controller: Controller, hook: str) -> bool:
    """Whether the controller has a hook of its own under that name."""
    return getattr(getattr(controller, hook), "__func__", None) is not getattr(Controller, hook)
