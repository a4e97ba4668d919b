"""What a sweep runs and what it reports."""

import re
import shlex
import sys
from pathlib import Path

import pytest
from scipy import stats

from platoonlab.analysis.kinds.sweep import sweep
from platoonlab.analysis.storage.folder import open_study
from platoonlab.controllers.interface import Controller, Instruction
from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.reading.loading import load_scenario

FLUID = {"engine": "fluid", "actuation": "gate", "seeds": 4}


class Hold(Controller):
    def __init__(self, wait_s: float, unused: int = 0):
        self.wait_s = wait_s

    def on_entry(self, entry):
        return Instruction(self.wait_s)


def test_the_table_is_the_paired_interval_of_runs_csv(inline, spillback, read_csv):
    study = sweep(spillback, headways_s=[24, 0, 12, 12.0], **FLUID)
    table, runs = (read_csv(study.folder / name) for name in ("table.csv", "runs.csv"))
    assert [row["headway_s"] for row in table] == ["0", "12", "24"]
    trips = {(r["headway_s"], int(r["seed"])): float(r["mean_travel_time_s"]) for r in runs}
    for row in table[1:]:
        before, after = ([trips[h, seed] for seed in range(4)] for h in ("0", row["headway_s"]))
        expected = stats.ttest_rel(before, after).confidence_interval()
        assert (float(row["gain_low_s"]), float(row["gain_high_s"])) == pytest.approx(expected)
    assert open_study(study.folder) == study


def test_the_optimum_is_reported_from_seeds_that_did_not_choose_it(inline, spillback):
    study = sweep(spillback, **FLUID)
    assert study.theory.headway_s == pytest.approx(3600 * 2.5 / (3000 - 0.8 * 3200), abs=1e-3)
    assert len(study.rows) == 6
    assert study.chosen.gain_s == max(row.gain_s for row in study.rows)
    assert study.optimum.headway_s == study.chosen.headway_s
    assert study.optimum.seeds == study.fresh_seeds
    assert study.optimum.gain_s != study.chosen.gain_s
    assert study.theory_share == study.theory.gain_s / study.optimum.gain_s
    assert f"cuts the mean trip by {study.optimum.gain_s:.1f} s" in study.verdict
    lines = (study.folder / "table.md").read_text().splitlines()
    names = [line.split("|")[1].strip() for line in lines[4:7]]
    assert names == ["no coordination", "theoretically optimal", "simulation optimal"]

    paid_before = set(inline)
    inline.clear()
    longer = sweep(spillback, **{**FLUID, "seeds": 6})
    assert longer.folder == study.folder
    assert not set(inline) & paid_before
    assert not set(longer.seeds) & {*longer.fresh_seeds, *study.fresh_seeds}


def test_the_headline_is_from_one_set_of_fresh_seeds_so_baseline_minus_trip_is_the_gain(
    cli, bench, read_csv
):
    busy = ["--set", "demand.duration_s=60", "--actuation", "gate"]
    done = cli("sweep", "tiny.toml", *busy, "--headways", 6, "--seeds", 2, "--lanes", "--out", "a")
    assert done.returncode == 0, done.stderr
    study, lines = open_study(bench.folder / "a"), read_csv(bench.folder / "a/headline.csv")
    rows = [study.baseline, study.theory, study.optimum, *study.lanes]
    assert {row.seeds for row in rows} == {study.fresh_seeds}
    assert not set(study.fresh_seeds) & set(study.seeds)
    assert len(lines) == 5
    trips_s = [float(line["mean_travel_time_s"]) for line in lines]
    gains_s = [trips_s[0] - trip_s for trip_s in trips_s]
    assert [float(line["gain_s"]) for line in lines] == pytest.approx(gains_s)
    tables = (study.folder / "table.md").read_text().replace("|", "")
    tables = tables.partition("in each lane")[2]
    for line, trip_s, gain_s in zip(lines, trips_s, gains_s, strict=True):
        shown = done.stdout if "lane" not in line["strategy"] else tables
        cells = re.search(rf"^ *{line['strategy']}.*?  2 +(\S+) +\S+ +(\S+)", shown, re.M)
        assert (float(cells[1]), float(cells[2])) == (round(trip_s, 1), round(gain_s, 1))


def test_another_headway_adds_only_its_own_runs(inline):
    sweep("smoke", headways_s=[30], **FLUID)
    inline.clear()
    study = sweep("smoke", headways_s=[30, 60], **FLUID)
    assert inline == [("fluid", 60, seed) for seed in range(4)]
    assert study.optimum.is_baseline
    assert study.verdict.startswith("No setting gained on the seeds that chose")


def test_any_parameter_can_be_varied(inline, read_csv):
    study = sweep("smoke", Hold, vary={"wait_s": [0, 100]}, params={"unused": 1}, **FLUID)
    none, idle, held = read_csv(study.folder / "table.csv")
    assert (none["wait_s"], idle["wait_s"], held["wait_s"]) == ("", "0", "100")
    assert float(idle["gain_s"]) == 0
    assert float(held["platoon_gain_s"]) == pytest.approx(-100, abs=10)


def test_each_value_of_a_scenario_key_has_its_own_baseline(inline):
    study = sweep("smoke", vary={"road.link1_m": [1000, 3680]}, **FLUID)
    short, long = study.rows
    assert long.baseline_time_s > short.baseline_time_s + 50
    assert long.gain_s == pytest.approx(short.gain_s, abs=0.5)


def test_a_full_bottleneck_is_swept_without_a_theoretical_headway(inline):
    full = load_scenario("paper", {"demand.mainline_vph": 4000, "demand.duration_s": 300})
    study = sweep(full, **{**FLUID, "seeds": 1})
    assert study.theory is None
    assert len(study.rows) == 6
    assert "no interval" in study.verdict


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"seeds": 0}, "--seeds"),
        ({"seeds": 2.5}, "--seeds"),
        ({"seeds": 900_000}, "the limit is"),
        ({"first_seed": -1}, "--first-seed"),
        ({"first_seed": 10**9}, "--first-seed"),
        ({"precision_s": 0}, "--precision"),
        ({"precision_s": "4"}, "--precision"),
        ({"jobs": 0}, "--jobs"),
        ({"timeout_s": float("nan")}, "--timeout"),
        ({"engine": "vissim"}, "unknown engine"),
        ({"headways_s": [-1]}, "headway -1"),
        ({"headways_s": [float("nan")]}, "headway nan"),
        ({"headways_s": ["soon"]}, "headway 'soon'"),
        ({"headways_s": []}, "no values"),
        ({"headways_s": [1], "vary": {"platoons.size": [2]}}, "one thing"),
        ({"vary": {"platoons.sise": [2]}}, "platoons.size"),
        ({"vary": {"platoons.size": [2, 0]}}, "platoons.size"),
        ({"vary": {"gap": [2]}}, "no parameter gap"),
        ({"controller": "size"}, "no parameter headway_s"),
        ({"params": {"headway_s": 3}}, "both varied and fixed"),
    ],
)
def test_bad_input_starts_nothing_and_leaves_no_folder(inline, tmp_path, arguments, words):
    with pytest.raises(InputError, match=words):
        sweep("smoke", **{**FLUID, **arguments})
    assert not inline
    assert not list(tmp_path.iterdir())


def test_a_controller_that_refuses_the_scenario_leaves_no_folder(inline, tmp_path):
    class Choosy(Hold):
        def on_start(self, scenario):
            raise InputError("this road is too short")

    with pytest.raises(InputError, match="too short"):
        sweep("smoke", Choosy, vary={"wait_s": [1]}, **FLUID)
    assert not list(tmp_path.iterdir())


def test_the_stored_command_repeats_a_sumo_sweep_with_its_lanes(cli, bench, read_csv):
    first = cli("sweep", "tiny.toml", "--headways", 9, "--seeds", 1, "--lanes", "--out", "a")
    assert first.returncode == 0, first.stderr
    study = open_study(bench.folder / "a")
    assert [row.setup.overrides for row in study.lanes] == [{"platoons.lane": n} for n in (0, 2)]
    assert "none, platoons in lane 2" in Path("a/table.md").read_text()
    assert len(read_csv(study.folder / "table.csv")) == 2
    again = cli(*shlex.split(study.command)[1:], "--out", "../b", "--jobs", 1, cwd=study.folder)
    assert again.returncode == 0, again.stderr
    for name in ("runs.csv", "table.csv", "table.md"):
        assert (bench.folder / "b" / name).read_bytes() == (study.folder / name).read_bytes()


def test_a_script_needs_no_main_guard_and_may_run_beside_an_analysis_py(bench, tmp_path_factory):
    (bench.folder / "analysis.py").write_text("raise SystemExit('the wrong analysis')")
    script = tmp_path_factory.mktemp("elsewhere") / "script.py"
    script.write_text(
        "import sys\n"
        "from platoonlab.analysis.kinds.compare import compare\n"
        "from platoonlab import Controller, Instruction\n"
        "class Light(Controller):\n"
        "    def on_entry(self, entry):\n"
        "        assert not {'matplotlib', 'numba', 'pandas', 'scipy'} & set(sys.modules)\n"
        "        return Instruction(0)\n"
        "print(compare('tiny.toml', [Light()], seeds=1, jobs=1).rows[1].gain_s)\n"
    )
    output, errors = bench.start(sys.executable, script).communicate(timeout=200)
    assert output == "0.0\n", errors


def test_the_fresh_seeds_can_be_more_than_those_that_choose(inline):
    study = sweep("smoke", headways_s=[12], engine="fluid", seeds=2, fresh_seeds=5)
    assert (len(study.rows[1].seeds), len(study.theory.seeds), len(study.fresh_seeds)) == (2, 5, 5)
    assert "--fresh-seeds 5" in study.command
    with pytest.raises(InputError, match="leave out --fresh-seeds"):
        sweep("smoke", vary={"platoons.size": [3]}, fresh_seeds=5)
