"""Folders that earlier releases wrote open whole, and stay as they are."""

import re
from pathlib import Path

import pandas as pd
import pytest

from platoonlab import load_scenario, open_study, report
from platoonlab.analysis.presentation.publishing import to_markdown
from platoonlab.analysis.statistics.frames import measures_frame, runs_frame
from platoonlab.analysis.statistics.rows import make_row

HERE = Path(__file__).parent


def contents(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


@pytest.mark.parametrize("kind", ["sweep", "compare", "optimize", "regimes"])
def test_a_folder_of_format_1_opens_and_gets_its_report(inline, kind, tmp_path):
    folder = HERE / f"format1_{kind}"
    before, study = contents(folder), open_study(folder)
    assert study.kind == kind
    assert len(study.runs) == len((folder / "runs.jsonl").read_bytes().splitlines())
    for frame, name in ((study.to_frame(), "table.csv"), (study.runs_frame(), "runs.csv")):
        if (folder / name).exists():
            stored = pd.read_csv(folder / name)
            pd.testing.assert_frame_equal(frame[stored.columns], stored, check_dtype=False)
    assert f"{study.rows[0].mean_travel_time_s:.1f}" in report(folder, out=tmp_path).read_text()
    assert contents(folder) == before


@pytest.mark.parametrize("name", ["details", "objective", "capacity", "suite1"])
def test_a_folder_of_release_0_2_gives_the_tables_that_it_was_written_with(name):
    folder = HERE / f"format1_{name}"
    study, stored = open_study(folder), pd.read_csv(folder / "table.csv")
    pd.testing.assert_frame_equal(study.to_frame(), stored, check_dtype=False, check_like=True)
    # The stored tables give some intervals by their half-width, and these are left out.
    then, now = (
        set(re.findall(r"(?<!± )(?<![\d.])[-+]?\d+\.\d+", text.partition("## To repeat it")[0]))
        for text in ((folder / "table.md").read_text(), to_markdown(study))
    )
    assert then and then - now == set()


def test_a_row_of_format_1_has_the_statistics_that_its_runs_give():
    study = open_study(HERE / "format1_details")
    frame, (baseline, _, stored) = runs_frame(study.runs), study.rows
    made = make_row(frame, stored.strategy, stored.setup, baseline.setup, stored.seeds)
    then, now = (measures_frame([row], []).set_index("measure") for row in (stored, made))
    assert {"platoon_time_s", "fuel_kg", "safety.conflicts", "platoon_min"} <= set(then.index)
    pd.testing.assert_frame_equal(then, now.loc[then.index].where(then.notna()))


def test_a_sweep_of_format_1_keeps_its_findings():
    study = open_study(HERE / "format1_sweep")
    assert (study.engine, study.seeds) == ("fluid", (0, 1, 2))
    assert study.scenario.model.buffer_veh == 4
    assert study.optimum.setup.reference == "headway"


def test_a_scenario_file_of_format_1_loads():
    study = open_study(HERE / "format1_compare")
    assert load_scenario(study.folder / "scenario.toml") == study.scenario
    assert len(study.lanes) == study.scenario.road.lanes - 1
