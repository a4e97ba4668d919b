"""Studies whose default answer could mislead: by its sign, its digits, or what it leaves out."""

from dataclasses import replace

import pytest
from pytest import approx

from platoonlab import (
    Controller,
    InputError,
    Instruction,
    benchmark,
    compare,
    load_scenario,
    optimize,
    run,
    stress,
    sweep,
)
from platoonlab.analysis.benchmark import suite
from platoonlab.analysis.kinds.stress.findings import judged, sentence
from platoonlab.analysis.presentation.details import describe_run
from platoonlab.analysis.presentation.publishing import to_markdown
from platoonlab.analysis.records import Estimate, Measure
from platoonlab.analysis.studies.verdicts import judge, tally
from platoonlab.harness.validation.answers import AnswerError, at_end

pytestmark = pytest.mark.usefixtures("inline")

SHORT = {"road.link1_m": 600, "demand.duration_s": 30}
FLUID = {"engine": "fluid", "actuation": "gate", "seeds": 4}


def with_cavs(**changes):
    return load_scenario("smoke", SHORT | {"platoons.share": 0, "cavs.share": 0.6} | changes)


class Holds(Controller):
    """Its parameters only happen to have the names of ours."""

    def __init__(self, headway_s: float = 0.0, label: str = "a"):
        self.hold_s = 20 + headway_s + len(label)

    def on_entry(self, entry):
        return Instruction(self.hold_s)

    def on_end(self, result):
        return {"lateness_s": 0.04}


def test_a_controller_whose_own_headway_is_zero_may_act():
    with pytest.raises(InputError, match="no gate can hold"):
        run(with_cavs(), Holds, params={"headway_s": 0}, actuation="gate")
    assert not run(with_cavs(), headway_s=0, actuation="gate").problems


def test_a_controllers_own_headway_is_varied_as_any_parameter():
    study = sweep("smoke", Holds, vary={"headway_s": [-5, 0, 5]}, **FLUID)
    holds_s = [row.class_times_s["platoon"] for row in study.rows[1:]]
    assert holds_s == approx([holds_s[1] - 5, holds_s[1], holds_s[1] + 5])
    assert study.theory is None
    assert "Holds, headway_s = 0" in to_markdown(study)


def test_a_controllers_own_label_reaches_it():
    study = compare("smoke", [f"{__name__}:Holds,label=long", "headway,label=mine"], **FLUID)
    assert [row.strategy for row in study.rows[1:]] == ["Holds", "mine"]
    assert study.rows[1].setup.params == {"label": "long"}


def test_no_metric_can_take_the_name_of_a_studys_column():
    study = compare("smoke", ["headway"], **FLUID)
    for name in {*study.to_frame(), *study.runs_frame()}:
        with pytest.raises(AnswerError, match="a metric named"):
            at_end({name: 1})


def test_a_metric_of_four_hundredths_is_shown_as_that():
    study = compare("smoke", [Holds], objective="lateness_s", **FLUID)
    lines = [line for line in to_markdown(study).splitlines() if line.startswith("| Holds")]
    assert sum(" 0.04 " in line for line in lines) == 2  # In the gains, and among the metrics.
    brief = study.runs[0].result.with_measures({"mean_entry_wait_s": 0.04})
    assert " 0.04 s" in describe_run(brief, "")


def test_an_objective_that_is_better_when_higher_gains_by_rising():
    scenario = load_scenario("smoke", SHORT | {"platoons.share": 0.6, "platoons.vehicle": "truck"})
    (_, row) = compare(scenario, [Holds], objective="slipstream_fuel_kg", seeds=1).rows
    assert row.aim.gain.mean == approx(row.aim.mean - row.aim.baseline) != 0


@pytest.mark.parametrize(
    ("name", "own", "words"),
    [
        ("network_teleports", 5, "2.0 more teleports"),
        ("calibrators.removed", 4, "1.0 more vehicles removed"),
        ("calibrators.added", 1, "2.0 fewer vehicles added"),
    ],
)
def test_a_gain_that_comes_with_shortened_trips_is_no_finding(name, own, words):
    (_, row) = compare("smoke", ["headway"], **FLUID).rows
    gain = Estimate(9.0, 8.0, 10.0)
    trip = {row.objective: replace(row.aim, gain=gain)}
    sound, flattered = (
        replace(row, case="a", measures=trip | {name: Measure(n, 3, gain)}) for n in (3, own)
    )
    assert "cuts the mean trip" in judge("It", sound)
    assert "no sound gain" in judge("It", flattered) and words in judge("It", flattered)
    assert "gains in 1," in tally("it", [sound, flattered], "scenarios")
    assert [judged(each, 1, 4).finding for each in (sound, flattered)] == ["gain", "not shown"]
    assert "shorten more trips" in sentence("it", [judged(flattered, 1, 4)])


def test_platoons_that_form_on_the_road_have_no_ceiling_and_no_default_headway():
    study = compare(with_cavs(), ceiling=True, seeds=1)
    assert [(row.strategy, len(row.seeds)) for row in study.rows] == [
        ("none", 1),
        ("headway", 0),
        ("adaptive", 1),
    ]
    assert not study.ceilings
    assert "no ceiling: the platoons of [cavs] form on the road" in study.notes[-1]
    assert "headway was not run" in " ".join(study.notes)


@pytest.mark.parametrize(
    "study",
    [
        lambda: compare(with_cavs(), ["headway"]),
        lambda: stress(with_cavs(), ["headway"]),
        lambda: sweep("smoke", vary={"cavs.share": [0, 0.5]}),
    ],
)
def test_a_study_asks_for_a_headway_for_cavs_before_any_run(study, inline):
    with pytest.raises(InputError, match=r"\[cavs\].*--param headway_s"):
        study()
    assert not inline


def test_the_benchmark_runs_theorys_headway_only_where_there_is_one(figure, monkeypatch):
    planned = load_scenario("smoke", SHORT | {"name": "planned", "platoons.share": 0.6})
    monkeypatch.setattr(suite, "roads", lambda: [planned, with_cavs(name="formed")])
    monkeypatch.setattr(suite, "cases", lambda *_: {"less": {"demand.scale": 0.9}})
    for seeds in ("SEEDS", "CASE_SEEDS"):
        monkeypatch.setattr(suite, seeds, range(1))
    card = benchmark(["headway"], suite=2)
    own = card.to_frame().query("strategy == 'headway'")
    assert own.groupby("road")["seeds"].sum().to_dict() == {"planned": 2, "formed": 0}
    assert "headway on formed (NOT RUN)" in (card.folder / "scorecard.md").read_text()


@pytest.mark.parametrize("search", [sweep, optimize])
def test_no_headway_is_theoretically_optimal_for_cavs(search):
    study = search(with_cavs(**{"demand.duration_s": 10}), headways_s=[4], seeds=1)
    assert study.theory is None and [row.headway_s for row in study.rows] == [0, 4]
    assert any("[cavs]" in note for note in study.notes)


def test_a_grid_has_a_ceiling_only_where_departures_can_be_evened_out():
    vary = {"platoons.departures": ["random", "even"]}
    study = sweep("smoke", vary=vary, ceiling=True, **FLUID)
    assert [row.baseline_key for row in study.ceilings] == [study.rows[0].baseline_key]
    assert any("depart evenly already" in note for note in study.notes)


def test_the_nudge_runs_once_on_a_chain_and_draws_no_warning(caplog):
    from platoonlab.analysis.execution.variants import make_baseline, make_nudge
    from platoonlab.harness.engines import RunOptions
    from platoonlab.harness.running import simulate

    chain = load_scenario("smoke", SHORT | {"radio.loss": 0.5, "stretches": [{"link1_m": 600}]})
    nudge = make_nudge(make_baseline(chain, [], RunOptions()))
    result = simulate(nudge.scenario, nudge.spec, 0, nudge.options)
    # Ten vehicles every five seconds, and the last has left after less than 130 s.
    assert 0 < sum(result.interventions.values()) <= 10 * 130 / 5
    assert not caplog.text
