"""What a replay shows is what the runs' own files say."""

import io
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from pytest import approx

from platoonlab import Controller, InputError, load_scenario
from platoonlab.analysis.presentation.plots.style import save_figure
from platoonlab.analysis.presentation.replay import document
from platoonlab.analysis.presentation.replay.export import WHOLE_S, write_replay
from platoonlab.analysis.presentation.replay.figures import plot_speed_map, to_gif
from platoonlab.analysis.presentation.replay.pair import Divergence, find_divergence
from platoonlab.analysis.presentation.replay.recording import record_pair, scenario_subject
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.lookup import resolve_controller

LIMIT_MPS = 26.8


def waiting(trips, time_s):
    """Those that are due and have not entered, less the members of platoons that have begun to."""
    entering = trips.platoon[trips.depart_s <= time_s].dropna()
    is_out = (trips.depart_s > time_s) & ~trips.platoon.isin(entering)
    return int(((trips.planned_s + 0.5 <= time_s) & is_out).sum())


def test_recording_changes_no_result(watched):
    assert [take.result for take in watched.pair.runs] == [own.result for own in watched.reference]


@pytest.mark.parametrize("side", [0, 1])
def test_every_vehicle_is_recorded_at_every_step_where_the_trajectories_have_it(watched, side):
    footage, steps = watched.pair.runs[side].footage, watched.reference[side].trajectories
    recorded = pd.DataFrame(footage.samples).assign(
        time_s=lambda own: 0.5 * own.step,
        id=lambda own: [footage.vehicles[number].name for number in own.vehicle],
        kind=lambda own: [footage.road.ways[number].kind for number in own.way],
        lane=lambda own: [footage.road.ways[number].lane for number in own.way],
    )
    both = steps.merge(recorded, on=["time_s", "id"], suffixes=("", "_recorded"))
    assert len(both) == len(steps) == len(recorded) > 10_000
    assert np.allclose(both.speed_mps, both.speed_mps_recorded, atol=0.006)
    on_ramps = both.position_m.isna()
    assert (both.kind[on_ramps] == both.edge[on_ramps]).all() and on_ramps.any()
    assert np.allclose(both.position_m[~on_ramps], both.position_m_recorded[~on_ramps], atol=0.006)
    assert (both.lane == both.lane_recorded)[~on_ramps].all()


def test_the_kinds_of_vehicle_are_those_of_the_trips(watched):
    trips, steps = watched.reference[0].trips.set_index("id"), watched.reference[0].trajectories
    bodies = pd.DataFrame(watched.pair.runs[0].footage.vehicles).set_index("name").loc[trips.index]
    assert (bodies.is_truck == (trips["class"] == "truck")).all()
    assert (bodies.is_automated == ((trips["class"] == "platoon") | trips.automated)).all()
    assert set(bodies.index[bodies.is_exiting]) == set(steps.id[steps.edge == "off_ramp"])
    assert bodies[["is_truck", "is_automated", "is_exiting"]].any().all()


def test_the_time_saved_is_the_trips_time_so_far_and_ends_at_the_gain(watched):
    pair, (without, with_) = watched.pair, watched.reference

    def spent_s(trips, time_s):
        return (trips.arrival_s.clip(upper=time_s) - trips.planned_s).clip(lower=0).mean()

    for time_s, saved_s in list(zip(pair.clock.times_s, pair.saved_s, strict=True))[::20]:
        assert saved_s == approx(
            spent_s(without.trips, time_s) - spent_s(with_.trips, time_s), abs=1e-5
        )
    gain_s = without.result.mean_travel_time_s - with_.result.mean_travel_time_s
    assert pair.saved_s[-1] == approx(gain_s, abs=1e-5) and abs(gain_s) > 1


def test_the_queue_is_those_below_half_their_free_speed_and_those_not_let_in(watched):
    for traffic, own in zip(watched.pair.states, watched.reference, strict=True):
        # A truck wishes 23.6 m/s, and no driver over a fifth more or less than their kind does.
        steps, times_s = own.trajectories, watched.pair.clock.times_s
        counts = (Counter(steps.time_s[steps.speed_mps < v / 2]) for v in (19, 1.2 * LIMIT_MPS))
        outside = np.array([waiting(own.trips, time_s) for time_s in times_s])
        least, most = (outside + [count[time_s] for time_s in times_s] for count in counts)
        # The closed lane has a lower limit in the seconds before it closes, at 40 s.
        is_usual = (times_s < 30) | (times_s > 66)
        assert (least <= traffic.queue_veh)[is_usual].all() and (traffic.queue_veh <= most).all()
        assert least[is_usual].max() > 5 and outside.any()


def test_the_replay_shows_the_queue_that_a_controller_is_shown():
    class Counting(Controller):
        step_interval_s, queued_veh = 1.0, 0.0

        def on_step(self, traffic):
            self.queued_veh += traffic.queue_veh

        def on_end(self, result):
            return {"queued_veh": self.queued_veh}

    zone = {"kind": "limit", "speed_mps": 10, "from_m": 650, "to_m": 1400}
    crash = {"kind": "closure", "lanes": [0, 1, 2], "from_m": 600, "to_m": 650, "end_s": 60}
    changes = {"demand.duration_s": 30, "platoons.share": 0, "events": [zone, crash]}
    scenario = load_scenario("smoke", changes | {"demand.on_ramp_vph": 0})
    pair = record_pair(
        scenario_subject(scenario, resolve_controller(Counting), 1, RunOptions()), WHOLE_S
    )
    traffic, queued_veh = pair.states[1], pair.runs[1].result.metrics["queued_veh"]
    assert (traffic.is_queued & (traffic.position_m < 1500)).sum() == approx(queued_veh, rel=0.02)
    assert 100 < queued_veh < (traffic.speed_mps < LIMIT_MPS / 2).sum() / 3


@pytest.mark.parametrize("lane", [None, 1])
def test_a_cell_of_the_map_is_the_difference_of_two_mean_speeds(watched, lane):
    speeds = watched.pair.speed_map
    means_mps = []
    for own in watched.reference:
        steps = own.trajectories.dropna(subset="lane")
        steps = steps if lane is None else steps[steps.lane == lane]
        rows, columns = (
            np.digitize(steps[name], edges[1:-1])
            for name, edges in (("time_s", speeds.edges_s), ("position_m", speeds.edges_m))
        )
        means_mps.append(steps.speed_mps.groupby([rows, columns]).mean())
    expected = (means_mps[1] - means_mps[0]).dropna()
    found = speeds.gains_mps[lane][tuple(np.transpose(expected.index.tolist()))]
    # The file's rounding moves an odd vehicle into the next cell.
    assert np.isclose(found, expected, atol=0.01).mean() > 0.98
    assert np.isfinite(speeds.gains_mps[lane]).sum() == approx(len(expected), abs=3)
    assert expected.min() < -5


def test_it_opens_where_time_is_lost_most_unequally_and_says_the_speeds_there(watched):
    divergence, times_s, rates = find_divergence(watched.pair), watched.pair.clock.times_s, []
    for own in watched.reference:
        lost = (1 - own.trajectories.speed_mps / LIMIT_MPS).clip(lower=0)
        on_road = lost.groupby(own.trajectories.time_s).sum().reindex(times_s, fill_value=0)
        rates.append(on_road + [waiting(own.trips, time_s) for time_s in times_s])
    assert divergence.time_s == (rates[0] - rates[1]).rolling(21, center=True).sum().abs().idxmax()
    from_km, to_km, *said_mps = map(float, re.findall(r"\d+\.\d+", divergence.sentence))
    assert 500 * (from_km + to_km) == approx(divergence.position_m)
    for own, speed_mps in zip(watched.reference, said_mps, strict=True):
        now = own.trajectories[own.trajectories.time_s == divergence.time_s]
        there = now[now.position_m.between(1000 * from_km, 1000 * to_km)]
        assert speed_mps == approx(there.speed_mps.mean(), abs=0.06)


def test_each_conflict_and_hard_brake_that_was_counted_is_marked(watched):
    for take, own in zip(watched.pair.runs, watched.reference, strict=True):
        kinds = Counter(alarm.kind for alarm in take.footage.alarms)
        assert kinds["conflict"] == own.result.measures["safety.conflicts"] > 0
        steps = own.trajectories.sort_values("time_s")
        slowing_mps = (
            -steps.groupby("id").speed_mps.diff().set_axis(steps.set_index(["time_s", "id"]).index)
        )
        brakes = [(a.time_s, a.vehicle) for a in take.footage.alarms if a.kind == "hard_brake"]
        assert len(brakes) == own.result.measures["safety.hard_brakes"]
        assert slowing_mps[brakes].min() > 3.0 * 0.5 - 0.011


def test_platoons_have_the_members_joins_and_splits_that_the_run_counted(watched):
    footage, own = watched.pair.runs[1].footage, watched.reference[1]
    kinds = Counter(each.kind for each in footage.regroupings)
    assert kinds["joined"] == own.result.measures["cavs.joins"] > 0
    assert (
        kinds["split"] + kinds["cut_in"] + kinds["parted"] == own.result.measures["cavs.splits"] > 0
    )
    stays = pd.DataFrame(footage.memberships).sort_values(["from_s", "to_s"])
    last = stays.groupby("vehicle").last()
    planned = own.trips.dropna(subset="platoon").set_index("id")
    assert [footage.platoon_ids[p] for p in last.platoon[planned.index]] == list(planned.platoon)
    assert (last.to_s == own.trips.set_index("id").arrival_s[last.index]).all()
    # A vehicle leaves one platoon at the moment when it enters the next.
    gaps_s = (stays.groupby("vehicle").from_s.shift(-1) - stays.to_s).dropna()
    assert len(gaps_s) and not gaps_s.any()


def test_the_file_keeps_to_its_size_and_says_what_that_took(watched, monkeypatch, tmp_path):
    whole = write_replay(watched.subject, watched.pair, tmp_path / "whole.html")
    monkeypatch.setattr(document, "MAX_BYTES", whole.page.stat().st_size - 1)
    thinned = write_replay(watched.subject, watched.pair, tmp_path / "thinned.html")
    assert thinned.page.stat().st_size <= document.MAX_BYTES
    assert "only every" not in whole.summary
    assert "only every 1 s" in thinned.summary and "only every 1 s" in thinned.page.read_text()
    monkeypatch.setattr(document, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="choose a part with --from and --to"):
        write_replay(watched.subject, watched.pair, tmp_path / "none.html")


def test_the_figure_for_print_is_the_map_at_the_columns_width(watched):
    figure = plot_speed_map(watched.pair, "one-column")
    axes, bar = figure.axes
    assert figure.get_figwidth() == 3.5
    shown = axes.images[0].get_array().filled(np.nan).T
    np.testing.assert_array_equal(shown, watched.pair.speed_map.gains_mps[None])
    assert axes.get_xlim()[1] == approx(
        max(own.trips.arrival_s.max() for own in watched.reference) / 60
    )
    assert [line.get_ydata()[0] for line in axes.lines] == [1.35]
    (closure,) = axes.patches
    assert closure.get_bbox().extents == approx([40 / 60, 0.6, 80 / 60, 0.7])
    assert "(m/s)" in bar.get_xlabel()


@pytest.mark.filterwarnings("error")
def test_a_name_that_the_font_lacks_is_saved_without_a_warning(watched, tmp_path):
    figure = plot_speed_map(replace(watched.pair, name="東名"))
    assert save_figure(figure, tmp_path / "map.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("middle_m", [550, 551])
def test_no_label_of_the_clip_is_cut_off_at_its_sides(watched, monkeypatch, middle_m):
    monkeypatch.setattr("platoonlab.analysis.presentation.replay.figures._SHOWN_S", 0.3)
    clip = Image.open(io.BytesIO(to_gif(watched.pair, Divergence(60, middle_m, ""))))
    assert np.asarray(clip.convert("L"))[:, [0, 1, -2, -1]].min() > 240


def test_the_clip_loops_and_its_vehicles_move(watched, monkeypatch):
    monkeypatch.setattr("platoonlab.analysis.presentation.replay.figures._SHOWN_S", 3.0)
    clip = Image.open(io.BytesIO(to_gif(watched.pair, find_divergence(watched.pair))))
    assert (clip.n_frames * clip.info["duration"], clip.info["loop"]) == (3000 / 6, 0)
    first = np.asarray(clip.convert("RGB"))
    clip.seek(clip.n_frames - 1)
    changed = (np.asarray(clip.convert("RGB")) != first).any(axis=2)
    upper, lower = np.array_split(changed[:-60], 2)
    assert upper.sum() > 300 and lower.sum() > 300 and not changed[-60:].any()
