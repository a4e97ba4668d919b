"""`platoonlab report`."""

from typing import Annotated

import typer

from platoonlab.cli.options import FigureWidthOption


def command(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="The folder of a study.")],
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="Where to write. Default: that folder.")
    ] = None,
    controller: Annotated[
        str | None,
        typer.Option(
            metavar="FILE.py:Class", help="Your own controller, if a run of it is to be drawn."
        ),
    ] = None,
    figure_width: FigureWidthOption = None,
) -> None:
    """Make one HTML page from a study's folder, with LaTeX tables and PDF figures."""
    from platoonlab.analysis.presentation.report.page import report

    typer.echo(report(folder, out=out, controller=controller, figure_width=figure_width))
