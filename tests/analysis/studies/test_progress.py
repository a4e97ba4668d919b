"""What a study says of its progress, by a clock that the test moves."""

import io
import re
import sys

import pytest

from platoonlab import sweep
from platoonlab.analysis.execution import progress


@pytest.fixture
def work(monkeypatch):
    """Gives a function that takes a stage through its runs, each of so many seconds."""
    now_s = [0.0]
    monkeypatch.setattr(progress, "monotonic", lambda: now_s[0])
    study = progress.Progress(wanted=True)

    def stage(title, runs, each_s, stored=0, later=()):
        with study.stage(title, runs, runs[stored:], later) as advance:
            for run in runs[stored:]:
                now_s[0] += each_s
                advance(run)

    return stage


def test_a_log_gets_the_time_left_of_the_whole_study(work, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    work("Sweep", range(14), 2, stored=4, later=range(14, 30))
    work("Fresh seeds", range(14, 34), 2)
    assert capsys.readouterr().err.splitlines() == [
        "Sweep: 4 of 14 runs are stored already",
        "Sweep: 14 of 30 runs done, about 0:00:32 left",
        "Fresh seeds: 24 of 34 runs done, about 0:00:20 left",
    ]


def test_a_short_study_leaves_a_log_empty_though_it_asks_for_runs_again(work, capsys):
    work("Round 1", range(10), 0.5)
    work("Round 2", range(20), 0.5, stored=10)
    assert capsys.readouterr().err == ""


def test_a_study_of_three_hours_writes_a_few_dozen_lines(work, capsys):
    work("Sweep", range(3 * 3600), 1)
    assert 20 < len(capsys.readouterr().err.splitlines()) < 40


def test_a_terminal_shows_even_a_short_study(work, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    work("Sweep", range(2), 1, later=range(2, 5))
    assert "Sweep: 2 of 5 runs done, about 0:00:03 left" in screen.getvalue()


def test_a_sweep_counts_its_fresh_seeds_from_the_start(inline, capsys, monkeypatch):
    monkeypatch.setattr(progress, "monotonic", lambda: 20.0 * len(inline))
    sweep("smoke", headways_s=[12], engine="fluid", seeds=2, progress=True)
    # Without control, at 12 s and at theory's headway; then the first and last on fresh seeds.
    assert re.search(r"Sweep: \d of 10 runs done, about", capsys.readouterr().err)
