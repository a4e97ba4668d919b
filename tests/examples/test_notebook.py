"""The example notebook, executed by a real kernel."""

from pathlib import Path

import pytest

pytestmark = pytest.mark.extras

NOTEBOOK = Path(__file__).parents[2] / "examples" / "notebook.ipynb"


def test_it_shows_tables_plays_the_replay_and_bundles_the_cells_controller(tmp_path, unpacked):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    road, run, study, replay, figure, _ = (o.data for o in outputs if "execution_count" in o)
    assert "demand.duration_s" in road["text/html"] and road["text/html"].count("<tr") < 25
    assert "Platoons: mean trip" in run["text/html"]
    assert study["text/html"].count("<tr") == 4 and len(study["text/plain"]) < 1500
    assert 'sandbox="allow-scripts"' in replay["text/html"] and "image/png" in figure
    assert b"/MediaBox [ 0 0 252 " in (tmp_path / "spacer/gains.pdf").read_bytes()

    packed = unpacked(tmp_path / "spacer.zip")
    (source,) = (data for name, data in packed.files.items() if name.endswith(".py"))
    assert b"GAP_S = 20.0" in source and b"compare" not in source
    done = packed.repeat()
    assert done.returncode == 0 and "are the same" in done.stdout, done.stderr
