"""What a reader should know of a run before it starts."""

from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.spec import ControllerSpec
from platoonlab.scenarios.road import road_of
from platoonlab.scenarios.scenario import Scenario
from platoonlab.scenarios.vehicles import Vehicles

ENGINE_NAMES = {"sumo": "SUMO", "ctm": "the CTM", "fluid": "the fluid model"}
_HEAVIEST_KG = 32_000


def judges_speeds_without_lanes(engine: str, actuation: str, reference: str) -> bool:
    """Whether a controller, given by its reference, slows platoons where there are no lanes."""
    return engine != "sumo" and actuation != "gate" and reference != "none"


def may_act(scenario: Scenario, spec: ControllerSpec) -> bool:
    """Whether there are platoons, and a controller that could delay them."""
    is_idle = spec.reference == "none" or spec.params.get("headway_s") == 0
    return scenario.platoons.share > 0 and not is_idle


def run_cautions(scenario: Scenario, spec: ControllerSpec, options: RunOptions) -> dict[str, str]:
    """Each doubt by its kind, so that a study of many scenarios can give one of each."""
    found = road_of(scenario).cautions(options.engine) | {text: text for text in spec.cautions}
    if may_act(scenario, spec) and judges_speeds_without_lanes(
        options.engine, options.actuation, spec.reference
    ):
        slowed = "hinders nobody" if options.engine == "fluid" else "hinders all lanes alike"
        found["lanes"] = (
            f"{ENGINE_NAMES[options.engine]} has no lanes, so it cannot judge control by speeds: a "
            f"slowed platoon {slowed}, and no gap helps a car to change lane. Even the sign of a "
            "gain can differ from SUMO's; decide with --engine sumo."
        )
    vehicles = Vehicles.of(scenario)
    masses_kg = (
        k.attributes.get("mass", 0) for k in (vehicles.car, vehicles.truck, vehicles.leader)
    )
    if options.fuel and max(masses_kg) > _HEAVIEST_KG:
        found["mass"] = (
            f"with a mass above {_HEAVIEST_KG} kg, SUMO's HBEFA4 counts no fuel for a vehicle that "
            "slows even slightly, so followers seem to burn next to none; leave mass out"
        )
    return found
