"""`platoonlab paper`, on a road small enough for a test."""

import csv
from statistics import fmean

import pytest

from platoonlab import run


def test_the_table_sets_our_runs_beside_the_print(cli, tmp_path):
    done = cli("paper", "smoke", "--seeds", 2, "--out", "out", "--set", "demand.duration_s=150")
    assert done.returncode == 0, done.stderr
    out = tmp_path / "out"
    figures = {"headways", "contours", "throughput_share", "throughput_size", "throughput_buffer"}
    assert {path.stem for path in out.glob("*.png")} == figures
    table = (out / "table.md").read_text()
    assert done.stdout.startswith(table)
    stated = [line.split("|")[2:7] for line in table.splitlines() if "as the paper states" in line]
    halves = [("ctm", "vht", 1, 1, "3466"), ("sumo", "mean_travel_time_s", 60, 2, "33.27")]
    for cells, (engine, field, per_unit, decimals, printed) in zip(stated, halves, strict=True):
        runs = list(csv.DictReader((out / engine / "runs.csv").read_text().splitlines()))
        before, after = (
            fmean(
                float(r[field]) for r in runs if float(r["headway_s"]) == h and len(r["seed"]) < 9
            )
            for h in (0, 36)
        )
        assert (cells[0].strip(), cells[2].strip()) == ("36.0", printed)
        assert float(cells[1].split()[0]) == round(after / per_unit, decimals)
        assert float(cells[3].split()[0]) == round((before - after) / per_unit, decimals)


def test_the_papers_road_has_the_scale_of_its_free_flow():
    # 3900 veh/h for two hours over 25 miles at 60 mph.
    assert run("paper", engine="fluid").vht == pytest.approx(3900 * 2 * 25 / 60, rel=0.02)
