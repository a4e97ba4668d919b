"""The fit of a scenario's demand and drivers to its detectors, judged on data that it never saw.

The sampler is seeded and is told the results in a fixed order. So the same command proposes the
same candidates, finds their runs stored, and in that way resumes.
"""

import math
import statistics
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from platoonlab.analysis.detectors.comparison import Comparison
from platoonlab.analysis.detectors.criteria import FLOW_ERROR, JOURNEY_ERROR, Fit, fit_of
from platoonlab.analysis.detectors.demand import DemandFit
from platoonlab.analysis.execution.runner import Batch, Outcomes, completed
from platoonlab.analysis.execution.worker import Failure, FinishedRun
from platoonlab.analysis.ranges import checked_ends, load_optuna, tidy
from platoonlab.harness.engines import RunOptions
from platoonlab.scenarios.errors import InputError, RunError, first_few
from platoonlab.scenarios.keys.drivers import ATTRIBUTES
from platoonlab.scenarios.road.demand import Floats
from platoonlab.scenarios.road.road import Keys, Road
from platoonlab.scenarios.roads import road_of

BUDGET = 200
_USUAL = {"tau": (0.8, 2.2), "sigma": (0.0, 0.9), "speedFactor": (0.7, 1.3)}
"""They set the capacity, its drop, and the free speed."""
_TUNABLE = ("drivers.", "demand.", "network.changes.", "events.", "road.speed_limit_mps")
_AT_ONCE = 6
"""Candidates in a round. It does not follow the cores, or the result would."""
_RANDOM_STARTS = 12
_FINALISTS = 4
_CORRECTIONS = 3
_ONE_IN = 3
"""One station in so many is held back."""

Values = Mapping[str, float]
Ranges = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Parameter:
    """A fitted key."""

    value: float | None
    """None if no candidate beat the scenario's own drivers."""
    searched: tuple[float, float]
    as_good: tuple[float, float] | None
    """The span of the candidates that fit as well, within the noise of a run."""

    @property
    def is_determined(self) -> bool:
        """Whether the data rule out at least half of the range."""
        low, high = self.as_good or self.searched
        return high - low <= (self.searched[1] - self.searched[0]) / 2


@dataclass(frozen=True, kw_only=True)
class DetectorFit:
    """What `calibrate --detectors` found. Every `Fit` is from seeds that took no part in it."""

    keys: Keys
    """The overrides that make the fitted scenario."""
    parameters: Mapping[str, Parameter]
    origins_vph: Mapping[str, tuple[float, float]]
    """Each origin's mean demand, as given and as fitted."""
    undetermined: tuple[str, ...]
    """The keys and the origins that the data do not determine."""
    held_back: str
    """What the fit did not see, in words."""
    start: Fit
    """The scenario as it was given, on the data that were held back."""
    fitted: Fit
    """The fitted scenario on those data."""
    start_on_all: Fit
    fitted_on_all: Fit
    waiting_share: float
    """The share of the fitted trips' time that is spent waiting to enter."""
    runs: int
    readings: pd.DataFrame = field(repr=False, compare=False)
    """The fitted scenario beside the measurements, as in `validate`'s `intervals.csv`."""

    def warnings(self) -> Iterator[str]:
        """What makes the fitted values doubtful."""
        for key, parameter in self.parameters.items():
            low, high = parameter.searched
            is_inside = parameter.value is None or (
                min(parameter.value - low, high - parameter.value) > 0.03 * (high - low)
            )
            if not is_inside and parameter.is_determined:
                yield f"{key} is at the end of its range, so a better value may lie beyond it"
        if self.waiting_share > JOURNEY_ERROR:
            yield (
                f"{self.waiting_share:.0%} of the fitted trips' time is a wait to enter, which no "
                "station sees; start the road further upstream, or let its entry admit more"
            )
        if far := [name for name, (a, b) in self.origins_vph.items() if not a / 4 <= b <= 4 * a]:
            yield (
                f"the demand of {first_few(far, 8)} is changed over fourfold; check whether the "
                "stations on either side miscount, or the network lacks a ramp between them"
            )


class Fitting:
    """One fit. All that can be wrong with its arguments is raised as it is made."""

    def __init__(
        self,
        comparison: Comparison,
        tune: Mapping[str, object] | None,
        budget: int | None,
        held_back: Collection[str] | None,
        seeds: range,
    ) -> None:
        self._optuna, self._comparison, self._seeds = load_optuna("--detectors"), comparison, seeds
        self._ranges = _ranges(road_of(comparison.scenario), tune)
        self._is_seen, self._held_back = _seen_lines(comparison.grid, held_back)
        is_tuned = any(key.endswith(("_vph", ".scale")) for key in self._ranges)
        self._demand = None if is_tuned else DemandFit(comparison, self._is_seen)
        fixed = (2 + _FINALISTS + _CORRECTIONS) * len(seeds) + 2 * len(self._ranges)
        budget = BUDGET if budget is None else budget
        if type(budget) is not int or budget < fixed + _AT_ONCE:
            raise InputError(
                f"--budget {budget!r} is too small: use at least {fixed + _AT_ONCE} runs, or fewer "
                "--seeds"
            )
        self._rounds = (budget - fixed) // _AT_ONCE
        self._asked: set[tuple[str, int]] = set()
        for end in (0, 1):
            comparison.variant(RunOptions(), {key: span[end] for key, span in self._ranges.items()})

    def fit(self, run: Callable[[Batch], Outcomes], fresh_seeds: range) -> DetectorFit:
        """Estimate the demand, search the drivers, correct the demand, and judge the result."""
        self._run_batch, demand, grid = run, self._demand, self._comparison.grid
        counted = (
            demand.keys(demand.factors(demand.arrivals_vph(grid, "measured"))) if demand else {}
        )
        tried = list(self._search(counted))
        ranked = [values for loss, values in sorted(tried, key=lambda t: t[0]) if loss < math.inf]
        # The best of many single runs was also lucky, so the first few meet on common seeds.
        finalists: list[Values] = [{}, *ranked[: _FINALISTS - 1]]
        finals = self._run("Finalists", [{**counted, **v} for v in finalists], self._seeds)
        values, runs = min(zip(finalists, finals, strict=True), key=lambda f: self._loss(f[1]))
        if self._loss(runs) == math.inf:
            raise RunError(
                "no candidate gave valid runs; `platoonlab run` on the scenario shows why"
            )
        ends = [{**values, key: end} for key, span in self._ranges.items() for end in span]
        probes = self._run("Ends of the ranges", [{**counted, **v} for v in ends], self._seeds[:1])
        tried += zip(map(self._loss, probes), ends, strict=True)
        parameters = self._parameters(values, [self._loss([run]) for run in runs], tried)
        factors = self._corrected(demand, values, runs) if demand else {}
        keys = {**(demand.keys(factors) if demand else {}), **values}
        outcomes = self._run("Fresh seeds", [{}, keys], fresh_seeds)
        start, fitted = (
            self._readings([completed(run, "a run on a fresh seed") for run in runs])
            for runs in outcomes
        )
        interval_s = self._comparison.loops.interval_s
        loose = [key for key, parameter in parameters.items() if not parameter.is_determined]
        return DetectorFit(
            keys=keys,
            parameters=parameters,
            origins_vph={
                o.name: (float(o.vph.mean()), float((o.vph * factors[o.name]).mean()))
                for o in (demand.origins if demand else ())
            },
            undetermined=(*loose, *(demand.undetermined() if demand else ())),
            held_back=self._held_back,
            start=fit_of(start[~self._is_seen], interval_s),
            fitted=fit_of(fitted[~self._is_seen], interval_s),
            start_on_all=fit_of(start, interval_s),
            fitted_on_all=fit_of(fitted, interval_s),
            waiting_share=_waiting_share(outcomes[1]),
            runs=len(self._asked),
            readings=fitted,
        )

    def _search(self, demand: Keys) -> Iterator[tuple[float, Values]]:
        """Each candidate after its loss. Every round has a new seed, so that none is fitted."""
        sampler = self._optuna.samplers.TPESampler(
            n_startup_trials=_RANDOM_STARTS, seed=self._seeds.start
        )
        study = self._optuna.create_study(sampler=sampler)
        for number in range(self._rounds):
            trials = [study.ask() for _ in range(_AT_ONCE)]
            candidates = [
                {key: tidy(t.suggest_float(key, *r), *r) for key, r in self._ranges.items()}
                for t in trials
            ]
            title, seed = f"Round {number + 1} of {self._rounds}", self._seeds.stop + number
            outcomes = self._run(title, [{**demand, **values} for values in candidates], [seed])
            for trial, values, runs in zip(trials, candidates, outcomes, strict=True):
                study.tell(trial, loss := self._loss(runs))
                yield loss, values

    def _corrected(
        self, demand: DemandFit, values: Values, runs: Sequence[FinishedRun | Failure]
    ) -> dict[str, Floats]:
        """The best factors, after adding again and again the arrivals that the runs still lack."""
        wanted_vph = measured_vph = demand.arrivals_vph(self._comparison.grid, "measured")
        best, least = demand.factors(wanted_vph), self._loss(runs)
        for number in range(_CORRECTIONS):
            lacking_vph = measured_vph - demand.arrivals_vph(self._readings(runs), "simulated")
            factors = demand.factors(wanted_vph := wanted_vph + lacking_vph / 2)
            title = f"Demand {number + 1} of {_CORRECTIONS}"
            (runs,) = self._run(title, [{**demand.keys(factors), **values}], self._seeds)
            if (loss := self._loss(runs)) == math.inf:
                break
            if loss < least:
                best, least = factors, loss
        return best

    def _parameters(
        self, values: Values, losses: Sequence[float], tried: Sequence[tuple[float, Values]]
    ) -> dict[str, Parameter]:
        """`losses` are those of the winner's single runs, whose spread is the noise."""
        mean = statistics.fmean(losses)
        noise = max(statistics.stdev(losses) if losses[1:] else 0, 0.05 * mean)
        rivals = [values, *(other for loss, other in tried if loss <= mean + 2 * noise)]
        return {
            key: Parameter(values.get(key), span, (min(seen), max(seen)) if seen else None)
            for key, span in self._ranges.items()
            for seen in [[rival[key] for rival in rivals if key in rival]]
        }

    def _run(self, title: str, candidates: Sequence[Keys], seeds: Sequence[int]) -> Outcomes:
        variants = [self._comparison.variant(RunOptions(), keys) for keys in candidates]
        self._asked |= {(variant.setup.key, seed) for variant in variants for seed in seeds}
        return self._run_batch(Batch(title, variants, seeds))

    def _readings(self, runs: Sequence[FinishedRun | Failure]) -> pd.DataFrame:
        measures = [dict(completed(run, "a run of the fit").result.measures) for run in runs]
        return self._comparison.readings(pd.DataFrame(measures))

    def _loss(self, runs: Sequence[FinishedRun | Failure]) -> float:
        """The relative root mean square errors of flow and speed, each in FHWA's tolerances.

        The wait to enter counts as an error in the journey. No station sees it, and without it a
        candidate could match the flows by holding its queue outside the network.
        """
        if any(isinstance(run, Failure) or run.result.problems for run in runs):
            return math.inf
        seen, loss = self._readings(runs)[self._is_seen], _waiting_share(runs) / JOURNEY_ERROR
        for unit, tolerance in (("vph", FLOW_ERROR), ("mps", JOURNEY_ERROR)):
            if (measured := seen[f"measured_{unit}"]).sum():
                errors = seen[f"simulated_{unit}"].fillna(0) - measured
                loss += (errors**2).mean() ** 0.5 / measured.mean() / tolerance
        return loss


def _waiting_share(runs: Sequence[FinishedRun | Failure]) -> float:
    """The share of the trips' time that is spent waiting to enter."""
    results = [completed(run, "a run of the fit").result for run in runs]
    return statistics.fmean(
        (r.mean_entry_wait_s or 0) / (r.mean_travel_time_s or 1) for r in results
    )


def _ranges(road: Road, tune: Mapping[str, object] | None) -> Ranges:
    """By key. A key of a generated road's drivers stands for its like on an imported one."""
    if tune is None:
        tau = max(_USUAL["tau"][0], road.scenario.sumo.step_s), _USUAL["tau"][1]
        return {road.driver_key(name): span for name, span in (_USUAL | {"tau": tau}).items()}
    if not isinstance(tune, Mapping) or not tune:
        raise InputError('tune gives each key its range, as in {"drivers.time_gap_s": (1, 2)}')
    ranges = {}
    for key, bounds in tune.items():
        if not key.startswith(_TUNABLE) or key == "demand.duration_s":
            raise InputError(
                f"--tune {key}: only the drivers, the demand's rates, events and the speed limit "
                "can be fitted; name a key such as drivers.time_gap_s or drivers.sumo.accel"
            )
        attribute = ATTRIBUTES.get(key.removeprefix("drivers."))
        low, high = map(float, checked_ends(key, bounds))
        ranges[road.driver_key(attribute) if attribute else road.key(key)] = low, high
    return ranges


def _seen_lines(grid: pd.DataFrame, held_back: Collection[str] | None) -> tuple[pd.Series, str]:
    """Which lines the fit may use, and the others in words.

    By default the first and last stations are used, and none beside the mainline is held back:
    each of those may be the only one to count some origin.
    """
    counted = grid[grid.measured_vph > 0]
    stations = list(counted.station.unique())
    if held_back is None:
        held_back = list(counted.dropna(subset="position_m").station.unique())[1:-1:_ONE_IN]
        if not held_back:
            if len(times_s := sorted(counted.time_s.unique())) < _ONE_IN:
                raise InputError(
                    "nothing could be held back to judge the fit by; give three stations of the "
                    "mainline, or three intervals"
                )
            return ~grid.time_s.isin(times_s[1::_ONE_IN]), "every third interval"
    names = [held_back] if isinstance(held_back, str) else list(map(str, held_back))
    if not names or not set(names) < set(stations):
        raise InputError(
            f"--hold-back takes some but not all of the stations that count traffic: "
            f"{first_few(stations, 12)}"
        )
    return ~grid.station.isin(names), f"station{'s' * bool(names[1:])} {', '.join(names)}"
