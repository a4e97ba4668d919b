"""A finished study."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd
from pydantic import TypeAdapter, ValidationError

from platoonlab.analysis.records import ControllerFiles, Findings, MissingRun, Row, StudyRun
from platoonlab.analysis.statistics.frames import (
    measures_frame,
    runs_frame,
    with_ceilings,
)
from platoonlab.harness.output.result import TRIP
from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.keys.messages import validated
from platoonlab.scenarios.reading.loading import fix_written
from platoonlab.scenarios.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from platoonlab.analysis.presentation.presenter import Presenter


@dataclass(frozen=True, kw_only=True, repr=False)
class Study(Findings):
    """The result of a study of any kind, or a folder opened again."""

    kind: str
    name: str
    """The scenario's name."""
    scenario_toml: str
    engine: str
    actuation: str
    backend: str = "libsumo"
    seeds: tuple[int, ...]
    fresh_seeds: tuple[int, ...] = ()
    versions: Mapping[str, str]
    command: str
    """The command that repeats the study, in a folder that holds its `scenario.toml`."""
    started_in: str = ""
    """The working folder in which it ran, as a path from its own. Older folders do not say."""
    sources: Mapping[str, ControllerFiles] = field(default_factory=dict)
    """By reference, the source of each of the user's controllers. Older folders do not say."""
    missing: tuple[MissingRun, ...] = ()
    runs: tuple[StudyRun, ...] = field(default=(), repr=False)
    folder: Path = Path()
    report: Path | None = field(default=None, compare=False)
    """The HTML page, if the call that returned this study made it."""

    def __repr__(self) -> str:
        return f"<Study: {self.kind} of {self.name} in {self.folder}. {self.verdict}>"

    def _repr_html_(self) -> str | None:
        from platoonlab.analysis.presentation.publishing import to_html

        return to_html(self) if self.rows else None

    @property
    def figure_width(self) -> str | None:
        """The width that the study was asked to draw its figures at, if any."""
        given = re.search(r" --figure-width (one-column|two-column)\b", self.command, re.IGNORECASE)
        return given and given[1]

    @property
    def scenario(self) -> Scenario:
        """The resolved scenario."""
        try:
            fix_written(tables := tomllib.loads(self.scenario_toml), {})
            return validated(Scenario, tables)
        except (InputError, tomllib.TOMLDecodeError) as error:
            raise InputError(f"the scenario in {self.folder} cannot be used: {error}") from None

    @property
    def objective(self) -> str:
        """The field of a run by which the study judges."""
        return self.rows[0].objective if self.rows else TRIP

    @property
    def presenter(self) -> "Presenter":
        """The tables and the figure of this kind of study."""
        from platoonlab.analysis.presentation.presenter import presenter_of

        return presenter_of(self)

    def typed(self) -> Self:
        """The study whose `extra` records, read from JSON, have the types that its kind gives."""

        def typed_extra(record: Findings | Row) -> dict[str, object]:
            return {
                name: TypeAdapter(self.presenter.records.get(name, Any)).validate_python(value)
                for name, value in record.extra.items()
            }

        try:
            rows = tuple(replace(row, extra=typed_extra(row)) for row in self.rows)
            return replace(self, rows=rows, extra=typed_extra(self))
        except ValidationError:
            raise InputError(
                f"the results in {self.folder} are damaged; restore them, or use another folder"
            ) from None

    def plot(self, *, figure_width: str | None = None) -> "Figure":
        """The study's figure, at "one-column", "two-column" or by default the study's own width."""
        from platoonlab.analysis.presentation.plots.style import drawn

        if not self.rows:
            raise InputError(
                f"the study in {self.folder} never finished; repeat its command to finish it"
            )
        return drawn(figure_width or self.figure_width, self.presenter.draw)

    def to_frame(self) -> pd.DataFrame:
        """`table.csv`: a line for each row, with its paired gain and interval."""
        return self.presenter.frame(with_ceilings(self.rows, self.ceilings))

    def measures_frame(self) -> pd.DataFrame:
        """A line for each measure of each row of `table.csv`, with its mean and paired change."""
        return measures_frame(with_ceilings(self.rows, self.ceilings), self.varied)

    def runs_frame(self) -> pd.DataFrame:
        """`runs.csv`: a line for each run, with the `strategy` of the row that it belongs to."""
        rows = [*self.rows, *filter(None, [self.theory]), *self.lanes, *self.ceilings]
        names = dict.fromkeys((row.setup.key, row.strategy, row.case) for row in rows)
        strategies = pd.DataFrame(list(names), columns=["key", "strategy", "case"], dtype=str)
        strategies = strategies if self.has_cases else strategies.drop(columns="case")
        frame = runs_frame(self.runs)
        for table in ("trips", "trajectories"):
            if (self.folder / table).is_dir():
                files = (run.file(table) for run in self.runs)
                frame[f"{table}_file"] = [f if (self.folder / f).exists() else None for f in files]
        frame = frame.merge(strategies, on="key", how="left")
        return frame.fillna({"strategy": frame["controller"]}).drop(columns="key")

    def trips_frame(self) -> pd.DataFrame:
        """A line for each trip of each run, after the run's strategy, parameters and seed."""
        runs = self.runs_frame()
        if "trips_file" not in runs or runs["trips_file"].isna().any():
            raise InputError(f"{self.folder} lacks the trips; repeat the study with --trips")
        varied = [key for key in self.varied if "." in key] + ["case"] * self.has_cases
        named = runs[["strategy", "headway_s", "params", *varied, "seed", "trips_file"]]
        files = {
            name: pd.read_csv(self.folder / name, dtype={"id": str}) for name in named["trips_file"]
        }
        trips = pd.concat(files, names=["trips_file"]).reset_index(level=0)
        return named.merge(trips, on="trips_file").drop(columns="trips_file")
