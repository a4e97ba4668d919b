"""Meters and signs in a replay, against the orders that were given."""

from pytest import approx

from platoonlab import Controller, Meter, Sign, load_scenario
from platoonlab.analysis.presentation.replay.export import WHOLE_S
from platoonlab.analysis.presentation.replay.recording import record_pair, scenario_subject
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.lookup import resolve_controller


class Both(Controller):
    def on_step(self, traffic):
        is_on = 30 <= traffic.time_s < 130
        return [Meter(360 if is_on else None), Sign(15 if is_on else None, 400, 700)]


def test_the_footage_has_each_green_and_the_signs_zone():
    keys = {"road.on_ramp": "merge", "road.ramp_m": 400, "demand.duration_s": 150}
    scenario = load_scenario("smoke", keys)
    subject = scenario_subject(scenario, resolve_controller(Both), 1, RunOptions())
    without, with_both = (take.footage.road for take in record_pair(subject, WHOLE_S).runs)
    assert not without.signals and not without.restrictions
    (signal,) = with_both.signals
    assert signal.position_m == approx(scenario.road.bottleneck_m - 150, abs=10)
    assert [signal.at(time_s)[0] for time_s in (20, 80, 140)] == [None, 360, None]
    greens = [time_s for time_s, _, is_green in signal.changes if is_green]
    assert len(greens) == approx(100 / 10, abs=1)
    shown = {(r.from_m, r.to_m, r.begin_s, r.end_s, r.limit_mps) for r in with_both.restrictions}
    assert sorted(shown) == [approx((400, 700, 30, 130, 15), abs=1)]
