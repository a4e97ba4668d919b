"""Compare controllers with no coordination, on the same seeds."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Unpack

import pandas as pd

from platoonlab.analysis.execution.variants import (
    GIVE_HEADWAY,
    lacks_headway,
    make_baseline,
    make_variant,
)
from platoonlab.analysis.options import LANES, PARAMS, Option, StudyOptions, controllers_option
from platoonlab.analysis.presentation.commands import repeated
from platoonlab.analysis.presentation.presenter import Presenter
from platoonlab.analysis.quantities import Objective
from platoonlab.analysis.records import CAP, Findings, Row
from platoonlab.analysis.statistics.rows import best_row, is_thin, make_row, ranked
from platoonlab.analysis.studies.grids import checked_headways, parse_headways
from platoonlab.analysis.studies.pipeline import Request, calibrator, run_study
from platoonlab.analysis.studies.reporting import Pairing, Plan, report_on, variants_of
from platoonlab.analysis.studies.settings import Settings
from platoonlab.analysis.studies.strategies import Controllers, ResolvedStrategy, resolve_strategies
from platoonlab.analysis.studies.verdicts import NO_TRIPS, ONLY_BASELINE, amount, interval, judge
from platoonlab.analysis.studies.yardsticks import lane_notes, lane_variants
from platoonlab.analysis.study import Study
from platoonlab.harness.running import load_under
from platoonlab.scenarios.reading.loading import ScenarioSource
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.inputs import files_held


@files_held()
def compare(
    scenario: ScenarioSource = "corridor",
    controllers: Annotated[Controllers | None, controllers_option("headway and adaptive")] = None,
    *,
    params: Annotated[Mapping[str, object] | None, PARAMS] = None,
    headways_s: Annotated[
        Iterable[float] | None,
        Option(
            "--headways --headway S,S,...",
            "A row for each, where a controller takes a headway.",
            read=parse_headways,
        ),
    ] = None,
    lanes: Annotated[bool, LANES] = False,
    cap_vph: Annotated[
        float | None,
        Option("--cap VPH", "Add uncontrolled runs under an ideal cap on the inflow.", float),
    ] = None,
    **options: Unpack[StudyOptions],
) -> Study:
    """A row for no coordination and one for each controller, paired seed by seed.

    The default controllers are `headway` and `adaptive`. A `Strategy` gives a controller its own
    parameters and actuation. `params` go to every controller that takes them, and `headways_s`
    gives a row for each headway to every controller that takes `headway_s`. `lanes` adds
    uncontrolled runs in each other lane, and `cap_vph` some under `demand.cap_vph`.
    """
    settings = Settings(**options)
    chosen = ["headway", "adaptive"] if controllers is None else controllers
    headways = [] if headways_s is None else checked_headways(headways_s)
    strategies = resolve_strategies(chosen, params or {}, headways, settings)
    specs = [strategy.spec for strategy in strategies]
    scenario = load_under(scenario, specs, settings.run_options)
    scenario = calibrator(settings).fitted(scenario, specs, settings.engine)
    return comparison(scenario, strategies, lanes, settings, controllers is None, cap_vph)()


def comparison(
    scenario: Scenario,
    strategies: Sequence[ResolvedStrategy],
    lanes: bool,
    settings: Settings,
    may_skip: bool,
    cap_vph: float | None = None,
) -> Callable[[], Study]:
    """Check all that can be known to fail, and give the function that starts the runs.

    With `may_skip`, a controller that lacks a headway here gets an empty row in place of an error.
    """
    specs = [strategy.spec for strategy in strategies]
    baseline = make_baseline(scenario, specs, settings.run_options)
    other_lanes = lane_variants(baseline) if lanes else {}
    pairs: list[Pairing] = [("none", baseline, baseline)]
    texts, skipped = [], []
    for strategy in strategies:
        name, spec = strategy.name, strategy.spec
        if may_skip and (cause := lacks_headway(scenario, spec)):
            pairs.append((name, spec, baseline))
            skipped.append(f"{name} was not run, because {cause}; {GIVE_HEADWAY}.")
        else:
            pairs.append((name, make_variant(scenario, spec, strategy.options), baseline))
            texts.append(strategy.text)
    if cap_vph is not None:
        capped = make_baseline(scenario, specs, settings.run_options, {"demand.cap_vph": cap_vph})
        pairs.append((CAP, capped, baseline))
    count = len(pairs)
    pairs += [(name, variant, baseline) for name, variant in other_lanes.items()]
    settings.check_size(len(pairs))
    arguments = repeated("--controller", texts or ["none"]) + ["--lanes"] * lanes
    arguments += [] if cap_vph is None else ["--cap", f"{cap_vph:g}"]

    def plan() -> Plan[Findings]:
        frame, findings = yield from report_on(settings, "Compare", pairs, settings.seed_range)
        rows, by_lane = findings.rows[:count], findings.rows[count:]
        tried = [row for row in rows[1 : len(specs) + 1] if row.setup.key]
        notes = (*findings.notes, *lane_notes(by_lane), *_harm(tried), *_lead(frame, tried))
        notes += tuple(skipped)
        notes += tuple(
            judge(f"An ideal cap of {cap_vph:g} veh/h", r) for r in rows[len(specs) + 1 :]
        )
        return replace(findings, verdict=_verdict(tried), rows=rows, lanes=by_lane, notes=notes)

    request = Request("compare", scenario, settings, variants_of(pairs), arguments)
    return lambda: run_study(request, plan())


def _verdict(rows: Sequence[Row]) -> str:
    if not rows:
        return ONLY_BASELINE
    if (best := best_row(rows)) is None:
        return NO_TRIPS
    said = judge(best.strategy if len(rows) == 1 else f"The best of these, {best.strategy},", best)
    if best.aim and best.aim.gain.low == best.aim.gain.high == 0:
        said += " It changed nothing on any seed; `run --out` shows whether it gave an order."
    return said


def _harm(rows: Sequence[Row]) -> tuple[str, ...]:
    """The rows that clearly lose, other than the best, of which the verdict speaks."""
    worse = [row.strategy for row in ranked(rows)[1:] if row.aim and row.aim.gain.below_zero]
    return (f"Worse than no control: {', '.join(worse)}.",) if worse else ()


def _lead(frame: pd.DataFrame, rows: Sequence[Row]) -> tuple[str, ...]:
    """The best row paired with the second, which it may lead although their intervals overlap."""
    if len(standing := ranked(rows)) < 2:
        return ()
    first, second = standing[:2]
    name, goal = first.objective, Objective(first.objective, first.maximize)
    lead = make_row(frame, "", first.setup, second.setup, first.seeds, goal).aim
    if lead is None or is_thin(first) or is_thin(second):
        return ()
    return (
        f"Paired with {second.strategy}, {first.strategy} gains "
        f"{amount(lead.gain.mean, name, True)} ({interval(lead.gain, name)}).",
    )


class ComparePresenter(Presenter):
    """Shows a bar for each strategy."""

    png = "sweep.png"
