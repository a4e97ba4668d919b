"""The commands on one seed: `run`, `replay` and `string`."""

import contextlib
import hashlib
import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from platoonlab.cli import options
from platoonlab.cli.options import option
from platoonlab.scenarios.errors import InputError, RunError


def run(
    scenario: options.ScenarioArgument = "corridor",
    engine: options.EngineOption = "sumo",
    controller: Annotated[
        str | None, option("NAME|FILE.py:Class", "Default: none, or headway if --headway is given.")
    ] = None,
    headway: options.HeadwayOption = None,
    param: options.ParamOption = None,
    actuation: options.ActuationOption = "speed",
    seed: options.SeedOption = 0,
    set_: options.SetOption = None,
    backend: options.BackendOption = "libsumo",
    gui: Annotated[bool, typer.Option("--gui", help="Watch the run in sumo-gui.")] = False,
    plot: Annotated[Path | None, option("FILE", "Draw the run, as .png, .pdf or .svg.")] = None,
    figure: Annotated[
        str | None,
        option("speed|density|trajectories|fundamental", "What --plot draws. Default: density."),
    ] = None,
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
    from platoonlab.analysis.presentation.details import describe_run
    from platoonlab.harness.engines import RunOptions

    options.check_figure_width(figure_width, plot)
    if figure and plot is None:
        raise InputError("--figure has no file to draw to; give --plot as well")
    if actuation.lower() in ("track", "gate") and controller is None and headway is None:
        raise InputError(f"--actuation {actuation} has no delay to carry out; name a --controller")
    resolved = options.scenario_from(scenario, set_)
    if plot:
        from platoonlab.analysis.presentation.plots import figure_kind
        from platoonlab.analysis.presentation.plots.runs import plot_run
        from platoonlab.analysis.presentation.plots.style import check_figure_path, save_figure

        check_figure_path(plot)
        figure_kind(figure, RunOptions(engine).engine)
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
        save_figure(
            plot_run(result, resolved, title, figure=figure, figure_width=figure_width), plot
        )
    if result.problems:
        raise RunError(f"THIS RUN IS NOT VALID: {'; '.join(result.problems)}")


def replay(
    scenario: Annotated[
        str,
        typer.Argument(metavar="SCENARIO|DIR", help="A preset, a TOML file or a study's folder."),
    ] = "corridor",
    controller: Annotated[
        str | None,
        option(
            "NAME|FILE.py:Class", "Default: headway. A folder needs it for your own controller."
        ),
    ] = None,
    headway: options.HeadwayOption = None,
    param: options.ParamOption = None,
    actuation: Annotated[
        str | None, option("speed|track|gate", "How a delay is carried out. Default: speed.")
    ] = None,
    seed: Annotated[
        str | None, option("N|worst|best|median", "Default: 0, or a folder's median seed.")
    ] = None,
    strategy: Annotated[
        str | None, option("NAME", "A row of the folder's table. Default: that of its verdict.")
    ] = None,
    set_: options.SetOption = None,
    safety: options.SafetyOption = False,
    from_s: Annotated[
        float | None,
        typer.Option("--from", metavar="S", help="Start this many seconds into the run."),
    ] = None,
    to_s: Annotated[
        float | None, typer.Option("--to", metavar="S", help="End this many seconds into it.")
    ] = None,
    out: Annotated[
        str | None, option("FILE.html", "Default: replay-<name>-<controller>-<seed>.html.")
    ] = None,
    gif: Annotated[str | None, option("FILE.gif", "Also write a clip of ten seconds.")] = None,
    plot: Annotated[
        str | None, option("FILE", "Also draw the map of speeds, as .png, .pdf or .svg.")
    ] = None,
    figure_width: options.FigureWidthOption = None,
) -> None:
    """Make one HTML page that plays a seed without and with control."""
    from platoonlab.analysis.presentation.replay.export import (
        is_folder,
        refuse_beside_folder,
        replay,
    )

    if is_folder(scenario):
        refuse_beside_folder({"--set": set_, "--headway": headway is not None})
    written = replay(
        scenario if is_folder(scenario) else options.scenario_from(scenario, set_),
        controller,
        params=options.params_from(param, headway),
        actuation=actuation,
        seed=seed,
        strategy=strategy,
        safety=safety,
        from_s=from_s,
        to_s=to_s,
        out=out,
        gif=gif,
        plot=plot,
        figure_width=figure_width,
    )
    files = {"Replay": written.page, "Clip": gif, "Figure": plot}
    typer.echo("\n".join([written.summary, "", *(f"{k}: {v}" for k, v in files.items() if v)]))
    if written.problems:
        raise RunError(f"THESE RUNS ARE NOT VALID: {'; '.join(written.problems)}")


def string(
    scenario: options.ScenarioArgument = "corridor",
    controller: Annotated[
        list[str] | None,
        option("LAW[,KEY=VALUE...]", "A following law. Repeatable. Default: acc, path and ploeg."),
    ] = None,
    param: options.ParamOption = None,
    leader: Annotated[str, option("sine|brake|FILE.csv", "What the first vehicle does.")] = "sine",
    hz: Annotated[
        float | None, option("F", "The sine's frequency. Default: each of 0.005 to 1 Hz.")
    ] = None,
    vehicles: Annotated[int, option("N", "The platoon's size, with its leader.")] = 8,
    speed: Annotated[
        float | None, option("MPS", "The speed of a sine or before a brake. Default: 100 km/h.")
    ] = None,
    amplitude: Annotated[
        float | None, option("MPS", "The sine's. Default: small enough to stay linear.")
    ] = None,
    column: Annotated[str | None, option("NAME", "The file's column of speeds.")] = None,
    unit: Annotated[str | None, option("mps|kmh|mph", "Its unit, if its name has none.")] = None,
    from_s: Annotated[
        float | None, typer.Option("--from", metavar="S", help="Start at this time of the file.")
    ] = None,
    to_s: Annotated[
        float | None, typer.Option("--to", metavar="S", help="End at this time of the file.")
    ] = None,
    seed: Annotated[int, option("N", "The seed of the lost beacons.")] = 0,
    set_: options.SetOption = None,
    as_json: options.JsonOption = False,
    out: Annotated[
        Path | None,
        option("DIR", "For the figure and data. Default over frequency: results/string-<hash>."),
    ] = None,
    figure_width: options.FigureWidthOption = None,
) -> None:
    """Test following laws for string stability, on one platoon on an empty lane."""
    from platoonlab.analysis.string.study import DEFAULT_LAWS, string

    if figure_width and out is None and (hz or leader.lower() != "sine"):
        raise InputError("--figure-width has no figure to size; give --out as well")
    study = string(
        options.scenario_from(scenario, set_),
        controller or DEFAULT_LAWS,
        params=options.params_from(param, None),
        leader=leader,
        hz=hz,
        vehicles=vehicles,
        speed_mps=speed,
        amplitude_mps=amplitude,
        column=column,
        unit=unit,
        from_s=from_s,
        to_s=to_s,
        seed=seed,
        out=out,
        figure_width=figure_width,
    )
    typer.echo(study.as_json() if as_json else study.summary())
    if out is None and study.is_sweep:
        out = Path("results", f"string-{hashlib.sha256(study.as_json().encode()).hexdigest()[:8]}")
        study.write(out, figure_width)
    if out is not None:
        typer.echo(f"wrote {out / 'string.png'}, with its PDF and its data", err=True)
