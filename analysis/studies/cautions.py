"""What a reader must know before trusting a table."""

from collections.abc import Sequence

from analysis.studies.records import Findings, MissingRun, StudyRun
from analysis.studies.statistics import mean_of
from harness.result import RunResult
from scenarios.parameters import FluidParameters
from scenarios.scenario import Scenario

_CAPACITY_TOLERANCE = 0.1
_CONGESTED_EXCESS = 0.25
"""A mainline trip this much longer than at the speed limit has met more than dense traffic."""
_FREE_EXCESS = 0.15
_LIGHT_LOAD = 0.6


def run_cautions(
    findings: Findings, runs: Sequence[StudyRun], missing: Sequence[MissingRun]
) -> tuple[str, tuple[str, ...]]:
    """The verdict and the warnings, with invalid and missing runs spoken of in both."""
    verdict, warnings = findings.verdict, []
    if invalid := [run for run in runs if run.result.problems]:
        first = invalid[0]
        warnings.append(
            f"{len(invalid)} of {len(runs)} runs are INVALID, so the rows marked so cannot be "
            f"trusted. The first is {first.setup.controller} on seed {first.seed}: "
            f"{', '.join(first.result.problems)}. runs.csv lists them all."
        )
        verdict = f"NOT VALID ({len(invalid)} runs lost vehicles or had collisions): {verdict}"
    if missing:
        warnings.append(
            f"{len(missing)} of {len(runs) + len(missing)} runs are MISSING after two tries. "
            "Each row pairs only the seeds that it has; repeat the command to try them again."
        )
        verdict = f"INCOMPLETE ({len(missing)} missing): {verdict}"
    warnings += [
        f"Under {row.strategy}, {row.off_lane_share:.0%} of platoons passed the bottleneck in "
        "another lane, so its gain includes that of the choice of lane."
        for row in findings.rows
        if row.changes_lane
    ]
    return verdict, (*warnings, *findings.warnings)


def theory_cautions(scenario: Scenario, uncontrolled: Sequence[RunResult]) -> tuple[str, ...]:
    """Where the uncontrolled runs contradict the capacities that theory's headway rests on."""
    model, found = FluidParameters.of(scenario), []
    expected_vph = model.bottleneck_capacity_vph * (1 - scenario.model.capacity_drop)
    discharges = [run.queue_discharge_vph for run in uncontrolled]
    # The odd short queue says little about what the bottleneck carries.
    queued = 2 * sum(value is not None for value in discharges) > len(discharges)
    measured_vph = mean_of(discharges) if queued else None
    if measured_vph and abs(measured_vph / expected_vph - 1) > _CAPACITY_TOLERANCE:
        found.append(
            f"queues discharged at {measured_vph:.0f} veh/h, where the model has {expected_vph:.0f}"
        )
    if (trip_s := mean_of([run.mainline_time_s for run in uncontrolled])) is not None:
        free_s = scenario.road.mainline_trip_m / scenario.road.speed_limit_mps
        # An overload builds a wait of (flow/capacity − 1)·T/2 on average over the demand's span.
        flow_vph = model.mainline_vph * (1 - model.share + model.share / model.spacing_ratio)
        wait_s = (flow_vph / model.bottleneck_capacity_vph - 1) * scenario.demand.duration_s / 2
        trip = f"cars took {trip_s:.0f} s against {free_s:.0f} s at the speed limit"
        if model.load < _LIGHT_LOAD and queued and trip_s > (1 + _CONGESTED_EXCESS) * free_s:
            found.append(f"{trip}, where the model's load of {model.load:.2f} means free flow")
        overloaded = wait_s > _CONGESTED_EXCESS * free_s and not scenario.demand.varies
        if overloaded and trip_s < (1 + _FREE_EXCESS) * free_s:
            found.append(f"{trip}, where the model has a queue that grows without end")
    if not found:
        return ()
    return (
        "Theory's headway rests on capacities that the uncontrolled runs contradict: "
        f"{', and '.join(found)}. `platoonlab calibrate` fits [model] to the road.",
    )
