"""What automated vehicles cost: against a run without them at the same step, and against simpla.

simpla gets the exported run and its default settings. It runs through TraCI's socket, as its
manual shows, and through libsumo. Times are CPU times, SUMO's included, and the least of three.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

from timing import row

from platoonlab import export, load_scenario
from platoonlab.scenarios.sumo.binaries import binary, environment

CHANGES = {"demand.duration_s": 900}
OURS = """
import sys, time, libsumo, platoonlab
changes = {"demand.duration_s": 900, "sumo.step_s": 0.5, "cavs.share": float(sys.argv[1])}
platoonlab.run(platoonlab.load_scenario("mixed", changes | {"demand.duration_s": 1}))
start_s = time.process_time()
assert not platoonlab.run(platoonlab.load_scenario("mixed", changes)).problems
print(time.process_time() - start_s)
"""
SIMPLA = """
import os, sys, time, simpla, traci
start_s, platoons = time.process_time(), 0
traci.start([sys.argv[3], "-c", sys.argv[1], "--no-warnings"])
simpla.load(sys.argv[2])
while traci.simulation.getMinExpectedNumber():
    traci.simulationStep()
    if traci.simulation.getTime() == 600:
        platoons = len(simpla.getPlatoonLeaderIDList())
traci.close()
assert platoons, "simpla formed no platoon"
print(time.process_time() - start_s + sum(os.times()[2:4]))
"""


def cpu_s(program, *arguments, **variables):
    command = [sys.executable, "-c", program, *map(str, arguments)]
    options = {"env": environment() | variables, "capture_output": True, "text": True}
    return float(subprocess.run(command, check=True, **options).stdout.split()[-1])


def for_simpla(folder):
    """The same vehicles, with a follower's type for each automated one."""
    config = export(load_scenario("mixed", CHANGES | {"cavs.share": 0.5}), out=folder)
    routes, lines = ElementTree.parse(path := folder / "scenario.rou.xml"), []
    for kind in [each for each in routes.iter("vType") if each.get("id").endswith(".cav")]:
        name = kind.get("id")
        # SUMO's route file cannot give the shorter gaps at which platoonlab lets them enter.
        kind.set("tau", "1.2")
        follower = ElementTree.Element("vType", kind.attrib | {"id": f"{name}.f", "tau": "0.7"})
        routes.getroot().insert(0, follower)
        roles = f'leader="{name}" follower="{name}.f" catchup="{name}" catchupFollower="{name}.f"'
        lines.append(f'<vTypeMap original="{name}" {roles}/>')
    routes.write(path)
    settings = f'<vehicleSelectors value=".cav"/><verbosity value="0"/>{"".join(lines)}'
    (folder / "simpla.xml").write_text(f"<configuration>{settings}</configuration>")
    return config, folder / "simpla.xml", binary("sumo")


if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        files = for_simpla(Path(scratch))
        rounds = [
            (
                *(cpu_s(OURS, share) for share in (0, 0.5)),
                cpu_s(SIMPLA, *files),
                cpu_s(SIMPLA, *files, LIBSUMO_AS_TRACI="1"),
            )
            for _ in range(3)
        ]
    people_s, own_s, *simpla_s = map(min, zip(*rounds, strict=True))
    cost = own_s / people_s
    row("`mixed` at share 0.5, against share 0", f"{cost:.2f} ×", "at most 2 ×", cost <= 2)
    for way, other_s in zip(("TraCI", "libsumo"), simpla_s, strict=True):
        lead = other_s / own_s
        row(f"simpla through {way}, against that run", f"{lead:.1f} ×", "at least 3 ×", lead >= 3)
