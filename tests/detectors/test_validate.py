"""`validate` against measurements that plain SUMO makes, and its criteria against formulas."""

import json
import shlex
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest
from pytest import approx

from platoonlab import InputError, export, load_scenario, open_study, report, validate
from platoonlab.analysis.detectors.criteria import by_hour, fit_of
from platoonlab.scenarios.counts.stations import StationOptions, read_stations
from platoonlab.scenarios.sumo.binaries import call

ROAD = {"platoons.share": 0, "demand.duration_s": 600, "demand.mainline_vph": 3600}
STATIONS = {"up": ("link1", 300, 3), "near": ("link2", 25, 3), "slip": ("on_ramp", 50, 1)}
IMPORTED = (
    '[network]\nconfig = "road/scenario.sumocfg"\nentry = "link1"\nbottleneck = "downstream"\n'
)


@pytest.fixture(scope="module")
def twin(tmp_path_factory):
    """An imported road, and what loops of the test's own read in `sumo --seed 0` on it."""
    folder = tmp_path_factory.mktemp("twin")
    config = export(load_scenario("smoke", ROAD), out=folder / "road")
    (folder / "road.toml").write_text(IMPORTED)
    loops = "".join(
        f'<inductionLoop id="{name}.{i}" lane="{edge}_{i}" pos="{m}" period="120" file="e1.xml"/>'
        for name, (edge, m, lanes) in STATIONS.items()
        for i in range(lanes)
    )
    (folder / "loops.xml").write_text(f"<additional>{loops}</additional>")
    done = call("sumo", "-c", config, "+a", folder / "loops.xml", "--seed", 0, folder=folder)
    assert done.returncode == 0, done.stderr
    lanes = pd.DataFrame(n.attrib for n in ElementTree.parse(folder / "e1.xml").iter("interval"))
    lanes = lanes.astype({"begin": float, "nVehContrib": int, "speed": float})
    lanes = lanes.assign(station=lanes.id.str[:-2], moved=lanes.speed * lanes.nVehContrib)
    rows = lanes.groupby(["station", "begin"], as_index=False)[["nVehContrib", "moved"]].sum()
    measured = {
        "station": rows.station,
        "edge": [STATIONS[name][0] for name in rows.station],
        "pos_m": [STATIONS[name][1] for name in rows.station],
        "time_s": rows.begin.astype(int),
        "flow_vph": 30 * rows.nVehContrib,
        "speed_kmh": 3.6 * rows.moved / rows.nVehContrib,
    }
    return folder / "road.toml", pd.DataFrame(measured).query("time_s < 600")


def saved(rows, folder):
    rows.to_csv(path := folder / "stations.csv", index=False)
    return path


def test_a_road_meets_its_own_measurements_exactly(twin, inline, tmp_path):
    road, rows = twin
    study = validate(road, detectors=saved(rows, tmp_path), seeds=1, out=tmp_path / "out")
    assert study.fit.passes and study.fit.flow_error_share == 0
    assert study.fit.speed_rmse_mps < 0.01 and study.warnings == ()
    assert study.fit.measured_queue == study.fit.simulated_queue
    intervals = pd.read_csv(tmp_path / "out" / "intervals.csv")
    assert list(intervals.station.unique()) == ["up", "near", "slip"]
    assert set(intervals.time_s) == {120, 240, 360, 480}
    assert "no automated vehicles" in " ".join(study.notes)
    assert open_study(study.folder).fit == study.fit
    assert "GEH by station" in report(study.folder).read_text()


def test_the_command_says_what_fails_and_repeats_from_its_folder(figure, twin, cli, tmp_path):
    road, rows = twin
    path = saved(rows.assign(flow_vph=1.25 * rows.flow_vph, speed_kmh=rows.speed_kmh / 2), tmp_path)
    done = cli("validate", road, "--detectors", path, "--seeds", 1, "--out", "out", "--json")
    said = json.loads(done.stdout)
    assert (done.returncode, said["passes"], said["geh_below_5_share"]) == (0, False, 0)
    assert said["flow_error_share"] == approx(-0.2) and "20.0% too low" in said["verdict"]
    compared = rows.query("time_s >= 120")
    assert said["speed_rmse_mps"] == approx(((compared.speed_kmh / 7.2) ** 2).mean() ** 0.5, 1e-3)
    flow_vph = compared.query("station == 'up'").flow_vph.mean()
    geh = (2 * (0.25 * flow_vph) ** 2 / (2.25 * flow_vph)) ** 0.5
    assert pd.read_csv("out/stations.csv").set_index("station").geh["up"] == approx(geh)
    assert Path("out/validation.png").read_bytes().startswith(b"\x89PNG")

    path.unlink()
    command = Path("out/table.md").read_text().splitlines()[-1]
    words = shlex.split(command.partition("platoonlab")[2].rstrip(")"))
    again = cli(*words, "--json", cwd=tmp_path / "out")
    assert json.loads(again.stdout) == said | {"folder": "."}


def test_a_generated_road_takes_positions_and_a_clock_off_the_grid(inline, tmp_path):
    keys = {"demand.arrivals": "steady", "demand.mainline_vph": 1800, "demand.off_ramp_vph": 600}
    times = [f"07:{minute:02}" for minute in (3, 6)]
    rows = pd.DataFrame(
        [(m, time, vph, 59) for m, vph in ((700, 2400), (1600, 1800), (9000, 1)) for time in times],
        columns=["position_m", "Time", "flow_vph", "Speed (mph)"],
    )
    scenario = load_scenario("smoke", ROAD | keys)
    study = validate(scenario, detectors=saved(rows, tmp_path), read={"zero": "07:01"}, seeds=2)
    assert [r.time_s for r in study.readings] == [120, 300] * 2
    assert [r.simulated_vph for r in study.readings] == approx([2400] * 2 + [1800] * 2, rel=0.03)
    assert study.fit.passes and abs(study.fit.speed_error_mps) < 1
    assert study.warnings == ("these stations are off the road, and left out: 9000 m",)


@pytest.mark.parametrize(
    "header",
    [
        "station,position,time,flow,speed\n,m,s,veh/h,km/h",
        "station,position_m,time_s,flow_vph,speed_kmh\n,m,s,-,-",
    ],
)
def test_units_may_stand_in_a_row_of_their_own(header, tmp_path):
    (path := tmp_path / "stations.csv").write_text(f"{header}\nA,50,0,4320,90\nA,50,300,4510,72\n")
    rows = read_stations(path, StationOptions()).rows[["pos_m", "time_s", "flow_vph", "speed_mps"]]
    assert rows.to_numpy().ravel().tolist() == approx([50, 0, 4320, 25, 50, 300, 4510, 20])


def test_gaps_and_dead_detectors_are_named_and_not_filled(twin, inline, tmp_path):
    road, rows = twin
    rows = rows.query("station != 'up' or time_s != 240").copy()
    rows.loc[rows.station == "slip", ["flow_vph", "speed_kmh"]] = 0
    study = validate(road, detectors=saved(rows, tmp_path), seeds=1)
    assert study.fit.flow_error_share == 0 and study.fit.station_hours == 2
    dead, gaps = study.warnings
    assert dead.endswith("dead detector: slip in 5") and gaps.endswith("up 1 of 4, slip 4 of 4")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda r: r.rename(columns={"speed_kmh": "speed"}), "does not say whether it is in m/s"),
        (lambda r: r.rename(columns={"speed_kmh": "speed_mps"}), "line .*cannot be driven"),
        (lambda r: r.rename(columns={"pos_m": "pos"}), "needs the columns edge and pos_m"),
        (lambda r: r.drop(columns="speed_kmh"), "no column may hold the speed"),
        (lambda r: r.assign(edge="nowhere"), "no station is on the road"),
        (lambda r: r.assign(time_s=r.time_s + 7200), "covers 7200 to 7800 s"),
        (lambda r: pd.concat([r, r.tail(1)]), "line 17: station up has a second row"),
        (lambda r: r.assign(pos_m=r.time_s), "has another place here"),
        (
            lambda r: r.assign(clock=[f"7:{s // 60:02}" for s in r.time_s]).drop(columns="time_s"),
            "--read zero=13:00",
        ),
    ],
)
def test_a_fault_in_the_file_is_named_before_any_run(twin, inline, tmp_path, change, words):
    road, rows = twin
    with pytest.raises(InputError, match=words):
        validate(road, detectors=saved(change(rows), tmp_path))
    assert not inline


def readings(measured_mps, simulated_mps):
    """Three stations at 0, 1 and 3 km, for an hour and a quarter."""
    lines = [
        (name, m, 900 * n, 2000, measured_mps(m, n), 2000, simulated_mps(m, n))
        for name, m in (("a", 0), ("b", 1000), ("c", 3000))
        for n in range(5)
    ]
    names = "station position_m time_s measured_vph measured_mps simulated_vph simulated_mps"
    return pd.DataFrame(lines, columns=names.split())


@pytest.mark.parametrize(("slow_m", "passes"), [(0, True), (1000, False)])
def test_a_journey_weighs_each_station_by_the_road_near_it(slow_m, passes):
    # At 60% of the speed, a sixth of the road adds 11% to the journey, and half of it 33%.
    frame = readings(lambda *_: 30, lambda m, _: 18.01 if m == slow_m else 30)
    assert fit_of(frame, 900).failed == (() if passes else ("journey",))


def test_the_queue_is_where_and_when_speeds_are_low_and_a_short_hour_has_no_geh():
    frame = readings(lambda m, n: 10 if m >= 1000 and n in (1, 2) else 30, lambda *_: 30)
    fit = fit_of(frame, 900)
    assert (*vars(fit.measured_queue).values(), fit.simulated_queue) == (
        900,
        2700,
        1000,
        3000,
        None,
    )
    assert by_hour(frame, 900).geh.isna().tolist() == [False, True] * 3


def test_counts_does_not_take_a_speed_for_a_flow(twin, cli, tmp_path):
    path = saved(twin[1].query("station == 'up'"), tmp_path)
    done = cli("counts", path, "--column", "speed_kmh")
    assert done.returncode == 2 and '"speed_kmh" is no flow' in done.stderr


def test_any_study_prints_its_table_as_json(cli):
    done = cli("compare", "smoke", "--engine", "fluid", "--seeds", 3, "--out", "out", "--json")
    gains_s = [row["gain_s"] for row in json.loads(done.stdout)["rows"]]
    assert gains_s == approx(pd.read_csv("out/table.csv").gain_s.tolist())
