"""One run, from the user's words to its result."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from platoonlab.controllers.interface import Context
from platoonlab.harness.cautions import may_act, run_cautions
from platoonlab.harness.engines import Access, RunOptions, load_engine
from platoonlab.harness.guarding.guard import Guard, Hooks
from platoonlab.harness.link import Link
from platoonlab.harness.loading.spec import ControllerSource, ControllerSpec, resolve_controller
from platoonlab.harness.result import RunResult
from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.loading import ScenarioSource, load_scenario
from platoonlab.scenarios.plan import DemandPlan
from platoonlab.scenarios.road import road_of
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.table import FrozenDict
from platoonlab.scenarios.warning import warn

_OWN_STREAM = 30
"""No demand plan draws from this stream of a seed."""


def run(
    scenario: ScenarioSource = "corridor",
    controller: ControllerSource | None = None,
    *,
    engine: str = "sumo",
    headway_s: float | None = None,
    params: Mapping[str, object] | None = None,
    actuation: str = "speed",
    seed: int = 0,
    backend: str = "libsumo",
    gui: bool = False,
    record: bool = False,
    fuel: bool = False,
    out: str | os.PathLike[str] | None = None,
    trajectories: bool = False,
) -> RunResult:
    """Simulate one seed of a scenario under one controller.

    `params` go to the controller's constructor, and `headway_s` is short for the parameter of
    that name. The default controller is `none`, or `headway` if `headway_s` is given.
    `record` keeps what a plot needs in the result's `trace`, and `fuel` adds fuel and CO₂.
    The folder `out` gets `trips.csv` and, with `trajectories`, `trajectories.csv`.
    """
    if trajectories and out is None:
        raise InputError("--trajectories needs a folder to write to; add --out DIR")
    folder = None if out is None else Path(out)
    options = RunOptions(
        engine, actuation, backend, gui, record, fuel, bool(folder), trajectories, folder
    )
    if headway_s is not None:
        params = {**(params or {}), "headway_s": headway_s}
    if controller is None:
        controller = "none" if headway_s is None else "headway"
    loaded, spec = load_scenario(scenario), resolve_controller(controller, params)
    check_run(loaded, spec, options)
    warn(*run_cautions(loaded, spec, options).values(), once=True)
    return simulate(loaded, spec, seed, options)


def simulate(
    scenario: Scenario, spec: ControllerSpec, seed: int, options: RunOptions, watching: bool = False
) -> RunResult:
    """`run`, for arguments that are already resolved.

    A controller that is only `watching` sees everything and measures, but is not obeyed.
    """
    if not watching:
        check_run(scenario, spec, options)
    with spec.fresh() as controller:

        def start(access: Access | None) -> Hooks:
            context = _context(seed, options, access, watching)
            return Guard(controller, scenario, seed, context, is_obeyed=not watching)

        return simulate_with(DemandPlan(scenario, seed), start, options)


def simulate_with(
    plan: DemandPlan, start: Callable[[Access | None], Hooks], options: RunOptions
) -> RunResult:
    """Run a plan under whatever `start` gives, once the engine is ready."""
    started: list[Hooks] = []

    def connect(access: Access | None) -> Link:
        started.append(start(access))
        return Link(plan, started[0], options.actuation, options.record or options.engine == "sumo")

    result = load_engine(options.engine).simulate(plan, connect, options)
    metrics = started[0].on_end(result)
    return replace(result, metrics=FrozenDict(metrics)) if metrics else result


def _context(seed: int, options: RunOptions, access: Access | None, read_only: bool) -> Context:
    return Context(
        seed=seed,
        rng=np.random.default_rng([seed, _OWN_STREAM]),
        engine=options.engine,
        traci=access.traci(read_only) if access else None,
        vehicle_ids=access.vehicle_ids if access else lambda _: (),
    )


def check_run(scenario: Scenario, spec: ControllerSpec, options: RunOptions) -> None:
    """Raise `InputError`, quickly, for a run that could not be made."""
    load_engine(options.engine).check(scenario)
    if options.actuation != "gate" and may_act(scenario, spec):
        road_of(scenario).check_room_for_delay()
