"""One run of an imported simulation without platoons, to see where its queues stand."""

import tempfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from platoonlab.harness.measures import QUEUE_SPEED_SHARE
from platoonlab.scenarios.errors import RunError
from platoonlab.scenarios.network.departures import Departures
from platoonlab.scenarios.network.files import write_copy
from platoonlab.scenarios.network.inputs import refusal
from platoonlab.scenarios.network.simulation import Simulation
from platoonlab.scenarios.sumo.binaries import DOCTOR, call, errors_in, scratch_root
from platoonlab.scenarios.sumo.xml import as_text, element, records


@dataclass(frozen=True)
class PlainRun:
    """Means over the window of departures."""

    queued_veh: dict[str, float]
    """By edge, the vehicles below half of its limit."""
    lost_veh: dict[str, float]
    """By edge, the time lost in each second."""
    waiting_veh: float
    """Those that wait to enter the network."""
    teleports: int


def plain_run(simulation: Simulation, begin_s: float, duration_s: float) -> PlainRun:
    """Seed 0, in SUMO's own program, until departures end."""
    end_s = begin_s + duration_s
    by_limit = defaultdict(list)
    for edge in simulation.graph.net.getEdges(withInternal=False):
        by_limit[edge.getSpeed()].append(edge.getID())
    meters = [
        element(
            "edgeData",
            {"id": f"platoonlab:{limit_mps}", "edges": " ".join(names), "file": "edges.xml"}
            | {"speedThreshold": QUEUE_SPEED_SHARE * limit_mps, "excludeEmpty": True},
        )
        for limit_mps, names in by_limit.items()
    ]
    options: dict[str, object] = {"begin": begin_s, "end": end_s, "seed": 0, "no-warnings": True}
    options |= {"summary-output": "summary.xml", "summary-output.period": 10}
    with tempfile.TemporaryDirectory(prefix="platoonlab-", dir=scratch_root()) as scratch:
        folder, vehicles = Path(scratch), Departures(simulation, begin_s, end_s, 0)
        config = write_copy(simulation, folder, vehicles, options, map(as_text, meters))
        done = call("sumo", "-c", config.name, folder=folder)
        if done.returncode:
            if words := errors_in(done.stderr):
                raise refusal(simulation.inputs.config, words)
            raise RunError(f"SUMO failed: {done.stderr.strip()}\n{DOCTOR}")
        edges = [edge.attrib for meter in records(folder / "edges.xml") for edge in meter]
        steps = [
            (int(s.attrib["waiting"]), int(s.attrib["teleports"]))
            for s in records(folder / "summary.xml")
        ]
    queued_veh, lost_veh = (
        {edge["id"]: float(edge.get(name, 0)) / duration_s for edge in edges}
        for name in ("waitingTime", "timeLoss")
    )
    return PlainRun(queued_veh, lost_veh, sum(n for n, _ in steps) / len(steps), steps[-1][1])
