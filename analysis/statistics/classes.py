"""Which classes of vehicles gain under a strategy, and which pay for it."""

from typing import NamedTuple

import pandas as pd

from platoonlab.analysis.records import SMALL_SHARE, Measure, Row
from platoonlab.analysis.statistics.rows import runs_of
from platoonlab.harness.output.result import CLASSES

GAINS, LOSES, MAY_LOSE, NO_LOSS = "gains", "loses", "may lose", "no loss"


class ClassGain(NamedTuple):
    """One class's mean trip, and on how many seeds it is longer than without control."""

    kind: str
    trip: Measure
    losing_seeds: int
    seeds: int

    @property
    def name(self) -> str:
        """The class as a heading."""
        return CLASSES[self.kind]

    @property
    def finding(self) -> str:
        """A class may lose unless its interval rules out even a small loss. One seed shows none."""
        if (gain := self.trip.gain).low is None:
            return ""
        if gain.above_zero:
            return GAINS
        if gain.below_zero:
            return LOSES
        return MAY_LOSE if gain.low < -SMALL_SHARE * self.trip.baseline else NO_LOSS


def class_gains(row: Row, frame: pd.DataFrame) -> list[ClassGain]:
    """Each class that the row's runs have. `frame` has the study's runs."""
    before, after = (runs_of(frame, key, row.seeds) for key in (row.baseline_key, row.setup.key))
    return [
        ClassGain(kind, row.measures[name], int((losses_s > 1e-9).sum()), losses_s.count())
        for kind in CLASSES
        if (name := f"{kind}_time_s") in row.measures
        for losses_s in [after[name] - before[name]]
    ]
