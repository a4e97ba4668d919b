"""The public names, and the Python examples of the docs."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import platoonlab
from platoonlab.scenarios.messages import keys

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("name", platoonlab.__all__)
def test_every_public_name_loads_and_is_documented(name):
    assert getattr(platoonlab, name).__doc__
    assert re.search(rf"`{name}\b", (DOCS / "api.md").read_text())


def test_every_scenario_key_is_documented():
    names = ("scenarios", "network", "drivers", "ctm", "counts", "controllers")
    pages = "".join((DOCS / f"{name}.md").read_text() for name in names)
    assert [key for key in keys() if not re.search(rf"\b{key.split('.')[-1]}\b", pages)] == []


@pytest.mark.parametrize("page", ["api", "model", "studies", "learning", "traci", "stress"])
def test_the_examples_of_a_page_run(page, tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / f"{page}.md").read_text(), re.DOTALL)
    assert blocks
    (tmp_path / "example.py").write_text("\n".join(blocks))
    done = subprocess.run([sys.executable, "example.py"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()


def test_links_between_pages_lead_somewhere():
    for page in [*DOCS.glob("*.md"), DOCS.parent / "README.md"]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
