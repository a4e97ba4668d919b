"""`platoonlab run`."""

import contextlib
import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from platoonlab.cli import options
from platoonlab.cli.options import option
from platoonlab.scenarios.errors import InputError, RunError


def command(
    scenario: options.ScenarioArgument = "corridor",
    engine: options.EngineOption = "sumo",
    controller: Annotated[
        str | None, option("NAME|FILE.py:Class", "Default: none, or headway if --headway is given.")
    ] = None,
    headway: Annotated[float | None, option("S", "The minimum headway between platoons.")] = None,
    param: options.ParamOption = None,
    actuation: options.ActuationOption = "speed",
    seed: options.SeedOption = 0,
    set_: options.SetOption = None,
    backend: options.BackendOption = "libsumo",
    gui: Annotated[bool, typer.Option("--gui", help="Watch the run in sumo-gui.")] = False,
    plot: Annotated[Path | None, option("FILE", "Draw the run, as .png, .pdf or .svg.")] = None,
    figure_width: options.FigureWidthOption = None,
    as_json: options.JsonOption = False,
    fuel: options.FuelOption = False,
    safety: options.SafetyOption = False,
    out: Annotated[
        Path | None, option("DIR", "Write orders.csv there, and in SUMO trips.csv.")
    ] = None,
    trajectories: options.TrajectoriesOption = False,
) -> None:
    """Simulate one seed under one controller."""
    from platoonlab.analysis.one_run import run
    from platoonlab.analysis.presentation.run_text import describe_run
    from platoonlab.harness.engines import RunOptions

    options.check_figure_width(figure_width, plot)
    if actuation.lower() in ("track", "gate") and controller is None and headway is None:
        raise InputError(f"--actuation {actuation} has no delay to carry out; name a --controller")
    resolved = options.scenario_from(scenario, set_)
    if plot:
        from platoonlab.analysis.presentation.plots.runs import plot_run
        from platoonlab.analysis.presentation.plots.style import check_figure_path, save_figure

        check_figure_path(plot)
    if plot and (known := RunOptions(engine).engine) != "sumo":  # Its picture goes by [model].
        from platoonlab.analysis.calibration.models import Calibrator

        resolved = Calibrator().fitted(resolved, engine=known)
    # A controller's own prints must not end up among the results.
    with contextlib.redirect_stdout(sys.stderr):
        result = run(
            resolved,
            controller,
            engine=engine,
            headway_s=headway,
            params=options.params_from(param, headway),
            actuation=actuation,
            seed=seed,
            backend=backend,
            gui=gui,
            record=plot is not None,
            fuel=fuel,
            out=out,
            trajectories=trajectories,
            safety=safety,
        )
    strategy = controller or ("none" if headway is None else "headway")
    if headway is not None:
        strategy += f" {headway:g} s"
    title = f"{resolved.name}, controller {strategy}, seed {seed}"
    typer.echo(json.dumps(result.as_dict(), indent=2) if as_json else describe_run(result, title))
    if plot:
        save_figure(plot_run(result, resolved, title, figure_width=figure_width), plot)
    if result.problems:
        raise RunError(f"THIS RUN IS NOT VALID: {'; '.join(result.problems)}")
