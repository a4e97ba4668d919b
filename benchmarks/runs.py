"""A run in a study's worker against SUMO alone, on the same traffic.

A core's speed drifts, so all sides run at once on one core, and their CPU times are compared.
"""

import os
import pickle
import subprocess
import tempfile
from collections import Counter
from contextlib import closing
from functools import partial

from timing import row

from platoonlab import export, load_scenario
from platoonlab.analysis.execution.local import LocalExecutor
from platoonlab.analysis.execution.tasks import outcomes, run_task, task_for
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.spec import resolve_controller
from platoonlab.scenarios.sumo.binaries import binary

SEEDS = range(4)
# Each controller's actuation, and its target against the loop.
OURS = {"none": ("speed", 1.10), "headway": ("speed", 1.10), "adaptive": ("track", 1.25)}


def cpu_s(work, seed):
    """Of this process and its children."""
    before = os.times()
    work(seed)
    return sum(os.times()[:4]) - sum(before[:4])


def program(configs, seed):
    subprocess.run([binary("sumo"), "-c", configs[seed]], check=True, capture_output=True)


def loop(configs, seed):
    import libsumo

    libsumo.start(["sumo", "-c", str(configs[seed]), "--no-warnings"])
    while libsumo.simulation.getMinExpectedNumber():
        libsumo.simulationStep()
    libsumo.close()


def works(scenario, folder):
    configs = {seed: export(scenario, out=f"{folder}/{seed}", seed=seed) for seed in SEEDS}
    found = {"program": partial(program, configs), "loop": partial(loop, configs)}
    for name, (actuation, _) in OURS.items():
        task = run_task(scenario, resolve_controller(name), RunOptions(actuation=actuation))
        found[name] = pickle.loads(task.work)
    return found


def bench(folder):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    brief = works(load_scenario("corridor", {"demand.duration_s": 60}), f"{folder}/brief")
    sides, total_s = works(load_scenario("corridor"), folder), Counter()
    with closing(LocalExecutor(len(sides))) as workers:

        def at_once(given, seed):
            names = {task_for(partial(cpu_s, work), seed, 3600): n for n, work in given.items()}
            return {names[task]: time_s for task, time_s in outcomes(workers, names)}

        at_once(dict.fromkeys(sides, brief["adaptive"]), 0)  # Each worker does its imports.
        for seed in SEEDS:
            total_s.update(at_once(sides, seed))
    for name, (_, target) in OURS.items():
        over_loop, over_program = (total_s[name] / total_s[bare] for bare in ("loop", "program"))
        found = f"{over_loop:.2f} × ({over_program:.2f} × the `sumo` program)"
        work = f"`{name}` on `corridor` in a study, against a bare libsumo loop"
        row(work, found, f"at most {target:.2f} ×", over_loop <= target)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        bench(scratch)
