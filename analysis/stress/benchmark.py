"""`benchmark`: the studies of each of a suite's roads, and one scorecard."""

import os
import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from platoonlab.analysis.execution.commands import repeated
from platoonlab.analysis.storage.store import FileVersions
from platoonlab.analysis.storage.versions import digest, versions
from platoonlab.analysis.stress import suite1, suite2
from platoonlab.analysis.stress.scorecard import CASES, Scorecard, write_scorecard
from platoonlab.analysis.stress.stress import prepare
from platoonlab.analysis.stress.trial import Trial, cost_text
from platoonlab.analysis.studies.compare import comparison
from platoonlab.analysis.studies.entries import Controllers, listed
from platoonlab.analysis.studies.settings import Settings
from platoonlab.analysis.study import Study
from platoonlab.scenarios.errors import InputError


def benchmark(
    controllers: Controllers | None = None,
    *,
    suite: int = 1,
    quick: bool = False,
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
    """Run a suite: fixed roads, cases and seeds, so that papers can compare their scorecards.

    `suite=2` is the command `benchmark`, which always has the ceiling, and `suite=1` is
    `stress --suite`. `quick` runs suite 2 on six other seeds, without its cases and yardsticks.
    The folder `out` gets `scorecard.md`, `scorecard.csv` and a folder for each study.
    The other arguments are those of `stress`.
    """
    if suite not in (1, 2) or (quick and suite == 1):
        raise InputError(f"there is no {'quick ' * quick}suite {suite!r}; use suite=2")
    settings = Settings(
        actuation=actuation,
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
    if suite == 1:
        card = _suite1(given, params, replace(settings, ceiling=ceiling))
    else:
        card = _suite2(["coordinator"] if given is None else given, params, settings, quick)
    files = FileVersions()
    for run in (run for study in card.studies.values() for run in study.runs):
        files.admit(run)
    return write_scorecard(card, figure_width)


def _suite1(
    given: Controllers | None, params: Mapping[str, object] | None, settings: Settings
) -> Scorecard:
    settings = _on(suite1.SEEDS, settings)
    trials = [prepare(road, given, None, True, params, settings) for road in suite1.roads()]
    words = [*trials[0].arguments, "--actuation", settings.actuation]
    card = _blank(1, "stress --suite", words + ["--ceiling"] * settings.ceiling, trials[0])
    if settings.progress:
        runs, short = map(sum, zip(*(trial.counts() for trial in trials), strict=True))
        what = f"The {sum(len(t.cases) for t in trials)} cases of {len(trials)} roads"
        print(cost_text(what, runs, short, settings), file=sys.stderr)
    studies = {road: _stress(trial, card.folder / road) for road, trial in _in_turn(trials)}
    return replace(card, studies=studies)


def _suite2(
    given: Controllers, params: Mapping[str, object] | None, settings: Settings, quick: bool
) -> Scorecard:
    """A comparison on each road, and then a stress test on the first of the same seeds."""
    settings = _on(suite2.CASE_SEEDS, replace(settings, fuel=True, safety=True))
    trials = [prepare(r, given, suite2.cases(r), False, params, settings) for r in suite2.roads()]
    words = repeated("--controller", (entry.text for entry in trials[0].entries))
    words += ["--actuation", settings.actuation, *["--quick"] * quick]
    card = _blank(2, "benchmark", words, trials[0])
    settings = _on(suite2.QUICK_SEEDS if quick else suite2.SEEDS, settings)
    bases = {}
    for trial in trials:
        road = trial.scenario
        has_ceiling = bool(road.platoons.share) and not quick
        own = replace(settings, ceiling=has_ceiling, out=card.folder / road.name)
        bases[road.name] = comparison(road, trial.entries, not quick, own, may_skip=True)
    studies: dict[str, Study] = {}
    for name, trial in _in_turn(trials):
        studies[name] = bases[name]()
        if not quick:
            studies[name + CASES] = _stress(trial, card.folder / (name + CASES))
    return replace(card, studies=studies)


def _on(seeds: range, settings: Settings) -> Settings:
    return replace(settings, seeds=len(seeds), first_seed=seeds.start)


def _blank(version: int, command: str, words: Sequence[str], trial: Trial) -> Scorecard:
    """A scorecard that has only its command and its folder."""
    out, width = trial.settings.out, trial.settings.figure_width
    code = [entry.spec.fingerprint for entry in trial.entries]
    name = f"suite{version}-{digest([words, code, versions('sumo')], 8)}"
    arguments = shlex.join([*words, *(["--figure-width", width] if width else [])])
    folder = Path("results", name) if out is None else Path(out)
    return Scorecard(version, {}, f"platoonlab {command} {arguments}", folder)


def _in_turn(trials: Sequence[Trial]) -> Iterator[tuple[str, Trial]]:
    for number, trial in enumerate(trials, start=1):
        if trial.settings.progress:
            print(f"Road {number} of {len(trials)}: {trial.scenario.name}", file=sys.stderr)
        yield trial.scenario.name, trial


def _stress(trial: Trial, folder: Path) -> Study:
    return replace(trial, settings=replace(trial.settings, out=folder)).conduct()
