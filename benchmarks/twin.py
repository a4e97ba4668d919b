"""`calibrate --detectors` on a twin: 3 km and an hour, measured in plain SUMO with hidden values.

The targets are a GEH below 5 in 85% of the station-hours, and half the start's error in speed.
`--generated` starts from a generated road of the same shape, and not from SUMO's files.
"""

import os
import sys
import tempfile
import time
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

import platoonlab
from platoonlab.analysis.detectors.summary import fit_text
from platoonlab.scenarios.roads import road_of
from platoonlab.scenarios.sumo.binaries import call

ROAD = {"road.link1_m": 1500, "road.link2_m": 900, "road.downstream_m": 600}
ROAD |= {"road.on_ramp": "merge", "road.speed_limit_mps": 30, "platoons.share": 0}
START_VPH = {"mainline": 3300, "off_ramp": 300, "on_ramp": 400}
HIDDEN_VPH = {
    "mainline": [3200, 3900, 4500, 4200, 3000, 2600],
    "off_ramp": [500, 500, 600, 600, 500, 400],
    "on_ramp": [500, 800, 1000, 900, 600, 500],
}
HIDDEN_DRIVER = 'tau="1.75" sigma="0.35" speedFactor="0.9" accel="2.2" minGap="2"'
HIDDEN_SEED = 36_100
STATIONS_M = (300, 750, 1100, 1700, 2000, 2300, 2900)


def write_demand(folder: Path, driver: str, rates_vph: dict[str, list[int]]) -> None:
    """Put random flows in the place of the exported vehicles."""
    routes = ElementTree.parse(path := folder / "scenario.rou.xml").findall("route")
    lines = [f'<vType id="car" {driver}/>', *(ElementTree.tostring(r).decode() for r in routes)]
    lasting_s = 3600 // len(rates_vph["mainline"])
    for n in range(3600 // lasting_s):
        lines += [
            f'<flow id="{name}{n}" type="car" route="{name}" begin="{n * lasting_s}" '
            f'end="{(n + 1) * lasting_s}" period="exp({vph[n] / 3600})" departLane="best" '
            'departSpeed="avg"/>'
            for name, vph in rates_vph.items()
        ]
    path.write_text(f"<routes>{''.join(lines)}</routes>")


def measure(config: Path, scenario: platoonlab.Scenario) -> pd.DataFrame:
    """What loops of our own read in plain SUMO, every five minutes."""
    road = road_of(scenario)
    sections = road.cross_sections([("", m) for m in STATIONS_M])
    loops = "".join(
        f'<inductionLoop id="{m}.{lane}" lane="{lane}" pos="{s.pos_m}" period="300" file="e1.xml"/>'
        for m, s in zip(STATIONS_M, sections, strict=True)
        if s
        for lane in s.lane_ids
    )
    Path("loops.xml").write_text(f"<additional>{loops}</additional>")
    call("sumo", "-c", config, "+a", "loops.xml", "--seed", HIDDEN_SEED, folder=Path.cwd())
    lanes = pd.DataFrame(node.attrib for node in ElementTree.parse("e1.xml").iter("interval"))
    lanes = lanes.astype({"begin": float, "nVehContrib": int, "speed": float})
    lanes["moved"], lanes["position_m"] = (
        lanes.speed * lanes.nVehContrib,
        lanes.id.str.split(".").str[0],
    )
    rows = lanes.groupby(["position_m", "begin"])[["nVehContrib", "moved"]].sum().reset_index()
    rows = rows.assign(time_s=rows.begin.astype(int), flow_vph=12 * rows.nVehContrib)
    rows["speed_mps"] = rows.moved / rows.nVehContrib
    return rows.query("time_s < 3600")[["position_m", "time_s", "flow_vph", "speed_mps"]]


def main() -> None:
    """Make the measurements, fit the start to them, and print the fit and its time."""
    rates = {f"demand.{name}_vph": vph for name, vph in START_VPH.items()}
    start = platoonlab.load_scenario("corridor", ROAD | rates | {"demand.duration_s": 3600})
    hidden = platoonlab.export(start, out="hidden").resolve()
    write_demand(hidden.parent, HIDDEN_DRIVER, HIDDEN_VPH)
    measure(hidden, start).to_csv("stations.csv", index=False)
    if "--generated" not in sys.argv:
        given = platoonlab.export(start, out="given")
        write_demand(given.parent, "", {name: [vph] for name, vph in START_VPH.items()})
        network = f'config = "{given.as_posix()}"\nentry = "entry"\nbottleneck = "downstream"\n'
        Path("given.toml").write_text(f"[network]\n{network}")
        start = platoonlab.load_scenario("given.toml")
    began_s = time.perf_counter()
    found = platoonlab.calibrate(start, detectors="stations.csv", progress=True).detectors
    assert found
    print(f"{fit_text(found)}\n\nWith the model: {(time.perf_counter() - began_s) / 60:.1f} min")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        main()
