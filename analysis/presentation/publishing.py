"""What a person reads of a study: the files in its folder, and what its command prints."""

import html
import sys
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from platoonlab.analysis.presentation.cells import (
    escape,
    html_table,
    markdown_table,
    printable,
    text_table,
)
from platoonlab.analysis.presentation.commands import missing_commands, repeat_command, repeat_note
from platoonlab.analysis.presentation.plots.gain import plot_who_pays
from platoonlab.analysis.presentation.plots.style import figure_bytes
from platoonlab.analysis.presentation.tables import headline_rows, title
from platoonlab.analysis.statistics.frames import with_ceilings
from platoonlab.analysis.storage.files import write_file, writing
from platoonlab.analysis.study import Study
from platoonlab.harness.loading.spec import ControllerSpec

_WHO_PAYS = "who_pays.png"
_MOST_OF_NOTES = 600
"""More characters of notes than this would push the table off the screen."""


def publish(
    study: Study,
    specs: Mapping[str, ControllerSpec],
    *,
    report: bool,
    replay: bool,
    progress: bool,
) -> Study:
    """Write the tables, the figure and, if there is to be one, the report."""
    folder = study.folder
    main = [*headline_rows(study), *filter(None, [study.ceiling])]
    rows = [*(main or with_ceilings(study.rows, study.ceilings)), *study.lanes]
    headline = study.presenter.frame([*rows, *filter(None, [study.over_defaults])])
    write_file(folder / "runs.csv", csv_text(study.runs_frame()))
    write_file(folder / "table.csv", csv_text(study.to_frame()))
    write_file(folder / "headline.csv", csv_text(headline))
    for name, frame in study.presenter.files().items():
        write_file(folder / name, csv_text(frame))
    write_file(folder / "table.md", to_markdown(study))
    figure = study.plot()
    write_file(folder / study.presenter.png, figure_bytes(figure, "png"))
    if study.nudges:
        write_file(
            folder / _WHO_PAYS, figure_bytes(plot_who_pays(study, study.figure_width), "png")
        )
    else:  # One from before would be of other rows.
        with writing(folder / _WHO_PAYS):
            (folder / _WHO_PAYS).unlink(missing_ok=True)
    # A page from before must not go on showing the old table.
    if not report and not (folder / "report.html").exists():
        return study
    from platoonlab.analysis.presentation.report.page import has_replay, write_report

    if progress:
        print("Drawing the report", file=sys.stderr)
    if has_replay(folder):  # It shows the median of other runs.
        replay = True
        with writing(folder / "replay.html"):
            (folder / "replay.html").unlink(missing_ok=True)
    return replace(study, report=write_report(study, folder, specs, study.figure_width, replay))


def to_markdown(study: Study) -> str:
    """`table.md`."""
    blocks = [f"# {escape(title(study))}"]
    for index, table in enumerate(
        [study.presenter.main_table(), *study.presenter.further_tables()]
    ):
        blocks += [f"## {escape(table.title)}"] if index else []
        blocks.append(markdown_table(table))
        if index == 0:
            blocks += map(escape, (*study.verdict.split("\n"), *study.notes))
            blocks += markdown_warnings(study)
        blocks += [escape(table.note)] if table.note else []
    if study.missing:
        blocks.append("## Missing runs")
        for run, command in zip(study.missing, missing_commands(study, study.folder), strict=True):
            blocks += [escape(f"Seed {run.seed}: {run.reason}"), f"    {printable(command)}"]
    command = repeat_command(study, study.folder)
    blocks += ["## To repeat it", escape(repeat_note(study)), f"    {printable(command)}"]
    return "\n\n".join(blocks) + "\n"


def markdown_warnings(study: Study) -> list[str]:
    """A paragraph for each of the study's warnings."""
    return [f"**Warning:** {escape(warning)}" for warning in study.warnings]


def to_text(study: Study) -> str:
    """What a study's command prints: the main table, the verdict, and any notes."""
    table = study.presenter.main_table()
    blocks = [printable(title(study)), f"{text_table(table)}\n{table.note}".strip("\n")]
    notes = list(study.notes)
    while len("".join(notes)) > _MOST_OF_NOTES:
        notes.remove(max(notes, key=len))
    if more := len(study.notes) - len(notes):
        notes.append(f"table.md has {more} more note{'s' * (more > 1)}.")
    blocks += ("\n".join(map(printable, lines)) for lines in (study.verdict.split("\n"), notes))
    return "\n\n".join(filter(None, blocks))


def to_html(study: Study) -> str:
    """What a notebook shows: the same as a terminal, with the warnings."""
    table = study.presenter.main_table()
    below = (table.note, *study.verdict.split("\n"), *study.notes)
    below += tuple(f"Warning: {warning}" for warning in study.warnings)
    paragraphs = "".join(f"<p>{html.escape(text)}</p>" for text in below if text)
    return f"<p><b>{html.escape(title(study))}</b></p>{html_table(table)}{paragraphs}"


def csv_text(frame: pd.DataFrame) -> str:
    """A frame as a CSV file that a spreadsheet opens safely."""
    cells = frame.map(_cell, na_action="ignore").rename(columns=_cell)
    return cells.to_csv(index=False, lineterminator="\n")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return repr(float(value) + 0.0).removesuffix(".0")
    if isinstance(value, int):
        return str(value).lower()
    text = " ".join(str(value).split())
    # A spreadsheet would take such a name for a formula.
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
