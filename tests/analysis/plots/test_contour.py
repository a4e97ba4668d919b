"""The time–space diagrams."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from platoonlab import InputError, plot_contour_pair, plot_run, run
from platoonlab.analysis.presentation.plots.runs import plot_runs
from platoonlab.analysis.presentation.plots.style import SPEED_MAP
from platoonlab.scenarios.reading.loading import load_scenario


@pytest.fixture(scope="module")
def long_road():
    scenario = load_scenario("paper", {"demand.mainline_vph": 3500, "demand.duration_s": 900})
    traces = [run(scenario, engine="ctm", headway_s=h, record=True).trace for h in (0, 30)]
    return scenario, traces


def test_the_queue_is_a_fair_part_of_the_close_up_even_on_25_miles(long_road):
    scenario, traces = long_road
    whole, close_up, bar = plot_run(traces[0], scenario, "paper").axes
    assert whole.get_ylim() == pytest.approx((0, 40.234))
    image = close_up.images[0]
    assert (image.get_array().max(axis=1) > 0.8 * image.norm.vmax).mean() > 0.1
    for axes in (whole, close_up):
        assert [line.get_ydata()[0] for line in axes.lines] == [39.268, 39.429]
    assert close_up.get_xlabel() == "Time (min)" and "veh/km" in bar.get_ylabel()
    assert image.norm(image.norm.vmax / 4) == 0.25


def test_a_pair_shares_its_colour_scale_and_its_axes(long_road):
    scenario, traces = long_road
    *panels, _ = plot_contour_pair(*traces, scenario, ("none", "30 s")).axes
    assert len({(p.images[0].norm.vmin, p.images[0].norm.vmax, p.get_xlim()) for p in panels}) == 1
    assert panels[2].get_ylim() == panels[3].get_ylim()
    assert [p.get_title("left") for p in panels[:2]] == ["none", "30 s"]


def test_sumo_and_the_ctm_are_drawn_alike_and_hold_their_vehicles():
    scenario = load_scenario("smoke", {"demand.off_ramp_vph": 0, "demand.on_ramp_vph": 0})
    looks = set()
    for engine in ("sumo", "ctm"):
        result = run(scenario, engine=engine, record=True)
        whole, *_, bar = plot_run(result.trace, scenario, engine).axes
        image = whole.images[0]
        labels = whole.get_xlabel(), whole.get_ylabel(), bar.get_ylabel()
        looks.add((*labels, whole.get_ylim(), image.cmap.name, image.norm.vmin, image.norm.vmax))
        # Density over road and time adds up to the time spent on the road.
        _, duration_min, _, length_km = image.get_extent()
        on_road_h = result.vht - result.planned * result.mean_entry_wait_s / 3600
        drawn_h = image.get_array().mean() * length_km * duration_min / 60
        assert drawn_h == pytest.approx(on_road_h, rel=0.03)
    assert len(looks) == 1


def test_an_empty_road_with_dollars_in_its_name_is_drawn():
    scenario = load_scenario("smoke", {"demand.mainline_vph": 0, "demand.off_ramp_vph": 0})
    figure = plot_run(run(scenario, engine="ctm", record=True).trace, scenario, r"$\x$")
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    assert picture.getvalue().startswith(b"\x89PNG")


@pytest.fixture(scope="module")
def no_exit():
    """A road whose off-ramp nobody takes, and two runs on each engine, the second the longer."""
    scenario = load_scenario("smoke", {"demand.off_ramp_vph": 0, "demand.duration_s": 90})
    options = {"actuation": "gate", "record": True}
    return scenario, {
        engine: [run(scenario, engine=engine, headway_s=h, **options) for h in (0, 120)]
        for engine in ("sumo", "ctm", "fluid")
    }


def drawn(axes, name):
    return [line for line in axes.lines if line.get_gid() == name]


def limits(panels):
    return [(axes.get_xlim(), axes.get_ylim()) for axes in panels]


def test_a_pair_can_be_of_sumos_traces_and_of_two_engines(no_exit):
    scenario, runs = no_exit
    *panels, _ = plot_contour_pair(runs["sumo"][1].trace, runs["ctm"][0], scenario).axes
    assert limits(panels[::2]) == limits(panels[1::2])
    # Only SUMO has the paths of the platoons' leaders.
    assert [len(drawn(axes, "platoons")) for axes in panels[:2]] == [1, 0]


def test_a_pair_of_the_fluid_model_has_one_scale_for_each_queue(no_exit):
    scenario, runs = no_exit
    panels = plot_contour_pair(*runs["fluid"], scenario).axes
    assert limits(panels[::2]) == limits(panels[1::2])
    assert panels[0].get_ylim()[1] > runs["fluid"][1].trace.gate_veh.max() > 1


@pytest.mark.parametrize("engine", ["sumo", "ctm", "fluid"])
def test_the_reports_two_pictures_share_their_axes_and_show_no_unused_off_ramp(no_exit, engine):
    scenario, runs = no_exit
    first, second = (plot_runs(runs[engine][::step], scenario, ["a"], None) for step in (1, -1))
    assert limits(first.axes) == limits(second.axes)
    assert limits(first.axes) != limits(plot_run(runs[engine][0], scenario).axes)
    assert not [text for text in first.findobj(Text) if "off-ramp" in text.get_text()]
    assert not drawn(first.axes[0], "off-ramp")


def test_what_cannot_be_drawn_is_refused_with_the_remedy(no_exit):
    scenario, runs = no_exit
    for other, remedy in ((runs["fluid"][0], "plot_run"), (None, "record=True"), ("a", "no run")):
        with pytest.raises(InputError, match=remedy):
            plot_contour_pair(runs["sumo"][0], other, scenario)
    with pytest.raises(InputError, match="give two"):
        plot_contour_pair(*runs["sumo"], scenario, "ab")


@pytest.fixture(scope="module")
def merge(tmp_path_factory):
    """A run with a queue at a merge, and every step of every vehicle."""
    keys = {"road.on_ramp": "merge", "road.link1_m": 2600, "demand.duration_s": 150}
    scenario, folder = load_scenario("smoke", keys), tmp_path_factory.mktemp("merge")
    result = run(scenario, record=True, out=folder, trajectories=True)
    steps = pd.read_csv(folder / "trajectories.csv").merge(pd.read_csv(folder / "trips.csv"))
    return scenario, result, steps


def test_the_speed_contour_holds_the_distance_driven_and_reaches_past_the_merge(merge):
    scenario, result, steps = merge
    speeds, densities = (plot_run(result, scenario, figure=k).axes for k in ("speed", "density"))
    mps, vpkm = (panels[0].images[0].get_array() for panels in (speeds, densities))
    on_road = steps.dropna(subset="lane")
    assert (mps * vpkm).sum() / vpkm.sum() == pytest.approx(on_road.speed_mps.mean(), rel=0.01)
    assert 1000 * speeds[1].get_ylim()[1] > scenario.road.bottleneck_m + scenario.road.merge_lane_m


def test_the_trajectories_are_every_vehicles_in_the_colour_of_their_slope(merge):
    scenario, result, steps = merge
    *panels, bar = plot_run(result, scenario, figure="trajectories").axes
    pieces = 0
    for axes in panels:
        paths = [line for line in axes.lines if not line.get_gid() and len(line.get_xdata())]
        for line in paths:
            minutes, km = (np.diff(v.reshape(-1, 3)[:, :2]) for v in line.get_data())
            share = float(np.median(km * 1000 / (minutes * 60))) / bar.get_ylim()[1]
            assert line.get_color() == pytest.approx(SPEED_MAP(min(share, 0.999)), abs=0.12)
            pieces += len(km)
    on_road = steps.dropna(subset="lane")
    assert pieces == pytest.approx(len(on_road) - on_road.id.nunique(), rel=0.005)
    marked = [any(len(line.get_xdata()) for line in drawn(axes, "platoons")) for axes in panels]
    assert marked == [lane == scenario.platoons.lane for lane in (2, 1, 0)]


def test_the_fundamental_diagram_shows_the_demand_at_the_free_speed():
    keys = {"platoons.share": 0, "demand.arrivals": "steady", "demand.duration_s": 900}
    keys |= {"demand.mainline_vph": 1800, "demand.off_ramp_vph": 0, "demand.on_ramp_vph": 0}
    scenario = load_scenario("smoke", keys)
    (axes,) = plot_run(run(scenario, record=True), scenario, figure="Fundamental").axes
    density_vpkm, flow_vph = axes.lines[0].get_data()
    assert np.nanmedian(flow_vph) == pytest.approx(1800, rel=0.02)
    assert np.nanmedian(flow_vph / density_vpkm / 3.6) == pytest.approx(26.8, rel=0.05)


def test_the_file_of_trajectories_has_each_acceleration_gap_and_leader(merge):
    steps = merge[2].sort_values(["id", "time_s"])
    changes_mps = steps.groupby("id").speed_mps.diff().dropna()
    assert steps.accel_mps2[changes_mps.index].to_numpy() == pytest.approx(changes_mps, abs=0.021)
    lane = steps.query("lane == 2").sort_values(["time_s", "position_m"])
    ahead = lane.groupby("time_s")[["id", "position_m"]].shift(-1)
    gaps_m = ahead.position_m - 5 - lane.position_m
    is_near = gaps_m < 249
    assert is_near.sum() > 1000 and (lane.leader == ahead.id)[is_near].all()
    assert lane.gap_m[is_near].to_numpy() == pytest.approx(gaps_m[is_near], abs=0.021)
    assert lane.gap_m[gaps_m > 251].isna().all()


def test_a_figure_that_the_engine_lacks_is_refused_before_the_run(cli):
    done = cli("run", "smoke", "--engine", "ctm", "--plot", "a.png", "--figure", "trajectories")
    assert done.returncode == 2 and "needs --engine sumo" in done.stderr and not done.stdout
    assert "give --plot" in cli("run", "smoke", "--figure", "speed").stderr
