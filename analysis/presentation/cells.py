"""A table: the text of its cells, and its layout for a terminal, Markdown or LaTeX."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress, zip_longest
from textwrap import TextWrapper

from tabulate import SEPARATING_LINE, tabulate

from platoonlab.analysis.records import Estimate, Row

BETTER = "(+ is better)"
"""The one convention of sign. It ends the heading of every column of gains."""
_WORDS = ("Class", "Measure", "Notes", "Finding", "Changes", "Worst case", "Commands", "Verdict")
BLANK = "-"

_DECIMALS = {"s": 1, "min": 2, "veh·h": 1, "%": 1, "kg": 1, "veh/h": 0, "m/s": 1, "share": 3, "": 1}
_DECIMALS |= {"m/s²": 3, "ratio": 3, "effective vehicles": 2}
_ROWS_A_PAGE = 45
_NOISE = 1e-9
"""Less than this is what rounding leaves of zero."""
# An underscore inside a word, as in a key's name, is no emphasis.
_MARKUP = re.compile(r"[\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_])")
_LATEX = str.maketrans(
    {
        **{char: f"\\{char}" for char in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # After the \\ that ends a row, these would be read as its arguments.
        "[": "{[}",
        "*": "{*}",
        "±": r"$\pm$",
        "×": r"$\times$",
        "²": "$^2$",
        "·": r"$\cdot$",
    }
)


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


def gain_heading(unit: str, what: str = "Gain") -> str:
    """The heading of a column of gains in this unit, which may be none."""
    return f"{what}, {unit} {BETTER}" if unit else f"{what} {BETTER}"


def heading_lines(heading: str) -> list[str]:
    """A heading on one line, or on two where it says which sign is better."""
    return heading.replace(f" {BETTER}", f"\n{BETTER}").split("\n")


def trimmed(table: Table) -> Table:
    """The table without the columns in which no row has anything."""
    used = list(map(any, zip(*table.rows, strict=True)))
    header, *rows = (tuple(compress(cells, used)) for cells in (table.header, *table.rows))
    return replace(table, header=header, rows=tuple(rows))


def text_table(table: Table) -> str:
    """A table's cells in columns, without its title and note."""
    # As a row between two rules, the header is spared the padding that tabulate gives headers.
    header, *rows = _escaped(table, printable)
    above = zip_longest(*map(heading_lines, header), fillvalue="")
    lines = _laid_out(table, "simple", [*above, SEPARATING_LINE, *rows]).splitlines()
    return "\n".join(lines[1:-1])


def html_table(table: Table) -> str:
    """A table's cells in HTML, without its title and note."""
    return _laid_out(table, "html", table.rows, table.header)


def markdown_table(table: Table) -> str:
    """A table's cells in Markdown, without its title and note."""
    header, *rows = _escaped(table, escape)
    return _laid_out(table, "pipe", rows, header)


def latex_table(table: Table, caption: str, label: str) -> str:
    """A `table` environment for booktabs. A table that is longer than a page goes on in another."""
    _, *rows = _escaped(table, _latex)
    sides = "".join("r" if is_number else "l" for is_number in table.numeric)
    stacked = list(map(_stacked, table.header, sides))
    signed = [
        [
            cell.replace("-", "$-$") if is_number and cell != BLANK else cell
            for cell, is_number in zip(row, table.numeric, strict=True)
        ]
        for row in rows
    ]
    lines = []
    for first in range(0, len(signed) or 1, _ROWS_A_PAGE):
        tabular = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", _latex_row(stacked), r"\midrule"]
        tabular += map(_latex_row, signed[first : first + _ROWS_A_PAGE])
        words = f"{table.title}, continued." if first else " ".join(caption.split())
        lines += [
            r"\begin{table}[!htbp]",
            r"\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\caption{{{_latex(words)}}}",
            *[rf"\label{{{label}}}"] * (not first),
            # The box keeps a table that is wider than the text centred on it.
            r"\smallskip\makebox[\linewidth]{%",
            *tabular,
            r"\bottomrule",
            r"\end{tabular}}",
            r"\end{table}",
        ]
    return "\n".join(lines) + "\n"


def _stacked(heading: str, side: str) -> str:
    """A long heading on several lines, so that the table stays as narrow as its figures."""
    wrap = TextWrapper(14, break_long_words=False, break_on_hyphens=False).wrap
    text = r"\\".join(_latex(line) for part in heading_lines(heading) for line in wrap(part))
    return rf"\shortstack[{side}]{{{text}}}" if r"\\" in text else text


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _laid_out(
    table: Table, style: str, rows: Sequence[Sequence[str]], header: Sequence[str] = ()
) -> str:
    sides = ["right" if is_number else "left" for is_number in table.numeric]
    return tabulate(rows, header, style, disable_numparse=True, colalign=sides)


def _escaped(table: Table, escaping: Callable[[str], str]) -> list[list[str]]:
    return [list(map(escaping, cells)) for cells in (table.header, *table.rows)]


def printable(text: str) -> str:
    """The text on one line, and without the characters that a terminal would obey."""
    return "".join(char if char.isprintable() else " " for char in text)


def escape(text: str) -> str:
    """The text in a form that Markdown shows as it is."""
    return _MARKUP.sub(lambda match: f"\\{match[0]}", printable(text))


def _latex(text: str) -> str:
    return printable(text).translate(_LATEX)


def flags(row: Row) -> str:
    """What is amiss with a row, for its notes."""
    notes = [f"INVALID RUNS: {row.invalid_runs}"] if row.invalid_runs else []
    notes += [f"MISSING SEEDS: {row.missing_seeds}"] if row.missing_seeds else []
    notes += [f"NO VALUE ON {row.undefined_seeds} MORE SEEDS"] if row.undefined_seeds else []
    notes += [alteration.upper() for alteration in row.alterations]
    notes += ["TRIPS CUT SHORT"] if row.shortcuts else []
    notes += ["other lane"] if row.changes_lane else []
    return "; ".join(notes if row.setup.key else ["not run"])


def interval_cell(gain: Estimate, unit: str, *, signed: bool = True) -> str:
    """The two ends of an estimate's interval."""
    if gain.low is None or gain.high is None:
        return "too few seeds"
    return " to ".join(number(end, unit, signed=signed) for end in (gain.low, gain.high))


def share_cell(row: Row) -> str:
    """The gain as a share of the ceiling, with its interval. Empty where there is none."""
    if (share := row.ceiling_share) is None:
        return ""
    mean, low, high = (round(100 * (end or 0)) for end in (share.mean, share.low, share.high))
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


def margin_cell(estimate: Estimate | None, unit: str, *, signed: bool = False) -> str:
    """A mean ± half of its interval. With the unit %, the estimate is a share of 1."""
    if estimate is None:
        return BLANK
    scale = 100 if unit == "%" else 1
    margin = "" if estimate.margin is None else f" ± {number(scale * estimate.margin, unit)}"
    return number(scale * estimate.mean, unit, signed=signed) + margin


def rounding_note(triples: Iterable[Sequence[str]]) -> str:
    """A note for where two of these figures, as printed, do not differ by the third."""
    alike = (t for t in triples if len({len(text.partition(".")[2]) for text in t}) == 1)
    figures = ([float(text) for text in triple] for triple in alike if BLANK not in triple)
    is_off = any(abs(abs(before - after) - abs(gain)) > _NOISE for before, after, gain in figures)
    return (
        "Each figure is rounded by itself, so a difference can be off in its last digit." * is_off
    )
