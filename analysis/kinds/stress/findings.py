"""What the cases together say of a controller."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from platoonlab.analysis.records import FINDINGS, SMALL_SHARE, Estimate, Measure, Row
from platoonlab.analysis.statistics.intervals import estimate, seeds_for_joint_skew, t_quantile
from platoonlab.analysis.statistics.rows import gains_by_seed, is_thin
from platoonlab.analysis.studies.verdicts import CUT_SHORT, amount, figure, in_a_list, interval

GAIN, NOT_SHOWN, NO_GAIN, HARM = FINDINGS
_INVALID, _SHORTENED, _UNRUN = "invalid", "shortened", "unrun"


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
        finding = NOT_SHOWN if row.invalid_runs or row.shortcuts else GAIN
    elif aim.gain.mean + margin <= SMALL_SHARE * abs(aim.baseline):
        finding = NO_GAIN
    return replace(row, joint_gain=joint, finding=finding)


def sentence(name: str, rows: Sequence[Row]) -> str:
    """One controller's verdict. A case in which nothing is shown counts neither way."""
    gains, unknown, none, harms, invalid, shortened, unrun = (
        [row.case or "" for row in rows if _reading(row) == reading]
        for reading in (*FINDINGS, _INVALID, _SHORTENED, _UNRUN)
    )
    if not any(row.aim for row in rows) and not unrun:
        return f"{name}: there is nothing to compare, because no run has a value of the objective."
    every = f"all {len(rows)} cases" if rows[1:] else "the one case"
    if len(gains) == len(rows):
        means = [row.aim.gain.mean for row in rows if row.aim]
        size = amount(max(means), rows[0].objective, True)
        span = f"from {figure(min(means), rows[0].objective, True)} to {size}" if rows[1:] else size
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
        f"{CUT_SHORT} in {_listed(shortened)}" if shortened else "",
        f"it has no runs in {_listed(unrun)}" if unrun else "",
    ]
    return f"{name}: {'; '.join(filter(None, [opening, *clauses]))}."


def _reading(row: Row) -> str | None:
    """The finding, or why there is none where more seeds would not bring one."""
    if not row.seeds:
        return _UNRUN
    if row.finding == NOT_SHOWN and row.invalid_runs:
        return _INVALID
    return _SHORTENED if _is_flattered(row) else row.finding


def _is_flattered(row: Row) -> bool:
    return bool(row.shortcuts and row.joint_gain and row.joint_gain.above_zero)


def skew_sentence(frame: pd.DataFrame, name: str, rows: Sequence[Row]) -> str:
    """A sentence for where a controller's gains are too skewed for its joint intervals to hold."""
    judged = [row for row in rows if row.joint_gain]
    needed = seeds_for_joint_skew([gains_by_seed(frame, row) for row in judged], len(rows))
    if all(len(row.seeds) >= needed for row in judged):
        return ""
    return (
        f" The seeds are too few for the skew of {name}'s gains, so its joint intervals may all "
        f"hold much less often than 19 times in 20; use --seeds {2 * needed} or more."
    )


def _listed(names: Sequence[str]) -> str:
    return in_a_list([f'"{name}"' for name in names])


def average(frame: pd.DataFrame, rows: Sequence[Row]) -> Measure | None:
    """The mean gain over the sound cases. They share their seeds, so each seed gives one mean."""
    if not (sound := [(row, row.aim) for row in rows if row.aim and _is_sound(row)]):
        return None
    by_seed = (
        pd.concat([gains_by_seed(frame, row) for row, _ in sound], axis=1).dropna().mean(axis=1)
    )
    if (gain := estimate(by_seed)) is None:
        return None
    baseline = sum(aim.baseline for _, aim in sound) / len(sound)
    return Measure(baseline + (gain.mean if rows[0].maximize else -gain.mean), baseline, gain)


def average_note(name: str, mean: Measure | None, rows: Sequence[Row]) -> str:
    """The mean over the cases in words, with those that it leaves out."""
    if mean is None:
        return f"{name} has no average over the cases: none has valid runs with a figure."
    objective = rows[0].objective
    size = f"{amount(mean.gain.mean, objective, True)} ({interval(mean.gain, objective)})"
    if not (left := [row.case or "" for row in rows if not _is_sound(row)]):
        return f"On average over the cases, {name} gains {size}."
    return (
        f"On average over {len(rows) - len(left)} of the {len(rows)} cases, {name} gains {size}. "
        f"That leaves out {_listed(left)}, where runs are invalid, cut short or give no figure."
    )


def _is_sound(row: Row) -> bool:
    return bool(row.aim) and not (row.invalid_runs or _is_flattered(row) or is_thin(row))
