"""Headway regulation, against the recursion slot(k) = max(t(k), slot(k−1) + H)."""

import pytest

from platoonlab import Entry, load_scenario
from platoonlab.controllers.headway import Headway


def delays_s(controller, times_s):
    entries = (Entry(i, t, 5, 1, 1000.0, 25.0, 100.0) for i, t in enumerate(times_s))
    return [controller.on_entry(entry).delay_s for entry in entries]


def test_each_platoon_waits_for_the_slot_after_the_last_one():
    assert delays_s(Headway(20), [0, 5, 10, 100, 119]) == [0, 15, 30, 0, 1]


def test_the_default_headway_is_theorys():
    controller = Headway()
    controller.on_start(load_scenario("paper"))
    assert delays_s(controller, [0, 0]) == pytest.approx([0, 9])
