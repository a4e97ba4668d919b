"""A fit to detectors as `calibrate` prints it."""

from platoonlab.analysis.detectors.criteria import Fit, verdict_on
from platoonlab.analysis.detectors.fitting import DetectorFit, Parameter
from platoonlab.analysis.presentation.cells import BLANK, Table, printable, text_table, trimmed

_FIGURES = {
    "geh_below_5_share": ("Station-hours with a GEH below 5", ".0%"),
    "flow_error_share": ("Error in the total flow", "+.1%"),
    "journey_within_15_share": ("Hours with a journey within 15%", ".0%"),
    "speed_rmse_mps": ("Root mean square error in speed, m/s", ".1f"),
}
_LOOSE = "not determined"


def fit_text(found: DetectorFit) -> str:
    """The fit beside the starting point's, the verdict, and then the fitted values."""
    fits = found.start, found.fitted, found.start_on_all, found.fitted_on_all
    header = ("", "Held back: start", "fitted", "All data: start", "fitted")
    lines = tuple((_FIGURES[name][0], *(_cell(fit, name) for fit in fits)) for name in _FIGURES)
    keys = tuple((key, *_cells(parameter)) for key, parameter in found.parameters.items())
    origins = tuple(
        (name, f"{given_vph:.0f}", f"{fitted_vph:.0f}", _LOOSE * (name in found.undetermined))
        for name, (given_vph, fitted_vph) in found.origins_vph.items()
    )
    words = [
        f"The fit took {found.runs} runs and did not see {found.held_back}. These figures are "
        "from fresh seeds.",
        f"On all data: {verdict_on(found.fitted_on_all)}",
    ]
    if found.undetermined:
        words.append(f"The data do not determine {', '.join(found.undetermined)}.")
    values = [Table("", ("Key", "Fitted", "Searched", "Fit as well", "Notes"), keys)]
    values += [Table("", ("Origin", "Given, veh/h", "Fitted, veh/h", "Notes"), origins)]
    blocks = [text_table(Table("", header, lines)), "\n".join(map(printable, words))]
    return "\n\n".join([*blocks, *(text_table(trimmed(table)) for table in values if table.rows)])


def _cell(fit: Fit, name: str) -> str:
    return BLANK if (value := getattr(fit, name)) is None else format(value, _FIGURES[name][1])


def _cells(parameter: Parameter) -> list[str]:
    spans = (parameter.searched, parameter.as_good)
    return [
        "as given" if parameter.value is None else f"{parameter.value:g}",
        *(f"{span[0]:g} to {span[1]:g}" if span else BLANK for span in spans),
        _LOOSE * (not parameter.is_determined),
    ]
