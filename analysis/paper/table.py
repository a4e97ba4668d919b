"""The paper's table, with our figures beside the printed ones."""

from platoonlab.analysis.paper.printed import BEST_HEADWAY_S, HALVES, STATED_HEADWAY_S, Half
from platoonlab.analysis.presentation.cells import Table
from platoonlab.analysis.presentation.numbers import BLANK, number
from platoonlab.analysis.records import Estimate, Row
from platoonlab.analysis.statistics.frames import runs_frame
from platoonlab.analysis.statistics.intervals import estimate
from platoonlab.analysis.statistics.rows import paired_gains, runs_of
from platoonlab.analysis.study import Study


def half_table(study: Study) -> Table:
    """One engine's half."""
    half = HALVES[study.engine]
    by_headway = {row.headway_s: row for row in study.rows}
    named = [
        ("no coordination", study.rows[0], 0),
        ("theory, by the formula", study.theory and by_headway[study.theory.headway_s], None),
        ("theory, as the paper states it", by_headway[STATED_HEADWAY_S], STATED_HEADWAY_S),
        ("the paper's simulation optimum", by_headway[BEST_HEADWAY_S], BEST_HEADWAY_S),
        ("no coordination, fresh seeds", study.baseline if study.chosen else None, None),
        ("our simulation optimum, fresh seeds", study.optimum if study.chosen else None, None),
    ]
    rows = []
    for name, row, printed_at in named:
        if row is not None:
            printed = (BLANK, BLANK) if printed_at is None else half.printed[printed_at]
            runs = runs_of(runs_frame(study.runs), row.setup.key, row.seeds)
            value = _cell(estimate(half.scale * runs[half.field]), half)
            ours = value, BLANK if row.is_baseline else _cell(gain(study, row), half, signed=True)
            name += " (INVALID RUNS)" * bool(row.invalid_runs)
            rows.append(
                (name, number(row.headway_s, "s"), ours[0], printed[0], ours[1], printed[1])
            )
    return Table(
        f"{half.title} in {half.unit}, {len(study.seeds)} seeds",
        ("Strategy", "Headway, s", "Ours", "Printed", "Our gain", "Printed gain"),
        tuple(rows),
        study.verdict,
    )


def gain(study: Study, row: Row) -> Estimate | None:
    """A row's paired gain in the paper's unit for that engine."""
    half, frame = HALVES[study.engine], runs_frame(study.runs)
    pair = (runs_of(frame, key, row.seeds) for key in (row.baseline_key, row.setup.key))
    return estimate(half.scale * paired_gains(*pair)[half.field])


def _cell(value: Estimate | None, half: Half, *, signed: bool = False) -> str:
    if value is None:
        return BLANK
    margin = "" if value.margin is None else f" ± {number(value.margin, half.unit)}"
    return number(value.mean, half.unit, signed=signed) + margin
