"""A faulty controller stops the run with its own file and line, the seed and the time."""

import sys

import pytest

from platoonlab.controllers.interface import Entry, Instruction, PlatoonState, Split, Traffic
from platoonlab.harness.loading.lookup import resolve_controller
from platoonlab.harness.validation.guard import Guard
from platoonlab.scenarios.errors import ControllerError, InputError
from platoonlab.scenarios.reading.loading import load_scenario

SCENARIO = load_scenario("smoke", {"road.lanes": 3})
ENTRY = Entry(0, 12.5, 5, 1, 1000.0, 25.0, 60.0)
TRAFFIC = Traffic(12.5, (), 0.0, (PlatoonState(4, 5, 1, 100.0, 25.0, 50.0, 0.0),))


def where(message):
    """An exception is blamed on its own line, and an answer on the hook that gave it."""
    line = 7 if " raised " in message else 5
    return f"mine.py, line {line}, seed 42, simulated time 12.5 s: Mine."


@pytest.fixture
def guarded(write, create):
    """A guard round a controller whose hook has the statement on line 7."""

    def build(hook, statement):
        text = f"""
            import json, sys, numpy as np
            from platoonlab import InputError
            class Mine(Controller):
                def {hook}(self, shown):
                    if shown:
                        {statement}
                    return Instruction()
        """
        return Guard(create(write("mine.py", text)), SCENARIO, 42)

    return build


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("1 / 0", "raised ZeroDivisionError: division by zero"),
        ("sys.exit(0)", "raised SystemExit"),
        ("json.loads('{')", "raised JSONDecodeError"),
        ("raise InputError('late')", "raised InputError: late"),
        ("Instruction(delay=1)", "unexpected keyword argument 'delay'"),
        ("return", "returned None; return an Instruction"),
        ("return 5.0", "returned 5.0; return an Instruction"),
        ("return Instruction(float('nan'))", "delay_s = nan"),
        ("return Instruction(np.inf)", "infinite at a gate"),
        ("return Instruction(-1.0)", "cannot be hurried"),
        ("return Instruction(1e9)", "from 0 to 86400"),
        ("return Instruction(10**400)", "from 0 to 86400"),
        ("return Instruction('5')", "delay_s = '5'"),
        ("return Instruction(None)", "delay_s = None"),
        ("return Instruction(np.True_)", "delay_s = np.True_"),
        ("return Instruction(np.ones(2))", "delay_s = array"),
        ("return Instruction(lane=3)", "lane = 3 on a road of 3 lanes"),
        ("return Instruction(lane=-1)", "lane = -1"),
        ("return Instruction(lane=1.5)", "lane = 1.5"),
        ("return Instruction(lane=True)", "lane = True"),
        ("return Instruction(split=2)", "split = 2"),
        ("return Instruction(split=Split(size=5, delay_s=1))", "split.size = 5"),
        ("return Instruction(split=Split(size=0, delay_s=1))", "split.size = 0"),
        ("return Instruction(split=Split(size=2.5, delay_s=1))", "split.size = 2.5"),
        ("return Instruction(split=Split(size=2, delay_s=np.nan))", "split.delay_s = nan"),
        ("return Instruction(9, split=Split(size=2, delay_s=1))", "cannot pass the front"),
    ],
)
def test_a_fault_at_the_entry_names_the_line(guarded, statement, message):
    with pytest.raises(ControllerError) as caught:
        guarded("on_entry", statement).on_entry(ENTRY)
    assert f"{where(str(caught.value))}on_entry" in str(caught.value)
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("shown.sections[0]", "raised IndexError"),
        ("return 5", "return a dict"),
        ("return {5: Instruction()}", "platoon 5, which is not on its way"),
        ("return {4: 3.0}", "3.0 for platoon 4"),
        ("return {4: Instruction(-2)}", "cannot be hurried"),
        ("return {4: Instruction(lane=7)}", "lane = 7"),
        ("return {4: Instruction(split=Split(size=2, delay_s=1))}", "only on_entry can split"),
    ],
)
def test_a_fault_in_a_step_names_the_line(guarded, statement, message):
    with pytest.raises(ControllerError) as caught:
        guarded("on_step", statement).on_step(TRAFFIC)
    assert f"{where(str(caught.value))}on_step" in str(caught.value)
    assert message in str(caught.value)


@pytest.mark.parametrize("value", ["0", "-1", "None", "'5'", "np.nan", "np.inf", "1e-9"])
def test_an_unusable_step_interval_names_its_assignment(write, create, value):
    text = f"import numpy as np\nclass Mine(Controller):\n step_interval_s = {value}\n"
    controller = create(write("mine.py", text + " def on_step(s, t): ..."))
    with pytest.raises(ControllerError, match=r"mine.py, line 4, seed 1, .*step_interval_s ="):
        Guard(controller, SCENARIO, 1)


def test_on_start_may_refuse_a_scenario_but_its_other_errors_are_faults(guarded):
    with pytest.raises(InputError, match=r"^too short$"):
        guarded("on_start", "raise InputError('too short')")
    with pytest.raises(ControllerError, match=r"line 7, seed 42, simulated time 0.0 s"):
        guarded("on_start", "shown.road.width")


def test_an_error_in_the_users_helper_names_the_helper(write, guarded):
    write("helper.py", "def fail():\n    return {}[1]")
    with pytest.raises(ControllerError, match=r"helper.py, line 3, .*KeyError"):
        guarded("on_entry", "import helper; helper.fail()").on_entry(ENTRY)


@pytest.mark.parametrize(
    "hook", ["on_entry(self): ...", "on_entry(self, e, once=[1]):\n  return once.pop() * 'x'"]
)
def test_a_wrong_signature_or_a_faulty_answer_names_the_hook(write, create, hook):
    spec = resolve_controller(write("mine.py", f"class Mine(Controller):\n def {hook}"))
    with pytest.raises(ControllerError, match=r"mine.py, line 3, seed 0"):
        Guard(create(spec), SCENARIO, 0).on_entry(ENTRY)


def test_a_faulty_hook_is_called_only_once(guarded, capsys):
    with pytest.raises(ControllerError):
        guarded("on_entry", "print('asked', file=sys.stderr); return 5").on_entry(ENTRY)
    assert capsys.readouterr().err == "asked\n"


def test_ctrl_c_is_not_the_controllers_fault(guarded):
    with pytest.raises(KeyboardInterrupt):
        guarded("on_entry", "raise KeyboardInterrupt").on_entry(ENTRY)


def test_numpy_scalars_reach_the_engine_as_plain_numbers(guarded):
    split = "Split(size=np.int8(2), delay_s=np.array(3))"
    guard = guarded("on_entry", f"return Instruction(np.float32(2), np.int64(0), {split})")
    assert repr(guard.on_entry(ENTRY)) == repr(Instruction(2.0, 0, Split(size=2, delay_s=3.0)))
    guard = guarded("on_step", "return {np.int64(4): Instruction(np.float64(1))}")
    assert repr(guard.on_step(TRAFFIC).platoons) == repr({4: Instruction(1.0)})


def test_only_a_controller_with_on_step_is_stepped(guarded):
    assert guarded("on_entry", "pass").step_interval_s is None
    assert guarded("on_step", "pass").step_interval_s == 10


def test_the_longest_headway_is_sound_however_many_platoons_queue_for_it(create):
    guard = Guard(create("headway", {"headway_s": 3600}), SCENARIO, 0)
    delays_s = [guard.on_entry(Entry(k, 0.0, 5, 1, 1e3, 25.0, 60.0)).delay_s for k in range(100)]
    assert delays_s[-1] == 99 * 3600


def test_what_a_controller_prints_goes_to_standard_error(write, create, capsys):
    text = """
        print("loaded")
        class Mine(Controller):
            def on_entry(self, entry):
                print("asked")
                return Instruction()
    """
    stdout = sys.stdout
    Guard(create(write("mine.py", text)), SCENARIO, 0).on_entry(ENTRY)
    printed = capsys.readouterr()
    assert (printed.out, set(printed.err.split())) == ("", {"loaded", "asked"})
    assert sys.stdout is stdout
