"""A table as cells of plain text, which each format escapes in its own way."""

from dataclasses import dataclass, replace
from itertools import compress

from platoonlab.analysis.records import Estimate, Row

_WORDS = ("Notes", "Finding", "Changes", "Worst case", "Commands")
BLANK = "-"

_DECIMALS = {"s": 1, "min": 2, "veh·h": 1, "%": 1, "kg": 1, "veh/h": 0, "m/s": 1, "share": 3, "": 1}
_DECIMALS |= {"m/s²": 3, "ratio": 3, "effective vehicles": 2}
_NOISE = 1e-9
"""Less than this is what rounding leaves of zero."""


@dataclass(frozen=True)
class Table:
    """The first column names the rows. The others hold numbers, apart from a few of words."""

    title: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    note: str = ""

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it is set flush right."""
        return [i > 0 and name not in _WORDS for i, name in enumerate(self.header)]


def trimmed(table: Table) -> Table:
    """Without the columns in which no row has anything."""
    used = list(map(any, zip(*table.rows, strict=True)))
    header, *rows = (tuple(compress(cells, used)) for cells in (table.header, *table.rows))
    return replace(table, header=header, rows=tuple(rows))


def flags(row: Row) -> str:
    """What is amiss with a row."""
    found = [f"INVALID RUNS: {row.invalid_runs}"] if row.invalid_runs else []
    found += [f"MISSING SEEDS: {row.missing_seeds}"] if row.missing_seeds else []
    found += [f"NO VALUE ON {row.undefined_seeds} MORE SEEDS"] if row.undefined_seeds else []
    found += [each.upper() for each in row.alterations]
    found += ["TRIPS CUT SHORT"] if row.shortcuts else []
    found += ["other lane"] if row.changes_lane else []
    return "; ".join(found if row.setup.key else ["not run"])


def interval_cell(gain: Estimate, unit: str, *, signed: bool = True) -> str:
    """Its two ends."""
    if gain.low is None or gain.high is None:
        return "too few seeds"
    return " to ".join(number(end, unit, signed=signed) for end in (gain.low, gain.high))


def share_cell(row: Row) -> str:
    """The gain as a share of the ceiling, with its interval. Empty where there is none."""
    if (share := row.ceiling_share) is None:
        return ""
    mean, low, high = (round(100 * (each or 0)) for each in (share.mean, share.low, share.high))
    return f"{mean}% ({low} to {high})"


def number(value: float | None, unit: str, *, signed: bool = False) -> str:
    """The value to its unit's precision, or to two digits where that would hide it.

    The unit is left out, and `signed` puts + before a gain.
    """
    if value is None:
        return BLANK
    unit = unit if unit in _DECIMALS else ""
    # A figure without a unit, such as a controller's metric, may be of any size.
    if _NOISE < abs(value) < 0.95 * (10 ** -_DECIMALS[unit] if unit else 1):
        return f"{value:{'+' if signed else ''}.2g}"
    rounded = round(value, _DECIMALS[unit]) + 0.0
    return f"{rounded:{'+' if signed and rounded else ''}.{_DECIMALS[unit]}f}"
