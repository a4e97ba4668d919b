"""What a reader must know before trusting a table."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

import pandas as pd

from platoonlab.analysis.execution.variants import Variant
from platoonlab.analysis.records import Findings, MissingRun, Row, StudyRun
from platoonlab.analysis.statistics.intervals import estimate, seeds_for_skew
from platoonlab.analysis.statistics.rows import gains_by_seed, is_thin, runs_of, verdict_row
from platoonlab.analysis.studies.settings import SEEDS
from platoonlab.analysis.studies.verdicts import (
    LAWS_BASELINE,
    advising,
    amount,
    guard_sentence,
    interval,
)
from platoonlab.controllers.headway import no_headway
from platoonlab.harness.output.result import TRAFFIC
from platoonlab.harness.running import ENGINE_NAMES, judges_speeds_without_lanes, run_warnings
from platoonlab.scenarios.keys.assignments import assignments
from platoonlab.scenarios.road.model import FluidParameters, has_sound_model
from platoonlab.scenarios.roads import road_of
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.schema import names_a_file, parse_options

_CAPACITY_TOLERANCE = 0.05
_CONFLICTS = "safety.conflicts"
_LISTED = 5
_LIGHT_LOAD = 0.6
_CONGESTED_RATIO = 1.25
"""A trip this many times that at the speed limit has met more than dense traffic."""


def study_warnings(variants: Sequence[Variant], ignored: Collection[str]) -> tuple[str, ...]:
    """The warnings that are known before any run has started."""
    scenarios, options = [variant.scenario for variant in variants], variants[0].options
    warnings = _one_of_each_kind(variants, ignored)
    sumo_options = {name for scenario in scenarios for name in parse_options(scenario.sumo.options)}
    if options.engine == "sumo" and (files := sorted(filter(names_a_file, sumo_options))):
        warnings.append(
            f"every run of a study writes to the same file for --{files[0]} in sumo.options, so "
            "that file will be of no use; give it to `platoonlab run` instead"
        )
    if options.fuel and len({scenario.platoons.share for scenario in scenarios}) > 1:
        warnings.append(
            "fuel falls with platoons.share partly because automated vehicles do not dawdle, in a "
            "platoon or not. That is no saving of platooning: compare with platoons.size=1 instead"
        )
    return tuple(warnings)


def _one_of_each_kind(variants: Sequence[Variant], ignored: Collection[str]) -> list[str]:
    """Each kind of warning once. One that only some of the scenarios raise says which."""
    raised: dict[str, dict[str, str]] = defaultdict(dict)
    names = [", ".join(assignments(variant.setup.overrides)) for variant in variants]
    for name, variant in zip(names, variants, strict=True):
        for kind, warning in run_warnings(variant.scenario, variant.spec, variant.options).items():
            if kind not in ignored:
                raised[kind].setdefault(name, warning)
    warnings = []
    for by_scenario in raised.values():
        (first, warning), *others = by_scenario.items()
        is_general = len(by_scenario) == len(set(names)) and len(set(by_scenario.values())) == 1
        if first and not is_general:
            named = "; ".join(name for name, _ in others[:_LISTED]) + "; …" * bool(others[_LISTED:])
            warning = f"with {first}{f' (and likewise with {named})' if others else ''}: {warning}"
        warnings.append(warning)
    return warnings


def with_run_faults(
    findings: Findings, runs: Sequence[StudyRun], missing: Sequence[MissingRun]
) -> Findings:
    """The findings, with invalid and missing runs spoken of in the verdict and the warnings."""
    verdict, warnings = findings.verdict, []
    if invalid := [run for run in runs if run.result.problems]:
        first = invalid[0]
        warnings.append(
            f"{len(invalid)} of {len(runs)} runs are INVALID, so the rows marked so cannot be "
            f"trusted. The first is {first.setup.controller} on seed {first.seed}: "
            f"{', '.join(first.result.problems)}. runs.csv lists them all."
        )
        verdict = _with_invalid(findings, f"{len(invalid)} of {len(runs)} runs")
    if missing:
        warnings.append(
            f"{len(missing)} of {len(runs) + len(missing)} runs are MISSING after two tries. "
            "Each row pairs only the seeds that it has; repeat the command to try them again."
        )
        verdict = f"INCOMPLETE ({len(missing)} missing):\n{verdict}"
    if unlike := _unlike_traffic(findings, runs):
        verdict += (
            f"\nBut {', '.join(unlike)} did not meet the same traffic as the runs without "
            "control: SUMO drew or inserted other vehicles, so a part of the difference is chance."
        )
    for name, alterations in _alterations(findings).items():
        verdict += (
            f"\nBut {name} changes the experiment: it {' and '.join(alterations)}. "
            "Its figures are not those of control alone."
        )
    warnings += [
        f"Under {_named(row)}, {row.off_lane_share:.0%} of platoons passed the bottleneck in "
        "another lane, so its gain includes that of the choice of lane."
        for row in findings.rows
        if row.changes_lane
    ]
    return replace(findings, verdict=verdict, warnings=(*warnings, *findings.warnings))


def _with_invalid(findings: Findings, count: str) -> str:
    """The verdict is not valid only if it rests on an invalid run."""
    fault = f"{count} lost vehicles or had collisions"
    if (row := verdict_row(findings)) and not row.invalid_runs:
        return f"{findings.verdict}\nIts own runs are valid, but in other rows {fault}."
    spoilt = (r.case for r in (*findings.rows, *findings.ceilings) if r.case and r.invalid_runs)
    cases = ", ".join(f'"{case}"' for case in dict.fromkeys(spoilt))
    return f"NOT VALID{f' in {cases}' if cases else ''} ({fault}):\n{findings.verdict}"


def _stated_rows(findings: Findings) -> list[Row]:
    """The rows of the table, and those of the headline."""
    rows = (*findings.rows, findings.theory, findings.optimum, findings.defaults)
    return [row for row in rows if row]


def _unlike_traffic(findings: Findings, runs: Sequence[StudyRun]) -> list[str]:
    """The rows with a run on an imported road whose vehicles were not those of its baseline."""
    by_key = {(run.setup.key, run.seed): run for run in runs}
    unlike = (
        _named(row)
        for row in _stated_rows(findings)
        for seed in row.seeds
        if (run := by_key.get((row.setup.key, seed)))
        and (baseline := by_key.get((row.baseline_key, seed)))
        and run.setup.overrides == baseline.setup.overrides
        and run.result.measures.get(TRAFFIC) != baseline.result.measures.get(TRAFFIC)
    )
    return list(dict.fromkeys(unlike))


def _alterations(findings: Findings) -> dict[str, list[str]]:
    by_strategy: dict[str, set[str]] = defaultdict(set)
    for row in _stated_rows(findings):
        by_strategy[row.strategy].update(row.alterations)
    return {name: sorted(alterations) for name, alterations in by_strategy.items() if alterations}


def with_conflicts(findings: Findings) -> Findings:
    """The findings, whose verdict says where a gain in time comes with clearly more conflicts."""
    headline = {"the best setting": findings.optimum, "theory's headway": findings.theory}
    headline["the untuned controller"] = findings.defaults
    named = headline.items() if findings.optimum else [(_cell(r), r) for r in findings.rows]
    rises: dict[tuple[str, str | None], str] = {}
    for name, row in named:
        if not (row and row.gain and row.gain.above_zero):
            continue
        if (rise := row.change_in(_CONFLICTS)) and rise.above_zero:
            conflicts = row.measures[_CONFLICTS]
            rises.setdefault(
                (row.setup.key, row.case),
                f"{amount(rise.mean, _CONFLICTS)} more a run under {name}, against "
                f"{amount(conflicts.baseline, _CONFLICTS)} without control "
                f"({interval(rise, _CONFLICTS)})",
            )
    if not rises:
        return findings
    clauses = list(rises.values())
    rest = f"; and likewise in {len(clauses) - _LISTED} more rows" * (len(clauses) > _LISTED)
    more = f"But a gain in time comes with more conflicts: {'; '.join(clauses[:_LISTED])}{rest}."
    return replace(findings, verdict=f"{findings.verdict}\n{more}")


def with_laws(findings: Findings) -> Findings:
    """The findings, whose verdict says what a law is set against, and how long its guard braked."""
    best = [row for row in (findings.optimum, findings.defaults) if row and row.has_law]
    if not (rows := best or [row for row in findings.rows if row.has_law]):
        return findings
    against = f"{LAWS_BASELINE} " * (not all(row.is_baseline for row in rows))
    return replace(findings, verdict=f"{findings.verdict}\n{against}{guard_sentence(rows)}")


def _cell(row: Row) -> str:
    """A row's name, with the scenario that it is in where there are several."""
    keys = "" if row.case else ", ".join(assignments(row.setup.overrides))
    return f"{_named(row)} with {keys}" if keys else _named(row)


def with_engines_limits(findings: Findings, frame: pd.DataFrame, engine: str) -> Findings:
    """The findings, with what the engine or the number of seeds cannot answer."""
    rows = (
        [findings.theory, findings.optimum, findings.over_defaults]
        if findings.optimum
        else list(findings.rows)
    )
    reported = [row for row in (*rows, *findings.lanes) if row and row.gain and not row.is_baseline]
    if findings.optimum and not findings.chosen:
        reported += [row for row in findings.rows if row.gain and not row.is_baseline]
    verdict, warnings = findings.verdict, findings.warnings
    if any(
        judges_speeds_without_lanes(engine, r.setup.actuation, r.setup.reference) for r in reported
    ):
        verdict += (
            f"\nThis is {ENGINE_NAMES[engine]}, which has no lanes: SUMO may say the opposite."
        )
    needs = {_named(row): n for row in reported if (n := _seeds_lacking(frame, row, engine))}
    if needs:
        verdict, advised = advising(verdict, max(*needs.values(), SEEDS[engine].default))
        verdict += "\nThe seeds are too few for so skewed a sample; see the warning."
        warnings += (
            f"too few seeds for the skewed gains of {', '.join(needs)}: a few seeds hold most of "
            "the effect, so a 95% interval misses the truth far more often than 1 time in 20, and "
            f"can have the wrong sign. Use --seeds {advised} or more.",
        )
    return replace(findings, verdict=verdict, warnings=warnings)


def _named(row: Row) -> str:
    return f'{row.strategy} in "{row.case}"' if row.case else row.strategy


def _seeds_lacking(frame: pd.DataFrame, row: Row, engine: str) -> int | None:
    """How many seeds the row's interval needs, if it has fewer."""
    if is_thin(row):
        return None
    has_platoons = runs_of(frame, row.baseline_key, row.seeds)["platoons"].any()
    needed = max(
        SEEDS[engine].least if has_platoons else 0, seeds_for_skew(gains_by_seed(frame, row))
    )
    # A small sample understates its own skewness.
    return 2 * needed if 1 < len(row.seeds) < needed else None


def theory_note(scenario: Scenario) -> tuple[str, ...]:
    """Why a study of headways has no row for theory's, where there are platoons to keep one."""
    if not (scenario.platoons.share or scenario.cavs.share):
        return ()
    cause = "theory needs this road's [model], which `platoonlab calibrate` measures"
    if scenario.cavs.share or has_sound_model(scenario):
        cause = no_headway(scenario)
    return (f"No row is theoretically optimal, because {cause}.",)


def theory_warnings(scenario: Scenario, uncontrolled: pd.DataFrame) -> tuple[str, ...]:
    """Where SUMO's uncontrolled runs contradict the capacities that theory's headway rests on."""
    model = FluidParameters.of(scenario)
    discharges = uncontrolled["queue_discharge_vph"].dropna()
    # The odd short queue says little about what the bottleneck carries.
    queued = 2 * len(discharges) > len(uncontrolled)
    contradictions = []
    if queued and (measured := estimate(discharges)):
        expected_vph = model.bottleneck_capacity_vph * (1 - scenario.model.capacity_drop)
        noise_vph = measured.margin or 0.0
        if abs(measured.mean - expected_vph) > max(noise_vph, _CAPACITY_TOLERANCE * expected_vph):
            contradictions.append(
                f"queues discharged at {measured.mean:.0f} veh/h, "
                f"where the model has {expected_vph:.0f}"
            )
    trip_s = uncontrolled["mainline_time_s"].mean()
    free_s = (road_of(scenario).mainline_trip_m or float("inf")) / scenario.road.speed_limit_mps
    if queued and model.load < _LIGHT_LOAD and trip_s > _CONGESTED_RATIO * free_s:
        contradictions.append(
            f"cars took {trip_s:.0f} s against {free_s:.0f} s at the speed limit, "
            f"where the model's load of {model.load:.2f} means free flow"
        )
    excess_vph = model.platoons_per_h * model.effective_size_veh - model.spare_capacity_vph
    backlog_veh = excess_vph * scenario.demand.duration_s / 3600
    if (
        len(uncontrolled)
        and not queued
        and backlog_veh > model.buffer_veh
        and not scenario.demand.varies
    ):
        contradictions.append(
            f"traffic flowed freely, where the model's queue grows to {backlog_veh:.0f} vehicles"
        )
    if not contradictions:
        return ()
    return (
        "Theory's headway rests on capacities that the uncontrolled runs contradict: "
        f"{', and '.join(contradictions)}. `platoonlab calibrate` fits [model] to the road.",
    )
