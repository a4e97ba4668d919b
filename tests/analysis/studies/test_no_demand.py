"""Studies of a road on which nobody drives."""

import pytest

from platoonlab import InputError, compare, load_scenario, optimize, regimes, stress, sweep

EMPTY = {"demand.mainline_vph": 0, "demand.off_ramp_vph": 0, "demand.on_ramp_vph": 0}


@pytest.mark.parametrize("engine", ["sumo", "ctm", "fluid"])
@pytest.mark.parametrize("study", [sweep, compare, optimize, regimes, stress])
def test_a_study_without_demand_is_refused_before_any_run(inline, study, engine):
    with pytest.raises(InputError, match="smoke has no demand"):
        study(load_scenario("smoke", EMPTY), engine=engine)
    assert not inline


def test_a_sweep_may_bring_the_demand_itself(inline):
    vary = {"demand.mainline_vph": [0, 3000]}
    found = sweep(load_scenario("smoke", EMPTY), vary=vary, engine="fluid", seeds=2)
    assert [row.gain_s is None for row in found.rows] == [True, False]


def test_a_race_in_which_no_vehicle_happens_to_come_says_so(inline):
    rare = load_scenario("smoke", EMPTY | {"demand.mainline_vph": 0.001, "platoons.share": 1})
    found = optimize(rare, engine="fluid", seeds=6, headways_s=[10])
    assert found.verdict.startswith("There is nothing to compare")
