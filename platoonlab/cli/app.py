"""The `platoonlab` command: its subcommands, and errors turned into exit statuses."""

import os
import signal
import sys
import threading
from collections.abc import Collection
from typing import Annotated

import typer

from platoonlab.cli import queries, roads, run, studies
from platoonlab.scenarios.errors import InputError, RunError


def _show_versions(asked: bool) -> None:
    if asked:
        from platoonlab.analysis.storage.versions import versions

        typer.echo("platoonlab {platoonlab}, SUMO {sumo}".format_map(versions("sumo")))
        raise typer.Exit


def _root(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_versions, help="Show our version and SUMO's."),
    ] = False,
) -> None:
    """Platoon coordination at a highway bottleneck, in theory, a fluid model, a CTM and SUMO."""


def make_app(wanted: Collection[str]) -> typer.Typer:
    """The command line, in which the studies among `wanted` have their options."""
    # rich's help puts <bool> beside plain flags, and takes twice as long to load.
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"max_content_width": 100},
    )
    app.callback()(_root)
    app.command()(run.run)
    app.command()(run.replay)
    app.command()(run.string)
    studies.add_studies(app, wanted)
    for command in (
        *(roads.network, queries.theory, roads.export, roads.counts, roads.calibrate),
        *(studies.report, studies.bundle, studies.diff, studies.paper),
        *(queries.controllers, queries.doctor),
    ):
        app.command()(command)
    return app


def _repeat_lost_interrupt(lost: "sys.UnraisableHookArgs") -> None:
    """Python drops an interrupt that lands in a finaliser, or in a hook around `fork`."""
    if issubclass(lost.exc_type, KeyboardInterrupt):
        threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGTERM)).start()
    else:
        sys.__unraisablehook__(lost)


def main() -> None:
    """Run the command line. Bad input exits with 2 and a failed run with 1."""
    # Nothing here needs BLAS's threads, and their mere presence slows libsumo's many allocations.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Stop as on Ctrl-C, so that SUMO is closed and temporary files are removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.unraisablehook = _repeat_lost_interrupt
    try:
        make_app(sys.argv[1:])(prog_name="platoonlab")
    except (InputError, RunError) as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
