"""A detector's file as a table of text: its header, the rows that are wanted, and their numbers."""

import datetime
import gzip
import io
import re
import unicodedata
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import pandas as pd
from python_calamine import CalamineError

from platoonlab.scenarios.counts import layouts
from platoonlab.scenarios.counts.cells import DAY_S, is_missing, is_number, split_stamp, time_text
from platoonlab.scenarios.counts.layouts import folded, meaning_of
from platoonlab.scenarios.counts.result import Options
from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.text import decode, read_bytes

MAX_BYTES = 64 * 2**20
MAX_WORKBOOK_BYTES = 256 * 2**20  # Unpacked: a workbook spends some 40 bytes on a cell.
MAX_ROWS = 1_100_000
MAX_COLUMNS = 500

_SAMPLE_ROWS = 300
_SHORTEN = "keep only the station and the period that you need"
# A comma may be a decimal mark and a space may part a date from its time, so they come last.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_THOUSANDS_MARKS = {"point": ",", "comma": "."}
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%#]|\S+ ?(/|per ) ?\d* ?[a-z]+\.?|vph|mph|kph|veh|k?m|s|min|h|hh:mm(:ss)?"
    r"|[dmy]+([-/.][dmy]+){2}( hh:mm(:ss)?)?|"
)
_NUMBERED = re.compile(r"(?:[vhtq]|hr|hour|hora|heure|stunde|vol|volume|count)? ?(\d{1,4})h?")


@dataclass(frozen=True)
class DetectorTable:
    """A table's cells as text, with its columns numbered from 0.

    `meanings` says in words what each column holds, and `flow_columns` where the flow is if the
    layout tells. `lines` gives each row's line in the file. `notes` gathers what was assumed.
    """

    path: Path
    options: Options
    form: str
    title: str
    has_header: bool
    names: list[str]
    meanings: list[str]
    flow_columns: list[int]
    cells: pd.DataFrame
    lines: pd.Series
    notes: list[str] = field(default_factory=list)

    def error(self, message: str, row: Any = None) -> InputError:
        """An error that names the file and, for a row, its line."""
        place = "" if row is None else f", line {self.lines[row]}"
        return InputError(f"{self.path}{place}: {message}")

    def listed(self, columns: Iterable[int] = ()) -> str:
        """These columns, or else all, with their numbers, for a message."""
        names = [f'{i + 1} "{self.names[i]:.60}"' for i in columns or range(len(self.names))]
        return ", ".join(names[:20]) + (", …" if len(names) > 20 else "")

    def named(self, name: str) -> list[int]:
        """The columns of this name, in any letter case and with or without accents."""
        return [i for i, known in enumerate(self.names) if folded(known) == folded(name)]

    def find(self, name: str) -> int:
        """The column that the user means by a name, or by a number counted from 1."""
        columns = self.named(name)
        if not columns and re.fullmatch(r"[1-9]\d{0,3}", name) and int(name) <= len(self.names):
            return int(name) - 1
        if len(columns) != 1:
            raise self.error(
                f'there is {"more than one" if columns else "no"} column "{name}"; give the name '
                f"or the number of one of {self.listed()}"
            )
        return columns[0]

    def sample(self, column: int) -> list[str]:
        """Cells that hold a value, from all over the column."""
        cells = list(filter(None, self.cells[column].tolist()))
        return [cell for cell in cells[:: len(cells) // _SAMPLE_ROWS + 1] if not is_missing(cell)]

    def is_numeric(self, column: int) -> bool:
        """Whether most of a column's values are numbers."""
        sample = self.sample(column)
        return 2 * sum(map(is_number, sample)) > len(sample)

    def numbers(self, columns: list[int]) -> pd.DataFrame:
        """These columns' values, which are not negative, with NaN where one is missing."""
        cells = pd.concat(self.cells[i] for i in columns).drop_duplicates()
        cells = cells[~cells.map(is_missing)]
        readings = pd.DataFrame({mark: _to_numbers(cells, mark) for mark in _THOUSANDS_MARKS})
        mark = self.options.decimal or str(readings.count().idxmax())
        # 12,5 proves the decimal comma and 1,234 nothing, unless commas also part the cells.
        doubts = readings.assign(cell=cells).dropna().query("point != comma")
        if not self.options.decimal and readings.count().nunique() == 1:
            for row, point, comma, cell in doubts.itertuples():
                if not ("," in cell and self.form.endswith("commas")):
                    marks = self.options.spell("decimal", "point", "comma")
                    raise self.error(f'"{cell}" may be {point:g} or {comma:g}; give {marks}', row)
        if len(faulty := cells[~readings[mark].between(0, 1e12)]):
            raise self.error(
                f'"{faulty.iloc[0]:.40}" is not a number of 0 or more (read with a decimal '
                f"{mark}); correct it, or empty the cell to mark a gap",
                faulty.index[0],
            )
        values = readings[mark].set_axis(cells)
        return pd.DataFrame({i: self.cells[i].map(values) for i in columns})


def _to_numbers(cells: pd.Series, mark: str) -> pd.Series:
    """The cells' values under a decimal mark, or NaN. With an exponent, either mark will do.

    pandas drops a thousands mark wherever it stands, and so would read 12,5 as 125.
    """
    thousands = f"[{_THOUSANDS_MARKS[mark]} '’]"
    grouped = rf"(\d*|[1-9]\d{{0,2}}({thousands}\d{{3}})+)((?!{thousands})[.,]\d*)?"
    digits = cells.str.replace(thousands, "", regex=True).where(cells.str.fullmatch(grouped), "")
    digits = digits.mask(cells.str.fullmatch(r"[\d.,]+[eE][-+]?\d+"), cells)
    return pd.to_numeric(digits.str.replace(",", "."), errors="coerce").astype(float)


def read_table(path: Path, options: Options) -> DetectorTable:
    """A file's table, with what its publisher's layout says of it, and only the rows of `where`."""
    rows, form = _read_rows(path, options)
    title, names, body = _split_header(rows)
    if body.empty:
        raise InputError(
            f"{path} has no rows of numbers; give a table with a time and a number in each row"
        )
    if names and form.endswith(("commas", "spaces")):
        _check_widths(path, body, max(i for i, name in enumerate(names, 1) if name))
    names = names or layouts.omitted_header(body.iloc[0].tolist())
    padded = (names + [""] * body.shape[1])[: body.shape[1]]
    shown = [" ".join(name.split()) or f"column {i}" for i, name in enumerate(padded, 1)]
    layout, meanings = layouts.find_layout(shown), list(map(meaning_of, shown))
    for pattern, meaning in layout.meanings.items():
        for i in layouts.named(shown, pattern):
            meanings[i] = meaning
    for i, name in enumerate(shown if layout.flags else ()):
        for flags in layouts.named(shown, layout.flag_prefix + layouts.letters_and_digits(name)):
            body[i] = body[i].mask(body[flags].isin(layout.flags), "")
    table = DetectorTable(
        path=path,
        options=options.model_copy(update=layout.options | options.model_dump(exclude_none=True)),
        form=form,
        title=title,
        has_header=bool(names),
        names=shown,
        meanings=meanings,
        flow_columns=next(filter(None, (layouts.named(shown, name) for name in layout.flow)), []),
        cells=body,
        lines=body.index.to_series() + 1,
    )
    for name, value in options.where.items():
        table = _select(table, table.find(name), value)
    return table


def _read_rows(path: Path, options: Options) -> tuple[pd.DataFrame, str]:
    """The rows that hold anything, numbered from 0 as in the file, and the file's form in words.

    The file's first bytes, not its name, say what kind of file it is.
    """
    data = read_bytes(path, MAX_BYTES, _SHORTEN)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{path} is a damaged gzip file; download it again") from None
        _check_size(path, len(data), MAX_BYTES, "bytes when unpacked")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _read_workbook(data, path, options)
    if options.sheet is not None:
        raise InputError(f"{path} is no workbook; drop {options.spell('sheet', options.sheet)}")
    try:
        text = decode(data, path, options.encoding).text
    except InputError as error:
        example = options.spell("encoding", "cp1251")
        raise InputError(f"{error}, or name its code page, as in {example}") from None
    text = unicodedata.normalize("NFKC", text).replace("\ufeff", "")
    if re.match(r"\s*<(\?xml|!--|!DOCTYPE|\w+(\s[^>]*)?>\s*<)", text):
        return _read_sumo_intervals(text, path), "SUMO detector output"
    # The sniffer of pandas sees only the first line, which is often a title.
    lines = text.split("\n")
    sample = [line for line in lines[:_SAMPLE_ROWS] if re.search(r"\d", line)]
    common = (mark for mark in _SEPARATORS if 2 * sum(mark in n for n in sample) > len(sample))
    separator = next(common, ",")
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    width = max(line.count(separator) for line in lines) + 1
    _check_size(path, len(lines), MAX_ROWS, "rows")
    _check_size(path, width, MAX_COLUMNS, "columns")
    try:
        rows = pd.read_csv(
            io.StringIO("\n".join(lines)),
            sep=separator,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        raise InputError(f"{path} is no table: {error}; check its quotation marks") from None
    return _filled(rows.map(str.strip)), f"text separated by {_SEPARATORS[separator]}"


def _check_size(path: Path, size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise InputError(f"{path} is over the limit of {limit:,} {unit}; {_SHORTEN}")


def _filled(rows: pd.DataFrame) -> pd.DataFrame:
    """The table without its empty rows, and without the empty columns on its right."""
    is_filled = rows != ""
    width = max((i + 1 for i, is_used in enumerate(is_filled.any()) if is_used), default=0)
    return rows[is_filled.any(axis=1)].iloc[:, :width].astype(object)


def _read_sumo_intervals(text: str, path: Path) -> pd.DataFrame:
    """SUMO's <interval> elements, under a header of their attributes."""
    try:
        xml = io.StringIO(text.lstrip())
        rows = pd.read_xml(xml, xpath=".//interval", parser="etree", attrs_only=True, dtype=str)
    except ParseError as error:
        raise InputError(
            f"{path} is XML that is damaged, or still being written: {error}"
        ) from None
    except ValueError:
        rows = pd.DataFrame()
    if not layouts.find_layout(list(rows.columns)).flow:
        raise InputError(f"{path} is XML, but holds no intervals of a SUMO detector (E1, E2 or E3)")
    table = pd.DataFrame([list(rows.columns), *rows.fillna("").to_numpy().tolist()], dtype=object)
    # SUMO writes one interval on each line.
    return table.set_axis(table.index + text.partition("<interval")[0].count("\n") - 1)


def _read_workbook(data: bytes, path: Path, options: Options) -> tuple[pd.DataFrame, str]:
    file = io.BytesIO(data)
    try:
        parts = zipfile.ZipFile(file).infolist() if data.startswith(b"PK") else []
        _check_size(
            path, sum(p.file_size for p in parts), MAX_WORKBOOK_BYTES, "bytes when unpacked"
        )
        book = pd.read_excel(
            file, None, engine="calamine", header=None, dtype=object, na_filter=False
        )
    except (CalamineError, zipfile.BadZipFile):
        raise InputError(
            f"{path} is not a readable workbook; unpack it if it is a zip archive, "
            f"or else save it again as xlsx or CSV, without a password"
        ) from None
    sheets = {title: _filled(rows.map(_as_text)) for title, rows in book.items()}
    if options.sheet is not None:
        titles = [title for title in sheets if title.lower() == options.sheet.lower()]
        problem = f'no sheet "{options.sheet}"'
    else:
        titles = [t for t, rows in sheets.items() if len(_split_header(rows)[2]) > 1] or [*sheets]
        problem = "several sheets that may hold the counts"
    if len(titles) != 1:
        raise InputError(f"{path} has {problem}; give {options.spell('sheet', *titles or sheets)}")
    return sheets[titles[0]], f'workbook, sheet "{titles[0]}"'


def _as_text(value: object) -> str:
    """A workbook's value as text that can be read in one way only."""
    if isinstance(value, datetime.datetime) and value.year <= 1900:
        value -= datetime.datetime(1899, 12, 31)  # That is how a time of 24:00 or more is stored.
    if isinstance(value, datetime.timedelta):
        return time_text(value.total_seconds())
    if isinstance(value, float):
        return f"{value:.16e}"  # With an exponent, 1.234 cannot be taken for a thousand and more.
    return unicodedata.normalize("NFKC", str(value)).strip()


def _split_header(rows: pd.DataFrame) -> tuple[str, list[str], pd.DataFrame]:
    """The title, the columns' names if there is a header, and the rows below."""
    top: list[list[str]] = rows.head(_SAMPLE_ROWS).to_numpy().tolist()
    first = _first_record(top)
    if first is None:
        return "", [], rows.head(0)
    header = next((i for i in reversed(range(first)) if _is_header(top[i])), None)
    if header is None:
        # With no header to end the title, a row above that is as wide may be a spoilt record.
        widths = [sum(map(bool, cells)) for cells in top]
        header = widths.index(widths[first])
        return folded(" ".join(chain(*top[:header]))), [], rows.iloc[header:]
    names, title, body = top[header], top[:header], rows.iloc[header + 1 :]
    if title and _is_header(title[-1]) and all(_UNIT.fullmatch(folded(name)) for name in names):
        names = [f"{name} {unit}".strip() for name, unit in zip(title.pop(), names, strict=True)]
    repeated = {tuple(cells) for cells in top[: header + 1]} - {tuple(top[first])}
    body = body[[cells not in repeated for cells in body.itertuples(index=False, name=None)]]
    return folded(" ".join(chain(*title))), names, body


def _first_record(rows: list[list[str]]) -> int | None:
    """The first row with stamps where most rows have them. A title may hold a date too."""
    stamped = [frozenset(i for i, cell in enumerate(row) if split_stamp(cell)) for row in rows]
    values = [len(stamped[i]) + sum(map(is_number, row)) for i, row in enumerate(rows)]
    records = [i for i, row in enumerate(rows) if (stamped[i] or values[i] > 1)]
    if not (records := [i for i in records if not times_across(rows[i])]):
        return None
    usual = Counter(stamped[i] for i in reversed(records)).most_common(1)[0][0]
    alike = [i for i in records if stamped[i] >= usual]
    return next((i for i in alike if i + 1 in alike or (usual and values[i] > 1)), alike[-1])


def _is_header(row: list[str]) -> bool:
    """Whether a row has words beyond its first cell. Numbers may name lanes, times intervals."""
    numbers = [cell for cell in row if is_number(cell)]
    are_lanes = len(numbers) > 1 and numbers == [str(i + 1) for i in range(len(numbers))]
    are_words = any(row[1:]) and (not numbers or are_lanes) and not any(map(split_stamp, row))
    return are_words or bool(times_across(row))


def times_across(header: list[str]) -> dict[int, str]:
    """The columns that are a day's intervals, each with its time: 07:00, 07:15… or V00 to V95."""
    stamps = {i: stamp for i, name in enumerate(header) if (stamp := split_stamp(name))}
    times = {i: header[i] for i, stamp in stamps.items() if not stamp.day}
    if len(times) >= 4:
        if stamps[max(times)][1:3] == (0, None):
            times[max(times)] = "24:00"
        times_s = [DAY_S if time == "24:00" else stamps[i].time_s or 0 for i, time in times.items()]
        fits = all(earlier < later for earlier, later in pairwise(times_s))
    else:
        matches = enumerate(_NUMBERED.fullmatch(meaning_of(name)) for name in header)
        numbers = {i: int(match[1]) for i, match in matches if match}
        if len(numbers) not in (24, 48, 96, 144, 288):
            return {}
        # Whether they are numbered from 0, from 1 or as 0015, they make up one day.
        rising = enumerate(sorted(numbers, key=numbers.__getitem__))
        times = {i: time_text(place * DAY_S / len(numbers)) for place, i in rising}
        fits = len(set(numbers.values())) == len(numbers)
    others = (name for i, name in enumerate(header) if i not in times)
    return times if fits and not any(is_number(n) or split_stamp(n) for n in others) else {}


def _check_widths(path: Path, body: pd.DataFrame, width: int) -> None:
    """Refuse a number beyond the header, since an unquoted 1,234 shifts the cells after it."""
    if width in body and (is_shifted := body[width].map(is_number)).any():
        raise InputError(
            f"{path}, line {body.index[is_shifted][0] + 1} has more cells than the header; "
            f"name every column, and put quotation marks around a value with a separator in it"
        )


def _select(table: DetectorTable, column: int, value: str) -> DetectorTable:
    """The rows with this value. A detector `loop` stands for its lanes loop_0, loop_1 and so on."""
    labels, meanings = table.cells[column].unique(), table.meanings.copy()
    wanted = [label for label in labels if folded(label) == folded(value)]
    if not wanted and meanings[column] == "detector":
        wanted = [label for label in labels if folded(lane_group(label)) == folded(value)]
        meanings[column] = "lane"
    if not wanted:
        known = ", ".join(labels[labels != ""][:10])
        name = table.names[column]
        raise table.error(f'no row has "{value}" in "{name}"; use one such as {known}')
    return replace(table, meanings=meanings, cells=table.cells[table.cells[column].isin(wanted)])


def lane_group(detector: str) -> str:
    """A detector's name without the lane's number, which SUMO's users put last."""
    return re.sub(r"_\d+$", "", detector)
