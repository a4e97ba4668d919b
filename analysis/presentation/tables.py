"""The tables that most studies have: the gains, the measures behind them, and who pays."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from platoonlab.analysis.presentation.cells import (
    BETTER,
    BLANK,
    Table,
    flags,
    gain_heading,
    interval_cell,
    margin_cell,
    number,
    rounding_note,
    share_cell,
    trimmed,
)
from platoonlab.analysis.presentation.details import (
    class_table,
    intervention_tables,
    measure_tables,
)
from platoonlab.analysis.quantities import in_words, unit_of, with_unit
from platoonlab.analysis.records import NOTICED_S, SENT, Row
from platoonlab.analysis.statistics.frames import runs_frame, with_ceilings
from platoonlab.analysis.study import Study
from platoonlab.harness.output.result import TRIP
from platoonlab.harness.running import ENGINE_NAMES
from platoonlab.scenarios.keys.assignments import value_text

WHO_PAYS = "Single vehicles"
_WHO_PAYS_NOTE = (
    "Each vehicle is compared with its own trip without control. Traffic is chaotic, so some lose "
    "even under the nudge, which changes a few speeds by a trifle. Beyond chance is the share that "
    "lose, less the nudge's. ± is half of a 95% interval."
)


Named = tuple[str, Row]


def headline_rows(study: Study) -> list[Row]:
    """The paper's three rows. Empty for a study that seeks no best setting."""
    if study.optimum is None:
        return []
    named = {
        study.baseline_name: study.baseline or study.rows[0],
        "theoretically optimal": study.theory,
        "the controller's defaults": study.defaults,
        "tuned" if study.defaults else "simulation optimal": study.optimum,
    }
    return [replace(row, strategy=name) for name, row in named.items() if row]


def is_of_headways(study: Study) -> bool:
    """Whether the rows differ by a headway, of which 0 stands for no coordination alone."""
    controlled = (row for row in study.rows if not row.is_baseline)
    return study.varied == ("headway_s",) and all((row.headway_s or 0) > 0 for row in controlled)


def label(study: Study, row: Row) -> str:
    """A row's name, with the value that sets it apart."""
    if row.case:
        return f"{row.case}: {row.strategy}"
    values = {**row.setup.params, **row.setup.overrides}
    varied = [f"{key} = {value_text(values[key])}" for key in study.varied if key in values]
    if is_of_headways(study):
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
    return ", ".join(
        filter(None, [f"{study.name} in {engine}", study.presenter.conditions(), seeds])
    )


def gain_tables(study: Study) -> list[Table]:
    """The gains: the headline, every row, and the other lanes. The first is the main table."""
    tables = []
    named = [(label(study, row), row) for row in with_ceilings(study.rows, study.ceilings)]
    if headline := named_headline(study):
        headline += [(study.ceiling.strategy, study.ceiling)] if study.ceiling else []
        tables.append(gain_table("Result", headline, _headline_note(study)))
        note = "The highest of these gains is biased upwards, because it was picked as the highest."
        tables.append(
            gain_table(
                "Every setting, on the seeds that chose", named, note if study.chosen else ""
            )
        )
    elif named:
        tables.append(gain_table("Result", named))
    if study.lanes:
        # Not `study.scenario`, which may refuse what another version wrote.
        lane = tomllib.loads(study.scenario_toml)["platoons"]["lane"]
        is_sent = study.lanes[0].strategy.startswith(SENT)
        where = "any lane" if is_sent else f"lane {lane}"
        usual_lane = (f"none, platoons in {where} (as above)", study.baseline or study.rows[0])
        note = "Lanes count from 0 on the right. A gain from the lane is no gain from coordination."
        lanes = [usual_lane, *((row.strategy, row) for row in study.lanes)]
        tables.append(gain_table("Without control, in each lane", lanes, note))
    return tables


def gain_grid(heading: str, corner: str, cells: Mapping[tuple[str, str], Row]) -> Table:
    """Many gains on one screen: a line for each first key, and a column for each second."""
    lines, columns = (list(dict.fromkeys(keys)) for keys in zip(*cells, strict=True))

    def cell(row: Row | None) -> str:
        if row is None or row.aim is None:
            return BLANK
        gain = row.joint_gain or row.aim.gain
        is_amiss = row.invalid_runs or row.missing_seeds or row.shortcuts or row.alterations
        mark = "!" if is_amiss else "*" if gain.above_zero or gain.below_zero else ""
        return number(gain.mean, unit, signed=True) + mark

    first = next(iter(cells.values()))
    unit, joint = unit_of(first.objective), "joint" if first.case else "95%"
    rows = tuple((line, *(cell(cells.get((line, c))) for c in columns)) for line in lines)
    header = corner, *(f"{column} {BETTER}" for column in columns)
    note = f"{with_unit(f'Gains in {in_words(first.objective)}, in', first.objective)}"
    note = note.removesuffix(", in") + f". * The {joint} interval excludes zero."
    note += " ! The row has a note in table.md." * any("!" in c for row in rows for c in row[1:])
    return Table(heading, header, rows, note)


def gain_table(heading: str, named: Sequence[Named], note: str = "") -> Table:
    """A line for each of these rows, with its gain in the objective."""
    objective = named[0][1].objective
    unit = unit_of(objective)
    # Each controller measures its metric without control in its own way.
    baselines = {(r.baseline_key, r.seeds): r.aim.baseline for _, r in reversed(named) if r.aim}
    do_baselines_differ = any(
        r.aim.baseline != baselines[r.baseline_key, r.seeds] for _, r in named if r.aim
    )
    has_headways = any(r.headway_s for _, r in named)
    header = (
        "Strategy",
        "Headway, s",
        "Seeds",
        "Trip, s",
        "Veh·h" if objective == TRIP else objective,
        "Without control",
        gain_heading(unit),
        "95% interval",
        gain_heading("%"),
        "Of the ceiling",
        "Notes",
    )
    rows = [
        (
            name,
            number(row.headway_s, "s") * has_headways,
            str(len(row.seeds)),
            number(row.mean_travel_time_s, "s"),
            *_aim_cells(row, unit, do_baselines_differ),
            share_cell(row),
            flags(row),
        )
        for name, row in named
    ]
    rounding = rounding_note(
        [number(value, unit) for value in (aim.baseline, aim.mean, aim.gain.mean)]
        for _, row in named
        if (aim := row.aim) and any(other.is_baseline for _, other in named)
    )
    return trimmed(Table(heading, header, tuple(rows), f"{note} {rounding}".strip()))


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
        details = [study.baseline_name] if row.is_baseline else []
        if not row.is_baseline and not is_of_headways(study):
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


def detail_tables(study: Study) -> list[Table]:
    """Who gains and who pays, and what became of the platoons."""
    rows = with_ceilings(study.rows, study.ceilings)
    named = [(label(study, row), row) for row in rows if row.seeds]
    if not named:
        return []
    if study.baseline:
        named = named_headline(study)
        named += [(study.ceiling.strategy, study.ceiling)] if study.ceiling else []
    elif study.optimum:
        named += named_headline(study)[1:]
    named += [(row.strategy, row) for row in study.lanes]
    tables = [class_table(named, runs_frame(study.runs)), who_pays_table(study)]
    tables += [*measure_tables(named), *traci_tables(study)]
    return [table for table in tables if table and table.rows]


def traci_tables(study: Study) -> list[Table]:
    """The TraCI commands of each of a study's rows."""
    named = [*((label(study, row), row) for row in study.rows), *named_headline(study)]
    return intervention_tables(named)


def beside_nudges(study: Study) -> Iterator[tuple[list[Named], Row]]:
    """Each baseline's rows that have the vehicles' own gains, and its nudge."""
    named = named_headline(study) or [(label(study, row), row) for row in study.rows]
    for nudge in study.nudges:
        where = nudge.baseline_key, nudge.case
        yield [(n, r) for n, r in named if r.own_gains and (r.baseline_key, r.case) == where], nudge


def who_pays_table(study: Study) -> Table | None:
    """The table of the vehicles' own gains, or None for a study without the trips."""
    rows = []
    for named, nudge in beside_nudges(study):
        name = label(study, nudge)
        name += ", nudge" * (nudge.strategy not in name)
        rows += [_who_pays_cells(*line) for line in (*named, (name, nudge))]
    header = (
        "Strategy",
        gain_heading("s", "Mean gain"),
        "95th percentile, s",
        gain_heading("s", "Its gain"),
        f"Gain over {NOTICED_S:g} s, %",
        f"Lose over {NOTICED_S:g} s, %",
        "Lose beyond chance, %",
        "Notes",
    )
    return trimmed(Table(WHO_PAYS, header, tuple(rows), _WHO_PAYS_NOTE)) if rows else None


def _who_pays_cells(name: str, row: Row) -> tuple[str, ...]:
    if (gains := row.own_gains) is None:
        return (name, *[BLANK] * 6, flags(row))
    return (
        name,
        margin_cell(row.gain, "s", signed=True),
        number(gains.p95_s.mean, "s"),
        margin_cell(gains.p95_s.gain, "s", signed=True),
        margin_cell(gains.gaining, "%"),
        margin_cell(gains.losing, "%"),
        margin_cell(gains.losing_beyond_chance, "%"),
        "; ".join(
            filter(None, [flags(row), f"UNPAIRED TRIPS: {gains.unpaired}" * bool(gains.unpaired)])
        ),
    )
