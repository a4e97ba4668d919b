"""`string`: following laws behind a sine, a hard brake or a measured trace."""

import html
import json
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from platoonlab.analysis.presentation.cells import Table, text_table
from platoonlab.analysis.presentation.plots import width_in
from platoonlab.analysis.storage.files import write_file
from platoonlab.analysis.string.results import LawResult, StringTest
from platoonlab.analysis.studies.settings import Settings
from platoonlab.analysis.studies.strategies import Controllers, ResolvedStrategy, resolve_strategies
from platoonlab.harness.sumo.string import (
    Brake,
    Leader,
    Sine,
    StringRun,
    Trace,
    drive_string,
    member_attributes,
)
from platoonlab.scenarios.counts.speeds import read_speeds
from platoonlab.scenarios.errors import InputError, warn
from platoonlab.scenarios.keys.assignments import assignments
from platoonlab.scenarios.keys.sections import MAX_SPEED_MPS, FollowingKeys
from platoonlab.scenarios.keys.table import spelt
from platoonlab.scenarios.reading.loading import ScenarioSource, load_for
from platoonlab.scenarios.reading.needs import Use
from platoonlab.scenarios.scenario import Scenario, under_law

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_LAWS = ("acc", "path", "ploeg")
FREQUENCIES_HZ = (0.005, 0.01, 0.02, 0.03, 0.045, 0.065, 0.1, 0.14, 0.2, 0.3, 0.45, 0.7, 1.0)
_SPEED_MPS = 100 / 3.6
_BRAKE_MPS2 = 8.0
"""The speed and the brake are those of Plexe's tests."""
_LEAST_STEPS, _ENOUGH_STEPS = 4, 20
"""The steps in a period for a gain to be measured at all, and to within 1%."""
_USUAL_TOP_HZ = 0.5
"""Hardly any string amplifies a faster swing."""
_MISSED_MPS = 0.2
_Drive = Callable[[Leader], StringRun]


@dataclass(frozen=True)
class StringStudy:
    """What `string` found for each law."""

    title: str
    """What was run, in words."""
    laws: tuple[LawResult, ...]

    @property
    def is_sweep(self) -> bool:
        """Whether it holds the gain over frequency."""
        return len(self.laws[0].tests) > 1

    def as_json(self) -> str:
        """One law's figures as an object, or those of several as a list of objects."""
        laws = [law.as_dict() for law in self.laws]
        return json.dumps(laws if len(laws) > 1 else laws[0], indent=2)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"

    def summary(self) -> str:
        """The verdict on each law, and what each vehicle did."""
        laws, test = self.laws, self.laws[0].peak
        columns = {"Law": [law.name for law in laws]}
        if not test.is_stop:
            columns["Peak gain" if self.is_sweep else "Gain"] = [_gain(law.gain) for law in laws]
        if self.is_sweep:
            columns["At, Hz"] = [f"{law.peak.hz:g}" for law in laws]
        columns["Least gap, m"] = [f"{law.min_gap_m:.1f}" for law in laws]
        columns["Guarded, s"] = [f"{law.guarded_s:.1f}" for law in laws]
        columns["Collisions"] = [str(law.collisions) for law in laws]
        columns["Verdict"] = [law.verdict for law in laws]
        verdicts = Table("", tuple(columns), tuple(zip(*columns.values(), strict=True)))
        blocks = [self.title, text_table(verdicts)]
        if test.is_stop:
            blocks.append(self._by_vehicle("hardest braking, m/s²", "brakes_mps2"))
        else:
            swing = "swing at the peak" if self.is_sweep else "swing"
            blocks.append(self._by_vehicle(f"{swing}, from lowest to highest, m/s", "swings_mps"))
        if not (test.hz or test.is_stop):
            blocks.append(self._by_vehicle("dip below the first speed, m/s", "dips_mps"))
        return "\n\n".join(blocks)

    def _by_vehicle(self, words: str, name: str) -> str:
        rows = tuple((law.name, *(f"{x:#.3g}" for x in getattr(law, name))) for law in self.laws)
        places = ("Law", "Leader", *map(str, range(1, len(rows[0]) - 1)))
        return f"Each vehicle's {words}\n{text_table(Table('', places, rows))}"

    def to_frame(self) -> pd.DataFrame:
        """The gain by law and frequency, or else each vehicle's speed and gap in each step."""
        if self.is_sweep:
            rows = [(w.name, t.hz, t.gain, t.verdict) for w in self.laws for t in w.tests]
            return pd.DataFrame(rows, columns=["controller", "hz", "gain", "verdict"])
        frames = []
        for law in self.laws:
            run = law.peak.run
            steps, places = np.indices(run.speeds_mps.shape).reshape(2, -1)
            gaps_m = np.pad(run.gaps_m, ((0, 0), (1, 0)), constant_values=np.nan)
            keys = {"controller": law.name, "time_s": steps * run.step_s, "place": places}
            values = {"speed_mps": run.speeds_mps.ravel(), "gap_m": gaps_m.ravel()}
            frames.append(pd.DataFrame(keys | values))
        return pd.concat(frames, ignore_index=True)

    def plot(self, figure_width: str | None = None) -> "Figure":
        """The gain over frequency, or else each vehicle's speed and gap over time."""
        from platoonlab.analysis.presentation.plots.style import drawn
        from platoonlab.analysis.string.figure import plot_gains, plot_speeds

        draw = plot_gains if self.is_sweep else plot_speeds
        return drawn(figure_width, partial(draw, self.laws, self.title))

    def write(self, out: str | os.PathLike[str], figure_width: str | None = None) -> None:
        """Write `string.json`, `string.csv`, `string.png` and `string.pdf` to a folder."""
        from platoonlab.analysis.presentation.plots.style import save_figure

        figure = self.plot(figure_width)
        for name in ("string.png", "string.pdf"):
            save_figure(figure, Path(out, name))
        write_file(Path(out, "string.json"), self.as_json() + "\n")
        write_file(
            Path(out, "string.csv"), self.to_frame().to_csv(index=False, float_format="%.9g")
        )


def _gain(gain: float) -> str:
    """Three decimals, or five where those would hide on which side of 1 it lies."""
    return f"{gain:.5f}" if 0 < round(abs(gain - 1), 5) < 0.001 else f"{gain:.3f}"


def string(
    scenario: ScenarioSource = "corridor",
    controllers: Controllers = DEFAULT_LAWS,
    *,
    params: Mapping[str, object] | None = None,
    leader: str | os.PathLike[str] = "sine",
    hz: float | None = None,
    vehicles: int = 8,
    speed_mps: float | None = None,
    amplitude_mps: float | None = None,
    column: str | None = None,
    unit: str | None = None,
    from_s: float | None = None,
    to_s: float | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    figure_width: str | None = None,
) -> StringStudy:
    """Test following laws for string stability, on one platoon of the scenario's vehicles.

    `leader` is `sine`, `brake` or a file of speeds, which `column`, `unit`, `from_s` and `to_s`
    help to read. The first two start at `speed_mps`, by default 100 km/h. A sine swings at `hz`,
    or else at each of a range of frequencies. Its amplitude is by default small enough for the
    string to stay linear. `seed` draws the lost beacons, and the folder `out` gets the results.
    """
    width_in(figure_width)
    loaded = under_law(load_for(scenario, Use(has_controller=True, task="string", has_law=True)))
    step_s, lag_s = loaded.sumo.step_s, loaded.following.lag_s
    kind = leader if (leader := spelt(leader, ("sine", "brake"))) in ("sine", "brake") else "FILE"
    top_hz = 1 / (_LEAST_STEPS * step_s)
    for flag, value, kinds, bounds in (
        ("--vehicles", vehicles, kind, (2, 100)),
        ("--seed", seed, kind, (0, 2**31 - 1)),
        ("--hz", hz, "sine", (0.001, top_hz)),
        ("--speed", speed_mps, "sine or brake", (1.0, MAX_SPEED_MPS)),
        ("--amplitude", amplitude_mps, "sine", (0.001, speed_mps or _SPEED_MPS)),
        ("--column", column, "FILE", None),
        ("--unit", unit, "FILE", None),
        ("--from", from_s, "FILE", (-math.inf, math.inf)),
        ("--to", to_s, "FILE", (-math.inf, math.inf)),
    ):
        if value is not None and kind not in kinds:
            raise InputError(f"{flag} needs --leader {kinds}; leave it out")
        if value is not None and bounds:
            _check_number(flag, value, *bounds)
    speed_mps = speed_mps or _SPEED_MPS
    if kind == "sine":
        frequencies_hz = [hz] if hz else [f for f in FREQUENCIES_HZ if f <= top_hz]
        if (hz or _USUAL_TOP_HZ) * step_s * _ENOUGH_STEPS > 1:
            warn(
                f"above {1 / (_ENOUGH_STEPS * step_s):g} Hz, a step of {step_s:g} s can put a gain "
                "off by several percent; shorten sumo.step_s, and following.beacon_s with it"
            )
        tests = partial(_behind_sines, frequencies_hz, speed_mps, amplitude_mps, loaded.following)
        words = f"at {3.6 * speed_mps:.0f} km/h" + (f" behind a sine of {hz:g} Hz" if hz else "")
    elif kind == "brake":
        decel_mps2 = min(_BRAKE_MPS2, member_attributes(loaded).get("emergencyDecel", math.inf))
        tests = partial(_behind_brake, Brake(speed_mps, decel_mps2))
        words = f"behind a brake of {decel_mps2:g} m/s² from {3.6 * speed_mps:.0f} km/h"
    else:
        if not os.path.exists(leader):
            raise InputError(f"--leader {leader} is no file; use sine, brake or a file of speeds")
        speeds = read_speeds(Path(leader), column, unit, from_s, to_s)
        if speeds.max() - speeds.min() < 0.01:
            raise InputError(f"the speed in {leader} never changes; give a trace with a dip in it")
        trace = Trace(np.asarray(speeds.index), np.asarray(speeds), step_s, lag_s)
        tests, words = partial(_behind_trace, trace), f"behind {Path(leader).name}"
    strategies = resolve_strategies(controllers, params or {}, (), Settings())
    if not (strategies and all(strategy.spec.is_law for strategy in strategies)):
        raise InputError(
            "string tests following laws alone; give each --controller a subclass of "
            "platoonlab.Law, or a built-in one such as acc or ploeg"
        )
    laws = tuple(
        LawResult(_name(law), tuple(tests(partial(drive_string, loaded, law.spec, vehicles, seed))))
        for law in strategies
    )
    study = StringStudy(f"{vehicles} vehicles {words}, {_conditions(loaded)}", laws)
    if out is not None:
        study.write(out, figure_width)
    return study


def _check_number(flag: str, value: Any, low: float, high: float) -> None:
    is_whole = isinstance(low, int)
    if not (isinstance(value, Integral if is_whole else Real) and low <= float(value) <= high):
        number = "a whole number" if is_whole else "a number"
        raise InputError(
            f"{flag} {value} is not valid: use {number} from {low:.10g} to {high:.10g}"
        )


def _name(law: ResolvedStrategy) -> str:
    """A law's name with its parameters, as a gap of its own outranks the one in the title."""
    if law.name != law.spec.name or not law.spec.params:
        return law.name
    return f"{law.name} ({', '.join(assignments(law.spec.params))})"


def _conditions(scenario: Scenario) -> str:
    keys = scenario.following
    words = f"asked to keep {member_attributes(scenario)['tau']:.3g} s, lag {keys.lag_s:g} s"
    words += f", beacons {keys.beacon_delay_s:g} s late" if keys.beacon_delay_s else ""
    return words + (f", {keys.beacon_loss:.0%} of beacons lost" if keys.beacon_loss else "")


def _behind_sines(
    frequencies_hz: list[float],
    speed_mps: float,
    amplitude_mps: float | None,
    keys: FollowingKeys,
    drive: _Drive,
) -> list[StringTest]:
    def behind(hz: float) -> StringTest:
        """A swing that grows until the guard or a limit acts is tried again, much smaller."""
        omega = 2 * math.pi * hz
        gentle_mps = 0.5 * min(1, speed_mps / 10, 1 / (omega * math.hypot(1, omega * keys.lag_s)))
        test = StringTest(drive(Sine(speed_mps, hz, amplitude_mps or gentle_mps, keys)), hz)
        if amplitude_mps or test.is_unaided or test.gain <= 1:
            return test
        smaller = StringTest(drive(Sine(speed_mps, hz, gentle_mps / 1000, keys)), hz)
        return smaller if smaller.is_unaided and not smaller.is_stable else test

    tests = {hz: behind(hz) for hz in frequencies_hz}
    # A peak may lie between two frequencies, and be above 1 only there.
    gains = [test.gain for test in tests.values()]
    for i in range(1, len(gains) - 1):
        if gains[i - 1] < gains[i] > gains[i + 1] and tests[frequencies_hz[i]].is_unaided:
            for neighbour_hz in (frequencies_hz[i - 1], frequencies_hz[i + 1]):
                for share in (1 / 3, 2 / 3):
                    hz = float(f"{frequencies_hz[i] ** share * neighbour_hz ** (1 - share):.3g}")
                    tests[hz] = behind(hz)
    return [tests[hz] for hz in sorted(tests)]


def _behind_brake(brake: Brake, drive: _Drive) -> list[StringTest]:
    return [StringTest(drive(brake), is_stop=True)]


def _behind_trace(trace: Trace, drive: _Drive) -> list[StringTest]:
    run = drive(trace)
    missed_mps = np.abs(run.speeds_mps[: len(trace.speeds_mps), 0] - trace.speeds_mps).max()
    if missed_mps > _MISSED_MPS:
        warn(
            f"the leader misses its trace by up to {missed_mps:.2f} m/s, since no vehicle can "
            "change its speed so abruptly; smooth the speeds, or check their unit",
            once=True,
        )
    return [StringTest(run)]
