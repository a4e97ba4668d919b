"""A controller's TraCI commands are counted, and named where they change the experiment."""

import libsumo
import pytest

from platoonlab import Controller, compare, load_scenario, open_study, run

BRIEF = load_scenario("smoke", {"demand.duration_s": 60})


class Once(Controller):
    """Acts at one instant, with a car that is bound for the bottleneck."""

    def __init__(self, act):
        self.act = act

    def on_setup(self, context):
        self.traci = context.traci

    def on_step(self, traffic):
        if traffic.time_s == 20:
            cars = self.traci.edge.getLastStepVehicleIDs("link1")
            self.act(self.traci, next(car for car in cars if car.startswith("mainline")))


def lower_and_restore(traci, _):
    traci.edge.setMaxSpeed("link1", 15)
    traci.lane.setMaxSpeed("link1_0", 26.8)


def only_look(traci, car):
    traci.vehicle.setColor(car, (255, 0, 0, 255))
    traci.vehicle.setTau(car, traci.vehicle.getTau(car))
    traci.edge.setMaxSpeed("link1", 26.8)
    traci.vehicle.rerouteTraveltime(car)


def add_and_remove(traci, _):
    traci.vehicle.add("mine", "on_ramp", "on_ramp")
    traci.vehicle.setTau("mine", 1.0)
    traci.vehicle.remove("mine")


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
@pytest.mark.parametrize(
    ("act", "commands", "alteration"),
    [
        (only_look, "", None),
        (lower_and_restore, "edge.setMaxSpeed lane.setMaxSpeed", None),
        (lambda t, car: t.vehicle.setSpeed(car, 20), "vehicle.setSpeed", None),
        (lambda t, car: t.vehicle.setParameter(car, "seen", "1"), "vehicle.setParameter", None),
        (
            lambda t, _: t.lane.setMaxSpeed(speed=27, laneID="link1_1"),
            "lane.setMaxSpeed",
            "raises a speed limit",
        ),
        (
            lambda t, _: t.vehicletype.setTau("mainline", 1.2),
            "vehicletype.setTau",
            "alters drivers",
        ),
        (lambda t, car: t.vehicle.setSpeedMode(car, 23), "vehicle.setSpeedMode", "alters drivers"),
        (
            lambda t, car: t.vehicle.setParameter(car, "laneChangeModel.lcAssertive", "2"),
            "vehicle.setParameter",
            "alters drivers",
        ),
        (
            lambda t, c: t.vehicle.changeTarget(c, "link2"),
            "vehicle.changeTarget",
            "shortens a route",
        ),
        (lambda t, c: t.vehicle.moveTo(c, "link2_1", 100), "vehicle.moveTo", "moves a vehicle"),
        (add_and_remove, "vehicle.add vehicle.remove vehicle.setTau", "adds vehicles"),
    ],
)
def test_a_command_is_counted_if_it_changes_anything(act, commands, alteration, backend):
    result = run(BRIEF, Once(act), backend=backend)
    assert result.interventions == dict.fromkeys(commands.split(), 1)
    assert result.alterations == ((alteration,) if alteration else ())
    assert result.problems == []


def test_a_command_through_libsumo_itself_is_counted_and_libsumo_is_left_as_it_was():
    usual = dict(vars(libsumo.edge))
    result = run(BRIEF, Once(lambda *_: libsumo.edge.setMaxSpeed("link1", 35)))
    assert result.as_dict()["interventions"] == {"edge.setMaxSpeed": 1}
    assert result.alterations == ("raises a speed limit",)
    assert dict(vars(libsumo.edge)) == usual


def test_a_vehicle_that_a_controller_adds_is_in_no_mean(tmp_path):
    def add(traci, _):
        traci.route.add("short", ["off_ramp"])
        traci.vehicle.add("mine", "short", departPos="last", arrivalPos="1")

    plain, added = (run(BRIEF, each, fuel=True, out=tmp_path) for each in ("none", Once(add)))
    assert (added.planned, added.arrived, added.other_time_s) == (
        plain.planned,
        plain.arrived,
        None,
    )
    assert "mine" not in (tmp_path / "trips.csv").read_text()


def test_a_study_lists_the_commands_and_its_verdict_names_a_changed_experiment(inline):
    raising = Once(lambda traci, _: traci.edge.setMaxSpeed("link1", 35))
    study = compare(BRIEF, [raising], seeds=2, report=True)
    assert "Once changes the experiment: it raises a speed limit" in study.verdict
    assert study.to_frame()["interventions.edge.setMaxSpeed"].fillna(0).tolist() == [0, 1]
    assert study.runs_frame()["interventions.edge.setMaxSpeed"].sum() == 2
    for name in ("table.md", "report.html"):
        assert "edge.setMaxSpeed × 1.0" in (study.folder / name).read_text("utf-8")
    assert open_study(study.folder) == study
