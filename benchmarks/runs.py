"""A run in a study's worker against SUMO alone, on the same traffic.

A core's speed drifts, so all sides run at once on one core, and their CPU times are compared.
"""

import os
import pickle
import subprocess
import tempfile
from collections import Counter
from contextlib import ExitStack, closing
from functools import partial
from unittest.mock import patch

from timing import row

from platoonlab import export, load_scenario
from platoonlab.analysis.execution.pool import LocalExecutor
from platoonlab.analysis.execution.runner import task_of
from platoonlab.analysis.execution.variants import make_unwatched
from platoonlab.analysis.execution.worker import task_for
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.lookup import resolve_controller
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
    sides = {"program": partial(program, configs), "loop": partial(loop, configs)}
    for name, (actuation, _) in OURS.items():
        task = task_of(
            make_unwatched(scenario, resolve_controller(name), RunOptions(actuation=actuation))
        )
        sides[name] = pickle.loads(task.work)
    return sides


def bench(folder):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    brief = works(load_scenario("corridor", {"demand.duration_s": 60}), f"{folder}/brief")
    sides, total_s = works(load_scenario("corridor"), folder), Counter()
    sides["jemalloc"] = sides["none"]
    with ExitStack() as stack:
        workers = {name: stack.enter_context(closing(LocalExecutor(1))) for name in sides}
        # A short run starts each worker. Only one gets the quicker allocator.
        for name, worker in workers.items():
            with patch.dict(os.environ, {} if name == "jemalloc" else {"LD_PRELOAD": ""}):
                worker.submit(task_for(brief["adaptive"], 0, 600))
                worker.collect()
        for seed in SEEDS:
            for name, worker in workers.items():
                worker.submit(task_for(partial(cpu_s, sides[name]), seed, 3600))
            total_s.update({name: worker.collect()[1] for name, worker in workers.items()})
    for name, (_, target) in OURS.items():
        bare, alone = (total_s[name] / total_s[other] for other in ("loop", "program"))
        work = f"`{name}` on `corridor` in a study, against a bare libsumo loop"
        row(work, f"{bare:.2f} × ({alone:.2f} × `sumo`)", f"at most {target:.2f} ×", bare <= target)
    quicker = total_s["jemalloc"] / total_s["loop"]
    row(
        "`none` with jemalloc, if the system has it",
        f"{quicker:.2f} ×",
        "at most 1.10 ×",
        quicker <= 1.1,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        bench(scratch)
