"""How many orders a controller gave, and how many of them came to nothing."""

from collections import Counter
from typing import ClassVar

from platoonlab.harness.sumo.probes import Probe, Quantity

GIVEN, DELAYS = "orders.given", "orders.delays"
FAILURES = {"orders.lost": "lost", "orders.ignored": "ignored", "orders.given_up": "given up"}
_TABLE = "Orders in a run"


class Orders(Probe):
    """An order for no delay asks for nothing, and is not counted."""

    quantities = (
        Quantity(GIVEN, "the orders given", table=_TABLE, heading="Given"),
        Quantity(DELAYS, "the orders that delay a platoon"),
        *(
            Quantity(name, f"the orders {words}", table=_TABLE, heading=words.capitalize())
            for name, words in FAILURES.items()
        ),
    )
    notes: ClassVar = {_TABLE: "Each part of an instruction counts, except a delay of 0."}

    def values(self) -> dict[str, int]:
        decisions = self.run.radio.log.decisions if self.run.radio.log else []
        asked = [d for d in decisions if d.order != "report" and (d.order != "delay_s" or d.value)]
        counts = Counter(f"orders.{decision.last_fate}" for decision in asked)
        counts[DELAYS] = sum(decision.order in ("delay_s", "speed_mps") for decision in asked)
        return {GIVEN: len(asked), **{n: counts[n] for n in (DELAYS, *FAILURES)}} if asked else {}
