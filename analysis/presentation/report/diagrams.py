"""One seed without and with control, run again with recording on and kept in the folder."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from platoonlab.analysis.execution.local import LocalExecutor
from platoonlab.analysis.execution.tasks import Failure, Outcome, Task, outcomes, run_task
from platoonlab.analysis.presentation.plots.runs import plot_runs
from platoonlab.analysis.presentation.plots.style import figure_bytes
from platoonlab.analysis.presentation.tables import label
from platoonlab.analysis.records import Row, StudyRun
from platoonlab.analysis.statistics.frames import runs_frame
from platoonlab.analysis.statistics.rows import best_row, gains_by_seed
from platoonlab.analysis.storage.files import write_file
from platoonlab.analysis.storage.versions import digest
from platoonlab.analysis.study import Study
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.finding import BUILT_IN
from platoonlab.harness.loading.spec import ControllerSpec, resolve_controller
from platoonlab.harness.result import RunResult
from platoonlab.scenarios.errors import InputError, RunError
from platoonlab.scenarios.loading import load_scenario
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.schema import without_files

_SIGNATURES = {".pdf": b"%PDF", ".png": b"\x89PNG"}


@dataclass(frozen=True)
class Diagram:
    """A picture of one run, or the reason why there is none."""

    caption: str
    png: bytes = b""
    absence: str = ""


def diagrams(
    study: Study, figures: Path, trusted: Mapping[str, ControllerSpec], figure_width: str | None
) -> list[Diagram]:
    """The best strategy and its baseline, on the seed with the median gain and on the same axes.

    A folder only names controllers. One is run if it is built in, or is among the `trusted`,
    which the caller has loaded and which are given by the key of their setup.
    """
    if (row := pictured_row(study)) is None:
        return []
    without, controlled = _typical_pair(study, row)
    shown = [(without, "no coordination"), (controlled, label(study, row))]
    ending = f"-{figure_width}.png" if figure_width else ".png"
    # The baseline's axes depend on the run that it is compared with.
    paths = [
        figures / f"without-control-{_name(without, controlled)}{ending}",
        figures / f"with-control-{_name(controlled)}{ending}",
    ]
    absences, jobs = {}, {}
    for index, (run, _) in enumerate(shown):
        _fetch(study.folder / "figures" / paths[index].name, paths[index])
        try:
            jobs[index] = _job(study, run, trusted)
        except InputError as error:
            absences[index] = str(error)
    results = {}
    if not all(_stored(paths[index]) for index in jobs):
        with contextlib.closing(LocalExecutor()) as executor:
            indices = {task: index for index, (_, task) in jobs.items()}
            for task, outcome in outcomes(executor, indices):
                index = indices[task]
                try:
                    results[index] = _as_stored(outcome, shown[index][0])
                except RunError as error:
                    absences[index] = str(error)
    for index, result in results.items():
        (run, name), path = shown[index], paths[index]
        titles = [f"{name}, seed {run.seed}"]
        figure = plot_runs([result, *results.values()], jobs[index][0], titles, figure_width)
        write_file(path.with_suffix(".pdf"), figure_bytes(figure, "pdf"))
        write_file(path, figure_bytes(figure, "png"))
    return [
        Diagram(
            f"{'With' if index else 'Without'} control ({name}), seed {run.seed}: "
            f"the mean trip is {run.result.mean_travel_time_s:.1f} s.",
            _stored(paths[index]),
            absences.get(index, ""),
        )
        for index, (run, name) in enumerate(shown)
    ]


def pictured_row(study: Study) -> Row | None:
    """The strategy that the verdict speaks of, if the folder holds a pair of its runs."""
    rows = [row for row in (*study.rows, study.theory) if row and not row.is_baseline]
    rows = [row for row in rows if not study.cases or row.case == study.cases[0].name]
    confirmed = study.optimum if study.chosen and study.optimum and study.optimum.gain else None
    row = confirmed or best_row(rows)
    return row if row and _pairs(study, row) else None


def _pairs(study: Study, row: Row) -> list[tuple[StudyRun, StudyRun]]:
    runs = {(r.setup.key, r.seed): r for r in study.runs if r.result.mean_travel_time_s is not None}
    keys = [((row.baseline_key, seed), (row.setup.key, seed)) for seed in row.seeds]
    return [
        (runs[before], runs[after]) for before, after in keys if before in runs and after in runs
    ]


def _typical_pair(study: Study, row: Row) -> tuple[StudyRun, StudyRun]:
    gains = gains_by_seed(runs_frame(study.runs), row)
    pairs = sorted(_pairs(study, row), key=lambda pair: gains.get(pair[1].seed, 0.0))
    return pairs[(len(pairs) - 1) // 2]


def _job(
    study: Study, run: StudyRun, trusted: Mapping[str, ControllerSpec]
) -> tuple[Scenario, Task]:
    setup = run.setup
    if setup.key not in trusted and setup.reference not in BUILT_IN:
        raise InputError(
            f"it needs the controller {setup.reference}, and a report runs no code that a folder "
            "names. If you have and trust that controller, give it with --controller"
        )
    spec = resolve_controller(trusted.get(setup.key, setup.reference), setup.params)
    scenario = load_scenario(study.scenario, setup.overrides)
    # A folder must not make SUMO write wherever it says.
    scenario = load_scenario(scenario, {"sumo.options": without_files(scenario.sumo.options)})
    options = RunOptions(setup.engine, setup.actuation, record=True)
    return scenario, replace(run_task(scenario, spec, options), seed=run.seed)


def _name(*runs: StudyRun) -> str:
    parts = ((r.setup.key, r.seed, *r.inputs.values(), *filter(None, [r.stem])) for r in runs)
    return digest([part for each in parts for part in each], 8)


def _as_stored(outcome: Outcome, run: StudyRun) -> RunResult:
    """The recorded run. Raises `RunError` with the reason why it must not be drawn."""
    if isinstance(outcome, Failure | Exception):
        reason = outcome.reason if isinstance(outcome, Failure) else outcome
        raise RunError(f"the run failed: {reason}")
    result: RunResult = outcome[0]
    if not math.isclose(result.vht, run.result.vht, rel_tol=1e-9):
        raise RunError(
            "the run no longer comes out as stored, so its picture would not show this table"
        )
    return result


def _fetch(source: Path, target: Path) -> None:
    """Copy the folder's own picture to a report that is written elsewhere."""
    for suffix in _SIGNATURES if not _stored(target) else ():
        if data := _stored(source.with_suffix(suffix)):
            write_file(target.with_suffix(suffix), data)


def _stored(path: Path) -> bytes:
    """Nothing but a picture goes into the page, whatever the folder holds under its name."""
    with contextlib.suppress(OSError):
        data = path.read_bytes() if path.is_file() and not path.is_symlink() else b""
        return data if data.startswith(_SIGNATURES[path.suffix]) else b""
    return b""
