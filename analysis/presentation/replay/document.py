"""The replay as one HTML file, with its script, its style and its data inside.

The data are JSON for the facts, and packed numbers for the paths. `page/recording.js` unpacks them.
"""

import base64
import hashlib
import json
import re
import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from platoonlab.analysis.presentation.cells import number
from platoonlab.analysis.presentation.plots.style import SPEED_COLOURS
from platoonlab.analysis.presentation.replay.drawing import (
    GAIN_COLOURS,
    GAIN_SHARE,
    courses,
)
from platoonlab.analysis.presentation.replay.pair import (
    Clock,
    Divergence,
    Floats,
    Ints,
    Pair,
    RecordedRun,
    clock_text,
)
from platoonlab.scenarios.errors import InputError

MAX_BYTES = 15_000_000
"""Most mail servers take a file of this size."""
_FILES = Path(__file__).with_name("page")
_TENTHS = 10
"""Positions and speeds are kept to a tenth of a metre, and of a metre a second."""
_ORDER_COLUMNS = ["time_s", "platoon", "order", "value", "fate", "note", "cause", "received_s"]


def to_html(
    pair: Pair, divergence: Divergence, origin: str, warnings: Sequence[str]
) -> tuple[str, list[str]]:
    """The page, and its notes on what it leaves out. `origin` says where the runs are from."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FILES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    render = partial(
        environment.get_template("replay.html.jinja").render,
        pair=pair,
        trips_s=[number(run.result.mean_travel_time_s, "s") for run in pair.runs],
        gain_s=number(pair.gain_s, "s", signed=True).replace("-", "−"),
        sentence=divergence.sentence,
        origin=origin,
        warnings=warnings,
        is_part=_is_part(pair),
        has_alarms=pair.runs[0].footage.alarms is not None,
        policy=script_policy(),
        style=(_FILES / "style.css").read_text("utf-8"),
        script=_script(),
        facts=base64.b64encode(_packed_facts(pair, divergence)).decode(),
    )
    for thinning in (2**power for power in range(len(pair.clock.times_s).bit_length())):
        notes = _notes(pair, thinning)
        page = render(notes=notes, paths=base64.b64encode(_packed_paths(pair, thinning)).decode())
        if len(page.encode(errors="replace")) <= MAX_BYTES:
            return page, notes
    raise InputError(
        f"the trips and orders of these runs alone fill {MAX_BYTES / 1e6:g} MB; "
        "choose a part with --from and --to"
    )


def script_policy() -> str:
    """The part of a Content-Security-Policy that lets the page's script run, and no other."""
    checksum = base64.b64encode(hashlib.sha256(_script().encode()).digest()).decode()
    return f"script-src 'sha256-{checksum}'"


@cache
def _script() -> str:
    """The modules as one, since a file that stands alone cannot import. Only `main.js` acts."""
    paths = sorted(_FILES.glob("*.js"), key=lambda path: (path.name == "main.js", path.name))
    source = "\n".join(path.read_text("utf-8") for path in paths)
    return re.sub(r'(?m)^import \{[^}]*\} from "[^"]+";\n|^export ', "", source)


def _is_part(pair: Pair) -> bool:
    return bool(pair.clock.first_step or pair.clock.last_step < pair.steps - 1)


def _notes(pair: Pair, thinning: int) -> list[str]:
    clock, notes = pair.clock, []
    if _is_part(pair):
        part = " to ".join(clock_text(clock.times_s[end]) for end in (0, -1))
        notes.append(f"It shows the part from {part}. The mean trips are those of the whole runs.")
    if clock.last_step == pair.steps - 1 and pair.last_trip_s > pair.steps * clock.step_s + 1:
        notes.append("Some trips count on beyond the last step, so the time saved jumps there.")
    if pair.has_other_roads:
        notes.append("Only the corridor is drawn. The trips and the time saved cover all roads.")
    if clock.stride * thinning > 1:
        notes.append(
            f"To stay within {MAX_BYTES / 1e6:g} MB, it keeps the vehicles' places only every "
            f"{thinning * clock.frame_s:g} s. A shorter part, chosen with --from and --to, has "
            "every step."
        )
    return notes


def _packed_facts(pair: Pair, divergence: Divergence) -> bytes:
    """All the page's data but the paths. No thinning changes them."""
    clock, speed_map = pair.clock, pair.speed_map
    facts = {
        "firstS": clock.times_s[0],
        "lastS": clock.times_s[-1],
        "chartFrameS": clock.frame_s,
        "roadM": pair.road_m,
        "topSpeedMps": pair.top_speed_mps,
        "topGainMps": round(GAIN_SHARE * pair.top_speed_mps),
        "speedColours": SPEED_COLOURS,
        "gainColours": GAIN_COLOURS,
        "divergence": {"timeS": divergence.time_s, "positionM": divergence.position_m},
        "savedS": pair.saved_s.round(4).tolist(),
        "speedMap": {
            "edgesS": speed_map.edges_s.tolist(),
            "edgesM": speed_map.edges_m.tolist(),
            "lanes": [[lane, _listed(mps, 1)] for lane, mps in speed_map.gains_mps.items()],
        },
        "vehicles": _vehicles(pair),
        "runs": [
            {
                **_run_facts(run, _numbers(pair)),
                "queueVeh": states.queue_veh.tolist(),
                "waiting": [[way, veh.tolist()] for way, veh in pair.waiting_veh(run).items()],
            }
            for run, states in zip(pair.runs, pair.states, strict=True)
        ],
    }
    return zlib.compress(json.dumps(facts, separators=(",", ":"), allow_nan=False).encode())


def _packed_paths(pair: Pair, thinning: int) -> bytes:
    """Every vehicle's path in both runs, at each `thinning`th frame of the pair's clock."""
    clock = replace(pair.clock, stride=thinning * pair.clock.stride)
    columns = [np.array([round(1000 * clock.frame_s)])]
    for run in pair.runs:
        columns += _tracks(run, clock, _numbers(pair))
    # The numbers are noise to a search for repeats, which would take five times as long.
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    return b"".join(packer.compress(_planes(column)) for column in columns) + packer.flush()


def _tracks(run: RecordedRun, clock: Clock, numbers: dict[str, int]) -> list[Ints]:
    """A track is one vehicle in frames that follow one another.

    A speed and a way are given as changes. A position is given as how far it lies from where the
    speed would have led, which is mostly nothing.
    """
    frames, samples = clock.frames_of(run.footage)
    on_page = np.array([numbers[body.name] for body in run.footage.vehicles], dtype=int)
    order = np.argsort(samples["vehicle"], kind="stable")
    vehicles, frames, ways = (
        on_page[samples["vehicle"][order]],
        frames[order],
        samples["way"][order],
    )
    positions, speeds = (
        np.rint(_TENTHS * samples[name][order]).astype(int) for name in ("position_m", "speed_mps")
    )
    starts = np.flatnonzero((_changes(vehicles + 1) != 0) | (_changes(frames) != 1))
    driven = speeds * round(1000 * clock.frame_s) // 1000
    return [
        *(vehicles[starts], frames[starts], np.diff(starts, append=len(frames))),
        *(_changes(ways), _changes(speeds), _changes(positions) - driven),
    ]


def _changes(values: Ints) -> Ints:
    return np.diff(values, prepend=0)


def _planes(column: Ints) -> bytes:
    """A column's length and its width in bytes, then all its lowest bytes, and so on.

    The numbers 0, −1, 1, −2 are written as 0, 1, 2, 3, so the higher bytes are nearly all 0.
    """
    folded = ((column << 1) ^ (column >> 63)).astype("<u4")
    width = (int(folded.max(initial=0)).bit_length() + 7) // 8
    planes = folded.view(np.uint8).reshape(-1, 4).T[:width]
    return np.array([len(column), width], "<u4").tobytes() + planes.tobytes()


def _numbers(pair: Pair) -> dict[str, int]:
    """The number by which the page knows each vehicle that either run shows."""
    names = dict.fromkeys(body.name for run in pair.runs for body in run.footage.vehicles)
    return {name: number for number, name in enumerate(names)}


def _vehicles(pair: Pair) -> list[list[object]]:
    bodies = {body.name: body for run in pair.runs for body in run.footage.vehicles}
    return [
        [name, round(length_m, 1), *map(int, kinds)] for name, length_m, *kinds in bodies.values()
    ]


def _run_facts(run: RecordedRun, numbers: dict[str, int]) -> dict[str, Any]:
    footage, road = run.footage, run.footage.road
    trips = run.trips.reindex(list(numbers))
    memberships = [m for m in footage.memberships if m.vehicle in numbers]
    shown = {m.platoon for m in memberships}
    orders = run.orders.dropna(subset="platoon")
    orders = orders[orders.platoon.isin([footage.platoon_ids[p] for p in shown])]
    alarms = [[a.time_s, a.kind, numbers.get(a.vehicle)] for a in footage.alarms or ()]
    return {
        "title": run.title,
        "ways": [
            [way.kind, way.lane, way.is_dead_end, course]
            for way, course in zip(road.ways, courses(road), strict=True)
        ],
        "bottlenecksM": road.bottlenecks_m,
        "restrictions": road.restrictions,
        "signals": road.signals,
        "trips": {
            "plannedS": _listed(trips.planned_s.to_numpy(), 2),
            "departS": _listed(trips.depart_s.to_numpy(), 2),
            "arrivalS": _listed(trips.arrival_s.to_numpy(), 2),
            "travelS": _listed(trips.travel_time_s.to_numpy(), 3),
        },
        "platoonIds": footage.platoon_ids,
        "memberships": [[numbers[name], *rest] for name, *rest in memberships],
        "regroupings": [r for r in footage.regroupings if r.platoon in shown or r.source in shown],
        "orders": _rows(orders[_ORDER_COLUMNS]),
        "alarms": None if footage.alarms is None else alarms,
    }


def _listed(values: Floats, decimals: int) -> list[float | None]:
    """An array as one list, row after row, with None for NaN."""
    return [None if x != x else x for x in values.round(decimals).ravel().tolist()]


def _rows(frame: pd.DataFrame) -> list[list[object]]:
    return [[None if x != x else x for x in row] for row in frame.to_numpy(object).tolist()]
