"""`calibrate`: a scenario file whose model matches its road, and whose road its detectors."""

import math
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from platoonlab.analysis.calibration.breakdown import site_of
from platoonlab.analysis.calibration.measurement import measure_road
from platoonlab.analysis.calibration.models import fit, make_calibration
from platoonlab.analysis.calibration.observations import FIELD, measure_drivers
from platoonlab.analysis.detectors.comparison import Comparison
from platoonlab.analysis.detectors.fitting import DetectorFit, Fitting
from platoonlab.analysis.detectors.summary import fit_text
from platoonlab.analysis.execution.runner import Batch, Workers, batches, completed, run_batch
from platoonlab.analysis.execution.variants import Variant
from platoonlab.analysis.records import Estimate
from platoonlab.analysis.statistics.intervals import estimate
from platoonlab.analysis.storage.files import scenario_targets, write_file
from platoonlab.analysis.studies.settings import Settings
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.macroscopic import in_effective_vehicles
from platoonlab.harness.output.result import RunResult
from platoonlab.scenarios.errors import InputError, RunError, warn
from platoonlab.scenarios.reading.loading import (
    ScenarioSource,
    load_alone,
    load_for,
    load_scenario,
    to_toml,
)
from platoonlab.scenarios.reading.needs import Use
from platoonlab.scenarios.road.chain import Bottleneck, bottlenecks_of
from platoonlab.scenarios.roads import road_of
from platoonlab.scenarios.scenario import Scenario, open_road
from platoonlab.scenarios.sumo.inputs import files_held

_FIT_SEEDS = 4
_HEADER = "# Written by `platoonlab calibrate`, which measured [model] and the spacing ratio.\n"


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` measured and wrote."""

    scenario: Scenario
    """The scenario that was given, with the measured values in place."""
    estimates: Mapping[str, Estimate]
    """By scenario key: the mean over the seeds and its 95% interval."""
    warnings: tuple[str, ...]
    scenario_file: Path
    figure_file: Path
    drivers: Mapping[str, Estimate] = field(default_factory=dict)
    """How the drivers behave without platoons, by figure: `lane_flow_vph`, `wave_kmh` and so on."""
    detectors: DetectorFit | None = None
    """The fit to the detectors, if any were given."""
    detectors_figure_file: Path | None = None


@files_held()
def calibrate(
    scenario: ScenarioSource = "corridor",
    *,
    out: str | os.PathLike[str] | None = None,
    detectors: str | os.PathLike[str] | None = None,
    read: Mapping[str, object] | None = None,
    warm_up_s: float | None = None,
    tune: Mapping[str, tuple[float, float]] | None = None,
    budget: int | None = None,
    hold_back: Collection[str] | None = None,
    seeds: int = 8,
    first_seed: int = 0,
    jobs: int | None = None,
    progress: bool = False,
) -> Calibration:
    """Measure F, R, γ, Θ, the capacity drop and the stream speed in SUMO, and the drivers' habits.

    Writes `calibrated.toml` and `fundamental_diagram.png` to the folder `out`, by default
    `results/calibration`. If `out` ends in `.toml`, it names the scenario file.
    Each bottleneck of a chain is measured alone, as a road that starts at the one before it.

    With `detectors`, the demand and the drivers are first fitted to that file of stations, within
    a `budget` of runs. `tune` has the range of each key to fit in place of the usual three, and
    `hold_back` the stations to judge the fit by. `read` and `warm_up_s` are those of `validate`.
    """
    from platoonlab.analysis.detectors.figure import plot_readings
    from platoonlab.analysis.presentation.plots.calibration import plot_fundamental_diagrams
    from platoonlab.analysis.presentation.plots.style import Page, save_figure

    # Every other key goes into the file, and so to whatever runs that.
    uses = [Use(engine, True, True, "calibrate") for engine in ("sumo", "ctm")]
    loaded = load_for(scenario, *uses)
    settings = Settings(seeds=seeds, first_seed=first_seed, jobs=jobs)
    seed_range, workers = settings.seed_range, Workers(jobs=jobs, progress=progress)
    if detectors is not None:
        comparison = Comparison(loaded, detectors, read, warm_up_s)
        fitting = Fitting(comparison, tune, budget, hold_back, seed_range[:_FIT_SEEDS])
        warn(*comparison.warnings)
    elif any(option is not None for option in (read, warm_up_s, tune, budget, hold_back)):
        raise InputError(
            "--tune, --budget, --hold-back, --read and --warm-up belong to a fit to measurements; "
            "add --detectors FILE"
        )
    variants = _variants(bottlenecks := bottlenecks_of(open_road(loaded)))
    doubts = road_of(loaded).warnings("sumo")
    # A model that does not fit is what a calibration mends.
    warn(*(doubt for kind, doubt in doubts.items() if not kind.startswith("model")), once=True)
    scenario_file, figure_file = scenario_targets(
        Path(out or "results/calibration"),
        "calibrated.toml",
        "fundamental_diagram.png",
        lambda text: text.startswith(_HEADER),
    )
    matched, contours_file = None, None
    if detectors is not None:
        with batches(workers) as run:
            matched = fitting.fit(run, settings.fresh_range[:_FIT_SEEDS])
        loaded = load_scenario(loaded, matched.keys)
        # The fit is kept even if the model then cannot be measured.
        write_file(scenario_file, _HEADER + to_toml(loaded, scenario_file.parent))
        contours = plot_readings(matched.readings, comparison.loops.interval_s, Page())
        contours_file = save_figure(contours, scenario_file.with_suffix(".detectors.png"))
        variants = _variants(bottlenecks := bottlenecks_of(open_road(loaded)))
    try:
        *road_runs, driver_runs = _results(variants, seed_range, workers)
    except RunError as error:
        if matched is None:
            raise
        kept = f"{scenario_file} has the fit to the detectors, but no measured [model]"
        raise RunError(f"{error}\n{kept}:\n\n{fit_text(matched)}") from error
    values: dict[str, object] = {}
    estimates: dict[str, Estimate] = {}
    warnings: tuple[str, ...] = ()
    for bottleneck, runs in zip(bottlenecks, road_runs, strict=True):
        fitted_values, intervals, cautions = fit(
            load_alone(bottleneck), [run.measures for run in runs]
        )
        values |= bottleneck.keyed(fitted_values)
        estimates |= bottleneck.keyed(intervals)
        warnings += tuple(map(bottleneck.located, cautions))
    fitted = load_scenario(loaded, values)
    write_file(scenario_file, _HEADER + to_toml(fitted, scenario_file.parent))
    save_figure(plot_fundamental_diagrams(in_effective_vehicles(fitted), road_runs), figure_file)
    drivers = {
        name: mean
        for name in FIELD
        if (
            mean := estimate([run.measures.get(f"drivers.{name}", math.nan) for run in driver_runs])
        )
    }
    warnings += tuple(matched.warnings() if matched else ())
    return Calibration(
        fitted, estimates, warnings, scenario_file, figure_file, drivers, matched, contours_file
    )


def _variants(bottlenecks: Sequence[Bottleneck]) -> list[Variant]:
    """The calibration of each bottleneck, and then the runs that show how the drivers behave."""
    variants, options = [], RunOptions(record=True)
    for bottleneck in bottlenecks:
        with bottleneck.locating_errors():
            variants.append(
                make_calibration(site_of(load_alone(bottleneck)), measure_road, options)
            )
    equivalent = road_of(variants[0].scenario).equivalent_road()
    return [*variants, make_calibration(equivalent, measure_drivers, RunOptions())]


def _results(variants: Sequence[Variant], seeds: range, workers: Workers) -> list[list[RunResult]]:
    """Each variant's result on each seed. A file that is meant for publishing lacks no seed."""
    return [
        [
            completed(outcome, f"seed {seed} of the calibration").result
            for seed, outcome in zip(seeds, outcomes, strict=True)
        ]
        for outcomes in run_batch(Batch("Calibration", variants, seeds), workers)
    ]
