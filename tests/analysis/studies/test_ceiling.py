"""`--ceiling`, against runs made one by one."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from platoonlab import compare, load_scenario, open_study, optimize, regimes, run, sweep
from platoonlab.analysis.statistics.intervals import ratio

FLUID = {"engine": "fluid", "seeds": 6, "ceiling": True}


def trips_s(scenario, seeds, **options):
    return np.array(
        [run(scenario, engine="fluid", seed=s, **options).mean_travel_time_s for s in seeds]
    )


def test_the_ceiling_and_a_share_of_it_are_those_of_single_runs(inline, spillback):
    study = compare(spillback, ["headway"], actuation="gate", **FLUID)
    free = trips_s(spillback, study.seeds)
    ceiling = free - trips_s(load_scenario(spillback, {"platoons.departures": "even"}), study.seeds)
    gain = free - trips_s(spillback, study.seeds, controller="headway", actuation="gate")
    assert study.ceilings[0].gain_s == approx(ceiling.mean())
    assert study.rows[-1].ceiling_share.mean == approx(gain.mean() / ceiling.mean())
    table = study.to_frame()
    assert list(table.strategy) == ["none", "headway", "ceiling (even departures)"]
    assert table.ceiling_share[1] == approx(gain.mean() / ceiling.mean())
    assert "no bound on all control" in (study.folder / "table.md").read_text()
    assert "--ceiling" in study.command and open_study(study.folder) == study


def test_a_ceiling_that_is_not_clear_of_zero_gives_no_share(inline):
    empty = load_scenario("paper", {"demand.mainline_vph": 500, "platoons.size": 2})
    study = compare(empty, ["headway"], **FLUID | {"seeds": 2})
    assert not study.ceilings[0].gain.above_zero
    assert [row.ceiling_share for row in study.rows] == [None, None]
    assert "not clear of zero" in " ".join(study.notes)


@pytest.mark.parametrize("seek", [sweep, optimize])
def test_a_best_setting_is_measured_against_the_ceiling_of_its_fresh_seeds(inline, spillback, seek):
    study = seek(spillback, actuation="gate", **FLUID)
    assert study.ceiling.seeds == study.optimum.seeds == study.fresh_seeds
    assert study.optimum.ceiling_share.mean == approx(study.optimum.gain_s / study.ceiling.gain_s)


def test_each_regime_has_a_ceiling_of_its_own(inline, spillback):
    study = regimes(spillback, vary={"platoons.size": [4, 12], "platoons.share": [0.3]}, **FLUID)
    assert [row.setup.overrides["platoons.size"] for row in study.ceilings] == [4, 12]
    assert study.ceilings[0].gain_s < study.ceilings[1].gain_s


def test_adding_the_ceiling_pays_for_its_own_runs_only(inline, spillback):
    compare(spillback, ["headway"], engine="fluid", seeds=3, out="out")
    inline.clear()
    compare(spillback, ["headway"], engine="fluid", seeds=3, out="out", ceiling=True)
    assert len(inline) == 3


def test_the_ends_of_a_shares_interval_are_where_a_t_test_turns():
    rng = np.random.default_rng(1)
    below = rng.normal(25, 12, 20)
    above = 0.5 * below + rng.normal(0, 8, 20)
    found = ratio(above, below)
    for end in (found.low, found.high):
        assert stats.ttest_1samp(above - end * below, 0).pvalue == approx(0.05)
    assert found.low < above.mean() / below.mean() < found.high
