"""Definitions that all engines share, so that their figures mean the same."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from platoonlab.scenarios.keys import Geometry

SECTION_M = 500.0

QUEUE_SPEED_SHARE = 0.5
"""Traffic below this share of the speed limit is queued."""
APPROACH_M = 500.0
"""The stretch before the off-ramp, or the bottleneck, whose speed says whether it has a queue."""


def section_bounds_m(road: Geometry) -> list[tuple[float, float]]:
    """Link 1 in equal sections of at most `SECTION_M`, then link 2 as one."""
    count = math.ceil(road.link1_m / SECTION_M)
    edges_m = [road.link1_m * i / count for i in range(count)]
    return list(pairwise([*edges_m, road.link1_m, road.bottleneck_m]))


def headway_p25_s(passage_times_s: ArrayLike) -> float | None:
    """The lower quartile of the gaps between the given times, or None for fewer than two."""
    gaps_s = np.diff(np.sort(np.asarray(passage_times_s, dtype=float)))
    return float(np.percentile(gaps_s, 25)) if len(gaps_s) else None


def mean(total: float, count: float) -> float | None:
    """`total / count`, or None where there is nothing to average."""
    return float(total / count) if count > 0 else None
