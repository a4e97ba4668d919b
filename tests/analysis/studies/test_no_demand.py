"""Studies of a road on which nobody drives."""

import pytest

from platoonlab import InputError, compare, load_scenario, optimize, stress, sweep

EMPTY = {"demand.mainline_vph": 0, "demand.off_ramp_vph": 0, "demand.on_ramp_vph": 0}


def test_optimize_refuses_a_road_without_demand_before_any_run(inline):
    with pytest.raises(InputError, match="smoke has no demand"):
        optimize(load_scenario("smoke", EMPTY))
    assert not inline


@pytest.mark.parametrize("study", [sweep, compare, stress])
def test_the_other_studies_say_that_there_is_nothing_to_compare(figure, inline, study):
    options = {"standard": False} if study is stress else {}
    found = study(load_scenario("smoke", EMPTY), engine="fluid", seeds=2, **options)
    assert "nothing to compare" in found.verdict
    assert study is not sweep or found.verdict.startswith("There is nothing to compare")


def test_a_race_in_which_no_vehicle_happens_to_come_says_so(inline):
    rare = load_scenario("smoke", EMPTY | {"demand.mainline_vph": 0.001, "platoons.share": 1})
    found = optimize(rare, engine="fluid", seeds=6, headways_s=[10])
    assert found.verdict.startswith("There is nothing to compare")
