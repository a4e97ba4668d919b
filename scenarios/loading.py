"""Scenarios from presets and TOML files, with overrides, and back to TOML."""

import copy
import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from scenarios.errors import InputError
from scenarios.messages import explain
from scenarios.scenario import Scenario
from scenarios.text import decode, read_bytes

ScenarioSource = Scenario | str | os.PathLike[str]

_PRESETS = Path(__file__).with_name("presets")
_LIMIT_BYTES = 8 * 2**20


def presets() -> list[str]:
    """The names of the scenarios that come with platoonlab."""
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def load_scenario(
    source: ScenarioSource = "corridor", overrides: Mapping[str, object] | None = None
) -> Scenario:
    """A validated scenario from a preset's name, a TOML file or another scenario.

    `overrides` maps dotted keys to values, as in `{"platoons.size": 8}`.
    """
    if isinstance(source, Scenario):
        if not overrides:
            return source
        origin, tables = source.name, source.model_dump(exclude_none=True)
    else:
        origin, path = os.fspath(source), _locate(source)
        tables = {"name": path.stem, **_read(path)}
    for key, value in (overrides or {}).items():
        _override(tables, key, copy.deepcopy(value))
    try:
        return Scenario.model_validate(tables)
    except ValidationError as error:
        raise InputError(f"{origin}: {explain(error)}") from None


def to_toml(scenario: Scenario) -> str:
    """A scenario file with every key written out. It needs no other file."""
    return tomli_w.dumps(scenario.model_dump(exclude_none=True))


def parse_value(text: str) -> object:
    """A command-line value as TOML reads it, or as text where TOML cannot."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def parse_assignments(assignments: Iterable[str], option: str = "--set") -> dict[str, object]:
    """`KEY=VALUE` strings as a mapping. `option` is the flag to name in an error."""
    parsed = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{option} {assignment}: write it as {option} KEY=VALUE")
        parsed[key.strip()] = parse_value(text.strip())
    return parsed


def _locate(source: str | os.PathLike[str]) -> Path:
    if isinstance(source, str) and source in presets():
        return _PRESETS / f"{source}.toml"
    if not os.path.exists(source):  # noqa: PTH110 - Path.exists raises on an overlong name
        raise InputError(
            f"no scenario file {os.fspath(source)}; "
            f"give the path of a TOML file or one of the presets {', '.join(presets())}"
        )
    return Path(source)


def _read(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, _LIMIT_BYTES), path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        last_line = f"line {len(text.splitlines())}"
        problem = str(error).replace("end of document", last_line)
        raise InputError(f"{path} is not valid TOML: {problem}; correct that line") from None


def _override(tables: dict[str, Any], key: str, value: object) -> None:
    *parents, leaf = key.split(".")
    for parent in parents:
        tables = tables.setdefault(parent, {})
        if not isinstance(tables, dict):
            raise InputError(f"cannot set {key}: {parent} is not a table; write table.key=value")
    # numpy's scalars, as in a loop over an array, stand for the plain number.
    tables[leaf] = value.item() if hasattr(value, "item") else value
