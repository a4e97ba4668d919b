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


@pytest.mark.parametrize("file", ["analysis.py", "controllers/__init__.py", "scenarios.py"])
def test_import_names_the_file_that_hides_ours_and_the_remedy(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).touch()
    last_line = python(tmp_path, "-c", "import platoonlab").stderr.splitlines()[-1]
    assert last_line.startswith(f"ImportError: {tmp_path / file.split('/')[0]} hides")
    assert "Rename it" in last_line


def test_a_plain_folder_of_scenarios_hides_nothing(tmp_path):
    (tmp_path / "scenarios").mkdir()
    assert python(tmp_path, "-c", "from platoonlab import InputError").returncode == 0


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
    done = python(folder, "-m", "platoonlab", "compare", "smoke", *options, "--out", "out")
    assert done.returncode == 0, done.stderr
    assert "Mine" in (folder / "out" / "table.csv").read_text()
    assert "asked" not in done.stdout
