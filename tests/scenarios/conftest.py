"""Fixtures for the tests of scenarios and count files."""

import pytest


@pytest.fixture
def write(tmp_path):
    """Save text or bytes in the test's own folder, and give the path."""

    def save(content, name="counts.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
