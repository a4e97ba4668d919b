"""What a calibration runs for an imported road.

What a lane carries is measured on a generated road with the user's vehicles, since their own
entry may admit less. The bottleneck is measured on their network.
"""

import dataclasses
import math
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from platoonlab.analysis.calibration.observations import Observations, record
from platoonlab.harness.scratch import scratch_root
from platoonlab.scenarios.corridor import CLOSED
from platoonlab.scenarios.loading import load_scenario
from platoonlab.scenarios.network.demand import Route
from platoonlab.scenarios.network.departures import Departure
from platoonlab.scenarios.network.files import write_copy
from platoonlab.scenarios.network.plan import NetworkPlan
from platoonlab.scenarios.network.streams import stream_of
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.options import without_files

_BEYOND_M = 2000.0
_FULL_ENTRY = {"departLane": "free", "departSpeed": "avg"}
"""With these SUMO inserts as much as the lanes carry."""


def likely_bottleneck_vph(scenario: Scenario, lane_vph: float) -> float:
    """What the lanes that pass the bottleneck would leave the mainline, if they were full."""
    plan, demand = NetworkPlan(scenario, 0), scenario.demand
    last = plan.simulation.graph.corridor(plan.found.edges, 0, "passenger").edges[-1]
    passing_vph = lane_vph * max(1, sum(end_m != CLOSED for end_m in last.ends_m))
    left_vph = (
        passing_vph - demand.on_ramp_vph,
        lane_vph * len(plan.found.lanes) - demand.off_ramp_vph,
    )
    return max(min(left_vph), lane_vph / 2)


def observe_load(
    scenario: Scenario, seed: int, step_s: float, vph: Sequence[float]
) -> Observations:
    """Send the mainline at these rates, each for `step_s`, beside the peak's ramp traffic."""
    plan = NetworkPlan(scenario, seed)
    found = plan.found
    peak = int(np.argmax(np.add(found.mainline_vph, found.on_ramp_vph)))
    begin_s = found.begin_s + math.floor(peak * found.interval_s)
    vehicles = sorted(_resampled(plan, begin_s, step_s, vph), key=lambda each: each.time_s)
    with tempfile.TemporaryDirectory(prefix="platoonlab-", dir=scratch_root()) as scratch:
        changes = {
            "network.config": str(write_copy(plan.simulation, Path(scratch), vehicles, {})),
            "network.begin_s": begin_s,
            "network.changes": None,  # The copy has them already.
            "demand.duration_s": step_s * len(vph),
            "sumo": {"drain_limit_s": 0, "options": without_files(scenario.sumo.options)},
        }
        return dataclasses.replace(
            record(load_scenario(scenario, changes), seed), road=scenario.road
        )


def _resampled(
    plan: NetworkPlan, begin_s: float, step_s: float, vph: Sequence[float]
) -> Iterator[Departure]:
    """Copies of the user's vehicles. Those that pass the entry start there, and all end soon."""
    rng, edges, interval_s = (
        np.random.default_rng([plan.seed, 23]),
        plan.found.edges,
        plan.found.interval_s,
    )
    near = [
        d
        for d in plan.departures
        if d.pattern.is_plain and not set(edges).isdisjoint(d.route.edges)
    ]
    through = [d for d in near if stream_of(d.route.edges, edges) == "mainline"]
    ramps = [
        d
        for d in near
        if stream_of(d.route.edges, edges) != "mainline" and 0 <= d.time_s - begin_s < interval_s
    ]
    for step, mainline_vph in enumerate(vph):
        for name, pool, rate in (
            ("m", through, mainline_vph / 3600),
            ("r", ramps, len(ramps) / interval_s),
        ):
            for number in range(rng.poisson(rate * step_s) if pool else 0):
                _, _, pattern, kind, route = pool[rng.integers(len(pool))]
                kept = _shortened(plan, route.edges)
                own = {k: v for k, v in pattern.attributes.items() if k.startswith("depart")}
                pattern = dataclasses.replace(
                    pattern, attributes=_FULL_ENTRY if kept[0] == edges[0] else own
                )
                time_s = begin_s + step_s * (step + rng.random())
                yield Departure(f"{name}{step}.{number}", time_s, pattern, kind, Route(kept))


def _shortened(plan: NetworkPlan, route: tuple[str, ...]) -> tuple[str, ...]:
    edges, net = plan.found.edges, plan.simulation.graph.net
    route = route[route.index(edges[0]) :] if edges[0] in route else route
    end, beyond_m = 1 + max(i for i, edge in enumerate(route) if edge in edges), 0.0
    # What holds up an exit further on is no property of the bottleneck.
    far_m = _BEYOND_M if edges[-1] in route else 1.0
    while end < len(route) and beyond_m < far_m:
        end, beyond_m = end + 1, beyond_m + net.getEdge(route[end]).getLength()
    return route[:end]
