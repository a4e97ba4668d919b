"""The public names, and the Python examples of the docs."""

import re
import runpy
from pathlib import Path

import pytest

import platoonlab

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("name", platoonlab.__all__)
def test_every_public_name_loads_and_is_documented(name):
    assert getattr(platoonlab, name).__doc__
    assert re.search(rf"`{name}\b", (DOCS / "api.md").read_text())


@pytest.mark.parametrize("page", ["studies", "learning", "model"])
def test_the_examples_of_a_page_run(inline, page, tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / f"{page}.md").read_text(), re.DOTALL)
    assert blocks
    (tmp_path / "example.py").write_text("\n".join(blocks))
    runpy.run_path("example.py", run_name="__main__")
