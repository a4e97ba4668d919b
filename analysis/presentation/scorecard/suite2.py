"""Suite 2's scorecard: what each controller gains and costs on each road, beside the yardsticks."""

from collections.abc import Iterator, Sequence

from platoonlab.analysis.presentation.cells import BLANK, Table, number, trimmed
from platoonlab.analysis.records import FINDINGS, SENT, Estimate, Row, Score
from platoonlab.analysis.statistics.frames import estimate_cells

CONFLICTS, FUEL = "safety.conflicts", "net_fuel_kg"
_GAIN, *_, _HARM = FINDINGS
_COSTS_NOTE = (
    "A gain is the cut in the mean trip. Conflicts and fuel are changes, so less is better. Each "
    "has the half-width of its 95% interval."
)
_YARDSTICKS_NOTE = (
    "All are gains. The ceiling is the same platoons departing evenly at no cost, which platoons "
    "that form on the road cannot do. The best fixed lane is chosen on these same seeds, which "
    "favours it. Lanes count from 0 on the right."
)


def change_percent(row: Row, name: str) -> Estimate | None:
    """The rise in a measure, as a share of its mean without control."""
    if (measure := row.measures.get(name)) is None:
        return None
    return percent(measure.gain.negated, measure.baseline)


def percent(found: Estimate | None, whole: float | None) -> Estimate | None:
    """The estimate as a share of `whole`, which is taken as known."""
    if found is None or not whole:
        return None
    low, high = (None if end is None else 100 * end / whole for end in (found.low, found.high))
    return Estimate(100 * found.mean / whole, low, high)


def lines(scores: Sequence[Score]) -> Iterator[dict[str, object]]:
    """Those of `scorecard.csv`. Only the base case has yardsticks."""
    for score in scores:
        for row in score.rows:
            line: dict[str, object] = {"suite": 2, "road": score.road, "case": row.case}
            line |= {"strategy": row.strategy, "seeds": len(row.seeds)}
            line["baseline_time_s"] = row.baseline_time_s
            line |= estimate_cells("gain", row.gain, "_s")
            line |= {"gain_percent": row.gain_percent, "finding": row.finding}
            line |= {f"joint_{x}_s": getattr(row.joint_gain, x, None) for x in ("low", "high")}
            for column, unit, name in (("conflicts", "", CONFLICTS), ("fuel", "_kg", FUEL)):
                measure = row.measures.get(name)
                line[f"baseline_{column}{unit}"] = measure and measure.baseline
                change = measure.gain.negated if measure else None
                line |= estimate_cells(f"{column}_change", change, unit)
            line |= {"invalid_runs": row.invalid_runs, "missing_seeds": row.missing_seeds}
            line["alterations"] = "; ".join(row.alterations) or None
            yield line | (_yardsticks(score) if row is score.base else {})


def _yardsticks(score: Score) -> dict[str, object]:
    cells: dict[str, object] = {"detectable_percent": score.detectable_percent}
    cells["best_lane"] = _lane(score) or None
    for name in ("ceiling", "best_lane", "beyond_lane"):
        cells |= estimate_cells(f"{name}_gain", getattr(getattr(score, name), "gain", None), "_s")
    return cells


def _lane(score: Score) -> str:
    if (row := score.best_lane) is None:
        return ""
    if row.is_baseline:
        return "unchanged"
    return f"{'sent to ' * row.strategy.startswith(SENT)}{row.setup.overrides['platoons.lane']}"


def tables(scores: Sequence[Score]) -> list[Table]:
    """The gains with their costs, and then the yardsticks if they were run."""
    header = ("Strategy", "Trip without, s", "Gain, s", "Gain, %", "Finding", "Conflicts, %")
    costs = tuple(
        (
            _name(score),
            number(score.base.baseline_time_s, "s"),
            _cell(score.base.gain),
            number(score.base.gain_percent, "%", signed=True),
            score.base.finding or BLANK,
            *(_cell(change_percent(score.base, name)) for name in (CONFLICTS, FUEL)),
            *((_cell(score.worst.gain), score.worst.case or "") if score.cases else ("", "")),
        )
        for score in scores
    )
    found = [trimmed(Table("", (*header, "Fuel, %", "Worst, s", "Worst case"), costs, _COSTS_NOTE))]
    if not any(score.best_lane for score in scores):
        return found
    yardsticks = tuple(
        (
            _name(score),
            _cell(score.ceiling.gain if score.ceiling else None),
            _lane(score),
            *(_cell(row.gain if row else None) for row in (score.best_lane, score.beyond_lane)),
            number(score.detectable_percent, "%"),
        )
        for score in scores
    )
    names = ("Strategy", "Ceiling, s", "Best lane", "That lane, s", "Beyond it, s", "Detectable, %")
    return [*found, Table("Yardsticks", names, yardsticks, _YARDSTICKS_NOTE)]


def _name(score: Score) -> str:
    return (
        f"{score.base.strategy} on {score.road}"
        + " (INVALID RUNS)" * any(row.invalid_runs for row in score.rows)
        + " (INCOMPLETE)" * any(row.missing_seeds for row in score.rows)
        + " (TRIPS CUT SHORT)" * bool(score.base.shortcuts)
        + " (NOT RUN)" * (not score.base.setup.key)
        + " (CHANGES THE EXPERIMENT)" * any(row.alterations for row in score.rows)
    )


def _cell(found: Estimate | None) -> str:
    if found is None:
        return BLANK
    return f"{number(found.mean, 's', signed=True)} ± {number(found.margin, 's')}"


def verdicts(scores: Sequence[Score]) -> list[str]:
    """A paragraph for each controller."""
    names = dict.fromkeys(score.base.strategy for score in scores)
    return [_verdict(name, [s for s in scores if s.base.strategy == name]) for name in names]


def _verdict(name: str, scores: Sequence[Score]) -> str:
    def count(roads: Sequence[str]) -> str:
        return f"{len(roads)} ({', '.join(roads)})" if roads else "none"

    gains = [score for score in scores if score.base.finding == _GAIN]
    text = f"Of the {len(scores)} roads, {name} shows a gain on {count([s.road for s in gains])}"
    if gains and any(score.beyond_lane for score in scores):
        beyond = [s.road for s in gains if s.beyond_lane and s.beyond_lane.finding == _GAIN]
        text += f", and one beyond the best fixed lane on {count(beyond)}"
    harmed = {s.road: [row.case for row in s.rows if row.finding == _HARM] for s in scores}
    harms = [
        f"{road} in {len(cases)} cases" if cases[1:] else f'{road} in "{cases[0]}"'
        for road, cases in harmed.items()
        if cases
    ]
    text += f". It does harm on {', '.join(harms)}." if harms else ". No case shows a longer trip."
    for measure, words in ((CONFLICTS, "more conflicts"), (FUEL, "more use of fuel")):
        changes = {score.road: change_percent(score.base, measure) for score in scores}
        roads = ", ".join(road for road, change in changes.items() if change and change.above_zero)
        text += f" It causes {words} on {roads}." if roads else f" No road shows {words}."
    return text
