"""Folders that the first release wrote open whole, and stay as they are."""

from pathlib import Path

import pandas as pd
import pytest

from platoonlab import load_scenario, open_study, report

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


def test_a_sweep_of_format_1_keeps_its_findings():
    study = open_study(HERE / "format1_sweep")
    assert (study.engine, study.seeds) == ("fluid", (0, 1, 2))
    assert study.scenario.model.buffer_veh == 4
    assert study.optimum.setup.reference == "headway"


def test_a_scenario_file_of_format_1_loads():
    study = open_study(HERE / "format1_compare")
    assert load_scenario(study.folder / "scenario.toml") == study.scenario
    assert len(study.lanes) == study.scenario.road.lanes - 1
