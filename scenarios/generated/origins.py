"""The streams of a generated road as origins, whose demand can be fitted to counts."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from platoonlab.scenarios.keys.demand import STREAMS, Rates
from platoonlab.scenarios.road.chain import bottlenecks_of, exit_shares
from platoonlab.scenarios.road.cross_section import CrossSection, Origin
from platoonlab.scenarios.road.demand import Floats
from platoonlab.scenarios.scenario import Scenario


def origins(
    scenario: Scenario, sections: Sequence[CrossSection], interval_s: int
) -> Iterator[Origin]:
    """The three streams, and then the on-ramp of each further stretch."""
    places_m = np.array([section.position_m for section in sections], float)
    bottlenecks, limit_mps = bottlenecks_of(scenario), scenario.road.speed_limit_mps
    exits_m = [b.start_m + b.scenario.road.link1_m for b in bottlenecks]
    for b in bottlenecks:
        for stream in ("on_ramp",) if b.number else STREAMS:
            start_m = b.position_m if stream == "on_ramp" else 0.0
            leaving = [float(stream == "off_ramp"), *exit_shares(scenario)[1:]]
            shares = (places_m >= start_m).astype(float)
            for exit_m, share in zip(exits_m, leaving, strict=True):
                shares *= 1 - share * (start_m < exit_m) * (places_m >= exit_m)
            vph = _mean_vph(b.scenario.demand.rates(stream), interval_s)
            lags_s = np.maximum(0, places_m - start_m) / limit_mps
            yield Origin((b.table or "demand.") + stream, vph, np.outer(shares, vph), lags_s)


def with_factors(
    scenario: Scenario, interval_s: int, factors: Mapping[str, Floats]
) -> dict[str, object]:
    """A profile for each origin. The later exits keep their share of what reaches them."""
    keys: dict[str, object] = {"demand.duration_s": scenario.demand.duration_s}
    peaks_vph = {}
    for name, vph, _, _ in origins(scenario, [], interval_s):
        rates_vph = (vph * factors[name]).round()
        keys[f"{name}_profile"] = {"interval_s": interval_s, "vph": rates_vph.tolist()}
        keys |= {} if name.startswith("demand.") else {f"{name}_vph": None}
        peaks_vph[name] = float(rates_vph.max())
    arriving_vph = peaks_vph["demand.mainline"] + peaks_vph["demand.on_ramp"]
    platooned_vph = scenario.platoons.share * peaks_vph["demand.mainline"]
    for b, share in zip(bottlenecks_of(scenario)[1:], exit_shares(scenario)[1:], strict=True):
        keys[f"{b.table}off_ramp_vph"] = exit_vph = int(share * (arriving_vph - platooned_vph))
        arriving_vph += peaks_vph[f"{b.table}on_ramp"] - exit_vph
    return keys


def _mean_vph(rates: Rates, interval_s: int) -> Floats:
    end_s = rates.edges_s[-1]
    bounds_s = np.append(np.arange(0, end_s, interval_s), end_s)
    so_far = np.append(0, np.cumsum(np.diff(rates.edges_s) * rates.vph))
    vph: Floats = np.diff(np.interp(bounds_s, rates.edges_s, so_far)) / np.diff(bounds_s)
    return vph
