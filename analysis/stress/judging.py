"""What the cases together say of a controller."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from platoonlab.analysis.records import FINDINGS, Estimate, Measure, Row
from platoonlab.analysis.statistics.intervals import estimate, t_quantile
from platoonlab.analysis.statistics.rows import paired_gains, runs_of
from platoonlab.analysis.studies.verdicts import SMALL_SHARE, amount, figure, interval
from platoonlab.analysis.study import Study

GAIN, NOT_SHOWN, NO_GAIN, HARM = FINDINGS
_INVALID, _UNRUN = "invalid", "unrun"
_COLLIDING = ("i24 drivers", "bolder lane changes")


def judged(row: Row, cases: int, first_seeds: int) -> Row:
    """The row with Bonferroni's interval, and with what that shows.

    All of a controller's joint intervals hold at once 19 times in 20. Under Stein's rule the
    spread is known only as well as the first stage measured it.
    """
    if (aim := row.aim) is None or aim.gain.margin is None:
        return replace(row, finding=NOT_SHOWN)
    count = min(first_seeds, len(row.seeds))
    margin = aim.gain.margin * t_quantile(count, cases) / t_quantile(count)
    joint = Estimate(aim.gain.mean, aim.gain.mean - margin, aim.gain.mean + margin)
    finding = NOT_SHOWN
    if joint.below_zero:
        finding = HARM
    elif joint.above_zero:
        # A run that loses its slowest vehicles has a short mean trip.
        finding = NOT_SHOWN if row.invalid_runs else GAIN
    elif aim.gain.mean + margin <= SMALL_SHARE * abs(aim.baseline):
        finding = NO_GAIN
    return replace(row, joint_gain=joint, finding=finding)


def sentence(name: str, rows: Sequence[Row]) -> str:
    """One controller's verdict. A case in which nothing is shown counts neither way."""
    gains, unknown, none, harms, invalid, unrun = (
        [row.case or "" for row in rows if _reading(row) == reading]
        for reading in (*FINDINGS, _INVALID, _UNRUN)
    )
    every = f"all {len(rows)} cases" if rows[1:] else "the one case"
    if len(gains) == len(rows):
        means = [row.aim.gain.mean for row in rows if row.aim]
        size = amount(max(means), rows[0].objective, True)
        span = f"from {figure(min(means), True)} to {size}" if rows[1:] else size
        return f"{name}: the gain holds in {every} ({span})."
    if len(unknown) == len(rows):
        return f"{name}: neither a gain nor harm is shown in any case; that takes more seeds."
    if len(none) == len(rows):
        where = every.replace("all", "any of the")
        return f"{name}: there is no gain in {where}, and no harm is shown."
    opening = "neither a gain nor harm is shown"
    if harms:
        opening = f"{'the gain turns into' if gains else 'it does'} harm in {_listed(harms)}"
    elif gains:
        opening = "the gain depends on the case" if none else "no case contradicts the gain"
    clauses = [
        f"it holds in {_listed(gains)}" if gains else "",
        f"there is no gain in {_listed(none)}" if none else "",
        f"the seeds are too few to tell in {_listed(unknown)}" if unknown else "",
        f"runs were not valid in {_listed(invalid)}" if invalid else "",
        f"it has no runs in {_listed(unrun)}" if unrun else "",
    ]
    return f"{name}: {'; '.join(filter(None, [opening, *clauses]))}."


def _reading(row: Row) -> str | None:
    """The finding, or why there is none where more seeds would not bring one."""
    if not row.seeds:
        return _UNRUN
    return _INVALID if row.finding == NOT_SHOWN and row.invalid_runs else row.finding


def faulty_runs(study: Study) -> int:
    """The invalid runs, less the collisions that two standard cases bring with them.

    Their drivers change lanes into less than the safe gap, whatever the controller does, so they
    would fail many a stress test. Their rows are marked all the same.
    """
    excused = {row.setup.key for row in (*study.rows, *study.ceilings) if row.case in _COLLIDING}
    results = (
        replace(run.result, collisions=0, network_collisions=0)
        if run.setup.key in excused
        else run.result
        for run in study.runs
    )
    return sum(bool(result.problems) for result in results)


def _listed(names: Sequence[str]) -> str:
    *most, last = (f'"{name}"' for name in names)
    return f"{', '.join(most)} and {last}" if most else last


def average(frame: pd.DataFrame, rows: Sequence[Row]) -> Measure | None:
    """Over the cases that were run. They share their seeds, so each seed gives one mean."""
    if not (had := [(row, row.aim) for row in rows if row.aim]):
        return None
    gains = (
        paired_gains(*(runs_of(frame, key, r.seeds) for key in (r.baseline_key, r.setup.key)))
        for r, _ in had
    )
    by_seed = pd.concat([each[rows[0].objective] for each in gains], axis=1).dropna().mean(axis=1)
    if (gain := estimate(by_seed)) is None:
        return None
    baseline = sum(aim.baseline for _, aim in had) / len(had)
    return Measure(baseline - gain.mean, baseline, gain)


def average_note(name: str, found: Measure, objective: str) -> str:
    """The mean over the cases, in words."""
    size = f"{amount(found.gain.mean, objective, True)} ({interval(found.gain, objective)})"
    return f"On average over the cases, {name} gains {size}."
