"""`benchmark`: the stress test on each of the suite's roads, and one scorecard."""

import os
import shlex
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from platoonlab.analysis.presentation.scorecard import Scorecard, write_scorecard
from platoonlab.analysis.storage.versions import digest, versions
from platoonlab.analysis.stress import suite
from platoonlab.analysis.stress.stress import prepare
from platoonlab.analysis.stress.trial import cost_text
from platoonlab.analysis.studies.entries import Controllers, listed
from platoonlab.analysis.studies.settings import Settings
from platoonlab.analysis.study import Study


def benchmark(
    controllers: Controllers | None = None,
    *,
    params: Mapping[str, object] | None = None,
    actuation: str = "speed",
    ceiling: bool = False,
    backend: str = "libsumo",
    jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    report: bool = False,
    figure_width: str | None = None,
    rerun: bool = False,
    scheduler: Any = None,
    timeout_s: float | None = None,
    progress: bool = False,
) -> Scorecard:
    """Run the suite: fixed roads, cases and seeds, so that papers can compare their scorecards.

    The folder `out` gets `scorecard.md`, `scorecard.csv` and a study's folder for each road.
    The other arguments are those of `stress`.
    """
    settings = Settings(
        seeds=len(suite.SEEDS),
        first_seed=suite.SEEDS.start,
        actuation=actuation,
        ceiling=ceiling,
        backend=backend,
        jobs=jobs,
        out=out,
        report=report,
        figure_width=figure_width,
        rerun=rerun,
        scheduler=scheduler,
        timeout_s=timeout_s,
        progress=progress,
    )
    given = None if controllers is None else listed(controllers)
    trials = [prepare(road, given, None, True, params, settings) for road in suite.roads()]
    words = [*trials[0].arguments, "--actuation", actuation, *["--ceiling"] * ceiling]
    code = [entry.spec.fingerprint for entry in trials[0].entries]
    name = f"suite{suite.VERSION}-{digest([words, code, versions('sumo')], 8)}"
    folder = Path("results", name) if out is None else Path(out)
    if progress:
        runs, short = map(sum, zip(*(trial.counts() for trial in trials), strict=True))
        what = f"The {sum(len(t.cases) for t in trials)} cases of {len(trials)} roads"
        print(cost_text(what, runs, short, settings), file=sys.stderr)
    studies: dict[str, Study] = {}
    for trial in trials:
        road = trial.scenario.name
        if progress:
            print(f"Road {len(studies) + 1} of {len(trials)}: {road}", file=sys.stderr)
        studies[road] = replace(trial, settings=replace(settings, out=folder / road)).conduct()
    words += ["--figure-width", figure_width] if figure_width else []
    command = shlex.join(["platoonlab", "stress", "--suite", *words])
    return write_scorecard(Scorecard(suite.VERSION, studies, command, folder))
