"""The record of every order and its fate, and `orders.csv`."""

import contextlib
import math
import pickle
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from operator import attrgetter
from typing import IO, Literal

import numpy as np
from numpy.typing import NDArray

from platoonlab.controllers.interface import Instruction
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.output.run_files import table
from platoonlab.scenarios.errors import RunError
from platoonlab.scenarios.road.demand import Floats
from platoonlab.scenarios.road.road import Road

Fate = Literal["done", "cut_short", "lost", "ignored", "given_up", "missed"]
NOT_ON_ITS_WAY = "the platoon was not on its way to the bottleneck"
_BATCH = 10_000
_ON_TIME_S = 3.0
"""A platoon that passes this near to its time has kept it. That is about two cars' headways."""


@dataclass(slots=True)
class Decision:
    """One thing that was asked of a platoon, a meter or a sign: a line of `orders.csv`."""

    time_s: float
    platoon: int | None
    stretch: int
    """The number of the bottleneck that the platoon was bound for."""
    order: str
    """The name of the field of `Instruction`, `meter`, `sign`, or `report` for a lost report."""
    value: float | None
    note: str = ""
    asked_arrival_s: float | None = None
    received_s: float | None = None
    fate: Fate | None = None
    """None until it is known, which may be long after the order was received."""
    cause: str = ""
    ramp: int | None = None
    from_m: float | None = None
    to_m: float | None = None

    @property
    def last_fate(self) -> Fate:
        """Its fate once the run has ended, even if nothing has settled it."""
        return self.fate or ("ignored" if self.received_s is None else "given_up")

    def settle(self, fate: Fate, cause: str = "") -> None:
        """Say what became of it, and why if it was not done."""
        self.fate, self.cause = fate, cause


def decisions_of(
    instruction: Instruction, time_s: float, platoon: int, stretch: int, arrival_s: float | None
) -> list[Decision]:
    """Make a decision of each part of an instruction. `arrival_s` is the unhindered arrival."""
    when, note, split = (time_s, platoon, stretch), instruction.note, instruction.split
    if instruction.speed_mps:
        timing = Decision(*when, "speed_mps", instruction.speed_mps, note)
    else:
        asked_s = None if arrival_s is None else arrival_s + instruction.delay_s
        timing = Decision(*when, "delay_s", instruction.delay_s, note, asked_s)
    others = (
        ("lane", instruction.lane),
        ("width", instruction.width),
        ("split", split.size if split else None),
        ("time_gap_s", instruction.time_gap_s),
        ("join", instruction.join),
        instruction.manoeuvre or ("", None),
    )
    parts = (Decision(*when, name, value, note) for name, value in others if value is not None)
    return [timing, *parts]


def settle_open(decisions: Sequence[Decision], fate: Fate, cause: str = "") -> None:
    """Give a fate to the decisions that have none yet."""
    for decision in decisions:
        if decision.fate is None:
            decision.settle(fate, cause)


_FIELDS = attrgetter(*Decision.__match_args__)


class OrderLog:
    """The decisions in the order in which they were made. The engine adds what only it knows."""

    def __init__(self, spool: IO[bytes] | None = None) -> None:
        """With a `spool`, settled decisions wait there, since a fluid run can have millions."""
        self._spool, self._batches, self._spool_at = spool, 0, _BATCH
        self.decisions: list[Decision] = []
        """The decisions that are not in the spool."""
        self.arrivals_s: Sequence[Sequence[float] | Floats] = [()]
        """By bottleneck and id, when each platoon's leader passed it, or NaN if never."""
        self.unmodelled: Mapping[str, str] = {}
        """The kinds of order that change nothing on this engine, each with what it lacks."""

    def add(self, decisions: Sequence[Decision]) -> None:
        """Put decisions on record. Their fates may be settled later."""
        if self._spool and len(self.decisions) >= self._spool_at:
            settled = list(map(_FIELDS, takewhile(attrgetter("fate"), self.decisions)))
            try:
                pickle.dump(settled, self._spool)
            except OSError as error:
                raise RunError(
                    f"cannot keep the orders: {error.strerror}; free some space, or give another "
                    "--out"
                ) from None
            del self.decisions[: len(settled)]
            self._batches, self._spool_at = self._batches + 1, len(self.decisions) + _BATCH
        self.decisions += decisions

    def rows(self, begin_s: float) -> Iterator[tuple[object, ...]]:
        """The lines of `orders.csv` once the run has ended. Their clock starts at `begin_s`."""

        def clock_s(time_s: float | None) -> float | None:
            return None if time_s is None or math.isnan(time_s) else round(begin_s + time_s, 3)

        last_timings = self._last_timings()
        for line, decision in enumerate(self._all()):
            if decision.fate is None:
                decision.settle(decision.last_fate, NOT_ON_ITS_WAY)
            elif decision.fate == "done" and decision.order in self.unmodelled:
                decision.settle("ignored", f"this engine has no {self.unmodelled[decision.order]}")
            arrivals_s, platoon, passed_s = (
                self.arrivals_s[decision.stretch],
                decision.platoon,
                None,
            )
            if platoon is not None and platoon < len(arrivals_s):
                passed_s = float(arrivals_s[platoon])
                if last_timings[decision.stretch][platoon] == line:
                    _judge_arrival(decision, passed_s)
            what = decision.platoon, decision.order, decision.value, decision.fate
            times_s = map(clock_s, (decision.asked_arrival_s, passed_s, decision.received_s))
            row = clock_s(decision.time_s), *what, _text(decision.note), *times_s, decision.cause
            place = decision.ramp, decision.from_m, decision.to_m
            yield *row, *[decision.stretch] * (len(self.arrivals_s) > 1), *place

    def _last_timings(self) -> list[NDArray[np.int64]]:
        """By bottleneck and id, the line of the last delay or speed that a platoon took up."""
        lines = [np.full(len(arrivals_s), -1) for arrivals_s in self.arrivals_s]
        for line, decision in enumerate(self._all()):
            is_timing = decision.order in ("delay_s", "speed_mps")
            is_taken = decision.fate in ("done", "cut_short")
            by_id, platoon = lines[decision.stretch], decision.platoon or 0
            if is_timing and is_taken and platoon < len(by_id):
                by_id[platoon] = line
        return lines

    def _all(self) -> Iterator[Decision]:
        if self._spool:
            self._spool.seek(0)
            for _ in range(self._batches):
                yield from (Decision(*fields) for fields in pickle.load(self._spool))
        yield from self.decisions


def _judge_arrival(decision: Decision, passed_s: float) -> None:
    """A delay that held to the bottleneck is done only if the platoon passed at its time."""
    if decision.fate == "done" and decision.value and decision.asked_arrival_s is not None:
        late_s = passed_s - decision.asked_arrival_s
        if abs(late_s) > _ON_TIME_S:
            error = f"{abs(late_s):.0f} s {'late' if late_s > 0 else 'early'}"
            decision.settle("missed", f"the platoon passed the bottleneck {error}")


def _text(note: str) -> str:
    """Put a note on one line, in a form that no spreadsheet takes for a formula."""
    line = " ".join(note.split())
    return f"'{line}" if line.startswith(("=", "+", "-", "@")) else line


@contextlib.contextmanager
def order_log(options: RunOptions, road: Road) -> Iterator[OrderLog | None]:
    """A run's log, if anyone will read it. In SUMO the probes may, so it keeps all in memory."""
    if not options.orders:
        yield OrderLog() if options.engine == "sumo" else None
        return
    further_columns = ["stretch"] * (len(road.scenario.bottlenecks_m) > 1)
    further_columns += ["ramp", "from_m", "to_m"]
    with (
        table(options, "orders", further_columns) as write,
        tempfile.TemporaryFile(buffering=0, dir=options.folder) as spool,
    ):
        yield (log := OrderLog(None if options.engine == "sumo" else spool))
        assert write
        write(log.rows(road.begin_s))
