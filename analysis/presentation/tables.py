"""A study's tables of gains."""

import tomllib
from collections.abc import Sequence
from dataclasses import replace

from platoonlab.analysis.presentation.cases import case_tables
from platoonlab.analysis.presentation.cells import Table, flags, interval_cell, share_cell, trimmed
from platoonlab.analysis.presentation.numbers import BLANK, number
from platoonlab.analysis.quantities import TRIP, unit_of
from platoonlab.analysis.records import Row
from platoonlab.analysis.statistics.frames import is_curve, with_ceilings
from platoonlab.analysis.study import Study
from platoonlab.harness.cautions import ENGINE_NAMES
from platoonlab.scenarios.assignments import value_text

Named = tuple[str, Row]


def headline_rows(study: Study) -> list[Row]:
    """The paper's three rows. Empty for a study that seeks no best setting."""
    if study.optimum is None:
        return []
    named = {
        "no coordination": study.baseline or study.rows[0],
        "theoretically optimal": study.theory,
        "the controller's defaults": study.defaults,
        "tuned" if study.defaults else "simulation optimal": study.optimum,
    }
    return [replace(row, strategy=name) for name, row in named.items() if row]


def label(study: Study, row: Row) -> str:
    """A row's name, with the value that sets it apart."""
    if row.case:
        return f"{row.case}: {row.strategy}"
    values = {**row.setup.params, **row.setup.overrides}
    varied = [f"{key} = {value_text(values[key])}" for key in study.varied if key in values]
    if study.varied == ("headway_s",):
        return f"{row.strategy} {number(row.headway_s, 's')} s" if varied else row.strategy
    if not varied:
        return row.strategy
    return ", ".join(
        varied if row.setup.overrides and not row.is_ceiling else [row.strategy, *varied]
    )


def title(study: Study) -> str:
    """What was run, in a line."""
    first, last = study.seeds[0], study.seeds[-1]
    seeds = f"seed {first}" if first == last else f"seeds {first} to {last}"
    if study.baseline:
        seeds += f" and {len(study.fresh_seeds)} fresh"
    engine = ENGINE_NAMES.get(study.engine, study.engine)
    return f"{study.name} in {engine}, actuation {study.actuation}, {seeds}"


def gain_tables(study: Study) -> list[Table]:
    """The gains: the headline, every row, and the other lanes. The first is the main table."""
    if study.cases:
        return case_tables(study)
    if is_curve(study.rows):
        return [_levels(study)]
    tables = []
    named = [(label(study, row), row) for row in with_ceilings(study.rows, study.ceilings)]
    if headline := named_headline(study):
        headline += [(study.ceiling.strategy, study.ceiling)] if study.ceiling else []
        tables.append(_gains("Result", headline, _headline_note(study)))
        if study.defaults and study.over_defaults:
            pair = study.over_defaults
            tables.append(
                _gains("Against the controller's defaults, on the same seeds", [("tuned", pair)])
            )
        note = "The highest of these gains is biased upwards, because it was picked as the highest."
        tables.append(
            _gains("Every setting, on the seeds that chose", named, note if study.chosen else "")
        )
    elif named:
        tables.append(_gains("Result", named))
    if study.lanes:
        # Not `study.scenario`, which may refuse what another version wrote.
        lane = tomllib.loads(study.scenario_toml)["platoons"]["lane"]
        own = (f"none, platoons in lane {lane} (as above)", study.baseline or study.rows[0])
        note = "Lanes count from 0 on the right. A gain from the lane is no gain from coordination."
        lanes = [own, *((row.strategy, row) for row in study.lanes)]
        tables.append(_gains("Without control, in each lane", lanes, note))
    return tables


def _levels(study: Study) -> Table:
    """Without a controller there is no gain, and the objective itself is the result."""
    name, unit = study.objective, unit_of(study.objective)
    rows = tuple(
        (
            label(study, row),
            str(len(row.seeds) if row.level else 0),
            "" if name == TRIP else number(row.mean_travel_time_s, "s"),
            number(row.level.mean if row.level else None, unit),
            interval_cell(row.level, unit, signed=False) if row.level else BLANK,
            flags(row),
        )
        for row in with_ceilings(study.rows, study.ceilings)
    )
    heading = "Trip, s" if name == TRIP else name
    header = ("Scenario", "Seeds", "Trip, s", heading, "95% interval", "Notes")
    return trimmed(Table("Result", header, rows))


def _gains(heading: str, named: Sequence[Named], note: str = "") -> Table:
    objective = named[0][1].objective
    unit = unit_of(objective)
    # Each controller measures its metric without control in its own way.
    usual = {(r.baseline_key, r.seeds): r.aim.baseline for _, r in reversed(named) if r.aim}
    is_own = any(r.aim.baseline != usual[r.baseline_key, r.seeds] for _, r in named if r.aim)
    header = (
        "Strategy",
        "Headway, s",
        "Seeds",
        "Trip, s",
        "Veh·h" if objective == TRIP else objective,
        "Without control",
        f"Gain, {unit}".removesuffix(", "),
        "95% interval",
        "Gain, %",
        "Of the ceiling",
        "Notes",
    )
    rows = [
        (
            name,
            number(row.headway_s, "s"),
            str(len(row.seeds)),
            number(row.mean_travel_time_s, "s"),
            *_aim_cells(row, unit, is_own),
            share_cell(row),
            flags(row),
        )
        for name, row in named
    ]
    return trimmed(Table(heading, header, tuple(rows), note))


def _aim_cells(row: Row, unit: str, with_baseline: bool) -> tuple[str, ...]:
    if (aim := row.aim) is None:
        return (number(row.vht if row.objective == TRIP else None, "veh·h"), "", *[BLANK] * 3)
    return (
        number(row.vht, "veh·h") if row.objective == TRIP else number(aim.mean, unit),
        number(aim.baseline, unit) if with_baseline else "",
        number(aim.gain.mean, unit, signed=True),
        BLANK if row.is_baseline else interval_cell(aim.gain, unit),
        number(aim.gain_percent, "%", signed=True),
    )


def named_headline(study: Study) -> list[Named]:
    """`headline_rows`, each after its name in a table."""
    named = [(row.strategy, row) for row in headline_rows(study)]
    for name, row in named[-1:]:
        details = ["no coordination"] if row.is_baseline else []
        if not row.is_baseline and study.varied != ("headway_s",):
            details += [f"{key} = {value_text(row.setup.params[key])}" for key in study.varied]
        # The first release took only this row from fresh seeds.
        details += ["fresh seeds"] if study.chosen and not study.baseline else []
        named[-1] = (f"{name} ({', '.join(details)})" if details else name, row)
    return named


def _headline_note(study: Study) -> str:
    note = "These rows are all from the fresh seeds, which took no part in choosing the best."
    if not study.baseline:
        trip = number(study.optimum.baseline_time_s, "s") if study.optimum else BLANK
        note = f"On the fresh seeds the uncontrolled trip is {trip} s." if study.chosen else ""
    if study.theory_share is not None:
        note += f" Theory attains {study.theory_share:.0%} of the best gain."
    return note.strip()
