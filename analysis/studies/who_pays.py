"""Who pays: each vehicle's own gain, beside what chance alone does to it."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from platoonlab.analysis.execution.runner import Batch
from platoonlab.analysis.execution.variants import Variant, make_nudge
from platoonlab.analysis.records import (
    NOTICED_S,
    NUDGE,
    PERCENTILES,
    Findings,
    Measure,
    OwnGains,
    Row,
)
from platoonlab.analysis.statistics.intervals import estimate
from platoonlab.analysis.statistics.rows import make_row
from platoonlab.analysis.studies.reporting import Plan
from platoonlab.scenarios.errors import InputError

TripsFile = Callable[[str, int], Path]
"""Of a finished run, given its setup's key and its seed."""

_HEADLINE = ("theory", "defaults", "optimum")


def with_own_gains(
    found: Findings, variants: Mapping[str, Variant], file_of: TripsFile
) -> Plan[Findings]:
    """The findings, with the vehicles' own gains in each row reported, and a nudge beside them."""
    headline = {name: row for name in _HEADLINE if (row := getattr(found, name))}
    reported = [
        row
        for row in (headline.values() if found.optimum else found.rows)
        if row.gain and not row.is_baseline
    ]
    if not reported:
        return found
    seeds: dict[str, set[int]] = defaultdict(set)
    for row in reported:
        seeds[row.baseline_key].update(row.seeds)
    nudged = {key: make_nudge(variants[key]) for key in seeds}
    frame = yield Batch("Nudge", list(nudged.values()), sorted(set().union(*seeds.values())))

    nudges, by_chance = {}, {}
    for key, variant in nudged.items():
        row = make_row(frame, NUDGE, variant.setup, variants[key].setup, sorted(seeds[key]))
        own, by_chance[key] = own_gains(row, file_of, pd.Series(dtype=float))
        nudges[key] = replace(row, own_gains=own, measures={}, interventions={}, alterations=())

    def paired(row: Row) -> Row:
        if row not in reported:
            return row
        return replace(row, own_gains=own_gains(row, file_of, by_chance[row.baseline_key])[0])

    warnings = [
        "Some runs with the nudge, or their baselines, are INVALID, so the share that loses by "
        "chance cannot be trusted."
    ] * any(row.invalid_runs for row in nudges.values())
    baselines = dict.fromkeys((row.baseline_key, row.case) for row in reported)
    return replace(
        found,
        **{name: paired(row) for name, row in headline.items()},  # type: ignore[arg-type]
        rows=tuple(map(paired, found.rows)),
        nudges=tuple(replace(nudges[key], case=case) for key, case in baselines),
        warnings=(*found.warnings, *warnings),
    )


def own_gains(
    row: Row, file_of: TripsFile, by_chance: "pd.Series[float]"
) -> tuple[OwnGains | None, "pd.Series[float]"]:
    """The row's own gains, and by seed the share that lose. `by_chance` is that under the nudge."""
    lines, pooled_s, unpaired = {}, [], 0
    for seed in row.seeds:
        before, after = (_trips_s(file_of(key, seed)) for key in (row.baseline_key, row.setup.key))
        # Rounding keeps a loss of exactly the threshold from being counted.
        differences_s = (before - after).round(6)
        gains_s, unpaired = differences_s.dropna(), unpaired + int(differences_s.isna().sum())
        if len(gains_s):
            pooled_s.append(gains_s.to_numpy())
            shares = (gains_s < -NOTICED_S).mean(), (gains_s > NOTICED_S).mean()
            lines[seed] = (*shares, before.quantile(0.95), after.quantile(0.95))
    columns = ["losing", "gaining", "before", "after"]
    runs = pd.DataFrame.from_dict(lines, "index", float, columns)
    losing, gaining = estimate(runs["losing"]), estimate(runs["gaining"])
    if not (losing and gaining and (cut := estimate(runs["before"] - runs["after"]))):
        return None, runs["losing"]
    found = OwnGains(
        p95_s=Measure(float(runs["after"].mean()), float(runs["before"].mean()), cut),
        losing=losing,
        gaining=gaining,
        losing_by_chance=estimate(by_chance.reindex(runs.index)),
        losing_beyond_chance=estimate(runs["losing"] - by_chance),
        percentiles_s=tuple(np.percentile(np.concatenate(pooled_s), PERCENTILES).round(3).tolist()),
        unpaired=unpaired,
    )
    return found, runs["losing"]


def _trips_s(path: Path) -> "pd.Series[float]":
    """By vehicle. One that is due at another time is another vehicle, whatever its id."""
    types = {"id": "str", "planned_s": "float", "travel_time_s": "float"}
    try:
        # A user's vehicle may be called NA. One that SUMO discarded has no trip.
        trips = pd.read_csv(
            path, usecols=list(types), dtype=types, keep_default_na=False, na_values=[""]
        )
    except (OSError, EOFError, ValueError, zlib.error):
        raise InputError(f"{path} is damaged; delete it, and repeat the command") from None
    return trips.dropna().set_index(["id", "planned_s"])["travel_time_s"]
