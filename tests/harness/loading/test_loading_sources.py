"""Controllers from files, modules and entry points."""

import importlib
import pickle
import re
import shutil
import subprocess
import sys

import pytest

from platoonlab import run
from platoonlab.controllers.interface import Entry
from platoonlab.harness.loading import lookup
from platoonlab.harness.loading.listing import list_controllers
from platoonlab.harness.loading.lookup import resolve_controller
from platoonlab.harness.loading.spec import BUILT_IN
from platoonlab.scenarios.errors import InputError

ENTRY = Entry(0, 0.0, 5, 1, 1000.0, 25.0, 60.0)


def holding(delay, before=""):
    return (
        f"{before}\nclass Mine(Controller):\n"
        f"    def on_entry(self, entry):\n        return Instruction({delay})\n"
    )


def answer_of(source):
    with resolve_controller(source).fresh() as controller:
        return controller.on_entry(ENTRY)


def delay_of(source):
    return answer_of(source).delay_s


@pytest.mark.parametrize(
    "name",
    ["mine.py", "my work/hold five.py", "a:b/v1.2.py", "größe.py", "queue.py", "platoonlab.py"],
)
@pytest.mark.parametrize("suffix", ["", ":Mine"])
def test_a_file_loads_whatever_it_is_called(write, name, suffix):
    path = write(name, holding(5))
    assert delay_of(name + suffix) == delay_of(path) == 5
    assert resolve_controller(name + suffix).name == "Mine"


@pytest.mark.parametrize(("encoding", "line"), [("utf-8-sig", ""), ("cp1252", "# coding: cp1252")])
def test_a_file_is_decoded_as_python_decodes_it(write, encoding, line):
    path = write("mine.py", holding("len('é')"))
    path.write_text(f"{line}\n{path.read_text('utf-8')}", encoding=encoding, newline="\r\n")
    assert delay_of(path) == 1


def test_a_file_alone_means_the_controller_that_it_defines_and_not_those_it_imports(write):
    write("base.py", "class Base(Controller): ...")
    before = "from base import Base\nclass _Hidden(Controller): ...\n"
    write("mine.py", holding(2, before + "if __name__ == '__main__': raise SystemExit"))
    assert delay_of("mine.py") == 2


@pytest.mark.parametrize(
    ("text", "source", "message"),
    [
        ("", "gone.py", "no controller file gone.py"),
        ("", "x" * 5000 + ".py", "no controller file"),
        ("", "headwya", "did you mean headway"),
        ("", "mine:A", "mine has no A"),
        ("", "mine", "did you mean mine.py"),
        ("", "no.such:Thing", "unknown controller"),
        ("", "", "unknown controller"),
        ("", 5, "is no Controller"),
        ("", "mine.py", "holds no controllers; define a subclass"),
        (holding(1, "class B(Controller): ..."), "mine.py", "use mine.py:B or mine.py:Mine"),
        (holding(1), "mine.py:Mien", "has no Mien; use mine.py:Mine"),
        ("class A: ...", "mine.py:A", "is no Controller"),
        ("x = 1\ndef (:", "mine.py", r"mine.py, line 3: .*SyntaxError"),
        ("i\0f\0", "mine.py", "mine.py; save it as text in UTF-8"),
        ("", "mine.absent:A", "^loading the controller raised .*'mine.absent'"),
        ("1 / 0", "mine.py", r"mine.py, line 2: .*ZeroDivisionError"),
        ("raise SystemExit(0)", "mine.py", r"mine.py, line 2: .*SystemExit"),
        ("import not_there", "mine.py", r"line 2: .*not_there.*install it"),
        ("class A(Controller):\n def on_enter(s, e): ...", "mine.py", "line 3: A.on_enter would"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_cannot_be_loaded_is_bad_input_with_its_cause(write, text, source, message):
    write("mine.py", text)
    with pytest.raises(InputError, match=message):
        resolve_controller(source)


@pytest.mark.parametrize("is_package", [True, False])
@pytest.mark.parametrize("source", ["controllers/mine.py", "controllers.mine:Mine"])
def test_a_users_analysis_and_controllers_are_theirs_and_ours_stay_ours(write, source, is_package):
    write("analysis.py", "A = 1")
    write("controllers/interface.py", "B = 20")
    write("controllers/near.py", "C = 300")
    if is_package:
        write("controllers/__init__.py")
    package = "" if is_package else "controllers"
    imports = f"import analysis, controllers.interface\nfrom {package}.near import C"
    write("controllers/mine.py", holding("analysis.A + controllers.interface.B + C", imports))
    assert delay_of(source) == 321
    assert sys.modules["platoonlab.controllers.interface"].Entry is Entry
    assert not {"analysis", "controllers"} & set(sys.modules)


def test_two_folders_each_keep_their_own_helper(write):
    for delay in (1, 2):
        write(f"{delay}/helper.py", f"DELAY = {delay}")
        write(f"{delay}/mine.py", holding("DELAY", "from helper import *"))
    assert [delay_of(f"{delay}/mine.py") for delay in (1, 2)] == [1, 2]


@pytest.mark.parametrize("first_line", ["import policy", "from policy import Policy", ""])
@pytest.mark.parametrize("hook", ["__init__(self)", "on_start(self, scenario)"])
def test_a_pickled_policy_finds_its_class_beside_the_controller(write, first_line, hook):
    folder = write("lab/policy.py", "class Policy:\n def act(self): return self.delay_s").parent
    train = "import policy, pickle, sys; p = policy.Policy(); p.delay_s = 6.0\n"
    train += "pickle.dump(p, sys.stdout.buffer)"
    pickled = subprocess.check_output([sys.executable, "-c", train], cwd=folder)
    (folder / "policy.pkl").write_bytes(pickled)
    text = f"""
        {first_line}
        import pathlib, pickle
        class Mine(Controller):
            def {hook}:
                file = pathlib.Path(__file__).with_name("policy.pkl")
                self.policy = pickle.loads(file.read_bytes())
            def on_entry(self, entry):
                return Instruction(self.policy.act())
    """
    result = run("smoke", write("lab/mine.py", text), engine="fluid", actuation="gate")
    waited_s = result.mean_entry_wait_s * result.planned
    assert waited_s == pytest.approx(6.0 * 5 * result.platoons, rel=0.01)
    assert "policy" not in sys.modules


def test_a_module_that_the_caller_has_imported_is_left_alone(write, monkeypatch, tmp_path):
    write("tally.py", "SEEN = []")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "tally", None)  # So that it is gone after the test.
    del sys.modules["tally"]
    theirs, path = importlib.import_module("tally"), sys.path[:]
    assert delay_of(write("mine.py", holding("len(SEEN)", "from tally import *\nSEEN += [1]"))) == 1
    assert (sys.modules["tally"], theirs.SEEN, sys.path) == (theirs, [], path)


@pytest.mark.parametrize(
    ("member", "warning"),
    [
        ("def on_enter(s, e): ...", "line 3: Mine.on_enter would never be called; .* on_entry"),
        ("def onStart(s, e): ...", "Mine.onStart would never be called; did you mean on_start"),
        ("def start(s, e): ...", "did you mean on_start"),
        ("step_interval = 2", "step_interval would never be read; did you mean step_interval_s"),
        ("def on_ramp(s): ...\n def plan(s): s.on_ramp()", None),
        ("def reset(s): ...", None),
    ],
)
def test_a_misspelt_hook_beside_a_right_one_is_warned_of(write, caplog, member, warning):
    path = write("mine.py", f"class Mine(Controller):\n {member}\n def on_step(s, t): ...")
    run("smoke", path, engine="fluid", actuation="gate")
    assert re.search(warning, caplog.text) if warning else not caplog.text


def test_a_data_folder_does_not_hide_a_library_of_its_name(write):
    write("json/convert.py")
    write("mine.py", holding("json.loads('4')", "import json"))
    assert delay_of("mine.py") == 4


def test_a_spec_runs_in_a_process_that_has_none_of_the_files(write, tmp_path):
    write("work/lib/__init__.py", "__all__ = ['first']")
    write("work/lib/first.py", "from . import second\nA = 3")
    write("work/lib/second.py", "from . import first\nB = 40")
    write("work/late.py", "from lib.second import B")
    text = """
        from __future__ import annotations
        from dataclasses import dataclass
        from typing import ClassVar
        from platoonlab import Controller
        from lib import *
        import late

        @dataclass(slots=True)
        class Mine(Controller):
            unit: ClassVar[int] = 1
            extra: int = 0
            def on_entry(self, entry):
                return first.A + late.B + self.extra
    """
    spec = resolve_controller(write("work/mine.py", text, bare=True), {"extra": 500})
    shutil.rmtree(tmp_path / "work")
    worker = "import pickle, sys\nwith pickle.load(sys.stdin.buffer).fresh() as mine:"
    worker += " print(mine.on_entry(None))"
    printed = subprocess.check_output([sys.executable, "-c", worker], input=pickle.dumps(spec))
    assert int(printed) == 543


def test_no_global_or_class_attribute_outlives_a_run(write):
    write("helper.py", "SEEN = []")
    text = """
        import helper
        COUNT = 0
        class Mine(Controller):
            seen = []
            def on_entry(self, entry):
                global COUNT
                COUNT += 1
                self.seen.append(entry)
                helper.SEEN.append(entry)
                return COUNT, len(self.seen), len(helper.SEEN)
    """
    spec = resolve_controller(write("mine.py", text))
    assert [answer_of(spec) for _ in range(3)] == [(1, 1, 1)] * 3
    modules = len(sys.modules)
    answer_of(spec)
    assert len(sys.modules) == modules


def test_the_fingerprint_follows_the_imported_text_and_not_the_folder(write):
    def fingerprint(folder, helper, unrelated=""):
        write(f"{folder}/helper.py", helper)
        write(f"{folder}/unrelated.py", unrelated)
        return resolve_controller(write(f"{folder}/m.py", holding(1, "import helper"))).fingerprint

    original = fingerprint("a", "X = 1")
    assert fingerprint("b", "X = 1", unrelated="Y = 2") == original
    assert fingerprint("a", "X = 2") != original


def test_a_built_ins_fingerprint_follows_its_source(tmp_path, monkeypatch):
    before = {name: resolve_controller(name).fingerprint for name in ("none", "headway")}
    copy = shutil.copytree(lookup.HOME / "controllers", tmp_path / "controllers") / "headway.py"
    copy.write_text(copy.read_text(encoding="utf-8") + "CHANGED = True\n", encoding="utf-8")
    monkeypatch.setattr(lookup, "HOME", tmp_path)
    monkeypatch.setattr(lookup, "_built_in_code", lookup._built_in_code.__wrapped__)
    assert resolve_controller("none").fingerprint == before["none"]
    assert resolve_controller("headway").fingerprint != before["headway"]


def test_an_entry_point_gives_a_name_and_a_broken_one_hides_no_other(write, monkeypatch, tmp_path):
    write("site/lab/__init__.py")
    write("site/lab/rules.py", holding(7))
    points = "seven = lab.rules:Mine\nbroken = absent:Mine\nnone = lab.rules:Mine"
    write("site/lab-1.dist-info/METADATA", "Name: lab\nVersion: 1", bare=True)
    group = f"[{lookup.ENTRY_POINT_GROUP}]\n"
    write("site/lab-1.dist-info/entry_points.txt", group + points, bare=True)
    monkeypatch.syspath_prepend(tmp_path / "site")
    assert delay_of("seven") == delay_of("lab.rules:Mine") == 7
    assert delay_of("none") == 0
    errors = {info.name: info.error for info in list_controllers()}
    assert errors["seven"] is None
    assert "needs the module absent" in errors["broken"]


def test_the_command_lists_every_built_in_with_its_parameters(cli):
    listing = cli("controllers").stdout
    assert re.findall(r"^(\w+)  ", listing, re.MULTILINE) == list(BUILT_IN)
    assert "headway_s=None" in listing
    assert "Cannot be loaded" not in listing


def test_the_copies_on_a_chain_leave_the_search_path_as_long_as_one_does(write, create):
    path = write("mine.py", holding(5))
    create(path)
    once = sys.path[:]
    for _ in range(5):
        create(path)
    assert sys.path == once
