"""The benchmark's result: a line for each controller on each road."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from platoonlab.analysis.presentation.cells import BLANK, Table, number
from platoonlab.analysis.presentation.publishing import csv_text
from platoonlab.analysis.presentation.text import (
    command_from,
    escape,
    markdown_table,
    markdown_warnings,
    printable,
    repeat_note,
    text_table,
)
from platoonlab.analysis.records import FINDINGS, Measure
from platoonlab.analysis.storage.files import write_file
from platoonlab.analysis.study import Study

_COUNTS = {finding: f"cases_{finding.replace(' ', '_')}" for finding in FINDINGS}
_NOTE = (
    "Gains are cuts in the mean trip, with the half-width of their 95% interval. The counts are "
    "of cases, judged by intervals that allow for their number on each road. The mean leaves "
    "out cases with invalid runs."
)


@dataclass(frozen=True)
class Scorecard:
    """What `benchmark` found."""

    version: int
    """The suite's. Only scorecards of one version can be compared."""
    studies: Mapping[str, Study]
    """The stress test of each road."""
    command: str
    folder: Path

    def to_frame(self) -> pd.DataFrame:
        """`scorecard.csv`."""
        return pd.DataFrame(_lines(self))


def _lines(card: Scorecard) -> Iterator[dict[str, Any]]:
    first = next(iter(card.studies.values()))
    for name in dict.fromkeys(row.strategy for row in first.rows if not row.is_baseline):
        for road, study in card.studies.items():
            rows = [row for row in study.rows if row.strategy == name]
            counts = Counter(row.finding for row in rows)
            worst = min((r for r in rows if r.aim), key=lambda r: r.gain_percent or 0, default=None)
            yield {
                "suite": card.version,
                "strategy": name,
                "road": road,
                **_gain_cells("base", rows[0].aim),
                **_gain_cells("mean", study.averages.get(name)),
                **{column: counts[finding] for finding, column in _COUNTS.items()},
                "worst_case": worst and worst.case,
                **_gain_cells("worst", worst.aim if worst else None),
                "invalid_runs": sum(row.invalid_runs for row in rows),
                "missing_runs": len(study.missing),
                "alterations": "; ".join(sorted({a for r in rows for a in r.alterations})) or None,
            }


def _gain_cells(prefix: str, found: Measure | None) -> dict[str, float | None]:
    ends = {"gain_s": "mean", "gain_low_s": "low", "gain_high_s": "high"}
    cells = {column: getattr(found.gain, end) if found else None for column, end in ends.items()}
    cells["gain_percent"] = found.gain_percent if found else None
    return {f"{prefix}_{column}": value for column, value in cells.items()}


def _table(card: Scorecard) -> Table:
    def gain(line: Mapping[str, Any], prefix: str) -> str:
        mean_s, high_s = line[f"{prefix}_gain_s"], line[f"{prefix}_gain_high_s"]
        if high_s is None:
            return BLANK
        return f"{number(mean_s, 's', signed=True)} ± {number(high_s - mean_s, 's')}"

    rows = tuple(
        (
            f"{line['strategy']} on {line['road']}"
            + " (INVALID RUNS)" * bool(line["invalid_runs"])
            + " (INCOMPLETE)" * bool(line["missing_runs"])
            + " (CHANGES THE EXPERIMENT)" * bool(line["alterations"]),
            gain(line, "base"),
            gain(line, "mean"),
            number(line["mean_gain_percent"], "%", signed=True),
            *(str(line[column]) for column in _COUNTS.values()),
            gain(line, "worst"),
            line["worst_case"] or BLANK,
        )
        for line in _lines(card)
    )
    counts = (finding.capitalize() for finding in FINDINGS)
    header = ("Strategy", "Base, s", "Mean, s", "Mean, %", *counts, "Worst, s", "Worst case")
    study = next(iter(card.studies.values()))
    title = (
        f"platoonlab suite {card.version}, in SUMO {study.versions['sumo']} with platoonlab "
        f"{study.versions['platoonlab']}, actuation {study.actuation}, {len(study.seeds)} seeds"
    )
    return Table(title, header, rows, _NOTE)


def scorecard_text(card: Scorecard) -> str:
    """What `stress --suite` prints."""
    table = _table(card)
    verdicts = ["\n  ".join([f"On {road}:", *_verdicts(s)]) for road, s in card.studies.items()]
    return "\n\n".join([table.title, f"{text_table(table)}\n{table.note}", *verdicts])


def write_scorecard(card: Scorecard) -> Scorecard:
    """Write `scorecard.csv` and `scorecard.md`."""
    table = _table(card)
    blocks = [f"# {escape(table.title)}", markdown_table(table), escape(table.note)]
    for road, study in card.studies.items():
        blocks += [f"## {road}", *map(escape, _verdicts(study)), *markdown_warnings(study)]
        blocks.append(f"![The gains on {road}]({road}/stress.png)")
    command = command_from(card.folder, card.command, card.folder, study)
    blocks += ["## To repeat it", escape(repeat_note(study)), f"    {printable(command)}"]
    write_file(card.folder / "scorecard.csv", csv_text(card.to_frame()))
    write_file(card.folder / "scorecard.md", "\n\n".join(blocks) + "\n")
    return card


def _verdicts(study: Study) -> list[str]:
    return list(map(printable, study.verdict.split("\n")))
