"""Run several headways, or other values, on many seeds, and confirm the best."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Annotated, Unpack

from platoonlab.analysis.execution.runner import Batch
from platoonlab.analysis.execution.variants import make_baseline, make_variant
from platoonlab.analysis.options import CONTROLLER, LANES, PARAMS, Option, StudyOptions
from platoonlab.analysis.presentation.commands import controller_arguments, list_text
from platoonlab.analysis.records import Findings
from platoonlab.analysis.studies.grids import (
    Varied,
    checked_headways,
    default_headways,
    distinct,
    parse_headways,
    vary_option,
)
from platoonlab.analysis.studies.pipeline import Request, calibrator, run_study, with_theorys_model
from platoonlab.analysis.studies.reporting import Plan, Selection, report_on
from platoonlab.analysis.studies.scenario_grid import ScenarioGridPresenter, study_scenario_grid
from platoonlab.analysis.studies.settings import Settings
from platoonlab.analysis.studies.verdicts import ONLY_BASELINE
from platoonlab.analysis.studies.yardsticks import lane_notes, lane_variants
from platoonlab.analysis.study import Study
from platoonlab.controllers.headway import theory_headway_s
from platoonlab.controllers.interface import Controller
from platoonlab.harness.loading.lookup import ControllerSource, find_controller, resolve_controller
from platoonlab.harness.loading.spec import ControllerSpec
from platoonlab.harness.running import load_under
from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.reading.loading import ScenarioSource, load_scenario
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.inputs import files_held


@files_held()
def sweep(
    scenario: ScenarioSource = "corridor",
    controller: Annotated[ControllerSource, CONTROLLER] = "headway",
    *,
    headways_s: Annotated[
        Iterable[float] | None,
        Option(
            "--headways S,S,...",
            "The headways, or FIRST:LAST:STEP. Default: theory's and four around it.",
            read=parse_headways,
        ),
    ] = None,
    vary: Annotated[
        Varied | None, vary_option("Vary a controller's parameter or a scenario key instead.")
    ] = None,
    params: Annotated[Mapping[str, object] | None, PARAMS] = None,
    lanes: Annotated[bool, LANES] = False,
    fresh_seeds: Annotated[
        int | None,
        Option("--fresh-seeds N", "The seeds that confirm the best. Default: as --seeds.", int),
    ] = None,
    **options: Unpack[StudyOptions],
) -> Study:
    """Run each value on the same seeds as no coordination, and confirm the best on fresh ones.

    By default the values are headways around theory's. `vary` names another parameter of the
    controller, or a scenario key such as `platoons.size`, with its values. `params` are the
    controller's fixed parameters, and `lanes` adds uncontrolled runs in each other lane.
    `fresh_seeds` is the number of seeds that confirm the best, by default as many as chose it.
    """
    settings, scenario = Settings(**options, fresh_seeds=fresh_seeds), load_scenario(scenario)
    if vary and (len(vary) > 1 or headways_s is not None):
        raise InputError(
            "a sweep varies one thing: give --headways or one --vary, and fix the rest with "
            "--param or --set. `platoonlab regimes` varies two scenario keys"
        )
    name, values = next(iter(vary.items())) if vary else ("headway_s", headways_s)
    spec = find_controller(controller)
    if spec.has_law and not (vary or spec.takers(name)):
        raise InputError(
            f"{spec.name} keeps no headway between platoons; give one of its parameters or a "
            "scenario key, as in --vary time_gap_s=0.6,0.9 or --vary following.beacon_loss=0,0.5"
        )
    if "." in name and values is not None and not spec.takers(name):
        if fresh_seeds is not None:
            raise InputError(f"no best {name} is sought, so leave out --fresh-seeds; use --seeds")
        if lanes:
            raise InputError(f"--lanes needs one scenario for all rows, but {name} is varied")
        spec = resolve_controller(spec, params)
        return study_scenario_grid("sweep", scenario, spec, {name: values}, settings)
    scenario = load_under(scenario, [spec], settings.run_options)
    if name in {**spec.params, **(params or {})}:
        raise InputError(f"{name} is both varied and fixed; leave out --param {name}")
    fixed = dict(params or {})
    # Only `--headways`, or the controller itself, says that a parameter is a headway to keep.
    is_headway = name == "headway_s" and (not vary or _tells_headway(spec))
    tried: list[object]
    if is_headway:
        tried = [] if values is None else list(checked_headways(values))
        spec = resolve_controller(spec, {**fixed, name: tried[0] if tried else 1.0})
        scenario = with_theorys_model(scenario, spec, settings)
        tried = list(default_headways(scenario)) if values is None else tried
    else:
        tried = distinct(values or [], f"--vary {name}")
        specs = [spec.with_params({**fixed, name: value}) for value in tried]
        scenario, spec = calibrator(settings).fitted(scenario, specs, settings.engine), specs[0]
    return _sweep_parameter(scenario, spec, name, is_headway, tried, lanes, settings)


def _tells_headway(spec: ControllerSpec) -> bool:
    with spec.loaded() as loaded:
        kind, untold = (
            loaded if isinstance(loaded, type) else type(loaded),
            Controller.platoonlab_headway_s,
        )
        return getattr(kind, "platoonlab_headway_s", untold) is not untold


def _sweep_parameter(
    scenario: Scenario,
    spec: ControllerSpec,
    name: str,
    is_headway: bool,
    values: list[object],
    lanes: bool,
    settings: Settings,
) -> Study:
    settings.check_size(len(values) + 1)
    options, seeds = settings.run_options, settings.seed_range
    baseline = make_baseline(scenario, [spec], options)
    asked = [make_variant(scenario, spec.with_params({name: value}), options) for value in values]
    theory_s = theory_headway_s(scenario) if is_headway and values else None
    theory = (
        make_variant(scenario, spec.with_params({name: theory_s}), options) if theory_s else None
    )
    candidates = [*asked, *filter(None, [theory])]
    other_lanes = lane_variants(baseline) if lanes else {}
    variants = [baseline, *candidates, *other_lanes.values()]

    shown = {
        key: value for key, value in (asked or [baseline])[0].setup.params.items() if key != name
    }
    arguments = controller_arguments(spec.reference, shown)
    if is_headway:
        arguments += ["--headways", list_text([0, *values])]
    else:
        arguments += ["--vary", f"{name}={list_text(v.setup.params[name] for v in asked)}"]
    arguments += ["--lanes"] if lanes else []
    arguments += ["--fresh-seeds", str(settings.fresh_seeds)] if settings.fresh_seeds else []
    subject = {"controller": spec.name, "set of fixed parameters": shown, "varied key": name}

    selection = Selection(settings, name, is_headway, baseline, theory, candidates, other_lanes)

    def plan() -> Plan[Findings]:
        if not candidates:
            pairs = [(key, v, baseline) for key, v in {"none": baseline, **other_lanes}.items()]
            _, reported = yield from report_on(settings, "Sweep", pairs, seeds)
            rows, by_lane = reported.rows[:1], reported.rows[1:]
            findings = replace(reported, verdict=ONLY_BASELINE, varied=(name,), rows=rows)
            return replace(findings, lanes=by_lane, notes=findings.notes + lane_notes(by_lane))
        frame = yield Batch("Sweep", [baseline, *candidates], seeds, ahead=selection.certain)
        rows = tuple(selection.row(frame, variant, seeds) for variant in (baseline, *candidates))
        findings = yield from selection.confirm(rows[1:])
        notes = findings.notes + lane_notes(findings.lanes)
        findings = replace(findings, rows=rows[: len(asked) + 1], notes=notes)
        return selection.with_theorys_limits(findings, frame, seeds)

    return run_study(Request("sweep", scenario, settings, variants, arguments, subject), plan())


class SweepPresenter(ScenarioGridPresenter):
    """Shows the gain over the varied value."""

    png = "sweep.png"
