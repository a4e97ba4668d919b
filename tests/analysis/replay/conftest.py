"""One small pair of runs with everything that a replay shows, and SUMO's own account of it."""

from types import SimpleNamespace

import pandas as pd
import pytest

from platoonlab import Controller, Instruction, Split, load_scenario, run
from platoonlab.analysis.presentation.replay.export import WHOLE_S
from platoonlab.analysis.presentation.replay.recording import record_pair, scenario_subject
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.lookup import resolve_controller

MARKUP = "</script><img src=x onerror=alert(1)> & $x$"
CHANGES = {
    "name": MARKUP,
    "road.link1_m": 1200,
    "demand.duration_s": 90,
    "demand.truck_share": 0.1,
    "platoons.share": 0.3,
    "cavs.share": 0.25,
    "sumo.step_s": 0.5,
    "events": [
        {"kind": "closure", "lanes": [2], "from_m": 600, "to_m": 700, "begin_s": 40, "end_s": 80}
    ],
}


@pytest.fixture(scope="session")
def watched(tmp_path_factory):
    """The recorded `pair`, and for each run the result and the files of an ordinary `run`."""

    class Crawl(Controller):
        def on_entry(self, entry):
            split = Split(size=2, delay_s=25.0) if entry.size > 4 else None
            return Instruction(20.0, split=split, note=f"- {MARKUP}")

    scenario, folder, reference = (
        load_scenario("smoke", CHANGES),
        tmp_path_factory.mktemp("reference"),
        [],
    )
    for controller in ("none", Crawl):
        result = run(scenario, controller, seed=1, out=folder, trajectories=True, safety=True)
        files = {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}
        reference.append(SimpleNamespace(result=result, **files))
    subject = scenario_subject(scenario, resolve_controller(Crawl), 1, RunOptions(safety=True))
    pair = record_pair(subject, WHOLE_S)
    return SimpleNamespace(subject=subject, pair=pair, reference=reference, markup=MARKUP)
