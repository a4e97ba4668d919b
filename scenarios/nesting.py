"""Refusing keys, tables and lists so deep that whatever walks them would run out of stack."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from platoonlab.scenarios.errors import InputError

_DEEPEST = 100
# tomllib's time and memory grow with the square of a key's parts, so it must not see such a key.
_LONG_KEY = re.compile(rf"""(?:\.[ \t]*(?:[\w-]+|"[^"\n]*"|'[^'\n]*')[ \t]*){{{_DEEPEST}}}""")


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    """The tables of a user's text. What is not TOML raises tomllib's own `ValueError`."""
    if _LONG_KEY.search(text):
        raise _too_deep(origin)
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise _too_deep(origin) from None
    check_depth(tables, origin)
    return tables


def check_depth(value: object, origin: str) -> None:
    """Each part of a dotted key counts as a level."""
    waiting = [(value, 0)]
    while waiting:
        value, depth = waiting.pop()
        if depth > _DEEPEST:
            raise _too_deep(origin)
        if isinstance(value, Mapping):
            waiting += ((item, depth + 1 + str(key).count(".")) for key, item in value.items())
        elif isinstance(value, list | tuple):
            waiting += ((item, depth + 1) for item in value)


def _too_deep(origin: str) -> InputError:
    return InputError(
        f"{origin} is too deeply nested; a key may have at most {_DEEPEST} parts, and lists and "
        f"tables at most {_DEEPEST} levels"
    )
