"""`run`: one seed in this process, after a calibration if it would go by another road's model."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.lookup import ControllerSource, resolve_controller
from platoonlab.harness.output.result import RunResult
from platoonlab.harness.output.run_files import warn_of_older_files
from platoonlab.harness.running import (
    check_run,
    load_under,
    run_warnings,
    simulate,
    stale_bottlenecks,
)
from platoonlab.scenarios.errors import InputError, warn
from platoonlab.scenarios.reading.loading import ScenarioSource, load_for
from platoonlab.scenarios.reading.needs import Use
from platoonlab.scenarios.sumo.inputs import files_held


@files_held()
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
    safety: bool = False,
) -> RunResult:
    """Simulate one seed of a scenario under one controller.

    `params` go to the controller's constructor, and `headway_s` is short for the parameter of
    that name. The default controller is `none`, or `headway` if `headway_s` is given.
    `record` keeps what a plot needs in the result's `trace`, `fuel` adds fuel and CO₂, and
    `safety` adds conflicts and hard braking.
    The folder `out` gets `orders.csv`. In SUMO it also gets `trips.csv`, the outputs of an imported
    road's own detectors and, with `trajectories`, `trajectories.csv`.
    """
    if trajectories and out is None:
        raise InputError("--trajectories needs a folder to write to; add --out DIR")
    options = RunOptions(
        engine, actuation, backend, gui, record, fuel, trajectories=trajectories, safety=safety
    )
    if out is not None:
        in_sumo = options.engine == "sumo"
        options = replace(options, folder=Path(out), orders=True, trips=in_sumo, detectors=in_sumo)
    # Whoever names `none` wants the baseline of a controlled run, and may keep that one's keys.
    is_named = controller is not None or headway_s is not None
    if controller is None:
        controller = "none" if headway_s is None else "headway"
    if headway_s is not None:
        params = {**(params or {}), "headway_s": headway_s}
    spec = resolve_controller(controller, params)
    if is_named:
        loaded = load_under(scenario, [spec], options)
    else:
        loaded = load_for(scenario, Use(options.engine, has_safety=safety))
    if stale_bottlenecks(loaded, [spec], options.engine):
        from platoonlab.analysis.calibration.models import Calibrator

        loaded = Calibrator().fitted(loaded, [spec], options.engine)
    check_run(loaded, spec, options)
    warn(*run_warnings(loaded, spec, options).values(), once=True)
    warn_of_older_files(options)
    return simulate(loaded, spec, seed, options)
