"""Cut the corridor of the manual's case study out of the public scenario of I-210.

    python examples/i210.py PUBLIC_FOLDER NEW_FOLDER

The whole scenario is too slow to fit on a laptop. The cut has the same network, vehicle types and
flows, but its routes run only from edge 41 to edge 57, and it has no calibrators. Flows that then
share a route become one random flow. `published.toml` is the whole scenario in the same window.
"""

import re
import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

FIRST, LAST = 41, 57
NETWORK, TYPES = "I210.net(zipper).xml", "I210.vehicleTypes.xml"
ENTERING = {"departLane": "best", "departPos": "random_free", "departSpeed": "avg"}
SCENARIO = """\
[network]
config = "{config}"
entry = "S41_M"
bottleneck = "S53_M"
begin_s = 3600      # 14:00

[demand]
duration_s = 8100   # until 16:15

[platoons]
share = 0.2
size = 5
"""


def is_kept(edge: str) -> bool:
    """Edges are named S41_M on the mainline, S41_H on the car pools' lane, and so on."""
    number, kind = re.findall(r"S(\d+)_(.)", edge)[0]
    return FIRST <= int(number) <= LAST and (kind != "O" or int(number) > FIRST)


def cut_flows(public: Path) -> Element:
    """The flows on what is left of their routes."""
    routes = ElementTree.parse(public / "I210.routes.xml").getroot()
    kept = {r.attrib["id"]: " ".join(filter(is_kept, r.attrib["edges"].split())) for r in routes}
    rates_vph: Counter[tuple[int, int, str, str]] = Counter()
    for flow in (f.attrib for f in ElementTree.parse(public / "I210.flows.xml").getroot()):
        if edges := kept[flow["route"]]:
            key = int(flow["begin"]), int(flow["end"]), edges, flow["type"]
            rates_vph[key] += int(flow["vehsPerHour"])
    flows = Element("routes")
    for number, ((begin_s, end_s, edges, kind), vph) in enumerate(sorted((+rates_vph).items())):
        flow = {"id": f"f{number}", "begin": str(begin_s), "end": str(end_s), "type": kind}
        flow |= {"period": f"exp({vph / 3600})", **ENTERING}
        SubElement(SubElement(flows, "flow", flow), "route", edges=edges)
    return flows


def main(public: Path, out: Path) -> None:
    """Write the cut, and a scenario file for it and for the whole."""
    out.mkdir(parents=True, exist_ok=True)
    ElementTree.ElementTree(cut_flows(public)).write(out / "cut.rou.xml")
    config = Element("configuration")
    SubElement(config, "net-file", value=str(public / NETWORK))
    SubElement(config, "route-files", value=f"{public / TYPES},cut.rou.xml")
    ElementTree.ElementTree(config).write(out / "cut.sumocfg")
    (out / "cut.toml").write_text(SCENARIO.format(config="cut.sumocfg"))
    whole = SCENARIO.format(config=(public / "I210.sumocfg.xml").as_posix())
    (out / "published.toml").write_text(whole)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]))
