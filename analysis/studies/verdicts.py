"""A study's outcome in one plain sentence."""

import math
import re
import statistics
from collections.abc import Sequence

from platoonlab.analysis.presentation.cells import number
from platoonlab.analysis.presentation.details import guarded_time
from platoonlab.analysis.quantities import in_words, unit_of, with_unit
from platoonlab.analysis.records import GUARDED, GUARDED_SHARE, SMALL_SHARE, Estimate, Measure, Row
from platoonlab.analysis.statistics.intervals import seeds_to_detect
from platoonlab.harness.output.result import DELAY, TRIP

TOO_FEW = "too few seeds to tell"
CUT_SHORT = "teleports or calibrators shorten more trips than without control"
ONLY_BASELINE = "Only no coordination was run, so there is no gain."
LAWS_BASELINE = (
    "A law's baseline has the same road, vehicles and step, with SUMO's own model driving them."
)
_ADVISED = re.compile(r"(?<=[Aa]bout )[\d,]+(?= seeds would tell| would settle)")
NO_TRIPS = "There is nothing to compare: no pair of runs finished with a trip in it."


def figure(value: float, objective: str, signed: bool = False) -> str:
    """A value of the objective, as the tables give it."""
    return number(value, unit_of(objective), signed=signed)


def amount(value: float, objective: str, signed: bool = False) -> str:
    """A value of the objective, with its unit."""
    return with_unit(figure(value, objective, signed), objective)


def interval(estimate: Estimate, objective: str) -> str:
    """The interval's ends, in words."""
    if estimate.low is None or estimate.high is None:
        return "too few seeds for an interval"
    low, high = figure(estimate.low, objective, True), amount(estimate.high, objective, True)
    return f"95% interval {low} to {high}"


def is_open(row: Row) -> bool:
    """Whether the row's interval holds both zero and a gain worth having."""
    if (aim := row.aim) is None or aim.gain.above_zero:
        return False
    return aim.gain.high is None or aim.gain.high >= _small(aim) > 0


def in_a_list(words: Sequence[str], last: str = "and") -> str:
    """The words as a sentence lists them."""
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def judge(subject: str, row: Row, fresh: bool = False) -> str:
    """What the row shows about `subject`, as a sentence."""
    if (aim := row.aim) is None:
        return NO_TRIPS
    gain, name, count = aim.gain, row.objective, len(row.seeds)
    basis = f"{count} {'fresh ' if fresh else ''}seed{'s' if count > 1 else ''}"
    size, what = amount(abs(gain.mean), name), in_words(name)
    if row.undefined_seeds:
        every = count + row.undefined_seeds
        if gain.low is None:
            return (
                f"{subject} has a value of {what} on only {basis} of {every}, which is too few "
                "for a finding."
            )
        basis = f"the {basis} of {every} that have a value"
    percent = "" if aim.gain_percent is None else f", or {number(abs(aim.gain_percent), '%')}%"
    if gain.above_zero and row.shortcuts:
        causes = " and ".join(f"{number(n, '')} {what}" for what, n in row.shortcuts.items())
        return (
            f"{subject} shows no sound gain: {what} is better by {size} ({interval(gain, name)}, "
            f"{basis}), but a run has {causes} than without control, which shortens trips."
        )
    if gain.above_zero:
        verb = "raises" if row.maximize else "cuts"
        return (
            f"{subject} {verb} {what} by {size}{percent} ({interval(gain, name)}, {basis})."
            + _of_delay(row)
        )
    if gain.below_zero:
        loss = interval(gain.negated, name)
        if row.maximize:
            return f"{subject} lowers {what} by {size}{percent} ({loss}, {basis})."
        return f"{subject} adds {size}{percent and f'{percent},'} to {what} ({loss}, {basis})."
    change, where = amount(gain.mean, name, True), "" if name == TRIP else f" in {what}"
    if gain.low is None:
        advice = "which gives no interval; use more --seeds"
        return f"{subject} gains {change}{where} on {basis}, {advice}."
    figures = f"({change}, {interval(gain, name)}, {basis})"
    if not is_open(row):
        return (
            f"{subject} gives no gain{where}: the seeds rule out even {SMALL_SHARE:.0%} {figures}."
        )
    return (
        f"{subject} may or may not gain{where}: there are {TOO_FEW} {figures}. About "
        f"{_seeds_needed(aim, count):,} seeds would tell a gain of {amount(_sought(aim), name)} "
        "from none."
    )


def _of_delay(row: Row) -> str:
    delay = row.measures.get(DELAY)
    if row.objective != TRIP or not (row.gain and delay and delay.baseline > 0):
        return ""
    return f" That is {row.gain.mean / delay.baseline:.0%} of the delay."


def advising(verdict: str, least: int) -> tuple[str, int]:
    """The verdict with one number of seeds for all its advice, and that number."""
    seeds = max([least, *(int(text.replace(",", "")) for text in _ADVISED.findall(verdict))])
    return _ADVISED.sub(f"{seeds:,}", verdict), seeds


def tally(subject: str, rows: Sequence[Row], unit: str) -> str:
    """In how many of the rows control gains, loses, or does neither."""
    gains = [row.aim.gain for row in rows if row.aim]
    if not gains:
        return NO_TRIPS
    if all(gain.low is None for gain in gains):
        if any(row.undefined_seeds for row in rows):
            return f"Too few seeds have a value of {in_words(rows[0].objective)} for a finding."
        return "One seed gives no interval, so no gain can be told from zero; use more --seeds."
    wins, losses = sum(g.above_zero for g in gains), sum(g.below_zero for g in gains)
    needs = [_seeds_needed(row.aim, len(row.seeds)) for row in rows if row.aim and is_open(row)]
    unsound = sum(bool(row.shortcuts) for row in rows if row.aim and row.aim.gain.above_zero)
    sentence = (
        f"Of {len(gains)} {unit}, {subject} gains in {wins - unsound}, loses in {losses}, and "
        f"gives no gain of even {SMALL_SHARE:.0%} in {len(gains) - wins - losses - len(needs)}."
    )
    sentence += f" In {unsound} a gain is not shown, because {CUT_SHORT}." * bool(unsound)
    if not needs:
        return sentence
    typical = math.ceil(statistics.median(needs))
    advice = f"about {typical:,} would settle half of them"
    return f"{sentence} In {len(needs)} there are {TOO_FEW}; {advice}."


def guard_sentence(rows: Sequence[Row]) -> str:
    """How long the guard braked in place of each strategy's law, in its worst row."""
    clauses, unaided = [], []
    for name in dict.fromkeys(row.strategy for row in rows):
        of_strategy = [row for row in rows if row.strategy == name]
        worst = max(of_strategy, key=lambda row: row.mean_of(GUARDED) or 0.0)
        if guarded_s := worst.mean_of(GUARDED):
            time = guarded_time(guarded_s, worst.mean_of(GUARDED_SHARE) or 0.0)
            clauses.append(f"{name} for {'up to ' * (len(of_strategy) > 1)}{time}")
        else:
            unaided.append(name)
    if not clauses:
        return "The guard against collisions never had to brake."
    return (
        f"In a run, the guard against collisions overruled {' and '.join(clauses)}, so those "
        "figures are of law and guard together."
    ) + f" It never had to brake for {' or '.join(unaided)}." * bool(unaided)


def _small(aim: Measure) -> float:
    return SMALL_SHARE * abs(aim.baseline)


def _sought(aim: Measure) -> float:
    return max(aim.gain.mean, _small(aim))


def _seeds_needed(aim: Measure, count: int) -> int:
    return seeds_to_detect(_sought(aim), aim.gain.margin, count) if aim.gain.margin else 2
