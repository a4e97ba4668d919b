"""The look that all figures share. They are drawn without pyplot, so they need no display."""

import io
import math
import os
import textwrap
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from platoonlab.analysis.presentation import plots
from platoonlab.analysis.quantities import in_words, unit_of
from platoonlab.harness.output.result import TRIP
from platoonlab.scenarios.errors import InputError

# Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
SKY = "#56B4E9"
GREY = "#666666"
SPEED_COLOURS = ("#6d0a2a", "#cc3311", "#ee8f2f", "#a995c4", "#2b7bba")
"""The scale from standing to free flow, whose colours stay apart under colour blindness."""
SPEED_MAP = LinearSegmentedColormap.from_list("speed", SPEED_COLOURS).with_extremes(bad="white")

_HEADING = "heading"
_LEAST_PT = 7
_PRINT: dict[Any, Any] = {
    "font.size": 8.5,  # So "small", which is five sixths of it, is just above the least.
    "figure.titlesize": 8.5,
    "axes.titlesize": 8.5,
    "axes.labelsize": 8,
    "legend.fontsize": "small",
    "legend.columnspacing": 1.2,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "hatch.linewidth": 0.6,
}
_LETTERS_PER_IN = 15
"""How many letters fit in print, with room for a text of wide letters."""
_UNITS = {"vph": "veh/h", "mps": "m/s", "m": "m", "s": "s", "veh": "vehicles"}
_WORDS = {
    "headway": "minimum headway between platoons",
    "demand.mainline": "mainline demand",
    "demand.off_ramp": "off-ramp demand",
    "demand.on_ramp": "on-ramp demand",
    "demand.duration": "duration of the demand",
    "road.link1": "distance from the entry to the off-ramp",
    "road.link2": "distance from the off-ramp to the bottleneck",
    "road.downstream": "length of the road after the bottleneck",
    "road.ramp": "length of the ramps",
    "road.exit_lane": "length of the exit lane",
    "road.merge_lane": "length of the acceleration lane",
    "demand.truck_share": "share of trucks among the vehicles that people drive",
    "road.lanes": "number of lanes",
    "platoons.share": "share of the mainline's vehicles in platoons",
    "platoons.size": "platoon size (vehicles)",
    "platoons.lane": "platoons' lane, from 0 on the right",
    "platoons.spacing_ratio": "platoon members in the room of one car",
    "cavs.share": "share of automated vehicles",
    "cavs.forming": "rule by which platoons form",
    "cavs.max_size": "largest platoon (vehicles)",
    "cavs.time_gap": "time gap within a platoon",
    "cavs.platoon_gap": "time gap between platoons",
    "cavs.acc_gap": "time gap of ACC",
    "model.buffer": "queue that blocks the off-ramp",
    "model.capacity_drop": "share of capacity lost in a queue",
}
_OWNERS = {"platoons": "platoons' ", "drivers": "drivers' ", "ctm": "CTM ", "sumo": "SUMO "}


class TrueTypeFigure(Figure):
    """A figure that embeds TrueType fonts. Publishers refuse Type 3, matplotlib's default."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """Save the figure as matplotlib does, and leave its settings as they were.

        A PDF is for print, where a caption takes the place of the heading.
        """
        # PdfPages writes its fonts when it is closed, and they must be of the pages' type.
        is_page = isinstance(fname, PdfPages)
        file_type = options.get("format") or str(fname).rpartition(".")[2]
        headings = [text for text in self.texts if text.get_gid() == _HEADING]
        fonts = rc_context({} if is_page else {"pdf.fonttype": 42, "ps.fonttype": 42})
        with fonts, warnings.catch_warnings(), ExitStack() as afterwards:
            # A name in a script that the font lacks is drawn as boxes, which is not worth a trace.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            for text in headings if file_type.lower() in ("pdf", "eps") and not is_page else ():
                text.set(visible=False, in_layout=False)
                afterwards.callback(text.set, visible=True, in_layout=True)
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        """A notebook shows this, even if pyplot was never imported."""
        return figure_bytes(self, "png")


def new_figure(width_in: float = 7.5, height_in: float = 4.5, dpi: int = 130) -> Figure:
    """An empty figure."""
    return TrueTypeFigure(figsize=(width_in, height_in), dpi=dpi, layout="constrained")


@dataclass(frozen=True)
class Page:
    """Where a figure is to stand: in a paper at this width, or without one on a screen."""

    width_in: float | None = None

    @property
    def is_narrow(self) -> bool:
        """Whether the page is one column, in which panels stand above one another."""
        return self.width_in is not None and self.width_in < 5

    def heading(self, figure: Figure, *lines: str) -> None:
        """Say above a figure what it shows. In print a caption does that."""
        if self.width_in is None:
            text = literal("\n".join(filter(None, lines)))
            figure.suptitle(text, fontsize="medium", wrap=True, gid=_HEADING)

    def figure(self, width_in: float = 7.5, height_in: float = 4.5) -> Figure:
        """An empty figure, of this size on a screen. In print its height shrinks with the type."""
        if self.width_in is None:
            return new_figure(width_in, height_in)
        return new_figure(self.width_in, 0.8 * height_in, dpi=300)

    def wrapped(self, text: str, share: float) -> str:
        """A user's text, in print broken into lines that take this share of the width."""
        if self.width_in is not None:
            text = textwrap.fill(text, int(_LETTERS_PER_IN * share * self.width_in))
        return literal(text)


def drawn(figure_width: str | None, draw: Callable[[Page], Figure]) -> Figure:
    """The figure that `draw` makes for that width, with the type and lines of print."""
    if (width_in := plots.width_in(figure_width)) is None:
        return draw(Page())
    with rc_context(_PRINT):
        figure = draw(Page(width_in))
    # Ticks are made only when the figure is shown or saved, under the user's settings.
    for axes in figure.axes:
        axes.tick_params(labelsize=_LEAST_PT)
    return figure


def panel_grid(figure: Figure, count: int, across: int, sharex: bool = True) -> list[Axes]:
    """Panels in rows of `across`, which share their vertical axis."""
    down = math.ceil(count / across)
    panels = list(figure.subplots(down, across, sharex=sharex, sharey=True, squeeze=False).flat)
    for axes in panels[count:]:
        axes.remove()
    for axes in panels[count - across : count]:
        axes.tick_params(labelbottom=True)
    return panels[:count]


def legend_below(figure: Figure, handles: Sequence[Artist], ncols: int, **look: Any) -> None:
    """A legend with each label once, in as many of these columns as the width allows."""
    handles = list({handle.get_label(): handle for handle in handles}.values())
    look = {"frameon": False, **look}
    for count in range(ncols, 0, -1):
        legend = figure.legend(handles=handles, loc="outside lower center", ncols=count, **look)
        if count == 1 or legend.get_window_extent().width < 0.98 * figure.bbox.width:
            return
        legend.remove()


def literal(text: str) -> str:
    """A user's text, safe from being read as matplotlib's mathematics."""
    return text.replace("$", r"\$")


def figure_bytes(figure: Figure, file_type: str, dpi: int | str = "figure") -> bytes:
    """The figure as a PNG or PDF file's content."""
    buffer = io.BytesIO()
    undated = {"CreationDate": None} if file_type == "pdf" else None
    figure.savefig(buffer, format=file_type, metadata=undated, dpi=dpi)
    return buffer.getvalue()


def check_figure_path(path: str | os.PathLike[str]) -> None:
    """Refuse a file type that cannot be written, before any time goes into the picture."""
    if Path(path).suffix.lower().lstrip(".") not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"cannot draw to {path}; end its name in .png, .pdf or .svg")


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> Path:
    """Write the figure in the format that the name ends in, making its folder if need be."""
    check_figure_path(path)
    target = Path(path)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(target)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}; choose another path") from None
    return target


def axis_label(key: str) -> str:
    """A key's axis label: `demand.mainline_vph` is "Mainline demand (veh/h)"."""
    stem, _, suffix = key.rpartition("_")
    stem, unit = (stem, f" ({_UNITS[suffix]})") if stem and suffix in _UNITS else (key, "")
    table, _, name = stem.rpartition(".")
    words = _WORDS.get(stem) or _OWNERS.get(table, "") + name.replace("_", " ")
    return words[:1].upper() + words[1:] + unit


def gain_label(objective: str, unit: str = "") -> str:
    """The axis of a gain, by default in the objective's own unit."""
    return f"Gain in {_words(objective, unit)}"


def level_label(objective: str) -> str:
    """The axis of the objective itself."""
    words = _words(objective, "")
    return words if "_" in words else words[:1].upper() + words[1:]


def _words(objective: str, unit: str) -> str:
    words = "mean trip time" if objective == TRIP else in_words(objective).removeprefix("the ")
    return f"{words} ({unit or unit_of(objective)})".removesuffix(" ()")
