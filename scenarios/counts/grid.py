"""A count file's table: where its header is, what that names, and the choice of its rows."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Any

import pandas as pd

from platoonlab.scenarios.counts.cells import (
    DAY_S,
    is_missing,
    is_number,
    is_record,
    plain,
    split_stamp,
)
from platoonlab.scenarios.counts.files import SAMPLE_ROWS, Row, read_rows
from platoonlab.scenarios.counts.names import words
from platoonlab.scenarios.counts.result import Options
from platoonlab.scenarios.errors import InputError

_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%#]|\S+ ?(/|per ) ?\d* ?[a-z]+\.?|vph|mph|kph|veh|s|min|h|hh:mm(:ss)?"
    r"|[dmy]+([-/.][dmy]+){2}( hh:mm(:ss)?)?"
)
_NUMBERED = re.compile(r"(?:[vhtq]|hr|hour|hora|heure|stunde|vol|volume|count)? ?(\d{1,4})h?")


def split_table(rows: list[Row]) -> tuple[list[Row], list[str], list[Row]]:
    """The title's rows, the columns' names if there is a header, and the table's rows if any."""
    first = _first_record(rows[:SAMPLE_ROWS])
    if first is None:
        return rows, [], []
    header = next((i for i in reversed(range(first)) if _is_header(rows[i][1])), None)
    if header is None:
        # With no header to end the title, a row above that is as wide may be a spoilt record.
        top = first
        while top and len(rows[top - 1][1]) == len(rows[first][1]) > 1:
            top -= 1
        return rows[:top], [], rows[top:]
    top, names = _names(rows, header, rows[first][1])
    repeated = [cells for _, cells in rows[: header + 1] if cells != rows[first][1]]
    return rows[:top], names, [row for row in rows[header + 1 :] if row[1] not in repeated]


def padded(cells: list[str], width: int) -> list[str]:
    """A row with empty cells up to this width."""
    return cells + [""] * (width - len(cells))


def _first_record(rows: list[Row]) -> int | None:
    """The first row with stamps where most rows have them. A title may hold a date too."""
    places = [frozenset(i for i, c in enumerate(cells) if split_stamp(c)) for _, cells in rows]
    records = [i for i, (_, cells) in enumerate(rows) if is_record(cells) or places[i]]
    records = [i for i in records if not times_across(rows[i][1])]
    if not records:
        return None
    usual = Counter(places[i] for i in reversed(records)).most_common(1)[0][0]
    alike = [i for i in records if places[i] >= usual]
    for i in alike[:-1]:
        if i + 1 in alike or (usual and is_record(rows[i][1])):
            return i
    return alike[-1]


def _is_header(cells: list[str]) -> bool:
    """Words in more than the first cell. Numbers may name lanes, and times intervals."""
    numbers = [cell for cell in cells if is_number(cell)]
    are_lanes = len(numbers) > 1 and numbers == [str(i + 1) for i in range(len(numbers))]
    are_words = len(cells) > 1 and (not numbers or are_lanes) and not any(map(split_stamp, cells))
    return are_words or bool(times_across(cells))


def _names(rows: list[Row], header: int, record: list[str]) -> tuple[int, list[str]]:
    """Where the header begins, and its names joined with units below and group names above."""

    def has_row_above(row: int) -> bool:
        return row > 0 and rows[row - 1][0] == rows[row][0] - 1 and _is_header(rows[row - 1][1])

    width = max(len(cells) for _, cells in rows[max(header - 2, 0) : header + 1])
    top, names = header, padded(rows[header][1], width)
    are_units = all(_UNIT.fullmatch(plain(name)) for name in names if name)
    if are_units and has_row_above(top):
        top -= 1
        names = [" ".join(pair).strip() for pair in zip_longest(rows[top][1], names, fillvalue="")]
    used = [name for name, cell in zip(names, record, strict=False) if cell]
    needs_groups = "" in used or len(set(used)) < len(used)
    if needs_groups and has_row_above(top) and not times_across(names):
        top, group = top - 1, ""
        for i, cell in enumerate(padded(rows[top][1], width)):
            group = cell or group  # A merged cell has its text in its first column only.
            names[i] = f"{group} {names[i]}".strip() if cell or names[i] else ""
    while names and not names[-1]:
        names.pop()
    return top, names


def times_across(header: list[str]) -> dict[int, str]:
    """The columns that are a day's intervals, each with its time: 07:00, 07:15… or V00 to V95."""
    stamps = {i: stamp for i, name in enumerate(header) if (stamp := split_stamp(name))}
    times = {i: header[i] for i, stamp in stamps.items() if not stamp.day}
    if len(times) >= 4:
        if stamps[max(times)][1:3] == (0, None):
            times[max(times)] = "24:00"
        times_s = [DAY_S if time == "24:00" else stamps[i].time_s or 0 for i, time in times.items()]
        fits = all(a < b for a, b in pairwise(times_s))
    else:
        matches = enumerate(_NUMBERED.fullmatch(words(name)) for name in header)
        found = {i: int(match[1]) for i, match in matches if match}
        if len(found) not in (24, 48, 96, 144, 288):
            return {}
        minutes, places = 1440 // len(found), range(len(found) + 1)
        clock = [place * minutes // 60 * 100 + place * minutes % 60 for place in places]
        # Numbered from 0 or from 1, or named 0000, 0015… by their start or by their end.
        fits = sorted(found.values()) in ([*places[:-1]], [*places[1:]], clock[:-1], clock[1:])
        rising = zip(sorted(found, key=found.__getitem__), clock, strict=False)
        times = {i: f"{time // 100}:{time % 100:02}" for i, time in rising}
    others = (name for i, name in enumerate(header) if i not in times)
    return times if fits and not any(is_number(n) or split_stamp(n) for n in others) else {}


@dataclass(frozen=True)
class Grid:
    """A table's text, with its columns numbered from 0, and what a message about it needs.

    `words` says in plain words what each column holds, and `flows` which hold the flow if the
    layout tells. `lines` gives each row's line in the file. `notes` gathers what was assumed.
    """

    path: Path
    options: Options
    form: str
    title: str
    names: list[str]
    words: list[str]
    has_header: bool
    lines: list[int]
    cells: pd.DataFrame
    flows: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def error(self, message: str, row: Any = None) -> InputError:
        """An error that names the file and, for a row, its line."""
        place = "" if row is None else f", line {self.lines[row]}"
        return InputError(f"{self.path}{place}: {message}")

    def listed(self, columns: Iterable[int] = ()) -> str:
        """These columns, or else all, with their numbers, for a message."""
        names = [f'{i + 1} "{self.names[i]:.60}"' for i in columns or range(len(self.names))]
        return ", ".join(names[:20]) + (", …" if len(names) > 20 else "")

    def find(self, name: str) -> int:
        """The column that the user means by a name, or by a number counted from 1."""
        found = [i for i, known in enumerate(self.names) if plain(known) == plain(name)]
        if not found and re.fullmatch(r"[1-9]\d{0,3}", name) and int(name) <= len(self.names):
            return int(name) - 1
        if len(found) != 1:
            raise self.error(
                f'there is {"more than one" if found else "no"} column "{name}"; give the name or '
                f"the number of one of {self.listed()}"
            )
        return found[0]

    def sample(self, column: int) -> list[str]:
        """Cells that hold a value, from all over the column."""
        cells = list(filter(None, self.cells[column].tolist()))
        return [cell for cell in cells[:: len(cells) // SAMPLE_ROWS + 1] if not is_missing(cell)]


def read_grid(path: Path, options: Options) -> Grid:
    """The file's table."""
    rows, form = read_rows(path, options)
    above, names, body = split_table(rows)
    if not body:
        raise InputError(
            f"{path} has no rows of counts; give a table with a time and a flow in each row"
        )
    width = max(len(names), *(len(cells) for _, cells in body))
    cells = pd.DataFrame([padded(cells, width) for _, cells in body], dtype=object)
    shown = [
        " ".join(name.split()) or f"column {i}" for i, name in enumerate(padded(names, width), 1)
    ]
    title = plain(" ".join(cell for _, cells in above for cell in cells))
    lines = [line for line, _ in body]
    grid = Grid(path, options, form, title, shown, [*map(words, shown)], any(names), lines, cells)
    if names:
        _check_widths(grid, body, len(names))
    return grid


def _check_widths(grid: Grid, body: list[Row], width: int) -> None:
    """An unquoted 1,234 or 12,5 between commas shifts the cells after it."""
    mark = {"commas": ",", "spaces": " "}.get(grid.form.split()[-1])
    for row, (_, cells) in enumerate(body):
        if mark and len(cells) > width and is_number(cells[width]) and is_record(cells):
            raise InputError(
                f"{grid.path}, line {grid.lines[row]} has {len(cells)} cells under a header of "
                f"{width}; name every column, and put quotation marks around a value with "
                f"{mark!r} in it"
            )


def select(grid: Grid, name: str, value: str) -> Grid:
    """The rows with this value. A detector `loop` stands for its lanes loop_0, loop_1 and so on."""
    column, meant = grid.find(name), grid.words.copy()
    labels = grid.cells[column].unique()
    wanted = [label for label in labels if plain(label) == plain(value)]
    if not wanted and meant[column] == "detector":
        wanted = [label for label in labels if plain(lane_group(label)) == plain(value)]
        meant[column] = "lane"
    if not wanted:
        known = ", ".join(labels[labels != ""][:10])
        raise grid.error(f'no row has "{value}" in "{grid.names[column]}"; use one such as {known}')
    return replace(grid, words=meant, cells=grid.cells[grid.cells[column].isin(wanted)])


def lane_group(detector: str) -> str:
    """A detector's name without the lane's number, which SUMO's users put last."""
    return re.sub(r"_\d+$", "", detector)
