"""A file of stations laid on a road: where its loops go, and which intervals can be compared."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import pandas as pd

from platoonlab.analysis.detectors.loops import Loops
from platoonlab.analysis.execution.variants import Variant, as_experiment, make_baseline
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.running import has_automated
from platoonlab.scenarios.counts.stations import Readings, StationOptions, read_stations
from platoonlab.scenarios.errors import InputError, first_few
from platoonlab.scenarios.keys.messages import validated
from platoonlab.scenarios.road.cross_section import CrossSection
from platoonlab.scenarios.road.road import Keys, Road
from platoonlab.scenarios.roads import road_of
from platoonlab.scenarios.scenario import Scenario

_SLOWER = 1.25
"""The last vehicles to reach a station drive below the limit."""


class Comparison:
    """The runs that are set beside some measurements, and the two side by side."""

    def __init__(
        self,
        scenario: Scenario,
        path: str | os.PathLike[str],
        read: Mapping[str, object] | None,
        warm_up_s: float | None,
        automated: bool = False,
    ) -> None:
        if warm_up_s is not None and not warm_up_s >= 0:
            raise InputError(f"--warm-up {warm_up_s} is not valid: use 0 or more seconds")
        self.scenario, road = scenario, road_of(scenario)
        road.check_for_sumo()
        self.unautomated: Keys = {}
        """The keys that take out automated vehicles. The step stays, since drivers depend on it."""
        if has_automated(scenario) and not automated:
            step_s = scenario.sumo.step_s
            self.unautomated = {"platoons.share": 0, "cavs.share": 0, "sumo.step_s": step_s}
        self.measured = measured = read_stations(
            Path(path), validated(StationOptions, dict(read or {}))
        )
        self.sections, strays = _cross_sections(road, measured, path)
        filled_s = round(_SLOWER * max(section.reached_s for section in self.sections.values()))
        self.warm_up_s = filled_s if warm_up_s is None else warm_up_s
        rows = _in_window(road, measured, self.sections, self.warm_up_s, path)
        places = tuple((section.lane_ids, section.pos_m) for section in self.sections.values())
        starts_s = tuple(sorted(map(int, rows.time_s.unique())))
        self.loops = Loops(places, starts_s, measured.interval_s)
        self.grid = _on_grid(rows, self.sections, starts_s)
        """A line for each station and interval, with what was measured."""
        self.warnings = (*measured.warnings, *strays, *_gaps(self.grid))

    def variant(self, options: RunOptions, keys: Keys | None = None) -> Variant:
        """The runs without control, with loops at the stations, under these further keys."""
        plain = make_baseline(self.scenario, [], options, {**self.unautomated, **(keys or {})})
        return as_experiment(plain, self.loops, repr(self.loops))

    def readings(self, runs: pd.DataFrame) -> pd.DataFrame:
        """`grid` beside the mean of these runs' measures, so with the fields of `Reading`."""
        return self.grid.join(self.loops.means(runs).reset_index(drop=True))


def _cross_sections(
    road: Road, measured: Readings, path: object
) -> tuple[dict[str, CrossSection], list[str]]:
    """The stations that are on the road, in driving order, and a warning that names the others."""
    stations = measured.rows.drop_duplicates("station")
    places = list(zip(stations.edge, stations.pos_m, strict=True))
    found = dict(zip(stations.station, road.cross_sections(places), strict=True))
    sections = {name: section for name, section in found.items() if section}
    strays = first_few([name for name in found if name not in sections], 8)
    if not sections:
        raise InputError(
            f"{path}: no station is on the road ({strays}); give SUMO's edges with a pos_m within "
            f"their lengths, or a position_m from 0 to {road.corridor.edges[-1].end_m:.0f}"
        )
    ordered = sorted(
        sections.items(), key=lambda s: (s[1].position_m is None, s[1].position_m or 0)
    )
    return dict(ordered), [f"these stations are off the road, and left out: {strays}"] * bool(
        strays
    )


def _in_window(
    road: Road, measured: Readings, stations: Iterable[str], warm_up_s: float, path: object
) -> pd.DataFrame:
    """The intervals that begin once the road has filled, and end while its demand lasts."""
    from_s, to_s = road.begin_s + warm_up_s, road.begin_s + road.scenario.demand.duration_s
    times_s = measured.rows.time_s
    is_within = times_s.between(from_s, to_s - measured.interval_s)
    rows = measured.rows[is_within & measured.rows.station.isin(list(stations))]
    if not rows.flow_vph.sum():
        raise InputError(
            f"{path} covers {times_s.min()} to {times_s.max() + measured.interval_s} s, with no "
            f"flow in a whole interval between {from_s:.0f} s, when the road has filled, and "
            f"{to_s:.0f} s, when its demand ends; check its clock, demand.duration_s and --warm-up"
        )
    return rows


def _on_grid(
    rows: pd.DataFrame, sections: Mapping[str, CrossSection], starts_s: Iterable[int]
) -> pd.DataFrame:
    lines = [(name, s.position_m, time_s) for name, s in sections.items() for time_s in starts_s]
    grid = pd.DataFrame(lines, columns=["station", "position_m", "time_s"])
    names = {"flow_vph": "measured_vph", "speed_mps": "measured_mps"}
    measured = rows[["station", "time_s", *names]].rename(columns=names)
    return grid.astype({"position_m": float}).merge(measured, how="left")


def _gaps(readings: pd.DataFrame) -> Iterator[str]:
    counts = readings.groupby("station", sort=False).measured_vph.agg(["count", "size"])
    if gaps := [f"{name} {n - has} of {n}" for name, has, n in counts.itertuples() if has < n]:
        yield f"these stations lack so many intervals, which are left out: {first_few(gaps, 8)}"
