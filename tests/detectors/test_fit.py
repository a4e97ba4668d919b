"""`calibrate --detectors`: the demand by conservation, and the fit on a twin made in plain SUMO."""

from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from platoonlab import InputError, calibrate, export, load_scenario, validate
from platoonlab.analysis.detectors.comparison import Comparison
from platoonlab.analysis.detectors.demand import DemandFit
from platoonlab.scenarios.errors import RunError
from platoonlab.scenarios.roads import road_of
from platoonlab.scenarios.sumo.binaries import call

SHORT = {"road.link1_m": 800, "demand.duration_s": 900, "demand.arrivals": "steady"}
SHORT |= {"demand.mainline_vph": 900, "demand.off_ramp_vph": 200, "demand.on_ramp_vph": 200}
HIDDEN = {"demand.mainline_profile": {"interval_s": 300, "vph": [1500, 1800, 1200]}}
HIDDEN |= {"demand.on_ramp_vph": 500, "drivers.sumo.speedFactor": 0.8, "platoons.share": 0}
STATIONS = {"a": ("entry", 150), "b": ("link1", 100), "c": ("link2", 50), "d": ("downstream", 200)}
CAPACITIES = {"mainline_capacity_vph": 5000, "ramp_capacity_vph": 1500}


@pytest.fixture(scope="module")
def twin(tmp_path_factory):
    """`stations.csv` from `sumo` on hidden values, and the starting point as SUMO's files."""
    folder, start = tmp_path_factory.mktemp("twin"), load_scenario("smoke", SHORT)
    config = export(load_scenario(start, HIDDEN), out=folder / "hidden", seed=77)
    loops = "".join(
        f'<inductionLoop id="{name}{i}" lane="{edge}_{i}" pos="{m}" period="150" file="e1.xml"/>'
        for name, (edge, m) in STATIONS.items()
        for i in range(3)
    )
    (folder / "loops.xml").write_text(f"<additional>{loops}</additional>")
    done = call("sumo", "-c", config, "+a", folder / "loops.xml", folder=folder)
    assert done.returncode == 0, done.stderr
    lanes = pd.DataFrame(n.attrib for n in ElementTree.parse(folder / "e1.xml").iter("interval"))
    lanes = lanes.astype({"begin": float, "nVehContrib": int, "speed": float})
    lanes = lanes.assign(station=lanes.id.str[0], moved=lanes.speed * lanes.nVehContrib)
    rows = lanes.query("begin < 900").groupby(["station", "begin"])[["nVehContrib", "moved"]].sum()
    lines = [(s, *STATIONS[s], int(t), 24 * n, m / n) for (s, t), n, m in rows.itertuples()]
    columns = ["station", "edge", "pos_m", "time_s", "flow_vph", "speed_mps"]
    pd.DataFrame(lines, columns=columns).to_csv(folder / "stations.csv", index=False)
    export(load_scenario(start, {"platoons.share": 0}), out=folder / "given")
    network = 'config = "given/scenario.sumocfg"\nentry = "entry"\nbottleneck = "downstream"'
    (folder / "given.toml").write_text(f"[network]\n{network}\n")
    return folder


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("is_imported", [False, True])
def test_a_twin_is_recovered_on_a_station_that_the_fit_never_saw(twin, calibrate_by, is_imported):
    calibrate_by(lambda *_: CAPACITIES)
    start = load_scenario(twin / "given.toml") if is_imported else load_scenario("smoke", SHORT)
    ranges = {"drivers.sumo.speedFactor": (0.6, 1.2), "drivers.startup_delay_s": (0, 1)}
    before, asked = contents(twin), {"detectors": twin / "stations.csv", "seeds": 1}
    done = calibrate(start, tune=ranges, budget=31, out="fitted.toml", **asked)
    found, speed, delay = done.detectors, *done.detectors.parameters.values()
    assert found.held_back == "station b" and found.runs <= 31 and contents(twin) == before
    assert not found.start.passes and found.fitted.passes
    assert found.fitted.speed_rmse_mps < found.start.speed_rmse_mps / 2
    assert speed.value == approx(0.8, abs=0.06) and speed.is_determined
    # Nobody stops on this road, so nothing tells how long they take to move off.
    assert not delay.is_determined and found.undetermined == (list(found.parameters)[1],)
    assert list(found.origins_vph.values())[-1][1] == approx(500, rel=0.15)
    fitted = load_scenario("fitted.toml")
    assert fitted.platoons.share == start.platoons.share and fitted.model.ramp_capacity_vph == 1500
    assert validate(fitted, **asked).fit.passes


def test_what_a_held_back_station_says_changes_nothing_and_a_repeat_costs_no_run(
    twin, calibrate_by, inline, cli
):
    calibrate_by(lambda *_: CAPACITIES)
    rows = pd.read_csv(twin / "stations.csv")
    rows.loc[rows.station == "c", ["flow_vph", "speed_mps"]] *= 0.5
    rows.to_csv("wrong.csv", index=False)
    words = [word for key, value in SHORT.items() for word in ("--set", f"{key}={value}")]
    words += ["--tune", "drivers.sumo.speedFactor=0.7:0.9", "--budget", 17, "--seeds", 1]
    printed = []
    for name, file in (("a.toml", twin / "stations.csv"), ("b.toml", "wrong.csv")):
        inline.clear()
        done = cli(
            "calibrate", "smoke", *words, "--hold-back", "c", "--detectors", file, "--out", name
        )
        printed.append(done.stdout.splitlines()[2].split()[-4:])
    assert Path("a.toml").read_text() == Path("b.toml").read_text() and len(inline) == 2
    assert [line[1] for line in printed] == ["100%", "0%"]


def test_the_fit_is_kept_and_shown_if_the_model_then_cannot_be_measured(twin, calibrate_by):
    def fail(*_):
        raise RunError("no queue formed")

    calibrate_by(fail)
    asked = {"detectors": twin / "stations.csv", "tune": {"drivers.sumo.speedFactor": (0.7, 0.9)}}
    with pytest.raises(RunError, match=r"(?s)no queue formed.*a\.toml has the fit.*GEH"):
        calibrate(load_scenario("smoke", SHORT), **asked, budget=17, seeds=1, out="a.toml")
    assert load_scenario("a.toml").demand.peak_vph("on_ramp") > 400


def test_the_demand_includes_the_growth_of_the_queue(tmp_path):
    # 3600 veh/h meet a bottleneck of 2400 from 600 s on. The queue holds 150 veh/km where free
    # traffic has 40, so its tail moves upstream at 1200 / 110 km/h, and is 3.6 km long at 1800 s.
    lines = []
    for position_m in range(100, 6000, 200):
        queued_s = 600 + (6000 - position_m) / (1200 / 110 / 3.6)
        for time_s in range(0, 1800, 60):
            share = float(np.clip((time_s + 60 - queued_s) / 60, 0, 1))
            flow_vph, density_vpkm = 3600 - 1200 * share, 40 + 110 * share
            lines.append((position_m, time_s, flow_vph, flow_vph / density_vpkm))
    columns = ["position_m", "time_s", "flow_vph", "speed_kmh"]
    pd.DataFrame(lines, columns=columns).to_csv(path := tmp_path / "stations.csv", index=False)
    keys = {"demand.mainline_vph": 2000, "demand.off_ramp_vph": 0, "demand.duration_s": 1800}
    keys["road.link1_m"] = 6000
    comparison = Comparison(load_scenario("corridor", keys), path, None, None)
    demand = DemandFit(comparison, pd.Series(True, comparison.grid.index))
    factors = demand.factors(demand.arrivals_vph(comparison.grid, "measured"))
    assert comparison.grid.query("time_s > 1200").measured_vph.mean() < 3100
    assert 2000 * factors["demand.mainline"] == approx([3600] * 6, rel=0.03)
    assert demand.undetermined() == ["demand.on_ramp"]


def test_a_chains_later_exit_keeps_its_share_and_each_ramp_gets_its_profile():
    road = road_of(chain := load_scenario("chain", {"platoons.share": 0}))
    origins = list(road.origins([], 600))
    halves = {origin.name: np.full(len(origin.vph), 0.5) for origin in origins}
    halved = road_of(load_scenario(chain, road.with_factors(600, halves)))
    sections = road.cross_sections([("", m - 10) for m in chain.bottlenecks_m])
    before, after = (sum(o.passing_vph for o in r.origins(sections, 600)) for r in (road, halved))
    assert len(origins) > 3 and after == approx(before / 2, rel=0.01)


def test_an_origins_factors_scale_its_departures_in_their_intervals_alone(twin):
    factors = [{"edge": "on_ramp", "begin_s": 300, "interval_s": 300, "factors": [3.0]}]
    counts = []
    for keys in ({}, {"network.changes.origins": factors}):
        departures = road_of(load_scenario(twin / "given.toml", keys)).plan(0).departures
        counts.append(Counter((d.route.edges[0], d.time_s // 300) for d in departures))
    for origin, factor in (("entry", 0), ("on_ramp", 2)):
        totals = [sum(n for (edge, _), n in count.items() if edge == origin) for count in counts]
        assert totals[1] - totals[0] == factor * counts[0][origin, 1]
    with pytest.raises(InputError, match=r"origins\.edge"):
        load_scenario(
            twin / "given.toml", {"network.changes.origins": [factors[0] | {"edge": "x"}]}
        )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tune": {"road.link1_m": (500, 900)}}, "only the drivers"),
        ({"tune": {"drivers.time_gap_s": (2, 1)}}, "the lower first"),
        ({"tune": {"drivers.time_gap_s": (0.5, 2)}}, "shorter than sumo.step_s"),
        ({"tune": {"drivers.sumo.taw": (1, 2)}}, "tau"),
        ({"budget": 10}, "at least 48 runs"),
        ({"hold_back": ["e"]}, "a, b, c, d"),
        ({"hold_back": list("abcd")}, "not all"),
        ({"detectors": None, "budget": 99}, "add --detectors"),
    ],
)
def test_a_wrong_option_is_named_before_any_run(twin, inline, options, words):
    with pytest.raises(InputError, match=words):
        calibrate(load_scenario("smoke", SHORT), **{"detectors": twin / "stations.csv", **options})
    assert not inline
