"""A user's folder, for the tests of loading."""

import contextlib
import textwrap

import pytest

from platoonlab.harness.loading.lookup import resolve_controller


@pytest.fixture
def create():
    """Build a controller that stays usable until the test ends."""
    with contextlib.ExitStack() as stack:
        yield lambda source, params=None: stack.enter_context(
            resolve_controller(source, params).fresh()
        )


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a file under the working folder. The interface's names are imported on line 1."""
    monkeypatch.chdir(tmp_path)

    def write_file(name, text="", *, bare=False):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        header = "" if bare else "from platoonlab import Controller, Instruction, Split\n"
        path.write_text(header + textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return path

    return write_file
