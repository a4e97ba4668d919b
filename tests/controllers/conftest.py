"""A user's folder, for the tests of loading."""

import textwrap

import pytest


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
