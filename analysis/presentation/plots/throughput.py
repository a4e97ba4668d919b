"""The paper's three throughput figures, with the exact curve between the bounds."""

import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from platoonlab.analysis.presentation.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    Page,
    drawn,
    legend_below,
    save_figure,
)
from platoonlab.analysis.theory import formulas
from platoonlab.scenarios.reading.loading import ScenarioSource, load_scenario
from platoonlab.scenarios.road.model import FluidParameters
from platoonlab.scenarios.scenario import Scenario

_CURVES = (
    (formulas.nominal_throughput_vph, "nominal: with optimal control", GREY, ":", 1.5),
    (formulas.upper_bound_vph, "upper bound (Theorem 2)", ORANGE, "-", 3.5),
    (formulas.exact_throughput_vph, "exact, without control", BLUE, "-", 1.5),
    (formulas.lower_bound_vph, "lower bound from Theorem 1", GREEN, "--", 1.5),
    (formulas.printed_lower_bound_vph, "lower bound as printed", VERMILION, "-.", 1.5),
)


@dataclass(frozen=True)
class _Axis:
    """The parameter that a figure varies."""

    name: str
    field: str
    subject: str
    label: str
    values: list[float]


def write_throughput_figures(
    scenario: ScenarioSource, folder: str | os.PathLike[str], figure_width: str | None = None
) -> list[Path]:
    """Write `throughput_share`, `throughput_size` and `throughput_buffer` into the folder."""
    return [
        save_figure(figure, Path(folder) / f"throughput_{name}.png")
        for name, figure in plot_throughput(load_scenario(scenario), figure_width).items()
    ]


def plot_throughput(scenario: Scenario, figure_width: str | None = None) -> dict[str, Figure]:
    """The three figures by name. Each varies one parameter and keeps the scenario's others."""
    parameters = FluidParameters.of(scenario)
    return {
        axis.name: drawn(figure_width, partial(_draw, scenario.name, parameters, axis))
        for axis in _axes(parameters)
    }


def _axes(parameters: FluidParameters) -> list[_Axis]:
    shares = np.linspace(0, 1, 51).tolist()
    sizes = [float(size) for size in range(1, max(20, int(1.5 * parameters.size)) + 1)]
    buffers = np.linspace(0, 2 * parameters.buffer_veh, 101)[1:].tolist()
    return [
        _Axis("share", "share", "platoon share", "Platoon share η (of mainline demand)", shares),
        _Axis("size", "size", "platoon size", "Platoon size l (vehicles)", sizes),
        _Axis("buffer", "buffer_veh", "link 2's buffer", "Buffer Θ (effective vehicles)", buffers),
    ]


def _draw(name: str, parameters: FluidParameters, axis: _Axis, page: Page) -> Figure:
    figure = page.figure(9.5, 7.2 if page.is_narrow else 4.8)
    whole, loss = figure.subplots(*((2, 1) if page.is_narrow else (1, 2)), sharex=True)
    cases = [replace(parameters, **{axis.field: value}) for value in axis.values]
    nominal_vph = np.array([formulas.nominal_throughput_vph(case) for case in cases])
    for formula, label, colour, dashes, width in _CURVES:
        vph = np.array([formula(case) for case in cases])
        whole.plot(axis.values, vph, label=label, color=colour, ls=dashes, lw=width)
        # The printed bound lies so far below the others that it would flatten them here too.
        if formula is not formulas.printed_lower_bound_vph:
            loss.plot(axis.values, vph - nominal_vph, color=colour, ls=dashes, lw=width)
    whole.set_ylabel("Throughput (veh/h)")
    loss.set_ylabel("Difference from nominal (veh/h)")
    for axes in (whole, loss):
        label = "this scenario" if axes is whole else ""
        axes.axvline(getattr(parameters, axis.field), color="black", lw=0.6, label=label)
        axes.set_xlabel("" if page.is_narrow and axes is whole else axis.label)
        axes.grid(alpha=0.25)
    if axis.field == "size":
        whole.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    page.heading(figure, f"{name}: throughput against {axis.subject}", _kept(parameters, axis))
    legend_below(figure, whole.get_legend_handles_labels()[0], 3)
    return figure


def _kept(p: FluidParameters, axis: _Axis) -> str:
    """The parameters that the figure holds fixed."""
    varied = {"share": f"η {p.share:g}", "size": f"l {p.size:g}", "buffer": f"Θ {p.buffer_veh:g}"}
    return ", ".join(
        [
            f"F {p.mainline_capacity_vph:g} veh/h",
            f"R {p.ramp_capacity_vph:g} veh/h",
            f"ρ {p.mainline_vph / (p.mainline_vph + p.off_ramp_vph):.2f}",
            f"γ {p.spacing_ratio:g}",
            *(text for name, text in varied.items() if name != axis.name),
        ]
    )
