"""Arguments and options that several commands share."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from platoonlab.scenarios.scenario import Scenario

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A preset's name or a TOML file.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override a scenario key. Repeatable."),
]
ParamOption = Annotated[
    list[str] | None,
    typer.Option("--param", metavar="NAME=VALUE", help="A controller's parameter. Repeatable."),
]
EngineOption = Annotated[str, typer.Option(metavar="sumo|ctm|fluid", help="The traffic model.")]
ActuationOption = Annotated[
    str, typer.Option(metavar="speed|track|gate", help="How a delay is carried out.")
]
BackendOption = Annotated[
    str, typer.Option(metavar="libsumo|traci", help="SUMO in this process, or over a socket.")
]
SeedOption = Annotated[int, typer.Option(metavar="N", help="The seed of the demand plan.")]
FuelOption = Annotated[bool, typer.Option("--fuel", help="Also measure fuel and CO2, in SUMO.")]
TrajectoriesOption = Annotated[
    bool, typer.Option("--trajectories", help="Also write every vehicle's path, in SUMO.")
]
FigureWidthOption = Annotated[
    str | None,
    typer.Option(metavar="one-column|two-column", help="Size the figures for a paper."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of words.")]


def check_figure_width(figure_width: str | None, plot: object) -> None:
    """For a command that draws only with `--plot`, before any time goes into its work."""
    from platoonlab.analysis.presentation.plots.widths import width_in
    from platoonlab.scenarios.errors import InputError

    if width_in(figure_width) and plot is None:
        raise InputError("--figure-width has no figure to size; give --plot as well")


def scenario_from(source: str, assignments: list[str] | None) -> "Scenario":
    """The scenario that SCENARIO and `--set` describe."""
    from platoonlab.scenarios.assignments import parse_assignments
    from platoonlab.scenarios.loading import load_scenario

    return load_scenario(source, parse_assignments(assignments or []))
