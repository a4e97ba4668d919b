"""A scenario key or a parameter in words, with its unit, for an axis."""

from platoonlab.analysis.quantities import TRIP, in_words, unit_of

_UNITS = {"vph": "veh/h", "mps": "m/s", "m": "m", "s": "s", "veh": "vehicles"}
_WORDS = {
    "headway": "minimum headway between platoons",
    "demand.mainline": "mainline demand",
    "demand.off_ramp": "off-ramp demand",
    "demand.on_ramp": "on-ramp demand",
    "demand.duration": "duration of the demand",
    "road.link1": "distance from the entry to the off-ramp",
    "road.link2": "distance from the off-ramp to the bottleneck",
    "road.downstream": "length of the road after the bottleneck",
    "road.ramp": "length of the ramps",
    "road.exit_lane": "length of the exit lane",
    "road.merge_lane": "length of the acceleration lane",
    "demand.truck_share": "share of trucks among the vehicles that people drive",
    "road.lanes": "number of lanes",
    "platoons.share": "share of the mainline's vehicles in platoons",
    "platoons.size": "platoon size (vehicles)",
    "platoons.lane": "platoons' lane, from 0 on the right",
    "platoons.spacing_ratio": "platoon members in the room of one car",
    "model.buffer": "queue that blocks the off-ramp",
    "model.capacity_drop": "share of capacity lost in a queue",
}
_OWNERS = {"platoons": "platoons' ", "drivers": "drivers' ", "ctm": "CTM ", "sumo": "SUMO "}


def axis_label(key: str) -> str:
    """`demand.mainline_vph` is "Mainline demand (veh/h)"."""
    stem, _, suffix = key.rpartition("_")
    stem, unit = (stem, f" ({_UNITS[suffix]})") if stem and suffix in _UNITS else (key, "")
    table, _, name = stem.rpartition(".")
    words = _WORDS.get(stem) or _OWNERS.get(table, "") + name.replace("_", " ")
    return words[:1].upper() + words[1:] + unit


def gain_label(objective: str, unit: str = "") -> str:
    """The axis of a gain, by default in the objective's own unit."""
    return f"Gain in {_words(objective, unit)}"


def level_label(objective: str) -> str:
    """The axis of the objective itself."""
    words = _words(objective, "")
    return words if "_" in words else words[:1].upper() + words[1:]


def _words(objective: str, unit: str) -> str:
    words = "mean trip time" if objective == TRIP else in_words(objective).removeprefix("the ")
    return f"{words} ({unit or unit_of(objective)})".removesuffix(" ()")
