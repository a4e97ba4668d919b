"""`calibrate`, against what the Krauss model and Edie's definitions imply."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from platoonlab import InputError, RunError, calibrate, load_scenario, run
from platoonlab.analysis.calibration import measurement
from platoonlab.analysis.calibration.observations import (
    FIELD,
    Observations,
    measure_drivers,
    observe,
    wave_kmh,
)
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.lookup import resolve_controller
from platoonlab.harness.output.result import KINDS, RunResult, Trajectories
from platoonlab.scenarios.roads import road_of


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return calibrate("smoke", out=tmp_path_factory.mktemp("calibration"), seeds=2)


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    """Seed 0 of the field drivers, among trucks. The drivers' own figures are of cars alone."""
    changes = {"drivers.profile": "field", "demand.truck_share": 0.2, "platoons.vehicle": "truck"}
    return calibrate(load_scenario("smoke", changes), out=tmp_path_factory.mktemp("field"), seeds=1)


def test_capacity_and_spacing_ratio_are_those_of_the_krauss_model(found):
    model, speed_mps = found.scenario.model, found.scenario.model.stream_speed_mps
    assert 23 < speed_mps < 26.8
    # Dawdling and slow drivers keep real headways about a tenth above the safe ones.
    car_s, member_s = 1.7 + 7.5 / speed_mps, 1.0 + 5.5 / speed_mps
    assert 0.85 < model.mainline_capacity_vph / (3 * 3600 / car_s) < 1
    ratio = 5 * car_s / (car_s + 4 * member_s)
    assert found.scenario.platoons.spacing_ratio == pytest.approx(ratio, rel=0.06)
    bottleneck_vph = model.mainline_capacity_vph - model.ramp_capacity_vph
    assert 0.85 < bottleneck_vph / (2 * 3600 / car_s) < 1
    assert 0 < model.capacity_drop < 0.2


def test_the_written_scenario_is_the_fitted_one_and_the_ctm_runs_it(found):
    assert load_scenario(found.scenario_file) == found.scenario
    assert found.scenario.demand == load_scenario("smoke").demand
    assert run(found.scenario_file, engine="ctm").problems == []
    assert found.figure_file.stat().st_size > 10_000
    assert all(value.low <= value.mean <= value.high for value in found.estimates.values())


def test_a_calibrated_model_draws_no_caution(found):
    assert road_of(found.scenario).warnings("sumo") == {}


def test_a_users_own_file_is_never_overwritten(tmp_path):
    (mine := tmp_path / "mine.toml").write_text("[road]\nlanes = 4\n")
    with pytest.raises(InputError, match="a file of your own"):
        calibrate(mine, out=mine)
    assert mine.read_text() == "[road]\nlanes = 4\n"


def test_an_even_stream_has_the_flow_density_and_backlog_of_its_spacing():
    road = load_scenario("smoke").road
    time_s, start_m = (
        grid.ravel() for grid in np.meshgrid(np.arange(60.0), np.arange(0, 1650, 50))
    )
    same = np.ones(len(time_s), np.int8)
    kind = KINDS.index("platoon") * same
    trace = Trajectories(time_s, (start_m + 10 * time_s) % 1650, 10.0 * same, same, kind, -same)
    seen = Observations(replace(trace, free_mps=25.0 * same), road, 60, spacing_ratio=2)
    assert seen.flow_density(0, 500)[:, 0] == pytest.approx(1000 / 50 / 2)
    assert seen.flow_vph(0, 500) == pytest.approx(3600 * 10 / 50 / 2)
    assert seen.backlog_veh(25) == pytest.approx(33 / 2 * (1 - 10 / 25))
    assert not seen.off_ramp_blocked().any()
    in_work_zone = replace(seen, trace=replace(trace, free_mps=15.0 * same))
    assert seen.queued(same > 0).all() and not in_work_zone.queued(same > 0).any()


def test_the_drivers_four_figures_are_those_of_the_krauss_model(found):
    figures = {name: value.mean for name, value in found.drivers.items()}
    assert 0.85 < figures["lane_flow_vph"] / (3600 / (1.7 + 7.5 / 25)) < 1
    assert figures["wave_kmh"] == pytest.approx(3.6 * 7.5 / 1.7, rel=0.15)
    assert abs(figures["capacity_drop"]) < 0.05
    assert 100 < figures["exit_preparation_m"] < 500


def test_the_field_drivers_meet_the_field_figures_on_seeds_that_did_not_fit_them(field):
    scenario = load_scenario("smoke", {"drivers.profile": "field"})
    habits = [[value.mean for value in field.drivers.values()]]
    for seed in (1, 2):
        result = measure_drivers(scenario, resolve_controller("none"), seed, RunOptions())
        habits.append([result.measures[f"drivers.{name}"] for name in FIELD])
    flow_vph, drop, waves_kmh, exit_m = np.mean(habits, 0)
    assert flow_vph == pytest.approx(2100, rel=0.04)
    assert 0.05 <= drop <= 0.10
    assert 14 <= waves_kmh <= 20
    assert exit_m > 1000


@pytest.mark.parametrize("kmh", [11, 18, 27])
def test_a_wave_is_timed_at_its_speed_and_noise_is_none(kmh):
    time_s, at_m = (g.ravel() for g in np.meshgrid(np.arange(0, 900, 2), np.arange(0, 4000, 10)))
    same = np.ones(len(time_s), np.int8)
    waves_mps = 8 + 5 * np.sin((time_s + at_m * 3.6 / kmh) / 30)
    noise_mps = np.random.default_rng(0).uniform(3, 13, len(time_s))
    assert wave_kmh(Trajectories(time_s, at_m, waves_mps, *[same] * 3), 0) == pytest.approx(
        kmh, rel=0.03
    )
    assert np.isnan(wave_kmh(Trajectories(time_s, at_m, noise_mps, *[same] * 3), 0))


def test_a_calibration_with_trucks_and_other_drivers_lets_the_ctm_run_them(field):
    fitted = field.scenario
    assert fitted.model.measured_with == ("drivers.profile=field",)
    # [model] is in cars, whatever drove while it was measured.
    assert fitted.model.mainline_capacity_vph == pytest.approx(3 * 2150, rel=0.07)
    assert fitted.platoons.spacing_ratio < 1
    assert run(fitted, engine="ctm").problems == []


def test_a_seed_that_leaves_no_queue_is_loaded_again(monkeypatch):
    def measured(*scales):
        monkeypatch.setattr(measurement, "_SCALES", scales)
        road = load_scenario("smoke")
        return measurement.measure_road(road, resolve_controller("none"), 0, RunOptions())

    assert measured(0.4, 1.0) == measured(1.0)
    with pytest.raises(RunError, match="no queue formed"):
        measured(0.4)


@pytest.mark.parametrize(
    ("collisions", "of_people", "is_fatal"), [(1, None, True), (11, 9, False), (12, 9, True)]
)
def test_only_an_imported_road_may_have_a_stray_collision(collisions, of_people, is_fatal):
    counts = {"arrived": 1000, "collisions": collisions, "network_collisions": of_people}
    load = Mock(return_value=RunResult(counts, trace=Mock(Trajectories)))
    asked = load_scenario("smoke"), resolve_controller("none"), 3, load
    if is_fatal:
        with pytest.raises(RunError, match="collided in a calibration run on seed 3"):
            observe(*asked)
    else:
        assert observe(*asked)[0].collisions == collisions
