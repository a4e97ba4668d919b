"""`optimize --tune`: any controller's parameters, searched with Optuna on common seeds.

The sampler is seeded and is told the results in a fixed order. So the same command proposes the
same candidates, finds their runs stored, and in that way resumes.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import metadata
from inspect import Parameter
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from platoonlab.analysis.execution.runner import Batch
from platoonlab.analysis.execution.variants import Variant, make_baseline, make_variant
from platoonlab.analysis.presentation.commands import controller_arguments, repeated
from platoonlab.analysis.presentation.plots.gain import gain_estimate
from platoonlab.analysis.presentation.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    VERMILION,
    Page,
    axis_label,
    gain_label,
    legend_below,
    panel_grid,
)
from platoonlab.analysis.presentation.tables import title
from platoonlab.analysis.ranges import checked_ends, load_optuna, tidy
from platoonlab.analysis.records import Findings, Row, baseline_name
from platoonlab.analysis.statistics.rows import best_row, gain_of, is_thin
from platoonlab.analysis.studies.pipeline import Request, calibrator, run_study
from platoonlab.analysis.studies.reporting import Plan, report_on, row_of
from platoonlab.analysis.studies.settings import MAX_RUNS, SEEDS, Settings
from platoonlab.analysis.studies.verdicts import NO_TRIPS, judge
from platoonlab.analysis.study import Study
from platoonlab.harness.loading.spec import ControllerSpec
from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.keys.assignments import assignments, value_text
from platoonlab.scenarios.scenario import Scenario

_AT_ONCE = 4
"""Candidates in a round. It does not follow the cores, or the result would."""
_FIXED_SETS = 5
"""Sets of seeds: no control and the defaults meet two each, and the winner a fresh one."""
_DEFAULT_SETS = 25
_RANDOM_STARTS = 8
_KEEP_ONE_IN = 3
_SAMPLER = f"TPESampler, after {_RANDOM_STARTS} random candidates, seeded with the first seed"


@dataclass(frozen=True)
class Range:
    """The values that a parameter may take, both ends included."""

    low: float
    high: float
    is_whole: bool
    has_default: bool

    @property
    def middle(self) -> float:
        """What stands for the default of a parameter that has none."""
        return (self.low + self.high) // 2 if self.is_whole else (self.low + self.high) / 2


def checked_ranges(
    spec: ControllerSpec, tune: Mapping[str, Any], fixed: Mapping[str, object]
) -> dict[str, Range]:
    """Each parameter's range, in whole numbers if the constructor has it as an `int`."""
    if not isinstance(tune, Mapping) or not tune:
        raise InputError('tune gives each parameter its range, as in {"spread": (0.5, 1.0)}')
    ranges = {}
    for name, bounds in tune.items():
        if name in fixed:
            raise InputError(f"{name} is both tuned and fixed; leave out --param {name}")
        ends = checked_ends(name, bounds)
        known = (part.parameters().get(bare) for part, bare in spec.takers(name))
        parameter = next(known, None) or Parameter("other", Parameter.KEYWORD_ONLY, default=None)
        is_unstated = parameter.annotation is Parameter.empty
        is_whole = parameter.annotation in (int, "int", int | None, "int | None") or (
            is_unstated and all(type(value) is int for value in (parameter.default, *ends))
        )
        ranges[name] = Range(ends[0], ends[1], is_whole, parameter.default is not Parameter.empty)
    return ranges


def tune_parameters(
    scenario: Scenario,
    spec: ControllerSpec,
    tune: Mapping[str, object],
    fixed: Mapping[str, object],
    budget: int | None,
    settings: Settings,
) -> Study:
    """The study of `optimize` with `tune`."""
    ranges, count = checked_ranges(spec, tune, fixed), settings.seed_count
    least = (_FIXED_SETS + 2) * count
    budget = min(_DEFAULT_SETS * count, MAX_RUNS) if budget is None else budget
    if type(budget) is not int or not least <= budget <= MAX_RUNS:
        raise InputError(
            f"--budget {budget!r} is not valid: with {count} seeds use {least} to {MAX_RUNS:,} runs"
        )
    lows = {name: span.low for name, span in ranges.items()}
    needed = {name: low for name, low in lows.items() if not ranges[name].has_default}
    readers = [spec.with_params({**fixed, **values}) for values in (lows, needed)]
    scenario = calibrator(settings).fitted(scenario, readers, settings.engine)
    search = _Search(scenario, spec, ranges, fixed, settings)
    shown = {k: v for k, v in search.defaults.setup.params.items() if k not in ranges}
    texts = [f"{name}={value_text(r.low)}:{value_text(r.high)}" for name, r in ranges.items()]
    arguments = [*controller_arguments(spec.reference, shown), *repeated("--tune", texts)]
    subject = {"controller": spec.name, "set of fixed parameters": shown, "tuned ranges": texts}
    subject["sampler"] = _SAMPLER
    request = Request(
        "optimize",
        scenario,
        settings,
        search.variants,
        [*arguments, "--budget", str(budget)],
        subject,
        versions={"optuna": metadata.version("optuna")},
    )
    return run_study(request, search.plan(budget))


class _Search:
    def __init__(
        self,
        scenario: Scenario,
        spec: ControllerSpec,
        ranges: Mapping[str, Range],
        fixed: Mapping[str, object],
        settings: Settings,
    ) -> None:
        self._optuna = load_optuna("--tune")
        self._scenario, self._spec, self._fixed = scenario, spec, fixed
        self._ranges, self._settings = ranges, settings
        for end in ("low", "high"):
            self._variant({name: getattr(span, end) for name, span in ranges.items()})
        middles = {name: span.middle for name, span in ranges.items()}
        try:
            self.defaults = self._variant(
                {n: v for n, v in middles.items() if not ranges[n].has_default}
            )
        except InputError:
            # As for theory's headway, on a road that has none.
            self.defaults = self._variant(middles)
        self._baseline = make_baseline(scenario, [self.defaults.spec], settings.run_options)
        self.variants = [self._baseline, self.defaults]
        """The winner is added, for the report's picture."""

    def plan(self, budget: int) -> Plan[Findings]:
        settings, seeds = self._settings, self._settings.seed_range
        # On too few seeds a skewed gain looks like a loss.
        least = min(SEEDS[settings.engine].least, len(seeds) // 2)
        first = seeds[: max(3, least, math.ceil(len(seeds) / _KEEP_ONE_IN))]
        frame = yield Batch("Defaults", self.variants, seeds)
        known = [self._row(frame, variant, seeds) for variant in self.variants]
        study, left = self._study(), budget - _FIXED_SETS * len(seeds)
        tried: dict[str, tuple[Variant, range]] = {}
        rest = len(seeds) - len(first)
        # Whole numbers can run out of new values before the budget does.
        for number in range(1, budget // len(first)):
            if (count := min(_AT_ONCE, (left - rest) // len(first))) < 1:
                break
            trials = [study.ask() for _ in range(count)]
            field = {trial: self._variant(self._suggest(trial)) for trial in trials}
            untried = {v.setup.key: (v, first) for v in field.values() if v.setup.key not in tried}
            tried, left = tried | untried, left - len(untried) * len(first)
            frame = yield Batch(f"Round {number}", list(field.values()), first)
            for trial, value in self._scores(frame, field, first):
                trial.report(value, 1)
                variant = field[trial]
                cost = len(seeds) - len(tried[variant.setup.key][1])
                if (trial.should_prune() and rest) or cost > left or value == -math.inf:
                    study.tell(trial, state=self._optuna.trial.TrialState.PRUNED)
                    del field[trial]
                else:
                    tried[variant.setup.key], left = (variant, seeds), left - cost
            frame = yield Batch(f"Round {number}, the best", list(field.values()), seeds)
            for trial, value in self._scores(frame, field, seeds):
                study.tell(trial, value)
        rows = [self._row(frame, variant, met) for variant, met in tried.values()]
        finalists = [row for row in rows if tried[row.setup.key][1] == seeds]
        if (chosen := best_row(finalists) or best_row(rows)) is None:
            return Findings(verdict=NO_TRIPS, rows=tuple(known), varied=tuple(self._ranges))
        findings = yield from self._confirm(tried[chosen.setup.key][0])
        note = f"The TPE sampler of Optuna {self._optuna.__version__} proposed the candidates. "
        note += f"{len(rows)} candidates were tried, within a budget of {budget:,} runs."
        if dropped := len(rows) - len(finalists):
            note += f" {dropped} were dropped after {len(first)} seeds, so compare their gains and "
            note += "not their trips."
        order = sorted(rows, key=lambda row: (-len(row.seeds), -gain_of(row)))
        return replace(
            findings, rows=(*known, *order), chosen=chosen, notes=(*findings.notes, note)
        )

    def _confirm(self, winner: Variant) -> Plan[Findings]:
        settings, baseline, defaults = self._settings, self._baseline, self.defaults
        self.variants.append(winner)
        pairs = [
            (self._name(variant), variant, baseline) for variant in (baseline, defaults, winner)
        ]
        pairs.append(("tuned, against the defaults", winner, defaults))
        _, findings = yield from report_on(settings, "Fresh seeds", pairs, settings.fresh_range)
        uncontrolled, untuned, optimum, lead = findings.rows
        setting = ", ".join(assignments({name: winner.setup.params[name] for name in self._ranges}))
        verdict = judge(
            f"Against {baseline_name(self._spec.has_law)}, {setting}", optimum, fresh=True
        )
        verdict += " " + judge("Against the controller's defaults, it", lead, fresh=True)
        return replace(
            findings,
            verdict=verdict,
            varied=tuple(self._ranges),
            baseline=uncontrolled,
            defaults=untuned,
            optimum=optimum,
            over_defaults=lead,
        )

    def _study(self) -> Any:
        optuna = self._optuna
        sampler = optuna.samplers.TPESampler(
            n_startup_trials=_RANDOM_STARTS, seed=self._settings.first_seed
        )
        pruner = optuna.pruners.SuccessiveHalvingPruner(
            min_resource=1, reduction_factor=_KEEP_ONE_IN
        )
        return optuna.create_study(direction="maximize", sampler=sampler, pruner=pruner)

    def _suggest(self, trial: Any) -> dict[str, float]:
        return {
            name: trial.suggest_int(name, span.low, span.high)
            if span.is_whole
            else tidy(trial.suggest_float(name, span.low, span.high), span.low, span.high)
            for name, span in self._ranges.items()
        }

    def _scores(
        self, frame: pd.DataFrame, field: Mapping[Any, Variant], seeds: range
    ) -> list[tuple[Any, float]]:
        """Each trial's gain, best first. One that loses vehicles must not win by it."""
        rows = {trial: self._row(frame, variant, seeds) for trial, variant in field.items()}
        allowed = self._row(frame, self._baseline, seeds).invalid_runs
        scores = {
            trial: gain_of(row)
            if row.aim and not is_thin(row) and row.invalid_runs <= 2 * allowed
            else -math.inf
            for trial, row in rows.items()
        }
        return sorted(scores.items(), key=lambda item: -item[1])

    def _row(self, frame: pd.DataFrame, variant: Variant, seeds: range) -> Row:
        pair = self._name(variant), variant, self._baseline
        return row_of(frame, pair, seeds, self._settings.goal)

    def _name(self, variant: Variant) -> str:
        return variant.spec.name + " (defaults)" * (variant is self.defaults)

    def _variant(self, values: Mapping[str, object]) -> Variant:
        spec = self._spec.with_params({**self._fixed, **values})
        return make_variant(self._scenario, spec, self._settings.run_options)


def plot_tuning(study: Study, page: Page) -> Figure:
    """A panel for each parameter, with every candidate in each."""
    count = len(study.varied)
    across = 1 if page.is_narrow else min(count, 3)
    down = math.ceil(count / across)
    figure = page.figure(max(7.5, 3.4 * across), 1.5 + (2.2 if page.is_narrow else 3.2) * down)
    panels = panel_grid(figure, count, across, sharex=False)
    candidates = [row for row in study.rows[2:] if row.aim]
    most = max(len(row.seeds) for row in candidates)
    for axes, name in zip(panels, study.varied, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.8)
        for is_kept, text, face in (
            (False, "dropped early", "none"),
            (True, "met all seeds", BLUE),
        ):
            rows = [row for row in candidates if (len(row.seeds) == most) == is_kept]
            values = [row.setup.params[name] for row in rows]
            axes.plot(
                values, [gain_estimate(row).mean for row in rows], "o", c=BLUE, mfc=face, label=text
            )
        if study.defaults and study.optimum:
            untuned, best = gain_estimate(study.defaults), gain_estimate(study.optimum)
            axes.axhline(
                untuned.mean, color=ORANGE, linestyle="--", label="defaults, on fresh seeds"
            )
            x, text = study.optimum.setup.params[name], "the best, on fresh seeds (95%)"
            axes.errorbar(x, best.mean, best.margin, fmt="D", c=VERMILION, capsize=4, label=text)
        axes.set_xlabel(page.wrapped(axis_label(name), 0.85 / across))
        axes.grid(alpha=0.25)
    for axes in panels[::across]:
        axes.set_ylabel(page.wrapped(gain_label(study.objective), 0.4))
    legend_below(figure, panels[0].get_legend_handles_labels()[0], 4, fontsize="small")
    page.heading(figure, f"Tuning {candidates[0].strategy}", title(study))
    return figure
