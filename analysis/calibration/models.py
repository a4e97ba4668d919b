"""From a calibration's seeds to a `[model]`, and the calibration that a command makes by itself.

A calibration takes the same way as a run, so it is stored, shared and sent to a cluster.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from platoonlab.analysis.calibration.breakdown import experiment_code, site_of
from platoonlab.analysis.calibration.measurement import (
    BLOCKED,
    BROKE_DOWN,
    measure_name,
    measure_road,
)
from platoonlab.analysis.execution.runner import Batch, Workers, run_batch
from platoonlab.analysis.execution.variants import (
    Variant,
    as_calibration,
    as_experiment,
    make_unwatched,
    placed,
    with_one_step,
)
from platoonlab.analysis.execution.worker import Failure, Procedure
from platoonlab.analysis.records import Estimate
from platoonlab.analysis.statistics.intervals import estimate
from platoonlab.harness.ctm.diagram import least_buffer_veh
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.lookup import resolve_controller
from platoonlab.harness.loading.spec import ControllerSpec
from platoonlab.harness.macroscopic import check_has_no_lanes
from platoonlab.harness.running import ENGINE_NAMES, stale_bottlenecks
from platoonlab.scenarios.errors import InputError, RunError, warn
from platoonlab.scenarios.keys.sections import ONLY_UNDER_CONTROL, RATES, Ctm, Model
from platoonlab.scenarios.reading.loading import load_alone, load_scenario
from platoonlab.scenarios.road.chain import Bottleneck, bottlenecks_of
from platoonlab.scenarios.road.model import capacity_choices
from platoonlab.scenarios.roads import road_of
from platoonlab.scenarios.scenario import Scenario, open_road, with_sure_orders

SEEDS = range(3)
RUNS_A_SEED = 4
DIGITS = {
    "model.mainline_capacity_vph": -1,
    "model.ramp_capacity_vph": -1,
    "platoons.spacing_ratio": 2,
    "model.buffer_veh": 0,
    "model.capacity_drop": 3,
    "model.stream_speed_mps": 1,
}
"""The scenario keys that a calibration sets, each with the digits that are kept."""

NO_CAPACITY = (
    *("events", "road.reserved_lane"),
    *RATES,
    *("demand.scale", "demand.arrivals", "demand.duration_s", "network.begin_s"),
    *("platoons.share", "platoons.departures", "platoons.min_speed_mps"),
    *("model.", "ctm.", "sumo.drain_limit_s"),
    *ONLY_UNDER_CONTROL,
)
"""The beginnings of the keys that leave what the road carries, in effective vehicles, as it is."""
_REMEDY = "write mainline_capacity_vph and ramp_capacity_vph into [model] yourself"

Overrides = Mapping[str, object]
Readers = Sequence[ControllerSpec] | None
"""The controllers that may go by the model, or None where the command itself does."""


def calibration_of(scenario: Scenario, overrides: Overrides, number: int = 0) -> Variant:
    """One bottleneck's calibration. Rows that differ only in their demand have the same one."""
    changes = {key: value for key, value in overrides.items() if not key.startswith(NO_CAPACITY)}
    site = load_alone(bottlenecks_of(open_road(load_scenario(scenario, changes)))[number])
    site = with_sure_orders(site).model_copy(update={"model": Model(), "ctm": Ctm()})
    site = with_one_step(site_of(site), [{}])
    return placed(make_calibration(site, measure_road, RunOptions()), changes)


def make_calibration(site: Scenario, measure: Procedure, options: RunOptions) -> Variant:
    """The variant that measures a site without control."""
    runs = make_unwatched(site, resolve_controller("none"), options)
    return as_calibration(as_experiment(runs, measure, measure.__name__, experiment_code()))


def fit(
    site: Scenario, seeds: Sequence[Mapping[str, float]]
) -> tuple[dict[str, object], dict[str, Estimate], tuple[str, ...]]:
    """From each seed's measures: the keys to set, their estimates, and any warnings."""
    samples = {key: [measures[measure_name(key)] for measures in seeds] for key in DIGITS}
    estimates = {key: mean for key, sample in samples.items() if (mean := estimate(sample))}
    values = {key: round(estimates[key].mean, digits) for key, digits in DIGITS.items()}
    values["model.capacity_drop"] = max(0.0, values["model.capacity_drop"])
    # A merge that few cars use takes next to nothing from the mainline.
    values["model.ramp_capacity_vph"] = max(10.0, values["model.ramp_capacity_vph"])
    measured_veh = values.pop("model.buffer_veh")
    keys: dict[str, object] = {**values, "model.measured_with": capacity_choices(site)}
    keys["model.fixed"] = []
    least_veh = math.ceil(least_buffer_veh(load_scenario(site, keys)))
    warnings = []
    if unblocked := sum(not measures[BLOCKED] for measures in seeds):
        warnings.append(
            f"the off-ramp stayed free on {unblocked} of {len(seeds)} seeds, so "
            "model.buffer_veh is a lower bound"
        )
    if flowing := sum(not measures[BROKE_DOWN] for measures in seeds):
        warnings.append(
            f"the bottleneck never broke down on {flowing} of {len(seeds)} seeds, so it may "
            "carry more than was measured"
        )
    if measured_veh < least_veh:
        warnings.append(
            f"model.buffer_veh is raised from {measured_veh:g} to {least_veh}, the least that the "
            "CTM can spread over link 2"
        )
    return keys | {"model.buffer_veh": max(measured_veh, least_veh)}, estimates, (*warnings,)


def unfixed(site: Scenario, values: Overrides) -> dict[str, object]:
    """A calibration's values, less those that the user has fixed."""
    fixed = site.model.fixed or ()
    kept = {key: value for key, value in values.items() if key.partition(".")[2] not in fixed}
    return kept | {"model.fixed": list(fixed)}


@dataclass(frozen=True)
class Calibrator:
    """Gives a scenario a measured `[model]` where a command would go by another road's."""

    workers: Workers = field(default_factory=Workers)

    def fitted(self, scenario: Scenario, readers: Readers = None, engine: str = "sumo") -> Scenario:
        """The scenario, with a measured `[model]` wherever a stale one would be read."""
        return load_scenario(scenario, self.models(scenario, [{}], readers, engine)[0])

    def models(
        self, scenario: Scenario, rows: Sequence[Overrides], readers: Readers, engine: str
    ) -> list[dict[str, object]]:
        """For the scenario under each of these overrides, the keys that mend its `[model]`."""
        stale = [_stale(scenario, row, readers, engine) for row in rows]
        models: list[dict[str, object]] = [{} for _ in rows]
        if not (variants := {v.setup.key: v for in_row in stale for _, v in in_row}):
            return models
        warn(
            f"{scenario.name} has no [model] that was measured on this road, so it is calibrated "
            f"first, in SUMO on {len(SEEDS)} seeds. The runs are stored, and `platoonlab "
            "calibrate` writes a scenario with more precise values. model.fixed keeps your own",
            once=True,
        )
        measured = self._measured(list(variants.values()))
        for keys, in_row in zip(models, stale, strict=True):
            for bottleneck, variant in in_row:
                site = bottleneck.scenario
                values, _, doubts = fit(variant.scenario, measured[variant.setup.key])
                values["model.measured_with"] = capacity_choices(site)
                warn(*(f"in the calibration, {doubt}" for doubt in doubts), once=True)
                # Left out, the stream's speed follows the traffic, as it does for other rows.
                if site.model.stream_speed_mps is None and road_of(site).typical_span_m:
                    del values["model.stream_speed_mps"]
                keys |= bottleneck.keyed(unfixed(site, values))
        return models

    def _measured(self, variants: Sequence[Variant]) -> dict[str, list[Mapping[str, float]]]:
        """By each calibration's key, what its seeds measured."""
        outcomes = run_batch(Batch("Calibration", variants, SEEDS), self.workers)
        measured = {}
        for variant, runs in zip(variants, outcomes, strict=True):
            failed = {
                n: r.reason for n, r in zip(SEEDS, runs, strict=True) if isinstance(r, Failure)
            }
            if len(failed) == len(SEEDS):
                raise RunError(
                    f"the road could not be calibrated: {failed[SEEDS[0]]}; or {_REMEDY}"
                )
            warn(*(f"the road is calibrated without seed {n}: {why}" for n, why in failed.items()))
            finished = (run for run in runs if not isinstance(run, Failure))
            measured[variant.setup.key] = [run.result.measures for run in finished]
        return measured


def _stale(
    scenario: Scenario, overrides: Overrides, readers: Readers, engine: str
) -> list[tuple[Bottleneck, Variant]]:
    """Each bottleneck whose stale model would be read, with its calibration."""
    road = load_scenario(scenario, overrides)
    if (stale := stale_bottlenecks(road, readers, engine)) and engine != "sumo":
        check_has_no_lanes(road, ENGINE_NAMES[engine])
    try:
        return [(b, calibration_of(scenario, overrides, b.number)) for b in stale]
    except InputError as error:
        raise InputError(f"the road cannot be calibrated: {error}; or {_REMEDY}") from None
