"""Pairing a strategy's runs with its baseline's, seed by seed, into a row of the table."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from platoonlab.analysis.quantities import Objective
from platoonlab.analysis.records import CAP, Estimate, Findings, Measure, Row, Setup
from platoonlab.analysis.statistics.frames import ALTERATIONS, INTERVENTIONS, metrics_in
from platoonlab.analysis.statistics.intervals import estimate_if_enough
from platoonlab.harness.output.measures import mean
from platoonlab.harness.output.result import CUT_SHORT, INTACT, OFF_LANE
from platoonlab.harness.sumo.probes import quantities


def runs_of(frame: pd.DataFrame, key: str, seeds: Iterable[int]) -> pd.DataFrame:
    """One setup's finished runs among these seeds, indexed by seed."""
    runs = frame[(frame["key"] == key) & frame["seed"].isin(seeds)]
    return runs.set_index("seed").sort_index()


def paired_gains(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """By how much each measure is lower `after`, on the seeds that both have."""
    numbers = [*(name for name in quantities() if name in before), *metrics_in(before)]
    before, after = before.align(after, join="inner", axis=0)
    usual, new = (runs[numbers].to_numpy(float) for runs in (as_measured_by(after, before), after))
    # Two sums of the same trips can differ in their last digits, which is not an effect.
    return pd.DataFrame(np.where(abs(usual - new) < 1e-9, 0.0, usual - new), after.index, numbers)


def as_measured_by(after: pd.DataFrame, before: pd.DataFrame) -> pd.DataFrame:
    """`before`, with the metrics that the controller of `after` measures without control.

    Two controllers may mean different things by one name. So where `before` has a controller too,
    only its own gain over no coordination carries over.
    """
    if not (names := metrics_in(before)) or (after["controller"] == "none").all():
        return before

    def watched(runs: pd.DataFrame) -> pd.DataFrame:
        return runs.reindex(columns=[f"{n}_baseline" for n in names]).set_axis(names, axis=1)

    is_plain = (before["controller"] == "none").all()
    seen = watched(after) - (0 if is_plain else watched(before) - before[names])
    return before.assign(**{name: seen[name] for name in names})


def gains_by_seed(frame: pd.DataFrame, row: Row, key: str | None = None) -> "pd.Series[float]":
    """The row's gains in its objective, or those of the setup `key` over the row's baseline."""
    pair = (runs_of(frame, side, row.seeds) for side in (row.baseline_key, key or row.setup.key))
    cuts = paired_gains(*pair)[row.objective].dropna()
    return 0.0 - cuts if row.maximize else cuts


def make_row(
    frame: pd.DataFrame,
    strategy: str,
    setup: Setup,
    baseline: Setup,
    seeds: Sequence[int],
    objective: Objective = Objective(),  # noqa: B008
) -> Row:
    """A strategy's row, from the seeds on which both runs finished and have the objective."""
    before, after = (runs_of(frame, side.key, seeds) for side in (baseline, setup))
    before, after = before.align(after, join="inner", axis=0)
    counted = [after] if setup.key == baseline.key else [before, after]
    finished, gains = after, paired_gains(before, after)
    before = as_measured_by(after, before)
    if objective.name in gains and (is_defined := gains[objective.name].notna()).any():
        before, after, gains = before[is_defined], after[is_defined], gains[is_defined]
    if objective.maximize and objective.name in gains:
        gains = gains.assign(**{objective.name: 0.0 - gains[objective.name]})
    levels, measures = {}, {}
    columns = (runs[gains.columns].to_numpy(float).T for runs in (after, before, gains))
    for name, values, usual, cuts in zip(gains.columns, *columns, strict=True):
        is_paired = ~np.isnan(cuts)
        level = estimate_if_enough(values[is_paired] if is_paired.any() else values, len(finished))
        if level:
            levels[name] = level
        if level and (cut := estimate_if_enough(cuts, len(finished))):
            count = None if is_paired.all() else int(is_paired.sum())
            measures[name] = Measure(level.mean, float(usual[is_paired].mean()), cut, count)
    shares, usual_shares = _pooled_shares(after), _pooled_shares(before)
    return Row(
        strategy=strategy,
        setup=setup,
        baseline_key=baseline.key,
        seeds=tuple(after.index.tolist()),
        levels=levels | {name: Estimate(share) for name, share in shares.items()},
        measures=measures,
        changes_lane=shares.get(OFF_LANE, 0) > usual_shares.get(OFF_LANE, 0),
        invalid_runs=sum(int(runs["problems"].count()) for runs in counted),
        missing_seeds=len(seeds) - len(finished),
        undefined_seeds=len(finished) - len(after),
        objective=objective.name,
        maximize=objective.maximize,
        interventions=_interventions(finished),
        alterations=_alterations(finished),
    )


def gain_of(row: Row) -> float:
    """The mean gain in the objective, or 0 if there is none."""
    return row.aim.gain.mean if row.aim else 0.0


def ranked(rows: Sequence[Row]) -> list[Row]:
    """The rows that have a gain, highest first, but those with fewer invalid runs before all.

    A run that loses its slowest vehicles has a short mean trip, and must not win by it. Nor must a
    row whose objective has a value on too few seeds.
    """
    measured = [row for row in rows if row.aim]
    fewest = min((row.invalid_runs for row in measured), default=0)
    return sorted(
        measured, key=lambda row: (row.invalid_runs > fewest, is_thin(row), -gain_of(row))
    )


def is_thin(row: Row) -> bool:
    """Whether so few of the seeds have a value of the objective that there is no finding."""
    return bool(row.undefined_seeds and row.aim and row.aim.gain.low is None)


def best_row(rows: Sequence[Row]) -> Row | None:
    """The row that is `ranked` first, or None if no row has a gain."""
    return next(iter(ranked(rows)), None)


def verdict_row(findings: Findings) -> Row | None:
    """The one strategy that the verdict speaks of. None where it speaks of many, or of none."""
    if findings.optimum:
        rows = [findings.optimum] if findings.chosen else list(findings.rows)
    elif findings.has_cases or findings.varied:
        return None
    else:
        rows = [row for row in findings.rows if row.strategy != CAP]
    return best_row([row for row in rows if not row.is_baseline])


def _interventions(runs: pd.DataFrame) -> dict[str, float]:
    names = sorted(name for name in runs.columns if name.startswith(INTERVENTIONS))
    counts = runs[[name for name in names if name != ALTERATIONS]].sum()
    return {str(k).removeprefix(INTERVENTIONS): n / len(runs) for k, n in counts.items() if n}


def _alterations(runs: pd.DataFrame) -> tuple[str, ...]:
    cells = runs[ALTERATIONS].dropna() if ALTERATIONS in runs else ()
    return tuple(sorted({how for cell in cells for how in cell.split("; ")}))


def _pooled_shares(runs: pd.DataFrame) -> dict[str, float]:
    """Each of `quantities.POOLED`, over the platoons of the runs that have a value of it."""
    platoons = runs["platoons"]
    counts = {
        CUT_SHORT: runs["platoons_cut_short"],
        INTACT: runs["platoons_intact_share"] * platoons,
        OFF_LANE: runs["platoons_off_lane"],
    }
    shares = {name: mean(n.sum(), platoons[n.notna()].sum()) for name, n in counts.items()}
    return {name: share for name, share in shares.items() if share is not None}
