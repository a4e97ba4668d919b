"""Check a road against its detectors' flows and speeds."""

import os
from collections.abc import Mapping
from typing import Annotated, Unpack

from platoonlab.analysis.detectors.comparison import Comparison
from platoonlab.analysis.detectors.criteria import Reading, fit_of, verdict_on
from platoonlab.analysis.execution.runner import Batch
from platoonlab.analysis.kinds.validate.presenter import ValidatePresenter as ValidatePresenter
from platoonlab.analysis.options import DETECTORS, READ, WARM_UP, Option, SeedOptions
from platoonlab.analysis.records import Findings
from platoonlab.analysis.statistics.rows import make_row, runs_of
from platoonlab.analysis.storage.versions import digest
from platoonlab.analysis.studies.pipeline import Request, run_study
from platoonlab.analysis.studies.reporting import Plan
from platoonlab.analysis.studies.settings import Settings
from platoonlab.analysis.study import Study
from platoonlab.scenarios.errors import InputError, RunError
from platoonlab.scenarios.reading.loading import ScenarioSource, load_for
from platoonlab.scenarios.reading.needs import Use
from platoonlab.scenarios.sumo.inputs import files_held

_FILE = "detectors.csv"
_SEEDS = 4


@files_held()
def validate(
    scenario: ScenarioSource = "corridor",
    *,
    detectors: Annotated[str | os.PathLike[str] | None, DETECTORS] = None,
    read: Annotated[Mapping[str, object] | None, READ] = None,
    warm_up_s: Annotated[float | None, WARM_UP] = None,
    automated: Annotated[
        bool, Option("--automated", "Keep the scenario's platoons and automated vehicles.")
    ] = False,
    **options: Unpack[SeedOptions],
) -> Study:
    """Set a scenario's flows and speeds beside those of a file of stations, by FHWA's criteria.

    `read` takes the options of `read_counts`, and `speed_column` and `zero`. Measured traffic has
    no platoons, so the runs have none unless `automated`. The default is four seeds. The study's
    `fit` has the figures, such as `geh_below_5_share` and `passes`.
    """
    if unknown := sorted(options.keys() - SeedOptions.__optional_keys__):
        raise InputError(f"validate takes no {unknown[0]}, since it measures no gain")
    if detectors is None:
        raise InputError("validate needs measurements; give them with --detectors FILE")
    if options.get("seeds") is None:
        options["seeds"] = _SEEDS
    settings = Settings(**options)
    scenario = load_for(scenario, Use(has_controller=True))
    comparison = Comparison(scenario, detectors, read, warm_up_s, automated)
    baseline, measured = comparison.variant(settings.run_options), comparison.measured
    loops, is_changed = comparison.loops, bool(comparison.unautomated)

    def plan() -> Plan[Findings]:
        frame = yield Batch("Validate", [baseline], settings.seed_range)
        row = make_row(frame, "none", baseline.setup, baseline.setup, settings.seed_range)
        if not row.seeds:
            raise RunError("no run finished; `platoonlab run` on the scenario shows why")
        readings = comparison.readings(runs_of(frame, baseline.setup.key, row.seeds))
        fit = fit_of(readings, measured.interval_s)
        end_s = loops.starts_s[-1] + loops.interval_s
        notes = [f"It is compared from {loops.starts_s[0]} to {end_s} s, once the road has filled."]
        notes += ["The runs have no automated vehicles; --automated keeps them."] * is_changed
        lines = readings.astype(object).where(readings.notna(), None).to_dict("records")
        return Findings(
            verdict=verdict_on(fit),
            rows=(row,),
            notes=tuple(notes),
            warnings=comparison.warnings,
            extra={
                "fit": fit,
                "readings": tuple(Reading(**line) for line in lines),  # type: ignore[arg-type]
                "interval_s": measured.interval_s,
            },
        )

    arguments = ["--detectors", _FILE, "--read", f"interval_s={measured.interval_s}"]
    arguments += ["--read", "stamps=start", "--read", "decimal=point"]
    arguments += ["--warm-up", f"{comparison.warm_up_s:g}", *["--automated"] * automated]
    text = measured.rows_csv()
    request = Request(
        "validate",
        scenario,
        settings,
        [baseline],
        arguments,
        {"file of detectors": digest([text], 8), "option --automated": str(automated)},
        {_FILE: text},
        has_gains=False,
        ignored_warnings=("model",),
    )
    return run_study(request, plan())
