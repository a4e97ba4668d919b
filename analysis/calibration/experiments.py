"""Three short SUMO runs on the scenario's own road, and what one seed of them measures."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from analysis.calibration.observations import BIN_S, Floats, Observations
from harness.running import run
from harness.traces import Trajectories
from scenarios.demand import STREAMS
from scenarios.errors import RunError
from scenarios.loading import load_scenario
from scenarios.scenario import Scenario

_LINK_M = 2000.0
_SATURATED_S = 360.0
_RAMP_LINK_M = 3000.0
_RAMP_STEP_S = 150.0
_RAMP_LOADS = (0.7, 0.7, 0.76, 0.82, 0.88, 0.94, 1.0, 1.05, 1.1, 1.1, 1.1, 1.05, 1.0, 1.0)
"""Demand at the bottleneck, as a share of what its remaining lanes carry on an open road."""
_CAPACITY_BINS = 10
"""Capacity is the highest flow over five minutes."""
_DISCHARGE_BINS = 25
"""The discharge is the flow of the ramp's last five steps, after its overload has built a queue."""


@dataclass(frozen=True)
class Measurement:
    """One seed's values, in effective vehicles."""

    link_vph: float
    spacing_ratio: float
    bottleneck_vph: float
    discharge_vph: float
    buffer_veh: float
    blocked: bool
    """Whether the off-ramp was blocked. If not, `buffer_veh` is the largest backlog seen."""
    stream_speed_mps: float
    link_points: Floats
    """Rows of density (veh/km) and flow (veh/h) on the saturated link."""
    approach_points: Floats
    """The same on the last of link 1, as the queue grows over it."""


def measure(scenario: Scenario, seed: int) -> Measurement:
    """Saturate the link with cars, then a lane with platoons, then overload the bottleneck."""
    road = scenario.road
    link_points = _saturate(scenario, seed, share=0.0)
    link_vph = float(link_points[:, 1].mean())
    platoon_lane_vph = float(_saturate(scenario, seed, share=1.0)[:, 1].mean())
    spacing_ratio = max(1.0, platoon_lane_vph / (link_vph / road.lanes))

    seen = _overload(scenario, seed, link_vph * (road.lanes - 1) / road.lanes, spacing_ratio)
    link1_m, bottleneck_m = seen.road.link1_m, seen.road.bottleneck_m
    passing_vph = seen.flow_vph(bottleneck_m + 50, bottleneck_m + 350)
    highest_vph = np.convolve(passing_vph, np.ones(_CAPACITY_BINS) / _CAPACITY_BINS, "valid").max()
    stream_speed_mps = _stream_speed_mps(seen)
    backlog_veh, blocked = seen.backlog_veh(stream_speed_mps), seen.off_ramp_blocked()
    # One slow half-minute is a lane change; two in a row are a queue.
    onsets = np.flatnonzero(blocked[:-1] & blocked[1:])
    approach = (link1_m * 2 / 3, link1_m * 5 / 6)
    return Measurement(
        link_vph=link_vph,
        spacing_ratio=spacing_ratio,
        bottleneck_vph=float(highest_vph),
        discharge_vph=float(passing_vph[-_DISCHARGE_BINS:].mean()),
        buffer_veh=float(backlog_veh[onsets[0]] if len(onsets) else backlog_veh.max()),
        blocked=bool(len(onsets)),
        stream_speed_mps=stream_speed_mps,
        link_points=link_points,
        approach_points=np.column_stack([seen.density_vpkm(*approach), seen.flow_vph(*approach)]),
    )


def _saturate(scenario: Scenario, seed: int, share: float) -> Floats:
    """Offer more than can enter, and measure where the bottleneck's queue does not reach."""
    lanes = 1 if share else scenario.road.lanes
    gap_s = scenario.drivers.time_gap_s
    if share:
        # Platoons come at random, so only a large excess keeps their lane full.
        gap_s = min(gap_s, scenario.platoons.time_gap_s) / 2
    speed_mps = scenario.road.speed_limit_mps
    changes = {
        "road.link1_m": 1.5 * _LINK_M,
        "road.full_exit_lane": False,
        "platoons.share": share,
        "platoons.lane": scenario.road.lanes - 1,
        "demand.mainline_vph": min(50_000, 1.1 * lanes * 3600 / gap_s),
        "demand.off_ramp_vph": 0,
        "demand.duration_s": _SATURATED_S,
    }
    seen = _observe(scenario, seed, changes)
    stretch = (20 * speed_mps, 40 * speed_mps)
    points = np.column_stack([seen.density_vpkm(*stretch), seen.flow_vph(*stretch)])
    return points[int(120 / BIN_S) :]


def _overload(scenario: Scenario, seed: int, lanes_vph: float, ratio: float) -> Observations:
    """Raise the scenario's own mix of traffic until the bottleneck breaks down."""
    demand, share = scenario.demand, scenario.platoons.share
    full_vph = lanes_vph / (1 - share + share / ratio)
    # Held at the scenario's own rate: scaled up too, it could make the off-ramp the bottleneck.
    changes = {
        "road.link1_m": _RAMP_LINK_M,
        "road.downstream_m": 400,
        "demand.mainline_profile": {
            "interval_s": _RAMP_STEP_S,
            "vph": [load * full_vph for load in _RAMP_LOADS],
        },
        "demand.off_ramp_vph": demand.peak_vph("off_ramp"),
        "demand.duration_s": _RAMP_STEP_S * len(_RAMP_LOADS),
    }
    return replace(_observe(scenario, seed, changes), spacing_ratio=ratio)


def _stream_speed_mps(seen: Observations) -> float:
    """The mean speed on the first half of link 1, before the bottleneck is loaded."""
    early = seen.trace.time_s < 4 * _RAMP_STEP_S
    return float(seen.trace.speed_mps[early & seen.between(400, seen.road.link1_m / 2)].mean())


def _observe(scenario: Scenario, seed: int, changes: Mapping[str, object]) -> Observations:
    constant = load_scenario(scenario, {f"demand.{stream}_profile": None for stream in STREAMS})
    # The on-ramp has a lane of its own, and what comes after the demand is not measured.
    quick = {"demand.on_ramp_vph": 0, "sumo.drain_limit_s": 0}
    trial = load_scenario(constant, {**quick, **changes})
    result = run(trial, seed=seed, record=True)
    if result.collisions or result.teleports:
        raise RunError(f"vehicles collided in a calibration run on seed {seed}; check [drivers]")
    assert isinstance(result.trace, Trajectories)
    return Observations(result.trace, trial.road, trial.demand.duration_s)
