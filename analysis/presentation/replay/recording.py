"""What is to be replayed, from a scenario or from a study's folder, and making its two runs."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from platoonlab.analysis.execution.runner import Batch, Workers, completed, run_batch
from platoonlab.analysis.execution.variants import make_unwatched
from platoonlab.analysis.execution.worker import FinishedRun
from platoonlab.analysis.presentation.replay.pair import Pair, RecordedRun, clock_text
from platoonlab.analysis.presentation.stored_runs import (
    RANKS,
    can_be_shown,
    pairs_by_seed,
    pictured_row,
    ranked_seeds,
    recipe_of,
)
from platoonlab.analysis.presentation.tables import headline_rows, label
from platoonlab.analysis.quantities import in_words
from platoonlab.analysis.records import Row, StudyRun
from platoonlab.analysis.statistics.rows import best_row
from platoonlab.analysis.study import Study
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.lookup import resolve_controller
from platoonlab.harness.loading.spec import ControllerSpec, is_built_in
from platoonlab.harness.output.footage import Footage
from platoonlab.harness.output.result import TRIP
from platoonlab.harness.running import ENGINE_NAMES, check_run, run_warnings
from platoonlab.scenarios.errors import InputError, first_few, warn
from platoonlab.scenarios.keys.assignments import assignments
from platoonlab.scenarios.keys.table import spelt
from platoonlab.scenarios.road.demand import check_seed
from platoonlab.scenarios.roads import road_of
from platoonlab.scenarios.scenario import Scenario

_LISTED = 12


@dataclass(frozen=True)
class Subject:
    """The two runs of a replay, before they are made. The one without control comes first."""

    name: str
    strategy: str
    seed: int
    recipes: tuple[tuple[Scenario, ControllerSpec], ...]
    options: RunOptions
    origin: str
    """For the page: where the runs are from."""
    stored: tuple[StudyRun, ...] = ()


def scenario_subject(
    scenario: Scenario, spec: ControllerSpec, seed: int, options: RunOptions
) -> Subject:
    """One seed of a scenario, under a controller."""
    check_seed(seed)
    check_run(scenario, spec, options)
    warn(*run_warnings(scenario, spec, options).values(), once=True)
    strategy = spec.name + f" ({', '.join(assignments(spec.params))})" * bool(spec.params)
    recipes = (scenario, resolve_controller("none")), (scenario, spec)
    origin = f"Seed {seed}, actuation {options.actuation}."
    return Subject(scenario.name, strategy, seed, recipes, options, origin)


def stored_subject(
    study: Study, row: Row, seed: int | str, trusted: Mapping[str, ControllerSpec]
) -> Subject:
    """One seed of a study's row: a number, or one of `RANKS`."""
    pairs, which = pairs_by_seed(study, row), ""
    if isinstance(seed, str):
        by = f" by {in_words(row.objective)}" * (row.objective != TRIP)
        seed, which = ranked_seeds(study, row)[seed][0], f", the {seed} of {len(row.seeds)}{by}"
    if seed not in pairs:
        raise InputError(
            f"{study.folder} has no runs of {label(study, row)} on seed {seed}; use "
            f"{', '.join(RANKS)}, or one of {_listed(list(map(str, sorted(pairs))))}"
        )
    try:
        recipes = tuple(recipe_of(study, run, trusted) for run in pairs[seed])
    except InputError as error:
        raise InputError(f"{study.folder} cannot be replayed: {error}") from None
    options = RunOptions(actuation=row.setup.actuation, safety=row.setup.safety)
    origin = f"Seed {seed}{which}, actuation {options.actuation}."
    strategy = label(study, row)
    # Where both runs have the row's changes to the scenario, those are not what sets them apart.
    if row.case or (row.setup.overrides and row.setup.overrides == pairs[seed][0].setup.overrides):
        strategy, origin = row.strategy, f"Row “{strategy}”. {origin}"
    return Subject(study.name, strategy, seed, recipes, options, origin, pairs[seed])


def chosen_row(study: Study, strategy: str | None, spec: ControllerSpec | None) -> Row:
    """The row of that name, or the best of that controller's, or the one of the verdict."""
    if study.engine != "sumo":
        raise InputError(
            f"the study in {study.folder} ran in {ENGINE_NAMES.get(study.engine, study.engine)}, "
            "which has no single vehicles to replay; repeat it with --engine sumo, or replay "
            f"{study.folder / 'scenario.toml'} with a --controller and a --seed"
        )
    if not study.rows:
        raise InputError(f"the study in {study.folder} never finished; repeat its command")
    named = [(row.strategy, row) for row in headline_rows(study)]
    named += [(label(study, row), row) for row in (*study.rows, *study.lanes)]
    rows = {name: row for name, row in named if can_be_shown(study, row)}
    if not rows:
        raise InputError(
            f"{study.folder} has no pair of runs without and with control; replay its "
            "scenario.toml with a --controller and a --seed"
        )
    if strategy is not None:
        if (strategy := spelt(strategy, rows)) not in rows:
            raise InputError(
                f"--strategy {strategy!r:.80} is no row of {study.folder} that can be replayed; "
                f"use one of {_listed(list(map(repr, rows)))}"
            )
        rows = {strategy: rows[strategy]}
    fitting = _rows_of(list(rows.values()), spec) if spec else list(rows.values())
    if spec and not fitting:
        known = _listed(list(dict.fromkeys(row.setup.reference for row in rows.values())))
        raise InputError(
            f"--controller {spec.reference} is not what {strategy or study.folder} ran; give one "
            f"of {known}, or replay {study.folder / 'scenario.toml'} in place of the folder"
        )
    usual = pictured_row(study)
    keys = {row.setup.key for row in fitting}
    if usual and strategy is None and (spec is None or usual.setup.key in keys):
        return usual
    return best_row(fitting) or fitting[0]


def _rows_of(rows: list[Row], spec: ControllerSpec) -> list[Row]:
    """A controller's rows. A user's may since have been edited or moved, so its name also tells."""
    if is_built_in(spec.reference):
        return [row for row in rows if row.setup.reference == spec.reference]
    users = [row for row in rows if not is_built_in(row.setup.reference)]
    return (
        [row for row in users if row.setup.fingerprint == spec.fingerprint]
        or [row for row in users if row.setup.reference == spec.reference]
        or [row for row in users if row.setup.controller == spec.name]
    )


def _listed(words: list[str]) -> str:
    return first_few(words, _LISTED)


def record_pair(subject: Subject, part_s: tuple[float, float]) -> Pair:
    """Make both runs to their end, on workers as a study does, and record this part of them."""
    options = replace(subject.options, trips=True, orders=True, recorded_s=part_s)
    variants = [make_unwatched(*recipe, options) for recipe in subject.recipes]
    # The controller's run comes first, so that its error does too.
    [controlled], [baseline] = run_batch(Batch("Replay", variants[::-1], [subject.seed]), Workers())
    without = completed(baseline, "the run without control")
    with_ = completed(controlled, "the run with control")
    runs = (
        _recorded("Without control", without, variants[0].scenario),
        _recorded(f"With {subject.strategy}", with_, variants[1].scenario),
    )
    has_others = road_of(subject.recipes[0][0]).mainline_trip_m is None
    pair = Pair(subject.name, subject.strategy, subject.seed, runs, part_s, has_others)
    if any(run.trips.empty for run in pair.runs):
        raise InputError(f"no vehicle drives in {subject.name} on this seed; raise its demand")
    if len(pair.clock.times_s) < 2:
        end_s = (pair.steps - 1) * pair.clock.step_s
        raise InputError(
            f"--from and --to leave less than two steps of these runs, which end after {end_s:g} s "
            f"({clock_text(end_s)}); choose an earlier or a longer part"
        )
    return pair


def _recorded(title: str, run: FinishedRun, scenario: Scenario) -> RecordedRun:
    assert isinstance(run.result.trace, Footage)
    trips = _table(run.tables["trips"], ["id", "class"]).set_index("id")
    orders = _table(run.tables["orders"], ["order", "fate", "note", "cause"])
    begin_s = road_of(scenario).begin_s
    # A vehicle that SUMO discarded made no trip.
    trips = trips.dropna(subset="travel_time_s")
    trips[["planned_s", "depart_s", "arrival_s"]] -= begin_s
    orders[["time_s", "received_s"]] -= begin_s
    # The file guards such a note against spreadsheets.
    orders["note"] = orders["note"].str.replace(r"^'(?=[-=+@])", "", regex=True)
    return RecordedRun(title, run.result, run.result.trace, trips, orders)


def _table(gzipped: bytes, texts: list[str]) -> pd.DataFrame:
    """A run's table. A vehicle may be called NA or 007, and stays so."""
    return pd.read_csv(
        io.BytesIO(gzipped),
        compression="gzip",
        dtype=dict.fromkeys(texts, str),
        keep_default_na=False,
        na_values=[""],
    )
