"""One seed without and with control, run again with recording on and kept in the folder."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from platoonlab.analysis.execution.runner import Batch, Workers, run_batch
from platoonlab.analysis.execution.variants import Variant, make_unwatched
from platoonlab.analysis.execution.worker import Failure, FinishedRun
from platoonlab.analysis.presentation.plots.runs import plot_runs
from platoonlab.analysis.presentation.plots.style import figure_bytes
from platoonlab.analysis.presentation.stored_runs import (
    pairs_by_seed,
    pictured_row,
    ranked_seeds,
    recipe_of,
)
from platoonlab.analysis.presentation.tables import label
from platoonlab.analysis.records import StudyRun
from platoonlab.analysis.storage.files import write_file
from platoonlab.analysis.storage.versions import digest
from platoonlab.analysis.study import Study
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.spec import ControllerSpec
from platoonlab.scenarios.errors import InputError, RunError

NARROW, NARROW_DPI = "one-column", 200
_CHANGED = "the run no longer comes out as stored, so its picture would not show this table"
_SIGNATURES = {".pdf": b"%PDF", ".png": b"\x89PNG"}


class Picture(NamedTuple):
    """A figure as PNG, and the same drawn for a phone. Either may be empty."""

    png: bytes
    narrow_png: bytes


@dataclass(frozen=True)
class Diagram:
    """A picture of one run, or the reason why there is none."""

    caption: str
    picture: Picture
    absence: str = ""


def diagrams(
    study: Study, figures: Path, trusted: Mapping[str, ControllerSpec], figure_width: str | None
) -> list[Diagram]:
    """The best strategy and its baseline, on the seed with the median gain and on the same axes."""
    if (row := pictured_row(study)) is None:
        return []
    without, controlled = pairs_by_seed(study, row)[ranked_seeds(study, row)["median"][0]]
    shown = [(without, study.baseline_name), (controlled, label(study, row))]
    ending = f"-{figure_width}.png" if figure_width else ".png"
    # The baseline's axes depend on the run that it is compared with.
    paths = [
        figures / f"without-control-{_name(without, controlled)}{ending}",
        figures / f"with-control-{_name(controlled)}{ending}",
    ]
    absences, variants = {}, {}
    for index, (run, _) in enumerate(shown):
        for path in (paths[index], _narrow(paths[index])):
            _fetch(study.folder / "figures" / path.name, path)
        options = RunOptions(run.setup.engine, run.setup.actuation, record=True)
        try:
            variants[index] = make_unwatched(*recipe_of(study, run, trusted), options)
        except InputError as error:
            absences[index] = str(error)
    results = {}
    if not all(_stored(paths[index]) and _stored(_narrow(paths[index])) for index in variants):
        outcomes = _recorded(list(variants.values()), without.seed)
        for index, outcome in zip(variants, outcomes, strict=True):
            if isinstance(outcome, Failure):
                absences[index] = f"the run failed: {outcome.reason}"
            elif not math.isclose(outcome.result.vht, shown[index][0].result.vht):
                absences[index] = _CHANGED
            else:
                results[index] = outcome.result
    for index, result in results.items():
        (run, name), path = shown[index], paths[index]
        titles = [f"{name}, seed {run.seed}"]
        kind = "speed" if study.engine == "sumo" else None
        draw = partial(plot_runs, [result, *results.values()], variants[index].scenario, titles)
        figure = draw(figure_width, kind)
        write_file(_narrow(path), figure_bytes(draw(NARROW, kind), "png", NARROW_DPI))
        write_file(path.with_suffix(".pdf"), figure_bytes(figure, "pdf"))
        write_file(path, figure_bytes(figure, "png"))
    return [
        Diagram(
            f"{'With' if index else 'Without'} control ({name}), seed {run.seed}: "
            f"the mean trip is {run.result.mean_travel_time_s:.1f} s.",
            Picture(_stored(paths[index]), _stored(_narrow(paths[index]))),
            absences.get(index, ""),
        )
        for index, (run, name) in enumerate(shown)
    ]


def _recorded(variants: list[Variant], seed: int) -> list[FinishedRun | Failure]:
    """Each variant's run. A controller's error costs the report only its diagrams."""
    try:
        return [run for [run] in run_batch(Batch("Diagrams", variants, [seed]), Workers())]
    except (InputError, RunError) as error:
        return [Failure(str(error)) for _ in variants]


def _narrow(path: Path) -> Path:
    return path.with_suffix(".phone.png")


def _name(*runs: StudyRun) -> str:
    parts = ((r.setup.key, r.seed, *r.inputs.values(), *filter(None, [r.stem])) for r in runs)
    return digest([part for group in parts for part in group], 8)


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
