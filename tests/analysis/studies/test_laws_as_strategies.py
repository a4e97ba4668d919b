"""A following law in every study: alone, with a controller, and beside a baseline on its step."""

import shlex
from pathlib import Path

import pytest

from platoonlab import (
    Controller,
    ControllerError,
    Headway,
    InputError,
    Instruction,
    Law,
    capacity,
    check_controller,
    combine,
    compare,
    load_scenario,
    open_study,
    replay,
    run,
    sweep,
)
from platoonlab.analysis.benchmark import suite
from platoonlab.analysis.benchmark.scorecard import Scorecard, scorecard_text
from platoonlab.analysis.kinds.capacity import experiment
from platoonlab.analysis.kinds.stress import prepare
from platoonlab.analysis.studies.settings import Settings
from platoonlab.harness.loading.lookup import resolve_controller

SHORT = {
    "road.link1_m": 800,
    "demand": {"duration_s": 30, "mainline_vph": 2400, "off_ramp_vph": 0, "on_ramp_vph": 0},
    "platoons": {"share": 0.6, "size": 4, "departures": "even"},
}
LAW = """from platoonlab import Law

class Cacc(Law):
    def __init__(self, time_gap_s: float = 0.6):
        self.time_gap_s = time_gap_s

    def acceleration(self, state):
        error_m = state.gap_m - 2 - self.time_gap_s * state.speed_mps
        return 0.2 * error_m + 0.7 * (state.ahead_speed_mps - state.speed_mps)
"""


class Reckless(Law):
    def acceleration(self, state):
        return 2.0


@pytest.fixture
def short():
    return load_scenario("smoke", SHORT)


def test_each_part_of_a_combination_gets_its_own_parameters(inline):
    Path("c++.py").write_text(LAW)
    for source, params in [
        ("c++.py+headway,cacc.time_gap_s=0.8,headway_s=9", {}),
        ("headway+c++.py:Cacc", {"time_gap_s": 0.8, "headway.headway_s": 9}),
        (combine("c++.py,time_gap_s=0.8", Headway), {"headway_s": 9}),
    ]:
        spec = resolve_controller(source, params)
        assert (spec.name, spec.headway_s(load_scenario("smoke"))) == ("Cacc+headway", 9)
        with spec.members[0].fresh() as controller:
            assert controller.make_law().time_gap_s == 0.8


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run --controller ploeg+acc", "has 2 laws"),
        ("run --controller ploeg+size+size", "two parts of one name"),
        ("run --controller ploeg+headway,kq=1", "no parameter kq; use one of ploeg.time_gap_s"),
        ("run --controller my+law.py", "no file my+law.py"),
        ("run --controller typo.py", "line 7: Cacc.accelaration would never be called"),
        ("compare --controller ploeg --engine ctm", "use --engine sumo"),
        ("compare --controller ploeg --set radio.loss=0.5", "no controller runs"),
        ("sweep --controller ploeg", "--vary time_gap_s"),
        ("optimize --controller ploeg", "--tune time_gap_s"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy_before_any_run(cli, inline, command, words):
    Path("typo.py").write_text(LAW.replace("acceleration", "accelaration"))
    done = cli(*command.split())
    assert (done.returncode, inline) == (2, [])
    assert words in done.stderr


def test_orders_work_on_top_of_a_law(short):
    class Slow(Controller):
        def on_entry(self, entry):
            return Instruction(speed_mps=15)

    alone, ordered = run(short, "ploeg"), run(short, combine("ploeg", Slow))
    assert "following.guarded_s" in ordered.measures
    # The 800 m of link 1 take 53 s at that speed, and 30 s at the limit.
    assert ordered.platoon_time_s - alone.platoon_time_s == pytest.approx(23, abs=8)


def test_a_study_has_one_step_names_the_guard_and_can_be_repeated(short, cli, inline):
    Path("cacc.py").write_text(LAW)
    study = compare(short, ["cacc.py+headway,Cacc.time_gap_s=0.8,headway_s=5", Reckless], seeds=1)
    baseline, _, reckless = study.rows
    at_its_step = run(load_scenario(short, {"sumo.step_s": 0.1}))
    assert baseline.mean_travel_time_s == at_its_step.mean_travel_time_s
    guarded_s = reckless.mean_of("following.guarded_s")
    assert guarded_s > 10
    guard = f"Reckless for {guarded_s:.3g} vehicle-seconds"
    assert guard in open_study(study.folder).verdict
    card = scorecard_text(Scorecard(2, {"short": study}, "", study.folder))
    assert guard in card
    assert "step of 0.1 s" in card
    assert replay(study.folder, "cacc.py+headway", seed=0).is_reproduced


def test_a_sweep_over_the_radio_has_one_baseline_and_resumes(short, cli, inline):
    study = sweep(
        short, "ploeg+headway,headway_s=5", vary={"following.beacon_loss": [0, 1]}, seeds=1
    )
    assert len(inline) == 3
    assert study.rows[0].gain_s != study.rows[1].gain_s
    done = cli(*shlex.split(study.command)[1:], "--out", ".", cwd=study.folder)
    assert (done.returncode, len(inline)) == (0, 3)


@pytest.mark.parametrize(("law", "has_radio"), [("ploeg", True), ("acc", False)])
def test_a_law_is_stressed_by_what_it_reads_and_on_one_step(short, law, has_radio):
    trial = prepare(short, law, None, True, None, Settings())
    names = {case.name for case in trial.cases}
    assert ("half the beacons lost" in names) == has_radio
    assert "a longer lag" in names - trial.calibrations.keys()
    assert "noisy, late sensors" not in names
    for road in suite.roads():
        cases = suite.cases(road, [resolve_controller(law)])
        assert ("bad radio" in cases) == has_radio
        assert prepare(road, law, cases, False, None, Settings()).scenario.sumo.step_s == 0.1


def test_check_controller_runs_a_law_and_names_the_line_of_its_fault(short, inline):
    check_controller("ploeg", short)
    Path("cacc.py").write_text(LAW.replace("0.2 * error_m", "state.ahead.command_mps2"))
    with pytest.raises(ControllerError, match=r"cacc\.py, line 9.*AttributeError"):
        check_controller("cacc.py")
    with pytest.raises(InputError, match="nothing was checked"):
        check_controller("ploeg", load_scenario(short, {"platoons.share": 0}))


def test_a_lane_full_of_acc_carries_what_its_gap_implies_and_not_the_scenarios(inline, monkeypatch):
    segment = experiment._SEGMENT.model_copy(update={"link1_m": 200})
    monkeypatch.setattr(experiment, "_SEGMENT", segment)
    keys = {
        "road.lanes": 2,
        "platoons.share": 0,
        "drivers": {"imperfection": 0, "speed_deviation": 0, "time_gap_s": 4},
        "cavs": {"share": 1, "forming": "none", "acc_gap_s": 4},
    }
    study = capacity(load_scenario("smoke", keys), "acc,time_gap_s=1.5", seeds=1)
    table = study.to_frame().set_index("strategy")
    # A car is 5 m long. At a standstill acc keeps 2 m.
    assert table.capacity_vphpl["acc"] == pytest.approx(3600 * 26.8 / (1.5 * 26.8 + 7), rel=0.015)
    assert table.factor["acc"] > 2
    assert "guard" in study.verdict
