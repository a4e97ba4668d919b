"""How a study scales: with cores, with the number of runs, and in a worker's memory (Linux)."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from timing import row

from platoonlab import export
from platoonlab.scenarios.sumo.binaries import binary

# Headway regulation that notes its process's resident and peak memory as each run starts.
PROBE = """
import re
from functools import partial
from pathlib import Path
from platoonlab.controllers.headway import Headway

class Probe(Headway):
    def on_start(self, scenario):
        super().on_start(scenario)
        status = Path("/proc/self/status").read_text()
        found = [re.search(rf"{key}:\\s+(\\d+)", status)[1] for key in ("Pid", "VmRSS", "VmHWM")]
        with open("memory.log", "a") as log:
            print(*found, file=log)
"""


def study(*arguments, cores=2):
    """The whole command's wall time, and each worker's (resident, peak) memory in MB by run."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "probe.py").write_text(PROBE)
        log = Path(folder, "memory.log")
        log.touch()
        started_s = time.perf_counter()
        command = [sys.executable, "-m", "platoonlab", *map(str, arguments)]
        confine = partial(os.sched_setaffinity, 0, sorted(os.sched_getaffinity(0))[:cores])
        done = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, preexec_fn=confine
        )
        elapsed_s = time.perf_counter() - started_s
        if done.returncode:
            sys.exit(done.stderr)
        memory = {}
        for pid, resident_kb, peak_kb in map(str.split, log.read_text().splitlines()):
            memory.setdefault(pid, []).append((int(resident_kb) / 1024, int(peak_kb) / 1024))
        return elapsed_s, list(memory.values())


def cores(scenario, seeds):
    sweep = ("sweep", scenario, "--controller", "probe.py", "--headways", 20, "--seeds", seeds)
    (one_s, workers), (two_s, _) = (study(*sweep, cores=count) for count in (1, 2))
    measured = f"{one_s / two_s:.2f} × ({one_s:.1f} s and {two_s:.1f} s)"
    row("a sweep on two cores against one", measured, "at least 1.8 ×", one_s / two_s >= 1.8)
    peak_mb = max(peak for worker in workers for _, peak in worker)
    row("a SUMO worker's peak memory in it", f"{peak_mb:.0f} MB", "under 1 GB", peak_mb < 1024)


def calibration(scenario):
    one_s, two_s = (study("calibrate", scenario, "--seeds", 4, cores=count)[0] for count in (1, 2))
    measured = f"{one_s / two_s:.2f} × ({one_s:.1f} s and {two_s:.1f} s)"
    row("`calibrate` on two cores against one", measured, "at least 1.5 ×", one_s / two_s >= 1.5)


def machine(scenario):
    """What two cores give without platoonlab, which bounds what they can give with it."""
    with tempfile.TemporaryDirectory() as folder:
        command = [binary("sumo"), "-c", export(scenario, out=folder)]

        def at_once(count):
            started_s = time.perf_counter()
            for process in [subprocess.Popen(command) for _ in range(count)]:
                process.wait()
            return time.perf_counter() - started_s

        one_s, two_s = map(sum, zip(*((at_once(1), at_once(2)) for _ in range(4)), strict=True))
    gain = 2 * one_s / two_s
    row("bare `sumo` on two cores against one", f"{gain:.2f} ×", "at least 1.8 ×", gain >= 1.8)


def growth(engine, controller, seeds):
    compare = ("compare", "smoke", "--engine", engine, "--controller", controller, "--jobs", 2)
    (few_s, _), (many_s, workers) = (study(*compare, "--seeds", n) for n in (seeds, 10 * seeds))
    work = f"{20 * seeds} {engine} runs against {2 * seeds}"
    measured = f"{many_s / few_s:.1f} × ({many_s:.1f} s and {few_s:.1f} s)"
    row(work, measured, "at most 10 ×", many_s / few_s <= 10)
    return workers


def flatness(workers):
    resident = [mb for mb, _ in max(workers, key=len)]
    early_mb, late_mb = resident[max(1, len(resident) // 10)], resident[-1]
    work = "a SUMO worker's memory at its last run against a tenth of the way"
    measured = f"{late_mb / early_mb:.3f} × ({late_mb:.0f} MB and {early_mb:.0f} MB)"
    row(work, measured, "flat: at most 1.05 ×", late_mb <= 1.05 * early_mb)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="corridor", help="for the cores' test")
    parser.add_argument("--seeds", type=int, default=6)
    given = parser.parse_args()
    scenario = Path(given.scenario).resolve() if Path(given.scenario).is_file() else given.scenario
    # Fills numba's cache and matplotlib's, which only a first run would pay for.
    study("compare", "smoke", "--engine", "fluid", "--controller", "headway", "--seeds", 1)
    cores(scenario, given.seeds)
    machine(scenario)
    calibration(scenario)
    flatness(growth("sumo", "probe.py", 2 * given.seeds))
    growth("fluid", "headway", 100 * given.seeds)


if __name__ == "__main__":
    main()
