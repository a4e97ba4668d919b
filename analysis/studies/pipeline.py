"""The one flow of every study: runs, results, a frame, findings, and then tables and figures."""

import contextlib
import shlex
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

import pandas as pd

from platoonlab.analysis.calibration.models import Calibrator
from platoonlab.analysis.execution.runner import Runner, Workers
from platoonlab.analysis.execution.variants import Variant
from platoonlab.analysis.presentation.commands import run_command, scenario_argument
from platoonlab.analysis.presentation.publishing import publish
from platoonlab.analysis.quantities import check_objective
from platoonlab.analysis.records import Findings, MissingRun, Setup
from platoonlab.analysis.statistics.frames import metrics_in, runs_frame
from platoonlab.analysis.storage.controllers import record_sources
from platoonlab.analysis.storage.files import write_file
from platoonlab.analysis.storage.folder import (
    SCENARIO_FILE,
    Manifest,
    Results,
    assemble,
    claim,
    default_folder,
    edited,
    write_results,
)
from platoonlab.analysis.storage.versions import machine, versions
from platoonlab.analysis.studies.consequences import with_consequences
from platoonlab.analysis.studies.reporting import Plan
from platoonlab.analysis.studies.settings import FRESH_OFFSET, Settings
from platoonlab.analysis.studies.warnings import (
    study_warnings,
    with_conflicts,
    with_engines_limits,
    with_laws,
    with_run_faults,
)
from platoonlab.analysis.studies.yardsticks import with_ceiling, with_own_gains
from platoonlab.analysis.study import Study
from platoonlab.harness.loading.spec import ControllerSpec
from platoonlab.harness.output.result import TRIP
from platoonlab.scenarios.errors import InputError, RunError, warn
from platoonlab.scenarios.keys.sections import Sumo
from platoonlab.scenarios.reading.loading import to_toml
from platoonlab.scenarios.reading.needs import Use, lacking
from platoonlab.scenarios.reading.network import relative_path
from platoonlab.scenarios.scenario import Scenario


@dataclass(frozen=True)
class Request:
    """A study, checked and ready to start."""

    kind: str
    scenario: Scenario
    settings: Settings
    variants: Sequence[Variant]
    arguments: Sequence[str]
    """The words of its command line that are its own."""
    subject: Mapping[str, object] = field(default_factory=dict)
    """What must stay the same in its folder, beyond what every study fixes."""
    files: Mapping[str, str] = field(default_factory=dict)
    """What its command reads beside the scenario, by name."""
    specs: Sequence[ControllerSpec] = ()
    """Its controllers, where their variants have to wait for a calibration."""
    versions: Mapping[str, str] = field(default_factory=dict)
    """The versions of the libraries that its choices depend on."""
    lays_out_runs: bool = False
    """Whether it builds its runs' roads or demand, so that `platoonlab run` cannot repeat one."""
    has_gains: bool = True
    """Whether its command takes all of `StudyOptions`, and not only `SeedOptions`."""
    ignored_warnings: Collection[str] = ()
    """The keys of `run_warnings` that do not concern it."""


def run_study(request: Request, plan: Plan[Findings]) -> Study:
    """Take the study's folder and its workers, follow the plan, and write what it finds."""
    controllers = [*(variant.spec for variant in request.variants), *request.specs]
    if not any(spec.has_metrics for spec in controllers):
        check_objective(request.settings.objective)
    settings, manifest = request.settings, _manifest(request)
    code = [spec.fingerprint for spec in controllers if spec.reference != "none"]
    folder = default_folder(manifest, code) if settings.out is None else Path(settings.out)
    manifest = replace(manifest, started_in=relative_path(str(Path.cwd()), folder))
    warnings = study_warnings(request.variants, request.ignored_warnings)
    warn(*warnings, once=True)
    workers = _workers(settings)
    with (
        contextlib.closing(workers.start()) as executor,
        claim(folder, manifest, reuse=not settings.rerun) as store,
    ):
        runner = Runner(executor, store, workers)
        try:
            findings, frame = _follow(plan, runner, settings)
            findings = with_laws(with_conflicts(with_consequences(findings, frame)))
            findings = with_engines_limits(findings, frame, settings.engine)
            variants = {key: variant for key, (variant, _) in runner.asked.items()}
            if settings.ceiling:
                findings, _ = _follow(with_ceiling(findings, variants), runner, settings)
            if settings.run_options.trips:
                paying = with_own_gains(
                    findings,
                    variants,
                    lambda key, seed: folder / store.used[key, seed].file("trips"),
                )
                findings, _ = _follow(paying, runner, settings)
        except KeyboardInterrupt:
            if settings.progress:
                stopped = f"Stopped. {folder} keeps {len(store)} runs; the same command resumes."
                print(stopped, file=sys.stderr)
            raise
        ran = [variant for variant, _ in runner.asked.values() if _is_reported(variant)]
        setups = [variant.setup for variant in ran]
        sources = record_sources(folder, (variant.spec for variant in ran))
        changes = [(name, "its code") for name in edited(folder, setups, sources.values())]
        for name, what in changes + store.changed_files():
            warn(
                f"the rows of {name} in {folder} are replaced, because {what} has changed; "
                "runs.jsonl keeps the old runs"
            )
        notes = (*_step_note(ran), *findings.notes)
        findings = replace(findings, notes=notes, warnings=(*warnings, *findings.warnings))
        results = replace(_results(request, manifest, folder, runner, findings), sources=sources)
        study = assemble(folder, manifest, results, store.used.values())
        write_results(folder, results)
        if settings.rerun:
            store.drop_older_tables()
        for name, text in request.files.items():
            write_file(folder / name, text)
        specs = {variant.setup.key: variant.spec for variant in ran}
        return publish(
            study,
            specs,
            report=settings.report or settings.replay,
            replay=settings.replay,
            progress=settings.progress,
        )


def _follow(
    plan: Plan[Findings], runner: Runner, settings: Settings
) -> tuple[Findings, pd.DataFrame]:
    """What the plan finds, and the last frame that it was sent."""
    frame = pd.DataFrame()
    try:
        batch = next(plan)
        while True:
            runner.run(batch)
            measuring = any(variant.is_calibration for variant in batch.variants)
            frame = runs_frame(runner.finished(measuring=measuring))
            if not measuring:
                _check_defined(frame, settings)
            batch = plan.send(frame)
    except StopIteration as end:
        return end.value, frame


def _is_reported(variant: Variant) -> bool:
    """Whether the variant has a row. Watches and nudges only serve the rows of others."""
    return not (variant.setup.is_watch or variant.setup.is_nudge)


def _check_defined(frame: pd.DataFrame, settings: Settings) -> None:
    if frame[TRIP].isna().all():
        return
    check_objective(settings.objective, metrics_in(frame))
    if settings.objective not in frame or frame[settings.objective].isna().all():
        raise InputError(
            f"no run of this scenario on --engine {settings.engine} has a value of "
            f"{settings.objective}; choose an --objective that `platoonlab run --json` shows for it"
        )


def calibrator(settings: Settings) -> Calibrator:
    """What calibrates for a study, on that study's workers."""
    return Calibrator(_workers(settings))


def with_theorys_model(scenario: Scenario, spec: ControllerSpec, settings: Settings) -> Scenario:
    """The scenario for a study of headways, which can do without theory's row if need be."""
    scenario = calibrator(settings).fitted(scenario, [spec], settings.engine)
    if scenario.cavs.share or not scenario.platoons.share:
        return scenario
    try:
        return calibrator(settings).fitted(scenario)
    except (InputError, RunError) as error:
        warn(str(error))
        return scenario


def _step_note(variants: Iterable[Variant]) -> tuple[str, ...]:
    """A note that names the step that the runs share, unless it is the usual one."""
    in_sumo = (v for v in variants if v.options.engine == "sumo" and not v.is_calibration)
    steps_s = {variant.scenario.sumo.step_s for variant in in_sumo}
    shared_s = steps_s - {Sumo().step_s} if len(steps_s) == 1 else ()
    return tuple(f"All runs have a time step of {step_s:g} s." for step_s in shared_s)


def _workers(settings: Settings) -> Workers:
    return Workers(**{option.name: getattr(settings, option.name) for option in fields(Workers)})


def _results(
    request: Request, manifest: Manifest, folder: Path, runner: Runner, findings: Findings
) -> Results:
    scenario = scenario_argument(request.scenario, str(folder / SCENARIO_FILE))

    def command(setup: Setup, seed: int) -> str:
        if request.lays_out_runs:
            seeds = ["--seeds", "1", "--first-seed", str(seed % FRESH_OFFSET)]
            return shlex.join(["platoonlab", request.kind, scenario, *request.arguments, *seeds])
        # `--set` would refuse a key that acts only in other rows.
        variant = runner.asked[setup.key][0]
        task = "calibrate" if variant.is_calibration else "run"
        runs = [(variant.scenario, Use(setup.engine, True, setup.safety, task))]
        acting = {key: value for key, value in setup.overrides.items() if not lacking(key, runs)}
        return run_command(scenario, replace(setup, overrides=acting), seed, manifest.backend)

    # A calibration overloads the road on purpose, and one that loses a seed leaves no row short.
    calibrated = {run.setup.key for run in runner.finished(measuring=True)}
    missing, warnings = [], list(findings.warnings)
    for setup, seed, reason in runner.failures:
        if setup.is_nudge:
            remedy = "Repeat the command to try it again."
            warnings.append(f"the nudge lacks seed {seed}: {reason}. {remedy}")
        elif setup.key in calibrated:
            remedy = f"To repeat it: {command(setup, seed)}"
            warnings.append(f"a case is calibrated without seed {seed}: {reason}. {remedy}")
        else:
            missing.append(MissingRun(setup, seed, reason, command(setup, seed)))
    findings = replace(findings, warnings=tuple(warnings))
    asked = tuple(
        (variant.setup, tuple(sorted(seeds)))
        for variant, seeds in runner.asked.values()
        if _is_reported(variant) and not variant.is_calibration
    )
    every = sorted({seed for _, seeds in asked for seed in seeds})
    return Results(
        findings=with_run_faults(findings, runner.runs, missing),
        command=manifest.command,
        seeds=tuple(seed for seed in every if seed < FRESH_OFFSET),
        fresh_seeds=tuple(seed for seed in every if seed >= FRESH_OFFSET),
        missing=tuple(missing),
        runs=asked,
    )


def _manifest(request: Request) -> Manifest:
    settings, scenario = request.settings, request.scenario
    words = ["platoonlab", request.kind, scenario_argument(scenario, SCENARIO_FILE)]
    words += request.arguments
    words += ["--engine", settings.engine, "--actuation", settings.actuation] * request.has_gains
    words += ["--seeds", str(settings.seed_count), "--first-seed", str(settings.first_seed)]
    words += ["--precision", f"{settings.precision_s}"] if settings.precision_s else []
    words += ["--trajectories"] if settings.trajectories else ["--trips"] * settings.trips
    words += ["--ceiling"] * settings.ceiling
    words += ["--figure-width", settings.figure_width] if settings.figure_width else []
    subject = dict(request.subject)
    for name in ("fuel", "safety"):
        if getattr(settings.run_options, name):
            words, subject[f"option --{name}"] = [*words, f"--{name}"], "given"
    if settings.objective != TRIP:
        words += ["--objective", settings.objective]
        subject["objective"] = settings.objective
    words += ["--maximize"] * settings.maximize
    if settings.goal.maximize:
        subject["option --maximize"] = "given"
    return Manifest(
        kind=request.kind,
        engine=settings.engine,
        actuation=settings.actuation,
        subject=subject,
        versions={**versions(settings.engine), **request.versions, **machine()},
        scenario_toml=to_toml(scenario),
        backend=settings.backend,
        name=scenario.name,
        seeds=tuple(settings.seed_range),
        command=shlex.join(words),
    )
