"""No coordination with the platoons in each other lane, which any gain should be read beside."""

from collections.abc import Sequence

from platoonlab.analysis.execution.variants import Variant, make_baseline
from platoonlab.analysis.records import Row
from platoonlab.analysis.statistics.rows import best_row
from platoonlab.analysis.studies.verdicts import judge
from platoonlab.scenarios.road import road_of

NO_LANES = "No other lanes are shown: that needs SUMO, and one scenario for all rows."


def lane_variants(baseline: Variant) -> dict[str, Variant]:
    """The baseline in every other lane, by its row's name. Only SUMO has lanes."""
    scenario, specs, options = baseline.scenario, baseline.watchers, baseline.options
    return {
        f"none, platoons in lane {n}": make_baseline(scenario, specs, options, {"platoons.lane": n})
        for n in road_of(scenario).platoon_lanes
        if n != scenario.platoons.lane and options.engine == "sumo"
    }


def lane_notes(rows: Sequence[Row], asked: bool) -> tuple[str, ...]:
    """Says so if a better lane gains without any control, or if there are no lanes to show."""
    if asked and not rows:
        return (NO_LANES,)
    best = best_row(rows)
    if best is None or best.aim is None or not best.aim.gain.above_zero:
        return ()
    lane = best.setup.overrides["platoons.lane"]
    return (judge(f"With no control at all, driving the platoons in lane {lane}", best),)
