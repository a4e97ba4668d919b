"""Fixtures for all tests.

A new Python process costs more than most simulations here, and so does a study's figure. So `cli`
and `inline` work in the test's own process and leave figures blank. A test that needs a real
process takes `command`, `workers` or `executable`, and one that looks at a picture takes `figure`.
"""

import compileall
import gc
import logging
import os
import pickle
import re
import signal
import subprocess
import sys
import zipfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

ROOT = Path(__file__).parents[1]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    # For pytest's workers and what they start: BLAS's threads would only compete with the tests.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Where Python is told to write no bytecode, every process would compile platoonlab again.
    if sys.dont_write_bytecode and not hasattr(config, "workerinput"):
        for folder in ("platoonlab", "analysis", "controllers", "harness", "scenarios"):
            compileall.compile_dir(ROOT / folder, quiet=2)


def pytest_collection_finish():
    """Spare the garbage collector the libraries, which stay to the end."""
    gc.freeze()


@pytest.fixture(autouse=True)
def nothing_said_yet(monkeypatch):
    """A process gives some warnings only once, and each test stands for a process."""
    monkeypatch.setattr("platoonlab.scenarios.errors._said", set())


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory, worker_id):
    """Keep the tests' road networks out of the user's cache, in one for all of pytest's workers."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(
            "XDG_CACHE_HOME", str((base if worker_id == "master" else base.parent) / "cache")
        )
        yield


@pytest.fixture(scope="session")
def worked_example():
    """Give the Python under a heading of the manual's page on the architecture."""
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    return lambda heading: re.search(rf"(?s)## {heading}\n.*?```python\n(.*?)```", page)[1]


@pytest.fixture
def figure():
    """Have figures drawn, which `inline`, `workers` and `cli` otherwise leave blank."""


def save_unrendered(figure, target, **_):
    if hasattr(target, "write"):
        target.write(b"blank")
    else:
        Path(target).write_bytes(b"blank")


@pytest.fixture
def workers(request, monkeypatch, tmp_path):
    """Run studies on real worker processes, in the test's own folder."""
    from platoonlab.analysis.presentation import publishing

    def publish(study, specs, *, report, **options):
        with pytest.MonkeyPatch.context() as patch:
            if not report and not (study.folder / "report.html").exists():
                patch.setattr("platoonlab.analysis.study.Study.plot", blank)
            return publishing.publish(study, specs, report=report, **options)

    def blank(*_, **__):
        return SimpleNamespace(savefig=lambda *_, **__: None)

    if "figure" not in request.fixturenames:
        monkeypatch.setattr("platoonlab.analysis.studies.pipeline.publish", publish)
        # A report's figures are still put together. It is their rendering that takes the time.
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", save_unrendered)
    # Waiting for the disk matters only when the power fails.
    monkeypatch.setattr(os, "fsync", lambda _: None)
    monkeypatch.chdir(tmp_path)


class Inline:
    """An executor that carries out each task when it is collected."""

    def __init__(self, paid):
        self.task, self.paid = None, paid

    @property
    def has_room(self):
        return self.task is None

    def submit(self, task):
        self.task = task

    def collect(self):
        from platoonlab.analysis.execution.worker import Failure
        from platoonlab.scenarios.errors import ControllerError, RunError

        task, self.task = self.task, None
        job = pickle.loads(task.work)
        is_calibration = getattr(job.procedure, "__name__", "") == "measure_road"
        kind = "calibration" if is_calibration else job.options.engine
        self.paid.append((kind, job.spec.params.get("headway_s", 0), task.seed))
        try:
            # A worker keeps the imported files that it is sent, and would then not miss them.
            return task, replace(job, inputs=None)(task.seed)
        except ControllerError:
            raise
        except RunError as error:
            return task, Failure(str(error))

    def close(self):
        pass


@pytest.fixture
def inline(workers, monkeypatch):
    """Run studies in the test's own process and folder. Gives the list of runs paid for."""
    paid = []
    monkeypatch.setattr(
        "platoonlab.analysis.execution.runner.LocalExecutor", lambda _: Inline(paid)
    )
    return paid


@pytest.fixture
def calibrate_by(inline, monkeypatch):
    """Takes a function of a site and a seed, whose values then stand in for a calibration's runs.

    The experiment has tests of its own.
    """
    from platoonlab.harness.output.result import FlowDensity, RunResult

    usual = {"buffer_veh": 60, "capacity_drop": 0.05, "stream_speed_mps": 25}
    usual |= {"spacing_ratio": 1.5, "off_ramp_blocked": 1, "broke_down": 1}

    def patch(values):
        def measure_road(site, spec, seed, *_):
            measures = {f"calibration.{k}": v for k, v in (usual | values(site, seed)).items()}
            return RunResult(measures, trace=FlowDensity(*np.ones((2, 2, 2))))

        for module in ("calibration.models", "studies.calibrate"):
            monkeypatch.setattr(f"platoonlab.analysis.{module}.measure_road", measure_road)

    return patch


@pytest.fixture(scope="session")
def executable():
    """The installed `platoonlab` command."""
    return str(Path(sys.executable).with_name("platoonlab"))


@pytest.fixture
def command(executable, tmp_path):
    """Run the installed command in a process of its own, in the test's own folder."""

    def call(*arguments, **options):
        options = {"cwd": tmp_path, "timeout": 300, **options}
        words = [executable, *map(str, arguments)]
        return subprocess.run(words, capture_output=True, text=True, **options)

    return call


@pytest.fixture
def unpacked(executable, tmp_path_factory):
    """Unpack a bundle elsewhere. Gives its `files`, its `folder`, and `repeat` for its script."""
    path = os.pathsep.join([str(Path(executable).parent), os.environ["PATH"]])

    def unpack(archive):
        with zipfile.ZipFile(archive) as opened:
            opened.extractall(folder := tmp_path_factory.mktemp("a colleague"))
            files = {name: opened.read(name) for name in opened.namelist()}
        options = {"env": {**os.environ, "PATH": path}, "capture_output": True, "text": True}
        words = ["sh", folder / "repeat.sh", "--jobs", "1"]
        repeat = partial(subprocess.run, words, cwd=folder.parent, timeout=300, **options)
        return SimpleNamespace(files=files, folder=folder, repeat=repeat)

    return unpack


@pytest.fixture
def call_main(capfd, tmp_path):
    """Call the command's `main` in this process, and give what `command` would."""
    from platoonlab.cli.app import main

    def call(*arguments, cwd=tmp_path):
        words, status = ["platoonlab", *map(str, arguments)], 0
        on_terminate = signal.getsignal(signal.SIGTERM)
        capfd.readouterr()
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(cwd)
            patch.setattr(sys, "argv", words)
            patch.setattr(sys, "unraisablehook", sys.unraisablehook)
            patch.setattr("platoonlab.scenarios.errors._said", set())
            # Without pytest's handlers, a warning goes to standard error.
            patch.setattr(logging.getLogger("platoonlab"), "propagate", False)
            try:
                main()
            except SystemExit as end:
                status = end.code
            finally:
                signal.signal(signal.SIGTERM, on_terminate)
        return subprocess.CompletedProcess(words, status, *capfd.readouterr())

    return call


@pytest.fixture
def cli(inline, call_main):
    """Run a command line, and its study's runs, in the test's own process and folder."""
    return call_main
