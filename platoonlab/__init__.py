"""Platoon coordination at a highway bottleneck. The names in `__all__` are the public API."""

from pathlib import Path as _Path

import lazy_loader

# A ZIP of the repository, or a checkout without symbolic links, has the parts only at its root.
if not _Path(__file__).with_name("harness").is_dir():
    __path__ = [*__path__, str(_Path(__file__).parents[1])]

# The stub beside this file lists the names. Each is imported on first use, so that the command
# line and workers load only what they need.
_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("platoonlab")
    return _public(name)
