"""Find the best headway with a fraction of a sweep's runs, or tune any parameters."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Unpack

import pandas as pd
from matplotlib.figure import Figure

from platoonlab.analysis.execution.runner import Batch
from platoonlab.analysis.execution.variants import Variant, make_baseline, make_variant
from platoonlab.analysis.kinds.optimize.tuning import plot_tuning, tune_parameters
from platoonlab.analysis.options import CONTROLLER, PARAMS, Option, StudyOptions
from platoonlab.analysis.presentation.cells import Table
from platoonlab.analysis.presentation.commands import controller_arguments, list_text
from platoonlab.analysis.presentation.plots.style import Page
from platoonlab.analysis.presentation.presenter import Presenter
from platoonlab.analysis.presentation.tables import gain_table
from platoonlab.analysis.ranges import parse_ranges
from platoonlab.analysis.records import Findings, Row
from platoonlab.analysis.statistics.rows import make_row as make_row
from platoonlab.analysis.statistics.rows import ranked
from platoonlab.analysis.statistics.rows import runs_of as runs_of
from platoonlab.analysis.studies.grids import checked_headways, parse_headways, search_headways
from platoonlab.analysis.studies.pipeline import Request, run_study, with_theorys_model
from platoonlab.analysis.studies.reporting import Plan, Selection, row_of
from platoonlab.analysis.studies.settings import SEEDS, Settings
from platoonlab.analysis.studies.warnings import theory_note as theory_note
from platoonlab.analysis.studies.warnings import theory_warnings as theory_warnings
from platoonlab.analysis.study import Study
from platoonlab.controllers.headway import theory_headway_s
from platoonlab.harness.loading.lookup import ControllerSource, find_controller
from platoonlab.harness.running import load_under
from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.reading.loading import ScenarioSource
from platoonlab.scenarios.roads import road_of
from platoonlab.scenarios.sumo.inputs import files_held

# With 12 seeds the race costs 6·4 + (2·4 + 8) + 2·4 runs, the baseline 12 and the fresh seeds 36:
# at most 96, a fifth of 16 headways on 30 seeds.
_STARTERS = 6
_SURVIVORS = (2, 2)


@files_held()
def optimize(
    scenario: ScenarioSource = "corridor",
    controller: Annotated[ControllerSource, CONTROLLER] = "headway",
    *,
    headways_s: Annotated[
        Iterable[float] | None,
        Option(
            "--headways S,S,...",
            "The candidates. Default: 16 around theory's.",
            read=parse_headways,
        ),
    ] = None,
    params: Annotated[Mapping[str, object] | None, PARAMS] = None,
    tune: Annotated[
        Mapping[str, tuple[float, float]] | None,
        Option(
            "--tune NAME=LOW:HIGH",
            "Search this parameter instead. Repeatable.",
            list[str],
            parse_ranges,
        ),
    ] = None,
    budget: Annotated[
        int | None, Option("--budget RUNS", "The most that --tune takes. Default: 25 a seed.", int)
    ] = None,
    **options: Unpack[StudyOptions],
) -> Study:
    """Search the candidate headways, by default 16, and confirm the winner on fresh seeds.

    The result's `optimum` is no coordination if no candidate gained. `seeds` is the number that
    the finalists meet, and the number of fresh ones.

    `tune` gives ranges for any of the controller's parameters instead, which are searched within
    a `budget` of runs, by default 25 for each seed.
    """
    settings, spec = Settings(**options), find_controller(controller)
    scenario = load_under(scenario, [spec], run_options := settings.run_options)
    params = {**spec.params, **(params or {})}
    if not road_of(scenario).vehicle_km():
        raise InputError(
            f"{scenario.name} has no demand, so there is nothing to optimise; set "
            "demand.mainline_vph above 0"
        )
    if tune is not None:
        if headways_s is not None:
            raise InputError(
                "give --headways or --tune, not both; --tune headway_s=LOW:HIGH searches it"
            )
        return tune_parameters(scenario, spec, tune, params, budget, settings)
    if spec.has_law and not spec.takers("headway_s"):
        raise InputError(
            f"{spec.name} keeps no headway between platoons; give a parameter to search, as in "
            "--tune time_gap_s=0.4:1.2"
        )
    if budget is not None:
        raise InputError("--budget belongs to --tune; the search for a headway has a fixed cost")
    if "headway_s" in params:
        raise InputError("optimize searches for headway_s; leave out --param headway_s")
    if (asked := None if headways_s is None else checked_headways(headways_s)) == []:
        raise InputError("--headways holds no candidate; give at least one above 0")
    settings.check_size(_STARTERS + 3)
    example = spec.with_params({**params, "headway_s": asked[0] if asked else 1.0})
    scenario = with_theorys_model(scenario, example, settings)
    grid, theory_s = asked or search_headways(scenario), theory_headway_s(scenario)
    variants = {
        h: make_variant(scenario, spec.with_params({**params, "headway_s": h}), run_options)
        for h in ([*grid, theory_s] if theory_s else grid)
    }
    baseline = make_baseline(scenario, [variants[grid[0]].spec], run_options)
    fixed = {k: v for k, v in variants[grid[0]].setup.params.items() if k != "headway_s"}
    arguments = controller_arguments(spec.reference, fixed)
    arguments += [] if headways_s is None else ["--headways", list_text(grid)]
    subject = {"controller": spec.name, "set of fixed parameters": fixed}
    everything = [baseline, *variants.values()]

    theory = variants[theory_s] if theory_s else None
    selection = Selection(settings, "headway_s", True, baseline, theory, list(variants.values()))

    def plan() -> Plan[Findings]:
        field = starting_field(grid, [theory_s] if theory_s else [], _STARTERS)
        frame, rows, finalists = yield from _race(selection, variants, field)
        last = finalists[0]
        seeds = settings.seed_range[: len(last.seeds) + last.missing_seeds + last.undefined_seeds]
        findings = yield from selection.confirm(finalists)
        note = (
            f"{len(rows)} of {len(variants)} headways raced. Those with fewer seeds were dropped "
            "early, so compare their gains and not their trips."
        )
        table = (selection.row(frame, baseline, seeds), *(rows[h] for h in sorted(rows)))
        findings = replace(findings, rows=table, notes=(*findings.notes, note))
        return selection.with_theorys_limits(findings, frame, seeds)

    request = Request("optimize", scenario, settings, everything, arguments, subject)
    return run_study(request, plan())


def _race(
    selection: Selection, variants: Mapping[float, Variant], field: list[float]
) -> Plan[tuple[pd.DataFrame, dict[float, Row], list[Row]]]:
    """The runs, each raced headway's row on the seeds that it met, and the last round's rows."""
    rows: dict[float, Row] = {}
    baseline, rounds = selection.baseline, _rounds(selection.settings)
    # On too few seeds a skewed gain looks like a clear loss.
    enough = SEEDS[selection.settings.engine].least
    for number, seeds in enumerate(rounds):
        racing = [baseline, *(variants[h] for h in field)]
        frame = yield Batch(f"Round {number + 1}", racing, seeds, ahead=selection.certain)
        rows |= {h: selection.row(frame, variants[h], seeds) for h in field}
        standing = [row.headway_s or 0.0 for row in ranked([rows[h] for h in field])]
        if not standing:
            break  # No run has a trip in it, and the verdict says so.
        all_lose = all(_loses(rows[h]) for h in standing)
        if number == len(rounds) - 1 or (all_lose and len(seeds) >= enough):
            break
        leader, goal = variants[standing[0]], selection.settings.goal
        field = [
            h
            for h in standing[: _SURVIVORS[number]]
            if len(seeds) < enough
            or not _loses(row_of(frame, ("", variants[h], leader), seeds, goal))
        ]
        if number == 0:
            field += nearest_untried(list(variants), list(rows), standing[:2])
    return frame, rows, [rows[h] for h in field]


def _loses(row: Row) -> bool:
    return row.aim is not None and row.aim.gain.below_zero


def _rounds(settings: Settings) -> list[range]:
    """Each round's seeds: a third, two thirds and all. Fewer than three say too little."""
    counts = {max(3, math.ceil(settings.seed_count * third / 3)) for third in (1, 2, 3)}
    return [settings.seed_range[:count] for count in sorted(counts)]


def starting_field(grid: Sequence[float], hints: Sequence[float], size: int) -> list[float]:
    """The hints, then one by one the grid's value that lies farthest from all chosen so far.

    The grid's ends count as half taken, because the best headway is expected between them.
    """
    field = list(dict.fromkeys(hints))

    def room(value: float) -> float:
        to_end = min(value - grid[0], grid[-1] - value) + (grid[-1] - grid[0]) / size
        return min([to_end, *(abs(value - taken) for taken in field)])

    while len(field) < size and (left := [value for value in grid if value not in field]):
        field.append(max(left, key=room))
    return sorted(field)


def nearest_untried(
    grid: Sequence[float], tried: Sequence[float], leaders: Sequence[float]
) -> list[float]:
    """The untried value nearest to the leaders' midpoint, if any is left."""
    middle = statistics.fmean(leaders)
    left = [value for value in grid if value not in tried]
    return sorted(left, key=lambda value: abs(value - middle))[:1]


class OptimizePresenter(Presenter):
    """Shows tuned parameters against the controller's defaults as well."""

    png = "sweep.png"

    def tables(self) -> list[Table]:
        tables = super().tables()
        if lead := self.study.over_defaults:
            heading = "Against the controller's defaults, on the same seeds"
            tables.insert(1, gain_table(heading, [("tuned", lead)]))
        return tables

    def draw(self, page: Page) -> Figure:
        return plot_tuning(self.study, page) if self.study.defaults else super().draw(page)
