"""A folder with a user's own `analysis.py` or `controllers/`."""

import json
import os
import subprocess
import sys

import pytest

MINE = """
from platoonlab import Controller, Instruction
import analysis

class Mine(Controller):
    def on_entry(self, entry):
        print("asked")
        return Instruction(analysis.DELAY_S)
"""


def python(folder, *arguments, **environment):
    env = {**os.environ, **environment}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "analysis.py").write_text("DELAY_S = 5.0")
    (tmp_path / "controllers").mkdir()
    (tmp_path / "controllers" / "__init__.py").touch()
    (tmp_path / "controllers" / "mine.py").write_text(MINE)
    return tmp_path


@pytest.mark.parametrize("name", ["analysis", "harness", "controllers", "scenarios", "tests"])
def test_only_platoonlab_is_installed(tmp_path, name):
    assert f"No module named '{name}'" in python(tmp_path, "-c", f"import {name}").stderr


@pytest.mark.parametrize(("name", "is_package"), [("harness.py", True), ("scenarios.py", False)])
def test_a_script_of_any_name_runs_a_study_beside_the_users_own_modules(folder, name, is_package):
    if not is_package:
        (folder / "controllers" / "__init__.py").unlink()
    (folder / name).write_text(
        "from controllers.mine import Mine\n"
        "from platoonlab import compare\n"
        "study = compare('smoke', [Mine], engine='fluid', actuation='gate', seeds=2, jobs=1)\n"
        "print(study.rows[1].class_gains_s['platoon'].mean)\n"
    )
    done = python(folder, name)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(-5, abs=0.5)


@pytest.mark.parametrize("start", ["script", "module", "PYTHONPATH"])
def test_the_command_runs_there_and_a_print_leaves_its_json_whole(folder, executable, start):
    program = ["-m", "platoonlab"] if start == "module" else [executable]
    environment = {"PYTHONPATH": "."} if start == "PYTHONPATH" else {}
    options = ["--engine", "fluid", "--controller", "controllers/mine.py", "--json"]
    done = python(folder, *program, "run", "smoke", *options, **environment)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["platoons"] == done.stderr.count("asked") > 0


def test_workers_run_there_too(folder):
    options = ["--controller", "controllers.mine:Mine", "--seeds", "2", "--jobs", "2"]
    options += ["--set", "demand.duration_s=60"]
    done = python(folder, "-m", "platoonlab", "compare", "smoke", *options, "--out", "out")
    assert done.returncode == 0, done.stderr
    assert "Mine" in (folder / "out" / "table.csv").read_text()
    assert "asked" not in done.stdout
