"""Noticing a user's `analysis.py` or `controllers/` that Python would import in place of ours."""

import sys
from importlib.machinery import PathFinder
from pathlib import Path

_PACKAGES = ("analysis", "harness", "controllers", "scenarios")
_HOME = Path(__file__).resolve().parent.parent


def check() -> None:
    """Raise `ImportError` for a shadowed package. The command steps round it instead."""
    for name in _PACKAGES:
        if _is_command():
            # The command owns its process, and its workers inherit this order.
            sys.path.sort(key=lambda folder: _foreign(_file_in([folder], name), name) is not None)
        loaded = getattr(sys.modules.get(name), "__file__", None)
        if file := _foreign(loaded or _file_in(sys.path, name), name):
            theirs = file.parent if file.name == "__init__.py" else file
            raise ImportError(
                f"{theirs} hides platoonlab's own package `{name}`. Rename it (to "
                f"my_{theirs.name}, say), or run this from another folder. The `platoonlab` "
                "command works here as it is.",
                name=name,
                path=str(file),
            )


def _file_in(folders: list[str], name: str) -> str | None:
    """A folder without `__init__.py` has no file, and never wins over a package."""
    spec = PathFinder.find_spec(name, folders)
    return spec.origin if spec else None


def _foreign(file: str | None, name: str) -> Path | None:
    if file is None or Path(file).resolve() == _HOME / name / "__init__.py":
        return None
    return Path(file).absolute()


def _is_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":  # Python is still importing the package of the module that it will run.
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == "platoonlab"
    return Path(program).name in ("platoonlab", "platoonlab.exe")
