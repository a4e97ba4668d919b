"""A run leaves other simulations in its process alone, and opens no socket to do so."""

import socket
from concurrent.futures import ThreadPoolExecutor

import libsumo
import pytest

from platoonlab import Controller, ControllerError, Instruction, export, load_scenario, run
from platoonlab.harness.loading.ownership import files_read

SHORT = load_scenario("smoke", {"demand.duration_s": 60})


@pytest.fixture(autouse=True)
def no_socket(monkeypatch):
    monkeypatch.setattr(socket.socket, "__init__", lambda *_: pytest.fail("a socket was opened"))


@pytest.fixture
def users_simulation(tmp_path):
    libsumo.start(["sumo", "-c", str(export(SHORT, out=tmp_path))])
    libsumo.simulationStep(30)
    yield
    libsumo.close()


def test_a_controller_may_look_ahead_with_a_run_of_its_own():
    expected = run(SHORT, seed=1).vht

    class LookAhead(Controller):
        def on_entry(self, entry):
            assert entry.id or run(SHORT, seed=1).vht == expected
            return Instruction()

    result = run(SHORT, LookAhead)
    assert result.platoons > 0
    assert result == run(SHORT)


def test_the_users_own_simulation_survives_a_run(request):
    expected = run(SHORT)
    request.getfixturevalue("users_simulation")
    vehicles = libsumo.vehicle.getIDList()
    assert run(SHORT) == expected
    assert (libsumo.simulation.getTime(), libsumo.vehicle.getIDList()) == (30, vehicles)


def test_a_second_run_has_a_libsumo_of_its_own_and_hands_back_warnings_and_files(
    users_simulation, tmp_path, caplog
):
    (table := tmp_path / "limit.txt").write_text("20")

    class Limit(Controller):
        def on_start(self, scenario):
            libsumo.edge.setMaxSpeed("link1", float(table.read_text()))

    with files_read() as files:
        result = run(load_scenario(SHORT, {"radio.loss": 0.5}), Limit, out=tmp_path / "out")
    assert result.interventions == {"edge.setMaxSpeed": 1}
    assert libsumo.lane.getMaxSpeed("link1_0") == pytest.approx(26.8)
    assert "warning: TraCI commands are never lost" in caplog.text
    assert str(table) in files
    assert len((tmp_path / "out/trips.csv").read_text().splitlines()) == 1 + result.planned


def test_a_second_runs_error_is_raised_in_the_caller(users_simulation):
    class Broken(Controller):
        def on_start(self, scenario):
            raise KeyError("gain")

    with pytest.raises(ControllerError, match="KeyError: 'gain'"):
        run(SHORT, Broken)


def test_threads_get_the_results_that_they_would_get_alone():
    def simulate(seed):
        return run(SHORT, headway_s=20, seed=seed)

    with ThreadPoolExecutor(2) as threads:
        together = list(threads.map(simulate, range(2)))
    assert together == [simulate(seed) for seed in range(2)]
