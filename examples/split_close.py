"""A controller with parameters and a memory."""

import math
from dataclasses import dataclass

from platoonlab import Controller, Entry, Instruction, Scenario, Split


@dataclass
class SplitClose(Controller):
    """Halve a platoon that follows the last one closely, and hold its rear half back."""

    close_s: float = 15.0
    gap_s: float = 10.0

    def on_start(self, scenario: Scenario) -> None:
        self.last_arrival_s = -math.inf

    def on_entry(self, entry: Entry) -> Instruction:
        is_close = entry.arrival_s - self.last_arrival_s < self.close_s
        self.last_arrival_s = entry.arrival_s
        if not is_close or entry.size < 2:
            return Instruction()
        return Instruction(split=Split(size=entry.size // 2, delay_s=self.gap_s))
