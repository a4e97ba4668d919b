"""The files that a user's controller consists of, for repeating a study somewhere else."""

import ast
import importlib.util
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from platoonlab.harness.loading.excerpt import Excerpt
from platoonlab.harness.loading.ownership import is_users, place_of
from platoonlab.harness.loading.sources import Source, Sources


class SourceFiles(NamedTuple):
    """By their names in one folder: each file's own path, if it has one, and its content."""

    entry: str
    """What `--controller` takes in that folder."""
    files: dict[str, tuple[str | None, bytes]]


def of_sources(sources: Sources, attribute: str) -> SourceFiles:
    """The files of a controller that was given by its file or its module."""
    files = {_file_name(n, s): (s.file, s.code) for n, s in sources.modules.items()}
    return SourceFiles(
        f"{_file_name(sources.main, sources.modules[sources.main])}:{attribute}", files
    )


def of_class(module: str, attribute: str) -> SourceFiles:
    """The files of a class that this process has imported."""
    modules = _imported([module], module.partition(".")[0])
    return of_sources(Sources(module, modules, ()), attribute)


def of_excerpt(excerpt: Excerpt, name: str) -> SourceFiles:
    """An excerpt, with the values that it loads and the user's modules that it imports."""
    modules = _imported(_imports(excerpt.code, ""), "")
    files = {_file_name(n, source): (source.file, source.code) for n, source in modules.items()}
    # Where a file's letter case is ignored, `Mine.py` would be the module `mine` that it imports.
    files |= {(file := f"{name}_excerpt.py"): (None, excerpt.code)}
    files |= {file: (None, data) for file, data in excerpt.pickles.items()}
    return SourceFiles(f"{file}:{excerpt.attribute}", files)


def _file_name(module: str, source: Source) -> str:
    *packages, last = module.split(".")
    rest = (last, "__init__.py") if source.package_folders else (Path(str(source.file)).name,)
    return str(PurePosixPath(*packages, *rest))


def _imported(names: Iterable[str], package: str) -> dict[str, Source]:
    """Those of the modules that are the user's or in this package, and all that they import."""
    modules: dict[str, Source] = {}
    waiting = list(names)
    while waiting:
        module = sys.modules.get(name := waiting.pop())
        place = place_of(module) if name != "__main__" and name not in modules else None
        if place and (is_users(place) or name.partition(".")[0] == package):
            file, folders = getattr(module, "__file__", None), getattr(module, "__path__", ())
            code = Path(file).read_bytes() if file else b""
            modules[name] = Source(file, code, tuple(folders) or None)
            waiting += [
                name.rpartition(".")[0],
                *_imports(code, getattr(module, "__package__", "")),
            ]
    return modules


def _imports(code: bytes, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
