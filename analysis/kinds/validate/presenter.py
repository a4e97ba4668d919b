"""The fit to the detectors as tables, and as speed contours and fundamental diagrams."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from platoonlab.analysis.detectors import criteria
from platoonlab.analysis.detectors.criteria import Fit, Queue, Reading, by_hour
from platoonlab.analysis.detectors.figure import plot_readings
from platoonlab.analysis.presentation.cells import BLANK, Table
from platoonlab.analysis.presentation.plots.style import Page
from platoonlab.analysis.presentation.presenter import Presenter
from platoonlab.analysis.presentation.tables import title
from platoonlab.analysis.records import Row


def readings_frame(readings: Sequence[Reading]) -> pd.DataFrame:
    """A line for each reading, with NaN for a gap."""
    frame = pd.DataFrame(map(asdict, readings))
    return frame.astype(dict.fromkeys(frame.columns.drop(["station", "time_s"]), float))


class ValidatePresenter(Presenter):
    """Shows each criterion, the queue, and each station."""

    png, pdf = "validation.png", "validation.pdf"
    records: ClassVar = {"fit": Fit, "readings": tuple[Reading, ...], "interval_s": int}
    file_options = ("--detectors",)

    def conditions(self) -> str:
        return f"against {self._readings().station.nunique()} stations"

    def tables(self) -> list[Table]:
        fit: Fit = self.study.extra["fit"]

        def line(name: str, words: str, value: float | None, aim: str, form: str) -> Any:
            finding = ("fails" if name in fit.failed else "passes") if aim else BLANK
            return words, BLANK if value is None else format(value, form), aim or BLANK, finding

        most, within = f"over {criteria.GOOD_SHARE:.0%}", f"within {criteria.FLOW_ERROR:.0%}"
        rows = (
            line("geh", "Station-hours with a GEH below 5", fit.geh_below_5_share, most, ".1%"),
            line("flow", "Error in the total flow", fit.flow_error_share, within, "+.1%"),
            line(
                "journey",
                "Hours with a journey within 15%",
                fit.journey_within_15_share,
                most,
                ".0%",
            ),
            line("", "Mean error in speed, m/s", fit.speed_error_mps, "", "+.1f"),
            line("", "Its root mean square, m/s", fit.speed_rmse_mps, "", ".1f"),
        )
        queues = tuple(
            (side.capitalize(), *_queue_cells(getattr(fit, f"{side}_queue")))
            for side in ("measured", "simulated")
        )
        return [
            Table("Result", ("Criterion", "Value", "FHWA asks for", "Finding"), rows),
            Table(
                "The queue",
                ("Traffic", "From, s", "To, s", "Tail, m", "Head, m"),
                queues,
                "Where and when a station of the mainline was below 60% of the free speed. FHWA "
                "leaves this to the eye, so look at the figure.",
            ),
        ]

    def details(self) -> list[Table]:
        hours = self._hours()
        gehs = hours.pivot(index="station", columns="hour_s", values="geh").dropna(
            axis=1, how="all"
        )
        rows = tuple(
            (name, *(BLANK if np.isnan(geh) else f"{geh:.1f}" for geh in gehs.loc[name]))
            for name in hours.station.unique()
        )
        header = ("Station", *(f"{hour_s} s" for hour_s in gehs.columns))
        return [Table("GEH by station, in the hour from each time", header, rows)]

    def meaning(self) -> str:
        return "An error is the mean over the seeds less the measured value. Times are SUMO's."

    def frame(self, rows: Sequence[Row]) -> pd.DataFrame:
        (row,) = rows or self.study.rows
        runs = {name: getattr(row, name) for name in ("invalid_runs", "missing_seeds")}
        fit = {name: v for name, v in self.summary().items() if not name.endswith("_queue")}
        return pd.DataFrame([fit | {"failed": " ".join(fit["failed"])} | runs])

    def summary(self) -> dict[str, Any]:
        return asdict(self.study.extra["fit"]) | {"seeds": len(self.study.rows[0].seeds)}

    def files(self) -> dict[str, pd.DataFrame]:
        return {"stations.csv": self._hours(), "intervals.csv": self._readings()}

    def draw(self, page: Page) -> Figure:
        figure = plot_readings(self._readings(), self.study.extra["interval_s"], page)
        page.heading(figure, title(self.study))
        return figure

    def _readings(self) -> pd.DataFrame:
        return readings_frame(self.study.extra["readings"])

    def _hours(self) -> pd.DataFrame:
        return by_hour(self._readings(), self.study.extra["interval_s"])


def _queue_cells(queue: Queue | None) -> list[str]:
    return [f"{value:.0f}" for value in asdict(queue).values()] if queue else [BLANK] * 4
