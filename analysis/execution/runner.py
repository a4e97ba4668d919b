"""The one runner: it gets each run of a batch from the store, or else from a worker."""

import itertools
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from platoonlab.analysis.execution.cluster import ClusterExecutor
from platoonlab.analysis.execution.pool import LocalExecutor
from platoonlab.analysis.execution.progress import Progress
from platoonlab.analysis.execution.variants import Variant
from platoonlab.analysis.execution.worker import (
    Failure,
    FinishedRun,
    Job,
    Task,
    task_for,
    time_allowed_s,
)
from platoonlab.analysis.records import Setup, StudyRun
from platoonlab.analysis.storage.store import RunStore, changed_since, file_time_ns
from platoonlab.harness.loading.spec import is_built_in
from platoonlab.harness.running import simulate
from platoonlab.scenarios.errors import ControllerError, RunError
from platoonlab.scenarios.roads import road_of

_EXPERIMENT_TIMEOUT_S = 3600.0
"""At a step of 1 s. An experiment brings its own demand, so its scenario tells no more."""
_TABLES = ("trips", "trajectories", "orders")

Executor = LocalExecutor | ClusterExecutor
_Run = tuple[Variant, int]
_Key = tuple[str, int]


@dataclass(frozen=True, kw_only=True)
class Workers:
    """Where and how runs are made. By default they take every core of this machine."""

    jobs: int | None = None
    scheduler: Any = None
    """A Dask scheduler's address, or a connected client."""
    engine: str = "sumo"
    """The engine whose versions a cluster's machines must share with this one."""
    timeout_s: float | None = None
    rerun: bool = False
    progress: bool = False

    def start(self) -> Executor:
        """An executor, which the caller has to close."""
        if self.scheduler is None:
            return LocalExecutor(self.jobs)
        return ClusterExecutor(self.scheduler, self.engine)


@dataclass(frozen=True)
class Batch:
    """The runs of each of these variants on each of these seeds."""

    title: str
    variants: Sequence[Variant]
    seeds: Sequence[int]
    ahead: Iterable[_Run] = ()
    """Runs that a later batch is likely to want. They take the cores that would stand idle."""

    def __iter__(self) -> Iterator[_Run]:
        distinct = _with_watches(self.variants)
        # Seed by seed, so that a controller's first error comes early.
        return ((variant, seed) for seed in self.seeds for variant in distinct)


def _with_watches(variants: Sequence[Variant]) -> list[Variant]:
    """Each of the variants once, and then the runs that their metrics need."""
    watches = [watch for variant in variants for watch in variant.watches]
    distinct: dict[str, Variant] = {}
    baselines = [watch.baseline for watch in watches if watch.baseline]
    for variant in (*variants, *watches, *baselines):
        distinct.setdefault(variant.setup.key, variant)
    return list(distinct.values())


Outcomes = list[list[FinishedRun | Failure]]
"""For each variant of a batch, the outcome of each seed."""


def run_batch(batch: Batch, workers: Workers) -> Outcomes:
    """Carry out a batch that belongs to no study's folder.

    Runs are shared with the working folder's studies, unless they record a trace.
    """
    with batches(workers, not any(variant.is_recording for variant in batch.variants)) as run:
        return run(batch)


@contextmanager
def batches(workers: Workers, is_shared: bool = True) -> Iterator[Callable[[Batch], Outcomes]]:
    """A function like `run_batch`, which keeps its workers from one batch to the next."""
    with (
        tempfile.TemporaryDirectory(prefix="platoonlab-") as scratch,
        closing(workers.start()) as executor,
        closing(RunStore(Path(scratch), reuse=is_shared and not workers.rerun)) as store,
    ):
        runner = Runner(executor, store, workers)

        def outcome(key: _Key, reasons: Mapping[_Key, str]) -> FinishedRun | Failure:
            if key in reasons:
                return Failure(reasons[key])
            run = store.used[key]
            paths = {name: Path(scratch, run.file(name)) for name in _TABLES}
            tables = {name: path.read_bytes() for name, path in paths.items() if path.exists()}
            return FinishedRun(run.result, list(run.inputs), dict(run.machine), tables)

        def run(batch: Batch) -> Outcomes:
            runner.run(batch)
            why = {(setup.key, seed): reason for setup, seed, reason in runner.failures}
            return [[outcome((v.setup.key, n), why) for n in batch.seeds] for v in batch.variants]

        try:
            yield run
        finally:
            if is_shared:
                store.share()


def completed(outcome: FinishedRun | Failure, what: str) -> FinishedRun:
    """The finished run, or a `RunError` which says that `what` failed, and why."""
    if isinstance(outcome, Failure):
        raise RunError(f"{what} failed: {outcome.reason}")
    return outcome


def task_of(variant: Variant, timeout_s: float | None = None) -> Task:
    """The task that runs a variant on seed 0."""
    scenario, spec, options = variant.scenario, variant.spec, variant.options
    inputs = road_of(scenario).inputs() if options.engine == "sumo" else None
    job = Job(scenario, spec, options, variant.procedure, inputs)
    is_experiment = not (variant.procedure is simulate or variant.setup.is_watch)
    usual_s = time_allowed_s(scenario, options)
    if is_experiment:
        usual_s = _EXPERIMENT_TIMEOUT_S / scenario.sumo.step_s
    task = task_for(job, 0, timeout_s or usual_s)
    return replace(task, has_users_code=not is_built_in(spec.reference))


class Runner:
    """Carries out one batch after another. A run that crashes or hangs is tried once more."""

    def __init__(self, executor: Executor, store: RunStore, workers: Workers) -> None:
        self._executor, self._store, self._workers = executor, store, workers
        self._counter = Progress(workers.progress)
        self._tasks: dict[str, Task] = {}
        self._running: dict[Task, Variant] = {}
        self._begun: dict[_Key, int] = {}
        """When each run was last handed to a worker, in nanoseconds."""
        self._reread: set[_Key] = set()
        self._retried: set[_Key] = set()
        self._failed: dict[_Key, str] = {}
        self.asked: dict[str, tuple[Variant, set[int]]] = {}
        """Each variant with its seeds, in the order in which they were first asked for."""

    @property
    def runs(self) -> list[StudyRun]:
        """The finished runs among those asked for, without calibrations and nudges."""
        return [run for run in self.finished(measuring=False) if not run.setup.is_nudge]

    def finished(self, *, measuring: bool) -> list[StudyRun]:
        """The finished calibrations, or the finished runs."""
        wanted = (
            self._store.get(variant.setup, seed)
            for variant, seed in self._all()
            if variant.is_calibration == measuring and not variant.setup.is_watch
        )
        return [run.watched(self._store.used.get) for run in wanted if run]

    @property
    def failures(self) -> list[tuple[Setup, int, str]]:
        """The runs that failed twice, each with its reason."""
        every = ((variant.setup, seed) for variant, seed in self._all())
        return [(s, n, self._failed[s.key, n]) for s, n in every if (s.key, n) in self._failed]

    def run(self, batch: Batch) -> None:
        """See to it that each run of the batch is finished, or is known to fail."""
        for variant in _with_watches(batch.variants):
            self.asked.setdefault(variant.setup.key, (variant, set()))[1].update(batch.seeds)
        runs = list(batch)
        if repeats := [(v, seed) for v, seed in runs if self._store.wants_repeat(v.setup, seed)]:
            fresh = [run for run in repeats if (run[0].setup.key, run[1]) not in self._begun]
            self._finish("Checking stored runs", repeats, fresh)
            # Those that were dropped are due again, and some may belong to earlier batches.
            runs += filter(self._is_due, self._all())
        self._finish(batch.title, runs, filter(self._is_due, runs), batch.ahead)
        for variant, seed in runs:
            self._check_watch(variant, seed)

    def _finish(
        self, title: str, runs: Sequence[_Run], due: Iterable[_Run], ahead: Iterable[_Run] = ()
    ) -> None:
        keys = {(variant.setup.key, seed) for variant, seed in runs}
        waiting = {(variant.setup.key, seed): (variant, seed) for variant, seed in due}
        left = set(waiting) | keys & {(v.setup.key, task.seed) for task, v in self._running.items()}
        later = {(variant.setup.key, seed): (variant, seed) for variant, seed in ahead}
        coming = itertools.chain(waiting.values(), filter(self._is_due, later.values()))
        with self._counter.stage(title, keys, left, later) as advance:
            while left:
                while self._executor.has_room and (run := next(coming, None)):
                    self._submit(*run)
                if ended := self._collect():
                    left.discard(ended)
                    advance(ended)

    def _all(self) -> Iterator[_Run]:
        return ((variant, seed) for variant, seeds in self.asked.values() for seed in sorted(seeds))

    def _check_watch(self, watch: Variant, seed: int) -> None:
        """Refuse a watch that changed its run, whose metrics are then not those without control."""
        if not watch.baseline:
            return
        watched, baseline = (self._store.get(v.setup, seed) for v in (watch, watch.baseline))
        if watched and baseline and (name := watched.result.difference_from(baseline.result)):
            raise ControllerError(
                f"{watch.spec.name} changed the run without control that it should only watch "
                f"for its metrics: on seed {seed}, {name} is {watched.result.measures[name]} with "
                f"it and {baseline.result.measures[name]} without. Let it act through its "
                "instructions and context.traci alone"
            )

    def _is_due(self, run: _Run) -> bool:
        variant, seed = run
        if (variant.setup.key, seed) in self._begun:
            return False
        stored = self._store.get(variant.setup, seed)
        wanted = [name for name in ("trips", "trajectories") if getattr(variant.options, name)]
        return stored is None or not self._store.has_tables(stored, wanted)

    def _submit(self, variant: Variant, seed: int) -> None:
        if (key := variant.setup.key) not in self._tasks:
            self._tasks[key] = task_of(variant, self._workers.timeout_s)
        task = replace(self._tasks[key], seed=seed)
        self._running[task] = variant
        self._begun[key, seed] = file_time_ns()
        self._executor.submit(task)

    def _collect(self) -> _Key | None:
        """Wait for a run to end, and say which, unless it has to be tried again."""
        task, outcome = self._executor.collect()
        variant = self._running.pop(task)
        key = variant.setup.key, task.seed
        if isinstance(outcome, Exception):
            raise outcome
        if not isinstance(outcome, Failure):
            # Nobody knows which version it read of a file that was written meanwhile.
            if key not in self._reread and changed_since(outcome.files, self._begun[key]):
                self._reread.add(key)
                self._submit(variant, task.seed)
                return None
            self._store.put(variant.setup, task.seed, *outcome)
        elif key in self._retried:
            self._failed[key] = outcome.reason
            if key in self._store.used and not is_built_in(variant.spec.reference):
                self._store.distrust(variant.setup)
        else:
            self._retried.add(key)
            self._submit(variant, task.seed)
            if self._workers.progress:
                what = f"{variant.setup.controller}, seed {task.seed}"
                print(f"{what}: {outcome.reason}; retrying", file=sys.stderr)
            return None
        return key
