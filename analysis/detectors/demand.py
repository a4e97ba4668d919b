"""Each origin's demand over time, estimated from the stations' counts and speeds.

A station in or behind a queue counts what the bottleneck lets through, and not the demand. So the
growth of the queue upstream of it is added, which gives the arrivals that it would have counted in
free flow (the input-output method of Lawson, Lovell and Daganzo, 1997). Those are linear in the
origins' flows, and bounded least squares gives a factor for each origin and interval. SUMO's
`routeSampler` and `flowrouter` take counts for the demand, and so would never build the queue.
"""

import math

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import lsq_linear

from platoonlab.analysis.detectors.comparison import Comparison
from platoonlab.scenarios.road.demand import Floats
from platoonlab.scenarios.road.road import Keys
from platoonlab.scenarios.roads import road_of

_LEAST_INTERVAL_S = 300
_LEVEL_SD = 1.0
"""How far an origin's mean factor is expected to lie from 1, where nothing counts it."""
_STEP_SD = 0.2
"""How far a factor is expected to move from one interval to the next."""
_MOST = 10.0
_LEAST_RESOLUTION = 0.5
"""An origin is determined if the counts have this share in its estimate."""


class DemandFit:
    """The least-squares problem of one road and its stations. `is_seen` marks the lines to use."""

    def __init__(self, comparison: Comparison, is_seen: pd.Series) -> None:
        self._comparison, self._road = comparison, road_of(comparison.scenario)
        self._is_seen, grid, counted_s = is_seen, comparison.grid, comparison.loops.interval_s
        self.interval_s = counted_s * math.ceil(_LEAST_INTERVAL_S / counted_s)
        sections = list(comparison.sections.values())
        self.origins = list(self._road.origins(sections, self.interval_s))
        self._is_used = (is_seen & grid.measured_vph.notna()).to_numpy()
        measured_vph = grid.measured_vph.to_numpy()[self._is_used]
        # A count is as uncertain as a Poisson number.
        self._sd_vph = np.sqrt(3600 / counted_s * np.maximum(measured_vph, 3600 / counted_s))
        self._blocks = [self._counted(o.passing_vph, o.lags_s) for o in self.origins]

    def arrivals_vph(self, readings: pd.DataFrame, side: str) -> Floats:
        """For each line that is used, its flow plus the growth of the queue upstream of it."""
        along = readings[self._is_seen].dropna(subset=["position_m", "measured_mps"])
        flows_vph = readings[f"{side}_vph"].to_numpy(float)
        if along.time_s.nunique() > 1:
            queued = self._queued_veh(along, side)
            rates_vph = 3600 * np.gradient(queued, queued.index, axis=0)
            # The road starts empty, so a queue that already stands has to be built first.
            standing_vph = 3600 * queued.iloc[0] / self._comparison.loops.interval_s
            rates_vph[0] += (standing_vph - rates_vph[0] / 2).clip(lower=0)
            growth = pd.DataFrame(rates_vph, queued.index, queued.columns).stack()
            lines = pd.MultiIndex.from_frame(readings[["time_s", "position_m"]])
            flows_vph = flows_vph + growth.reindex(lines).fillna(0).to_numpy()
        return flows_vph[self._is_used]

    def _queued_veh(self, along: pd.DataFrame, side: str) -> pd.DataFrame:
        """By time and station: how many more vehicles are upstream of it than in free flow."""
        free_mps = along[f"{side}_mps"].quantile(0.85)
        lost_s_m = (1 / along[f"{side}_mps"] - 1 / free_mps).clip(lower=0)
        excess = along.assign(per_m=along[f"{side}_vph"] / 3600 * lost_s_m)
        per_m = excess.pivot_table("per_m", "time_s", "position_m")
        per_m = per_m.reindex(self._comparison.loops.starts_s).interpolate(limit_direction="both")
        places_m = per_m.columns.to_numpy(float)
        # The first station stands for the road before it.
        before_m = self._comparison.sections[along.station.iloc[0]].reached_s * free_mps
        lengths_m = np.append(min(before_m, np.ptp(places_m)), np.diff(places_m))
        between = (per_m + per_m.shift(axis=1).fillna(per_m)) / 2
        return (between * lengths_m).cumsum(axis=1)

    def factors(self, arrivals_vph: Floats) -> dict[str, Floats]:
        """By origin, the factors that come nearest to these arrivals."""
        count, origins = len(self.origins[0].vph), len(self.origins)
        each = sparse.eye(origins)
        steps = sparse.eye(count - 1, count, 1) - sparse.eye(count - 1, count)
        level = 1 / (_LEVEL_SD * math.sqrt(count))
        system = sparse.vstack(
            [
                sparse.hstack(self._blocks),
                level * sparse.eye(origins * count),
                sparse.kron(each, steps / _STEP_SD),
            ]
        )
        wanted = [arrivals_vph / self._sd_vph, np.full(origins * count, level)]
        wanted.append(np.zeros(origins * (count - 1)))
        solved = lsq_linear(system.tocsr(), np.concatenate(wanted), (0, _MOST), lsmr_tol="auto").x
        return {o.name: f for o, f in zip(self.origins, solved.reshape(origins, -1), strict=True)}

    def keys(self, factors: dict[str, Floats]) -> Keys:
        """The scenario's keys for these factors."""
        return self._road.with_factors(self.interval_s, factors)

    def undetermined(self) -> list[str]:
        """The origins that no station counts, or only together with others."""
        levels = _LEVEL_SD * np.column_stack([block.sum(axis=1) for block in self._blocks])
        information = levels.T @ levels
        resolution = np.linalg.solve(
            information + np.eye(len(self.origins)), information
        ).diagonal()
        pairs = zip(self.origins, resolution, strict=True)
        return [o.name for o, share in pairs if share < _LEAST_RESOLUTION and o.vph.any()]

    def _counted(self, passing_vph: Floats, lags_s: Floats) -> sparse.csr_array:
        """What each used line counts of an origin's intervals, in its own standard deviations."""
        loops, count = self._comparison.loops, passing_vph.shape[1]
        bounds_s = self._road.begin_s + self.interval_s * np.arange(count + 1)
        stations = []
        for vph, lag_s in zip(passing_vph, lags_s, strict=True):
            from_s = np.array(loops.starts_s)[:, None] - lag_s
            shared_s = np.diff(np.clip(bounds_s, from_s, from_s + loops.interval_s))
            stations.append(sparse.csr_array(vph * shared_s / loops.interval_s))
        lines = sparse.vstack(stations, format="csr")[np.flatnonzero(self._is_used)]
        return sparse.diags_array(1 / self._sd_vph) @ lines
