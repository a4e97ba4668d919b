"""How much there is to gain by spacing: the same platoons, departing evenly at no cost."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from platoonlab.analysis.execution.runner import Batch
from platoonlab.analysis.execution.variants import Variant, make_baseline, placed
from platoonlab.analysis.quantities import Objective
from platoonlab.analysis.records import CEILING, Findings, Row
from platoonlab.analysis.statistics.intervals import ratio
from platoonlab.analysis.statistics.rows import (
    as_measured_by,
    gains_by_seed,
    is_thin,
    make_row,
    runs_of,
)
from platoonlab.analysis.studies.reporting import Plan
from platoonlab.analysis.studies.verdicts import amount, interval
from platoonlab.scenarios.scenario import Scenario

_MEANING = (
    "The ceiling is the same platoons departing evenly, at no cost. It is a yardstick for spacing "
    "and no bound on all control: a better lane, or a gap timed to the cars, can pass it."
)
_PLANNED_ONLY = " It leaves the platoons of [cavs] as they are."
_HEADLINE = ("theory", "chosen", "optimum", "defaults")


def with_ceiling(found: Findings, variants: Mapping[str, Variant]) -> Plan[Findings]:
    """The findings with a ceiling for each baseline that has one, and each gain as its share."""
    measured = [row for row in found.rows if row.seeds]
    causes = {row.baseline_key: _why_none(variants[row.baseline_key].scenario) for row in measured}
    baselines = {(r.baseline_key, r.case): r for r in measured if not causes[r.baseline_key]}
    where = " for some rows" * bool(baselines)
    lacking = (cause for cause in dict.fromkeys(causes.values()) if cause)
    found = replace(
        found, notes=(*found.notes, *(f"There is no ceiling{where}: {c}." for c in lacking))
    )
    even = {key: _even(variants[key]) for key, _ in baselines}
    if not even:
        return found
    seeds: dict[str, set[int]] = defaultdict(set)
    for row in filter(None, (*found.rows, found.baseline)):
        seeds[row.baseline_key].update(row.seeds)
    every = sorted(set().union(*seeds.values()))
    frame = yield Batch("Ceiling", list(even.values()), every)

    def ceiling(like: Row, among: list[int]) -> Row:
        own, baseline = even[like.baseline_key].setup, variants[like.baseline_key].setup
        goal = Objective(like.objective, like.maximize)
        return replace(make_row(frame, CEILING, own, baseline, among, goal), case=like.case)

    def shared(row: Row) -> Row:
        if row.is_baseline or not row.seeds or row.baseline_key not in even:
            return row
        return _with_share(frame, row, even[row.baseline_key].setup.key)

    fresh = list(found.baseline.seeds) if found.baseline else []
    own_seeds = [seed for seed in every if seed not in fresh]
    ceilings = tuple(ceiling(row, own_seeds) for row in baselines.values())
    headline = ceiling(found.baseline, fresh) if found.baseline else None
    main = headline or (ceilings[0] if not ceilings[1:] else None)
    has_cavs = any(each.scenario.cavs.share for each in even.values())
    return replace(
        found,
        **{name: shared(row) for name in _HEADLINE if (row := getattr(found, name))},  # type: ignore[arg-type]
        rows=tuple(map(shared, found.rows)),
        ceilings=ceilings,
        ceiling=headline,
        notes=(*found.notes, _MEANING + _PLANNED_ONLY * has_cavs + _size(main)),
    )


def _why_none(scenario: Scenario) -> str:
    """Why even departures would be the very same runs. Empty where they would not."""
    if not scenario.platoons.share and scenario.cavs.share:
        return "the platoons of [cavs] form on the road, so they have no departures to even out"
    if not scenario.platoons.share:
        return "no platoon departs"
    return "the platoons depart evenly already" * (scenario.platoons.departures == "even")


def _even(baseline: Variant) -> Variant:
    changes = {"platoons.departures": "even"}
    even = make_baseline(baseline.scenario, baseline.watchers, baseline.options, changes)
    return placed(even, baseline.setup.overrides, baseline.setup.measured)


def _with_share(frame: pd.DataFrame, row: Row, ceiling_key: str) -> Row:
    """A metric's ceiling is as the first controller measures it, and no yardstick for another."""
    before, after = (runs_of(frame, key, row.seeds) for key in (row.baseline_key, row.setup.key))
    own, first = as_measured_by(after, before)[row.objective], before[row.objective]
    if is_thin(row) or not np.allclose(own, first, equal_nan=True):
        return row
    gains, ceilings = gains_by_seed(frame, row), gains_by_seed(frame, row, ceiling_key)
    return replace(row, ceiling_share=ratio(*gains.align(ceilings, join="inner")))


def _size(ceiling: Row | None) -> str:
    if ceiling is None or ceiling.aim is None:
        return " A gain's share of it is given where it is clear of zero."
    gain, name = ceiling.aim.gain, ceiling.objective
    size = f" Here it is {amount(gain.mean, name, True)} ({interval(gain, name)})"
    return size + (
        "." if gain.above_zero else ", which is not clear of zero, so no share is given."
    )
