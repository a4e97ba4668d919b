"""Whose a file is: platoonlab's, an installed library's or the user's."""

import site
import sysconfig
from functools import cache, lru_cache
from pathlib import Path

import platoonlab

HOME = Path(__file__).parents[2]
"""The folder that holds platoonlab's parts: the package, or the root of a copy without links."""
_PARTS = ("analysis", "controllers", "harness", "scenarios")


@lru_cache(maxsize=4096)
def is_ours(path: str | Path) -> bool:
    """Whether the path lies in platoonlab. In a checkout its parts are links."""
    return any(map(Path(path).resolve().is_relative_to, _our_folders()))


@lru_cache(maxsize=4096)
def is_library(path: str | Path) -> bool:
    """Whether the path belongs to Python itself or to an installed package."""
    return any(map(Path(path).resolve().is_relative_to, _library_folders()))


def is_users(path: str | Path) -> bool:
    """Whether the path is neither platoonlab's nor a library's."""
    return not is_ours(path) and not is_library(path)


@cache
def _our_folders() -> frozenset[Path]:
    folders = [Path(platoonlab.__file__).parent, *(HOME / part for part in _PARTS)]
    return frozenset(folder.resolve() for folder in folders)


@cache
def _library_folders() -> frozenset[Path]:
    folders = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    return frozenset(Path(folder).resolve() for folder in folders)
