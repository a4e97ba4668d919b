"""Every example of the manual is executed. A study goes as far as its first run."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

from platoonlab import Controller, check_controller, compare, export, load_scenario

ROOT = Path(__file__).parents[2]
# The guide and the architecture have tests of their own, which follow their examples to the end.
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if page.stem not in ("guide", "architecture")
]
SHORT = {"demand.duration_s": 40}
IMPORTED = '[network]\nconfig = "my.sumocfg"\nentry = "link1"\nbottleneck = "downstream"\n'


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", page.read_text(encoding="utf-8"))


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [line for line in lines if line.startswith("platoonlab ")]


class Started(BaseException):
    """A study has accepted all of its input, and asks for its first run."""


@pytest.fixture(scope="module")
def users_road(tmp_path_factory):
    folder = tmp_path_factory.mktemp("road")
    config = export(load_scenario("smoke", SHORT | {"platoons.share": 0}), out=folder)
    config.rename(folder / "my.sumocfg")
    return folder


@pytest.fixture
def users_files(users_road, inline, tmp_path, monkeypatch):
    """Fill the working folder with what the manual takes its reader to have."""
    shutil.copytree(users_road, tmp_path, dirs_exist_ok=True)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copy(ROOT / "examples/counts/morning.csv", tmp_path)
    for name in ("hold_five.py", "my_controller.py"):
        shutil.copy(ROOT / "examples/hold_five.py", name)
    Path("cacc.py").write_text(blocks(ROOT / "docs/laws.md", "python")[0])
    for name in ("road.toml", "fitted.toml"):
        Path(name).write_text(IMPORTED)
    Path("stations.csv").write_text(stations := blocks(ROOT / "docs/validation.md", "csv")[0])
    Path("i210.csv").write_text(stations.replace(",300,", ",900,").replace(",600,", ",1200,"))
    for name in ("my.toml", "cut.toml", "published.toml"):
        Path(name).write_text("[demand]\nmainline_vph = 3200\n")
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize("line", [line for page in PAGES for line in commands(page)])
def test_a_command_is_accepted(line, users_files, cli, monkeypatch):
    words = shlex.split(line, comments=True)[1:]
    if words[0] in ("replay", "bundle") and words[1] == "spacing":
        compare(load_scenario("smoke", SHORT), ["headway"], seeds=2, out="spacing")
    if words[0] == "run":
        words += ["--set", "demand.duration_s=20"]
    if "--out" in words:
        Path(words[words.index("--out") + 1]).unlink(missing_ok=True)

    def start(*_):
        raise Started

    monkeypatch.setattr("platoonlab.analysis.execution.runner.Workers.start", start)
    try:
        done = cli(*words)
    except Started:
        return
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "code",
    [pytest.param(code, id=page.stem) for page in PAGES for code in blocks(page, "python")],
)
def test_a_python_example_runs_and_its_controllers_are_sound(code, users_files):
    Path("example.py").write_text(code)
    names = {"__name__": "example"}
    exec(compile(code, "example.py", "exec"), names)
    for name, value in names.items():
        if name.startswith("test_"):
            value()
        elif f"class {name}(" in code and issubclass(value, Controller):
            forming = {"platoons.share": 0, "cavs.share": 0.5, "cavs.forming": "none"}
            scenario = load_scenario("smoke", SHORT | (forming if "on_event" in code else {}))
            check_controller(f"example.py:{name}", scenario, engines="sumo", actuations="speed")


@pytest.mark.parametrize(
    "text", [pytest.param(text, id=page.stem) for page in PAGES for text in blocks(page, "toml")]
)
def test_a_toml_example_is_read(text, users_files, cli, monkeypatch):
    tables = tomllib.loads(text)
    if "project" in tables:
        assert list(tables["project"]["entry-points"]) == ["platoonlab.controllers"]
    elif "wet road" in tables:
        Path("cases.toml").write_text(text)
        test_a_command_is_accepted("platoonlab stress --cases cases.toml", None, cli, monkeypatch)
    else:
        # The examples' edges and times are those of the reader's own road.
        text = re.sub(r"(?m)^begin_s = 5400.*", "", text).replace('"E0"', '"link1"')
        Path("example.toml").write_text(text.replace("E4", "link2").replace("E8", "downstream"))
        assert load_scenario("example.toml").name == "example"
