"""`optimize --tune`, on the fluid engine."""

import sys

import pandas as pd
import pytest
from pytest import approx

from platoonlab import (
    Controller,
    InputError,
    Instruction,
    load_scenario,
    open_study,
    optimize,
    theory,
)

FLUID = {"engine": "fluid", "actuation": "gate", "seeds": 6}


class Bowl(Controller):
    """Holds every platoon for no reason, and least at a = 3 and b = 7."""

    def __init__(self, a: float = 0.0, b: int = 0, floor_s: float = 1.0):
        self.delay_s = floor_s + (a - 3) ** 2 + (b - 7) ** 2

    def on_entry(self, entry):
        return Instruction(self.delay_s)


def test_it_finds_a_known_optimum_within_its_budget(inline):
    study = optimize("smoke", Bowl, tune={"a": (0, 10), "b": (0, 10)}, budget=300, **FLUID)
    best = study.optimum.setup.params
    assert best["a"] == approx(3, abs=0.6) and best["b"] == 7 and type(best["b"]) is int
    assert 250 < len(study.runs) <= 300
    assert {len(row.seeds) for row in study.rows} == {3, 6}
    assert sum(len(row.seeds) == 3 for row in study.rows) > len(study.rows) / 2

    fresh = (
        study.runs_frame()
        .query("seed >= 1e9")
        .pivot(index="seed", columns="strategy", values="mean_travel_time_s")
    )
    assert study.over_defaults.seeds == study.optimum.seeds == tuple(fresh.index)
    assert study.over_defaults.gain_s == approx((fresh["Bowl (defaults)"] - fresh["Bowl"]).mean())
    assert study.over_defaults.gain_low_s > 0 > study.optimum.gain_s
    assert open_study(study.folder) == study


def test_it_finds_the_papers_optimal_headway(inline):
    """Any longer headway idles the bottleneck, and any shorter one lets the queue spill back."""
    changes = {"model.buffer_veh": 3.1, "platoons.spacing_ratio": 1.6, "demand.duration_s": 20_000}
    scenario = load_scenario("corridor", changes | {"demand.mainline_vph": 3200})

    class Spilling(Controller):
        def __init__(self, headway_s: float = 5.0):
            self.headway_s, self.slot_s = headway_s, 0.0

        def on_entry(self, entry):
            self.slot_s = max(entry.time_s, self.slot_s + self.headway_s)
            return Instruction(self.slot_s - entry.time_s)

    study = optimize(
        scenario, Spilling, tune={"headway_s": (5, 35)}, objective="mean_queue_veh", **FLUID
    )
    assert study.optimum.setup.params["headway_s"] == approx(theory(scenario).headway_s, rel=0.1)


def test_it_resumes_and_does_not_depend_on_the_cores(workers, tmp_path):
    tune = {"a": (0, 10)}
    optimize("smoke", Bowl, tune=tune, budget=60, out="resumed", jobs=1, **FLUID)
    journal = tmp_path / "resumed" / "runs.jsonl"
    lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join(lines[:30]))
    (tmp_path / "results").rename(tmp_path / "away")
    resumed = optimize("smoke", Bowl, tune=tune, budget=60, out="resumed", jobs=2, **FLUID)
    assert sorted(journal.read_text().splitlines(keepends=True)) == sorted(lines)
    assert len(resumed.runs) == len(lines)


def test_the_command_prints_the_winner_against_the_defaults(cli, tmp_path):
    words = [
        "optimize",
        "smoke",
        "--engine",
        "fluid",
        "--controller",
        "adaptive",
        "--seeds",
        3,
        "--budget",
        30,
    ]
    done = cli(
        *words, "--tune", "spread=0.5:1", "--tune", "min_load=0:0.5", "--report", "--out", "out"
    )
    assert done.returncode == 0, done.stderr
    assert "Against the controller's defaults" in done.stdout and "spread = " in done.stdout
    strategies = pd.read_csv(tmp_path / "out" / "headline.csv")["strategy"].tolist()
    assert strategies == [
        "no coordination",
        "the controller's defaults",
        "tuned",
        "tuned, against the defaults",
    ]
    assert (
        "--tune spread=0.5:1 --tune min_load=0:0.5 --budget 30"
        in open_study(tmp_path / "out").command
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tune": {"c": (0, 1)}}, "has no parameter c"),
        ({"tune": {"a": (1, 0)}}, "the lower first"),
        ({"tune": {"a": ("x", 1)}}, "two numbers"),
        ({"tune": {"b": (0.5, 3)}}, "parameter b = 0.5"),
        ({"tune": {"a": (0, 1)}, "params": {"a": 1}}, "both tuned and fixed"),
        ({"tune": {"a": (0, 1)}, "budget": 10}, "use 42 to"),
        ({"tune": {"a": (0, 1)}, "headways_s": [5]}, "not both"),
        ({"budget": 100}, "belongs to --tune"),
    ],
)
def test_a_search_that_cannot_be_is_refused(inline, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        optimize("smoke", Bowl, **options, **FLUID)
    assert not list(tmp_path.iterdir())


def test_without_optuna_it_names_the_extra(inline, monkeypatch):
    monkeypatch.setitem(sys.modules, "optuna", None)
    with pytest.raises(InputError, match=r"pip install '\.\[tune\]'"):
        optimize("smoke", Bowl, tune={"a": (0, 1)}, **FLUID)
