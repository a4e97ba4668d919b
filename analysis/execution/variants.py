"""One way of running a study's scenario, to be repeated on many seeds."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from platoonlab.analysis.execution.worker import Procedure
from platoonlab.analysis.records import MEASURING, NUDGE, Setup
from platoonlab.analysis.storage.versions import digest, versions
from platoonlab.controllers.headway import no_headway
from platoonlab.controllers.yardsticks import Nudge
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.lookup import find_controller, resolve_controller
from platoonlab.harness.loading.spec import ControllerSpec
from platoonlab.harness.running import check_run, simulate
from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.reading.loading import load_scenario
from platoonlab.scenarios.roads import road_of
from platoonlab.scenarios.scenario import Scenario, with_sure_orders

GIVE_HEADWAY = "give one with --param headway_s=SECONDS"
_STEP = "sumo.step_s"
_WATCH = partial(simulate, watching=True)


@dataclass(frozen=True)
class Variant:
    """The arguments of a run, without the seed, and the record that stands for them on disk."""

    scenario: Scenario
    spec: ControllerSpec
    options: RunOptions
    setup: Setup
    watches: tuple["Variant", ...] = ()
    """The runs without control in which controllers take their metrics for this one."""
    baseline: "Variant | None" = None
    """For a watch: the run without anyone's code, which it must equal."""
    procedure: Procedure = simulate

    @property
    def watchers(self) -> list[ControllerSpec]:
        """The controllers of its watches."""
        return [watch.spec for watch in self.watches]

    @property
    def is_calibration(self) -> bool:
        """Whether it only measures the road for the runs that follow, and so is in no row."""
        return self.setup.reference == MEASURING

    @property
    def is_recording(self) -> bool:
        """Whether its results have a `trace`, which the store does not keep."""
        return bool(self.options.record or self.options.recorded_s or self.options.congestion)


def make_baseline(
    scenario: Scenario,
    specs: Iterable[ControllerSpec],
    options: RunOptions,
    overrides: Mapping[str, object] | None = None,
) -> Variant:
    """The runs without control, watched by the first form of each controller that has metrics."""
    baseline = make_variant(scenario, resolve_controller("none"), options, overrides)
    measuring: dict[str, ControllerSpec] = {}
    for spec in specs:
        if spec.has_metrics:
            measuring.setdefault(spec.fingerprint, spec)
    # One baseline serves every radio, unless a controller takes its metrics through that radio.
    if not measuring:
        key = _setup(with_sure_orders(baseline.scenario), baseline.spec, options, None).key
        baseline = replace(baseline, setup=replace(baseline.setup, key=key))
    return _watched(baseline, baseline, measuring.values())


def make_variant(
    scenario: Scenario,
    spec: ControllerSpec,
    options: RunOptions,
    overrides: Mapping[str, object] | None = None,
) -> Variant:
    """A controller's runs, with the watch that takes its metrics without control.

    Raises `InputError` for whatever can be known to fail before a run starts.
    """
    variant = make_unwatched(scenario, spec, options, overrides)
    if not spec.has_metrics:
        return variant
    baseline = make_unwatched(scenario, resolve_controller("none"), options, overrides)
    return _watched(variant, baseline, [spec])


def make_unwatched(
    scenario: Scenario,
    spec: ControllerSpec,
    options: RunOptions,
    overrides: Mapping[str, object] | None = None,
) -> Variant:
    """A controller's runs alone, for where nobody reads its metrics without control."""
    scenario = load_scenario(scenario, overrides)
    check_run(scenario, spec, options)
    setup = _setup(scenario, spec, options, overrides)
    return Variant(scenario, spec, options, replace(setup, headway_s=_headway_s(scenario, spec)))


def _watched(variant: Variant, baseline: Variant, specs: Iterable[ControllerSpec]) -> Variant:
    options = replace(variant.options, trips=False, trajectories=False)
    watches = []
    for spec in specs:
        setup = _setup(variant.scenario, spec, options, variant.setup.overrides)
        setup = replace(setup, key=digest([setup.key, "watch"]), is_watch=True)
        watches.append(Variant(variant.scenario, spec, options, setup, (), baseline, _WATCH))
    setup = replace(variant.setup, watches=tuple(watch.setup.key for watch in watches))
    return replace(variant, setup=setup, watches=tuple(watches))


def _setup(
    scenario: Scenario,
    spec: ControllerSpec,
    options: RunOptions,
    overrides: Mapping[str, object] | None,
) -> Setup:
    params = {name: as_json(value) for name, value in spec.params.items()}
    # The backend is left out because both give the same result, and so does `none` under
    # every actuation.
    uncontrolled = spec.reference == "none"
    model = scenario.model.model_copy(update={"fixed": None})  # Whose a value is changes no run.
    unread: dict[str, Any] = {"name": True, "network": {"config"}}
    unread |= {} if spec.has_law else {"following": True}
    key = digest(
        [
            scenario.model_copy(update={"model": model}).model_dump(
                exclude=unread, exclude_defaults=True
            ),
            [options.engine, versions(options.engine)],
            [spec.name, spec.fingerprint, params, None if uncontrolled else options.actuation],
            options.fuel,
            options.safety,
        ]
    )
    return Setup(
        key=key,
        controller=spec.name,
        reference=spec.reference,
        fingerprint=spec.fingerprint,
        params=params,
        engine=options.engine,
        actuation=options.actuation,
        overrides={key: as_json(value) for key, value in (overrides or {}).items()},
        fuel=options.fuel,
        safety=options.safety,
    )


def as_experiment(variant: Variant, procedure: Procedure, *identity: object) -> Variant:
    """An unwatched variant, run by an experiment. `identity` is all else that decides results."""
    setup = replace(variant.setup, key=digest([variant.setup.key, *identity]))
    return replace(variant, setup=setup, procedure=procedure)


def as_calibration(variant: Variant) -> Variant:
    """The variant, marked as one that only measures the road for the runs that follow."""
    setup = replace(variant.setup, controller=MEASURING, reference=MEASURING, headway_s=None)
    return replace(variant, setup=setup)


def make_nudge(baseline: Variant) -> Variant:
    """The baseline with a harmless nudge. It counts as no coordination, and keeps only trips."""
    options = replace(baseline.options, fuel=False, safety=False, trajectories=False)
    spec = replace(find_controller(Nudge), name=NUDGE, reference="none")
    nudged = make_variant(baseline.scenario, spec, options)
    return placed(nudged, baseline.setup.overrides, baseline.setup.measured)


def placed(
    variant: Variant, overrides: Mapping[str, object], measured: Mapping[str, object] | None = None
) -> Variant:
    """The variant, with a record of the overrides and measured keys that its scenario has."""
    every = {key: as_json(value) for key, value in overrides.items()} | {**variant.setup.overrides}
    return replace(
        variant,
        setup=replace(variant.setup, overrides=every, measured=as_json(measured or {})),
        watches=tuple(placed(watch, overrides, measured) for watch in variant.watches),
        baseline=variant.baseline and placed(variant.baseline, overrides, measured),
    )


def lacks_headway(scenario: Scenario, spec: ControllerSpec) -> str:
    """Why the controller can keep no headway in this scenario. Empty if it can, or needs none."""
    if spec.headway_s(scenario) != math.inf:
        return ""
    return no_headway(scenario) or f"{spec.name} can keep no headway here"


def as_json(value: object) -> Any:
    """A value as JSON holds it. 24 and 24.0 become the same, so neither is run twice."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return json.loads(json.dumps(value, default=str))


def _headway_s(scenario: Scenario, spec: ControllerSpec) -> float | None:
    if spec.reference == "none":
        return 0.0
    if cause := lacks_headway(scenario, spec):
        raise InputError(f"{cause}; {GIVE_HEADWAY}")
    return spec.headway_s(scenario)


def with_one_step(scenario: Scenario, rows: Iterable[Mapping[str, object]]) -> Scenario:
    """The scenario with the shortest step that it needs under any of these overrides.

    All rows of a study share it, so that it causes none of their differences.
    A step that the user wrote stays, be it the scenario's or that of a row.
    """
    if "step_s" in scenario.sumo.model_fields_set:
        return scenario
    roads = [(load_scenario(scenario, row), row) for row in rows if _STEP not in row]
    step_s = min((_needed_step_s(road, row) for road, row in roads), default=None)
    if all(road.sumo.step_s == step_s for road, _ in roads):
        return scenario
    return load_scenario(scenario, {_STEP: step_s})


def _needed_step_s(scenario: Scenario, row: Mapping[str, object]) -> float:
    """SUMO can keep no gap below its step."""
    gaps_s = road_of(scenario).time_gaps_s(row)
    return math.floor(1000 * min([scenario.sumo.step_s, *gaps_s]) + 1e-6) / 1000
