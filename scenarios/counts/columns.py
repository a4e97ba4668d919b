"""Which columns hold the flow: a total, or lanes or classes to add up, but never both.

Publishers' layouts are known by their columns, and numbers are read under either decimal mark.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import pandas as pd

from platoonlab.scenarios.counts import names
from platoonlab.scenarios.counts.cells import is_missing, is_number, plain
from platoonlab.scenarios.counts.grid import Grid
from platoonlab.scenarios.errors import InputError

_MARKS = {"point": (".", ","), "comma": (",", ".")}  # The decimal mark, and that of thousands.


@dataclass(frozen=True)
class _Layout:
    """Patterns of column names in lower case, with nothing but their letters and digits.

    A file has this layout if it has a column for each of `marks`. The first of `flows` that it
    has picks the flow. `meanings` rename columns in words that tell their unit or their part.
    """

    marks: str
    flows: str
    meanings: dict[str, str]


_SUMO = {
    "begin|times": "elapsed seconds start",
    "end": "elapsed seconds end",
    "id": "detector",
    "nvehcontrib|nvehentered|nvehleft|vehiclesum": "count",
    "flow": "flow veh/h",
}
_DFROUTER = {"time": "elapsed minutes start", "qpkw": "cars count", "qlkw": "trucks count"}
_MADRID = {"id|idelem": "station", "intensidad": "flow veh/h"}
_PARIS = {"identifiantarc|iuac": "station", "dateetheuredecomptage|t1h": "end time", "q": "veh/h"}
_BAST = {"zst": "station", "datum": "date yymmdd", "stunde": "hour ending"}
_NEW_YORK = {"segmentid": "site", "vol": "count"}
_SCATS = {"(nb)?scats.*": "site", "qtintervalcount": "date", r"v\d\d": "count"}
_LAYOUTS = (
    # SUMO's loops, lane areas and entry-exit detectors, and a loop's table without its counts.
    _Layout("nvehcontrib|nvehentered|vehiclesum", "nvehcontrib nvehentered vehiclesum", _SUMO),
    _Layout("flow intervalid|harmonicmeanspeed intervalbegin|harmonicmeanspeed", "flow", _SUMO),
    _Layout("detector time qpkw", "q[pl]kw", _DFROUTER),
    _Layout("intensidad tipoelem|carga|vmed|periodointegracion", "intensidad", _MADRID),
    _Layout("dateetheuredecomptage|t1h identifiantarc|debithoraire|q", "debithoraire|q", _PARIS),
    _Layout("datum stunde kfzr[12]", "kfzr[12]", _BAST),
    _Layout("segmentid hh mm vol", "vol", _NEW_YORK),
    _Layout("v00 v95", "", _SCATS),
)
# The station files of the PeMS Data Clearinghouse have no header.
_CLEARINGHOUSE_ROW = re.compile(r"\d\d/\d\d/\d{4} [\d:]{8},\d+,\d+,\d+,[NSEW],[A-Z]{2},")
_CLEARINGHOUSE_NAMES = (
    "Timestamp,Station,District,Freeway,Direction,Lane Type,Station Length,Samples,% Observed,"
    "Total Flow"
)


def recognise(grid: Grid) -> Grid:
    """The table with what its publisher's layout says of it, if it has a known one."""
    if not grid.has_header and _CLEARINGHOUSE_ROW.match(",".join(grid.cells.iloc[0])):
        return _clearinghouse(grid)
    keys = [re.sub(r"[\W_]", "", plain(name)) for name in grid.names]

    def named(pattern: str) -> list[int]:
        # In CSV, SUMO puts the element's name before each attribute's.
        return [i for i, key in enumerate(keys) if re.fullmatch(f"(interval)?({pattern})", key)]

    layout = next((known for known in _LAYOUTS if all(map(named, known.marks.split()))), None)
    if layout is None:
        return grid
    meant = {i: words for pattern, words in layout.meanings.items() for i in named(pattern)}
    cells = grid.cells.copy()
    for i, key in enumerate(keys if layout.meanings is _BAST else ()):
        if f"k{key}" in keys:  # BASt writes a number even where its flag says missing or faulty.
            cells[i] = cells[i].mask(cells[keys.index(f"k{key}")].isin(["a", "d"]), "")
    words = [meant.get(i, own) for i, own in enumerate(grid.words)]
    flows = next(filter(None, map(named, layout.flows.split())), [])
    return replace(grid, words=words, flows=flows, cells=cells)


def _clearinghouse(grid: Grid) -> Grid:
    names = _CLEARINGHOUSE_NAMES.split(",")[: len(grid.names)]
    names += grid.names[len(names) :]
    known = {"date_order": "mdy", "stamps": "start", "unit": "count"}
    options = grid.options.model_copy(update=known | grid.options.model_dump(exclude_none=True))
    return replace(grid, names=names, words=[*map(plain, names)], has_header=True, options=options)


def find_flow_columns(grid: Grid, taken: Collection[int]) -> list[int]:
    """The columns whose sum is the flow. `taken` are the time's columns."""
    if grid.options.column:
        return _chosen(grid, taken)
    words = grid.words
    candidates = [i for i in grid.flows or range(len(words)) if i not in taken]
    numeric = [i for i in candidates if _is_numeric(grid, i)]
    if not grid.has_header and len(numeric) == 1:
        grid.notes.append(f"there is no header, so {grid.names[numeric[0]]} was taken for the flow")
        return numeric
    possible = [i for i in numeric if not _is_something_else(words[i])]
    parts = [i for i in possible if any(_kind(words[i]))]
    wholes = [i for i in possible if i not in parts and _is_flow(words[i])]
    # A total that is not named as a flow, and is less than one, totals something else.
    named = [i for i in wholes if names.FLOW.search(words[i])]
    wholes = named + [i for i in wholes if i not in named and not _is_less(grid, i, named)]
    totals = [i for i in wholes if names.TOTAL.search(words[i])]
    if not parts and not wholes:
        raise _no_flow(grid, numeric)
    if len(wholes) > 1 and len(totals) == 1:
        others = [i for i in wholes if i not in totals]
        is_one_way = not any(names.DIRECTION.search(words[i]) for i in others)
        if is_one_way and _excess(grid, totals[0], others) == 0:
            return totals
    if len(wholes) == 1 and _covers(grid, wholes[0], parts):
        return wholes
    unknown = [i for i in possible if i not in parts]
    if not unknown and _are_disjoint([words[i] for i in parts]):
        return _all_parts(grid, parts)
    raise grid.error(
        f"several columns may hold the flow: {grid.listed(possible)}; choose one with "
        f"{grid.options.spell('column', grid.names[(wholes or parts)[0]])}, "
        f"or give several to add them up"
    )


def _chosen(grid: Grid, taken: Collection[int]) -> list[int]:
    columns = [grid.find(name) for name in grid.options.column]
    for i in columns:
        if i in taken or columns.count(i) > 1:
            problem = "holds the time" if i in taken else "is given twice"
            raise grid.error(f'the column "{grid.names[i]}" {problem}; name each flow column once')
    return columns


def _is_numeric(grid: Grid, column: int) -> bool:
    """A column named as a flow counts even if its cells are spoilt, so that they get reported."""
    sample = grid.sample(column)
    if _is_flow(grid.words[column]):
        return any(re.search(r"\d", cell) for cell in sample)
    return 2 * sum(map(is_number, sample)) > len(sample)


def _is_flow(words: str) -> bool:
    is_direction = names.DIRECTION.fullmatch(words)
    return bool(names.FLOW.search(words) or names.TOTAL.search(words) or is_direction)


def _is_less(grid: Grid, column: int, flows: list[int]) -> bool:
    is_total = names.TOTAL.search(grid.words[column])
    return bool(is_total and len(flows) == 1 and _excess(grid, column, flows) < 0)


def _is_something_else(words: str) -> bool:
    words = re.sub(r"(/|\b(per|in)\b)[\w -]*(interval|period|day)|no\.? of", "", words)
    is_label = names.PART.search(words) or (names.PLACE.search(words) and not _is_flow(words))
    return bool(is_label or names.NOT_FLOW.search(words))


def _kind(words: str) -> tuple[bool, bool]:
    """Whether a name speaks of one lane, and whether of one class of vehicles."""
    return bool(names.LANE.search(words)), bool(names.CLASS.search(words))


def _are_disjoint(words: list[str]) -> bool:
    """Lanes alone, or classes alone, each once, and all in one direction."""
    labels = {
        tuple(match[0] for kind in (names.LANE, names.CLASS) for match in kind.finditer(name))
        for name in words
    }
    directions = {match[0] if (match := names.DIRECTION.search(name)) else "" for name in words}
    return len(set(map(_kind, words))) == len(directions) == 1 and len(labels) == len(words)


def _all_parts(grid: Grid, parts: list[int]) -> list[int]:
    is_named = any(_is_flow(text) for text in (grid.title, *(grid.words[i] for i in parts)))
    if not is_named and re.search("speed|occupancy|geschw|vitesse", grid.title):
        raise _no_flow(grid, parts)
    kind = _kind(grid.words[parts[0]])
    if len(parts) == 1 and kind[1]:
        grid.notes.append(
            f'"{grid.names[parts[0]]}" is the only flow, and may be one class of vehicles'
        )
    for i, name in enumerate(grid.words):
        if i not in parts and _kind(name) == kind and not _is_something_else(name):
            grid.notes.append(f'"{grid.names[i]}" holds no numbers, and is not in the sum')
    return parts


def _covers(grid: Grid, whole: int, parts: list[int]) -> bool:
    """Whether the one column that is no lane and no class can be their total."""
    words = grid.words
    same_unit = [i for i in parts if names.period_s(words[i]) == names.period_s(words[whole])]
    lanes = [i for i in same_unit if _kind(words[i]) == (True, False)]
    directions = {m[0] for i in (whole, *parts) if (m := names.DIRECTION.search(words[i]))}
    if parts and len(directions) > 1:
        return False
    if any(_excess(grid, whole, [i]) < 0 for i in same_unit):
        return False
    if len(lanes) > 1 and (excess := _excess(grid, whole, lanes)):
        if excess < 0 and not names.TOTAL.search(words[whole]):
            return False
        grid.notes.append(
            f'"{grid.names[whole]}" was used, but is not the sum of {grid.listed(lanes)}'
        )
    return True


def _excess(grid: Grid, whole: int, parts: list[int]) -> int:
    """The sign of a column less the sum of others, or 0 if they agree within 2%."""
    cells = grid.cells[[whole, *parts]].iloc[:: len(grid.cells) // 500 + 1]
    is_plain = cells.map(re.compile(r"\d{1,9}(\.\d\d?)?", re.ASCII).fullmatch).notna()
    total, *others = cells[is_plain.all(axis=1)].astype(float).sum().tolist()
    return int(total > 1.02 * sum(others)) - int(total < 0.98 * sum(others))


def _no_flow(grid: Grid, numeric: list[int]) -> InputError:
    if not numeric:
        return grid.error(
            f"there is no flow column: none of {grid.listed()} holds counts; "
            f"export the file again with its flows"
        )
    likely = [i for i in numeric if not _is_something_else(grid.words[i]) and _varies(grid, i)]
    example = grid.options.spell("column", likely[0] + 1 if likely else "NAME")
    return grid.error(
        f"no column is named as a flow or a count; if one of {grid.listed(likely or numeric)} "
        f"holds it, give its name or number, as in {example}"
    )


def _varies(grid: Grid, column: int) -> bool:
    """A station's number stays the same, and a row's number rises in even steps."""
    steps = pd.to_numeric(grid.cells[column], errors="coerce").diff().dropna()
    return len(steps) < 2 or steps.nunique() > 1


def read_numbers(grid: Grid, columns: list[int]) -> pd.DataFrame:
    """Each column's values, with NaN where one is missing."""
    cells = pd.concat({i: grid.cells[i] for i in columns}).drop_duplicates()
    cells = cells[~cells.map(is_missing)]
    mark = grid.options.decimal or _decimal_mark(grid, cells)
    values = _readings(cells)[mark]
    if not (is_valid := values.between(0, 1e12, inclusive="left")).all():
        (column, row), cell = cells.index[is_valid.argmin()], cells[~is_valid].iloc[0]
        raise grid.error(
            f'"{cell:.40}" in "{grid.names[column]}" is not a number of vehicles (read with a '
            f"decimal {mark}); correct it, or empty the cell to mark a gap",
            row,
        )
    return pd.DataFrame({i: grid.cells[i].map(values.set_axis(cells)) for i in columns})


def _readings(cells: pd.Series) -> pd.DataFrame:
    """Each cell's value under each decimal mark, or NaN. With an exponent, either mark will do."""
    found = {}
    has_exponent = cells.str.fullmatch(r"[0-9][.,][0-9]+[eE][-+]?[0-9]+")
    for name, (mark, group) in _MARKS.items():
        whole = rf"(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)"
        fits = cells.str.fullmatch(rf"[-+]?{whole}([{mark}]\d*)?([eE][-+]?\d+)?", flags=re.ASCII)
        digits = cells.where(has_exponent, cells.str.replace(f"[{group} '’]", "", regex=True))
        found[name] = digits.str.replace(",", ".").where(fits | has_exponent).astype(float)
    return pd.DataFrame(found)


def _proofs(readings: pd.DataFrame) -> pd.Series:
    """How many cells prove each decimal mark: 12,5 proves the comma, and 1,234 nothing."""
    return readings[readings.count(axis=1) == 1].count()


def _decimal_mark(grid: Grid, cells: pd.Series) -> str:
    readings = _readings(cells)
    if _proofs(readings).any():
        return str(_proofs(readings).idxmax())
    doubts = readings.assign(cell=cells).dropna().query("point != comma")
    if doubts.empty:
        return "point"
    (column, row), point, comma, cell = next(doubts.itertuples())
    # Vehicles come whole, so the rest of the file may confirm a thousands mark, but no fraction.
    whole, other = ("point", "comma") if "," in cell else ("comma", "point")
    rest = [cell for i in range(len(grid.names)) for cell in grid.sample(i)]
    proofs = _proofs(_readings(pd.Series(rest, dtype=object)))
    if not proofs[other] and (proofs[whole] or (grid.form.endswith("commas") and "," in cell)):
        return whole
    raise grid.error(
        f'"{cell}" in "{grid.names[column]}" may be {point:g} or {comma:g}; name the decimal mark '
        f"with {grid.options.spell('decimal', 'point', 'comma')}",
        row,
    )
