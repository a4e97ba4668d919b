"""Platoon coordination at a highway bottleneck. The names in `__all__` are the public API."""

import importlib

from platoonlab import shadowing

shadowing.check()

# A name is imported on first use, so that the command line and workers load only what they need.
_HOMES = {
    "analysis.calibration.fitting": "Calibration calibrate",
    "analysis.paper.reproduce": "paper",
    "analysis.plots.contour": "plot_contour_pair",
    "analysis.plots.one_run": "plot_run",
    "analysis.report.page": "report",
    "analysis.studies.compare": "compare",
    "analysis.studies.optimize": "optimize",
    "analysis.studies.records": "Row Study",
    "analysis.studies.regimes": "regimes",
    "analysis.studies.storage.results": "open_study",
    "analysis.studies.strategies": "Strategy",
    "analysis.studies.sweep": "sweep",
    "analysis.theory": (
        "TheoryResult exact_throughput_vph is_stable least_mean_queue_veh lower_bound_vph "
        "md1_backlog_tail md1_probability md1_tail meets_stability_criterion "
        "nominal_throughput_vph optimal_headway_s printed_lower_bound_vph "
        "spillback_probability theory upper_bound_vph"
    ),
    "controllers.interface": "Controller Entry Instruction PlatoonState Section Split Traffic",
    "controllers.listing": "list_controllers",
    "harness.checking": "check_controller",
    "harness.result": "RunResult",
    "harness.running": "run",
    "harness.sumo.doctor": "diagnose",
    "scenarios.counts.reading": "read_counts",
    "scenarios.counts.result": "Counts",
    "scenarios.errors": "ControllerError InputError RunError",
    "scenarios.loading": "load_scenario",
    "scenarios.parameters": "FluidParameters",
    "scenarios.scenario": "Scenario",
    "scenarios.sumo.files": "export",
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names.split()}

__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> object:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("platoonlab")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'platoonlab' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_HOME_OF[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
