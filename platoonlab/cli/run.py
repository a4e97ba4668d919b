"""`platoonlab run`."""

import contextlib
import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from platoonlab.cli.options import (
    ActuationOption,
    BackendOption,
    EngineOption,
    FigureWidthOption,
    FuelOption,
    JsonOption,
    ParamOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    TrajectoriesOption,
    check_figure_width,
    scenario_from,
)
from platoonlab.scenarios.errors import RunError


def command(
    scenario: ScenarioArgument = "corridor",
    engine: EngineOption = "sumo",
    controller: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE.py:Class", help="Default: none, or headway if --headway is given."
        ),
    ] = None,
    headway: Annotated[
        float | None, typer.Option(metavar="S", help="The minimum headway between platoons.")
    ] = None,
    param: ParamOption = None,
    actuation: ActuationOption = "speed",
    seed: SeedOption = 0,
    set_: SetOption = None,
    backend: BackendOption = "libsumo",
    gui: Annotated[bool, typer.Option("--gui", help="Watch the run in sumo-gui.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the run, as .png, .pdf or .svg.")
    ] = None,
    figure_width: FigureWidthOption = None,
    as_json: JsonOption = False,
    fuel: FuelOption = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write every trip there, as trips.csv.")
    ] = None,
    trajectories: TrajectoriesOption = False,
) -> None:
    """Simulate one seed under one controller."""
    from platoonlab.analysis.presentation.run_text import describe_run
    from platoonlab.harness.running import run
    from platoonlab.scenarios.assignments import parse_assignments

    check_figure_width(figure_width, plot)
    resolved = scenario_from(scenario, set_)
    if plot:
        from platoonlab.analysis.presentation.plots.runs import plot_run
        from platoonlab.analysis.presentation.plots.style import check_figure_path, save_figure

        check_figure_path(plot)
    # A controller's own prints must not end up among the results.
    with contextlib.redirect_stdout(sys.stderr):
        result = run(
            resolved,
            controller,
            engine=engine,
            headway_s=headway,
            params=parse_assignments(param or [], "--param"),
            actuation=actuation,
            seed=seed,
            backend=backend,
            gui=gui,
            record=plot is not None,
            fuel=fuel,
            out=out,
            trajectories=trajectories,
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
