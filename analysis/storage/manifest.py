"""`manifest.json`: what made a folder, and so which runs may be added to it."""

import json
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter

from platoonlab.analysis.storage.versions import machine
from platoonlab.scenarios.errors import InputError

FORMAT = 1
MANIFEST = "manifest.json"

_Record = TypeVar("_Record")


@dataclass(frozen=True, kw_only=True)
class Manifest:
    """Written before the first run. All above `backend` must match for a study to resume."""

    format: int = FORMAT
    kind: str
    engine: str
    actuation: str
    subject: Mapping[str, Any] = field(default_factory=dict)
    """What else defines this kind of study, such as a sweep's controller and varied key."""
    versions: Mapping[str, str]
    scenario_toml: str
    backend: str = "libsumo"
    name: str
    seeds: tuple[int, ...]
    command: str
    started_in: str = ""

    def identity(self) -> dict[str, object]:
        """What must match, by the name that a message gives it."""
        tables = tomllib.loads(self.scenario_toml)
        # A copy of a scenario file under another name is the same scenario.
        tables.pop("name", None)
        # A network is known by the contents of its files, wherever they lie.
        if isinstance(tables.get("network"), dict):
            tables["network"].pop("config", None)
        binding = [name for name in self.versions if name not in machine()]
        return {
            "the folder format": self.format,
            "the command": self.kind,
            "the engine": self.engine,
            "the actuation": self.actuation,
            **{f"the {name}": value for name, value in self.subject.items()},
            **{f"the {name.replace('_', ' ')} version": self.versions[name] for name in binding},
            **{f"the scenario's {key}": value for key, value in _flat(tables)},
        }

    def differences(self, stored: "Manifest") -> list[str]:
        """In words, what keeps this study out of the folder that `stored` describes."""
        here, there = self.identity(), stored.identity()
        return [
            f"{name} is {_brief(there.get(name))} there and {_brief(here.get(name))} here"
            for name in {**here, **there}
            if here.get(name) != there.get(name)
        ]


def read_manifest(folder: Path) -> Manifest | None:
    """The folder's manifest, or None if it has none."""
    manifest = read_record(folder / MANIFEST, Manifest)
    try:
        if manifest:
            manifest.identity()
    except tomllib.TOMLDecodeError:
        raise _damaged(folder / MANIFEST) from None
    return manifest


def read_record(path: Path, kind: type[_Record], **extra: object) -> _Record | None:
    """A JSON file as a checked record. Keys that this version does not know are skipped."""
    try:
        data = json.loads(path.read_bytes())
        if data.get("format", FORMAT) > FORMAT:
            raise InputError(
                f"{path.parent} has format {data['format']}, and this platoonlab reads up to "
                f"{FORMAT}; upgrade platoonlab"
            )
        return TypeAdapter(kind).validate_python({**data, **extra})
    except FileNotFoundError:
        return None
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; name a study's folder") from None
    except (ValueError, TypeError, AttributeError, RecursionError):
        raise _damaged(path) from None


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged or not platoonlab's; restore it, or use another folder")


def _flat(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in tables.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _brief(value: object) -> str:
    text = "absent" if value is None else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
