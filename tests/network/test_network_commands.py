"""From a `.sumocfg` to a table, as a user goes there."""

import os
import shutil
import subprocess
import tomllib

import pytest
from pytest import approx

from platoonlab import (
    InputError,
    RunError,
    compare,
    load_scenario,
    network,
    optimize,
    run,
    stress,
    sweep,
    theory,
)
from platoonlab.analysis.kinds.stress import loads

ENTER = 'type="car" departLane="free" departSpeed="avg"'
BUSY = f"""
<vType id="car" tau="1.6"/>
<flow id="m" from="far" to="out" end="500" period="exp(1.0)" {ENTER}/>
<flow id="r" from="slip" to="out" end="500" period="30" {ENTER}/>
<flow id="x" from="far" to="off" end="500" period="15" {ENTER}/>
"""


@pytest.mark.parametrize("loss", ["ends", "shared", "zipper"])
def test_it_finds_each_way_of_losing_a_lane_and_ranks_by_the_queue(theirs, loss):
    user = theirs(BUSY, loss=loss)
    before = user.snapshot()
    found = network(user.config)
    first, *others = found.bottlenecks
    assert (first.edge, first.kind, first.entry) == ("neck", "lane drop", "far")
    assert ("in#0", "end of a merge lane") in [(each.edge, each.kind) for each in others]
    assert first.queue_veh > 3 and first.queue_veh > 3 * sum(each.queue_veh for each in others)
    assert first.length_m == approx(2500, abs=20)
    assert found.scenario == load_scenario(found.scenario_file)
    assert found.figure_file.read_bytes().startswith(b"\x89PNG")
    assert user.snapshot() == before


def test_it_overwrites_its_own_file_but_not_an_edited_one(theirs):
    config = theirs().config
    file = network(config, out="a/b.toml").scenario_file
    assert network(config, out=file, begin_s=60, duration_s=120).scenario.demand.duration_s == 120
    assert tomllib.loads(file.read_text())["network"]["config"] == "../theirs/my.sumocfg"
    file.write_text(edited := file.read_text().replace("share = 0.2", "share = 0.3"))
    with pytest.raises(InputError, match="a file of your own"):
        network(config, out=file)
    assert file.read_text() == edited


def test_three_commands_lead_from_a_configuration_to_a_table(figure, theirs, cli, tmp_path):
    user = theirs(BUSY)
    done = cli("network", user.config, "--out", "road.toml")
    assert done.returncode == 0, done.stderr
    assert "lane drop" in done.stdout and "10 edges" in done.stdout
    done = cli("calibrate", "road.toml", "--out", "fitted.toml", "--seeds", 1)
    assert done.returncode == 0, done.stderr
    done = cli("compare", "fitted.toml", "--seeds", 1, "--lanes", "--report", "--out", "study")
    assert done.returncode == 0, done.stderr
    tables = (tmp_path / "study" / "table.md").read_text()
    assert all(words in tables for words in ("adaptive", "Teleports", "platoons in lane 2"))
    assert (tmp_path / "study" / "report.html").read_text().count('src="data:image/png') == 3

    # Plain SUMO, overloaded and without platoons, shows what the bottleneck discharges.
    fitted = load_scenario("fitted.toml", {"platoons.share": 0})
    trips = theirs(BUSY.replace('end="500"', 'end="1500"').replace("exp(1.0)", "exp(1.2)")).plain()
    passed = [
        t for name, t in trips.items() if name[0] == "m" and 600 <= float(t.get("arrival")) < 1500
    ]
    model = fitted.model
    discharge_vph = (model.mainline_capacity_vph - model.ramp_capacity_vph) * (
        1 - model.capacity_drop
    )
    assert discharge_vph == approx(4 * len(passed), rel=0.12)

    shutil.rmtree(user.folder)
    assert theory("fitted.toml").demand_vph == approx(3600 + 240, rel=0.01)
    for engine in ("ctm", "fluid"):
        result = run("fitted.toml", "size", engine=engine)
        assert result.mainline_time_s > 2500 / 25 and result.problems == []


def test_a_sweep_and_a_search_go_on_where_no_model_can_be_measured(calibrate_by, theirs):
    def measure(site, seed):
        raise RunError("no queue formed")

    calibrate_by(measure)
    scenario = theirs().scenario({"demand.duration_s": 100})
    study = sweep(scenario, seeds=1)
    assert study.theory is None and len(study.rows) == 6
    assert any("platoonlab calibrate" in note for note in study.notes)
    assert optimize(scenario, seeds=1, actuation="gate").optimum.invalid_runs == 0
    sizes = sweep(scenario, vary={"platoons.size": [2, 4]}, params={"headway_s": 20}, seeds=1)
    platoons = [run.result.platoons for run in sizes.runs]
    assert platoons[0] == approx(2 * platoons[-1], abs=2)


@pytest.mark.extras
def test_a_cluster_needs_no_sight_of_the_files(theirs):
    from distributed import Client, LocalCluster, SchedulerPlugin

    user = theirs()
    local = compare(user.toml(), ["headway"], headways_s=[20], seeds=2)
    folder = str(user.folder)

    class TakeThemAway(SchedulerPlugin):
        def update_graph(self, *_, **__):
            shutil.rmtree(folder, ignore_errors=True)

    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
        ) as cluster,
        Client(cluster) as client,
    ):
        client.register_plugin(TakeThemAway())
        remote = compare(
            user.toml(), ["headway"], headways_s=[20], seeds=2, scheduler=client, rerun=True
        )
    assert not user.folder.exists()
    assert remote.rows == local.rows


@pytest.mark.extras
def test_a_run_is_drawn_and_shown(theirs, executable, tmp_path):
    command = [executable, "run", theirs().toml(), "--set", "demand.duration_s=20", "--json"]
    options = {
        "capture_output": True,
        "text": True,
        "timeout": 120,
        "env": os.environ | {"HOME": str(tmp_path)},
    }
    drawn = subprocess.run([*command, "--plot", "run.png"], **options)
    shown = subprocess.run(["xvfb-run", "-a", *command, "--gui"], **options)
    assert (drawn.returncode, shown.returncode, shown.stdout) == (0, 0, drawn.stdout)
    assert (tmp_path / "run.png").stat().st_size > 10_000


def test_an_agent_and_trips_work_on_an_imported_road(theirs):
    import pandas as pd

    from platoonlab import make_env

    scenario = theirs().scenario({"demand.duration_s": 200}, begin_s=100)
    with make_env(scenario) as env:
        env.reset(seed=1)
        while not (outcome := env.step([0.5]))[2]:
            pass
        result = run(scenario, env.as_controller(lambda _: 0.5), seed=1, out="out")
    trips = pd.read_csv("out/trips.csv")
    assert result == outcome[4]["result"] != run(scenario, seed=1)
    assert trips["travel_time_s"].mean() == approx(result.mean_travel_time_s)
    assert (
        trips["planned_s"].between(100, 300).all() and trips["platoon"].nunique() == result.platoons
    )


@pytest.mark.extras
def test_a_stress_test_calibrates_an_imported_road_on_a_cluster(theirs, monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr(loads, "SEEDS", range(1))
    scenario = theirs(BUSY.replace("500", "150")).scenario()
    cases = {"more": {"demand.scale": 1.1}}
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **options) as cluster,
        Client(cluster) as client,
    ):
        study = stress(
            scenario, ["planner"], cases=cases, standard=False, seeds=2, scheduler=client
        )
    base, more = study.cases
    assert base.is_calibrated and not study.missing
    # Two lanes of drivers who keep 1.6 s carry less than one vehicle in that time each.
    assert 2000 < base.capacity_vph.mean < 2 * 3600 / 1.6
    assert more.load == approx(1.1 * base.load, rel=0.1)
    assert [len(row.seeds) for row in study.rows] == [2] * 4
