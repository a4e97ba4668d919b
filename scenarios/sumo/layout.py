"""How the corridor is cut into SUMO edges, and how lane numbers map onto theirs.

entry   link1        exit        link2   downstream
─────── ──────────── ─────────── ─────── ──────────  lane 2
─────── ──────────── ─────────── ─────── ──────────  lane 1
─────── ──────────── ─────────── ──────× ┌─────────  lane 0
                     ──────────┐  on_ramp┘
                               └off_ramp

Where the on-ramp merges, lane 0 goes on. `downstream` is then as long as the acceleration lane on
its right, and `beyond` follows it.
"""

import math

from platoonlab.scenarios.corridor import CLOSED, Corridor, Edge
from platoonlab.scenarios.keys import Geometry

EXIT_LANE = -1
ENTRY_M = 400.0
"""The start of link 1 allows no lane changes, so a platoon is whole before anyone may cut in."""


def generated_corridor(road: Geometry) -> Corridor:
    """The corridor of a `[road]`."""
    edges = mainline_edges(road)
    return Corridor(tuple(edges), road.bottleneck_m, solid_m=edges[0].end_m)


def mainline_edges(road: Geometry) -> list[Edge]:
    """The edges from the entry to the end of the road."""
    through, with_exit = range(road.lanes), range(EXIT_LANE, road.lanes)
    entry_m = min(ENTRY_M, road.link1_m / 4)
    exit_m = entry_m if road.full_exit_lane else max(entry_m, road.link1_m - road.exit_lane_m)
    start_m, end_m = road.bottleneck_m, road.mainline_trip_m
    pieces = [
        ("entry", 0.0, entry_m, with_exit if road.full_exit_lane else through),
        ("link1", entry_m, exit_m, through),
        ("exit", exit_m, road.link1_m, with_exit),
        ("link2", road.link1_m, start_m, through),
    ]
    if road.on_ramp == "priority":
        pieces.append(("downstream", start_m, end_m, through))
    else:
        merged_m = start_m + road.merge_lane_m
        pieces += [
            ("downstream", start_m, merged_m, with_exit),
            ("beyond", merged_m, end_m, through),
        ]
    return [_edge(road, *piece) for piece in pieces if piece[2] - piece[1] >= 1]


def _edge(road: Geometry, name: str, start_m: float, end_m: float, lanes: range) -> Edge:
    def lost_at_m(lane: int) -> float:
        if lane in through_lanes(road):
            return math.inf
        if start_m >= road.bottleneck_m:
            return CLOSED
        return road.link1_m if lane == EXIT_LANE else road.bottleneck_m

    ends_m = tuple(map(lost_at_m, lanes))
    return Edge(name, start_m, end_m, lanes, ends_m, road.speed_limit_mps, name == "entry")


def through_lanes(road: Geometry) -> range:
    """The lanes in which the mainline passes the bottleneck."""
    return range(1 if road.on_ramp == "priority" else 0, road.lanes)


def routes(road: Geometry) -> dict[str, list[str]]:
    """Each stream's edges."""
    mainline = [edge.id for edge in mainline_edges(road)]
    link2 = mainline.index("link2")
    return {
        "mainline": mainline,
        "off_ramp": [*mainline[:link2], "off_ramp"],
        "on_ramp": ["on_ramp", *mainline[link2 + 1 :]],
    }
