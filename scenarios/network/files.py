"""The copy of an imported simulation that SUMO loads, for the runner and for `export`."""

import heapq
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from platoonlab.scenarios.network.departures import Departure, Departures
from platoonlab.scenarios.network.inputs import NOWHERE, refusal, silenced_net
from platoonlab.scenarios.network.plan import NetworkPlan, member_attributes, type_name
from platoonlab.scenarios.network.simulation import Simulation
from platoonlab.scenarios.sumo.binaries import call, errors_in
from platoonlab.scenarios.sumo.files import NETWORK, ROUTES, write_configuration, write_view
from platoonlab.scenarios.sumo.schema import configured
from platoonlab.scenarios.sumo.slots import member_names
from platoonlab.scenarios.sumo.xml import as_text, attribute_text, element, write_xml
from platoonlab.scenarios.vehicles import FOLLOWER_SPEED_FACTOR

_ADDITIONAL = "scenario.add.xml"


def write_network_files(plan: NetworkPlan, folder: Path, with_platoons: bool = False) -> Path:
    """Write a run's files, and return the configuration's path. A runner adds platoons itself."""
    vehicles = ((each.time_s, _vehicle(each)) for each in plan.people())
    if with_platoons:
        vehicles = (
            each for each in heapq.merge(vehicles, _members(plan), key=lambda each: each[0])
        )
    net = plan.simulation.graph.net
    left_m, bottom_m, right_m, top_m = net.getBoundary()
    x_m, y_m = net.getEdge(plan.found.edges[-1]).getShape()[0]
    write_view(folder, x_m, y_m, max(right_m - left_m, top_m - bottom_m))
    options = {"seed": plan.seed, "begin": plan.begin_s, **configured(plan.scenario.sumo.options)}
    return write_copy(plan.simulation, folder, (xml for _, xml in vehicles), options, _types(plan))


def write_copy(
    simulation: Simulation,
    folder: Path,
    vehicles: Iterable[Departure | str],
    options: Mapping[str, object],
    additional: Iterable[str] = (),
) -> Path:
    """Write the user's simulation with these vehicles, and return the configuration's path."""
    inputs, demand = simulation.inputs, simulation.demand
    (folder / NETWORK).write_bytes(silenced_net(inputs.net.data))
    write_xml(folder / _ADDITIONAL, "additional", [*demand.additional, *additional])
    write_xml(
        folder / ROUTES, "routes", (v if isinstance(v, str) else _vehicle(v) for v in vehicles)
    )
    others = {f"scenario.people{n}.rou.xml": people for n, people in enumerate(demand.others)}
    for name, people in others.items():
        write_xml(folder / name, "routes", people)
    files = {"route-files": ",".join([ROUTES, *others]), "additional-files": _ADDITIONAL}
    if weights := {f"scenario.weights{n}.xml": file for n, file in enumerate(inputs.weights)}:
        files["weight-files"] = ",".join(weights)
        for name, file in weights.items():
            (folder / name).write_bytes(file.data)
    # Left to itself, this device writes a file for each vehicle to the working folder.
    quiet = {"device.ssm.file": NOWHERE}
    return write_configuration(
        folder, {**inputs.configuration.passed_on, **files, **quiet, **options}
    )


def check_loads(simulation: Simulation, departures: Departures) -> None:
    """Have SUMO load the files, and a vehicle of each pattern and route."""
    sample = {(each.pattern, each.route): each for each in departures}.values()
    with tempfile.TemporaryDirectory(prefix="platoonlab-") as scratch:
        in_order = sorted(sample, key=lambda each: each.time_s)
        config = write_copy(simulation, Path(scratch), in_order, {"route-steps": 0, "end": 0})
        done = call("sumo", "-c", config.name, "--no-warnings", folder=config.parent)
    if done.returncode:
        raise refusal(simulation.inputs.config, errors_in(done.stderr))


def _vehicle(departure: Departure) -> str:
    name, time_s, pattern, kind, route = departure
    own = {"id": name, "depart": f"{time_s:.3f}", "type": kind.id, **pattern.attributes}
    if route.id:
        return f"<vehicle{attribute_text(own | {'route': route.id})}>{pattern.inner}</vehicle>"
    edges = route.xml or f"<route{attribute_text({'edges': ' '.join(route.edges)})}/>"
    return f"<vehicle{attribute_text(own)}>{edges}{pattern.inner}</vehicle>"


def _members(plan: NetworkPlan) -> Iterator[tuple[float, str]]:
    for number, platoon in enumerate(plan.platoons):
        members = [plan.departures[place] for place in platoon.members]
        time_s, lane = round(plan.begin_s + platoon.time_s, 3), plan.scenario.platoons.lane
        given = member_attributes(members[0], members, plan.way(platoon), lane)
        for name, member, own in zip(
            member_names(number, len(members)), members, given, strict=True
        ):
            route = element("route", {"edges": " ".join(member.route.edges)})
            yield (
                time_s,
                as_text(element("vehicle", {"id": name, "depart": time_s, **own}, [route])),
            )


def _types(plan: NetworkPlan) -> Iterator[str]:
    keeps_its_route = element("param", {"key": "has.rerouting.device", "value": False})
    for kind, (leader, follower) in plan.automated.items():
        faster = {"speedFactor": round(FOLLOWER_SPEED_FACTOR * follower.speed_factor, 4)}
        for leads, own in ((True, leader.attributes), (False, {**follower.attributes, **faster})):
            yield as_text(
                element("vType", {"id": type_name(kind, leads), **own}, [keeps_its_route])
            )
