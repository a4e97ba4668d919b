"""One run, from its scenario and controller to its result, and what is checked before it starts."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from platoonlab.controllers.interface import Context, Controller
from platoonlab.harness.engines import (
    ACTUATIONS,
    ENGINES,
    Access,
    EngineBusyError,
    RunOptions,
    load_engine,
)
from platoonlab.harness.loading.lookup import ControllerSource, resolve_controller
from platoonlab.harness.loading.spec import ROADSIDE, ControllerSpec, is_built_in
from platoonlab.harness.output.result import RunResult
from platoonlab.harness.radio.channel import Channel
from platoonlab.harness.radio.order_log import order_log
from platoonlab.harness.radio.v2i import V2I
from platoonlab.harness.validation.guard import Guard, Hooks
from platoonlab.scenarios.errors import ControllerError, InputError, warn
from platoonlab.scenarios.keys.table import FrozenDict
from platoonlab.scenarios.reading.loading import ScenarioSource, load_for, load_scenario
from platoonlab.scenarios.reading.needs import Use
from platoonlab.scenarios.road.chain import Bottleneck, bottlenecks_of
from platoonlab.scenarios.road.demand import DemandPlan
from platoonlab.scenarios.road.model import is_stale
from platoonlab.scenarios.roads import road_of
from platoonlab.scenarios.scenario import LAW_STEP_S, Scenario, under_law
from platoonlab.scenarios.vehicles import Vehicles

_CONTROLLER_STREAM = 30
"""No demand plan draws from this stream of a seed."""
ENGINE_NAMES = {"sumo": "SUMO", "ctm": "the CTM", "fluid": "the fluid model"}
_HEAVIEST_KG = 32_000
_NO_HEADWAY = "headway", {"headway_s": 0}
"""The built-in controller with these parameters is no coordination."""


def simulate(
    scenario: Scenario, spec: ControllerSpec, seed: int, options: RunOptions, watching: bool = False
) -> RunResult:
    """Simulate one seed of a scenario that is loaded, under a controller that is resolved.

    A controller that is only `watching` sees everything and measures, but is not obeyed.
    """
    if not watching:
        check_run(scenario, spec, options)
    work = partial(_simulate_here, scenario, spec, seed, options, watching)
    with suppress(EngineBusyError):
        return work()
    from platoonlab.harness.sumo.session import in_child

    return in_child(work, road_of(scenario).inputs())


def _simulate_here(
    scenario: Scenario, spec: ControllerSpec, seed: int, options: RunOptions, watching: bool
) -> RunResult:
    options = replace(options, is_controlled=not (watching or spec.reference == "none"))
    with ExitStack() as stack:
        copies: list[tuple[Controller, Bottleneck]] = []
        members = [(member, stack.enter_context(member.fresh())) for member in spec.members]
        for _, first in members:
            if first.make_law and not watching:
                scenario, options = under_law(scenario), replace(options, make_law=first.make_law)
        served = bottlenecks_of(scenario)
        for member, first in [pair for pair in members if not pair[0].is_law] or members:
            copies.append(
                (first, replace(served[0], scenario=scenario) if first.whole_road else served[0])
            )
            if not first.whole_road:
                copies += [(stack.enter_context(member.fresh()), later) for later in served[1:]]

        def start(access: Access | None) -> list[Hooks]:
            guards: list[Hooks] = []
            for copy, bottleneck in copies:
                context = _context(seed, options, access, watching, bottleneck.number)
                stretch = None if copy.whole_road else bottleneck.number
                with bottleneck.locating_errors():
                    guards.append(
                        Guard(copy, bottleneck.scenario, seed, context, not watching, stretch)
                    )
            return guards

        result = simulate_with(DemandPlan(scenario, seed), start, options)
    # A nudge is a part of the experiment, and no controller of the user's.
    if result.interventions and spec.reference != "none":
        warn(*_traci_warnings(scenario, seed, any(b.number for _, b in copies)), once=True)
    return result


def _traci_warnings(scenario: Scenario, seed: int, has_copies: bool) -> Iterator[str]:
    if not Channel(scenario, seed).is_perfect:
        yield (
            "TraCI commands are never lost, late or ignored: [radio] and platoons.compliance act "
            "only on instructions, so they do not test what this controller does through TraCI"
        )
    if has_copies:
        yield (
            "each stretch has its own copy of this controller, so each copy gave its TraCI "
            "commands to the whole road; set whole_road = True, or go by context.stretch"
        )


def simulate_with(
    plan: DemandPlan, start: Callable[[Access | None], Sequence[Hooks]], options: RunOptions
) -> RunResult:
    """Run a plan under the hooks that `start` gives, once the engine is ready."""
    started: list[Hooks] = []
    with order_log(options, road := road_of(plan.scenario)) as log:

        def connect(access: Access | None) -> V2I:
            started.extend(start(access))
            ramps_m = [ramp.position_m for ramp in road.on_ramps] if access else None
            return V2I(plan, started, options.actuation, log, ramps_m)

        result = load_engine(options.engine).simulate(plan, connect, options)
    metrics: dict[str, float] = {}
    for copy in started:
        ending = f"_stretch{copy.stretch}" if copy.stretch else ""
        own = {name + ending: value for name, value in copy.on_end(result).items()}
        if twice := own.keys() & metrics.keys():
            raise ControllerError(
                f"two parts report a metric {min(twice)}; rename that of {copy.name}"
            )
        metrics |= own
    return replace(result, metrics=FrozenDict(metrics)) if metrics else result


def _context(
    seed: int, options: RunOptions, access: Access | None, read_only: bool, stretch: int
) -> Context:
    return Context(
        seed=seed,
        rng=np.random.default_rng([seed, _CONTROLLER_STREAM, stretch]),
        engine=options.engine,
        traci=access.traci(read_only) if access else None,
        vehicle_ids=access.vehicle_ids if access else lambda _: (),
        stretch=stretch,
    )


def check_run(scenario: Scenario, spec: ControllerSpec, options: RunOptions) -> None:
    """Raise `InputError`, quickly, for a run that could not be made."""
    check_engine(spec, options)
    load_engine(options.engine).check(under_law(scenario) if spec.has_law else scenario)
    is_metered = any(member.reference == "alinea" for member in spec.members)
    if is_metered and not any(ramp.merges for ramp in road_of(scenario).on_ramps):
        warn(
            f"alinea has nothing to meter on {scenario.name}, where no on-ramp merges; a generated "
            "road needs road.on_ramp = merge, in SUMO",
            once=True,
        )
    if options.actuation == "gate" and scenario.cavs.share and may_act(scenario, spec):
        raise InputError(
            "no gate can hold a platoon that forms on the road, as those of [cavs] do; "
            "use --actuation speed or track"
        )
    if options.actuation == "gate" and len(scenario.bottlenecks_m) > 1 and may_act(scenario, spec):
        raise InputError(
            "no gate can hold a platoon between two bottlenecks; use --actuation speed or track"
        )
    if options.actuation != "gate" and may_act(scenario, spec):
        road_of(scenario).check_room_for_delay()


def judges_speeds_without_lanes(engine: str, actuation: str, reference: str) -> bool:
    """Whether a controller, given by its reference, slows platoons where there are no lanes."""
    return engine != "sumo" and actuation != "gate" and reference != "none"


def may_act(scenario: Scenario, spec: ControllerSpec) -> bool:
    """Whether there are platoons, and a controller that could delay them."""
    is_idle = spec.reference == "none" or (spec.reference, spec.params) == _NO_HEADWAY
    is_idle |= all(part.is_law or part.reference in ROADSIDE for part in spec.parts or [spec])
    return has_automated(scenario) and not is_idle


def has_automated(scenario: Scenario) -> bool:
    """Whether any vehicle is automated, so that a strategy has something to act on."""
    return scenario.platoons.share > 0 or scenario.cavs.share > 0


def use_of(specs: Sequence[ControllerSpec], options: RunOptions) -> Use:
    """What runs under these strategies do with a scenario. Laws alone hear no orders."""
    are_laws = bool(specs) and all(spec.is_law for spec in specs)
    return Use(options.engine, not are_laws, options.safety, has_law=any(s.has_law for s in specs))


def with_laws_step(scenario: Scenario, specs: Iterable[ControllerSpec]) -> Scenario:
    """The scenario with a law's step written into it, if one of these strategies has a law.

    The runs without that law then share the step, so that it causes none of their differences.
    """
    if "step_s" in scenario.sumo.model_fields_set or not any(spec.has_law for spec in specs):
        return scenario
    return load_scenario(scenario, {"sumo.step_s": under_law(scenario).sumo.step_s})


def load_under(
    source: ScenarioSource, specs: Sequence[ControllerSpec], options: RunOptions
) -> Scenario:
    """A scenario for these strategies and their baseline: its keys all act, and it has one step."""
    for spec in specs:
        check_engine(spec, options)
    return with_laws_step(load_for(source, use_of(specs, options)), specs)


def check_engine(spec: ControllerSpec, options: RunOptions) -> None:
    """Raise `InputError` for a law on an engine without single vehicles."""
    if spec.has_law and options.engine != "sumo":
        raise InputError(
            f"{spec.name} drives single vehicles by a following law, and "
            f"{ENGINE_NAMES[options.engine]} has none; use --engine sumo"
        )


def stale_bottlenecks(
    scenario: Scenario, readers: Sequence[ControllerSpec] | None, engine: str
) -> list[Bottleneck]:
    """The bottlenecks whose stale model the engine or a reader goes by. None reads every one."""

    def is_read(road: Scenario) -> bool:
        return readers is None or engine != "sumo" or any(r.reads_model(road) for r in readers)

    return [b for b in bottlenecks_of(scenario) if is_stale(b.scenario) and is_read(b.scenario)]


def run_warnings(scenario: Scenario, spec: ControllerSpec, options: RunOptions) -> dict[str, str]:
    """The warnings for a run by kind, so that a study of many scenarios can give one of each."""
    warnings = road_of(scenario).warnings(options.engine) | {text: text for text in spec.warnings}
    # Nobody knows whether a user's controller reads the model, unless it says so.
    is_known = (spec.is_law or is_built_in(spec.reference)) and scenario.model.fixed == ()
    if is_known and not stale_bottlenecks(scenario, [spec], options.engine):
        warnings = {kind: text for kind, text in warnings.items() if not kind.startswith("model")}
    if may_act(scenario, spec) and judges_speeds_without_lanes(
        options.engine, options.actuation, spec.reference
    ):
        slowed = "hinders nobody" if options.engine == "fluid" else "hinders all lanes alike"
        warnings["lanes"] = (
            f"{ENGINE_NAMES[options.engine]} has no lanes, so it cannot judge control by speeds: a "
            f"slowed platoon {slowed}, and no gap helps a car to change lane. Even the sign of a "
            "gain can differ from SUMO's; decide with --engine sumo."
        )
    if may_act(scenario, spec) and options.actuation == "gate" and scenario.radio.delay_s:
        warnings["radio"] = (
            "platoons report to a gate early enough for its answer to be there when they come, so "
            "radio.delay_s only makes what on_step is shown older; to try late orders, use "
            "--actuation speed or track"
        )
    if spec.has_law and (step_s := under_law(scenario).sumo.step_s) > LAW_STEP_S:
        warnings["step"] = (
            f"with sumo.step_s = {step_s:g}, a law is asked too seldom to keep its gaps as "
            f"designed; leave that key out, and the step is {LAW_STEP_S:g} s"
        )
    vehicles = Vehicles.of(scenario)
    masses_kg = (
        k.attributes.get("mass", 0) for k in (vehicles.car, vehicles.truck, vehicles.leader)
    )
    if options.fuel and max(masses_kg) > _HEAVIEST_KG:
        warnings["mass"] = (
            f"with a mass above {_HEAVIEST_KG} kg, SUMO's HBEFA4 counts no fuel for a vehicle that "
            "slows even slightly, so followers seem to burn next to none; leave mass out"
        )
    return warnings


def check_controller(
    controller: ControllerSource,
    scenario: ScenarioSource = "smoke",
    *,
    params: Mapping[str, object] | None = None,
    engines: Iterable[str] | None = None,
    actuations: Iterable[str] | None = None,
    seed: int = 0,
) -> None:
    """Run a controller on each engine with each actuation, and raise unless it is sound.

    Sound means that it can be copied to a worker, raises nothing, gives only instructions that
    can be carried out, lets every vehicle arrive, and gives the same result for the same seed.
    Whether it gains anything is a question for `compare`. By default a following law is run in
    SUMO alone, and with one actuation unless a controller gives orders on top of it.

    Raises `InputError` if it cannot be built, and `ControllerError` if it is not sound.
    """
    spec, loaded = resolve_controller(controller, params), load_scenario(scenario)
    warn(*spec.warnings)
    if engines is None:
        engines = "sumo" if spec.has_law else ENGINES
    if actuations is None:
        actuations = RunOptions.actuation if spec.is_law else ACTUATIONS
    choices = product(_listed(engines, "engines"), _listed(actuations, "actuations"))
    for options in [RunOptions(engine, actuation) for engine, actuation in choices]:
        where = f"engine {options.engine}, actuation {options.actuation}"
        try:
            first, second = (simulate(loaded, spec, seed, options) for _ in range(2))
        except ControllerError as error:
            raise ControllerError(f"{error} ({where})") from error.__cause__
        where = f"({where}, seed {seed})"
        # A law also drives lone automated vehicles, and `on_step` may order the roadside.
        needs_none = spec.has_on_step or (spec.is_law and loaded.cavs.share)
        if not (first.platoons or (needs_none and first.planned)):
            raise InputError(
                f"no platoon enters in {loaded.name} with seed {seed}, so nothing was checked; "
                "raise platoons.share or demand.duration_s"
            )
        if first.problems:
            raise ControllerError(f"under {spec.name}, {' and '.join(first.problems)} {where}")
        if first != second:
            raise ControllerError(
                f"{spec.name} gave two different results for one seed {where}; draw its random "
                "numbers from context.rng, and let it read neither the clock nor files it writes"
            )


def _listed(choices: Iterable[str], name: str) -> list[str]:
    listed = [choices] if isinstance(choices, str) else list(choices)
    if not listed:
        raise InputError(f"{name} is empty, so nothing would be checked; name at least one")
    return listed
