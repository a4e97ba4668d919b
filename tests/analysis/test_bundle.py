"""A bundle, unpacked elsewhere with the originals gone, and `diff`."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from platoonlab import InputError, bundle, compare, diff, export, load_scenario, open_study, stress

FLUID = {"engine": "fluid", "actuation": "gate", "seeds": 2}
OWN = """
from pathlib import Path
import rules
from platoonlab import Controller, Instruction

Path(__file__).with_name("executed").touch()

class Own(Controller):
    def __init__(self, table: str):
        beside = Path(__file__).with_name("beside.txt")
        self.delay_s = sum(float(Path(f).read_text()) for f in (table, beside, "here.txt"))
    def on_entry(self, entry):
        return Instruction(rules.doubled(self.delay_s))
"""
SCRIPT = """
import dataclasses, functools, math
from pathlib import Path
import numpy as np
import platoonlab
from rules import doubled

with open("executions", "a") as log:
    log.write("once\\n")
TOKEN = "a secret that no controller uses"
WEIGHTS, TABLE = np.array([1.0, 2.0]), Path(__file__).parent.resolve() / "here.txt"

@dataclasses.dataclass(frozen=True)
class Tuning:
    least_s: float

@functools.cache
def extra_s():
    return math.sqrt(float(TABLE.read_text())) + WEIGHTS.sum()

class Mine(platoonlab.Controller):
    factor = 1
    def __init__(self, tuning=Tuning(1.0)):
        self.tuning, self.shape = tuning, lambda size: size % 3
    def on_entry(self, entry):
        TOKEN = self.tuning.least_s + self.shape(entry.size)
        return platoonlab.Instruction(self.factor * doubled(extra_s()) + TOKEN)

Mine.factor = 3
road = platoonlab.load_scenario("smoke", {"platoons.share": 0.4})
rows = [Mine, platoonlab.Strategy(Mine(Tuning(9.0)), label="patient")]
platoonlab.compare(road, rows, engine="fluid", actuation="gate", seeds=2, jobs=1, out="out")
"""


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def assert_repeats(packed, tmp_path):
    shutil.rmtree(tmp_path)
    assert [name for name, data in packed.files.items() if bytes(tmp_path.parent) in data] == []
    done = packed.repeat()
    assert done.returncode == 0 and "are the same" in done.stdout, done.stderr


def test_it_holds_an_imported_road_and_a_controller_from_far_away(inline, unpacked, tmp_path):
    write({"code/own.py": OWN, "code/rules.py": "def doubled(x): return 2 * x"})
    write({"code/beside.txt": "1", "data/table.txt": "2", "work/here.txt": "3"})
    write({"code/unused.py": "", "work/diary.txt": "private", "data/other.txt": ""})
    keys = {"platoons.share": 0, "demand.duration_s": 90}
    config = export(load_scenario("smoke", keys), out="road").resolve()
    routes = config.with_name("scenario.rou.xml")
    routes.write_text(routes.read_text() + f"<!-- made in {tmp_path}/road -->")
    network = f'[network]\nconfig = "{config}"\nentry = "entry"\nbottleneck = "downstream"\n'
    write({"work/road.toml": network + "[platoons]\nshare = 0.4"})
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir("work")
        own = f"{tmp_path}/code/own.py,table={tmp_path}/data/table.txt"
        compare("road.toml", own, seeds=3, out="out")
        study = compare("road.toml", own, seeds=2, out="out")
    assert study.rows[1].gain_s != 0
    Path("code/executed").unlink()
    packed = unpacked(bundle("work/out", out="a.zip"))
    assert not Path("code/executed").exists()
    names = {Path(name).name for name in packed.files if not name.startswith(("study/", "road/"))}
    assert names == {
        *("repeat.sh", "requirements.txt", "versions.json", "own.py", "rules.py"),
        *("beside.txt", "table.txt", "here.txt"),
    }
    assert packed.files["study/runs.jsonl"].count(b"\n") == 4
    assert open_study(packed.folder / "study").rows[1].gain_s == study.rows[1].gain_s
    assert not list(packed.folder.rglob("executed"))
    assert_repeats(packed, tmp_path)

    (packed.folder / "here.txt").write_text("9")
    done = packed.repeat()
    assert done.returncode == 1 and "gain_s of row 2" in done.stdout and "differ" in done.stderr


def test_a_scripts_controllers_are_repeated_without_the_rest_of_it(unpacked, executable, tmp_path):
    files = {"script.py": SCRIPT, "rules.py": "def doubled(x): return 2 * x", "here.txt": "4"}
    write({tmp_path / name: text for name, text in files.items()})
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True, timeout=200)
    shutil.copytree(tmp_path / "out", tmp_path / "first")
    packed = unpacked(bundle(tmp_path / "out", out=tmp_path / "a.zip"))

    command = (tmp_path / "out/table.md").read_text().splitlines()[-1]
    assert str(tmp_path) not in command
    command = command.replace("platoonlab ", f"{executable} ")
    done = subprocess.run(command, shell=True, cwd=tmp_path / "out", capture_output=True, text=True)
    assert done.returncode == 0 and "changed" not in done.stderr, done.stderr
    assert diff(tmp_path / "first", tmp_path / "out") == []
    assert (tmp_path / "executions").read_text() == "once\n"
    assert not any(b"secret" in data for data in packed.files.values())
    assert_repeats(packed, tmp_path)


def test_it_takes_a_studys_own_cases_along(inline, unpacked, tmp_path):
    write({"mine.toml": "[long]\nplatoons.size = 8\ncalibrate = false"})
    scenario = load_scenario("smoke", {"platoons.share": 0.4})
    stress(scenario, "headway", cases="mine.toml", standard=False, out="out", **FLUID)
    assert_repeats(unpacked(bundle("out", out="a.zip")), tmp_path)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("own.py", OWN + "# edited", "own.py has changed since the study"),
        ("here.txt", "7", "here.txt has changed since the study"),
        ("rules.py", None, "cannot read .*rules.py, which the study used"),
    ],
)
def test_files_that_are_no_longer_those_of_the_study_are_refused(inline, name, text, words):
    write(
        {"own.py": OWN, "rules.py": "def doubled(x): return x", "beside.txt": "1", "here.txt": "1"}
    )
    compare("smoke", "own.py,table=here.txt", out="out", **FLUID)
    Path(name).write_text(text) if text else Path(name).unlink()
    with pytest.raises(InputError, match=words):
        bundle("out", out="a.zip")
    assert not Path("a.zip").exists()


def test_a_path_that_cannot_be_taken_out_is_named_and_not_given_away(inline):
    note = f"# See {Path.home()}/papers/draft.tex\n"
    write(
        {
            "own.py": note + OWN,
            "rules.py": "def doubled(x): return x",
            "beside.txt": "1",
            "here.txt": "1",
        }
    )
    compare("smoke", "own.py,table=here.txt", out="out", **FLUID)
    with pytest.raises(InputError, match=r"own\.py holds a path under"):
        bundle("out", out="a.zip")


def test_a_folder_of_an_earlier_release_is_bundled_with_a_warning(cli, unpacked):
    done = cli("bundle", Path(__file__).parents[1] / "released/format1_sweep", "--out", "a.zip")
    assert done.returncode == 0 and "other versions" in done.stderr
    assert b" study/scenario.toml " in unpacked("a.zip").files["repeat.sh"]
