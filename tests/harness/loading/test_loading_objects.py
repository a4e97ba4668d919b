"""Controllers passed as classes and instances, and the parameters of any controller."""

import abc
import enum
import functools
import os
import pickle
import shutil
import subprocess
import sys
import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pydantic
import pytest

from platoonlab.controllers.headway import Headway
from platoonlab.controllers.interface import Controller
from platoonlab.harness.loading.lookup import resolve_controller
from platoonlab.scenarios.errors import InputError

CALLS = []


class Mode(enum.Enum):
    SOFT = "soft"
    HARD = "hard"


@functools.cache
def doubled(number):
    return 2 * number


class Counting(Controller):
    shared = []  # noqa: RUF012

    def __init__(self):
        self.own = []

    @functools.cached_property
    def two(self):
        return doubled(1)

    def on_entry(self, entry):
        for record in (CALLS, self.shared, self.own):
            record.append(entry)
        type(self).added = getattr(self, "added", 0) + 1
        return len(CALLS), len(self.shared), len(self.own), self.added, self.two


@dataclass
class Typed(Controller):
    gain: float = 1.0
    count: "int" = 1
    mode: Mode = Mode.SOFT
    span: tuple[float, float] = (0, 1)
    log: Path | None = None
    seen: list[int] = field(default_factory=list)


class Untyped(Controller):
    def __init__(self, needed, gain=1, fast=False):
        if needed < 0:
            raise ValueError("needed must not be negative")
        self.gain = gain


@pytest.mark.parametrize("source", [Counting, Counting()], ids=["class", "instance"])
def test_every_run_gets_a_fresh_copy_and_the_original_is_untouched(source, create):
    method = Counting.on_entry
    spec = resolve_controller(source)
    assert [create(spec).on_entry(None) for _ in range(3)] == [(1, 1, 1, 1, 2)] * 3
    assert Counting.on_entry is method
    assert CALLS == Counting.shared == []


class Level(enum.IntFlag):
    LOW = 1
    HIGH = 2

    def twice(self):
        return 2 * self.value


class Pair(NamedTuple):
    first: int
    second: int = 20


class Weights(pydantic.BaseModel):
    scale: int = 300


class Base(Controller, abc.ABC, Generic[TypeVar("T")]):
    @abc.abstractmethod
    def on_entry(self, entry):
        return 4000


@dataclass(slots=True, frozen=True)
class Slotted:
    value: int = 50_000


class Assorted(Base[int]):
    parts = Level.HIGH, Pair(1), Weights(), Slotted()

    def on_entry(self, entry):
        level, pair, weights, slotted = self.parts
        assert isinstance(level, Level)
        return level.twice() + pair.second + weights.scale + super().on_entry(entry) + slotted.value


def test_every_kind_of_class_is_copied_and_the_originals_are_untouched(create):
    method = Level.twice
    assert create(Assorted()).on_entry(None) == Assorted().on_entry(None) == 54_324
    assert Level.twice is method


def test_a_built_in_class_or_instance_keeps_its_name_and_its_state(create):
    assert resolve_controller(Headway) == resolve_controller("headway")
    spec = resolve_controller(Headway(12))
    assert (spec.name, create(spec).headway_s) == ("headway", 12)


def test_an_instances_fingerprint_follows_its_state():
    prints = [resolve_controller(Typed(gain)).fingerprint for gain in (1.0, 2.0, 1.0)]
    assert prints[0] == prints[2] != prints[1]


NOTEBOOK = """
    import dataclasses, pickle, sys
    import numpy as np
    import helper
    from platoonlab.harness.loading.lookup import resolve_controller

    @dataclasses.dataclass
    class Mine(Controller):
        tags: set
        weights: np.ndarray
        def on_entry(self, entry):
            helper.bump()
            return int(helper.COUNT + np.sum(self.weights) + ("a" in {"a", "b", "c"}) + EXTRA)

    spec = resolve_controller(Mine({"x", "y", "z"}, np.array([10, 20])))
    sys.stdout.buffer.write(pickle.dumps(spec))
"""


def test_an_object_from_a_script_travels_whole_with_a_stable_fingerprint(write, create, tmp_path):
    def spec_from(folder, extra, hash_seed):
        write(f"{folder}/helper.py", "COUNT = 100\ndef bump():\n global COUNT\n COUNT += 1")
        script = write(f"{folder}/script.py", NOTEBOOK.replace("EXTRA", extra))
        env = {**os.environ, "PYTHONHASHSEED": hash_seed}
        spec = pickle.loads(subprocess.check_output([sys.executable, script], env=env))
        shutil.rmtree(tmp_path / folder)
        return spec

    first, moved, edited = (
        spec_from("a", "0", "1"),
        spec_from("b", "0", "2"),
        spec_from("a", "5", "1"),
    )
    assert [create(spec).on_entry(None) for spec in (first, first, edited)] == [132, 132, 137]
    assert first.fingerprint == moved.fingerprint != edited.fingerprint


def test_an_instance_that_cannot_be_copied_is_refused_with_the_remedy():
    controller = Counting()
    controller.lock = threading.Lock()
    with pytest.raises(InputError, match=r"cannot be copied.*lock.*on_start"):
        resolve_controller(controller)


def test_command_line_values_become_what_the_annotations_ask_for(create):
    params = {"gain": 2, "count": np.int64(3), "mode": "hard", "span": [1, 2], "log": "a.txt"}
    built = create(Typed, params)
    assert (built.gain, built.count, built.mode.name) == (2.0, 3, "HARD")
    assert (built.span, built.log) == ((1.0, 2.0), Path("a.txt"))
    assert create(Untyped, {"needed": 1, "gain": 0.5}).gain == 0.5


def test_a_run_that_changes_a_list_parameter_does_not_change_the_next(create):
    spec = resolve_controller(Typed, {"seen": [1]})
    create(spec).seen.append(2)
    assert create(spec).seen == [1]


@pytest.mark.parametrize(
    ("source", "params", "message"),
    [
        (Typed, {"gian": 1}, "no parameter gian; did you mean gain"),
        ("none", {"headway_s": 1}, "no parameter headway_s; it takes none"),
        (Typed, {"gain": "high"}, "gain = 'high'.*valid number"),
        (Typed, {"gain": True}, "gain = True"),
        (Typed, {"gain": float("nan")}, "gain = nan"),
        (Typed, {"count": 1.5}, "count = 1.5.*integer"),
        (Typed, {"mode": "medium"}, "'soft' or 'hard'"),
        (Typed, {"gain": object()}, "pass the instance"),
        (Typed, [1], "use a dict"),
        (Typed(), {"gain": 2}, "is an instance"),
        (Untyped, {}, "give --param needed=VALUE"),
        (Untyped, {"needed": 1, "gain": "x"}, "gain = 'x'"),
        (Untyped, {"needed": 1, "fast": "False"}, "fast = 'False'.*boolean"),
        (Untyped, {"needed": -1}, r"test_loading_objects.py, line \d+: .*must not be negative"),
        ("headway", {"headway_s": -1}, "from 0 to 3600"),
    ],
)
def test_a_bad_parameter_is_bad_input(source, params, message):
    with pytest.raises(InputError, match=message):
        resolve_controller(source, params)
