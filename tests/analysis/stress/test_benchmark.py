"""Suite 2: what it has promised to keep, and its scorecard against the runs that it stored."""

import hashlib
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from platoonlab import InputError, benchmark, load_scenario, open_study, report, run
from platoonlab.analysis.benchmark import suite
from platoonlab.analysis.benchmark.scorecard import verdicts
from platoonlab.analysis.benchmark.scores import Score
from platoonlab.analysis.records import Estimate, Measure, Row, Setup
from platoonlab.analysis.statistics.intervals import detectable
from platoonlab.scenarios.reading import loading
from platoonlab.scenarios.roads import road_of

FUEL = "net_fuel_kg"
TINY = {"road.link1_m": 1200, "demand.duration_s": 40}
SLOW = """
from platoonlab import Controller, Instruction

class Slow(Controller):
    def on_entry(self, entry):
        return Instruction(speed_mps=17)
"""


def test_suite_2_stays_as_papers_cite_it():
    files = sorted((Path(loading.__file__).parents[1] / "suite2").iterdir())
    for are_peaks, digest in ((False, "c7f1978a6a716f38"), (True, "f31950239fa26489")):
        text = "".join(p.read_text() for p in files if (p.stem in suite.PEAKS) == are_peaks)
        assert hashlib.sha256(text.encode()).hexdigest()[:16] == digest
    assert (suite.VERSION, len(suite.ROADS)) == (2, 8)
    seeds = [suite.SEEDS, suite.CASE_SEEDS, suite.QUICK_SEEDS]
    assert seeds == [range(20_000, 20_024), range(20_000, 20_008), range(21_000, 21_006)]
    assert suite.cases(load_scenario("suite2/cavs")) == {
        name: {**keys, "calibrate": False}
        for name, keys in {
            "steady arrivals": {"demand.arrivals": "steady"},
            "10% less demand": {"demand.scale": 0.9},
            "10% more demand": {"demand.scale": 1.1},
            "half the platoons": {"cavs.share": 0.2},
            "bad radio": {"radio.loss": 0.2, "radio.delay_s": 2, "platoons.compliance": 0.7},
        }.items()
    }


def test_no_road_of_the_suite_draws_a_caution():
    assert [road_of(road).warnings("sumo") for road in suite.roads()] == [{}] * 8


def test_a_meter_is_a_rival_wherever_a_ramp_merges():
    metered = [road.name for road in suite.roads() if "alinea" in suite.rivals(road)]
    assert metered == ["truck_merge", "weave", "chain", "cavs", "peak_merge"]


@pytest.fixture
def tiny_suite(inline, monkeypatch, tmp_path):
    planned = load_scenario("smoke", TINY | {"name": "planned", "platoons.share": 0.6})
    formed = load_scenario("mixed", TINY | {"name": "formed", "demand.scale": 0.5})
    monkeypatch.setattr(suite, "roads", lambda: [planned, formed])
    monkeypatch.setattr(suite, "SEEDS", range(50, 53))
    monkeypatch.setattr(suite, "CASE_SEEDS", range(50, 52))
    monkeypatch.setattr(suite, "QUICK_SEEDS", range(60, 62))
    monkeypatch.setattr(suite, "CAPS_VPH", {"planned": 1500})
    deaf = {"radio.loss": 1, "calibrate": False}
    monkeypatch.setattr(suite, "cases", lambda *_: {"no radio": deaf})
    (tmp_path / "slow.py").write_text(SLOW)
    return planned


def test_the_scorecard_is_what_the_stored_runs_give(figure, tiny_suite, cli, inline):
    done = cli("benchmark", "--controller", "slow.py", "--out", "card")
    assert done.returncode == 0, done.stderr
    lines = pd.read_csv("card/scorecard.csv", dtype={"best_lane": str})
    assert set(lines.strategy) == {"Slow", "speed_limit"}
    table = lines.query("strategy == 'Slow'").set_index(["road", "case"])
    assert list(table.index) == [
        (r, c) for r in ("planned", "formed") for c in ("base", "no radio")
    ]
    for road in ("planned", "formed"):
        runs = pd.read_csv(f"card/{road}/runs.csv").pivot(index="seed", columns="strategy")
        trips, line = runs["mean_travel_time_s"], table.loc[road, "base"]
        gains = trips["none"] - trips["Slow"]
        low, high = stats.ttest_1samp(gains, 0).confidence_interval()
        assert [line.gain_s, line.gain_low_s, line.gain_high_s] == approx([gains.mean(), low, high])
        assert line.gain_s < 0 and (line.finding == "harm") == (high < 0)
        for column, name in (("conflicts_change", "safety.conflicts"), ("fuel_change_kg", FUEL)):
            assert line[column] == approx((runs[name]["Slow"] - runs[name]["none"]).mean())
        fixed = trips.filter(regex="^none|lane").mean()
        assert len(fixed) == (3 if road == "planned" else 4)
        assert line.best_lane_gain_s == approx(fixed["none"] - fixed.min())
        assert line.beyond_lane_gain_s == approx(fixed.min() - trips["Slow"].mean())
        assert line.beyond_rival_gain_s == approx((trips["speed_limit"] - trips["Slow"]).mean())
        delay_s = runs["trips.mean_delay_s"]["none"].mean()
        assert line.gain_of_delay_percent == approx(100 * gains.mean() / delay_s)
        if road == "planned":
            assert line.cap_gain_s == approx((trips["none"] - trips["ideal cap"]).mean())
        assert np.isnan(line.ceiling_gain_s) == (road == "formed")
        assert tuple(table.loc[(road, "no radio"), ["seeds", "gain_s"]]) == (2, 0)
    assert Path("card/scorecard.png").read_bytes().startswith(b"\x89PNG")
    assert (
        "Slow shows a gain on none" in done.stdout
        and "Yardsticks" in Path("card/scorecard.md").read_text()
    )

    paid, command = len(inline), Path("card/scorecard.md").read_text().splitlines()[-1]
    words = shlex.split(command.partition("&& platoonlab")[2].rstrip(")"))
    assert cli(*words).stdout == done.stdout
    # The store checks one run of each row of Slow's, and of each lane that platoons are sent to.
    assert len(inline) == paid + 2 * 3 + 3


def test_quick_takes_other_seeds_and_says_that_it_is_no_scorecard_to_cite(tiny_suite, inline):
    card = benchmark(quick=True, params={"join": False})
    assert {seed for *_, seed in inline} == {60, 61} and len(inline) == 2 * 2 * 3
    first = card.to_frame().iloc[0]
    before, after = (
        np.mean([run(tiny_suite, name, params=params, seed=s).mean_travel_time_s for s in (60, 61)])
        for name, params in (("none", {}), ("coordinator", {"join": False}))
    )
    assert (first.strategy, first.gain_s) == ("coordinator", approx(before - after))
    assert "not to be cited" in (card.folder / "scorecard.md").read_text()
    assert card.plot(figure_width="one-column").get_figwidth() < 4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"suite": 1}, "there is no suite 1"),
        ({"seeds": 3}, "benchmark takes no seeds"),
        ({"params": {"jion": False}}, "none of the controllers takes jion"),
    ],
)
def test_bad_input_is_refused_before_any_run(inline, options, words):
    with pytest.raises(InputError, match=words):
        benchmark(**options)
    assert not inline


def test_the_verdict_names_each_gain_harm_and_rise_in_conflicts():
    setup = Setup(key="", controller="c", reference="c", engine="sumo", actuation="speed")

    def row(finding, case="base", more_conflicts=-1):
        cut = Estimate(-more_conflicts, -more_conflicts - 0.5, -more_conflicts + 0.5)
        found = {"case": case, "finding": finding}
        measures = {"safety.conflicts": Measure(9, 9, cut)}
        return Row(strategy="c", setup=setup, baseline_key="", seeds=(), measures=measures, **found)

    scores = [
        Score(road="a", base=row("gain"), beyond_lane=row("gain")),
        Score(road="b", base=row("gain", more_conflicts=1), beyond_lane=row("not shown")),
        Score(road="c", base=row("no gain"), cases=(row("harm", "wet"),)),
    ]
    assert verdicts(scores) == [
        "Of the 3 roads, c shows a gain on 2 (a, b), and one beyond the best fixed lane on 1 (a). "
        'It does harm on c in "wet". It causes more conflicts on b. '
        "No road shows more use of fuel."
    ]
    findings = zip(scores, ("gain", "harm", "gain"), strict=True)
    (verdict,) = verdicts([replace(score, beyond_rival=row(beyond)) for score, beyond in findings])
    assert "It beats the best rival on 1 (a), and loses to it on 1 (b)." in verdict


@pytest.mark.parametrize("count", [6, 24])
def test_the_detectable_gain_is_shown_four_times_in_five(count):
    level = stats.t.ppf(0.975, count - 1)
    gain = detectable(level / count**0.5, count)
    assert stats.nct.sf(level, count - 1, gain * count**0.5) == approx(0.8, abs=0.01)


def test_a_folder_of_suite_1_opens_with_the_figures_of_its_scorecard(inline, tmp_path):
    card = Path(__file__).with_name("format1_suite1")
    (line,) = pd.read_csv(card / "scorecard.csv").itertuples()
    study, stored = open_study(card / line.road), pd.read_csv(card / line.road / "table.csv")
    pd.testing.assert_frame_equal(study.to_frame()[stored.columns], stored, check_dtype=False)
    assert [case.name for case in study.cases] == ["base", "10% more demand"]
    assert study.averages[line.strategy].gain.mean == approx(line.mean_gain_s)
    assert "The cases" in report(study.folder, out=tmp_path).read_text()
