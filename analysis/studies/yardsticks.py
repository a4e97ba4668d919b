"""What a gain is read beside: the other lanes, the ceiling, and a harmless nudge."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from platoonlab.analysis.execution.runner import Batch
from platoonlab.analysis.execution.variants import (
    Variant,
    make_baseline,
    make_nudge,
    make_variant,
    placed,
)
from platoonlab.analysis.quantities import Objective
from platoonlab.analysis.records import (
    CEILING,
    NOTICED_S,
    NUDGE,
    PERCENTILES,
    SENT,
    Findings,
    Measure,
    OwnGains,
    Row,
)
from platoonlab.analysis.statistics.intervals import estimate, ratio
from platoonlab.analysis.statistics.rows import (
    as_measured_by,
    best_row,
    gains_by_seed,
    is_thin,
    make_row,
    runs_of,
)
from platoonlab.analysis.studies.reporting import Plan
from platoonlab.analysis.studies.verdicts import amount, interval, judge
from platoonlab.controllers.yardsticks import KeepLane
from platoonlab.harness.loading.lookup import resolve_controller
from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.roads import road_of
from platoonlab.scenarios.scenario import Scenario

_MEANING = (
    "The ceiling is the same platoons departing evenly, at no cost. It is a yardstick for spacing "
    "and no bound on all control: a better lane, or a gap timed to the cars, can pass it."
)
_PLANNED_ONLY = " It leaves the platoons of [cavs] as they are."
_CONFIRMED = ("theory", "defaults", "optimum")
_HEADLINE = (*_CONFIRMED, "chosen")
TripsFile = Callable[[str, int], Path]
"""The trips' file of a finished run, given its setup's key and its seed."""


def with_ceiling(findings: Findings, variants: Mapping[str, Variant]) -> Plan[Findings]:
    """The findings with a ceiling for each baseline that has one, and each gain as its share."""
    measured = [row for row in findings.rows if row.seeds]
    causes = {row.baseline_key: _why_none(variants[row.baseline_key].scenario) for row in measured}
    baselines = {(r.baseline_key, r.case): r for r in measured if not causes[r.baseline_key]}
    where = " for some rows" * bool(baselines)
    lacking = (cause for cause in dict.fromkeys(causes.values()) if cause)
    findings = replace(
        findings, notes=(*findings.notes, *(f"There is no ceiling{where}: {c}." for c in lacking))
    )
    even = {key: _even(variants[key]) for key, _ in baselines}
    if not even:
        return findings
    seeds: dict[str, set[int]] = defaultdict(set)
    for row in filter(None, (*findings.rows, findings.baseline)):
        seeds[row.baseline_key].update(row.seeds)
    every = sorted(set().union(*seeds.values()))
    frame = yield Batch("Ceiling", list(even.values()), every)

    def ceiling(like: Row, among: list[int]) -> Row:
        setup, baseline = even[like.baseline_key].setup, variants[like.baseline_key].setup
        goal = Objective(like.objective, like.maximize)
        return replace(make_row(frame, CEILING, setup, baseline, among, goal), case=like.case)

    def shared(row: Row) -> Row:
        if row.is_baseline or not row.seeds or row.baseline_key not in even:
            return row
        return _with_share(frame, row, even[row.baseline_key].setup.key)

    fresh = list(findings.baseline.seeds) if findings.baseline else []
    own_seeds = [seed for seed in every if seed not in fresh]
    ceilings = tuple(ceiling(row, own_seeds) for row in baselines.values())
    headline = ceiling(findings.baseline, fresh) if findings.baseline else None
    main = headline or (ceilings[0] if not ceilings[1:] else None)
    has_cavs = any(variant.scenario.cavs.share for variant in even.values())
    return replace(
        findings,
        **{name: shared(row) for name in _HEADLINE if (row := getattr(findings, name))},  # type: ignore[arg-type]
        rows=tuple(map(shared, findings.rows)),
        ceilings=ceilings,
        ceiling=headline,
        notes=(*findings.notes, _MEANING + _PLANNED_ONLY * has_cavs + _size(main)),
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
    """The row with its share of the ceiling, unless it measures a metric in its own way."""
    before, after = (runs_of(frame, key, row.seeds) for key in (row.baseline_key, row.setup.key))
    measured, first = as_measured_by(after, before)[row.objective], before[row.objective]
    if is_thin(row) or not np.allclose(measured, first, equal_nan=True):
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


def lane_variants(baseline: Variant) -> dict[str, Variant]:
    """The baseline in every other lane, by its row's name.

    Platoons that form on the road have no lane of their own, so they are sent to each in turn.
    """
    scenario, specs, options = baseline.scenario, baseline.watchers, baseline.options
    if options.engine != "sumo":
        raise InputError("--lanes needs --engine sumo: no other engine has lanes")
    if not (scenario.platoons.share or scenario.cavs.share):
        raise InputError("--lanes has no platoons to move; raise platoons.share or cavs.share")
    lanes = road_of(scenario).platoon_lanes
    if scenario.cavs.share and not scenario.platoons.share:
        spec = resolve_controller(KeepLane)
        return {
            f"{SENT} {n}": make_variant(scenario, spec, options, {"platoons.lane": n})
            for n in lanes
        }
    return {
        f"none, platoons in lane {n}": make_baseline(scenario, specs, options, {"platoons.lane": n})
        for n in lanes
        if n != scenario.platoons.lane
    }


def lane_notes(rows: Sequence[Row]) -> tuple[str, ...]:
    """A note for where a better lane gains without any control."""
    best = best_row(rows)
    if best is None or best.aim is None or not best.aim.gain.above_zero:
        return ()
    lane = best.setup.overrides["platoons.lane"]
    if best.strategy.startswith(SENT):
        return (judge(f"Merely sending all platoons to lane {lane}", best),)
    return (judge(f"With no control at all, driving the platoons in lane {lane}", best),)


def with_own_gains(
    findings: Findings, variants: Mapping[str, Variant], file_of: TripsFile
) -> Plan[Findings]:
    """The findings, with the vehicles' own gains in each row reported, and a nudge beside them."""
    headline = {name: row for name in _CONFIRMED if (row := getattr(findings, name))}
    reported = [
        row
        for row in (headline.values() if findings.optimum else findings.rows)
        if row.gain and not row.is_baseline
    ]
    if not reported:
        return findings
    seeds: dict[str, set[int]] = defaultdict(set)
    for row in reported:
        seeds[row.baseline_key].update(row.seeds)
    nudged = {key: make_nudge(variants[key]) for key in seeds}
    frame = yield Batch("Nudge", list(nudged.values()), sorted(set().union(*seeds.values())))

    nudges, by_chance = {}, {}
    for key, variant in nudged.items():
        row = make_row(frame, NUDGE, variant.setup, variants[key].setup, sorted(seeds[key]))
        gains, by_chance[key] = own_gains(row, file_of, pd.Series(dtype=float))
        nudges[key] = replace(row, own_gains=gains, interventions={}, alterations=())

    def paired(row: Row) -> Row:
        if row not in reported:
            return row
        return replace(row, own_gains=own_gains(row, file_of, by_chance[row.baseline_key])[0])

    warnings = [
        "Some runs with the nudge, or their baselines, are INVALID, so the share that loses by "
        "chance cannot be trusted."
    ] * any(row.invalid_runs for row in nudges.values())
    baselines = dict.fromkeys((row.baseline_key, row.case) for row in reported)
    return replace(
        findings,
        **{name: paired(row) for name, row in headline.items()},  # type: ignore[arg-type]
        rows=tuple(map(paired, findings.rows)),
        nudges=tuple(replace(nudges[key], case=case) for key, case in baselines),
        warnings=(*findings.warnings, *warnings),
    )


def own_gains(
    row: Row, file_of: TripsFile, by_chance: "pd.Series[float]"
) -> tuple[OwnGains | None, "pd.Series[float]"]:
    """The row's own gains, and by seed the share that lose. `by_chance` is that under the nudge."""
    lines, pooled_s, unpaired = {}, [], 0
    for seed in row.seeds:
        before, after = (_trips_s(file_of(key, seed)) for key in (row.baseline_key, row.setup.key))
        # Rounding keeps a loss of exactly the threshold from being counted.
        differences_s = (before - after).round(6)
        gains_s, unpaired = differences_s.dropna(), unpaired + int(differences_s.isna().sum())
        if len(gains_s):
            pooled_s.append(gains_s.to_numpy())
            shares = (gains_s < -NOTICED_S).mean(), (gains_s > NOTICED_S).mean()
            lines[seed] = (*shares, before.quantile(0.95), after.quantile(0.95))
    columns = ["losing", "gaining", "before", "after"]
    runs = pd.DataFrame.from_dict(lines, "index", float, columns)
    losing, gaining = estimate(runs["losing"]), estimate(runs["gaining"])
    if not (losing and gaining and (cut := estimate(runs["before"] - runs["after"]))):
        return None, runs["losing"]
    gains = OwnGains(
        p95_s=Measure(float(runs["after"].mean()), float(runs["before"].mean()), cut),
        losing=losing,
        gaining=gaining,
        losing_by_chance=estimate(by_chance.reindex(runs.index)),
        losing_beyond_chance=estimate(runs["losing"] - by_chance),
        percentiles_s=tuple(np.percentile(np.concatenate(pooled_s), PERCENTILES).round(3).tolist()),
        unpaired=unpaired,
    )
    return gains, runs["losing"]


def _trips_s(path: Path) -> "pd.Series[float]":
    """Each vehicle's trip. One that is due at another time is another vehicle, whatever its id."""
    types = {"id": "str", "planned_s": "float", "travel_time_s": "float"}
    try:
        # A user's vehicle may be called NA. One that SUMO discarded has no trip.
        trips = pd.read_csv(
            path, usecols=list(types), dtype=types, keep_default_na=False, na_values=[""]
        )
    except (OSError, EOFError, ValueError, zlib.error):
        raise InputError(f"{path} is damaged; delete it, and repeat the command") from None
    return trips.dropna().set_index(["id", "planned_s"])["travel_time_s"]
