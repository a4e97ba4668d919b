"""`capacity`, against what gaps and lengths imply, and against the trips that SUMO recorded."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from platoonlab import Controller, capacity, load_scenario, open_study, report
from platoonlab.analysis.execution.runner import Batch, Workers, run_batch
from platoonlab.analysis.kinds.capacity import experiment
from platoonlab.analysis.presentation.publishing import to_text
from platoonlab.harness.loading.lookup import resolve_controller
from platoonlab.harness.sumo.probes.capacity import BottleneckCapacity, breakdown_bin

EXACT = {
    "road.lanes": 2,
    "platoons.share": 0,
    "drivers": {"imperfection": 0, "speed_deviation": 0, "startup_delay_s": 0},
}
"""Drivers who keep exactly their gap, at the limit of 26.8 m/s."""


def lane_vph(gap_s):
    """A car takes 5 m, and 2.5 m at a standstill."""
    return 3600 / (gap_s + 7.5 / 26.8)


@pytest.fixture(scope="module")
def gaps(tmp_path_factory):
    vary, folder = {"drivers.time_gap_s": [2.0, 3.0]}, tmp_path_factory.mktemp("capacity")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        return capacity(load_scenario("smoke", EXACT), vary=vary, seeds=2, jobs=1, out=folder / "a")


@pytest.fixture
def short_segment(monkeypatch):
    monkeypatch.setattr(
        experiment, "_SEGMENT", experiment._SEGMENT.model_copy(update={"link1_m": 400})
    )


def test_a_segment_carries_what_the_gaps_imply_before_and_after_a_jam(gaps):
    table = pd.read_csv(gaps.folder / "table.csv")
    assert table["drivers.time_gap_s"].tolist() == [2, 3]
    # The entry's usual margin of 0.1 s would cost 3% or more.
    assert table["capacity_vphpl"].tolist() == pytest.approx([lane_vph(2), lane_vph(3)], rel=0.01)
    # With such long gaps, vehicles leave a jam a little closer than they stay.
    assert table["discharge_vphpl"].tolist() == pytest.approx([lane_vph(2), lane_vph(3)], rel=0.05)
    assert table["factor"].tolist() == pytest.approx([1, lane_vph(3) / lane_vph(2)], rel=0.01)
    assert (table["factor_low"] <= table["factor_high"]).all()
    assert gaps.warnings == ()
    assert [(run.seed, run.result.problems) for run in gaps.runs] == [(0, []), (1, [])] * 2


def test_under_a_strategy_the_jam_discharges_what_the_strategys_gap_implies(inline):
    class LongGaps(Controller):
        def on_setup(self, context):
            for name in context.traci.vehicletype.getIDList():
                context.traci.vehicletype.setTau(name, 3.0)

    scenario = load_scenario("smoke", {**EXACT, "drivers.time_gap_s": 2.0})
    segment = replace(
        experiment.experiment_at("segment", scenario), spec=resolve_controller(LongGaps)
    )
    variant = segment.variant(lane_vph(3))
    [[run]] = run_batch(Batch("Capacity", [variant], [0]), Workers())
    # The blockage begins after 900 s.
    assert 900 <= run.result.measures["capacity.breakdown_s"] <= 960
    assert run.result.measures["capacity.discharge_vphpl"] == pytest.approx(lane_vph(3), rel=0.05)


def test_its_folder_opens_is_reported_and_resumes_without_a_run(gaps, cli, inline):
    assert open_study(gaps.folder) == gaps
    assert (gaps.folder / "capacity.png").stat().st_size > 10_000
    assert gaps.verdict in re.sub(
        "</?span.*?>", "", report(gaps.folder, figure_width="one-column").read_text()
    )
    done = cli(*shlex.split(gaps.command)[1:], "--out", ".", cwd=gaps.folder)
    assert (done.returncode, inline) == (0, [])
    assert gaps.verdict in done.stdout


def test_full_platoons_carry_what_their_gaps_imply_at_one_step_for_all_rows(inline, short_segment):
    cavs = {"cavs": {"time_gap_s": 1.2, "max_size": 3, "platoon_gap_s": 3}, "drivers.time_gap_s": 3}
    study = capacity(load_scenario("smoke", EXACT | cavs), vary={"cavs.share": [0, 1]}, seeds=1)
    table = study.to_frame()
    implied = [lane_vph(3), lane_vph((2 * 1.2 + 3) / 3)]
    assert table["capacity_vphpl"].tolist() == pytest.approx(implied, rel=0.02)
    assert table["step_s"].tolist() == [0.5, 0.5]
    assert "a time step of 0.5 s" in study.notes[0]
    assert "HCM from 2100" in to_text(study)


def test_platoons_that_all_enter_in_one_lane_are_said_to_be_limited_by_the_entry(
    inline, short_segment
):
    study = capacity(load_scenario("smoke", EXACT | {"platoons.share": 1}), seeds=1)
    assert "ENTRY IS THE LIMIT: 1" in to_text(study)
    assert "at least" in study.verdict
    assert "the entry was the limit" in study.warnings[0]


def test_a_bottleneck_counts_each_vehicle_that_passes_in_the_lanes_that_go_on(inline):
    changes = {"road.link1_m": 700, "road.downstream_m": 50, "drivers.time_gap_s": 3}
    changes["demand.off_ramp_vph"] = 1100
    study = capacity(load_scenario("smoke", changes), at="bottleneck", seeds=1, trips=True)
    found, (run,), trips = study.rows[0].capacity, study.runs, study.trips_frame()
    passed = trips[trips["class"] != "off_ramp"]
    assert set(passed["class"]) == {"mainline", "platoon"}
    onset_s = run.result.measures["capacity.breakdown_s"]

    def lane_flow_vph(from_s, to_s):
        return passed["arrival_s"].between(from_s, to_s).sum() * 3600 / (to_s - from_s) / 2

    before_vph = max(lane_flow_vph(t, t + 300) for t in np.arange(0, onset_s - 299, 30))
    after_vph = lane_flow_vph(onset_s, trips["planned_s"].max())
    assert found.flow_vphpl.mean == pytest.approx(before_vph, rel=0.02)
    assert found.discharge_vphpl.mean == pytest.approx(after_vph, rel=0.02)
    assert not found.is_lower_bound
    # The 1,100 veh/h that exit would take a whole lane of these drivers.
    assert "off-ramp's demand at capacity is lowered" in study.notes[0]


def test_a_later_bottleneck_of_a_chain_is_measured_with_its_own_lanes(inline):
    later = {"link1_m": 400, "on_ramp": "merge", "on_ramp_vph": 200, "off_ramp_vph": 0}
    changes = EXACT | {"drivers.time_gap_s": 4, "stretches": [later]}
    study = capacity(load_scenario("smoke", changes), at="bottleneck", bottleneck=1, seeds=1)
    found = study.rows[0].capacity
    # One lane passes the first bottleneck, and both pass the merge.
    assert found.lanes == 2 and found.flow_vphpl.mean == pytest.approx(lane_vph(4), rel=0.15)
    assert "--bottleneck 1" in study.command and "bottleneck 1 of the chain" in study.notes[0]


def test_stop_and_go_is_a_breakdown_and_a_passing_queue_is_none():
    slow = np.array([mark == "s" for mark in "..ss.........sss.sss.sss.sss"])
    assert breakdown_bin(slow, BottleneckCapacity.least_slow_bins) == 13


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--at ramp", "use segment or bottleneck"),
        ("--engine ctm", "use --engine sumo"),
        ("--objective vht", "--objective does not apply"),
        ("--param headway_s=3", "none of the controllers takes headway_s"),
        ("--vary demand.mainline_vph=1000,2000 --at bottleneck", "sets the demand itself"),
        ("--vary road.link1_m=1000,2000", "try --at bottleneck"),
        ("--vary cavs.max_size=2,4 --set cavs.share=0", "no vehicle is automated"),
        ("--set demand.mainline_vph=1000", "a demand of its own"),
        ("incident", "cannot measure [[events]]"),
        ("incident --at bottleneck", "--set 'events=[]'"),
        ("chain --at bottleneck", "give --bottleneck 0 to 1"),
        ("chain --at bottleneck --bottleneck 2", "give --bottleneck 0 to 1"),
        ("chain --bottleneck 1", "add --at bottleneck"),
        ("chain --at bottleneck --bottleneck 0 --set stretches.0.link2_m=90", "another stretch"),
        ("--vary cavs.share=0,1 --vary road.lanes=2,3 --vary cavs.max_size=2", "takes two keys"),
    ],
)
def test_bad_input_is_refused_with_its_remedy_before_any_run(cli, inline, arguments, words):
    done = cli("capacity", *arguments.split())
    assert (done.returncode, inline) == (2, [])
    assert words in done.stderr
