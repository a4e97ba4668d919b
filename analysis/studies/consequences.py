"""What a verdict says beyond the mean gain: who pays, what it costs, and which orders failed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from platoonlab.analysis.presentation.cells import margin_cell, number
from platoonlab.analysis.quantities import declared
from platoonlab.analysis.records import Findings, Row
from platoonlab.analysis.statistics.classes import GAINS, LOSES, MAY_LOSE, class_gains
from platoonlab.analysis.statistics.rows import verdict_row
from platoonlab.analysis.studies.verdicts import amount, in_a_list
from platoonlab.harness.output.result import CLASSES
from platoonlab.harness.sumo.probes.orders import FAILURES, GIVEN

_COSTS = {"safety.conflicts": "conflicts", "safety.hard_brakes": "hard brakes"}
_COSTS |= {"net_fuel_kg": "fuel"}
_OVERFLOW = "ramps.overflow_s"
_MANY_FAILED = 0.2
"""From this share of failed orders on, a row is no fair test of what the controller meant."""


def with_consequences(findings: Findings, frame: pd.DataFrame) -> Findings:
    """The findings, whose verdict has a line for each of these things that there is to say."""
    if row := verdict_row(findings):
        lines = [" ".join(_who_pays(row, frame)), _costs(row), _failed_orders(row)]
    else:
        rows = [row for row in findings.rows if row.aim and not row.is_baseline]
        lines = [_losers(rows, frame)]
        if failing := sum(bool(_failed_orders(row)) for row in rows):
            lines.append(
                f"In {failing} of the rows, over a fifth of the orders were not carried out."
            )
    return replace(findings, verdict="\n".join(filter(None, [findings.verdict, *lines])))


def _who_pays(row: Row, frame: pd.DataFrame) -> Iterator[str]:
    if len(classes := class_gains(row, frame)) < 2:
        return
    if winners := [c for c in classes if c.finding == GAINS]:
        gains = (f"{c.name.lower()} {margin_cell(c.trip.gain, 's')} s" for c in winners)
        yield f"Who gains: {in_a_list(list(gains))} a trip."
    if losers := [c for c in classes if c.finding == LOSES]:
        losses = (f"{c.name.lower()} {margin_cell(c.trip.gain.negated, 's')} s" for c in losers)
        yield f"Who pays: {in_a_list(list(losses))} a trip."
    if doubtful := [c for c in classes if c.finding == MAY_LOSE]:
        seeds = (f"{c.name.lower()} do on {c.losing_seeds} of {c.seeds} seeds" for c in doubtful)
        yield f"Who may lose: {in_a_list(list(seeds))}."
    if winners and not (losers or doubtful):
        yield "No class loses."
    if (longer := row.change_in(_OVERFLOW)) and longer.above_zero:
        yield f"An on-ramp's queue overflows for {amount(row.measures[_OVERFLOW].mean, _OVERFLOW)}."


def _losers(rows: Sequence[Row], frame: pd.DataFrame) -> str:
    """In how many of the rows that gain each class loses."""
    gaining = [row for row in rows if row.aim and row.aim.gain.above_zero]
    losing = [c.name for row in gaining for c in class_gains(row, frame) if c.finding == LOSES]
    counts = [
        f"{name.lower()} in {losing.count(name)}" for name in CLASSES.values() if name in losing
    ]
    return (
        f"Of the {len(gaining)} rows that gain, some classes lose: {in_a_list(counts)}."
        if counts
        else ""
    )


def _costs(row: Row) -> str:
    """The costs that were measured, each with the half-width of its 95% interval."""
    clauses, unchanged = [], []
    for name, words in _COSTS.items():
        if (change := row.change_in(name)) is None or change.low is None or name == row.objective:
            continue
        if not (change.above_zero or change.below_zero):
            unchanged.append(words)
        elif baseline := row.measures[name].baseline:
            size = change if change.above_zero else change.negated
            mean, margin = (
                number(100 * (x or 0) / baseline, "%") for x in (size.mean, size.margin)
            )
            less = "less" if declared(name).unit else "fewer"
            clauses.append(f"{mean} ± {margin}% {'more' if change.above_zero else less} {words}")
    clauses += [f"no clear change in {in_a_list(unchanged, 'or')}"] * bool(unchanged)
    return f"It comes with {in_a_list(clauses)}." if clauses else ""


def _failed_orders(row: Row) -> str:
    failed = {words: count for name, words in FAILURES.items() if (count := row.mean_of(name))}
    if not (given := row.mean_of(GIVEN)) or sum(failed.values()) <= _MANY_FAILED * given:
        return ""
    fates = in_a_list(
        [f"{count:.0f} were {words}" for words, count in failed.items() if count >= 0.5]
    )
    return (
        f"Of {given:.0f} orders in a run, {fates or 'many failed'}; `run --out` lists the causes."
    )
