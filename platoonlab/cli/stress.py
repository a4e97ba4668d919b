"""`platoonlab stress`, with or without `--suite`."""

import inspect
from typing import TYPE_CHECKING, Annotated, Any

import typer

import platoonlab
from platoonlab.cli.study_options import check_runs, study_command
from platoonlab.scenarios.errors import InputError, RunError

if TYPE_CHECKING:
    from platoonlab import Study

_FLAGS = {
    "scenario": "SCENARIO",
    "set_": "--set",
    "standard": "--no-standard",
    "precision_s": "--precision",
}
_FREE = ("controller", "param", "suite")


@study_command()
def command(
    context: typer.Context,
    controller: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[,KEY=VALUE...]",
            help="A controller, as in compare. Repeatable. Default: headway, adaptive and planner.",
        ),
    ] = None,
    cases: Annotated[
        str | None, typer.Option(metavar="FILE", help="Add your own cases, from a TOML file.")
    ] = None,
    standard: Annotated[bool, typer.Option(help="Whether to run the standard cases.")] = True,
    suite: Annotated[
        bool, typer.Option("--suite", help="Run the benchmark: fixed roads, cases and seeds.")
    ] = False,
    **shared: Any,
) -> "Study | None":
    """Find out whether a gain survives other drivers, traffic and sensors."""
    if not suite:
        return platoonlab.stress(controllers=controller, cases=cases, standard=standard, **shared)
    from platoonlab.analysis.presentation.scorecard import scorecard_text

    taken = inspect.signature(platoonlab.benchmark).parameters
    for name in (name for name in context.params if name not in (*taken, *_FREE)):
        if (source := context.get_parameter_source(name)) and source.name != "DEFAULT":
            flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
            raise InputError(
                f"{flag} cannot be given with --suite, whose roads, cases, seeds and measure are "
                "fixed so that scorecards can be compared; leave out one of the two"
            )
    card = platoonlab.benchmark(controller, **{k: v for k, v in shared.items() if k in taken})
    typer.echo(f"{scorecard_text(card)}\n\nResults: {card.folder}")
    errors = []
    for road, study in card.studies.items():
        try:
            check_runs(study, f"{road}: ")
        except RunError as error:
            errors.append(str(error))
    if errors:
        raise RunError(". ".join(errors))
    return None
