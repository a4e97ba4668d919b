"""`platoonlab paper`."""

from typing import Annotated

import typer

from platoonlab.cli import options, study_options


def command(
    scenario: options.ScenarioArgument = "paper",
    out: Annotated[str, typer.Option(metavar="DIR", help="Its runs are reused.")] = "results/paper",
    seeds: Annotated[int, typer.Option(metavar="N", help="For SUMO; the CTM gets 30.")] = 4,
    set_: options.SetOption = None,
    jobs: study_options.JobsOption = None,
    figure_width: options.FigureWidthOption = None,
) -> None:
    """Make the paper's table and figures again, and set them beside the print."""
    from platoonlab.analysis.paper.reproduce import paper

    made = paper(
        options.scenario_from(scenario, set_),
        out=out,
        seeds=seeds,
        jobs=jobs,
        progress=True,
        figure_width=figure_width,
    )
    typer.echo(f"{made.table}\nResults: {made.folder}")
    for study in (made.ctm, made.sumo):
        study_options.check_runs(study)
