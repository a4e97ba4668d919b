"""Measured and simulated traffic side by side, as speed contours and fundamental diagrams."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from platoonlab.analysis.presentation.plots.style import BLUE, GREY, SPEED_MAP, Page

_SIDES = {"measured": GREY, "simulated": BLUE}
_LONE_STATION_M = 250.0


def plot_readings(readings: pd.DataFrame, interval_s: int, page: Page) -> Figure:
    """The two speed contours on one scale, above the two fundamental diagrams."""
    figure = page.figure(9.5, 7.5)
    contours, diagrams = figure.subplots(2, 2, sharex="row", sharey="row")
    scale = Normalize(0, readings[["measured_mps", "simulated_mps"]].max().max())
    for contour, diagram, (side, colour) in zip(contours, diagrams, _SIDES.items(), strict=True):
        mesh = _contour(contour, readings, interval_s, f"{side}_mps", scale)
        contour.set(title=side.capitalize(), xlabel="Time (min)")
        flows_vph = readings[f"{side}_vph"]
        densities_vpkm = flows_vph / readings[f"{side}_mps"] / 3.6
        diagram.plot(densities_vpkm, flows_vph, ".", color=colour, alpha=0.6, mew=0)
        diagram.set_xlabel("Density (veh/km)")
        diagram.grid(alpha=0.25)
    contours[0].set_ylabel("Position (km)")
    diagrams[0].set(ylabel="Flow of all lanes (veh/h)", xlim=(0, None), ylim=(0, None))
    if mesh:
        figure.colorbar(mesh, ax=contours, label="Speed (m/s)")
    return figure


def _contour(
    axes: Axes, readings: pd.DataFrame, interval_s: int, name: str, scale: Normalize
) -> QuadMesh | None:
    """A cell for each station and interval, and a blank one for a gap."""
    if (along := readings.dropna(subset="position_m")).empty:
        return None
    times_s = np.arange(along.time_s.min(), along.time_s.max() + 2 * interval_s, interval_s)
    speeds = along.groupby(["position_m", "time_s"])[name].mean().unstack()
    places_m = speeds.index.to_numpy()
    half_m = np.diff(places_m) / 2 if len(places_m) > 1 else np.array([_LONE_STATION_M])
    bounds_m = np.r_[places_m[0] - half_m[0], places_m[:-1] + half_m, places_m[-1] + half_m[-1]]
    cells = speeds.reindex(columns=times_s[:-1])
    return axes.pcolormesh(times_s / 60, bounds_m / 1000, cells, cmap=SPEED_MAP, norm=scale)
