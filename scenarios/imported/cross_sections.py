"""Where stations lie in a user's network, on the corridor or anywhere else, and whom they count."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate

import numpy as np

from platoonlab.scenarios.imported.departures import Departure
from platoonlab.scenarios.imported.graph import Graph
from platoonlab.scenarios.road.corridor import Corridor
from platoonlab.scenarios.road.cross_section import CrossSection, Origin
from platoonlab.scenarios.road.demand import Floats


def cross_sections(
    graph: Graph,
    corridor: Corridor,
    routes: Counter[tuple[str, ...]],
    places: Sequence[tuple[str, float]],
) -> list[CrossSection | None]:
    """The mainline is the busiest route through the corridor among those with most places."""
    net, wanted = graph.net, {corridor.edges[-1].id, *(edge for edge, _ in places)}
    starts_m = {edge.id: edge.start_m for edge in corridor.edges}
    ways = (route for route in sorted(routes) if corridor.edges[0].id in route)
    mainline = max(ways, key=lambda r: (len(wanted.intersection(r)), routes[r]), default=())
    lengths_m = accumulate((net.getEdge(name).getLength() for name in mainline), initial=0.0)
    along_m = dict(zip(mainline, lengths_m, strict=False))
    # The corridor's own positions include its junctions, so the others count from its nearer end.
    if shared := [name for name in mainline if name in starts_m]:
        for name, at_m in along_m.items():
            known = shared[0] if at_m < along_m[shared[0]] else shared[-1]
            starts_m.setdefault(name, starts_m[known] + at_m - along_m[known])
    reached_s: dict[str, float] = {}
    for route in routes:
        times_s = accumulate(e.getLength() / e.getSpeed() for e in map(net.getEdge, route))
        for name, time_s in zip(route, times_s, strict=True):
            reached_s[name] = max(reached_s.get(name, 0.0), time_s)

    def section(name: str, pos_m: float) -> CrossSection | None:
        if not name and pos_m <= corridor.edges[-1].end_m:
            name, pos_m = corridor.edge_at(pos_m)
        elif not name:
            name = max(
                (edge for edge in starts_m if starts_m[edge] <= pos_m), key=starts_m.__getitem__
            )
            pos_m -= starts_m[name]
        if not net.hasEdge(name) or pos_m > net.getEdge(name).getLength():
            return None
        lanes = net.getEdge(name).getLanes()
        lanes = [lane for lane in lanes if lane.allows("passenger")] or lanes
        position_m = starts_m[name] + pos_m if name in starts_m else None
        lane_ids = tuple(lane.getID() for lane in lanes)
        return CrossSection(name, lane_ids, pos_m, position_m, reached_s.get(name, 0.0))

    return [section(*place) for place in places]


def origins(
    graph: Graph, departures: Iterable[Departure], sections: Sequence[CrossSection], edges_s: Floats
) -> Iterator[Origin]:
    """The edges on which vehicles depart, in the intervals between these times.

    A vehicle that may take a lane without a loop, such as that of car pools, counts as taking it.
    """
    ways: dict[str, dict[tuple[tuple[str, ...], str], list[float]]] = {}
    for d in departures:
        way = d.route.edges, d.type.vclass
        ways.setdefault(d.route.edges[0], {}).setdefault(way, []).append(d.time_s)
    for name, from_here in sorted(ways.items()):
        vph, lags_s = np.zeros(len(edges_s) - 1), np.zeros(len(sections))
        passing_vph = np.outer(lags_s, vph)
        for (route, vclass), times_s in from_here.items():
            vph += (way_vph := 3600 * np.histogram(times_s, edges_s)[0] / np.diff(edges_s))
            for n, section in enumerate(sections):
                edge = graph.net.getEdge(section.edge)
                others = (lane for lane in edge.getLanes() if lane.getID() not in section.lane_ids)
                if section.edge in route and not any(lane.allows(vclass) for lane in others):
                    passing_vph[n] += way_vph
                    before = map(graph.net.getEdge, route[: route.index(section.edge)])
                    lags_s[n] = sum(e.getLength() / e.getSpeed() for e in before)
                    lags_s[n] += section.pos_m / edge.getSpeed()
        yield Origin(name, vph, passing_vph, lags_s)
