"""Choosing runs of a study's folder, and making them again for a picture or a replay."""

from collections.abc import Mapping

from platoonlab.analysis.records import Row, StudyRun
from platoonlab.analysis.statistics.frames import runs_frame
from platoonlab.analysis.statistics.rows import best_row, gains_by_seed
from platoonlab.analysis.study import Study
from platoonlab.harness.loading.lookup import resolve_controller
from platoonlab.harness.loading.spec import ControllerSpec, is_built_in
from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.reading.loading import load_scenario
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.schema import without_files

RANKS = ("worst", "median", "best")


def pictured_row(study: Study) -> Row | None:
    """The strategy that the verdict speaks of, if the folder holds a pair of its runs."""
    rows = [row for row in (*study.rows, study.theory) if row and not row.is_baseline]
    rows = [row for row in rows if row.case == study.rows[0].case]
    confirmed = study.optimum if study.chosen and study.optimum and study.optimum.gain else None
    row = confirmed if confirmed and not confirmed.is_baseline else best_row(rows)
    return row if row and can_be_shown(study, row) else None


def can_be_shown(study: Study, row: Row) -> bool:
    """Whether a row differs from its baseline, and the folder holds a pair of their runs."""
    return not row.is_baseline and not pairs_by_seed(study, row).keys().isdisjoint(row.seeds)


def pairs_by_seed(study: Study, row: Row) -> dict[int, tuple[StudyRun, StudyRun]]:
    """The run of the row's baseline and its own, on each seed for which the folder has both."""
    runs = {(r.setup.key, r.seed): r for r in study.runs if r.result.mean_travel_time_s is not None}
    return {
        seed: (runs[row.baseline_key, seed], run)
        for (key, seed), run in runs.items()
        if key == row.setup.key and (row.baseline_key, seed) in runs
    }


def ranked_seeds(study: Study, row: Row) -> dict[str, tuple[int, float]]:
    """For each of `RANKS`: that one of the row's seeds, and its gain in the study's objective."""
    gains, paired = gains_by_seed(runs_frame(study.runs), row), pairs_by_seed(study, row)
    seeds = [(seed, float(gains.get(seed, 0.0))) for seed in row.seeds if seed in paired]
    seeds.sort(key=lambda gained: gained[1])
    return dict(zip(RANKS, (seeds[0], seeds[(len(seeds) - 1) // 2], seeds[-1]), strict=True))


def recipe_of(
    study: Study, run: StudyRun, trusted: Mapping[str, ControllerSpec]
) -> tuple[Scenario, ControllerSpec]:
    """The scenario and the controller that make a stored run again.

    A folder only names controllers. One is run if it is built in, or is among the `trusted`,
    which the caller has loaded and which are given by the key of their setup.
    """
    setup = run.setup
    if setup.key not in trusted and not is_built_in(setup.reference):
        raise InputError(
            f"it needs the controller {setup.reference}, and platoonlab runs no code that a folder "
            "names. If you have and trust that controller, give it with --controller"
        )
    spec = resolve_controller(trusted.get(setup.key, setup.reference), setup.params)
    scenario = load_scenario(load_scenario(study.scenario, setup.overrides), setup.measured)
    # A folder must not make SUMO write wherever it says.
    return load_scenario(scenario, {"sumo.options": without_files(scenario.sumo.options)}), spec
