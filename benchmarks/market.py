"""Fit the law of `market_short` and `market_long` to a file of OpenACC's, and try it on other dips.

    python benchmarks/market.py FILE.csv [LAW]

OpenACC is by the European Commission's Joint Research Centre (doi:10.2905/JRC.KMH3D00). The
built-in values come from `dynamic_part1.csv` and `dynamic_part2.csv` of its ZalaZone campaign.
The leader's first, third and fifth dip are for fitting, and the others only for the report. With
a LAW, nothing is fitted, and that law is reported.

The whole string is run in SUMO, so the fit is on top of platoonlab's lag, limits and guard. One
speed cannot tell a time gap from a gap at a standstill, so that is 2 m, as in the other laws.
"""

import sys

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.signal import find_peaks

import platoonlab
from platoonlab.controllers.laws.acc import STANDSTILL_GAP_M
from platoonlab.harness.loading.lookup import resolve_controller
from platoonlab.harness.sumo.string import Trace, drive_string
from platoonlab.scenarios.scenario import under_law

STEADY_S, BEFORE_S, AFTER_S = 40, 6, 40
SCENARIO = under_law(platoonlab.load_scenario())


def dips_s(record):
    """When the leader was slowest, in each dip of 1 m/s or more."""
    return record.index[find_peaks(-record.Speed1.to_numpy(), prominence=1)[0]].tolist()


def around(record, dip_s):
    return record.loc[dip_s - BEFORE_S : dip_s + AFTER_S]


def errors_mps(params, window):
    """The errors in the followers' speeds and in the depths of their dips, with equal weight.

    Speeds alone would favour a law that does little, since one that is a second off is far off.
    """
    measured = window.filter(regex="^Speed").to_numpy()
    step_s, lag_s = SCENARIO.sumo.step_s, SCENARIO.following.lag_s
    leader = Trace(window.index.to_numpy(), measured[:, 0], step_s, lag_s)
    law = resolve_controller("market_short", params)
    run = drive_string(SCENARIO, law, measured.shape[1], 0, leader)
    steps = np.round((window.index - window.index[0]) / step_s).astype(int)
    simulated, measured = run.speeds_mps[steps, 1:], measured[:, 1:]
    parts = (simulated - measured).ravel(), simulated.min(axis=0) - measured.min(axis=0)
    return np.concatenate([part / np.sqrt(part.size) for part in parts])


def fit(record, fitted_s):
    steady = pd.concat(record.loc[dip_s - STEADY_S : dip_s - BEFORE_S] for dip_s in fitted_s)
    gap_m = steady.filter(regex="^IVS").mean(axis=None)
    time_gap_s = round(float(gap_m - STANDSTILL_GAP_M) / float(steady.Speed1.mean()), 2)

    def named(values):
        return {"time_gap_s": time_gap_s} | dict(zip(("k1", "k2", "delay_s"), values, strict=True))

    def errors(values):
        return np.concatenate([errors_mps(named(values), around(record, s)) for s in fitted_s])

    # Speeds hardly tell k1. Below this bound a gap would take far longer to close than it did.
    bounds = [0.05, 0.01, 0], [1, 2, 3]
    best = least_squares(errors, [0.08, 0.5, 0.55], bounds=bounds, diff_step=1e-3, ftol=1e-4)
    return named(best.x.round(3).tolist())


def report(path, record, law):
    print("| Dip | Use | Measured, leader to tail, m/s | Simulated | Tail | Guarded, s |")
    print("| --- | --- | --- | --- | --- | --- |")
    for number, dip_s in enumerate(dips_s(record)):
        speeds = around(record, dip_s).filter(regex="^Speed")
        measured = speeds.Speed1.iloc[0] - speeds.min()
        window = {"from_s": speeds.index[0], "to_s": speeds.index[-1], "vehicles": len(measured)}
        (result,) = platoonlab.string(controllers=law, leader=path, **window).laws
        depths = (", ".join(f"{mps:.1f}" for mps in dips) for dips in (measured, result.dips_mps))
        print(
            f"| {speeds.index[0]:g} to {speeds.index[-1]:g} s",
            "held out" if number % 2 else "fitted",
            *depths,
            f"{result.dips_mps[-1] / measured.iloc[-1] - 1:+.0%}",
            f"{result.guarded_s:.1f} |",
            sep=" | ",
        )


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    path, *law = sys.argv[1:]
    record = pd.read_csv(path, skiprows=5, index_col="Time").filter(regex="^(Speed|IVS)").dropna()
    if not dips_s(record):
        sys.exit(f"the leader of {path} never slows by 1 m/s, so there is nothing to fit")
    if not law:
        print(params := fit(record, dips_s(record)[::2]), end="\n\n")
        law = platoonlab.Strategy("market_short", params)
    report(path, record, law)
