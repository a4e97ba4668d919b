"""`report`: a study's folder as one HTML page, with its tables in LaTeX and its figures as PDF."""

import base64
import contextlib
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import jinja2
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from platoonlab.analysis.presentation.cells import Table, heading_lines, latex_table, number
from platoonlab.analysis.presentation.commands import (
    missing_commands,
    repeat_command,
    repeat_note,
    replay_command,
)
from platoonlab.analysis.presentation.plots import width_in
from platoonlab.analysis.presentation.plots.gain import plot_who_pays
from platoonlab.analysis.presentation.plots.style import figure_bytes
from platoonlab.analysis.presentation.replay.document import script_policy
from platoonlab.analysis.presentation.replay.export import WHOLE_S, write_replay
from platoonlab.analysis.presentation.replay.recording import (
    chosen_row,
    record_pair,
    stored_subject,
)
from platoonlab.analysis.presentation.report.diagrams import NARROW, NARROW_DPI, Picture, diagrams
from platoonlab.analysis.presentation.stored_runs import pictured_row, ranked_seeds
from platoonlab.analysis.presentation.tables import (
    WHO_PAYS,
    label,
    title,
)
from platoonlab.analysis.quantities import unit_of, with_unit
from platoonlab.analysis.storage.files import write_file
from platoonlab.analysis.storage.folder import open_study
from platoonlab.analysis.study import Study
from platoonlab.harness.loading.lookup import ControllerSource, find_controller
from platoonlab.harness.loading.spec import ControllerSpec
from platoonlab.scenarios.errors import InputError, RunError, warn

_AMOUNT = re.compile(r"[+-]?\d[\d.,]*(?: ± [\d.]+)? (?:s|m|km|kg|min|m/s|veh/h)\b")


def report(
    folder: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    controller: ControllerSource | None = None,
    figure_width: str | None = None,
    replay: bool = False,
) -> Path:
    """Write `report.html`, `table.tex` and `figures/` for a study's folder, and give the page.

    They go into the folder itself, or into `out`. Nothing that the folder names is executed, so
    a picture of a run under your own controller needs that `controller` from you, once for
    each `figure_width`. That is "one-column" or "two-column", for a paper. With `replay` the page
    includes the replay of the median seed, which is also written as `replay.html`.
    """
    width_in(figure_width)
    study = open_study(folder)
    if not study.rows:
        raise InputError(
            f"the study in {study.folder} never finished; resume it with: "
            f"{repeat_command(study, Path.cwd())}"
        )
    row = pictured_row(study)
    trusted = {row.setup.key: find_controller(controller)} if row and controller is not None else {}
    if replay:  # What cannot be replayed is refused before anything is drawn.
        stored_subject(study, chosen_row(study, None, None), "median", trusted)
    target = study.folder if out is None else Path(out)
    width = figure_width or study.figure_width
    return write_report(study, target, trusted, width, replay or has_replay(target))


def has_replay(folder: Path) -> bool:
    """Whether the folder has a report with a replay, which the next report then has too."""
    with contextlib.suppress(OSError):
        return b'<iframe title="The replay' in (folder / "report.html").read_bytes()
    return False


def write_report(
    study: Study,
    out: Path,
    trusted: Mapping[str, ControllerSpec],
    figure_width: str | None,
    replay: bool = False,
) -> Path:
    """`report`, for a study that is open. `trusted` holds controllers by their setup's key."""
    figures = out / "figures"
    try:
        figures.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}; give another --out") from None
    presenter, figure = study.presenter, study.plot(figure_width=figure_width)
    write_file(figures / presenter.pdf, figure_bytes(figure, "pdf"))
    if who_pays := plot_who_pays(study, figure_width) if study.nudges else None:
        write_file(figures / "who_pays.pdf", figure_bytes(who_pays, "pdf"))
    write_file(out / "table.tex", to_latex(study))
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["unbroken"] = _unbroken
    environment.filters["lines"] = heading_lines
    page = environment.get_template("page.html.jinja").render(
        study=study,
        presenter=presenter,
        title=title(study),
        figure=_picture(figure, study.plot),
        who_pays=who_pays and (WHO_PAYS, _picture(who_pays, partial(plot_who_pays, study))),
        diagrams=diagrams(study, figures, trusted, figure_width),
        seeds=_ranked_seeds(study, out),
        replay=_median_replay(study, out, trusted) if replay else None,
        script_policy=f"; {script_policy()}" if replay else "",
        validity=_validity(study),
        missing=zip(study.missing, missing_commands(study, out), strict=True),
        command=repeat_command(study, out, "--replay" if replay else "--report"),
        command_note=repeat_note(study),
    )
    write_file(out / "report.html", page)
    return out / "report.html"


def _picture(figure: Figure, draw: Callable[..., Figure]) -> Picture:
    narrow = draw(figure_width=NARROW)
    return Picture(figure_bytes(figure, "png"), figure_bytes(narrow, "png", NARROW_DPI))


def _unbroken(text: str) -> Markup:
    """The text as HTML, in which no line ends between a number and its unit."""
    return Markup(_AMOUNT.sub(r'<span class="amount">\g<0></span>', str(escape(text))))


def _validity(study: Study) -> dict[str, int]:
    results = [run.result for run in study.runs]
    return {
        "Runs finished": len(results),
        "Runs missing": len(study.missing),
        "Runs not valid": sum(bool(result.problems) for result in results),
        "Vehicles planned": sum(result.planned for result in results),
        "Vehicles arrived": sum(result.arrived for result in results),
        "Collisions": sum(result.collisions for result in results),
        "Teleports": sum(result.teleports for result in results),
    }


def _ranked_seeds(study: Study, here: Path) -> tuple[str, list[tuple[str, int, str, str]]] | None:
    """The verdict's strategy, and each of its ranked seeds' gain and command to replay `here`."""
    if (row := pictured_row(study)) is None:
        return None
    seeds = []
    for rank, (seed, gain) in ranked_seeds(study, row).items():
        amount = with_unit(number(gain, unit_of(row.objective), signed=True), row.objective)
        seeds.append((rank, seed, amount, replay_command(study, row, seed, here)))
    return label(study, row), seeds


def _median_replay(study: Study, out: Path, trusted: Mapping[str, ControllerSpec]) -> str | None:
    """Write the replay of the median seed into `out`, and give its page.

    A study has ended by now, and must not lose its report if it has nothing to replay.
    """
    try:
        subject = stored_subject(study, chosen_row(study, None, None), "median", trusted)
        replay = write_replay(subject, record_pair(subject, WHOLE_S), out / "replay.html")
    except (InputError, RunError) as error:
        warn(f"the report has no replay: {error}")
        return None
    return replay.page.read_text("utf-8")


def to_latex(study: Study) -> str:
    """`table.tex`: a `table` environment for each table, the main one first."""
    tables = [study.presenter.main_table(), *study.presenter.further_tables()]
    blocks = (
        latex_table(table, f"{table.title}: {title(study)}. {table.note}", label)
        for table, label in zip(tables, _labels(study, tables), strict=True)
    )
    return "\n".join([r"% These tables need \usepackage{booktabs}.", *blocks])


def _labels(study: Study, tables: Sequence[Table]) -> Iterator[str]:
    """Each table's label, which stays the same with more seeds, so that references hold."""
    seen: Counter[str] = Counter()
    for table in tables:
        words = f"{study.name} {study.kind} {study.engine} {table.title}".lower()
        name = "-".join(re.findall("[a-z0-9]+", words))
        seen[name] += 1
        yield f"tab:{name}" + f":{seen[name]}" * (seen[name] > 1)
