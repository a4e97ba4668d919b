"""The command under "To repeat it", typed into a shell in the folder of the page that shows it."""

import html
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from matplotlib.image import imread

from platoonlab import (
    Controller,
    InputError,
    Instruction,
    bundle,
    compare,
    load_scenario,
    report,
    stress,
)

OWN = """
from pathlib import Path
from platoonlab import Controller, Instruction
class Own(Controller):
    def __init__(self, file: str):
        self.delay_s = float(Path(file).read_text()) + float(Path("extra.txt").read_text())
    def on_entry(self, entry):
        return Instruction(self.delay_s)
"""
FLUID = {"engine": "fluid", "actuation": "gate", "seeds": 2}


@pytest.fixture
def repeat(executable):
    """Runs a page's command, and gives the table that it writes in the study's folder."""
    path = os.pathsep.join([str(Path(executable).parent), os.environ["PATH"]])

    def run(page, folder):
        command = html.unescape(re.search(r'id="command">(.+?)</pre>', page.read_text())[1])
        (folder / "table.csv").unlink()
        options = {"cwd": page.parent, "env": {**os.environ, "PATH": path}, "timeout": 120}
        done = subprocess.run(command, shell=True, capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stderr
        return (folder / "table.csv").read_text()

    return run


def test_it_finds_the_users_controller_its_files_and_the_cases(inline, repeat, tmp_path):
    Path("my code").mkdir()
    Path("my code/own.py").write_text(OWN)
    Path("delay.txt").write_text("3")
    Path("extra.txt").write_text("1")
    Path("mine.toml").write_text("[long]\nplatoons.size = 8\ncalibrate = false")
    scenario = load_scenario("smoke", {"platoons.share": 0.4})
    own = "my code/own.py,file=delay.txt"
    study = stress(scenario, own, cases="mine.toml", standard=False, out="a b/c", **FLUID)
    Path("mine.toml").unlink()
    table, runs = ((study.folder / name).read_text() for name in ("table.csv", "runs.jsonl"))
    assert repeat(report(study.folder, out="paper/x/y"), study.folder) == table
    assert (study.folder / "runs.jsonl").read_text() == runs
    assert "(cd -P ../.. && platoonlab stress 'a b/c/scenario.toml' " in (
        (study.folder / "table.md").read_text()
    )


def test_a_study_of_built_in_controllers_is_repeated_wherever_it_is_moved(
    figure, inline, repeat, tmp_path
):
    scenario = load_scenario("smoke", {"platoons.share": 0.4})
    compare(scenario, "headway", out="a/b", report=True, figure_width="one-column", **FLUID)
    folder = Path(shutil.move("a/b", tmp_path / "moved"))
    before = {name: (folder / name).read_bytes() for name in ("sweep.png", "table.md")}
    table = (folder / "table.csv").read_text()
    assert repeat(folder / "report.html", folder) == table
    assert {name: (folder / name).read_bytes() for name in before} == before
    # 3.5 inches are 1050 dots in print, and 252 points.
    assert imread(folder / "sweep.png").shape[1] == 1050
    pdfs = [path.read_bytes() for path in folder.glob("figures/*.pdf")]
    assert [b"/MediaBox [ 0 0 252 " in pdf for pdf in pdfs] == [True] * 3


def test_an_instance_of_a_local_class_is_repeated_wherever_its_folder_is_moved(inline, repeat):
    delay_s = 7

    class Local(Controller):
        def on_entry(self, entry):
            return Instruction(delay_s)

    compare("smoke", Local(), out="a/b", report=True, **FLUID)
    folder = Path(shutil.move("a/b", "moved"))
    table = (folder / "table.csv").read_text()
    assert repeat(folder / "report.html", folder) == table


def test_a_controller_whose_source_python_lacks_is_said_to_be_one(inline):
    typed = {"Controller": Controller, "Instruction": Instruction, "__name__": "__main__"}
    exec("class Typed(Controller):\n    def on_entry(self, e): return Instruction()", typed)
    study = compare("smoke", typed["Typed"], **FLUID)
    assert "whose source Python did not have" in (study.folder / "table.md").read_text()
    with pytest.raises(InputError, match="no record of the source of <Typed"):
        bundle(study.folder, out="a.zip")


def test_more_seeds_renew_the_reports_replay_and_its_command_keeps_it(inline):
    scenario = load_scenario("smoke", {"demand.duration_s": 30})
    compare(scenario, "headway", seeds=1, replay=True, out="out")
    study = compare(scenario, "headway", seeds=3, figure_width="one-column", out="out")
    assert "the median of 3" in Path("out/replay.html").read_text()
    assert re.search(r'id="command">.* --replay .*</pre>', report("out").read_text())
    assert study.plot().get_figwidth() == 3.5 and len(repr(study)) < 1000
