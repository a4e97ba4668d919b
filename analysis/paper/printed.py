"""Figures as printed in Jin, Čičić, Johansson and Amin (doi:10.1109/TAC.2020.3034871).

They are only shown beside ours. No simulation reads them, apart from the two headways.
"""

from dataclasses import dataclass

STATED_HEADWAY_S = 36.0
"""What the paper calls theory's optimum. Its formula gives 9 s, and 36 s is its 1/λ."""
BEST_HEADWAY_S = 30.0
"""The paper's simulation optimum."""

NOMINAL_DEMAND = {"demand.mainline_vph": 3300, "demand.off_ramp_vph": 1100}
"""The throughput figures take a mainline ratio of 0.75, unlike the simulations."""


@dataclass(frozen=True)
class Half:
    """One engine's half of the table."""

    title: str
    unit: str
    field: str
    """The field of `RunResult` that is tabled."""
    scale: float
    """From that field's unit to `unit`."""
    printed: dict[float, tuple[str, str]]
    """By headway: the value and the gain."""


HALVES = {
    "ctm": Half(
        "CTM: total travel time",
        "veh·h",
        "vht",
        1,
        {0: ("3471", "0"), STATED_HEADWAY_S: ("3466", "5.3"), BEST_HEADWAY_S: ("3465", "6.2")},
    ),
    "sumo": Half(
        "SUMO: mean travel time",
        "min",
        "mean_travel_time_s",
        1 / 60,
        {0: ("36.26", "0"), STATED_HEADWAY_S: ("33.27", "2.99"), BEST_HEADWAY_S: ("32.58", "3.68")},
    ),
}
