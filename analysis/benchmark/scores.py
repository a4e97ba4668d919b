"""What one controller gains and costs on one road, beside its rivals and the yardsticks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from platoonlab.analysis.kinds.stress.cases import BASE
from platoonlab.analysis.kinds.stress.findings import judged
from platoonlab.analysis.records import CAP, Estimate, Row
from platoonlab.analysis.statistics.frames import runs_frame
from platoonlab.analysis.statistics.intervals import detectable
from platoonlab.analysis.statistics.rows import best_row, make_row
from platoonlab.analysis.study import Study
from platoonlab.harness.loading.spec import ROADSIDE
from platoonlab.harness.output.result import DELAY

CONFLICTS, FUEL = "safety.conflicts", "net_fuel_kg"


@dataclass(frozen=True, kw_only=True)
class Score:
    """One controller on one road of the suite."""

    road: str
    base: Row
    """The row on the road as it is, judged by its own 95% interval."""
    cases: tuple[Row, ...] = ()
    """The rows of the other cases, on fewer seeds, judged by their joint intervals."""
    ceiling: Row | None = None
    best_lane: Row | None = None
    """The fixed lane with the highest gain. It is the baseline if no other lane gains."""
    cap: Row | None = None
    rival: Row | None = None
    """The rival with the highest gain on this road."""
    beyond_rival: Row | None = None
    beyond_lane: Row | None = None
    """`base` paired with `best_lane`, in place of no coordination."""
    detectable_percent: float | None = None
    """The true gain that these seeds would show four times in five, at the spread of `base`."""

    @property
    def is_rival(self) -> bool:
        """Whether it is the score of a standard rival, with its default parameters."""
        return _is_rival(self.base)

    @property
    def rows(self) -> tuple[Row, ...]:
        """The base case and the others."""
        return (self.base, *self.cases)

    @property
    def worst(self) -> Row:
        """The case with the lowest gain, as a share of its own trip."""
        return min(self.rows, key=lambda row: row.gain_percent or 0.0)


def scores_of(road: str, base: Study, cases: Study | None) -> Iterator[Score]:
    """A score for each controller of the comparison `base`, with its rows of the stress test."""
    frame, (baseline, *rows) = runs_frame(base.runs), base.rows
    lane = best_row([baseline, *base.lanes]) if base.lanes else None
    others = [row for row in cases.rows if row.case != BASE] if cases else []
    cap = next((row for row in rows if row.strategy == CAP), None)
    rival = best_row([row for row in rows if _is_rival(row)])

    def beyond(row: Row, other: Row | None) -> Row | None:
        if other is None or other is row:
            return None
        return _judged_alone(make_row(frame, row.strategy, row.setup, other.setup, base.seeds))

    for row in (row for row in rows if row is not cap):
        yield Score(
            road=road,
            base=_judged_alone(row),
            cases=tuple(case_row for case_row in others if case_row.strategy == row.strategy),
            ceiling=next(iter(base.ceilings), None),
            best_lane=lane,
            cap=cap,
            rival=rival,
            beyond_rival=None if _is_rival(row) else beyond(row, rival),
            beyond_lane=beyond(row, lane),
            detectable_percent=_detectable_percent(row),
        )


def _is_rival(row: Row) -> bool:
    return row.setup.reference in ROADSIDE and not row.setup.params


def of_delay(row: Row) -> float | None:
    """The gain in percent of the delay without control."""
    share = in_percent(row.gain, row.measures[DELAY].baseline) if DELAY in row.measures else None
    return share.mean if share else None


def _judged_alone(row: Row) -> Row:
    return replace(judged(row, 1, len(row.seeds)), case=BASE)


def _detectable_percent(row: Row) -> float | None:
    """The least gain that the seeds can show. A controller that never acts has no spread."""
    if not (row.gain and row.gain.margin and row.baseline_time_s):
        return None
    return 100 * detectable(row.gain.margin, len(row.seeds)) / row.baseline_time_s


def cut_percent(row: Row, name: str) -> Estimate | None:
    """The gain in a measure, as a share of its mean without control."""
    measure = row.measures.get(name)
    return in_percent(row.gain_in(name), measure.baseline if measure else None)


def in_percent(estimate: Estimate | None, whole: float | None) -> Estimate | None:
    """The estimate as a share of `whole`, which is taken as known."""
    if estimate is None or not whole:
        return None
    low, high = (
        None if end is None else 100 * end / whole for end in (estimate.low, estimate.high)
    )
    return Estimate(100 * estimate.mean / whole, low, high)
