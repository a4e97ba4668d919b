"""A place at which loops lie across the road, and whose traffic they count."""

from typing import NamedTuple

from platoonlab.scenarios.road.demand import Floats


class CrossSection(NamedTuple):
    """All lanes that cars may take at one place."""

    edge: str
    lane_ids: tuple[str, ...]
    pos_m: float
    """The distance from the start of its edge."""
    position_m: float | None
    """The distance along the mainline from the corridor's entry, or None beside it."""
    reached_s: float
    """How long the vehicles that come from furthest away need to get there, at the limit."""


class Origin(NamedTuple):
    """The traffic that starts in one place, in equal intervals from the start of a run."""

    name: str
    vph: Floats
    passing_vph: Floats
    """A row for each of some cross-sections: the part of each interval's flow that it counts."""
    lags_s: Floats
    """The time to each of those cross-sections, at the limit."""
