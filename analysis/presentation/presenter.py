"""What a kind of study decides about how it is shown, and how a study finds its kind's."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import pandas as pd
from matplotlib.figure import Figure

from platoonlab.analysis.kinds import kind_names, load_kind
from platoonlab.analysis.presentation.cells import Table
from platoonlab.analysis.presentation.details import BY_CLASS
from platoonlab.analysis.presentation.plots.gain import plot_gains
from platoonlab.analysis.presentation.plots.style import Page
from platoonlab.analysis.presentation.tables import detail_tables, gain_tables
from platoonlab.analysis.quantities import in_words
from platoonlab.analysis.records import Row
from platoonlab.analysis.statistics.frames import rows_frame
from platoonlab.analysis.statistics.rows import verdict_row
from platoonlab.analysis.study import Study

TRIP_MEANING = "A trip counts from its planned departure."


class Presenter:
    """Shows a study as gains against no coordination. A kind overrides what it shows otherwise."""

    png = "gain.png"
    pdf = "gain.pdf"
    """The figure's files: one in the study's folder, and one among the report's figures."""
    records: ClassVar[Mapping[str, Any]] = {}
    """By name, the types of what the kind keeps in the `extra` of its findings or rows."""
    file_options: ClassVar[Sequence[str]] = ()
    """The options of its command whose value is a file in the study's folder."""

    def __init__(self, study: Study) -> None:
        self.study = study

    def conditions(self) -> str:
        """What the title says between the engine and the seeds."""
        study = self.study
        rows = (*study.rows, study.theory, study.optimum)
        return f"{study.actuation} actuation" * any(row and row.delays_platoons for row in rows)

    def tables(self) -> list[Table]:
        """The tables of the result. The first is the main one."""
        return gain_tables(self.study)

    def details(self) -> list[Table]:
        """The tables that follow those."""
        return detail_tables(self.study)

    def main_table(self) -> Table:
        """The one table that the command prints."""
        return self.tables()[0]

    def further_tables(self) -> list[Table]:
        """All but the main table. Where the verdict is of one strategy, who pays comes first."""
        tables = [*self.tables()[1:], *self.details()]
        is_of_one = verdict_row(self.study) is not None
        return sorted(tables, key=lambda table: not (is_of_one and table.title == BY_CLASS))

    def meaning(self) -> str:
        """How to read the main table, for the report."""
        change = "rise" if self.study.rows[0].maximize else "cut"
        return (
            f"A gain is the {change} in {in_words(self.study.objective)} against "
            f"{self.study.baseline_name}, so positive is better. Intervals are over the seeds' "
            "paired differences: Student's t, or with a precision Stein's where that is wider. "
            f"{TRIP_MEANING}"
        )

    def frame(self, rows: Sequence[Row]) -> pd.DataFrame:
        """These rows as the lines of `table.csv` or `headline.csv`."""
        return rows_frame(rows, self.study.varied)

    def files(self) -> dict[str, pd.DataFrame]:
        """The kind's further tables in the study's folder, by their files' names."""
        return {}

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {"rows": json.loads(self.study.to_frame().to_json(orient="records"))}

    def draw(self, page: Page) -> Figure:
        """Draw the study's figure on the page."""
        return plot_gains(self.study, page)


def presenter_of(study: Study) -> Presenter:
    """The presenter that the study's kind has under its own name, as in `ExamplePresenter`.

    The kind's name comes from a folder, so it only chooses among the installed kinds.
    """
    kind = load_kind(study.kind) if study.kind in kind_names() else None
    presenter: type[Presenter] = getattr(kind, f"{study.kind.capitalize()}Presenter", Presenter)
    return presenter(study)
