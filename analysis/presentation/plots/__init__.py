"""Figures. Their widths and kinds are here, since those are checked before any run starts."""

from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.keys.table import spelt

_WIDTHS_IN = {"one-column": 3.5, "two-column": 7.16}
"""IEEE's, which are within a few percent of most other publishers'."""
_ENGINES = {
    "speed": ("sumo",),
    "density": ("sumo", "ctm"),
    "trajectories": ("sumo",),
    "fundamental": ("sumo",),
}
"""By a run's figure, the engines that record what it needs."""


def width_in(figure_width: str | None) -> float | None:
    """The width in inches. None leaves each figure its own size, for a screen."""
    if (figure_width := spelt(figure_width, _WIDTHS_IN)) not in (None, *_WIDTHS_IN):
        raise InputError(
            f"--figure-width {figure_width!r} is not valid: use {' or '.join(_WIDTHS_IN)}"
        )
    return _WIDTHS_IN[figure_width] if figure_width else None


def figure_kind(figure: str | None, engine: str) -> str:
    """Which figure of a run is meant, if this engine can give it."""
    if figure is None:
        return "density"
    if (kind := spelt(figure, _ENGINES)) not in _ENGINES:
        raise InputError(f"--figure {figure!r} is not valid: use one of {', '.join(_ENGINES)}")
    if engine not in _ENGINES[kind]:
        raise InputError(
            f"--figure {kind} needs --engine {' or '.join(_ENGINES[kind])}; without --figure, the "
            "CTM draws its density and the fluid model its queues"
        )
    return kind
