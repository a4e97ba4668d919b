"""The fields of a run that a study pairs or optimises, in words and with their units."""

import difflib
from collections.abc import Collection
from typing import NamedTuple

from platoonlab.harness.result import MEASURES
from platoonlab.scenarios.errors import InputError

TRIP = "mean_travel_time_s"
FUEL = [name for name in MEASURES if name.endswith("_kg")]
MERGE = ["on_ramp_wait_s", "on_ramp_stopped", "on_ramp_stopped_share"]
NETWORK = ["network_teleports", "network_collisions"]

_UNITS = {"s": "s", "kg": "kg", "vht": "veh·h", "vph": "veh/h", "mps": "m/s", "share": "share"}
_WORDS = {
    TRIP: "the mean trip",
    "vht": "the total travel time",
    "fuel_kg": "the fuel",
    "co2_kg": "the CO2",
    "net_fuel_kg": "the fuel with slipstream",
    "net_co2_kg": "the CO2 with slipstream",
    "on_ramp_wait_s": "the wait on the on-ramp",
    "queue_discharge_vph": "the queue's discharge",
}


class Objective(NamedTuple):
    """The field or metric by which a study judges, and whether more of it is better."""

    name: str = TRIP
    maximize: bool = False


def unit_of(name: str) -> str:
    """A field's unit: `share` for a fraction, and nothing for a count."""
    return _UNITS.get(name.rpartition("_")[2], "")


def with_unit(figure: str, name: str) -> str:
    """A figure as it stands in a sentence."""
    return figure if (unit := unit_of(name)) in ("", "share") else f"{figure} {unit}"


def in_words(name: str) -> str:
    """What a sentence calls a field."""
    return _WORDS.get(name, name)


def check_objective(name: object, metrics: Collection[str] = ()) -> None:
    """Refuse what is neither a field of a run nor one of these metrics."""
    if name not in (known := [*MEASURES, *metrics]):
        close = difflib.get_close_matches(str(name), known, 1, 0.5)
        remedy = f"did you mean {close[0]}?" if close else "`platoonlab run --json` lists them"
        raise InputError(f"--objective {name!r:.80} is no field of a run; {remedy}")
