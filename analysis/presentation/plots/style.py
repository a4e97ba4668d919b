"""The look that all figures share. They are drawn without pyplot, so they need no display."""

import io
import os
import warnings
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from platoonlab.scenarios.errors import InputError

# Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
SKY = "#56B4E9"
PURPLE = "#CC79A7"
GREY = "#666666"


class TrueTypeFigure(Figure):
    """Embeds TrueType fonts. Publishers refuse Type 3, which is matplotlib's default."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """As matplotlib's, whose settings are the same afterwards."""
        # PdfPages writes its fonts when it is closed, and they must be of the pages' type.
        is_page = isinstance(fname, PdfPages)
        with rc_context({} if is_page else {"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(fname, **options)


def new_figure(width_in: float = 7.5, height_in: float = 4.5) -> Figure:
    """An empty figure."""
    return TrueTypeFigure(figsize=(width_in, height_in), dpi=130, layout="constrained")


def plain(text: str) -> str:
    """A user's text, safe from being read as matplotlib's mathematics."""
    return text.replace("$", r"\$")


def figure_bytes(figure: Figure, file_type: str) -> bytes:
    """The figure as a PNG or PDF file's content."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which is not worth a trace.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        undated = {"CreationDate": None} if file_type == "pdf" else None
        figure.savefig(buffer, format=file_type, metadata=undated)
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
