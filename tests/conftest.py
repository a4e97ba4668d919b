"""Fixtures for all tests."""

import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def nothing_said_yet(monkeypatch):
    """A process gives some warnings only once, and each test stands for a process."""
    monkeypatch.setattr("platoonlab.scenarios.errors._said", set())


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Keep the tests' road networks out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def executable():
    """The installed `platoonlab` command."""
    return str(Path(sys.executable).with_name("platoonlab"))


@pytest.fixture
def cli(executable, tmp_path):
    """Run the real command in the test's own folder."""

    def call(*arguments, **options):
        options = {"cwd": tmp_path, "timeout": 300, **options}
        command = [executable, *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, **options)

    return call
