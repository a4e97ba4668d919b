"""How precisely each quantity is shown, in every table."""

BLANK = "-"

_DECIMALS = {"s": 1, "min": 2, "veh·h": 1, "%": 1, "kg": 1, "veh/h": 0, "m/s": 1, "share": 3, "": 1}


def number(value: float | None, unit: str, *, signed: bool = False) -> str:
    """The value to its unit's precision, without the unit. `signed` puts + before a gain."""
    if value is None:
        return BLANK
    unit = unit if unit in _DECIMALS else ""
    if not unit and 1e-9 < abs(value) < 0.95:  # A controller's metric may be of any size.
        return f"{value:{'+' if signed else ''}.2g}"
    rounded = round(value, _DECIMALS[unit]) + 0.0
    return f"{rounded:{'+' if signed and rounded else ''}.{_DECIMALS[unit]}f}"
