"""`KEY=VALUE` on a command line: reading it, and writing it back."""

import json
from collections.abc import Iterable, Mapping

from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.nesting import parse_toml


def parse_value(text: str) -> object:
    """A command-line value as TOML reads it, or as text where TOML cannot."""
    if "#" in text and not text.startswith(("'", '"', "[", "{")):
        return text  # As in an edge's name. TOML would drop the rest as a comment.
    try:
        parsed = parse_toml(f"value = {text}", f"the value {text:.40}...")
    except InputError:
        raise
    except ValueError:
        return text
    return parsed["value"] if len(parsed) == 1 else text


def parse_assignments(assignments: Iterable[str], option: str = "--set") -> dict[str, object]:
    """`KEY=VALUE` strings as a mapping. `option` is the flag to name in an error."""
    parsed = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{option} {assignment}: write it as {option} KEY=VALUE")
        parsed[key.strip()] = parse_value(text.strip())
    return parsed


def value_text(value: object) -> str:
    """A value as the command line takes it, with no digit lost."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, str) and parse_value(value) == value and "," not in value:
        return value
    return json.dumps(value, ensure_ascii=False)


def assignments(values: Mapping[str, object]) -> list[str]:
    """`KEY=VALUE` for each item."""
    return [f"{key}={value_text(value)}" for key, value in values.items()]
