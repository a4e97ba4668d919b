"""The commands that make many runs, and `report`. A study's command is made from its function."""

import inspect
import json
from collections.abc import Callable, Collection
from inspect import Parameter
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

import platoonlab
from platoonlab.analysis.kinds import kind_names, kind_summary, load_kind
from platoonlab.analysis.options import Option
from platoonlab.cli import options
from platoonlab.cli.options import option
from platoonlab.scenarios.errors import RunError, warn

if TYPE_CHECKING:
    from platoonlab import Scorecard, Study

_LISTED = 20


def add_studies(app: typer.Typer, wanted: Collection[str]) -> None:
    """Add a command for each kind of study, and `benchmark`.

    Only the `wanted` ones are imported. The others have just their line in the list of commands.
    """
    for name in kind_names():
        function = getattr(load_kind(name), name) if name in wanted else None
        app.command(name, help=kind_summary(name))(_command(function, _print_study, _print_json))
    function = platoonlab.benchmark if "benchmark" in wanted else None
    summary = "Score controllers on suite 2: eight fixed roads, with fixed cases and seeds."
    app.command("benchmark", help=summary)(_command(function, _print_scorecard))


def _command(
    function: Callable[..., object] | None,
    show: Callable[[Any], None],
    show_json: Callable[[Any], None] | None = None,
) -> Callable[..., None]:
    """The command that calls a study's function with its options, and shows the result."""
    if function is None:
        return lambda: None
    keywords = _keywords(function)
    declared = {
        name: mark
        for name, keyword in keywords.items()
        for mark in getattr(keyword.annotation, "__metadata__", ())
        if isinstance(mark, Option)
    }

    def command(set_: list[str] | None = None, as_json: bool = False, **values: Any) -> None:
        if "scenario" in values:
            values["scenario"] = options.scenario_from(values["scenario"], set_)
        for name, mark in declared.items():
            if mark.read and values[name] is not None:
                values[name] = mark.read(values[name])
        (show_json if as_json and show_json else show)(function(**values, progress=True))

    parameters = []
    if scenario := keywords.get("scenario"):
        parameters.append(scenario.replace(annotation=options.ScenarioArgument))
        parameters.append(scenario.replace(name="set_", default=None, annotation=options.SetOption))
    for name, mark in declared.items():
        takes = bool if isinstance(keywords[name].default, bool) else mark.takes
        annotation = Annotated[takes, options.typer_option(mark)]  # type: ignore[valid-type]
        parameters.append(keywords[name].replace(annotation=annotation))
    if show_json:
        flag = Parameter("as_json", Parameter.KEYWORD_ONLY, default=False)
        parameters.append(flag.replace(annotation=options.JsonOption))
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def _keywords(function: Callable[..., object]) -> dict[str, Parameter]:
    """A study's own parameters, and then those that its `**options` stands for."""
    from platoonlab.analysis.studies.settings import Settings

    *named, shared = inspect.signature(function).parameters.values()
    keywords = {keyword.name: keyword.replace(kind=Parameter.KEYWORD_ONLY) for keyword in named}
    for name, annotation in get_args(shared.annotation)[0].__annotations__.items():
        default = getattr(Settings, name)
        keyword = Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        keywords.setdefault(name, keyword)
    return keywords


def _print_study(study: "Study") -> None:
    from platoonlab.analysis.presentation.publishing import to_text

    typer.echo(
        f"{to_text(study)}\n\nResults: {study.folder}\nAll tables: {study.folder / 'table.md'}"
    )
    if study.report:
        typer.echo(f"Report: {study.report}")
    check_runs(study)


def _print_json(study: "Study") -> None:
    said = {"verdict": study.verdict, "warnings": study.warnings, "folder": str(study.folder)}
    typer.echo(json.dumps(study.presenter.summary() | said, indent=2))
    check_runs(study)


def _print_scorecard(card: "Scorecard") -> None:
    from platoonlab.analysis.benchmark.scorecard import scorecard_text

    typer.echo(f"{scorecard_text(card)}\n\nResults: {card.folder}")
    errors = []
    for name, study in card.studies.items():
        try:
            check_runs(study, f"{name}: ")
        except RunError as error:
            errors.append(str(error))
    if errors:
        raise RunError(". ".join(errors))


def check_runs(study: "Study", opening: str = "") -> None:
    """Give the study's warnings, each after `opening`, and fail if runs are missing or invalid."""
    from platoonlab.analysis.presentation.cells import printable

    warn(*(opening + printable(warning) for warning in study.warnings), once=True)
    for run in study.missing[:_LISTED]:
        typer.echo(
            f"missing: seed {run.seed}, {run.reason}. To repeat it:\n  {run.command}", err=True
        )
    invalid = sum(bool(run.result.problems) for run in study.runs)
    if study.missing or invalid:
        raise RunError(
            f"{len(study.missing)} runs are missing and {invalid} are not valid; "
            f"{study.folder / 'table.md'} marks them"
        )


def report(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The folder of a study.")],
    out: Annotated[str | None, option("DIR", "Where to write. Default: that folder.")] = None,
    controller: Annotated[
        str | None, option("FILE.py:Class", "Your own controller, if a run of it is to be drawn.")
    ] = None,
    figure_width: options.FigureWidthOption = None,
    replay: options.ReplayOption = False,
) -> None:
    """Make one HTML page from a study's folder, with LaTeX tables and PDF figures."""
    from platoonlab.analysis.presentation.report.page import report

    typer.echo(
        report(folder, out=out, controller=controller, figure_width=figure_width, replay=replay)
    )


def bundle(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The folder of a study.")],
    out: Annotated[str, option("FILE.zip", "The file to write.")],
) -> None:
    """Write one ZIP file with a study's results and all that repeats them elsewhere."""
    typer.echo(platoonlab.bundle(folder, out=out))


def diff(
    first: Annotated[str, typer.Argument(metavar="DIR", help="The folder of a study.")],
    second: Annotated[str, typer.Argument(metavar="DIR", help="That of its repetition.")],
) -> None:
    """Say whether two studies have the same tables. If not, the exit status is 1."""

    if lines := platoonlab.diff(first, second):
        figures = [line for line in lines if ".csv: " in line]
        typer.echo("\n".join([*figures[:_LISTED], *lines[len(figures) :]]))
        raise RunError(f"the tables of {first} and {second} differ in {len(figures)} places")
    typer.echo(f"The tables of {first} and {second} are the same.")


def paper(
    scenario: options.ScenarioArgument = "paper",
    out: Annotated[str, option("DIR", "Its runs are reused.")] = "results/paper",
    seeds: Annotated[int, option("N", "For SUMO; the CTM gets 30.")] = 4,
    set_: options.SetOption = None,
    jobs: options.JobsOption = None,
    figure_width: options.FigureWidthOption = None,
) -> None:
    """Make the paper's table and figures again, and set them beside the print."""
    from platoonlab.analysis.paper import paper

    reproduced = paper(
        options.scenario_from(scenario, set_),
        out=out,
        seeds=seeds,
        jobs=jobs,
        progress=True,
        figure_width=figure_width,
    )
    typer.echo(f"{reproduced.table}\nResults: {reproduced.folder}")
    for study in (reproduced.ctm, reproduced.sumo):
        check_runs(study)
