"""The environments' factories, and their episodes: runs that pause to be given instructions.

The engines call their controller, whereas an agent calls its environment. So the run goes on
elsewhere: on the cheap engines in a thread, and in SUMO in a worker process, since libsumo holds
one simulation for each process.
"""

import contextlib
import queue
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, cast

from platoonlab.analysis.execution import worker
from platoonlab.analysis.execution.pool import Worker
from platoonlab.analysis.execution.worker import Failure, task_for, time_allowed_s
from platoonlab.controllers.interface import Controller, Entry, Event, Instruction, Traffic
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.lookup import resolve_controller
from platoonlab.harness.output.result import RunResult
from platoonlab.harness.policy import Observation, PlatoonSituation, Situation, SpeedPolicy
from platoonlab.harness.running import check_run, run_warnings, simulate_with
from platoonlab.harness.validation.answers import DAY_S, MIN_STEP_INTERVAL_S, Revision
from platoonlab.scenarios.errors import InputError, RunError, missing_extra, warn
from platoonlab.scenarios.reading.loading import ScenarioSource, load_scenario
from platoonlab.scenarios.road.demand import DemandPlan
from platoonlab.scenarios.road.model import platoons_per_h
from platoonlab.scenarios.roads import road_of
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.inputs import Inputs, receive

if TYPE_CHECKING:
    from platoonlab.analysis.learning.environment import PlatoonEnv
    from platoonlab.analysis.learning.parallel import ParallelPlatoonEnv


def make_env(
    scenario: ScenarioSource = "corridor",
    engine: str = "sumo",
    actuation: str = "speed",
    *,
    observation: Observation | None = None,
    observation_space: Any = None,
    reward: Callable[[Situation, Situation], float] | None = None,
    step_interval_s: float = Controller.step_interval_s,
    max_delay_s: float | None = None,
    fuel: bool = False,
    backend: str = "libsumo",
) -> "PlatoonEnv":
    """A Gymnasium environment in which each step is one platoon's entry.

    The action, from −1 to 1, is a share of the longest delay; 0 or less leaves the platoon alone.
    `observation(situation)` and `reward(before, after)` replace the defaults. Traffic is measured
    every `step_interval_s`. `max_delay_s` fixes what an action of 1 stands for.
    """
    try:  # Gymnasium is an extra.
        from platoonlab.analysis.learning.environment import PlatoonEnv
    except ImportError:
        raise missing_extra("make_env", "Gymnasium", "rl") from None
    if max_delay_s is not None:
        _check_seconds("max_delay_s", max_delay_s, 0.001)
    options = RunOptions(engine, actuation, backend, fuel=fuel)
    settings = _checked_settings(scenario, options, step_interval_s, sets_speeds=False)
    return PlatoonEnv(settings, max_delay_s, observation, observation_space, reward)


def make_parallel_env(
    scenario: ScenarioSource = "mixed",
    step_interval_s: float = SpeedPolicy.step_interval_s,
    *,
    engine: str = "sumo",
    observation: Observation | None = None,
    observation_space: Any = None,
    reward: Callable[[PlatoonSituation, PlatoonSituation], float] | None = None,
    fuel: bool = False,
    backend: str = "libsumo",
) -> "ParallelPlatoonEnv":
    """A PettingZoo environment in which each platoon or lone automated vehicle sets its speed.

    Actions from 0 to 1 are speeds from the limit down to the lowest; 0 or less leaves the agent
    alone. `observation(situation)` and `reward(before, after)` replace the defaults for each agent.
    """
    try:  # PettingZoo is an extra.
        from platoonlab.analysis.learning.parallel import ParallelPlatoonEnv
    except ImportError:
        raise missing_extra("make_parallel_env", "PettingZoo", "rl") from None
    options = RunOptions(engine, "speed", backend, fuel=fuel)
    settings = _checked_settings(scenario, options, step_interval_s, sets_speeds=True)
    return ParallelPlatoonEnv(settings, observation, observation_space, reward)


def _check_seconds(name: str, value: object, least_s: float) -> None:
    if not (isinstance(value, Real) and least_s <= float(value) <= DAY_S):
        raise InputError(f"{name} = {value!r} is not valid: use seconds from {least_s:g} to a day")


def _checked_settings(
    source: ScenarioSource, options: RunOptions, step_interval_s: float, sets_speeds: bool
) -> "EpisodeSettings":
    scenario = load_scenario(source)
    _check_seconds("step_interval_s", step_interval_s, MIN_STEP_INTERVAL_S)
    if len(scenario.bottlenecks_m) > 1:
        raise InputError(
            f"{scenario.name} is a chain, and an agent answers for one bottleneck; train on one of "
            "stretches_of(scenario), and give the chain the trained policy as its controller"
        )
    if not (platoons_per_h(scenario) or scenario.cavs.share):
        raise InputError(
            f"{scenario.name} has no platoons, so nothing can be learned; raise platoons.share or "
            "cavs.share"
        )
    # An agent slows platoons as this rule does, so the same checks and warnings hold.
    headway_rule = resolve_controller("headway", {"headway_s": 1})
    check_run(scenario, headway_rule, options)
    warn(*run_warnings(scenario, headway_rule, options).values(), once=True)
    return EpisodeSettings(scenario, options, step_interval_s, sets_speeds)


class Pause(NamedTuple):
    """Where a run waits for an answer, or has ended."""

    measurements: list[Traffic]
    """Those since the last pause."""
    entry: Entry | None = None
    result: RunResult | None = None


Answer = Instruction | Mapping[int, Instruction]
"""An instruction for the platoon that enters, or instructions by platoon id."""
Ask = Callable[[Pause], Any]
"""The environment, which gives an `Answer`, or None if the episode is given up."""


@dataclass(frozen=True)
class EpisodeSettings:
    """What all episodes of an environment share."""

    scenario: Scenario
    options: RunOptions
    step_interval_s: float
    sets_speeds: bool
    """Whether a run pauses at each measurement, and not at each platoon's entry."""

    def run(self, seed: int, ask: Ask) -> Pause | None:
        """Run one episode, and give its end, or None if it was given up."""
        hooks = _PausingHooks(self, ask)
        with contextlib.suppress(_GivenUpError):
            result = simulate_with(DemandPlan(self.scenario, seed), lambda _: [hooks], self.options)
            return Pause(hooks.measurements, result=result)
        return None


class _GivenUpError(Exception):
    pass


class _PausingHooks:
    name, stretch = "the agent", cast(int | None, None)

    def __init__(self, settings: EpisodeSettings, ask: Ask) -> None:
        self._ask, self._sets_speeds = ask, settings.sets_speeds
        self.step_interval_s: float | None = settings.step_interval_s
        self.hears_events, self.hears_lone_vehicles = False, settings.sets_speeds
        self.measurements: list[Traffic] = []

    def on_entry(self, entry: Entry) -> Instruction:
        return Instruction() if self._sets_speeds else cast(Instruction, self._pause(entry))

    def on_step(self, traffic: Traffic) -> Revision:
        self.measurements.append(traffic)
        return Revision(self._pause() if self._sets_speeds else {})

    def on_event(self, event: Event) -> Revision:
        return Revision()

    def on_end(self, result: RunResult) -> Mapping[str, float]:
        return {}

    def _pause(self, entry: Entry | None = None) -> Any:
        pause, self.measurements = Pause(self.measurements, entry), []
        if (answer := self._ask(pause)) is None:
            raise _GivenUpError
        return answer


class Episodes(Protocol):
    """One episode after another. A pause with a `result` ends one."""

    def start(self, seed: int) -> Pause:
        """Give up any episode, and run a new one up to its first pause."""

    def resume(self, answer: Answer) -> Pause:
        """Run on to the next pause."""

    def close(self) -> None:
        """Leave nothing running. `start` may be called again."""


class InThread:
    """`Episodes` in this process."""

    def __init__(self, settings: EpisodeSettings) -> None:
        self._settings = settings
        self._thread: threading.Thread | None = None

    def start(self, seed: int) -> Pause:
        self.close()
        self._answers: queue.SimpleQueue[Answer | None] = queue.SimpleQueue()
        self._outcomes: queue.SimpleQueue[Pause | Exception | None] = queue.SimpleQueue()
        answers, outcomes = self._answers, self._outcomes

        def ask(pause: Pause) -> Answer | None:
            outcomes.put(pause)
            return answers.get()

        def run() -> None:
            try:
                outcomes.put(self._settings.run(seed, ask))
            except Exception as error:
                outcomes.put(error)

        self._thread = threading.Thread(target=run, daemon=True)
        self._thread.start()
        return self._next()

    def resume(self, answer: Answer) -> Pause:
        self._answers.put(answer)
        return self._next()

    def close(self) -> None:
        if self._thread:
            self._answers.put(None)
            # The garbage collector can get here in any thread.
            if self._thread is not threading.current_thread():
                self._thread.join()
            self._thread = None

    def _next(self) -> Pause:
        if isinstance(outcome := self._outcomes.get(), Exception):
            raise outcome
        assert outcome
        return outcome


class InWorker:
    """`Episodes` in a process of their own, which ends with this one, however that ends."""

    def __init__(self, settings: EpisodeSettings) -> None:
        self._run = partial(_run, settings, road_of(settings.scenario).inputs())
        self._timeout_s = time_allowed_s(settings.scenario, settings.options)
        self._worker: Worker | None = None
        self._is_waiting = False

    def start(self, seed: int) -> Pause:
        if self._is_waiting:
            self._send(partial(_answer, None))
        return cast(Pause, self._send(self._run, seed))

    def resume(self, answer: Answer) -> Pause:
        return cast(Pause, self._send(partial(_answer, answer)))

    def close(self) -> None:
        if self._worker:
            self._worker.close()
        self._worker, self._is_waiting = None, False

    def _send(self, work: Callable[[int], object], seed: int = 0) -> object:
        self._worker = self._worker or Worker()
        try:
            outcome = self._worker.run(task_for(work, seed, self._timeout_s))
            if isinstance(outcome, Failure):
                raise RunError(f"the episode failed: {outcome.reason}")
            if isinstance(outcome, Exception):
                raise outcome
        except BaseException:
            # After Ctrl-C too, the next answer would be to the wrong question.
            self.close()
            raise
        self._is_waiting = isinstance(outcome, Pause) and outcome.result is None
        return outcome


def _run(settings: EpisodeSettings, inputs: Inputs | None, seed: int) -> Pause | None:
    if inputs:
        receive(inputs)
    return settings.run(seed, worker.ask)


def _answer(answer: Answer | None, _: int) -> Answer | None:
    return answer
