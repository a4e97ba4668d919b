"""What the page and the clip draw alike: the colours, and where each way lies across the road."""

from itertools import count

from platoonlab.harness.output.footage import RoadMap, Way

GAIN_COLOURS = ("#9c3000", "#e8935a", "#f7f7f5", "#6fb0dc", "#08519c")
"""The scale from slower with control to faster with it."""
GAIN_SHARE = 0.6
"""The scale of gains ends at this share of the speed limit."""

_BEND_M, _CLEAR_M = 50.0, 20.0
_RAMP_ROWS = 1.25
"""From the outermost lane to a ramp beside it, and from that to the next."""

Course = list[tuple[float, float]]
"""Corners, each a position along the road and a row. Lane n runs in row n."""


def courses(road: RoadMap) -> list[Course]:
    """Each way's course. A ramp runs beside the road, further out where another is in its place."""
    lanes = [way for way in road.ways if not way.is_ramp]
    by_way = {way: [(way.from_m, float(way.lane)), (way.to_m, way.lane)] for way in lanes}
    laid: list[tuple[float, float, float]] = []
    ramps = [(way, _side(way, lanes)) for way in road.ways if way.is_ramp]
    for ramp, side in sorted(ramps, key=lambda sided: sided[1] * sided[0].lane):
        beside = [w.lane for w in lanes if w.from_m < ramp.to_m and w.to_m > ramp.from_m]
        edge = side * max(side * lane for lane in (ramp.lane, *beside))
        bend_m = min(_BEND_M, (ramp.to_m - ramp.from_m) / 2)
        is_exit = ramp.kind == "off_ramp"
        from_m, to_m = ramp.from_m + bend_m * is_exit, ramp.to_m - bend_m * (not is_exit)
        near = [row for a, b, row in laid if a < to_m + _CLEAR_M and b > from_m - _CLEAR_M]
        rows = (edge + side * _RAMP_ROWS * tier for tier in count(1))
        row = next(row for row in rows if all(abs(row - other) >= 1 for other in near))
        laid.append((from_m, to_m, row))
        # Where the lane that it meets also runs beside it, they would cover each other.
        at_m, outward = (ramp.from_m, 1) if is_exit else (ramp.to_m, -1)
        is_covered = ramp.lane in _lanes_at(lanes, at_m + outward)
        meeting = [(at_m, float(ramp.lane + side * is_covered))]
        meeting = [(at_m - outward * _CLEAR_M, ramp.lane)] * is_covered + meeting
        by_way[ramp] = sorted([*meeting, (from_m, row), (to_m, row)])
    return [by_way[way] for way in road.ways]


def _lanes_at(lanes: list[Way], position_m: float) -> list[int]:
    return [way.lane for way in lanes if way.from_m <= position_m <= way.to_m]


def _side(ramp: Way, lanes: list[Way]) -> int:
    """−1 on the side of lane 0, and 1 for a ramp that meets the other half of the road."""
    at_m = ramp.from_m - 0.05 if ramp.kind == "off_ramp" else ramp.to_m + 0.05
    there = _lanes_at(lanes, at_m) or [ramp.lane]
    return 1 if ramp.lane > (min(there) + max(there)) / 2 else -1
