"""Runs, rows and their measures as pandas frames. An undefined value is NaN."""

import math
from collections.abc import Iterable, Sequence

import pandas as pd

from platoonlab.analysis.quantities import POOLED, declared, is_metric
from platoonlab.analysis.records import Estimate, OwnGains, Row, Setup, StudyRun
from platoonlab.harness.output.result import CLASSES, MEASURES, TRIP, RunResult
from platoonlab.scenarios.keys.assignments import assignments

_GAIN = ("mean_travel_time_s", "vht", "gain_s", "gain_low_s", "gain_high_s", "gain_percent")
INTERVENTIONS = "interventions."
"""Before a TraCI command, the column of its count. No metric's name has a dot."""
ALTERATIONS = f"{INTERVENTIONS}alterations"
_DETAILS = ("off_ramp_blocked_s", *POOLED, "invalid_runs", "missing_seeds")
_USUAL_CLASSES = ("platoon", "mainline", "off_ramp", "on_ramp")
"""`table.csv` has their columns even where they are empty."""
_IN_OWN_COLUMNS = {*_GAIN, *_DETAILS, *(f"{kind}_time_s" for kind in CLASSES)}
_STATISTICS = ("mean", "low", "high", "baseline", "change", "change_low", "change_high")


def runs_frame(runs: Sequence[StudyRun]) -> pd.DataFrame:
    """A line for each run: its setup, seed and measures, the setup's `key`, and any metrics."""
    setups = {run.setup.key: run.setup for run in runs}.values()
    varied = list(dict.fromkeys(key for setup in setups for key in setup.overrides))
    what = pd.DataFrame(
        [{"key": setup.key, **_setup_cells(setup), **setup.overrides} for setup in setups],
        columns=["key", "controller", "headway_s", "params", "actuation", *varied],
    )
    which = pd.DataFrame(
        [(run.setup.key, run.seed, "; ".join(run.result.problems) or None) for run in runs],
        columns=["key", "seed", "problems"],
    )
    measured = pd.DataFrame(
        [{**run.result.measures, **_intervention_cells(run.result)} for run in runs], which.index
    )
    metrics = pd.DataFrame(map(_metric_cells, runs), which.index, dtype=float)
    order = ["controller", "headway_s", "seed", *MEASURES, "problems", "params", "actuation"]
    order += [*varied, *(name for name in measured.columns if "." in name), "key"]
    known = which.merge(what, on="key", how="left").join(measured)
    return typed_frame(known.reindex(columns=order).join(metrics))


def measures_frame(rows: Sequence[Row], varied: Sequence[str]) -> pd.DataFrame:
    """A line for each measure of each row: its mean and its paired change, with their intervals.

    `row` is the row's place, and `change` is the strategy's value less that without control.
    """
    lines = [
        _varied_cells(row, varied)
        | {"row": place, "case": row.case, "strategy": row.strategy}
        | _statistics_cells(row, name)
        for place, row in enumerate(rows)
        for name in {**row.levels, **row.measures}
    ]
    keys = ["row", *["case"] * any(row.case for row in rows), "strategy", *varied]
    columns = dict.fromkeys([*keys, "measure", "unit", "seeds", *_STATISTICS])
    return typed_frame(pd.DataFrame(lines, columns=list(columns)))


def _statistics_cells(row: Row, name: str) -> dict[str, object]:
    level, paired = row.levels.get(name), row.measures.get(name)
    return {
        "measure": name,
        "unit": declared(name).unit,
        "seeds": (paired and paired.seeds) or len(row.seeds),
        "mean": row.mean_of(name),
        "low": level and level.low,
        "high": level and level.high,
        "baseline": paired and paired.baseline,
        **estimate_cells("change", row.change_in(name)),
    }


def _varied_cells(row: Row, varied: Sequence[str]) -> dict[str, object]:
    values = {**row.setup.params, **row.setup.overrides, "headway_s": row.headway_s}
    return {key: values.get(key) for key in varied}


def metrics_in(frame: pd.DataFrame) -> list[str]:
    """The columns of a frame of runs that hold controllers' metrics. They follow `key`."""
    names = frame.columns.tolist()
    return [name for name in names[names.index("key") + 1 :] if not name.endswith("_baseline")]


def _metric_cells(run: StudyRun) -> dict[str, float]:
    watched = {f"{name}_baseline": value for name, value in run.uncontrolled.items()}
    return {**run.result.metrics, **watched}


def _intervention_cells(source: RunResult | Row) -> dict[str, object]:
    cells: dict[str, object] = {INTERVENTIONS + name: n for name, n in source.interventions.items()}
    return cells | ({ALTERATIONS: "; ".join(source.alterations)} if source.alterations else {})


def with_ceilings(rows: Sequence[Row], ceilings: Iterable[Row]) -> list[Row]:
    """Each ceiling after the last of the rows that it is the yardstick of."""
    last = {(row.baseline_key, row.case): place for place, row in enumerate(rows)}
    after = {last[row.baseline_key, row.case]: [row] for row in ceilings}
    return [line for place, row in enumerate(rows) for line in (row, *after.get(place, ()))]


def is_curve(rows: Sequence[Row]) -> bool:
    """Whether the rows are of a scenario that is varied without a controller."""
    return all(row.setup.reference == "none" and row.setup.overrides for row in rows) and any(
        row.level for row in rows
    )


def rows_frame(rows: Sequence[Row], varied: Sequence[str]) -> pd.DataFrame:
    """A line for each row, with a column for each varied key."""
    has_ceiling, has_levels = any(row.is_ceiling for row in rows), is_curve(rows)
    lines = [
        _row_cells(row, varied)
        | (estimate_cells("objective.mean", row.level) if has_levels else {})
        | (estimate_cells("ceiling_share", row.ceiling_share) if has_ceiling else {})
        for row in rows
    ]
    return typed_frame(pd.DataFrame(lines or {"strategy": []}))


def estimate_cells(name: str, estimate: Estimate | None, unit: str = "") -> dict[str, object]:
    """The mean and its two ends, as in `gain_s`, `gain_low_s` and `gain_high_s`."""
    ends = {name: "mean", f"{name}_low": "low", f"{name}_high": "high"}
    return {column + unit: getattr(estimate, end, None) for column, end in ends.items()}


def _row_cells(row: Row, varied: Sequence[str]) -> dict[str, object]:
    cells: dict[str, object] = {
        "strategy": row.strategy,
        "headway_s": None,
        "seeds": len(row.seeds),
    }
    cells |= {name: getattr(row, name) for name in (*_GAIN, "baseline_time_s")}
    for kind in _USUAL_CLASSES:
        cells |= _class_cells(row, kind)
    cells |= {name: getattr(row, name) for name in _DETAILS} | _setup_cells(row.setup)
    # A parameter named like one of our columns stays in `params` alone.
    cells |= {key: value for key, value in _varied_cells(row, varied).items() if key not in cells}
    # Columns that only some studies have come last, so the others keep their places.
    for kind in row.class_times_s:
        cells |= _class_cells(row, kind)
    for name, measure in row.measures.items():
        is_tabled = declared(name).table and name not in _IN_OWN_COLUMNS
        if is_tabled or is_metric(name) or name == row.objective != TRIP:
            cells |= {name: measure.mean, f"{name}_baseline": measure.baseline}
            cells |= estimate_cells(f"{name}_gain", measure.gain)
            cells |= {f"{name}.seeds": measure.seeds} if measure.seeds else {}
    cells |= {} if row.objective == TRIP else {"objective": row.objective}
    cells |= {"objective.maximize": True} if row.maximize else {}
    cells |= {"objective.undefined_seeds": row.undefined_seeds} if row.undefined_seeds else {}
    cells |= _intervention_cells(row)
    return cells | (_own_gains_cells(row.own_gains) if row.own_gains else {})


def _own_gains_cells(gains: OwnGains) -> dict[str, object]:
    cells: dict[str, object] = {"trips.p95_s": gains.p95_s.mean}
    cells |= {"trips.p95_s_baseline": gains.p95_s.baseline}
    cells |= estimate_cells("trips.p95_s_gain", gains.p95_s.gain)
    for name in ("losing", "gaining", "losing_by_chance", "losing_beyond_chance"):
        cells |= estimate_cells(f"trips.{name}", getattr(gains, name))
    return cells


def _class_cells(row: Row, kind: str) -> dict[str, object]:
    ends = estimate_cells(f"{kind}_gain", row.class_gains_s.get(kind), "_s")
    return {f"{kind}_time_s": row.class_times_s.get(kind), **ends}


def _setup_cells(setup: Setup) -> dict[str, object]:
    return {
        "controller": setup.controller,
        "headway_s": setup.headway_s,
        "params": " ".join(assignments(setup.params)) or None,
        "actuation": setup.actuation,
    }


def typed_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with each empty column as one of numbers, as it is when read from a CSV file."""
    empty = frame.columns[frame.isna().all()] if len(frame) else ()
    # The copy joins the columns into a few blocks, which makes every later selection quicker.
    return frame.assign(**dict.fromkeys(empty, math.nan)).copy()
