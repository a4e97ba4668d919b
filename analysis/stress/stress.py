"""`stress`: controllers against no coordination, under each of a set of other assumptions."""

import sys
from collections import ChainMap, Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Unpack

from platoonlab.analysis.execution.commands import repeated
from platoonlab.analysis.execution.runner import Batch
from platoonlab.analysis.execution.variants import (
    Variant,
    lacks_headway,
    make_baseline,
    make_variant,
)
from platoonlab.analysis.records import CaseLoad, Findings, Row
from platoonlab.analysis.stress import judging, loads
from platoonlab.analysis.stress.cases import (
    BASE,
    Case,
    CasesSource,
    own_cases,
    standard_cases,
    to_toml,
)
from platoonlab.analysis.studies.conduct import Request, conduct
from platoonlab.analysis.studies.entries import Controllers, Entry, entries_of, names_of
from platoonlab.analysis.studies.reporting import Plan, empty_row, first_stage, report_on
from platoonlab.analysis.studies.settings import Settings, StudyOptions
from platoonlab.analysis.study import Study
from platoonlab.harness.cautions import ENGINE_NAMES, run_cautions
from platoonlab.harness.running import check_run
from platoonlab.scenarios.errors import InputError, RunError
from platoonlab.scenarios.loading import ScenarioSource, load_scenario
from platoonlab.scenarios.parameters import has_model
from platoonlab.scenarios.scenario import Scenario

DEFAULT_CONTROLLERS = ("headway", "adaptive", "planner")
CASES_FILE = "cases.toml"


def stress(
    scenario: ScenarioSource = "corridor",
    controllers: Controllers | None = None,
    *,
    cases: CasesSource | None = None,
    standard: bool = True,
    params: Mapping[str, object] | None = None,
    **options: Unpack[StudyOptions],
) -> Study:
    """Each controller's gain in each case, and a sentence on whether it survives them.

    The cases are the scenario as it is, which is `base`, the standard ones unless `standard` is
    false, and your own `cases`: a TOML file, or a mapping from names to scenario keys. A case
    that may have another capacity is calibrated, and its demand scaled to the base case's load.
    `controllers` and `params` are as in `compare`.
    """
    trial = prepare(
        load_scenario(scenario), controllers, cases, standard, params, Settings(**options)
    )
    if trial.settings.progress:
        print(trial.cost(), file=sys.stderr)
    return trial.conduct()


@dataclass(frozen=True)
class _Cell:
    """One case, ready to run. A controller has no variant where theory leaves it no headway."""

    load: CaseLoad
    baseline: Variant
    variants: Sequence[Variant | None]


@dataclass(frozen=True)
class Trial:
    """A stress test, checked and ready to start."""

    scenario: Scenario
    entries: Sequence[Entry]
    cases: Sequence[Case]
    calibrations: Mapping[str, Variant]
    """By the name of their case."""
    settings: Settings
    arguments: Sequence[str]
    notes: tuple[str, ...]

    def counts(self) -> tuple[int, int]:
        """The runs that it takes at least, and the short ones of its calibrations."""
        watched = any(entry.spec.has_metrics for entry in self.entries)
        sharing = sum(_is_sensors(case.changes) and not watched for case in self.cases)
        baselines = (len(self.cases) - sharing) * (1 + self.settings.ceiling)
        seeds = len(first_stage(self.settings, self.settings.seed_range))
        calibrations = len({variant.setup.key for variant in self.calibrations.values()})
        short = calibrations * len(loads.SEEDS) * loads.RUNS_A_SEED
        return seeds * (baselines + len(self.cases) * len(self.entries)), short

    def cost(self) -> str:
        """`counts`, in words."""
        return cost_text(f"{len(self.cases)} cases", *self.counts(), self.settings)

    def conduct(self) -> Study:
        """Run it."""
        known = [make_baseline(self.scenario, [], self.settings.run_options)]
        if has_model(self.scenario):
            base = self._cell(self.cases[0], loads.Fitted(), None)
            known = [base.baseline, *filter(None, base.variants)]
        own = [case for case in self.cases[1:] if not case.is_standard]
        request = Request(
            "stress",
            self.scenario,
            self.settings,
            known,
            self.arguments,
            files={CASES_FILE: to_toml(own)} if own else {},
            specs=[entry.spec for entry in self.entries],
        )
        return conduct(request, self._plan(known))

    def _plan(self, known: Sequence[Variant]) -> Plan[Findings]:
        seeds, fitted = self.settings.seed_range, {}
        if self.calibrations:
            measuring = Batch("Calibration", list(self.calibrations.values()), loads.SEEDS)
            if has_model(self.scenario):
                # A controller's first error should not wait for the calibrations.
                yield Batch("First seed", known, seeds[:1], ahead=measuring)
            frame = yield measuring
            fitted = {name: loads.fitted_by(v, frame) for name, v in self.calibrations.items()}
        doubts = list(loads.doubts(fitted))
        if (base := fitted.pop(BASE, loads.Fitted())) is None:
            raise RunError(
                "the base case could not be calibrated, so no case can be brought to its load; "
                "`platoonlab calibrate` on this scenario says why"
            )
        failed = [name for name, found in fitted.items() if found is None]
        cells = [
            self._cell(c, base, fitted.get(c.name)) for c in self.cases if c.name not in failed
        ]
        return (yield from self._report(cells, doubts))

    def _cell(self, case: Case, base: loads.Fitted, own: loads.Fitted | None) -> _Cell:
        overrides, load = loads.settle(self.scenario, case, base, own)
        specs = [entry.spec for entry in self.entries]
        # Sensors change nothing where no controller reads them.
        blind = {key: value for key, value in overrides.items() if not _is_sensors([key])}
        watched = any(spec.has_metrics for spec in specs)
        baseline = make_baseline(
            self.scenario, specs, self.settings.run_options, overrides if watched else blind
        )
        variants = [
            None
            if lacks_headway(baseline.scenario, entry.spec)
            else make_variant(self.scenario, entry.spec, entry.options, overrides)
            for entry in self.entries
        ]
        return _Cell(
            replace(load, is_calibrated=case.name in self.calibrations), baseline, variants
        )

    def _report(self, cells: Sequence[_Cell], doubts: Sequence[str]) -> Plan[Findings]:
        settings, names = self.settings, names_of(self.entries)
        pairs = [
            (name, variant, cell.baseline)
            for cell in cells
            for name, variant in zip(["none", *names], [cell.baseline, *cell.variants], strict=True)
            if variant
        ]
        frame, found = yield from report_on(settings, "Cases", pairs, settings.seed_range)
        measured, first = iter(found.rows), len(first_stage(settings, settings.seed_range))
        rows: list[Row] = []
        for cell in cells:
            rows.append(replace(next(measured), case=cell.load.name))
            for name, entry, variant in zip(names, self.entries, cell.variants, strict=True):
                blank = empty_row(name, entry.spec, cell.baseline, settings.objective)
                row = replace(next(measured) if variant else blank, case=cell.load.name)
                rows.append(judging.judged(row, len(cells), first))
        own = {name: [row for row in rows if row.strategy == name] for name in names}
        averages = {n: mean for n, its in own.items() if (mean := judging.average(frame, its))}
        notes = [*self.notes, *found.notes, *_unrun(rows)]
        if cells[1:]:
            notes += [judging.average_note(*each, settings.objective) for each in averages.items()]
        return replace(
            found,
            verdict="\n".join(judging.sentence(name, its) for name, its in own.items()),
            rows=tuple(rows),
            cases=tuple(cell.load for cell in cells),
            averages=averages,
            notes=tuple(notes),
            warnings=(*doubts, *_doubts(cells), *found.warnings),
        )


def prepare(
    scenario: Scenario,
    controllers: Controllers | None,
    cases: CasesSource | None,
    standard: bool,
    params: Mapping[str, object] | None,
    settings: Settings,
) -> Trial:
    """Raises `InputError` for whatever can be known to fail before a run starts."""
    given = DEFAULT_CONTROLLERS if controllers is None else controllers
    if not (entries := entries_of(given, params or {}, [], settings)):
        raise InputError("there is nothing to stress; name a --controller other than none")
    for entry in entries:
        check_run(scenario, entry.spec, entry.options)
    own = [] if cases is None else own_cases(cases)
    offered = [Case(BASE, {}), *(standard_cases(scenario) if standard else ()), *own]
    if twice := [name for name, n in Counter(case.name for case in offered).items() if n > 1]:
        raise InputError(f"there is a case {twice[0]!r} already; give yours another name")
    kept, notes = _usable(scenario, offered, entries)
    calibrated = [case for case in kept[1:] if loads.needs_calibration(scenario, case)]
    # In SUMO the load is a matter of the road. On the other engines [model] is the road.
    if not has_model(scenario) or (calibrated and settings.engine == "sumo"):
        calibrated.insert(0, kept[0])
    calibrations = {case.name: loads.calibration_of(scenario, case) for case in calibrated}
    settings.check_size(len(kept) * (1 + len(entries)))
    arguments = repeated("--controller", (entry.text for entry in entries))
    arguments += ["--cases", CASES_FILE] * bool(own) + ["--no-standard"] * (not standard)
    return Trial(scenario, entries, kept, calibrations, settings, arguments, notes)


def _usable(
    scenario: Scenario, cases: Sequence[Case], entries: Iterable[Entry]
) -> tuple[list[Case], tuple[str, ...]]:
    """A standard case gives way where it cannot be run. One of the user's is an error."""
    kept, notes = [cases[0]], []
    for case in cases[1:]:
        try:
            changed = load_scenario(scenario, loads.changes_of(scenario, case))
            if changed == scenario and case.is_standard:
                continue
            if changed == scenario:
                raise InputError(
                    "it changes nothing; give it a key that the scenario has otherwise"
                )
            for entry in entries:
                check_run(changed, entry.spec, entry.options)
            kept.append(case)
        except InputError as error:
            cause = str(error).removeprefix(f"{scenario.name}: ")
            if not case.is_standard:
                raise InputError(f"the case {case.name!r}: {cause}") from None
            notes.append(f'The case "{case.name}" is left out: {cause}.')
    return kept, tuple(notes)


def cost_text(what: str, runs: int, short: int, settings: Settings) -> str:
    """What is about to be run."""
    least = "at least " * (settings.precision_s is not None)
    calibrating = f", and {short:,} short ones in SUMO to calibrate them" * bool(short)
    engine = ENGINE_NAMES[settings.engine]
    return f"{what} take {least}{runs:,} runs in {engine}{calibrating}. Stored runs are reused."


def _is_sensors(keys: Iterable[str]) -> bool:
    return {key.partition(".")[0] for key in keys} == {"sensors"}


def _unrun(rows: Iterable[Row]) -> list[str]:
    return [
        f'{row.strategy} was not run in "{row.case}": cars alone fill the bottleneck there, so '
        "theory has no headway."
        for row in rows
        if not row.setup.key
    ]


def _doubts(cells: Sequence[_Cell]) -> list[str]:
    """Those that the scenario itself does not raise."""
    base, *others = (
        ChainMap(
            *(run_cautions(v.scenario, v.spec, v.options) for v in (c.baseline, *c.variants) if v)
        )
        for c in cells
    )
    return [
        f'In "{cell.load.name}": {doubt}'
        for cell, doubts in zip(cells[1:], others, strict=True)
        for kind, doubt in doubts.items()
        if kind not in base
    ]
