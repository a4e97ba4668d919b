"""`platoonlab replay`, from a scenario and from a study's folder."""

import html
import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from platoonlab import load_scenario, replay, report, run
from platoonlab.analysis.presentation.replay.drawing import courses
from platoonlab.analysis.presentation.replay.export import WHOLE_S
from platoonlab.analysis.presentation.replay.recording import record_pair, scenario_subject
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.lookup import resolve_controller

TINY = {"road.link1_m": 600, "demand.duration_s": 30, "platoons.share": 0.6}
SET_TINY = [word for key, value in TINY.items() for word in ("--set", f"{key}={value}")]
RELEASED = Path(__file__).parents[2] / "released"
OWN = """
from pathlib import Path
from platoonlab import Controller, Instruction
Path("executed").touch()
class Own(Controller):
    def on_entry(self, entry):
        return Instruction({delay_s})
"""


def recorded(scenario, part_s=WHOLE_S):
    return record_pair(
        scenario_subject(scenario, resolve_controller("none"), 0, RunOptions()), part_s
    )


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    return tmp_path_factory.mktemp("study")


@pytest.fixture
def gains_s(kept, cli, tmp_path):
    """Of the study that is now in `out`, by strategy and seed. `Own` is the better strategy."""
    if not (kept / "out").exists():
        (kept / "own.py").write_text(OWN.format(delay_s=6))
        words = ["--controller", "own.py", "--controller", "headway,headway_s=40", "--seeds", 3]
        words += ["--actuation", "gate", "--out", "out"]
        assert cli("compare", "smoke", *SET_TINY, *words, cwd=kept).returncode == 0
        (kept / "executed").unlink()
    shutil.copytree(kept, tmp_path, dirs_exist_ok=True)
    trips_s = pd.read_csv("out/runs.csv").pivot(index="seed", columns="strategy").mean_travel_time_s
    return trips_s.rsub(trips_s["none"], axis=0)


def test_the_command_writes_one_file_that_fetches_nothing(cli, tmp_path):
    done = cli("replay", "smoke", *SET_TINY, "--headway", 20, "--seed", 3, "--plot", "map.pdf")
    assert done.returncode == 0, done.stderr
    assert done.stdout.endswith(
        "Replay: replay-smoke-headway-headway_s-20-3.html\nFigure: map.pdf\n"
    )
    trip_s = run(load_scenario("smoke", TINY), headway_s=20, seed=3).mean_travel_time_s
    assert f"and {trip_s:.1f} s with it" in done.stdout
    (page,) = tmp_path.glob("*.html")
    assert not re.search(r"\b(src|href)=|url\(|\bimport\b|https?:", page.read_text())


@pytest.mark.parametrize(("rank", "place"), [("worst", 0), (None, 1), ("best", 2)])
def test_a_folders_seeds_are_ranked_by_their_gains_and_reproduced(gains_s, rank, place):
    found = replay("out", seed=rank, strategy="headway")
    seed, gain_s = list(gains_s["headway"].sort_values().items())[place]
    assert (found.seed, found.gain_s, found.is_reproduced) == (seed, approx(gain_s), True)
    assert "came out as the study stored them" in found.page.read_text()
    assert rank != "worst" or "the queue to enter the road holds" in found.summary


def test_a_folder_has_no_code_run_and_says_if_a_run_comes_out_otherwise(gains_s, cli):
    refused = cli("replay", "out")
    assert refused.returncode == 2 and "give it with --controller" in refused.stderr
    assert not Path("executed").exists()

    Path("own.py").write_text(OWN.format(delay_s=9))
    done = cli("replay", "out", "--controller", "own.py", "--seed", 1, "--out", "edited.html")
    words = "did not reproduce the stored runs: with control, mean_travel_time_s is"
    assert words in done.stderr and words in Path("edited.html").read_text()


def test_a_report_names_the_worst_and_best_seeds_and_includes_the_median(gains_s, cli):
    page = html.unescape(report("out", controller="own.py", replay=True).read_text())
    worst, median, best = gains_s["Own"].sort_values().index
    for rank, seed in (("worst", worst), ("best", best)):
        assert (
            re.search(rf"{rank} is seed {seed}, with a gain of <.*?>(\S+) s", page)[1]
            == f"{gains_s['Own'][seed]:+.1f}"
        )
    included = Path("out/replay.html").read_text()
    assert f"Seed {median}, the median of 3" in included and included in page
    command = re.search(r'"replay">\(cd -P \.\. && platoonlab (.*)\)<', page)[1]
    assert (
        f"Seed {worst}, actuation gate. Both runs came out as" in cli(*shlex.split(command)).stdout
    )


def test_a_row_of_a_varied_scenario_is_replayed_on_its_own_scenario(cli):
    words = ["--vary", "road.lanes=3,4", "--vary", "platoons.size=3,5", "--engine", "sumo"]
    words += ["--param", "headway_s=15"]
    assert cli("regimes", "smoke", *SET_TINY, *words, "--seeds", 1, "--out", "map").returncode == 0
    found = replay("map", strategy=(row := "road.lanes = 4, platoons.size = 3"))
    assert found.is_reproduced and found.summary.startswith(f"smoke, headway. Row “{row}”.")


def test_a_folder_of_the_first_release_is_replayed_and_told_that_its_runs_have_changed(inline):
    found = replay(RELEASED / "format1_compare", seed="best")
    assert found.is_reproduced is False and "the best of" in found.summary


def test_a_run_that_is_not_valid_is_shown_with_a_warning(cli):
    done = cli("replay", "smoke", *SET_TINY, "--set", "sumo.drain_limit_s=5", "--out", "a.html")
    assert done.returncode == 1 and "did not arrive" in done.stderr
    assert "These runs are not valid: without control" in Path("a.html").read_text()


def test_a_long_run_is_thinned_and_a_part_of_it_is_whole(inline, monkeypatch):
    scenario = load_scenario("smoke", TINY)
    whole = recorded(scenario).runs[0].footage.samples[["step", "way", "position_m"]]
    monkeypatch.setattr("platoonlab.harness.sumo.probes.trajectories.MAX_SAMPLES", 2000)
    thinned, part = (recorded(scenario, part_s).runs[0].footage for part_s in (WHOLE_S, (20, 35)))
    assert thinned.stride > 1 and part.stride == 1
    assert (
        thinned.samples[["step", "way", "position_m"]].tolist()
        == whole[whole["step"] % thinned.stride == 0].tolist()
    )
    own = whole[(whole["step"] >= 20) & (whole["step"] <= 35)]
    assert part.samples[["step", "position_m"]].tolist() == own[["step", "position_m"]].tolist()


def test_each_stretch_of_a_chain_has_its_ramps_and_its_bottleneck(inline):
    stretch = {"link1_m": 800, "off_ramp_vph": 300, "on_ramp_vph": 300}
    changes = {**TINY, "road.on_ramp": "merge", "road.reserved_lane": 2, "platoons.lane": 2}
    road = (
        recorded(load_scenario("smoke", {**changes, "stretches": [stretch]})).runs[0].footage.road
    )
    assert road.bottlenecks_m == (600 + 150, 750 + 800 + 150)
    assert [way.from_m for way in road.ways if way.kind == "off_ramp"] == [600, 750 + 800]
    assert [way.to_m for way in road.ways if way.kind == "on_ramp"] == list(road.bottlenecks_m)
    assert {way.lane for way in road.ways if way.kind == "reserved"} == {2}
    # Each ramp leads from its lane to a row in which no lane runs.
    for way, course in zip(road.ways, courses(road), strict=True):
        if way.is_ramp:
            (_, near), *_, (_, far) = course if way.kind == "off_ramp" else course[::-1]
            assert near == way.lane == -1 and far <= -2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("smoke --seed worst", "--seed worst needs a study's folder"),
        ("smoke --seed wrost", "one of worst, median, best"),
        ("smoke --strategy headway", "--strategy needs a study's folder"),
        ("smoke --from 50 --to 20", "--to 20 must lie after --from 50"),
        ("smoke --from nan", "use seconds from the start of the run"),
        ("smoke --set demand.duration_s=5 --from 9000", "choose an earlier or a longer part"),
        ("smoke --out own.py", "name a file that ends in .html"),
        ("smoke --gif clip.mp4", "name a file that ends in .gif"),
        ("smoke --plot own.py/map.png", "cannot write own.py/map.png"),
        ("smoke --figure-width one-column", "give --plot as well"),
        ("out --set road.lanes=4", "--set cannot be given with a study's folder"),
        ("out --actuation track", "--actuation cannot be given with a study's folder"),
        ("out --strategy planner", "use one of 'Own', 'headway'"),
        ("out --controller planner", "--controller planner is not what out ran"),
        ("out --controller headway --seed 7", "no runs of headway on seed 7; use worst"),
        ("out/..", "has no manifest.json"),
        (str(RELEASED / "format1_sweep"), "the fluid model, which has no single vehicles"),
    ],
)
def test_bad_input_is_refused_with_its_remedy(gains_s, cli, tmp_path, words, message):
    done = cli("replay", *(words.split() if words[0] != "/" else [words]))
    assert done.returncode == 2 and message in done.stderr
    assert not list(tmp_path.glob("*.html"))


def test_a_study_without_single_vehicles_is_refused_its_replay_before_any_run(cli, inline):
    done = cli("compare", "smoke", "--engine", "ctm", "--report", "--replay")
    assert done.returncode == 2 and "--replay needs --engine sumo" in done.stderr and not inline
