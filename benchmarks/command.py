"""Whole commands against what a user would otherwise run. Times are wall clock."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from timing import row, timed

from platoonlab import export, load_scenario
from platoonlab.scenarios.sumo.binaries import binary

PLATOONLAB = Path(sys.executable).with_name("platoonlab")
HEADWAY_S = 24
ROAD = {"road.link1_m": 12_000, "demand.duration_s": 3600}
EMPTY_TYPER = "import typer; app = typer.Typer(); app.command()(lambda: None); app()"


def race(commands, rounds):
    """Each command's least time. They take turns, so a slow spell of the machine hits them all."""
    times_s = [[wall_s(command) for command in commands] for _ in range(rounds)]
    return [min(column) for column in zip(*times_s, strict=True)]


def wall_s(command):
    """Of a command line, or of a function."""
    if not callable(command):
        command = partial(subprocess.run, list(map(str, command)), check=True, capture_output=True)
    return timed(command, repeats=1, clock=time.perf_counter)[0]


def ours(changes):
    settings = (f"--set={key}={value}" for key, value in changes.items())
    return [PLATOONLAB, "run", "corridor", "--headway", HEADWAY_S, *settings]


def ratio(first_s, second_s):
    return f"{first_s / second_s:.2f} × ({first_s:.2f} s and {second_s:.2f} s)"


def bench_help():
    commands = [PLATOONLAB, "--help"], [sys.executable, "-c", EMPTY_TYPER, "--help"]
    ours_s, empty_s = race(commands, rounds=10)
    work = "`platoonlab --help` against an empty typer program"
    row(work, ratio(ours_s, empty_s), "at most 1.5 ×", ours_s <= 1.5 * empty_s)


def bench_run(folder):
    scenario = load_scenario("corridor", ROAD)
    config = export(scenario, out=folder)
    ours_s, bare_s = race([ours(ROAD), [binary("sumo"), "-c", config]], rounds=3)
    work = "`platoonlab run`, 12 km and an hour, against bare `sumo`"
    row(work, ratio(ours_s, bare_s), "at most 1.15 ×", ours_s <= 1.15 * bare_s)
    polling = [sys.executable, Path(__file__).with_name("reference") / "polling_runner.py"]
    polling_s = wall_s([*polling, binary("sumo"), config, scenario.road.bottleneck_m, HEADWAY_S])
    work = "a runner that polls every vehicle, against the same"
    row(work, ratio(polling_s, ours_s), "at least 3 ×", polling_s >= 3 * ours_s)


def bench_duration():
    # Below capacity, so that ten times the duration is ten times the vehicle-steps.
    light = {"demand.mainline_vph": 2400, "road.link1_m": 2000}
    commands = [ours({**light, "demand.duration_s": duration_s}) for duration_s in (18_000, 1800)]
    long_s, short_s = race(commands, rounds=1)
    work = "a SUMO run of five hours against half an hour"
    row(work, ratio(long_s, short_s), "at most 10 ×", long_s <= 10 * short_s)


if __name__ == "__main__":
    bench_help()
    with tempfile.TemporaryDirectory() as scratch:
        bench_run(scratch)
    bench_duration()
