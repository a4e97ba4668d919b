"""Getting each run of a list: from the store if it is there, and else from a worker."""

import itertools
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from platoonlab.analysis.execution.progress import Progress
from platoonlab.analysis.execution.tasks import Executor, Failure, Task, measuring_task, run_task
from platoonlab.analysis.execution.variants import Variant
from platoonlab.analysis.records import MEASURING, Setup, StudyRun
from platoonlab.analysis.storage.store import RunStore

_Run = tuple[Variant, int]
_Key = tuple[str, int]


@dataclass(frozen=True)
class Batch:
    """Each of these variants on each of these seeds."""

    title: str
    variants: Sequence[Variant]
    seeds: Sequence[int]
    ahead: Iterable[_Run] = ()
    """Runs that a later batch is likely to want. They take the cores that would stand idle."""

    def __iter__(self) -> Iterator[_Run]:
        distinct = {variant.setup.key: variant for variant in self.variants}.values()
        # Seed by seed, so that a controller's first error comes early.
        return ((variant, seed) for seed in self.seeds for variant in distinct)


class Runner:
    """Carries out one study's batches. A run that crashes or hangs is tried once more."""

    def __init__(
        self, executor: Executor, store: RunStore, timeout_s: float | None, progress: bool
    ) -> None:
        self._executor, self._store = executor, store
        self._timeout_s, self._progress = timeout_s, progress
        self._counter = Progress(progress)
        self._tasks: dict[str, Task] = {}
        self._running: dict[Task, Variant] = {}
        self._begun: set[_Key] = set()
        self._retried: set[_Key] = set()
        self._failed: dict[_Key, str] = {}
        self.asked: dict[str, tuple[Variant, set[int]]] = {}
        """Each variant with its seeds, in the order in which they were first asked for."""

    @property
    def runs(self) -> list[StudyRun]:
        """The finished runs among those asked for, without the calibrations."""
        return self.finished(measuring=False)

    def finished(self, *, measuring: bool) -> list[StudyRun]:
        """The finished calibrations, or the finished runs."""
        wanted = (each for each in self._all() if (each[0].reference == MEASURING) == measuring)
        return [run for setup, seed in wanted if (run := self._store.get(setup, seed))]

    @property
    def failures(self) -> list[tuple[Setup, int, str]]:
        """The others, each with its reason."""
        return [
            (s, n, self._failed[s.key, n]) for s, n in self._all() if (s.key, n) in self._failed
        ]

    def run(self, batch: Batch) -> None:
        """See to it that each run of the batch is finished, or is known to fail."""
        for variant in batch.variants:
            self.asked.setdefault(variant.setup.key, (variant, set()))[1].update(batch.seeds)
        runs = {(variant.setup.key, seed): (variant, seed) for variant, seed in batch}
        waiting = list(filter(self._is_due, runs.values()))
        left = {(variant.setup.key, seed) for variant, seed in waiting}
        left |= runs.keys() & {(v.setup.key, task.seed) for task, v in self._running.items()}
        ahead = {(variant.setup.key, seed): (variant, seed) for variant, seed in batch.ahead}
        coming = itertools.chain(waiting, filter(self._is_due, ahead.values()))
        with self._counter.stage(batch.title, runs, left, ahead) as advance:
            while left:
                while self._executor.has_room and (run := next(coming, None)):
                    self._submit(*run)
                if ended := self._collect():
                    left.discard(ended)
                    advance(ended)

    def _all(self) -> Iterator[tuple[Setup, int]]:
        return ((v.setup, seed) for v, seeds in self.asked.values() for seed in sorted(seeds))

    def _is_due(self, run: _Run) -> bool:
        variant, seed = run
        if (variant.setup.key, seed) in self._begun:
            return False
        stored = self._store.get(variant.setup, seed)
        wanted = [name for name in ("trips", "trajectories") if getattr(variant.options, name)]
        return stored is None or not self._store.has_tables(stored, wanted)

    def _submit(self, variant: Variant, seed: int) -> None:
        if (key := variant.setup.key) not in self._tasks:
            arguments = variant.scenario, variant.spec, variant.options
            self._tasks[key] = (
                measuring_task(variant.scenario, variant.measure, self._timeout_s)
                if variant.measure
                else run_task(*arguments, self._timeout_s, variant.onlookers)
            )
        task = replace(self._tasks[key], seed=seed)
        self._running[task] = variant
        self._begun.add((key, seed))
        self._executor.submit(task)

    def _collect(self) -> _Key | None:
        """Wait for a run to end, and say which, unless it has to be tried again."""
        task, outcome = self._executor.collect()
        variant = self._running.pop(task)
        key = variant.setup.key, task.seed
        if isinstance(outcome, Exception):
            raise outcome
        if not isinstance(outcome, Failure):
            self._store.put(variant.setup, task.seed, *outcome)
        elif key in self._retried:
            self._failed[key] = outcome.reason
        else:
            self._retried.add(key)
            self._submit(variant, task.seed)
            if self._progress:
                what = f"{variant.setup.controller}, seed {task.seed}"
                print(f"{what}: {outcome.reason}; retrying", file=sys.stderr)
            return None
        return key
