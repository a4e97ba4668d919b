"""The smallest controller: every platoon reaches the bottleneck five seconds later."""

from platoonlab import Controller, Entry, Instruction


class HoldFive(Controller):
    """Delay every platoon by five seconds."""

    def on_entry(self, entry: Entry) -> Instruction:
        return Instruction(delay_s=5.0)
