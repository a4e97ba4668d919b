"""How near simulated flows and speeds are to measured ones, by FHWA's criteria of 2004."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

GOOD_GEH, GOOD_SHARE, FLOW_ERROR, JOURNEY_ERROR = 5.0, 0.85, 0.05, 0.15
"""From the Traffic Analysis Toolbox, volume III, section 5.6."""
_QUEUED_SHARE = 0.6
"""Traffic queues below this share of the free speed."""


@dataclass(frozen=True, kw_only=True)
class Reading:
    """One station in one interval. What was not measured is None."""

    station: str
    position_m: float | None
    time_s: int
    measured_vph: float | None
    measured_mps: float | None
    simulated_vph: float | None
    simulated_mps: float | None


@dataclass(frozen=True)
class Queue:
    """From when to when, and between which stations of the mainline, traffic queued."""

    begin_s: float
    end_s: float
    tail_m: float
    head_m: float


@dataclass(frozen=True, kw_only=True)
class Fit:
    """An error is the simulated value less the measured one, as a share of that."""

    geh_below_5_share: float
    flow_error_share: float
    speed_rmse_mps: float | None
    speed_error_mps: float | None
    journey_within_15_share: float | None
    station_hours: int
    measured_queue: Queue | None
    simulated_queue: Queue | None
    failed: tuple[str, ...]
    """The criteria that are not met: `geh`, `flow` and `journey`."""
    passes: bool


def geh(simulated_vph: pd.Series, measured_vph: pd.Series) -> pd.Series:
    """The statistic of Geoffrey E. Havers, for hourly flows."""
    squares = 2 * (simulated_vph - measured_vph) ** 2 / (simulated_vph + measured_vph)
    return squares.fillna(0) ** 0.5


def by_hour(readings: pd.DataFrame, interval_s: int) -> pd.DataFrame:
    """A line for each station and hour, of the intervals that were measured.

    GEH is meant for an hour's flow, so an hour that is less than half measured has none.
    """
    counted = _with_hours(readings, interval_s).dropna(subset=["measured_vph", "simulated_vph"])
    hours = counted.groupby(["station", "hour_s"], sort=False).agg(
        position_m=("position_m", "first"),
        measured_s=("time_s", lambda times_s: len(times_s) * interval_s),
        measured_vph=("measured_vph", "mean"),
        simulated_vph=("simulated_vph", "mean"),
    )
    longest_s = min(3600, readings.time_s.nunique() * interval_s)
    is_long = hours.measured_s >= min(longest_s / 2, hours.measured_s.max())
    speeds = _speeds(readings, interval_s).groupby(["station", "hour_s"])
    hours["geh"] = geh(hours.simulated_vph, hours.measured_vph).where(is_long)
    return hours.join(speeds[["measured_mps", "simulated_mps"]].mean()).reset_index()


def fit_of(readings: pd.DataFrame, interval_s: int) -> Fit:
    """Judge a frame of `Reading`s."""
    gehs = by_hour(readings, interval_s).geh.dropna()
    flows = readings[["measured_vph", "simulated_vph"]].dropna().sum()
    speeds = _speeds(readings, interval_s)
    errors_mps, journeys = speeds.simulated_mps - speeds.measured_mps, _journey_errors(speeds)
    good_share, flow_error = (gehs < GOOD_GEH).mean(), flows.simulated_vph / flows.measured_vph - 1
    journey_share = float((journeys.abs() <= JOURNEY_ERROR).mean()) if len(journeys) else None
    met = {
        "geh": good_share > GOOD_SHARE,
        "flow": abs(flow_error) <= FLOW_ERROR,
        "journey": (journey_share or 0) > GOOD_SHARE,
    }
    return Fit(
        geh_below_5_share=float(good_share),
        flow_error_share=float(flow_error),
        speed_rmse_mps=float((errors_mps**2).mean() ** 0.5) if len(errors_mps) else None,
        speed_error_mps=float(errors_mps.mean()) if len(errors_mps) else None,
        journey_within_15_share=journey_share,
        station_hours=len(gehs),
        measured_queue=_queue(speeds, "measured_mps", interval_s),
        simulated_queue=_queue(speeds, "simulated_mps", interval_s),
        failed=tuple(name for name, is_met in met.items() if not is_met),
        passes=all(met.values()),
    )


def _with_hours(readings: pd.DataFrame, interval_s: int) -> pd.DataFrame:
    since_s = readings.time_s - readings.time_s.min()
    return readings.assign(hour_s=readings.time_s - since_s % max(3600, interval_s))


def _speeds(readings: pd.DataFrame, interval_s: int) -> pd.DataFrame:
    return _with_hours(readings, interval_s).dropna(subset=["measured_mps", "simulated_mps"])


def _journey_errors(speeds: pd.DataFrame) -> pd.Series:
    """By hour, the error in the time along the mainline. A station stands for the road near it."""
    along = speeds.dropna(subset="position_m")
    along = along if len(along) else speeds.assign(position_m=0.0)
    places_m = np.unique(along.position_m)
    bounds_m = np.r_[places_m[0], (places_m[1:] + places_m[:-1]) / 2, places_m[-1]]
    lengths_m = along.position_m.map(dict(zip(places_m, np.diff(bounds_m), strict=True)))
    measured_s, simulated_s = (
        (lengths_m.clip(lower=1) / along[name]).groupby(along.hour_s).sum()
        for name in ("measured_mps", "simulated_mps")
    )
    return simulated_s / measured_s - 1


def _queue(speeds: pd.DataFrame, name: str, interval_s: int) -> Queue | None:
    """Both queues are judged by one free speed, since one of them may last throughout."""
    along = speeds.dropna(subset="position_m")
    free_mps = along[["measured_mps", "simulated_mps"]].quantile(0.85).max()
    if (slow := along[along[name] < _QUEUED_SHARE * free_mps]).empty:
        return None
    times_s, places_m = slow.time_s, slow.position_m
    ends = times_s.min(), times_s.max() + interval_s, places_m.min(), places_m.max()
    return Queue(*map(float, ends))


def verdict_on(fit: Fit) -> str:
    """Which criteria are not met, and how the queue differs from the measured one."""
    journeys = fit.journey_within_15_share
    faults = {
        "geh": f"GEH is below 5 in {fit.geh_below_5_share:.0%} of {fit.station_hours} "
        "station-hours",
        "flow": f"the total flow is {abs(fit.flow_error_share):.1%} too "
        + ("high" if fit.flow_error_share > 0 else "low"),
        "journey": "there are no speeds to judge the journey by"
        if journeys is None
        else f"the journey is within 15% in {journeys:.0%} of the hours",
    }
    listed = "; ".join(faults[name] for name in fit.failed)
    verdict = "meets FHWA's criteria." if fit.passes else f"fails FHWA's criteria: {listed}."
    return f"The road {verdict}{_queue_sentence(fit.measured_queue, fit.simulated_queue)}"


def _queue_sentence(measured: Queue | None, simulated: Queue | None) -> str:
    if not (measured and simulated):
        lone = " It lacks the measured queue." if measured else " It has a queue where none was."
        return lone * bool(measured or simulated)

    def offset(name: str, unit: str, less: str, more: str) -> str:
        by = (getattr(simulated, name) - getattr(measured, name)) / (60 if unit == "min" else 1)
        return f"{abs(by):.0f} {unit} {more if by > 0 else less}" if round(by) else "as measured"

    begins, ends = (offset(name, "min", "early", "late") for name in ("begin_s", "end_s"))
    head, tail = (offset(name, "m", "upstream", "downstream") for name in ("head_m", "tail_m"))
    return f" Its queue begins {begins} and ends {ends}, with its head {head} and its tail {tail}."
