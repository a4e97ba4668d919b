"""Induction loops at the stations, and what they read in one run."""

import math
from dataclasses import dataclass, replace

import pandas as pd

from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.spec import ControllerSpec
from platoonlab.harness.output.result import RunResult
from platoonlab.harness.running import simulate
from platoonlab.scenarios.roads import road_of
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.binaries import scratch_folder
from platoonlab.scenarios.sumo.xml import element, records

_ID = "platoonlab.station"


@dataclass(frozen=True)
class Loops:
    """An experiment: a plain run, whose measures gain each station's flow and speed by interval."""

    places: tuple[tuple[tuple[str, ...], float], ...]
    """Each station's lanes, and its position on them."""
    starts_s: tuple[int, ...]
    interval_s: int

    def __call__(
        self, scenario: Scenario, spec: ControllerSpec, seed: int, options: RunOptions
    ) -> RunResult:
        # SUMO's intervals count from the run's start, and the file's need not.
        first_s = self.starts_s[0]
        period_s = math.gcd(self.interval_s, round(first_s - road_of(scenario).begin_s))
        with scratch_folder() as folder:
            shared = {"period": period_s, "file": folder / "stations.xml", "friendlyPos": True}
            loops = tuple(
                element("inductionLoop", {"id": f"{_ID}.{n}.{i}", "lane": lane, "pos": m, **shared})
                for n, (lanes, m) in enumerate(self.places)
                for i, lane in enumerate(lanes)
            )
            result = simulate(scenario, spec, seed, replace(options, additional=loops))
            passed = {(n, s): [0, 0.0] for n in range(len(self.places)) for s in self.starts_s}
            for interval in records(folder / "stations.xml", "interval"):
                read = interval.attrib
                since_s = round(float(read["begin"])) - first_s
                key = int(read["id"].split(".")[2]), first_s + since_s - since_s % self.interval_s
                if key in passed:
                    passed[key][0] += (vehicles := int(read["nVehContrib"]))
                    passed[key][1] += vehicles * float(read["speed"])
        measures: dict[str, float | None] = {}
        for key, (count, sum_mps) in passed.items():
            measures[_name(*key, "flow_vph")] = 3600 * count / self.interval_s
            measures[_name(*key, "speed_mps")] = sum_mps / count if count else None
        return result.with_measures(measures)

    def means(self, runs: pd.DataFrame) -> pd.DataFrame:
        """By station and interval: the runs' mean flow, and the mean speed of all who passed."""
        index = pd.MultiIndex.from_product([range(len(self.places)), self.starts_s])
        flows, speeds = (
            runs.reindex(columns=[_name(n, s, what) for n, s in index]).set_axis(index, axis=1)
            for what in ("flow_vph", "speed_mps")
        )
        return pd.DataFrame(
            {
                "simulated_vph": flows.astype(float).mean(),
                "simulated_mps": (flows * speeds).sum() / flows.sum().where(flows.sum() > 0),
            },
            dtype=float,
        )


def _name(station: int, start_s: int, what: str) -> str:
    return f"stations.{station}.{start_s}.{what}"
