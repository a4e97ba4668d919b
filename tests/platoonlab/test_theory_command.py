"""`platoonlab theory` as a user runs it."""

import json

import pytest

DEMAND = ("--set", "demand.mainline_vph=3300", "--set", "demand.off_ramp_vph=1100")


def test_json_and_figures_come_from_one_call(figure, cli, tmp_path):
    done = cli("theory", "paper", *DEMAND, "--json", "--plot", "new folder")
    expected = {
        "nominal_vph": 4444.44,
        "lower_bound_printed_vph": 3750,
        "lower_bound_vph": 4410.45,
        "exact_vph": 4427.88,
        "upper_bound_vph": 4427.88,
        "load": 11 / 12,
        "headway_s": 25,
        "mean_queue_veh": 13.75,
        "spillback_probability": 0.0305441,
    }
    fields = json.loads(done.stdout)
    assert {name: fields[name] for name in expected} == pytest.approx(expected, rel=2e-6)
    for name in ("share", "size", "buffer"):
        picture = tmp_path / "new folder" / f"throughput_{name}.png"
        assert picture.read_bytes().startswith(b"\x89PNG")


def test_overload_is_a_result_and_not_an_error(cli):
    done = cli("theory", "paper", "--set", "demand.mainline_vph=9000")
    assert done.returncode == 0
    assert "unstable" in done.stdout


def test_figures_of_an_empty_road_are_refused_with_the_remedy(cli):
    empty = ("--set", "demand.mainline_vph=0", "--set", "demand.off_ramp_vph=0")
    done = cli("theory", *empty, "--plot", "out")
    assert done.returncode == 2
    assert "raise demand.mainline_vph" in done.stderr
    assert "Traceback" not in done.stderr
