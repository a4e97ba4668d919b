"""What `--safety` costs in a study's worker: CPU time, and memory as the run gets longer.

A core's speed drifts, so both sides run at once on one core, and their CPU times are compared.
"""

import os
import pickle
import time
import tracemalloc
from contextlib import ExitStack, closing
from functools import partial
from unittest.mock import patch

from timing import row

from platoonlab import load_scenario, run
from platoonlab.analysis.execution.pool import LocalExecutor
from platoonlab.analysis.execution.runner import task_of
from platoonlab.analysis.execution.variants import make_unwatched
from platoonlab.analysis.execution.worker import task_for
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.lookup import resolve_controller
from platoonlab.harness.sumo.probes import safety

STEADY = {"demand.arrivals": "steady", "platoons.departures": "even"}
"""So that the long run has no more vehicles on the road at once than the short one."""
ROADS = {
    "`motorway`": ("motorway", {"demand.duration_s": 1500}, 2),
    "`corridor`": ("corridor", {"demand.duration_s": 1500}, 2),
    "`smoke` at a step of 0.1 s": ("smoke", {"sumo.step_s": 0.1}, 8),
}
"""Each one's preset, changes and number of seeds."""


def cpu_s(work, seed):
    start_s = time.process_time()
    work(seed)
    return time.process_time() - start_s


def times_s(workers, scenario, seed=0):
    """Of the plain run, and of the measured one."""
    for is_on, worker in zip((False, True), workers, strict=True):
        task = task_of(
            make_unwatched(scenario, resolve_controller("none"), RunOptions(safety=is_on))
        )
        worker.submit(task_for(partial(cpu_s, pickle.loads(task.work)), seed, 3600))
    return [worker.collect()[1] for worker in workers]


def bench_time():
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with ExitStack() as stack:
        workers = [stack.enter_context(closing(LocalExecutor(1))) for _ in range(2)]
        for name, (preset, changes, seeds) in ROADS.items():
            # A short run starts each worker, and builds the road.
            times_s(workers, load_scenario(preset, {**changes, "demand.duration_s": 20}))
            pairs = [times_s(workers, load_scenario(preset, changes), n) for n in range(seeds)]
            plain_s, measured_s = map(sum, zip(*pairs, strict=True))
            ratio = measured_s / plain_s
            work = f"`--safety` on {name}, against the plain run"
            row(work, f"{ratio:.2f} ×", "at most 1.5 ×", ratio <= 1.5)


def held_kb(duration_s):
    """The most that the probe holds at one time. It makes SUMO keep nothing."""
    own, sizes, step_made = tracemalloc.Filter(True, safety.__file__), [], safety.Safety.step_made

    def sampled(probe, time_s):
        step_made(probe, time_s)
        if time_s % 50 == 0:
            traces = tracemalloc.take_snapshot().filter_traces([own]).traces
            sizes.append(sum(trace.size for trace in traces))

    tracemalloc.start()
    with patch.object(safety.Safety, "step_made", sampled):
        run(load_scenario("smoke", {"demand.duration_s": duration_s, **STEADY}), safety=True)
    tracemalloc.stop()
    return max(sizes) / 1000


def bench_memory():
    run("smoke", safety=True)
    short_kb, long_kb = held_kb(400), held_kb(4000)
    found = f"{long_kb / short_kb:.2f} × ({long_kb:.0f} kB against {short_kb:.0f} kB)"
    work = "The memory of `--safety`, in a run 10 times as long"
    row(work, found, "at most 1.5 ×", long_kb <= 1.5 * short_kb)


if __name__ == "__main__":
    bench_time()
    bench_memory()
