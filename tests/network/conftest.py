"""Small SUMO scenarios with the traits that other people's have, and plain SUMO to check against.

    far ──┬─ up ── in#0 ── mid.1 ─┬─ -last ── neck ── out        side (on its own)
    slip ─┘      (entry)          └─ off

`far`, `up`, `in#0` and `-last` have three lanes, `mid.1` has an exit lane more, and the bottleneck
`neck` has two. `slip` has to merge from a lane of `up` that ends. With `detour`, the edge
`back` leads from `off` to `out`.
"""

import csv
import gzip
import statistics
from functools import cache
from xml.etree import ElementTree

import pytest

from platoonlab import load_scenario, run
from platoonlab.scenarios.sumo.binaries import call

NODES = {"f": -900, "u": -500, "a": 0, "b": 900, "c": 1200, "d": 1600, "e": 1900, "z": 2200}
ASIDE = {"s": (-800, -60), "o": (1450, -80), "p": (0, 300), "q": (600, 300)}
EDGES = {
    "far": ("f", "u", 3),
    "slip": ("s", "u", 1),
    "up": ("u", "a", 4),
    "in#0": ("a", "b", 3),
    "mid.1": ("b", "c", 4),
    "off": ("c", "o", 1),
    "-last": ("c", "d", 3),
    "neck": ("d", "e", 2),
    "out": ("e", "z", 2),
    "side": ("p", "q", 1),
}
LINKS = {
    ("far", "up"): [(0, 1), (1, 2), (2, 3)],
    ("slip", "up"): [(0, 0)],
    ("up", "in#0"): [(1, 0), (2, 1), (3, 2)],
    ("in#0", "mid.1"): [(0, 0), (0, 1), (1, 2), (2, 3)],
    ("mid.1", "off"): [(0, 0)],
    ("mid.1", "-last"): [(1, 0), (2, 1), (3, 2)],
}
LOSSES = {
    "ends": [(1, 0), (2, 1)],
    "shared": [(0, 0), (1, 0), (2, 1)],
    "zipper": [(0, 0), (1, 0), (2, 1)],
    "left": [(0, 0), (1, 1)],
}
THROUGH = "in#0 mid.1 -last neck out"
LIGHT = f"""
<vType id="car"/>
<route id="main" edges="{THROUGH}"/>
<flow id="m" type="car" route="main" end="600" period="exp(0.3)"
      departLane="best" departSpeed="max"/>
<flow id="x" type="car" from="in#0" to="off" end="600" period="20"
      departLane="best" departSpeed="max"/>
<flow id="s" type="car" from="side" to="side" end="600" period="30"/>
"""


def _net_xml(folder, loss, lefthand, signal, slow, barred, detour):
    kinds = {"d": "zipper" if loss == "zipper" else "priority", "b": "traffic_light" * signal}
    nodes = [(name, x, 0) for name, x in NODES.items()]
    nodes += [(name, x, -y if lefthand else y) for name, (x, y) in ASIDE.items()]
    edges = EDGES | ({"back": ("o", "e", 1)} if detour else {})
    parts = {
        "nod": [
            f'<node id="{n}" x="{x}" y="{y}" type="{kinds.get(n) or "priority"}"/>'
            for n, x, y in nodes
        ],
        "edg": [
            f'<edge id="{name}" from="{a}" to="{b}" numLanes="{lanes}" '
            f'speed="{12 if name == slow else 25}">'
            + "".join(f'<lane index="{i}" disallow="{who}"/>' for e, i, who in barred if e == name)
            + "</edge>"
            for name, (a, b, lanes) in edges.items()
        ],
        "con": [
            f'<connection from="{a}" to="{b}" fromLane="{i}" toLane="{j}"/>'
            for (a, b), lanes in {**LINKS, ("-last", "neck"): LOSSES[loss]}.items()
            for i, j in lanes
        ],
    }
    for name, lines in parts.items():
        (folder / f"{name}.xml").write_text(f"<{name}>{''.join(lines)}</{name}>")
    arguments = ["-n", "nod.xml", "-e", "edg.xml", "-x", "con.xml", "-o", "net.xml"]
    done = call("netconvert", *arguments, "--lefthand", lefthand, folder=folder)
    assert done.returncode == 0, done.stderr
    return (folder / "net.xml").read_bytes()


class Theirs:
    """A user's folder."""

    def __init__(self, folder):
        self.folder, self.config = folder, folder / "my.sumocfg"

    def scenario(self, changes=None, **corridor):
        network = {"config": str(self.config), "entry": "in#0", "bottleneck": "neck", **corridor}
        return load_scenario(self.toml(network), changes)

    def toml(self, network=None):
        keys = network or {"config": "theirs/my.sumocfg", "entry": "in#0", "bottleneck": "neck"}
        path = self.folder.parent / "my.toml"
        path.write_text("[network]\n" + "".join(f"{k} = {v!r}\n" for k, v in keys.items()))
        return path

    def snapshot(self):
        return {path: path.read_bytes() for path in self.folder.rglob("*") if path.is_file()}

    def plain(self, *options, config=None):
        """`tripinfo` of `sumo -c`, by vehicle. It writes beside the inputs."""
        config, trips = config or self.config, self.folder.parent / "plain.xml"
        done = call(
            "sumo", "-c", config.name, "--tripinfo-output", trips, *options, folder=config.parent
        )
        assert done.returncode == 0, done.stderr
        return {trip.get("id"): trip for trip in ElementTree.parse(trips).iter("tripinfo")}

    def assert_plain(self, scenario, *options, seed=0, **how):
        """Each vehicle is due, departs and arrives when it does in plain SUMO. Gives the result."""
        result = run(scenario, seed=seed, out=self.folder.parent / "out", **how)
        with (self.folder.parent / "out" / "trips.csv").open() as file:
            rows = [row for row in csv.DictReader(file) if row["depart_s"]]
        ours = {
            r["id"]: [float(r[f"{n}_s"]) for n in ("planned", "depart", "arrival")] for r in rows
        }
        plain = {}
        for name, trip in self.plain("--seed", seed, "--precision", 3, *options).items():
            depart_s, wait_s, end_s = (
                float(trip.get(n)) for n in ("depart", "departDelay", "arrival")
            )
            plain[name] = [round(depart_s - wait_s, 3), depart_s, end_s]
        assert ours == plain
        assert (result.arrived, result.problems) == (len(plain), [])
        return result

    @staticmethod
    def mean_s(trips):
        return statistics.fmean(
            float(t.get("duration")) + float(t.get("departDelay")) for t in trips
        )


@pytest.fixture(scope="session")
def net_xml(tmp_path_factory):
    return cache(lambda *traits: _net_xml(tmp_path_factory.mktemp("net"), *traits))


@pytest.fixture
def theirs(tmp_path, net_xml, monkeypatch):
    """Write a scenario with these routes, additional elements, options and traits of the road."""
    monkeypatch.chdir(tmp_path)

    def write(routes=LIGHT, additional="", options=None, *, zipped=False, **traits):
        road = {
            "loss": "ends",
            "lefthand": False,
            "signal": False,
            "slow": "",
            "barred": (),
            "detour": False,
        }
        user = Theirs(tmp_path / "theirs")
        user.folder.mkdir(exist_ok=True)
        files = {
            "net-file": ("my.net.xml", net_xml(*(road | traits).values())),
            "route-files": ("my.rou.xml", f"<routes>{routes}</routes>".encode()),
            "additional-files": ("my.add.xml", f"<additional>{additional}</additional>".encode()),
        }
        given = dict(options or {})
        for option, (name, data) in files.items():
            given[option] = name + ".gz" * zipped
            (user.folder / given[option]).write_bytes(gzip.compress(data) if zipped else data)
        lines = "".join(f'<{name} value="{value}"/>' for name, value in given.items())
        user.config.write_text(f"<configuration>{lines}</configuration>")
        return user

    write.LIGHT, write.THROUGH = LIGHT, THROUGH
    return write
