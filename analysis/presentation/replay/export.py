"""`replay`: the page, and on request the clip and the figure for print."""

import html
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path

from platoonlab.analysis.calibration.models import Calibrator
from platoonlab.analysis.presentation.cells import number, printable, rounding_note
from platoonlab.analysis.presentation.details import guard_lines
from platoonlab.analysis.presentation.plots import width_in
from platoonlab.analysis.presentation.replay.document import to_html
from platoonlab.analysis.presentation.replay.pair import Pair, find_divergence
from platoonlab.analysis.presentation.replay.recording import (
    Subject,
    chosen_row,
    record_pair,
    scenario_subject,
    stored_subject,
)
from platoonlab.analysis.presentation.stored_runs import RANKS
from platoonlab.analysis.storage.files import write_file
from platoonlab.analysis.storage.folder import open_study
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.lookup import ControllerSource, find_controller, resolve_controller
from platoonlab.harness.running import load_under
from platoonlab.scenarios.errors import InputError, warn
from platoonlab.scenarios.keys.table import spelt
from platoonlab.scenarios.reading.loading import ScenarioSource, load_scenario, presets
from platoonlab.scenarios.sumo.inputs import files_held

WHOLE_S = 0.0, math.inf


@dataclass(frozen=True, kw_only=True)
class Replay:
    """What `replay` wrote, and what it shows."""

    page: Path
    seed: int
    gain_s: float
    """The cut in the mean trip on this seed."""
    summary: str
    """The mean trips, and the sentence with which the page opens."""
    is_reproduced: bool | None
    """Whether both runs came out as a study's folder has them. None without a folder."""
    problems: tuple[str, ...]
    """Why a run's times cannot be trusted. Empty if both are valid."""

    def _repr_html_(self) -> str:
        """A notebook plays the page in a frame, which keeps it apart from the notebook's own."""
        page = html.escape(self.page.read_text("utf-8"))
        frame = 'sandbox="allow-scripts" style="width: 100%; height: 48rem; border: 0"'
        return f'<div><iframe title="Replay" {frame} srcdoc="{page}"></iframe></div>'


@files_held()
def replay(
    scenario: ScenarioSource = "corridor",
    controller: ControllerSource | None = None,
    *,
    params: Mapping[str, object] | None = None,
    actuation: str | None = None,
    seed: int | str | None = None,
    strategy: str | None = None,
    safety: bool = False,
    from_s: float | None = None,
    to_s: float | None = None,
    out: str | os.PathLike[str] | None = None,
    gif: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    figure_width: str | None = None,
) -> Replay:
    """Write one HTML page that plays a seed in SUMO without and with control, on one clock.

    By default the controller is `headway`, the actuation `speed` and the seed 0. In place of a
    scenario it takes a study's folder. The seed may then be "worst", "best" or "median", which is
    the default, and `strategy` names a row of the table. Nothing that the folder names is
    executed, so a row of your own controller needs that `controller` from you.

    `from_s` and `to_s` choose a part, in seconds from the start of the run. `gif` gets a short
    clip, and `plot` the map of the difference in speed.
    """
    part_s = _part_s(from_s, to_s)
    if width_in(figure_width) and plot is None:
        raise InputError("--figure-width has no figure to size; give --plot as well")
    if is_folder(scenario):
        assert isinstance(scenario, str | os.PathLike)
        refuse_beside_folder({"--param": params, "--actuation": actuation})
        subject = _from_folder(
            scenario, controller, _seed("median" if seed is None else seed), strategy
        )
    else:
        loaded, number = load_scenario(scenario), _seed(0 if seed is None else seed)
        if isinstance(number, str) or strategy is not None:
            option = f"--seed {number}" if strategy is None else "--strategy"
            raise InputError(f"{option} needs a study's folder in place of the scenario")
        spec = resolve_controller("headway" if controller is None else controller, params)
        loaded = Calibrator().fitted(load_under(loaded, [spec], RunOptions(safety=safety)), [spec])
        subject = scenario_subject(loaded, spec, number, RunOptions(actuation=actuation or "speed"))
    if safety:
        subject = replace(subject, options=replace(subject.options, safety=True))
    page = _target("--out", _usual_name(subject) if out is None else out, ".html", ".htm")
    clip = None if gif is None else _target("--gif", gif, ".gif")
    figure = None if plot is None else _target("--plot", plot, ".png", ".pdf", ".svg")
    pair = record_pair(subject, part_s)
    made = write_replay(subject, pair, page)
    if clip:
        from platoonlab.analysis.presentation.replay.figures import to_gif

        write_file(clip, to_gif(pair, find_divergence(pair)))
    if figure:
        from platoonlab.analysis.presentation.plots.style import save_figure
        from platoonlab.analysis.presentation.replay.figures import plot_speed_map

        save_figure(plot_speed_map(pair, figure_width), figure)
    return made


def write_replay(subject: Subject, pair: Pair, page: Path) -> Replay:
    """Write the page, and warn if it does not show the stored runs."""
    runs = list(zip(("without control", "with control"), pair.runs, strict=True))
    differences = [
        f"{which}, {name} is {run.result.measures[name]:.6g} now and "
        f"{stored.result.measures[name]:.6g} in the folder"
        for (which, run), stored in zip(runs, subject.stored, strict=False)
        if (name := stored.result.difference_from(run.result))
    ]
    problems = tuple(f"{which}, {text}" for which, run in runs for text in run.result.problems)
    origin, warnings = subject.origin, []
    if differences:
        warnings.append(
            f"This replay did not reproduce the stored runs: {'; '.join(differences)}. The "
            "controller, a file that the runs read, platoonlab or SUMO has changed since the study."
        )
        warn(*warnings)
    elif subject.stored:
        origin += " Both runs came out as the study stored them."
    warnings += [f"These runs are not valid: {'; '.join(problems)}."] * bool(problems)
    divergence = find_divergence(pair)
    text, notes = to_html(pair, divergence, origin, [*warnings, *guard_lines(pair.runs[1].result)])
    write_file(page, text)
    before, after = (number(run.result.mean_travel_time_s, "s") for run in pair.runs)
    gain = number(pair.gain_s, "s", signed=True)
    lines = (
        f"{pair.name}, {pair.strategy}. {origin}",
        f"The mean trip is {before} s without control and {after} s with it: a gain of "
        f"{gain} s. {rounding_note([(before, after, gain)])}".strip(),
        *guard_lines(pair.runs[1].result),
        divergence.sentence,
        *notes,
    )
    return Replay(
        page=page,
        seed=pair.seed,
        gain_s=pair.gain_s,
        summary="\n".join(map(printable, lines)),
        is_reproduced=not differences if subject.stored else None,
        problems=problems,
    )


def is_folder(source: object) -> bool:
    """Whether it names a folder. One with a preset's name counts only if it holds a study."""
    if not isinstance(source, str | os.PathLike) or not os.path.isdir(source):
        return False
    return source not in presets() or os.path.exists(Path(source, "manifest.json"))


def refuse_beside_folder(options: Mapping[str, object]) -> None:
    """Raise `InputError` if one of these is given, since it would make other runs."""
    for option in filter(options.get, options):
        raise InputError(
            f"{option} cannot be given with a study's folder, whose runs are replayed as they "
            "were; leave it out, or replay the folder's scenario.toml"
        )


def _from_folder(
    folder: str | os.PathLike[str],
    controller: ControllerSource | None,
    seed: int | str,
    strategy: str | None,
) -> Subject:
    study = open_study(folder)
    spec = None if controller is None else find_controller(controller)
    row = chosen_row(study, strategy, spec)
    return stored_subject(study, row, seed, {row.setup.key: spec} if spec else {})


def _seed(seed: int | str) -> int | str:
    if isinstance(seed := spelt(seed, RANKS), str) and seed not in RANKS:
        if not re.fullmatch(r"[0-9]{1,20}", seed):
            raise InputError(
                f"--seed {seed!r:.60} is not valid: use a whole number from 0, or with a study's "
                f"folder one of {', '.join(RANKS)}"
            )
        return int(seed)
    return seed


def _part_s(from_s: float | None, to_s: float | None) -> tuple[float, float]:
    for option, value in (("--from", from_s), ("--to", to_s)):
        if value is not None and not (isinstance(value, Real) and 0 <= value <= 1e9):
            raise InputError(
                f"{option} {value!r:.60} is not valid: use seconds from the start of the run"
            )
    part_s = float(from_s or 0), math.inf if to_s is None else float(to_s)
    if part_s[0] >= part_s[1]:
        raise InputError(f"--to {part_s[1]:g} must lie after --from {part_s[0]:g}; raise it")
    return part_s


def _usual_name(subject: Subject) -> str:
    words = re.sub(r"[^\w.]+", "-", f"{subject.name}-{subject.strategy}").strip(".-")
    return f"replay-{words[:60]}-{subject.seed}.html"


def _target(option: str, name: str | os.PathLike[str], *endings: str) -> Path:
    """Refuse what cannot be written, before any time goes into the runs."""
    path = Path(name)
    if path.suffix.lower() not in endings or os.path.isdir(path):
        raise InputError(f"{option} {path} is not valid: name a file that ends in {endings[0]}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; give another {option}") from None
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write to {path.parent}; give another {option}")
    return path
