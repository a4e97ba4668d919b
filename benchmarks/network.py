"""What a run on an imported road costs, against plain `sumo` on the same traffic.

The default road is `corridor`, exported without platoons and imported again.
"""

import argparse
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from command import race, ratio
from timing import row

from platoonlab import export, load_scenario
from platoonlab.analysis.execution.pool import LocalExecutor
from platoonlab.analysis.execution.runner import task_of
from platoonlab.analysis.execution.variants import make_unwatched
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.lookup import resolve_controller
from platoonlab.scenarios.sumo.binaries import binary

PEAK = """
import resource, sys, platoonlab
assert not platoonlab.run(sys.argv[1], headway_s=20).problems
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def imported(folder, changes):
    export(load_scenario("corridor", {"platoons.share": 0, **changes}), out=folder)
    keys = 'config = "scenario.sumocfg"\nentry = "entry"\nbottleneck = "downstream"'
    (folder / "road.toml").write_text(f"[network]\n{keys}\n")
    return folder / "road.toml"


def bench_time(source, folder):
    scenario = load_scenario(source)
    task = task_of(
        make_unwatched(scenario, resolve_controller("headway", {"headway_s": 10}), RunOptions())
    )
    with closing(LocalExecutor(1)) as worker:

        def in_worker():
            worker.submit(task)
            assert not worker.collect()[1][0].problems

        plain = [binary("sumo"), "-c", export(scenario, out=folder), "--no-warnings"]
        ours_s, plain_s = race([in_worker, plain], rounds=4)
    work = f"a `headway` run of the imported `{scenario.name}` in a study, against plain `sumo`"
    row(work, ratio(ours_s, plain_s), "at most 1.15 ×", ours_s <= 1.15 * plain_s)


def bench_memory(folder):
    peaks_mb = []
    for hours in (1, 10):
        light = {
            "demand.mainline_vph": 2400,
            "road.link1_m": 1500,
            "demand.duration_s": 3600 * hours,
        }
        command = [sys.executable, "-c", PEAK, imported(folder / str(hours), light)]
        peaks_mb.append(float(subprocess.run(command, check=True, capture_output=True).stdout))
    short_mb, long_mb = peaks_mb
    measured = f"{long_mb / short_mb:.2f} × ({long_mb:.0f} MB and {short_mb:.0f} MB)"
    work = "peak memory for ten hours of listed vehicles, against one hour"
    row(work, measured, "at most 1.5 ×", long_mb <= 1.5 * short_mb)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", help="a scenario file with [network], to time")
    given = parser.parse_args().scenario
    with tempfile.TemporaryDirectory() as scratch:
        bench_time(given or imported(Path(scratch, "theirs"), {}), Path(scratch, "plain"))
        if not given:
            bench_memory(Path(scratch))
