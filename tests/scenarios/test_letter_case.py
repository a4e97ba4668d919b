"""A choice is the same in any letter case."""

import json
from typing import Literal

import pytest
import tomli_w

from platoonlab import Controller, InputError, load_scenario, read_counts, run
from platoonlab.analysis.kinds.stress.cases import own_cases
from platoonlab.analysis.presentation.plots import width_in
from platoonlab.analysis.studies.settings import Settings
from platoonlab.analysis.studies.strategies import resolve_strategies
from platoonlab.harness.loading.lookup import resolve_controller
from platoonlab.scenarios.keys.assignments import parse_assignments
from platoonlab.scenarios.keys.table import choices_in
from platoonlab.scenarios.scenario import Scenario

CHOICES = [
    (table, key, word)
    for table, keys in Scenario()
    for key, field in getattr(type(keys), "model_fields", {}).items()
    for word in choices_in(field.annotation)
]


def test_every_choice_of_every_table_reads_alike_in_a_file_an_override_and_a_case(tmp_path):
    assert {("drivers", "profile", "field"), ("cavs", "forming", "none")} < set(CHOICES)
    path = tmp_path / "scenario.toml"
    for table, key, word in CHOICES:
        read = set()
        for spelling in (word, word.title()):
            path.write_text(tomli_w.dumps({table: {key: spelling}}))
            read.add(load_scenario(path))
        assert len(read) == 1
        (case,) = own_cases({"loud": {table: {key: word.upper()}}})
        plain = {f"{table}.{key}": word}
        assert load_scenario("trucks", case.changes) == load_scenario("trucks", plain)


def test_a_profile_in_capitals_brings_its_own_gap_and_gives_way_to_another(tmp_path):
    (path := tmp_path / "a.toml").write_text('[drivers]\nprofile = "Field"\n')
    assert load_scenario(path).drivers.time_gap_s == 1.2
    assert load_scenario(path, {"drivers.profile": "DEFAULT"}).drivers.time_gap_s == 1.7


def test_so_do_the_choices_in_lists_of_tables_in_sumos_attributes_and_of_an_imported_road():
    event = {"kind": "Closure", "lanes": [0], "from_m": 700, "to_m": 800}
    attributes = {"carFollowModel": "idm", "vClass": "Taxi", "laneChangeModel": "lc2013"}
    changes = {"events": [event], "stretches": [{"on_ramp": "MERGE"}], "drivers.sumo": attributes}
    found = load_scenario("Smoke", changes)
    assert (found.events[0].kind, found.stretches[0].on_ramp) == ("closure", "merge")
    assert list(found.drivers.sumo.values()) == ["IDM", "taxi", "LC2013"]
    weave = load_scenario("Suite2/Weave", {"network.changes.profile": "I24"})
    assert weave.network.changes.profile == "i24"


def test_set_takes_none_true_and_false_in_any_case():
    words = ["platoons.sizes=None", "road.full_exit_lane=True", "demand.exits_enter_right=FALSE"]
    found = load_scenario("trucks", parse_assignments(words))
    assert found.platoons.sizes is None
    assert found.road.full_exit_lane and not found.demand.exits_enter_right


def test_a_run_in_capitals_is_the_same_run(cli):
    words = ["smoke", "--engine", "ctm", "--controller", "headway", "--actuation", "gate"]
    loud = [word if word.startswith("--") else word.upper() for word in words]
    plain, same = (json.loads(cli("run", *each, "--json").stdout) for each in (words, loud))
    assert same == plain != json.loads(cli("run", *words[:3], "--json").stdout)


def test_the_options_of_a_count_file_and_a_controllers_own_choices_take_any_case(tmp_path):
    (path := tmp_path / "a.csv").write_text("time,flow\n07:00,100\n07:15,200\n")
    assert read_counts(path, unit="Count", stamps="START").vph == (400, 800)

    class Moded(Controller):
        def __init__(self, mode: Literal["soft", "hard"] = "soft"):
            self.mode = mode

    with resolve_controller(Moded, {"mode": "Hard"}).fresh() as controller:
        assert controller.mode == "hard"


def test_a_word_that_is_no_choice_is_refused_as_it_was_written():
    with pytest.raises(InputError, match="'Fields' is not valid: use 'default', 'i24' or 'field'"):
        load_scenario("smoke", {"drivers.profile": "Fields"})


def test_sumo_in_capitals_writes_its_trips(tmp_path):
    run(load_scenario("smoke", {"demand.duration_s": 5}), engine="SUMO", out=tmp_path)
    assert (tmp_path / "trips.csv").exists()


def test_a_study_stores_its_choices_as_the_manual_spells_them():
    settings = Settings(engine="SUMO", actuation="Track", backend="TraCI")
    assert (settings.engine, settings.actuation, settings.backend) == ("sumo", "track", "traci")
    (entry,) = resolve_strategies(["None", "Headway,actuation=GATE"], {}, [], settings)
    assert entry.text == "headway,actuation=gate"
    assert width_in("One-Column") == 3.5
