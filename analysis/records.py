"""What a study is made of. The same records are stored in its folder and read from it."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

from platoonlab.analysis.quantities import declared
from platoonlab.harness.loading.spec import ROADSIDE
from platoonlab.harness.output.result import CLASSES, TRIP, RunResult
from platoonlab.harness.sumo.probes.orders import DELAYS
from platoonlab.scenarios.keys.table import FrozenDict

FINDINGS = ("gain", "not shown", "no gain", "harm")
"""What a case of a stress test can show."""
CAP = "ideal cap"
"""The name of the row without control whose inflow is capped."""
CEILING = "ceiling (even departures)"
SENT = "platoons sent to lane"
"""With a lane's number, this names the row of platoons that form on the road and keep that lane."""
MEASURING = "calibration"
"""This stands for the controller in the setup of a calibration, whose result has only metrics."""
NUDGE = "nudge"
GUARDED, GUARDED_SHARE = "following.guarded_s", "following.guarded_share"
SMALL_SHARE = 0.01
"""Where an interval rules out a gain or a loss of this share, there is said to be none."""
NOTICED_S = 30.0
"""A vehicle that loses or gains more than this is counted."""
PERCENTILES = tuple(half / 2 for half in range(1, 200))
_SHORTCUTS = {
    "network_teleports": (1, "more teleports"),
    "calibrators.removed": (1, "more vehicles removed by calibrators"),
    "calibrators.added": (-1, "fewer vehicles added by calibrators"),
}
"""By measure: the direction in which an imported road's own rules flatter a row, and its words."""


def baseline_name(has_law: bool) -> str:
    """What gains are measured against, in a study with or without a following law."""
    return "no law or coordination" if has_law else "no coordination"


@dataclass(frozen=True)
class Estimate:
    """A mean and its 95% interval. One seed has no interval, so its ends are None."""

    mean: float
    low: float | None = None
    high: float | None = None

    @property
    def margin(self) -> float | None:
        """Half the interval's width."""
        return None if self.high is None else self.high - self.mean

    @property
    def negated(self) -> "Estimate":
        """This estimate with the other sign."""
        return Estimate(*(None if x is None else 0.0 - x for x in (self.mean, self.high, self.low)))  # type: ignore[arg-type]

    @property
    def above_zero(self) -> bool:
        """Whether the whole interval is positive."""
        return self.low is not None and self.low > 0

    @property
    def below_zero(self) -> bool:
        """Whether the whole interval is negative."""
        return self.high is not None and self.high < 0


@dataclass(frozen=True)
class Measure:
    """A measure's mean under a strategy and without control, and the paired cut in it."""

    mean: float
    baseline: float
    gain: Estimate
    """The gain is a cut, except in an objective that is to be raised."""
    seeds: int | None = None
    """On how many of the row's seeds both runs have a value, if that is not all of them."""

    @property
    def gain_percent(self) -> float | None:
        """The gain as a share of the uncontrolled value."""
        return 100 * self.gain.mean / abs(self.baseline) if self.baseline else None


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What was run, apart from the seed."""

    key: str
    """A hash that is equal for runs and rows of the same setup."""
    controller: str
    reference: str
    """What `--controller` takes to get the controller again."""
    fingerprint: str = ""
    params: Mapping[str, Any] = field(default_factory=dict)
    engine: str
    actuation: str
    overrides: Mapping[str, Any] = field(default_factory=dict)
    """Scenario keys that differ from the study's scenario."""
    headway_s: float | None = None
    """The headway is 0 without coordination, and None for a controller that has none."""
    fuel: bool = False
    is_watch: bool = False
    """Whether the controller only watched a run without control, to take its metrics there."""
    watches: tuple[str, ...] = ()
    """The keys of the watches that give these runs their metrics without control."""
    safety: bool = False
    measured: Mapping[str, Any] = field(default_factory=dict)
    """The keys of the model that was calibrated for these overrides, if the study's was stale."""

    @property
    def is_nudge(self) -> bool:
        """Whether it is a run without control, but for a harmless nudge."""
        return (self.controller, self.reference) == (NUDGE, "none")


@dataclass(frozen=True)
class StudyRun:
    """One finished run."""

    setup: Setup
    seed: int
    result: RunResult
    inputs: Mapping[str, str | None] = field(default_factory=dict)
    """The files that its controller read, each with a digest of its content."""
    machine: Mapping[str, str] = field(default_factory=dict)
    """The Python, system and processor that made it."""
    uncontrolled: Mapping[str, float] = field(default_factory=dict)
    """What its controller measured while it watched the same seed without control."""
    batch: str = field(default="", compare=False)
    """A token that is equal, in the shared store, for the runs that one command made."""
    stem: str = ""
    """What the names of its files start with."""

    def file(self, table: str) -> str:
        """Where in a study's folder its `trips` or its `trajectories` are, if they were kept."""
        # Folders from before runs had a stem name their files in this way.
        identity = json.dumps([self.setup.key, sorted(self.inputs.items())]).encode()
        stem = self.stem or hashlib.sha256(identity).hexdigest()[:12]
        return f"{table}/{stem}-{self.seed}.csv.gz"

    def watched(self, find: Callable[[tuple[str, int]], "StudyRun | None"]) -> Self:
        """The run with what its watches measured. `find` gives a run by its key and seed.

        A run of no coordination takes that for its own metrics, the first watch's before others'.
        """
        if not self.setup.watches:
            return self
        watches = filter(None, (find((key, self.seed)) for key in reversed(self.setup.watches)))
        seen = FrozenDict(item for watch in watches for item in watch.result.metrics.items())
        if self.setup.reference == "none":
            return replace(self, result=replace(self.result, metrics=seen))
        return replace(self, uncontrolled=seen)


@dataclass(frozen=True, kw_only=True)
class ControllerFiles:
    """The source of one of a user's controllers. Its files go by their names in one folder."""

    entry: str
    """What `--controller` takes in that folder."""
    digests: Mapping[str, str]
    paths: Mapping[str, str]
    """Where each file lay, from the folder in which the study started."""
    kept_in: str = ""
    """For an excerpt of a script or a notebook: that folder, within the study's."""
    is_object: bool = False

    @property
    def code(self) -> dict[str, str]:
        """The digests of its modules."""
        return {name: digest for name, digest in self.digests.items() if name.endswith(".py")}


@dataclass(frozen=True)
class MissingRun:
    """A run that failed twice."""

    setup: Setup
    seed: int
    reason: str
    command: str


@dataclass(frozen=True, kw_only=True)
class OwnGains:
    """What single vehicles gain, each against its own trip without control.

    The intervals are over the seeds, because the vehicles of one run are not independent.
    """

    p95_s: Measure
    """The 95th percentile of a run's trips."""
    losing: Estimate
    """The share of the vehicles that lose more than `NOTICED_S`."""
    gaining: Estimate
    losing_by_chance: Estimate | None = None
    """The share that lose as much under the nudge."""
    losing_beyond_chance: Estimate | None = None
    """`losing` less `losing_by_chance`, seed by seed."""
    percentiles_s: tuple[float, ...]
    """The gains at `PERCENTILES`, over all seeds."""
    unpaired: int = 0
    """The trips that have no counterpart in the other run."""


@dataclass(frozen=True, kw_only=True)
class _Extensible:
    """A record to which a kind of study can add records of its own."""

    extra: Mapping[str, Any] = field(default_factory=dict)
    """Those records by name. Each can also be read as an attribute."""

    if not TYPE_CHECKING:  # A type checker would take every misspelt attribute for one of them.

        def __getattr__(self, name: str) -> Any:
            if name in vars(self).get("extra", ()):
                return self.extra[name]
            return object.__getattribute__(self, name)


class _Reads:
    """A typed attribute of `Row`, which reads one number from the row's statistics."""

    def __init__(self, read: Callable[["Row"], float | None]) -> None:
        self._read = read

    def __get__(self, row: "Row | None", owner: type) -> float | None:
        return None if row is None else self._read(row)


@dataclass(frozen=True, kw_only=True)
class Row(_Extensible):
    """A strategy against no coordination, over the seeds on which both have the objective.

    `levels` and `measures` hold its statistics, and attributes such as `gain_s` read from them.
    """

    strategy: str
    setup: Setup
    baseline_key: str
    """The `Setup.key` of the uncontrolled runs that the gains refer to."""
    seeds: tuple[int, ...]
    levels: Mapping[str, Estimate] = field(default_factory=dict)
    """By name, the mean under this strategy of each measure and metric that its runs have."""
    measures: Mapping[str, Measure] = field(default_factory=dict)
    """By name, each measure and metric that the baseline has too, paired seed by seed."""
    changes_lane: bool = False
    """Whether more platoons passed the bottleneck in another lane than without control."""
    invalid_runs: int = 0
    """The row's and its baseline's runs that lost vehicles, collided or teleported."""
    missing_seeds: int = 0
    undefined_seeds: int = 0
    """The seeds that finished, but are left out because a run has no value of the objective."""
    objective: str = TRIP
    """The measure by which the study judges."""
    maximize: bool = False
    interventions: Mapping[str, float] = field(default_factory=dict)
    """How often in a run, on average, each of its controller's TraCI commands changed something."""
    alterations: tuple[str, ...] = ()
    """How those commands changed the experiment itself, in any of the runs."""
    ceiling_share: Estimate | None = None
    """The gain over the ceiling's, where that is clear of zero, with Fieller's interval."""
    case: str | None = None
    """The name of the assumptions that it ran under, in a study that has several."""
    joint_gain: Estimate | None = None
    """The gain, with an interval that allows for the number of cases."""
    finding: str | None = None
    """What that interval shows: one of `FINDINGS`."""
    own_gains: OwnGains | None = None
    """What single vehicles gain, in the rows that a study with the trips reports."""

    def mean_of(self, name: str) -> float | None:
        """A measure's mean under this strategy, or None if the runs lack it."""
        statistic = self.levels.get(name) or self.measures.get(name)
        return statistic.mean if statistic else None

    def change_in(self, name: str) -> Estimate | None:
        """A measure under this strategy less the same without control, seed by seed."""
        if (measure := self.measures.get(name)) is None:
            return None
        return measure.gain if name == self.objective and self.maximize else measure.gain.negated

    def gain_in(self, name: str) -> Estimate | None:
        """A measure's change, with a plus where this strategy is better than no control."""
        if (change := self.change_in(name)) is None:
            return None
        is_raised = declared(name).more_is_better or (name == self.objective and self.maximize)
        return change if is_raised else change.negated

    @property
    def aim(self) -> Measure | None:
        """The objective, by which rows are ranked and judged."""
        return self.measures.get(self.objective)

    @property
    def level(self) -> Estimate | None:
        """The objective's own mean under this strategy."""
        return self.levels.get(self.objective)

    @property
    def shortcuts(self) -> dict[str, float]:
        """What else shortens the trips of a row that gains, and how often in a run."""
        if not (self.aim and self.aim.gain.mean > 0):
            return {}
        excess = {
            words: sign * (measure.mean - measure.baseline)
            for name, (sign, words) in _SHORTCUTS.items()
            if name != self.objective and (measure := self.measures.get(name))
        }
        return {words: count for words, count in excess.items() if count > 0}

    @property
    def headway_s(self) -> float | None:
        """The headway is 0 without coordination, and None for a controller that has none."""
        return self.setup.headway_s

    @property
    def is_baseline(self) -> bool:
        """Whether this is the row of no coordination itself."""
        return self.setup.key == self.baseline_key

    @property
    def has_law(self) -> bool:
        """Whether a following law drove in its runs."""
        return GUARDED in self.levels

    @property
    def delays_platoons(self) -> bool:
        """Whether its controller may have delayed a platoon, so that the actuation matters."""
        if (delays := self.mean_of(DELAYS)) is not None or self.has_law:
            return bool(delays)
        return not set(self.setup.reference.split("+")) <= {"none", *ROADSIDE}

    @property
    def is_ceiling(self) -> bool:
        """Whether this is the row of platoons that depart evenly."""
        return self.strategy == CEILING

    @property
    def gain(self) -> Estimate | None:
        """The gain in seconds a trip, with its interval. Positive is better."""
        return self.measures[TRIP].gain if TRIP in self.measures else None

    @property
    def class_times_s(self) -> dict[str, float]:
        """The mean trip of each class of vehicles that the runs have."""
        times_s = {kind: self.mean_of(f"{kind}_time_s") for kind in CLASSES}
        return {kind: time_s for kind, time_s in times_s.items() if time_s is not None}

    @property
    def class_gains_s(self) -> dict[str, Estimate]:
        """The gain of each class of vehicles that the runs have."""
        paired = {kind: self.measures.get(f"{kind}_time_s") for kind in CLASSES}
        return {kind: measure.gain for kind, measure in paired.items() if measure}

    mean_travel_time_s = _Reads(lambda row: row.mean_of(TRIP))
    vht = _Reads(lambda row: row.mean_of("vht"))
    off_ramp_blocked_s = _Reads(lambda row: row.mean_of("off_ramp_blocked_s"))
    cut_short_share = _Reads(lambda row: row.mean_of("cut_short_share"))
    intact_share = _Reads(lambda row: row.mean_of("intact_share"))
    off_lane_share = _Reads(lambda row: row.mean_of("off_lane_share"))
    baseline_time_s = _Reads(lambda row: row.measures[TRIP].baseline if row.gain else None)
    gain_percent = _Reads(lambda row: row.measures[TRIP].gain_percent if row.gain else None)
    gain_s = _Reads(lambda row: row.gain.mean if row.gain else None)
    gain_low_s = _Reads(lambda row: row.gain.low if row.gain else None)
    gain_high_s = _Reads(lambda row: row.gain.high if row.gain else None)


@dataclass(frozen=True, kw_only=True)
class Findings(_Extensible):
    """What one kind of study makes of its runs."""

    verdict: str
    rows: tuple[Row, ...] = ()
    """The rows of `table.csv`."""
    varied: tuple[str, ...] = ()
    """The controller parameter or the scenario keys that differ from row to row."""
    baseline: Row | None = None
    """No coordination on the fresh seeds, where a best setting was sought."""
    theory: Row | None = None
    """Theory's optimal headway, on the same seeds."""
    chosen: Row | None = None
    """The best setting, on the seeds that chose it. Its gain is biased upwards."""
    optimum: Row | None = None
    """The best setting, on fresh seeds. It is no coordination where nothing did better."""
    defaults: Row | None = None
    """Where parameters were tuned: the controller without tuning, on the fresh seeds."""
    over_defaults: Row | None = None
    """`optimum` paired with `defaults`, in place of no coordination."""
    theory_share: float | None = None
    """Theory's gain over the optimum's, where both gain and the optimum clearly does."""
    lanes: tuple[Row, ...] = ()
    """No coordination, with the platoons in each other lane."""
    ceilings: tuple[Row, ...] = ()
    """For each baseline of `rows`: the same platoons, departing evenly at no cost."""
    ceiling: Row | None = None
    """The ceiling on the fresh seeds."""
    nudges: tuple[Row, ...] = ()
    """With the trips: each baseline of the rows reported, under a harmless nudge."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def has_cases(self) -> bool:
        """Whether the rows fall into named cases."""
        return any(row.case for row in self.rows)

    @property
    def baseline_name(self) -> str:
        """What the gains are measured against."""
        return baseline_name(any(row.has_law for row in self.rows))
