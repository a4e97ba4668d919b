"""A ZIP of the repository, in which each symbolic link is a small text file or is missing."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from platoonlab.analysis.storage.versions import simulation_code
from platoonlab.harness.loading.lookup import find_controller

ROOT = Path(__file__).parents[2]
PARTS = ("analysis", "controllers", "harness", "scenarios")
LINKS = {".editable/platoonlab": "../platoonlab"} | {f"platoonlab/{p}": f"../{p}" for p in PARTS}
PROBE = """
import json, sys
from importlib.util import find_spec
from platoonlab.analysis.storage import versions
from platoonlab.harness.loading.ownership import is_ours
from platoonlab.harness.loading.lookup import find_controller

print(json.dumps({
    "file": versions.__file__,
    "code": versions.simulation_code("sumo"),
    "headway": find_controller("headway").fingerprint,
    "ours": [path for path in sys.argv[2:] if is_ours(f"{sys.argv[1]}/{path}")],
    "exposed": [name for name in ("analysis", "harness", "tests") if find_spec(name)],
}))
"""


@pytest.fixture(params=["text", "missing"])
def copy(request, tmp_path):
    root = tmp_path / "platoonlab-main"

    def links(folder, names):
        return [name for name in names if f"{Path(folder).name}/{name}" in LINKS]

    for name in (".editable", "platoonlab", *PARTS):
        shutil.copytree(ROOT / name, root / name, ignore=links)
    if request.param == "text":
        for link, target in LINKS.items():
            (root / link).write_text(target)
    return root


def python(root, *arguments):
    """An editable install adds this one folder to the import path."""
    env = {**os.environ, "PYTHONPATH": str(root / ".editable")}
    command = [sys.executable, "-P", *arguments]
    return subprocess.check_output(command, cwd=root.parent, env=env, text=True)


def test_the_copy_is_the_same_platoonlab_and_owns_no_more(copy):
    ours = ["platoonlab/cli/app.py", "harness/running.py"]
    found = json.loads(python(copy, "-c", PROBE, copy, *ours, "mine.py", "examples/learn.py"))
    assert Path(found["file"]) == copy / "analysis/storage/versions.py"
    assert found["code"] == simulation_code("sumo")
    assert found["headway"] == find_controller("headway").fingerprint
    assert (found["ours"], found["exposed"]) == (ours, [])


def test_python_m_runs_the_copy_as_it_is_edited(copy):
    (copy / "scenarios/presets/mine.toml").write_text("demand.duration_s = 20")
    assert json.loads(python(copy, "-m", "platoonlab", "run", "mine", "--json"))["arrived"] > 0


def test_make_gives_the_type_checker_its_links(copy):
    shutil.copy(ROOT / "Makefile", copy)
    wanted = [f"platoonlab/{part}/__init__.py" for part in PARTS]
    subprocess.run(["make", *wanted], cwd=copy, check=True, capture_output=True)
    assert all((copy / "platoonlab" / part).samefile(copy / part) for part in PARTS)
