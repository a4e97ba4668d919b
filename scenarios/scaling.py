"""`demand.scale`: a factor on all traffic. Loading applies it, so no scenario holds the key."""

from typing import Any

from platoonlab.scenarios.demand import STREAMS, Demand
from platoonlab.scenarios.errors import InputError

_MOST = 100


def take_scale(tables: dict[str, Any]) -> float:
    """Remove the key from a scenario's tables, and give its value."""
    scale = tables["demand"].pop("scale", 1) if isinstance(tables.get("demand"), dict) else 1
    if type(scale) not in (int, float) or not 0 < scale <= _MOST:
        raise InputError(
            f"demand.scale = {scale!r:.80} is not valid: use a factor above 0, up to {_MOST}"
        )
    return float(scale)


def scale_rates(demand: dict[str, Any], scale: float) -> None:
    """Multiply the rates of a settled `[demand]` table. What is no number is left to its check."""
    for stream in STREAMS if scale != 1 else ():
        key = f"{stream}_vph"
        rate = demand.get(key, getattr(Demand(), key))
        if profile := demand.get(f"{stream}_profile"):
            vph = [round(scale * each, 6) for each in profile.vph]
            demand[f"{stream}_profile"] = profile.model_dump() | {"vph": vph}
            demand.pop(key, None)
        elif type(rate) in (int, float):
            demand[key] = round(scale * rate, 6)
