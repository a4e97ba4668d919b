"""Real faults in a real SUMO sweep: nothing is lost, paid for twice, or left running."""

import resource
import shlex
import signal

import psutil
import pytest

from platoonlab.analysis.storage.folder import open_study


def same_tables(folder, other):
    names = ("table.csv", "runs.csv")
    return all((folder / name).read_bytes() == (other / name).read_bytes() for name in names)


def test_a_controllers_prints_stay_off_the_results(undisturbed):
    _, done = undisturbed
    assert "chatter" in done.stderr
    assert "chatter" not in done.stdout


@pytest.mark.parametrize(
    ("stop", "backend"), [(signal.SIGINT, "libsumo"), (signal.SIGKILL, "traci")]
)
def test_a_stopped_sweep_leaves_nothing_behind_and_resumes(
    inline, bench, undisturbed, stop, backend
):
    bench.order(16, "hang once")
    process = bench.start_sweep(
        *("--out", "out", "--backend", backend),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    bench.wait_for_hang()
    children = psutil.Process(process.pid).children(recursive=True)
    assert ("sumo" in {child.name() for child in children}) == (backend == "traci")
    assert list(bench.scratch.iterdir())
    second = bench.sweep("--out", "out")
    assert second.returncode == 2
    assert "another study is writing" in second.stderr

    process.send_signal(stop)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    bench.wait_until_gone(children)
    assert not list(bench.scratch.iterdir())
    assert "stopped after 2 runs" in open_study(bench.folder / "out").verdict

    assert bench.starts() == ["8", "16"]
    assert bench.sweep("--out", "out").returncode == 0
    assert bench.starts()[:2] == ["8", "16"]  # The stored run is checked first.
    assert same_tables(bench.folder / "out", undisturbed[0])


def test_a_sweep_that_cannot_write_says_so_and_resumes(inline, bench, undisturbed):
    # Past this size the system refuses the journal, in mid-line, as a full disk does.
    limit = sum(map(len, (undisturbed[0] / "runs.jsonl").read_bytes().splitlines()[:4])) + 400
    bench.order(8, "pause")
    process = bench.start_sweep("--out", "out")
    bench.wait_until(bench.starts)
    # Only now, so that the limit is on the sweep's own process and not on SUMO's files.
    psutil.Process(process.pid).rlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    bench.order(8, "")
    errors = process.communicate(timeout=200)[1]
    assert process.returncode == 1
    assert "cannot write out/runs.jsonl" in errors
    assert "Traceback" not in errors
    assert not (bench.folder / "out/runs.jsonl").read_bytes().endswith(b"\n")

    resumed = bench.sweep("--out", "out")
    assert "4 of 8 runs are stored already" in resumed.stderr
    assert same_tables(bench.folder / "out", undisturbed[0])
    assert len(open_study(bench.folder / "out").runs) == len(open_study(undisturbed[0]).runs)


def test_a_crash_is_retried_once_and_then_costs_only_its_run(
    figure, bench, undisturbed, executable
):
    bench.order(8, "crash once")
    bench.order(16, "crash")
    done = bench.sweep("--out", "out", "--seeds", 1)
    assert done.returncode == 1
    starts = bench.starts()
    assert starts.count("16") == 2
    study = open_study(bench.folder / "out")
    assert [row.seeds for row in study.rows] == [(0,), (0,), ()]
    assert (
        "INCOMPLETE" in done.stdout
        and "MISSING SEEDS: 1" in (study.folder / "table.md").read_text()
    )
    (missing,) = study.missing
    assert "Segmentation fault" in missing.reason
    assert missing.command in done.stderr
    repeat = bench.start(executable, *shlex.split(missing.command)[1:])
    assert repeat.wait(60) == -signal.SIGSEGV

    bench.order(16, "")
    assert bench.sweep("--out", "out").returncode == 0
    assert same_tables(bench.folder / "out", undisturbed[0])


def test_a_hung_run_is_killed_and_tried_again(bench, undisturbed):
    bench.order(16, "hang once")
    done = bench.sweep("--out", "out", "--timeout", 5)
    assert done.returncode == 0
    assert "it hung" in done.stderr
    assert not psutil.pid_exists(int((bench.orders / "hanging").read_text()))
    assert same_tables(bench.folder / "out", undisturbed[0])


def test_a_controllers_error_stops_the_sweep_and_can_be_mended(bench):
    bench.order(8, "raise")
    done = bench.sweep("--out", "out", "--seeds", 1)
    assert done.returncode == 1
    assert "faulty.py" in done.stderr
    assert "no such slot" in done.stderr
    assert bench.starts() == ["8"]

    source = bench.folder / "faulty.py"
    source.write_text(source.read_text().replace('order == "raise"', "False"))
    mended = bench.sweep("--out", "out", "--seeds", 1)
    assert mended.returncode == 0
    assert "1 of 4 runs are stored already" in mended.stderr
