"""The CSV files of one run. Each gets its name only once the run has ended."""

import contextlib
import csv
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from platoonlab.harness.engines import RunOptions
from platoonlab.scenarios.errors import InputError, RunError, warn
from platoonlab.scenarios.sumo.inputs import Inputs

Write = Callable[[Iterable[Iterable[object]]], None]
"""A function that adds rows to a file."""

_HEADERS = {
    "trips": ("id", "class", "platoon", "planned_s", "depart_s", "arrival_s", "travel_time_s"),
    "trajectories": (
        *("time_s", "id", "edge", "lane", "position_m", "speed_mps", "x_m", "y_m"),
        *("accel_mps2", "gap_m", "leader"),
    ),
    "orders": (
        *("time_s", "platoon", "order", "value", "fate", "note"),
        *("asked_arrival_s", "achieved_arrival_s", "received_s", "cause"),
    ),
}


def warn_of_older_files(options: RunOptions) -> None:
    """Name each file in the run's folder that this run will not write anew."""
    for name in _HEADERS:
        path = options.folder / f"{name}.csv" if options.folder else None
        if path and not getattr(options, name) and os.path.exists(path):
            warn(f"{path} is from an earlier run, and is left as it is")


@contextlib.contextmanager
def table(options: RunOptions, name: str, more: Iterable[str] = ()) -> Iterator[Write | None]:
    """A writer of the CSV file of this name, with `more` columns, if its option is on."""
    if options.folder is None or not getattr(options, name):
        yield None
        return
    path = options.folder / f"{name}.csv"
    draft = path.with_name(f".{name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = draft.open("w", encoding="utf-8", errors="replace", newline="")
    except OSError as error:
        raise InputError(
            f"cannot write to {path.parent}: {error.strerror}; give another --out"
        ) from None

    def write(rows: Iterable[Iterable[object]]) -> None:
        with _writing(path):
            csv.writer(file, lineterminator="\n").writerows(rows)

    try:
        write([(*_HEADERS[name], *more)])
        yield write
        with _writing(path):
            file.close()
            draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            file.close()
        draft.unlink(missing_ok=True)


def keep(outputs: Iterable[Path], folder: Path, inputs: Inputs | None) -> None:
    """Move SUMO's outputs to the run's folder, but over none of the user's inputs."""
    read = {Path(name).resolve() for name in inputs.states} if inputs else set()
    for output in outputs:
        if (path := folder / output.name).resolve() in read:
            raise InputError(f"a detector's output would overwrite {path}; give another --out")
        with _writing(path):
            shutil.move(output, path)


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"cannot write {path}: {error.strerror}; free some space, or give another --out"
        ) from None
