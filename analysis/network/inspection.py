"""`network`: what a configuration holds, where its queues stand, and a scenario to start from."""

import hashlib
import os
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import tomli_w

from platoonlab.analysis.execution.runner import Batch, Workers, completed, run_batch
from platoonlab.analysis.execution.variants import make_unwatched
from platoonlab.analysis.network.bottlenecks import (
    REACH_M,
    Bottleneck,
    Kind,
    Routes,
    rank_bottlenecks,
)
from platoonlab.analysis.storage.files import scenario_targets, write_file
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.lookup import resolve_controller
from platoonlab.harness.output.congestion import Congestion
from platoonlab.harness.output.result import DISCARDED, RunResult
from platoonlab.scenarios.errors import InputError, first_few, warn
from platoonlab.scenarios.imported.departures import Departures
from platoonlab.scenarios.imported.simulation import Simulation, simulation_of
from platoonlab.scenarios.imported.survey import mean_departures, window_s
from platoonlab.scenarios.keys.sections import Platoons
from platoonlab.scenarios.reading.loading import from_tables, load_scenario
from platoonlab.scenarios.reading.network import absolute_path, relative_path
from platoonlab.scenarios.roads import road_of
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.inputs import read_inputs

_HEADER = "# Written by `platoonlab network`, which replaces it only while it is unedited: "
_LEAST_ROAD_M = 700.0
"""On a shorter motorway, speeds could make next to no delay."""
_NO_QUEUE_VEH = 0.5
_MOST_NAMED = 6
_REROUTING_TAGS = ("destProbReroute", "routeProbReroute")
_PATIENCE_S = 1800.0


@dataclass(frozen=True, kw_only=True)
class NetworkSummary:
    """What `network` found and wrote."""

    contents: str
    """What the configuration holds, in words."""
    bottlenecks: tuple[Bottleneck, ...]
    """The bottlenecks, from the one with the most delay to the one with the least."""
    scenario: Scenario
    scenario_file: Path
    figure_file: Path


def network(
    config: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    begin_s: float | None = None,
    duration_s: float | None = None,
    progress: bool = False,
) -> NetworkSummary:
    """Rank the places of a `.sumocfg` by the delay that begins there in one baseline run.

    Writes `scenario.toml` and `network.png` to the folder `out`, by default `results/network`.
    If `out` ends in `.toml`, it names the scenario file. The scenario has the first bottleneck
    whose corridor is long enough for control by speeds.
    """
    from platoonlab.analysis.network.figure import plot_network
    from platoonlab.analysis.presentation.plots.style import save_figure

    if not (0 <= (begin_s or 0) <= 1e9 and (duration_s is None or 1 <= duration_s <= 1e9)):
        raise InputError("--begin takes seconds from 0, and --duration seconds from 1")
    path = absolute_path(config)
    simulation = simulation_of(read_inputs(path))
    graph, span_s = simulation.graph, window_s(simulation, begin_s, duration_s)
    departures = mean_departures(simulation, *span_s)
    routes = Counter(departure.route.edges for departure in departures)
    if all(len(set(route)) < 2 for route in routes):
        raise InputError(f"no vehicle of {config} drives more than one edge, so it has no corridor")
    scenario_file, figure_file = scenario_targets(
        Path(out or "results/network"), "scenario.toml", "network.png", _is_unedited
    )
    if progress:
        print(
            f"One baseline run of {len(departures):,} vehicles, to find the queues", file=sys.stderr
        )
    result, congestion = baseline_run(simulation, routes, begin_s, duration_s)
    ranked = rank_bottlenecks(simulation, routes, congestion)

    chosen = _chosen(ranked)
    corridor = {"config": relative_path(path, scenario_file.parent), "entry": chosen.entry}
    tables = {
        "name": Path(path).name.partition(".")[0] or "network",
        "network": {
            **corridor,
            "bottleneck": chosen.edge,
            **({"begin_s": begin_s} if begin_s is not None else {}),
        },
        **({"demand": {"duration_s": duration_s}} if duration_s else {}),
        "platoons": Platoons().model_dump(include={"share", "size"}),
    }
    body = tomli_w.dumps(tables)
    write_file(scenario_file, f"{_HEADER}{_checksum(body)}\n{body}")
    scenario = load_scenario(scenario_file)
    warn(*road_of(scenario).warnings("sumo").values(), once=True)
    save_figure(plot_network(graph, scenario, [place.edge for place in ranked]), figure_file)
    contents = _describe_contents(simulation, departures, span_s, result, congestion)
    return NetworkSummary(
        contents=contents,
        bottlenecks=tuple(ranked),
        scenario=scenario,
        scenario_file=scenario_file,
        figure_file=figure_file,
    )


def baseline_run(
    simulation: Simulation, routes: Routes, begin_s: float | None, duration_s: float | None
) -> tuple[RunResult, Congestion]:
    """Run seed 0 without platoons until departures end, and record the network's congestion.

    Any corridor will do, so the run takes a short one. Rerouters can send vehicles round for ever,
    so with those it waits for a trip to end.
    """
    way = next(route for route, _ in routes.most_common() if len(set(route)) > 1)
    entry, bottleneck, *_ = dict.fromkeys(way)
    senders = [
        rerouter.attrib["id"]
        for rerouter in simulation.demand.on_roadside("rerouter")
        if any(rerouter.find(f"interval/{tag}") is not None for tag in _REROUTING_TAGS)
    ]
    corridor = {"entry": entry, "bottleneck": bottleneck, "begin_s": begin_s}
    tables = {
        "network": {"config": simulation.inputs.config, **corridor},
        "demand": {"duration_s": duration_s} if duration_s else {},
        "platoons": {"share": 0},
        "sumo": {"drain_limit_s": _PATIENCE_S if senders else 0},
    }
    scenario = from_tables(tables, origin=simulation.inputs.config)
    variant = make_unwatched(scenario, resolve_controller("none"), RunOptions(congestion=True))
    [[outcome]] = run_batch(Batch("Baseline run", [variant], [0]), Workers(jobs=1))
    result = completed(outcome, "the baseline run").result
    if senders and not result.arrived:
        warn(
            f"no trip ends, even {_PATIENCE_S:.0f} s after the last departure: the rerouters "
            f"{first_few(senders, _MOST_NAMED)} keep sending vehicles on. platoonlab compares "
            "finished trips, so every run will be invalid; let those rerouters' intervals end"
        )
    assert isinstance(result.trace, Congestion)
    return result, result.trace


def remarks(summary: NetworkSummary) -> Iterator[str]:
    """What the ranking alone does not say about the first place and the chosen one."""
    first, chosen = summary.bottlenecks[0], _chosen(summary.bottlenecks)
    edge = chosen.edge
    if first.kind == Kind.ENTRY:
        yield f"Vehicles wait to enter at {first.edge}, though the road ahead of them is free."
    elif first is not chosen:
        yield f"{first.edge} is passed over: control needs {_LEAST_ROAD_M:.0f} m before it."
    if chosen.queue_veh < _NO_QUEUE_VEH:
        yield f"Next to no queue begins at {edge}, so control has little to gain in this window."
    elif chosen.kind == Kind.OTHER and abs(chosen.head_m) > REACH_M:
        side = "after" if chosen.head_m > 0 else "before"
        yield (
            f"The queue's head is {abs(chosen.head_m):.0f} m {side} the start of {edge}. "
            "To time platoons to it, split the edge there."
        )


def _chosen(ranked: Sequence[Bottleneck]) -> Bottleneck:
    """The first bottleneck whose corridor is long enough, or else the first that has one."""
    reached = [place for place in ranked if place.length_m]
    return next((place for place in reached if place.length_m >= _LEAST_ROAD_M), reached[0])


def _checksum(body: str) -> str:
    return hashlib.sha256(body.encode()).hexdigest()[:8]


def _is_unedited(text: str) -> bool:
    first, _, body = text.partition("\n")
    return first == _HEADER + _checksum(body)


def _describe_contents(
    simulation: Simulation,
    departures: Departures,
    span_s: tuple[float, float],
    result: RunResult,
    congestion: Congestion,
) -> str:
    """What the configuration holds and how its baseline run went, with a line for each topic."""
    net, inputs = simulation.graph.net, simulation.inputs
    edges = net.getEdges(withInternal=False)
    length_km = sum(edge.getLength() for edge in edges) / 1000
    signals = sum(node.getType().startswith("traffic_light") for node in net.getNodes())
    types = Counter(departure.type.id for departure in departures)
    shares = [f"{name} {count / types.total():.0%}" for name, count in types.most_common()]
    begin_s, end_s = span_s[0], sum(span_s)
    teleport_s, discarded = simulation.teleport_s, result.measures.get(DISCARDED, 0)
    lines = {
        "network": f"{len(edges):,} edges, {length_km:,.1f} km, {signals} signals",
        "demand": f"{len(departures):,} vehicles, from {begin_s:.10g} s to {end_s:.10g} s",
        "vehicle types": first_few(shares, _MOST_NAMED),
        "step": f"{simulation.step_s:g} s",
        "teleports": f"after {teleport_s:g} s at a standstill" if teleport_s else "off",
        "additional files": first_few([f.name for f in inputs.additional], _MOST_NAMED) or "none",
        "baseline run": f"{result.teleports} teleports; {discarded:.0f} vehicles discarded; "
        f"on average {congestion.waiting_veh:.1f} wait to enter",
    }
    return "\n".join(f"{name:<18}{text}" for name, text in lines.items())
