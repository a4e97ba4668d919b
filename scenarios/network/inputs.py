"""The contents of a configuration's files, in one piece that can be sent to a worker.

Runs work on copies of these. So nothing is written beside the user's files, and an edit to them
cannot reach a study that is under way.
"""

import gzip
import hashlib
import json
import os
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.network.configuration import Configuration, read_configuration
from platoonlab.scenarios.network.refusal import unreadable
from platoonlab.scenarios.network.table import Network

# The elements whose `file` holds their children. Any other `file` is an output.
_READ_A_FILE = ("variableSpeedSign", "rerouter", "calibrator")
# The zero bytes are for UTF-16.
_MAY_INCLUDE = re.compile(rb"<\0?i\0?n\0?c\0?l")
_DEEPEST = 20
# Files that each include the next several times multiply. A file's first reading is not counted.
_MOST_REPEATS = 20_000
_MOST_REPEATED_BYTES = 32 * 2**20


@dataclass(frozen=True, eq=False)
class File:
    """One input, with the files that it includes put in their place."""

    name: str
    packed: bytes

    @property
    def data(self) -> bytes:
        """Its XML."""
        return zlib.decompress(self.packed)


@dataclass(frozen=True, eq=False)
class Inputs:
    """All that determines an imported simulation."""

    config: str
    configuration: Configuration
    net: File
    additional: tuple[File, ...]
    routes: tuple[File, ...]
    weights: tuple[File, ...]
    digest: str
    states: dict[str, object]
    """Each path that was read, with what tells whether it has changed."""


_by_config: dict[str, Inputs] = {}
_sent: dict[str, Inputs] = {}


def read_inputs(config: str) -> Inputs:
    """The files as they are now."""
    known = _by_config.get(config)
    if known is None or any(_state(path) != state for path, state in known.states.items()):
        known = _by_config[config] = _Reader(config).inputs()
    return known


def receive(inputs: Inputs) -> None:
    """Let this process run a scenario whose files it may not see."""
    if inputs.digest not in _sent:
        _sent.clear()
        _sent[inputs.digest] = inputs


def inputs_of(network: Network) -> Inputs:
    """The files as they were when the scenario was loaded."""
    digest = network.found.digest if network.found else ""
    inputs = _sent.get(digest) or _by_config.get(network.config)
    if inputs is None or inputs.digest != digest:
        inputs = read_inputs(network.config)
    if inputs.digest != digest:
        raise InputError(f"the files of {network.config} have changed; load the scenario again")
    return inputs


class _Reader:
    def __init__(self, config: str) -> None:
        self._config = config
        self._states = {config: _state(config)}
        self._hash = hashlib.sha256()
        self._net = b""
        self._included: set[bytes] = set()
        self._repeats = self._repeated_bytes = 0

    def inputs(self) -> Inputs:
        configuration = read_configuration(Path(self._config))
        files = configuration.files
        shape = [dict(configuration.options), {name: len(paths) for name, paths in files.items()}]
        self._hash.update(json.dumps(shape, sort_keys=True).encode())
        (net_path,) = files["net-file"]
        self._net = self._bytes(net_path, self._config)
        return Inputs(
            self._config,
            configuration,
            File(Path(net_path).name, zlib.compress(self._net, 1)),
            tuple(self._file(path, is_additional=True) for path in files["additional-files"]),
            tuple(map(self._file, files["route-files"])),
            tuple(map(self._file, files["weight-files"])),
            self._hash.hexdigest()[:16],
            self._states,
        )

    def _file(self, path: str, is_additional: bool = False) -> File:
        data = self._bytes(path, self._config)
        if is_additional or _MAY_INCLUDE.search(data):
            data = ElementTree.tostring(self._tree(path, data, 0), encoding="utf-8")
        return File(Path(path).name, zlib.compress(data, 1))

    def _tree(self, path: str, data: bytes, depth: int) -> ElementTree.Element:
        if depth > _DEEPEST:
            raise InputError(f"{path} includes itself; remove that <include>")
        try:
            root = ElementTree.fromstring(data)
        except (ElementTree.ParseError, ValueError, LookupError) as error:
            raise unreadable(path, error, self._net, {Path(path).name: data}) from None

        def children_of(name: str) -> list[ElementTree.Element]:
            other = str(Path(path).parent / name)
            inner = self._tree(other, self._include(other, path), depth + 1)
            # An included file may consist of the one element, without a root around it.
            return [inner] if "id" in inner.attrib or "begin" in inner.attrib else list(inner)

        for parent in list(root.iter()):
            parent[:] = [
                node
                for child in parent
                for node in (
                    children_of(child.get("href", "")) if child.tag == "include" else [child]
                )
            ]
            if parent.tag in _READ_A_FILE and parent.get("file"):
                parent.extend(children_of(parent.attrib.pop("file")))
        return root

    def _include(self, path: str, named_by: str) -> bytes:
        data = self._bytes(path, named_by)
        # By content, since one file has many paths.
        if (content := hashlib.sha256(data).digest()) in self._included:
            self._repeats += 1
            self._repeated_bytes += len(data)
        self._included.add(content)
        if self._repeats > _MOST_REPEATS or self._repeated_bytes > _MOST_REPEATED_BYTES:
            raise InputError(
                f"the files of {self._config} include the same files again and again (over "
                f"{_MOST_REPEATS:,} times or {_MOST_REPEATED_BYTES // 2**20} MiB), as {named_by} "
                f"does {path}; remove the repeated <include> elements"
            )
        return data

    def _bytes(self, path: str, named_by: str) -> bytes:
        self._states[path] = _state(path)
        try:
            data = Path(path).read_bytes()
            data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
        except (OSError, EOFError, zlib.error) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(
                f"cannot read {path}, which {named_by} names: {cause}; "
                "restore it, or correct the name"
            ) from None
        self._hash.update(hashlib.sha256(data).digest())
        return data


def _state(path: str) -> object:
    try:
        status = os.stat(path)  # noqa: PTH116
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_size, status.st_ctime_ns, status.st_mtime_ns
