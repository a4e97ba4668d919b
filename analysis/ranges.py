"""What the searches with Optuna share: `--tune NAME=LOW:HIGH`, and the library itself."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

from platoonlab.scenarios.errors import InputError, missing_extra
from platoonlab.scenarios.keys.assignments import parse_value


def parse_ranges(texts: Iterable[str]) -> dict[str, Any]:
    """The range of each `--tune NAME=LOW:HIGH`, with ends that are still to be checked."""
    ranges = {}
    for text in texts:
        name, _, ends = (part.strip() for part in text.partition("="))
        if not name or name in ranges or ends.count(":") != 1:
            raise InputError(f"--tune {text}: name each parameter once, as in --tune NAME=0.5:1")
        ranges[name] = tuple(parse_value(end.strip()) for end in ends.split(":"))
    return ranges


def checked_ends(name: str, bounds: object) -> tuple[Any, Any]:
    """A range's two ends, as Python's own numbers."""
    ends = list(bounds) if isinstance(bounds, tuple | list) else []
    are_numbers = all(isinstance(end, Real) and not isinstance(end, bool) for end in ends)
    if len(ends) != 2 or not are_numbers or not -1e15 < ends[0] < ends[1] < 1e15:
        raise InputError(f"--tune {name}: give two numbers, the lower first, as in {name}=0.5:1")
    low, high = (end.item() if hasattr(end, "item") else end for end in ends)
    return low, high


def tidy(value: float, low: float, high: float) -> float:
    """The value rounded to about a thousandth of its range, so that it can be typed."""
    return min(max(round(value, 3 - round(math.log10(high - low))), low), high)


def load_optuna(option: str) -> Any:
    """Optuna, without its chatter. `option` is what needs it, for the error if it is missing."""
    try:
        import optuna
    except ImportError:
        raise missing_extra(option, "Optuna", "tune") from None
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    return optuna
