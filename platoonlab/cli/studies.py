"""`platoonlab sweep`, `compare`, `optimize` and `regimes`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

import platoonlab
from platoonlab.cli.study_options import ControllerOption, LanesOption, study_command

if TYPE_CHECKING:
    from platoonlab import Study


@study_command()
def sweep(
    headways: Annotated[
        str | None,
        typer.Option(
            metavar="S,S,...",
            help="The headways, or FIRST:LAST:STEP. Default: theory's and four around it.",
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=V,V,...", help="Vary a controller's parameter or a scenario key instead."
        ),
    ] = None,
    controller: ControllerOption = "headway",
    lanes: LanesOption = False,
    fresh_seeds: Annotated[
        int | None,
        typer.Option(metavar="N", help="The seeds that confirm the best. Default: as --seeds."),
    ] = None,
    **shared: Any,
) -> "Study":
    """Run several headways, or other values, on many seeds, and confirm the best."""
    from platoonlab.analysis.studies.grids import parse_headways, parse_varied

    values: dict[str, Any] = {"headways_s": parse_headways(headways), "vary": parse_varied(vary)}
    return platoonlab.sweep(
        controller=controller, lanes=lanes, fresh_seeds=fresh_seeds, **values, **shared
    )


@study_command()
def compare(
    controller: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[,KEY=VALUE...]",
            help="A controller, with its own parameters, actuation or label. Repeatable. "
            "Default: headway and adaptive.",
        ),
    ] = None,
    headways: Annotated[
        str | None,
        typer.Option(
            "--headways",
            "--headway",
            metavar="S,S,...",
            help="A row for each, where a controller takes a headway.",
        ),
    ] = None,
    lanes: LanesOption = False,
    **shared: Any,
) -> "Study":
    """Compare controllers with no coordination, on the same seeds."""
    from platoonlab.analysis.studies.grids import parse_headways

    headways_s = parse_headways(headways)
    return platoonlab.compare(controllers=controller, headways_s=headways_s, lanes=lanes, **shared)


@study_command()
def optimize(
    headways: Annotated[
        str | None,
        typer.Option(metavar="S,S,...", help="The candidates. Default: 16 around theory's."),
    ] = None,
    controller: ControllerOption = "headway",
    tune: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LOW:HIGH", help="Search this parameter instead. Repeatable."),
    ] = None,
    budget: Annotated[
        int | None,
        typer.Option(metavar="RUNS", help="The most that --tune takes. Default: 25 a seed."),
    ] = None,
    **shared: Any,
) -> "Study":
    """Find the best headway with a fraction of a sweep's runs, or tune any parameters."""
    from platoonlab.analysis.studies.grids import parse_headways
    from platoonlab.analysis.studies.ranges import parse_ranges

    values: dict[str, Any] = {"headways_s": parse_headways(headways), "tune": parse_ranges(tune)}
    return platoonlab.optimize(controller=controller, budget=budget, **values, **shared)


@study_command(engine="ctm")
def regimes(
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=V,V,...",
            help="A scenario key. Give two: across, then up. Default: demand and share.",
        ),
    ] = None,
    controller: ControllerOption = "headway",
    **shared: Any,
) -> "Study":
    """Map where control pays, over two scenario keys."""
    from platoonlab.analysis.studies.grids import parse_varied

    return platoonlab.regimes(controller=controller, vary=parse_varied(vary), **shared)
