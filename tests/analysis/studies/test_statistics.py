"""Intervals, rows and the words that are made of them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from platoonlab.analysis.quantities import Objective
from platoonlab.analysis.records import Findings, Setup, StudyRun
from platoonlab.analysis.statistics.frames import measures_frame, runs_frame
from platoonlab.analysis.statistics.intervals import estimate, seeds_for_skew
from platoonlab.analysis.statistics.rows import best_row, make_row
from platoonlab.analysis.studies.grids import parse_values
from platoonlab.analysis.studies.verdicts import TOO_FEW, judge, tally
from platoonlab.analysis.studies.warnings import theory_warnings, with_run_faults
from platoonlab.harness.output.result import RunResult
from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.reading.loading import load_scenario

NONE = Setup(key="a", controller="none", reference="none", engine="sumo", actuation="speed")
OWN = replace(NONE, key="b", controller="own")


def result(trip_s=100.0, **changes):
    classes = ("platoon", "mainline", "off_ramp", "on_ramp")
    values = {f"{name}_time_s": trip_s for name in classes}
    values |= {"planned": 36, "arrived": 36, "mean_travel_time_s": trip_s, "vht": trip_s / 100}
    values |= {"platoons": 4, "platoons_cut_short": 0, "platoons_intact_share": 1.0}
    return RunResult(values | changes)


def row(*trips_s, **changes):
    runs = [StudyRun(OWN, seed, result(trip, **changes)) for seed, trip in enumerate(trips_s)]
    runs += [StudyRun(NONE, run.seed, result()) for run in runs]
    return make_row(runs_frame(runs), "own", OWN, NONE, range(len(trips_s)))


def test_the_interval_is_students_t():
    # s = √2.5, and the tables give t(0.975, 4) = 2.7764.
    found = estimate([1, 2, 3, 4, 5])
    assert (found.low, found.high) == pytest.approx((3 - 1.96324, 3 + 1.96324), abs=1e-4)


def test_the_interval_covers_the_true_gain_in_95_of_100_studies():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(2000):
        gain = estimate(rng.normal(7, 2, 4))
        covered += gain.low <= 7 <= gain.high
    assert covered / 2000 == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize(
    ("trips_s", "words"),
    [
        ((89, 90, 91), "cuts the mean trip by 10.0 s, or 10.0% (95% interval +7.5 to +12.5 s"),
        ((109, 110, 111), "adds 10.0 s, or 10.0%, to the mean trip (95% interval +7.5 to +12.5"),
        ((80, 100, 111), TOO_FEW),
        ((99.9, 100, 100.2), "gives no gain: the seeds rule out even 1%"),
        ((100 - 1e-12, 100 - 1e-12), "gives no gain"),
        ((50,), "1 seed, which gives no interval"),
    ],
)
def test_the_verdict_claims_only_what_the_interval_shows(trips_s, words):
    assert words in judge("It", row(*trips_s))


def test_the_seeds_that_a_verdict_asks_for_show_the_gain_four_times_in_five():
    gains_s = 3 + 10 * stats.zscore(np.arange(12), ddof=1)
    needed = int(re.search(r"About (\d+) seeds", judge("It", row(*(100 - gains_s))))[1])
    power = stats.nct.sf(stats.t.ppf(0.975, needed - 1), needed - 1, 3 / 10 * needed**0.5)
    assert power == pytest.approx(0.8, abs=0.01)


def test_a_tally_keeps_no_gain_apart_from_too_few_seeds():
    rows = [row(89, 90, 91), row(109, 110, 111), row(100, 100), row(80, 111), row(85, 111)]
    assert "gains in 1, loses in 1, and gives no gain of even 1% in 1. In 2 there are too few" in (
        tally("it", rows, "scenarios")
    )


def test_a_skewed_sample_covers_90_of_100_at_the_number_that_is_asked_for():
    # A gamma distribution of shape k has mean k and skewness 2/√k: here 5.
    rng, shape = np.random.default_rng(0), 0.16
    count = seeds_for_skew(pd.Series(rng.gamma(shape, size=400_000)))
    assert count == pytest.approx(100, rel=0.1)
    found = [estimate(rng.gamma(shape, size=count)) for _ in range(3000)]
    assert np.mean([each.low <= shape <= each.high for each in found]) > 0.9


def test_the_long_frame_has_each_measures_mean_and_paired_change():
    lines = measures_frame([row(89, 90, 94, fuel_kg=7.0)], []).set_index("measure")
    trip, fuel = lines.loc["mean_travel_time_s"], lines.loc["fuel_kg"]
    low, high = stats.t.interval(0.95, 2, 91, stats.sem([89, 90, 94]))
    assert list(trip[["mean", "low", "high"]]) == pytest.approx([91, low, high])
    assert list(trip[["baseline", "change"]]) == [100, -9]
    assert list(trip[["change_low", "change_high"]]) == pytest.approx([low - 100, high - 100])
    # The runs without control have no fuel, so nothing is paired.
    assert (fuel["mean"], fuel["unit"]) == (7, "kg") and np.isnan(fuel["change"])
    assert "on_ramp_wait_s" not in lines.index


def test_the_change_of_an_objective_is_the_same_whether_it_is_raised_or_lowered():
    frame = runs_frame([StudyRun(OWN, 0, result(90)), StudyRun(NONE, 0, result(100))])
    rows = [make_row(frame, "", OWN, NONE, [0], Objective("vht", up)) for up in (False, True)]
    assert [made.aim.gain.mean for made in rows] == pytest.approx([0.1, -0.1])
    changes = measures_frame(rows, []).query("measure == 'vht'")["change"]
    assert list(changes) == pytest.approx([-0.1, -0.1])


def test_a_strategy_cannot_win_by_losing_vehicles():
    honest, lossy = row(95, 96), row(50, 51, arrived=30)
    assert lossy.invalid_runs == 2
    assert best_row([lossy, honest]) is honest


def test_invalid_runs_open_the_verdict():
    runs = [StudyRun(OWN, 7, result(collisions=2))]
    found = with_run_faults(Findings(verdict="It gains."), runs, [])
    (warning,) = found.warnings
    assert found.verdict.startswith("NOT VALID")
    assert "own on seed 7: 2 collisions" in warning


def test_a_stress_tests_verdict_names_the_cases_with_invalid_runs():
    lossy = replace(row(50, 51, arrived=30), case="wet")
    found = Findings(verdict="It gains.", rows=(replace(row(95, 96), case="dry"), lossy, lossy))
    runs = [StudyRun(OWN, 7, result(collisions=2))]
    assert with_run_faults(found, runs, []).verdict.startswith('NOT VALID in "wet" (')


def test_a_gain_made_in_another_lane_is_flagged():
    moved = row(90, 91, platoons_off_lane=3)
    assert not row(90, 91).changes_lane
    (warning,) = with_run_faults(Findings(verdict="", rows=(moved,)), [], []).warnings
    assert "75% of platoons passed the bottleneck in another lane" in warning


@pytest.mark.parametrize(
    ("mainline_vph", "drop", "discharge_vph", "trip_s", "words"),
    [
        (3300, 0.0, 2950, 1900, None),
        (3300, 0.1, 2700, 1900, None),
        (3300, 0.0, 2700, 1900, "discharged at 2700 veh/h, where the model has 3000"),
        (2500, 0.0, None, 1600, None),
        (2500, 0.0, 3000, 2200, "load of 0.25 means free flow"),
        (3600, 0.0, None, 1600, "flowed freely, where the model's queue grows to 480"),
    ],
)
def test_runs_that_contradict_the_model_are_noticed(
    mainline_vph, drop, discharge_vph, trip_s, words
):
    changes = {"demand.mainline_vph": mainline_vph, "model.capacity_drop": drop}
    runs = runs_frame([StudyRun(NONE, 0, result(trip_s, queue_discharge_vph=discharge_vph))] * 3)
    found = theory_warnings(load_scenario("paper", changes), runs)
    assert words in found[0] if words else not found


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0, 12,24.5", [0, 12, 24.5]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("0,10:35:10", [0, 10, 20, 30]),
        ("true,false", [True, False]),
        ("left,right", ["left", "right"]),
        ("[1,2],[3,4]", [[1, 2], [3, 4]]),
    ],
)
def test_lists_of_values_are_read(text, values):
    assert parse_values(text, "--vary") == values


@pytest.mark.parametrize("text", ["", "1,,2", "3:1:1", "1:2", "0:1:0", "0:1e9:1", "0:inf:1"])
def test_a_broken_list_is_refused(text):
    with pytest.raises(InputError, match="--vary"):
        parse_values(text, "--vary")
