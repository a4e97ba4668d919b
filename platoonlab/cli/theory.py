"""`platoonlab theory`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from platoonlab.cli.options import (
    FigureWidthOption,
    JsonOption,
    ScenarioArgument,
    SetOption,
    check_figure_width,
    scenario_from,
)
from platoonlab.scenarios.warning import warn


def command(
    scenario: ScenarioArgument = "corridor",
    assignments: SetOption = None,
    as_json: JsonOption = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Draw throughput against share, size and buffer."),
    ] = None,
    figure_width: FigureWidthOption = None,
) -> None:
    """Give the closed-form results: throughput, stability, the optimal headway and the queue."""
    from platoonlab.analysis.theory import theory
    from platoonlab.analysis.theory.words import explain_theory

    check_figure_width(figure_width, plot)
    resolved = scenario_from(scenario, assignments)
    if as_json:
        if resolved.demand.varies:
            warn("demand varies over time; theory takes each stream at its peak")
        typer.echo(json.dumps(theory(resolved).as_dict(), indent=2, allow_nan=False))
    else:
        typer.echo(explain_theory(resolved))
    if plot is not None:
        from platoonlab.analysis.presentation.plots.throughput import write_throughput_figures

        for path in write_throughput_figures(resolved, plot, figure_width):
            typer.echo(f"wrote {path}", err=True)
