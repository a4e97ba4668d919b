"""The keywords that studies share, each with its option on the command line.

This module imports nothing heavy, because `platoonlab --help` reads it.
"""

import os
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, NamedTuple, TypedDict


class Option(NamedTuple):
    """How a keyword of a study is given on the command line. It stands in `Annotated`."""

    usage: str
    """The flags, and then a word for the value unless it is a switch, as in `--seeds N`."""
    help: str
    takes: Any = str
    """`str`, `int`, `float`, or `list[str]` for an option that can be repeated."""
    read: Callable[[Any], object] | None = None
    """Turns what was typed into the keyword's value."""


def _assignments(option: str, texts: list[str]) -> dict[str, object]:
    from platoonlab.scenarios.keys.assignments import parse_assignments

    return parse_assignments(texts, option)


CONTROLLER = Option("--controller NAME|FILE.py:Class", "The controller to study.")
ENGINE = Option("--engine sumo|ctm|fluid", "The traffic model.")
LANES = Option("--lanes", "Add uncontrolled runs with the platoons in each lane.")
PARAMS = Option(
    "--param NAME=VALUE",
    "A controller's parameter. Repeatable.",
    list[str],
    partial(_assignments, "--param"),
)
DETECTORS = Option("--detectors FILE", "A row for each station and interval, with flow and speed.")
READ = Option(
    "--read KEY=VALUE",
    "How to read that file. Repeatable.",
    list[str],
    partial(_assignments, "--read"),
)
WARM_UP = Option("--warm-up S", "The time to leave out. Default: until the road has filled.", float)


def controllers_option(defaults: str) -> Option:
    """`--controller`, for a study that sets several side by side."""
    words = "A controller, with its own parameters, actuation or label. Repeatable."
    return Option("--controller NAME[,KEY=VALUE...]", f"{words} Default: {defaults}.", list[str])


class _RunnerOptions(TypedDict, total=False):
    """The keywords that say where runs are made and kept."""

    backend: Annotated[
        str, Option("--backend libsumo|traci", "SUMO in this process, or over a socket.")
    ]
    out: Annotated[
        str | os.PathLike[str] | None,
        Option("--out DIR", "The folder. Default: results/<name>-<hash>."),
    ]
    report: Annotated[bool, Option("--report", "End with the HTML report.")]
    figure_width: Annotated[
        str | None, Option("--figure-width one-column|two-column", "Size the figures for a paper.")
    ]
    rerun: Annotated[bool, Option("--rerun", "Reuse no stored run.")]
    jobs: Annotated[int | None, Option("--jobs N", "Runs at once. Default: all cores.", int)]
    scheduler: Annotated[Any, Option("--scheduler ADDRESS", "Run on this Dask scheduler.")]
    """In Python it may also be a `distributed.Client`."""
    timeout_s: Annotated[
        float | None, Option("--timeout S", "When a run counts as hung. Default: by size.", float)
    ]
    progress: bool
    """Whether to show progress on standard error, as a command always does."""


class BenchmarkOptions(_RunnerOptions, total=False):
    """The keywords of a study that leave its roads, seeds and measures alone."""

    actuation: Annotated[str, Option("--actuation speed|track|gate", "How a delay is carried out.")]


class SeedOptions(_RunnerOptions, total=False):
    """The keywords of a study that has no controller, and measures no gain."""

    seeds: Annotated[
        int | None, Option("--seeds N", "Demand plans for each strategy. Default: by engine.", int)
    ]
    first_seed: Annotated[int, Option("--first-seed N", "Where the seeds start.", int)]


class StudyOptions(BenchmarkOptions, SeedOptions, total=False):
    """The keywords of every study. `Settings` has their defaults, and checks them."""

    engine: Annotated[str, ENGINE]
    precision_s: Annotated[
        float | None, Option("--precision S", "Add seeds until the gains are within ± S.", float)
    ]
    fuel: Annotated[bool, Option("--fuel", "Also measure fuel and CO2, in SUMO.")]
    safety: Annotated[bool, Option("--safety", "Also measure conflicts and hard braking, in SUMO.")]
    objective: Annotated[
        str, Option("--objective FIELD", "What to minimise: a field of run --json, or a metric.")
    ]
    maximize: Annotated[bool, Option("--maximize", "Raise an objective that would be lowered.")]
    trips: Annotated[
        bool, Option("--trips", "Keep every trip of every run and show who pays, in SUMO.")
    ]
    trajectories: Annotated[
        bool, Option("--trajectories", "Also write every vehicle's path, in SUMO.")
    ]
    ceiling: Annotated[
        bool, Option("--ceiling", "Add the same platoons departing evenly, as a yardstick.")
    ]
    replay: Annotated[
        bool, Option("--replay", "Put the median seed's replay in the report, in SUMO.")
    ]
