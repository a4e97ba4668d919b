"""The files that SUMO loads: those of a generated road, and the configuration of any road."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from platoonlab.scenarios.plan import DemandPlan
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.sumo.layout import network_xml, routes
from platoonlab.scenarios.sumo.schema import configured
from platoonlab.scenarios.sumo.slots import Departure, vehicle_types
from platoonlab.scenarios.sumo.xml import element, write_xml
from platoonlab.scenarios.vehicles import steps_per_dawdle

NETWORK = "scenario.net.xml"
ROUTES = "scenario.rou.xml"
_CONFIG = "scenario.sumocfg"
_VIEW = "scenario.view.xml"


def write_files(plan: DemandPlan, folder: Path, departures: Iterable[Departure] = ()) -> Path:
    """Write the network, routes, view and configuration, and return the configuration's path."""
    scenario = plan.scenario
    (folder / NETWORK).write_bytes(network_xml(road := scenario.road))
    _write_routes(scenario, departures, folder / ROUTES)
    write_view(folder, road.bottleneck_m - 150, -20, road.mainline_trip_m)
    options = {
        "seed": plan.seed,
        "step-length": scenario.sumo.step_s,
        # A teleport would remove a jam silently, and so would the default answer to a collision.
        "time-to-teleport": -1,
        "collision.action": "warn",
        # Slots fall between steps; without this, gaps at the entry are rounded to whole steps.
        "extrapolate-departpos": "true",
        # Without this, a slowed platoon in the left lane holds up every lane.
        "lanechange.overtake-right": "true",
    }
    if steps_per_dawdle(scenario) > 1:
        # SUMO 1.28 never lets a vehicle dawdle that it loads in the last step before the others do.
        options["route-steps"] = 0
    return write_configuration(folder, options | configured(scenario.sumo.options))


def _write_routes(scenario: Scenario, departures: Iterable[Departure], path: Path) -> None:
    paths = (
        element("route", {"id": name, "edges": " ".join(edges)})
        for name, edges in routes(scenario.road).items()
    )
    vehicles = (
        element(
            "vehicle",
            {
                "id": departure.id,
                "type": departure.type,
                "route": departure.route,
                "depart": departure.depart_s,
                "departLane": departure.lane_index,
                "departPos": 0,
                "departSpeed": departure.speed_mps,
                "speedFactor": departure.speed_factor,
            },
        )
        for departure in departures
    )
    write_xml(path, "routes", [*vehicle_types(scenario), *paths, *vehicles])


def write_configuration(folder: Path, options: Mapping[str, object]) -> Path:
    """Write the `.sumocfg` with these options, and return its path."""
    usual = {
        "net-file": NETWORK,
        "route-files": ROUTES,
        "xml-validation": "never",
        "no-step-log": True,
    }
    if (folder / _VIEW).exists():
        usual["gui-settings-file"] = _VIEW
    settings = (element(name, {"value": value}) for name, value in {**usual, **options}.items())
    write_xml(folder / _CONFIG, "configuration", settings)
    return folder / _CONFIG


def write_view(folder: Path, x_m: float, y_m: float, across_m: float) -> None:
    """Have sumo-gui open on the 600 m around a point of a network that is so far across."""
    camera = element("viewport", {"x": x_m, "y": y_m, "zoom": 100 * across_m / 600})
    scheme, delay = element("scheme", {"name": "real world"}), element("delay", {"value": 100})
    write_xml(folder / _VIEW, "viewsettings", [scheme, camera, delay])
