"""Command lines that repeat a run or a study."""

import os
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from platoonlab.analysis.records import MEASURING, Row, Setup
from platoonlab.analysis.storage.folder import SCENARIO_FILE
from platoonlab.analysis.study import Study
from platoonlab.harness.loading.spec import is_built_in
from platoonlab.scenarios.keys.assignments import assignments, value_text
from platoonlab.scenarios.reading.loading import load_scenario, presets, to_toml
from platoonlab.scenarios.reading.network import relative_path
from platoonlab.scenarios.scenario import Scenario


def repeated(option: str, values: Iterable[str]) -> list[str]:
    """The option once for each value."""
    return [word for value in values for word in (option, value)]


def list_text(values: Iterable[object]) -> str:
    """Values as `--headways` and `--vary` take them."""
    return ",".join(map(value_text, values))


def controller_arguments(reference: str, params: Mapping[str, object]) -> list[str]:
    """`--controller`, with a `--param` for each parameter."""
    return ["--controller", reference, *repeated("--param", assignments(params))]


def scenario_argument(scenario: Scenario, file: str) -> str:
    """The preset's name if the scenario is one, and otherwise the file that holds it."""
    # Only their files tell a step that was chosen from the same one that was implied.
    name = scenario.name
    is_preset = name in presets() and to_toml(load_scenario(name)) == to_toml(scenario)
    return scenario.name if is_preset else file


def run_command(scenario: str, setup: Setup, seed: int, backend: str) -> str:
    """The `platoonlab run` that repeats one run of a study."""
    words = ["platoonlab", "run", scenario, *repeated("--set", assignments(setup.overrides))]
    if setup.reference == MEASURING:
        words[1] = "calibrate"
        return shlex.join([*words, "--seeds", "1", "--first-seed", str(seed)])
    words += ["--engine", setup.engine, *controller_arguments(setup.reference, setup.params)]
    words += ["--actuation", setup.actuation, "--seed", str(seed)]
    words += ["--fuel"] if setup.fuel else []
    words += ["--safety"] if setup.safety else []
    return shlex.join(words if backend == "libsumo" else [*words, "--backend", backend])


def repeat_command(study: Study, here: Path, option: str = "") -> str:
    """The study's own command, with `--out` and any further option."""
    return command_from(here, f"{study.command} {option}".strip(), study.folder, study)


def with_references(words: Sequence[str], references: Mapping[str, str]) -> list[str]:
    """A command's words, in which each `--controller` names these others in place of its own."""
    return [
        renamed(word, references) if option == "--controller" else word
        for option, word in zip(["", *words], words, strict=False)
    ]


def renamed(reference: str, references: Mapping[str, str]) -> str:
    """A controller's reference, with each of these parts replaced."""
    if not references:
        return reference
    part = rf"(?:^|(?<=\+))({'|'.join(map(re.escape, references))})(?=$|[+,])"
    return re.sub(part, lambda old: references[old[0]], reference)


def _typed(study: Study, words: Sequence[str], start: Path) -> str:
    """The command with each controller as a path from `start`: its excerpt, if it has one."""
    references = {}
    for reference, source in study.sources.items():
        if source.kept_in:
            references[reference] = f"{_route(start, study.folder / source.kept_in)}/{source.entry}"
        elif Path(reference).is_absolute():
            references[reference] = relative_path(reference, start)
    return shlex.join(with_references(words, references))


def command_from(here: Path, command: str, out: Path, study: Study) -> str:
    """A command that writes to `out`, and reads its scenario and other files from there."""
    start = start_of(study) if _needs_start(study) else here
    folder = Path(_route(start, out))
    try:
        words = shlex.split(command)
    except ValueError:  # Someone has edited it in the folder.
        return command
    for index, word in enumerate(words):
        if (index, word) == (2, SCENARIO_FILE) or words[index - 1] in study.presenter.file_options:
            words[index] = (folder / word).as_posix()
    return _run_in(start, here, _typed(study, [*words, "--out", folder.as_posix()], start))


def missing_commands(study: Study, here: Path) -> list[str]:
    """A command for each missing run. Their paths all start where the study did."""
    start = start_of(study) if study.started_in else here
    return [
        _run_in(start, here, _typed(study, shlex.split(run.command), start))
        for run in study.missing
    ]


def replay_command(study: Study, row: Row, seed: int, here: Path) -> str:
    """The command that replays one seed of the row that the verdict speaks of."""
    start = start_of(study) if _needs_start(study) else here
    folder = Path(_route(start, study.folder)).as_posix()
    words = ["platoonlab", "replay", f"./{folder}" if folder.startswith("-") else folder]
    words += ["--controller", row.setup.reference] * (not is_built_in(row.setup.reference))
    return _run_in(start, here, _typed(study, [*words, "--seed", str(seed)], start))


def repeat_note(study: Study) -> str:
    """What to know before typing the command."""
    note = "Run it in the folder of this file. It reuses the stored runs, unless you add --rerun."
    if any(source.kept_in for source in study.sources.values()):
        note += " A controller from Python is read from its excerpt, and its runs are made again."
    if any("<" in _unkept(study, row.setup.reference) for row in study.rows):
        note += (
            " A controller in angle brackets was an object whose source Python did not have: put "
            "its FILE.py:Class in that place, and give another --out."
        )
    elif not study.started_in and any(not is_built_in(row.setup.reference) for row in study.rows):
        note += " This folder does not say where the study started, so check the controller's path."
    return note


def _unkept(study: Study, reference: str) -> str:
    """A reference with `none` for each part whose source is in the study's folder."""
    kept = {name: "none" for name, source in study.sources.items() if source.kept_in}
    return renamed(reference, kept)


def start_of(study: Study) -> Path:
    """The working folder in which the study ran."""
    return (study.folder.resolve() / study.started_in).resolve()


def _needs_start(study: Study) -> bool:
    """Whether the study has files outside its folder. Without any, the folder can be moved.

    Their paths cannot just be rewritten: a controller may open a file by a path in its code, and
    one among its parameters is part of what identifies a stored run.
    """
    setups = [row.setup for row in study.rows]
    texts = set(texts_in([setup.overrides for setup in setups]))
    return bool(study.started_in) and (
        not study.rows
        or any(not is_built_in(_unkept(study, setup.reference)) for setup in setups)
        or any(run.inputs for run in study.runs)
        or any(os.path.isfile(start_of(study) / text) for text in texts)
    )


def texts_in(value: object) -> Iterator[str]:
    """Each text within plain data, such as a controller's parameters."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from texts_in(item)


def _run_in(start: Path, here: Path, command: str) -> str:
    """The command as run in `start`. With -P, the shell takes `..` as the system does."""
    route = _route(here, start)
    return command if route == "." else f"(cd -P {shlex.quote(route)} && {command})"


def _route(source: Path, target: Path) -> str:
    return relative_path(str(target.resolve()), source)
