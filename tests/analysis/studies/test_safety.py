"""`--safety` in a study: its pairing, its verdict, and what it means for stored runs."""

from pathlib import Path

import pytest
from pytest import approx
from scipy import stats

from platoonlab import InputError, compare, load_scenario, open_study, run, sweep
from platoonlab.analysis.records import Estimate, Findings, Measure, Row, Setup
from platoonlab.analysis.studies.warnings import with_conflicts

JAMMED = {"road.link1_m": 600, "demand.duration_s": 50, "demand.mainline_vph": 4400}


def test_an_objective_switches_it_on_and_is_paired_seed_by_seed(inline):
    scenario = load_scenario("smoke", JAMMED | {"platoons.share": 0.5})
    study = compare(scenario, ["headway"], seeds=3, objective="safety.hard_brakes")
    before, after = (
        [run(scenario, name, seed=n, safety=True).measures["safety.hard_brakes"] for n in range(3)]
        for name in ("none", "headway")
    )
    gain = study.rows[1].aim.gain
    assert (gain.low, gain.high) == approx(stats.ttest_rel(before, after).confidence_interval())
    assert gain.low < gain.high and "the hard brakes" in study.verdict
    assert "safety.platoon_conflicts_gain_low" in study.to_frame() and "--safety" in study.command
    text = (study.folder / "table.md").read_text()
    assert "## Conflicts by class" in text and "trust differences, not totals" in text
    assert open_study(study.folder) == study


def test_a_run_without_it_cannot_stand_for_one_with_it(cli, inline):
    words = ["compare", "smoke", "--controller", "none", "--set", "demand.duration_s=20"]
    words += ["--seeds", 1]
    assert "Amplification" not in cli(*words, "--out", "plain").stdout
    inline.clear()
    assert cli(*words, "--safety", "--out", "safe").returncode == 0 and len(inline) == 1
    assert "Time in conflict" in Path("safe/table.md").read_text()
    assert "--safety is absent there" in cli(*words, "--safety", "--out", "plain").stderr


@pytest.mark.parametrize("options", [{"safety": True}, {"objective": "safety.conflicts"}])
def test_an_engine_without_single_vehicles_says_so(inline, options):
    with pytest.raises(InputError, match=r"safety.* needs --engine sumo"):
        compare("smoke", engine="ctm", **options)


def test_varying_a_threshold_without_it_is_refused(inline):
    with pytest.raises(InputError, match="a threshold of --safety"):
        sweep("smoke", vary={"safety.ttc_s": [1.5, 3]}, seeds=2)


def row(gain_s, cut, **more):
    """Both are known to ± 2."""
    setup = Setup(key="own", controller="own", reference="own", engine="sumo", actuation="speed")
    conflicts = Measure(100 - cut, 100, Estimate(cut, cut - 2, cut + 2))
    trip = Measure(200 - gain_s, 200, Estimate(gain_s, gain_s - 2, gain_s + 2))
    known = {"strategy": "own", "setup": setup, "baseline_key": "none", "seeds": (0, 1, 2)}
    return Row(
        **known, measures={"mean_travel_time_s": trip, "safety.conflicts": conflicts}, **more
    )


@pytest.mark.parametrize(
    ("gain_s", "cut", "is_said"), [(5, -9, True), (5, -1, False), (5, 9, False), (1, -9, False)]
)
def test_the_verdict_speaks_only_of_a_clear_gain_with_clearly_more_conflicts(gain_s, cut, is_said):
    verdict = with_conflicts(Findings(verdict="Good.", rows=(row(gain_s, cut),))).verdict
    assert verdict == "Good." + is_said * (
        "\nBut a gain in time comes with more conflicts: 9.0 more a run under own, against 100.0 "
        "without control (95% interval +7.0 to +11.0)."
    )


def test_where_a_best_setting_was_sought_the_conflicts_are_those_of_the_fresh_seeds():
    risky, safe = row(5, -9), row(5, 0)
    assert with_conflicts(Findings(verdict="", rows=(risky,), optimum=safe)).verdict == ""
    found = Findings(verdict="", rows=(safe,), optimum=risky, theory=risky)
    verdict = with_conflicts(found).verdict
    assert "under the best setting" in verdict and "theory" not in verdict
