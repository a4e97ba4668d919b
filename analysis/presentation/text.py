"""A study as Markdown, and as text for a terminal."""

import re
from collections.abc import Callable, Sequence

from platoonlab.analysis.presentation.cells import Table
from platoonlab.analysis.presentation.details import detail_tables, intervention_tables
from platoonlab.analysis.presentation.repeating import missing_commands, repeat_command, repeat_note
from platoonlab.analysis.presentation.tables import gain_tables, title
from platoonlab.analysis.study import Study

# An underscore inside a word, as in a key's name, is no emphasis.
_MARKUP = re.compile(r"[\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_])")


def to_markdown(study: Study) -> str:
    """`table.md`."""
    blocks = [f"# {escape(title(study))}"]
    for index, table in enumerate([*gain_tables(study), *detail_tables(study)]):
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
    """A paragraph for each."""
    return [f"**Warning:** {escape(warning)}" for warning in study.warnings]


def markdown_table(table: Table) -> str:
    """A table's cells, without its title and note."""
    header, *rows = _padded(table, escape)
    rule = [
        "-" * (len(cell) - 1) + (":" if right else "-")
        for cell, right in zip(header, table.numeric, strict=True)
    ]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, rule, *rows))


def to_text(study: Study) -> str:
    """What a study's command prints. The verdict comes last, where the eye is when it ends."""
    blocks = [printable(title(study))]
    is_long = study.kind in ("regimes", "stress")
    details = intervention_tables(study) if is_long else detail_tables(study)
    for index, table in enumerate([*gain_tables(study), *details]):
        heading = printable(table.title) if index and not study.cases else ""
        blocks.append("\n".join(filter(None, [heading, text_table(table), table.note])))
    last_words = (*study.notes, *study.verdict.split("\n"))
    return "\n\n".join([*blocks, "\n".join(map(printable, last_words))])


def text_table(table: Table) -> str:
    """A table's cells in columns, without its title and note."""
    header, *rows = _padded(table, printable)
    rule = ["-" * len(cell) for cell in header]
    return "\n".join("  ".join(cells).rstrip() for cells in (header, rule, *rows))


def printable(text: str) -> str:
    """On one line, and without the characters that a terminal would obey."""
    return "".join(char if char.isprintable() else " " for char in text)


def escape(text: str) -> str:
    """Text that Markdown shows as it is."""
    return _MARKUP.sub(lambda match: f"\\{match[0]}", printable(text))


def _padded(table: Table, shown: Callable[[str], str]) -> Sequence[list[str]]:
    lines = [[shown(cell) for cell in cells] for cells in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return [
        [
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(cells, widths, table.numeric, strict=True)
        ]
        for cells in lines
    ]
