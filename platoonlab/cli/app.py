"""The `platoonlab` command: its subcommands, and errors turned into exit statuses."""

import importlib.util
import sys

import typer

from scenarios.errors import InputError, RunError

# Each is the function `command` in the module of that name.
COMMANDS = (
    "run",
    "sweep",
    "compare",
    "optimize",
    "regimes",
    "theory",
    "export",
    "counts",
    "calibrate",
    "report",
    "paper",
    "controllers",
    "doctor",
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def _root() -> None:
    """Platoon coordination at a highway bottleneck, in theory, a fluid model, a CTM and SUMO."""


for _name in COMMANDS:
    if importlib.util.find_spec(f"platoonlab.cli.{_name}"):
        app.command(_name)(importlib.import_module(f"platoonlab.cli.{_name}").command)


def main() -> None:
    """Run the command line. Bad input exits with 2 and a failed run with 1."""
    try:
        app(prog_name="platoonlab")
    except (InputError, RunError) as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
