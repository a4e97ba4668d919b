"""Platoon coordination at a highway bottleneck. The names in `__all__` are the public API."""

import importlib
from typing import TYPE_CHECKING

from platoonlab import shadowing

if TYPE_CHECKING:
    from controllers.interface import Controller

shadowing.check()

# A name is imported on first use, so that the command line and workers load only what they need.
_HOMES = {
    "controllers.interface": "Controller Entry Instruction PlatoonState Section Split Traffic",
    "harness.result": "RunResult",
    "harness.running": "run",
    "scenarios.errors": "ControllerError InputError RunError",
    "scenarios.loading": "load_scenario",
    "scenarios.scenario": "Scenario",
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names.split()}


def __getattr__(name: str) -> object:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'platoonlab' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_HOME_OF[name]), name)
    return globals()[name]
