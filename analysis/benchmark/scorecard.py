"""The scorecard, as tables, verdicts and files."""

import html
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from platoonlab.analysis.benchmark.figure import draw_scorecard
from platoonlab.analysis.benchmark.scores import (
    CONFLICTS,
    FUEL,
    Score,
    cut_percent,
    of_delay,
    scores_of,
)
from platoonlab.analysis.presentation.cells import (
    BLANK,
    Table,
    escape,
    gain_heading,
    markdown_table,
    number,
    printable,
    text_table,
    trimmed,
)
from platoonlab.analysis.presentation.commands import command_from, repeat_note
from platoonlab.analysis.presentation.plots.style import (
    drawn,
    figure_bytes,
)
from platoonlab.analysis.presentation.publishing import csv_text, markdown_warnings
from platoonlab.analysis.records import FINDINGS, GUARDED, SENT, Estimate
from platoonlab.analysis.statistics.frames import estimate_cells
from platoonlab.analysis.storage.files import write_file
from platoonlab.analysis.studies.verdicts import LAWS_BASELINE, guard_sentence
from platoonlab.analysis.study import Study
from platoonlab.scenarios.scenario import LAW_STEP_S

CASES = "-cases"
"""After a road's name, the study of its cases."""
_GAIN, *_, _HARM = FINDINGS
_COSTS_NOTE = (
    "A gain is a cut in the mean trip, in conflicts or in fuel. ± is half its 95% interval."
)
_STEP_NOTE = (
    f"All runs here have a step of {LAW_STEP_S:g} s, which changes the roads' traffic, so compare "
    "this scorecard only with others that have a law."
)
_YARDSTICKS_NOTE = (
    "All are gains. The ideal cap holds traffic off the road at a rate that was chosen on other "
    "seeds, and its wait counts. The ceiling is the same platoons departing evenly at no cost. The "
    "best rival and the best fixed lane are chosen on these same seeds, which favours them. Lanes "
    "count from 0 on the right."
)


@dataclass(frozen=True)
class Scorecard:
    """What `benchmark` found."""

    version: int
    """The suite's version. Only scorecards of one version can be compared."""
    studies: Mapping[str, Study]
    """Each road's study and that of its cases, by the name of its folder."""
    command: str
    folder: Path

    @cached_property
    def _scores(self) -> list[Score]:
        return [
            score
            for road, study in self.studies.items()
            if not road.endswith(CASES)
            for score in scores_of(road, study, self.studies.get(road + CASES))
        ]

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(scorecard_text(self))}</pre>"

    def to_frame(self) -> pd.DataFrame:
        """The lines of `scorecard.csv`."""
        return pd.DataFrame({"suite": self.version, **line} for line in _csv_lines(self._scores))

    def plot(self, *, figure_width: str | None = None) -> Figure:
        """The scorecard's figure. For a paper, `figure_width` is "one-column" or "two-column"."""
        return drawn(figure_width, partial(draw_scorecard, self._scores, _title(self)))


def scorecard_text(card: Scorecard) -> str:
    """What the command `benchmark` prints."""
    table = _tables(card._scores)[0]
    blocks = _title(card), f"{text_table(table)}\n{table.note}"
    return "\n\n".join([*blocks, *map(printable, verdicts(card._scores))])


def write_scorecard(card: Scorecard, figure_width: str | None = None) -> Scorecard:
    """Write `scorecard.csv`, `scorecard.md` and `scorecard.png`."""
    picture = figure_bytes(card.plot(figure_width=figure_width), "png")
    write_file(card.folder / "scorecard.png", picture)
    blocks = [f"# {escape(_title(card))}", *map(escape, verdicts(card._scores))]
    blocks.append("![The scorecard](scorecard.png)")
    for table in _tables(card._scores):
        blocks += [f"## {table.title}"] * bool(table.title)
        blocks += [markdown_table(table), escape(table.note)]
    for name, study in card.studies.items():
        blocks += [f"## {name}", *map(escape, study.verdict.split("\n")), *markdown_warnings(study)]
        blocks.append(f"[All its tables]({name}/table.md)")
    command = command_from(card.folder, card.command, card.folder, study)
    blocks += ["## To repeat it", escape(repeat_note(study)), f"    {printable(command)}"]
    write_file(card.folder / "scorecard.csv", csv_text(card.to_frame()))
    write_file(card.folder / "scorecard.md", "\n\n".join(blocks) + "\n")
    return card


def _title(card: Scorecard) -> str:
    study = next(iter(card.studies.values()))
    is_quick = not any(name.endswith(CASES) for name in card.studies)
    step = f", at a law's step of {LAW_STEP_S:g} s" * any(s.base.has_law for s in card._scores)
    return (
        f"platoonlab suite {card.version}{' (quick, not to be cited)' * is_quick}, in SUMO "
        f"{study.versions['sumo']} with platoonlab {study.versions['platoonlab']}, "
        f"{study.actuation} actuation, {len(study.seeds)} seeds{step}"
    )


def _csv_lines(scores: Sequence[Score]) -> Iterator[dict[str, object]]:
    """The lines of `scorecard.csv`. Only the base case has yardsticks."""
    for score in scores:
        for row in score.rows:
            line: dict[str, object] = {"road": score.road, "case": row.case}
            line |= {"strategy": row.strategy, "seeds": len(row.seeds)}
            line["baseline_time_s"] = row.baseline_time_s
            line |= estimate_cells("gain", row.gain, "_s")
            line |= {"gain_percent": row.gain_percent, "finding": row.finding}
            line["gain_of_delay_percent"] = of_delay(row)
            line |= {f"joint_{x}_s": getattr(row.joint_gain, x, None) for x in ("low", "high")}
            for column, unit, name in (("conflicts", "", CONFLICTS), ("fuel", "_kg", FUEL)):
                measure = row.measures.get(name)
                line[f"baseline_{column}{unit}"] = measure and measure.baseline
                line |= estimate_cells(f"{column}_change", row.change_in(name), unit)
            line |= {"invalid_runs": row.invalid_runs, "missing_seeds": row.missing_seeds}
            line |= {"guarded_s": row.mean_of(GUARDED)} if row.has_law else {}
            line["alterations"] = "; ".join(row.alterations) or None
            yield line | (_yardsticks(score) if row is score.base else {})


def _yardsticks(score: Score) -> dict[str, object]:
    cells: dict[str, object] = {"detectable_percent": score.detectable_percent}
    cells["best_lane"] = _lane(score) or None
    cells["cap_vph"] = score.cap and score.cap.setup.overrides["demand.cap_vph"]
    cells["best_rival"] = score.rival and score.rival.strategy
    for name in ("ceiling", "cap", "best_lane", "beyond_lane", "beyond_rival"):
        cells |= estimate_cells(f"{name}_gain", getattr(getattr(score, name), "gain", None), "_s")
    return cells


def _lane(score: Score) -> str:
    if (row := score.best_lane) is None:
        return ""
    if row.is_baseline:
        return "unchanged"
    return f"{'sent to ' * row.strategy.startswith(SENT)}{row.setup.overrides['platoons.lane']}"


def _tables(scores: Sequence[Score]) -> list[Table]:
    """The gains with their costs, and then the yardsticks if they were run."""
    header: tuple[str, ...] = ("Strategy", "Trip without, s", gain_heading("s"), gain_heading("%"))
    header += (gain_heading("%", "Of delay"), "Finding")
    header += (
        gain_heading("%", "Conflicts"),
        gain_heading("%", "Fuel"),
        gain_heading("s", "Worst"),
    )
    costs = tuple(
        (
            _name(score),
            number(score.base.baseline_time_s, "s"),
            _cell(score.base.gain),
            number(score.base.gain_percent, "%", signed=True),
            number(of_delay(score.base), "%", signed=True),
            score.base.finding or BLANK,
            *(_cell(cut_percent(score.base, name)) for name in (CONFLICTS, FUEL)),
            *((_cell(score.worst.gain), score.worst.case or "") if score.cases else ("", "")),
        )
        for score in scores
    )
    tables = [trimmed(Table("", (*header, "Worst case"), costs, _COSTS_NOTE))]
    if not any(score.best_lane for score in scores):
        return tables
    yardsticks = tuple(
        (
            _name(score),
            *(
                _cell(row.gain if row else None)
                for row in (score.cap, score.beyond_rival, score.ceiling)
            ),
            _lane(score),
            *(_cell(row.gain if row else None) for row in (score.best_lane, score.beyond_lane)),
            number(score.detectable_percent, "%"),
        )
        for score in [score for score in scores if not score.is_rival] or scores
    )
    gains = ("Ideal cap", "Beyond best rival", "Ceiling", "That lane", "Beyond it")
    headings = [gain_heading("s", words) for words in gains]
    names = ("Strategy", *headings[:3], "Best lane", *headings[3:], "Detectable, %")
    return [*tables, Table("Yardsticks", names, yardsticks, _YARDSTICKS_NOTE)]


def _name(score: Score) -> str:
    return (
        f"{score.base.strategy} on {score.road}"
        + " (INVALID RUNS)" * any(row.invalid_runs for row in score.rows)
        + " (INCOMPLETE)" * any(row.missing_seeds for row in score.rows)
        + " (TRIPS CUT SHORT)" * bool(score.base.shortcuts)
        + " (NOT RUN)" * (not score.base.setup.key)
        + " (CHANGES THE EXPERIMENT)" * any(row.alterations for row in score.rows)
    )


def _cell(estimate: Estimate | None) -> str:
    if estimate is None:
        return BLANK
    return f"{number(estimate.mean, 's', signed=True)} ± {number(estimate.margin, 's')}"


def verdicts(scores: Sequence[Score]) -> list[str]:
    """A paragraph on each controller's gains, harms and costs."""
    names = dict.fromkeys(score.base.strategy for score in scores)
    texts = [_verdict(name, [s for s in scores if s.base.strategy == name]) for name in names]
    if under_laws := [row for score in scores for row in score.rows if row.has_law]:
        texts += [guard_sentence(under_laws), f"{LAWS_BASELINE} {_STEP_NOTE}"]
    return texts


def _verdict(name: str, scores: Sequence[Score]) -> str:
    def count(roads: Sequence[str]) -> str:
        return f"{len(roads)} ({', '.join(roads)})" if roads else "none"

    gains = [score for score in scores if score.base.finding == _GAIN]
    text = f"Of the {len(scores)} roads, {name} shows a gain on {count([s.road for s in gains])}"
    if any(score.beyond_lane and not score.is_rival for score in gains):
        beyond = [s.road for s in gains if s.beyond_lane and s.beyond_lane.finding == _GAIN]
        text += f", and one beyond the best fixed lane on {count(beyond)}"
    if any(score.beyond_rival for score in scores):
        # To beat a rival that does harm is no gain.
        ahead, behind = (
            [s.road for s in among if s.beyond_rival and s.beyond_rival.finding == finding]
            for among, finding in ((gains, _GAIN), (scores, _HARM))
        )
        text += f". It beats the best rival on {count(ahead)}, and loses to it on {count(behind)}"
    harmed = {s.road: [row.case for row in s.rows if row.finding == _HARM] for s in scores}
    harms = [
        f"{road} in {len(cases)} cases" if cases[1:] else f'{road} in "{cases[0]}"'
        for road, cases in harmed.items()
        if cases
    ]
    none = f". No {'case' if any(score.cases for score in scores) else 'road'} shows a longer trip."
    text += f". It does harm on {', '.join(harms)}." if harms else none
    for measure, words in ((CONFLICTS, "more conflicts"), (FUEL, "more use of fuel")):
        gains_percent = {score.road: cut_percent(score.base, measure) for score in scores}
        roads = ", ".join(road for road, gain in gains_percent.items() if gain and gain.below_zero)
        text += f" It causes {words} on {roads}." if roads else f" No road shows {words}."
    return text
