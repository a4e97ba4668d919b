"""Reading from the user's files what a scenario has to know of them."""

import io
import math
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.imported.departures import Departures, census
from platoonlab.scenarios.imported.graph import between, stream_of
from platoonlab.scenarios.imported.simulation import Simulation, simulation_of
from platoonlab.scenarios.imported.vehicle_types import closed_gap_s
from platoonlab.scenarios.keys.demand import STREAMS
from platoonlab.scenarios.keys.network import Changes, Network, Survey
from platoonlab.scenarios.road.corridor import CLOSED, Corridor
from platoonlab.scenarios.road.demand import Floats
from platoonlab.scenarios.sumo.inputs import read_inputs, seconds
from platoonlab.scenarios.sumo.xml import records

_INTERVAL_S = 900.0
_LINK2_M, _LEAST_LINK2_M = 150.0, 20.0
_LONGEST_RED_S = 900
_MINOR_SHARE = 0.1
"""An exit that takes less of those that leave is not the model's off-ramp."""


def survey(config: str, network: Network, duration_s: float | None, vclass: str = "") -> Survey:
    """Survey the corridor in a user's files. Raises `InputError` if there is none with traffic.

    `vclass` is that of the platoons, if they are not to keep their own.
    """
    simulation = simulation_of(read_inputs(config), network.changes)
    return _survey(
        simulation, network.entry, network.bottlenecks, network.begin_s, duration_s, vclass
    )


def window_s(
    simulation: Simulation, begin_s: float | None, duration_s: float | None
) -> tuple[float, float]:
    """The begin and the duration of the departures to take: by default the configuration's."""
    configuration, step_s = simulation.inputs.configuration, simulation.step_s
    if simulation.demand.first_s == math.inf:
        raise InputError(f"{simulation.inputs.config} has no vehicles; give it route-files")
    if begin_s is None:
        idle_s = max(0.0, (simulation.demand.first_s - configuration.begin_s) // 60 * 60)
        begin_s = round(configuration.begin_s + math.floor(idle_s / step_s + 1e-6) * step_s, 3)
    return begin_s, duration_s or min(
        configuration.end_s - begin_s, math.ceil(_last_s(simulation) - begin_s)
    )


def _last_s(simulation: Simulation) -> float:
    """The time just after the last departure, whatever the configuration's `end` says."""
    demand, configuration = simulation.demand, simulation.inputs.configuration
    last_s = demand.last_s + max(0, configuration.number("random-depart-offset", 0))
    if demand.is_open_ended:
        times_s = census(simulation, configuration.begin_s, math.inf, None).times_s
        return max([last_s, *(time_s + 0.001 for time_s in times_s[-1:])])
    return last_s


def mean_departures(simulation: Simulation, begin_s: float, duration_s: float) -> Departures:
    """A window's departures as they are on average."""
    departures = Departures(simulation, begin_s, begin_s + duration_s, None)
    if not departures:
        first_s, last_s = simulation.demand.first_s, _last_s(simulation)
        raise InputError(
            f"no vehicle departs from {begin_s:.10g} s to {begin_s + max(0, duration_s):.10g} s; "
            f"the demand runs from {first_s:.10g} s to {last_s:.0f} s, so set network.begin_s and "
            "demand.duration_s within that"
        )
    return departures


@lru_cache(maxsize=2)
def first_edges(simulation: Simulation, begin_s: float, duration_s: float) -> frozenset[str]:
    """The edges on which a window's vehicles depart."""
    return frozenset(d.route.edges[0] for d in mean_departures(simulation, begin_s, duration_s))


@lru_cache(maxsize=8)
def _survey(
    simulation: Simulation,
    entry: str,
    bottlenecks: tuple[str, ...],
    begin_s: float | None,
    duration_s: float | None,
    vclass: str,
) -> Survey:
    graph = simulation.graph
    graph.check_edge("network.entry", entry)
    for bottleneck in bottlenecks:
        graph.check_edge("network.bottleneck", bottleneck)
    begin_s, duration_s = window_s(simulation, begin_s, duration_s)
    departures = mean_departures(simulation, begin_s, duration_s)
    routes = Counter(departure.route.edges for departure in departures)
    edges = _busiest_path(routes, entry, bottlenecks)
    ends = [0, *map(edges.index, bottlenecks)]
    ways = [edges, *(edges[start : end + 1] for start, end in pairwise(ends) if bottlenecks[1:])]
    whole, *parts = (
        _survey_way(simulation, departures, routes, way, (begin_s, duration_s), vclass)
        for way in ways
    )
    warnings = tuple(_warnings(simulation, departures))
    return whole.model_copy(update={"cautions": warnings, "stretches": tuple(parts) or None})


def _survey_way(
    simulation: Simulation,
    departures: Departures,
    routes: Counter[tuple[str, ...]],
    edges: tuple[str, ...],
    span_s: tuple[float, float],
    vclass: str,
) -> Survey:
    graph, (begin_s, duration_s) = simulation.graph, span_s
    intervals = max(1, round(duration_s / _INTERVAL_S))
    counts = Counter(
        (
            stream_of(departure.route.edges, edges),
            int((departure.time_s - begin_s) / duration_s * intervals),
        )
        for departure in departures
    )
    through = Counter(d.type for d in departures if stream_of(d.route.edges, edges) == "mainline")
    commonest = max(through, key=lambda kind: (kind.can_platoon, through[kind]))
    corridor, numbers = graph.corridor(edges, 0, commonest.vclass), commonest.numbers
    first, last, length_m = corridor.edges[0], corridor.edges[-1], corridor.bottleneck_m
    classes = {vclass} if vclass else {k.vclass for k in through if k.can_platoon or k is commonest}
    starts = [graph.corridor(edges, 0, name).edges[0] for name in sorted(classes)]
    lanes = [n for n in first.lanes if n >= 0 and any(e.end_of(n) != CLOSED for e in starts)] or [0]
    factor = _typical(departures.speed_factors(commonest))
    speed_mps = length_m / corridor.time_s(0, length_m, numbers["maxSpeed"], factor)
    return Survey(
        digest=simulation.inputs.digest,
        edges=edges,
        begin_s=begin_s,
        duration_s=duration_s,
        step_s=simulation.step_s,
        vehicles=len(departures),
        off_ramp_m=round(_off_ramp_m(routes, edges, corridor), 2),
        bottleneck_m=round(length_m, 2),
        downstream_m=round(last.end_m - last.start_m, 2),
        speed_mps=round(speed_mps, 3),
        lanes=tuple(lanes),
        through_lane=max(lanes, key=(starts[0] if vclass else first).end_of),
        platoon_gap_s=closed_gap_s(
            dict.fromkeys(d.type for d in departures), speed_mps, simulation.step_s
        ),
        time_gap_s=numbers["tau"],
        length_m=numbers["length"],
        min_gap_m=numbers["minGap"],
        interval_s=math.ceil(1000 * duration_s / intervals) / 1000,
        changes=None if simulation.changes == Changes() else simulation.changes,
        cautions=(),
        stretches=None,
        **{
            f"{stream}_vph": tuple(
                round(counts[stream, i] * 3600 * intervals / duration_s, 1)
                for i in range(intervals)
            )
            for stream in STREAMS
        },
    )


def _typical(factors: Floats) -> float:
    """The mean speed factor, or 1 where the sample could just as well come from SUMO's default."""
    mean, error = float(factors.mean()), float(factors.std()) / math.sqrt(len(factors))
    return 1.0 if abs(mean - 1) <= 3 * error else round(mean, 3)


def _busiest_path(
    routes: Counter[tuple[str, ...]], entry: str, bottlenecks: tuple[str, ...]
) -> tuple[str, ...]:
    paths: Counter[tuple[str, ...]] = Counter()
    bottleneck = bottlenecks[-1]
    for route, count in routes.items():
        if path := between(route, entry, bottleneck):
            paths[path] += count
    if not paths or entry in bottlenecks:
        raise InputError(
            f"no vehicle of this window drives from {entry} to {bottleneck}, so none could form a "
            "platoon; name an entry upstream of the bottleneck, or widen the window. "
            "`platoonlab network` suggests some"
        )
    for path, _ in paths.most_common():
        if tuple(edge for edge in path if edge in bottlenecks) == bottlenecks:
            return path
    raise InputError(
        f"no vehicle of this window passes {', '.join(bottlenecks)} in that order; list the edges "
        "of network.bottleneck in driving order, all on one way from the entry"
    )


def _off_ramp_m(
    routes: Counter[tuple[str, ...]], edges: tuple[str, ...], corridor: Corridor
) -> float:
    """The last exit that matters. Without one, link 2 is just the last stretch."""
    exits: Counter[str] = Counter()
    for route, count in routes.items():
        if stream_of(route, edges) == "off_ramp":
            exits[next(edge for edge in reversed(edges) if edge in route)] += count
    length_m = corridor.bottleneck_m
    places_m = [e.end_m for e in corridor.approach if exits[e.id] > _MINOR_SHARE * exits.total()]
    place_m = places_m[-1] if places_m else length_m - _LINK2_M
    return min(max(place_m, length_m / 10), length_m - min(_LEAST_LINK2_M, length_m / 10))


def _warnings(simulation: Simulation, departures: Departures) -> Iterator[str]:
    """What in the user's files makes a gain harder to read."""
    configuration, demand = simulation.inputs.configuration, simulation.demand
    if departures.unsorted:
        yield (
            f"{departures.unsorted} vehicles or flows stand after a later one in their route file. "
            "SUMO ignores those, and so does platoonlab; sort the file by departure to have them"
        )
    removes = configuration.options.get("collision.action") == "remove"
    if removes or configuration.is_on("time-to-teleport.remove"):
        yield "SUMO is set to remove vehicles that collide or are stuck, which cuts trips short"
    if (red_s := _longest_red_s(simulation)) > _LONGEST_RED_S:
        yield (
            f"a signal stays red in one phase for {red_s:.0f} s. The trips that wait for it count "
            "in full, and can drown any gain in the mean; read the gains by class too"
        )
    if demand.calibrates_flow:
        yield (
            "calibrators add and remove vehicles as the traffic goes, so strategies share only the "
            "planned ones, and only those are paired. A calibrator can fill the room that a "
            "controller makes, or clear its queue; compare calibrators.added and .removed"
        )
    if any("vehsPerHour" not in f.attrib for f in demand.on_roadside("calibrator/flow[@type]")):
        yield "a calibrator sets vehicle types; members of platoons keep theirs, and so their gap"
    if demand.has_take_over:
        yield "members of platoons have no take-over device, so no driver takes over from them"
    if configuration.number("device.rerouting.probability", 0) > 0:
        yield "vehicles choose their routes as the traffic goes, so a gain includes that choice"


def _longest_red_s(simulation: Simulation) -> float:
    """The longest red phase. Of each signal's programs, SUMO runs the one that it loads last."""
    in_network = records(io.BytesIO(simulation.inputs.net.data), "tlLogic")
    programs = {p.get("id"): p for p in (*in_network, *simulation.demand.on_roadside("tlLogic"))}
    phases = (phase.attrib for program in programs.values() for phase in program.iter("phase"))
    return max((seconds(p["duration"]) for p in phases if "r" in p["state"]), default=0.0)
