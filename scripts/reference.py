"""Write the manual's reference of scenario keys, commands and public names from the code.

Run `python scripts/reference.py` after changing a key, an option, a signature or its description.
"""

import ast
import inspect
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, get_args, get_origin

import typer
from pydantic import BaseModel

import platoonlab
from platoonlab.analysis.kinds import kind_names
from platoonlab.analysis.options import StudyOptions
from platoonlab.cli.app import make_app
from platoonlab.harness.sumo.probes import Quantity, probes
from platoonlab.scenarios.counts.result import CountSource, Options
from platoonlab.scenarios.keys.demand import Demand, Profile
from platoonlab.scenarios.keys.network import Survey

DOCS = Path(__file__).parents[1] / "docs"
NOTICE = "<!-- Written by scripts/reference.py. -->"

# Loading applies this key, so no field holds it.
SCALE = "- `scale` (1): A factor on all three streams, counts and profiles included."

ROW = (
    "It has the mean of each measure in `levels`, and its paired gain in `measures`. `gain_s`, "
    "`gain_low_s`, `gain_high_s`, `gain_percent`, `mean_travel_time_s`, `baseline_time_s`, `vht`, "
    "`class_times_s` and `class_gains_s` read from those."
)

# A public name stands under the first topic that has it, or a part of its module's path.
TOPICS = {
    "Errors": ("errors",),
    "Scenarios": ("scenarios", "network", "calibration"),
    "Controllers": ("controllers", "lookup", "check_controller"),
    "Learning": ("learning", "policy"),
    "Runs": ("harness", "one_run", "plots", "replay"),
    "Theory": ("theory",),
    "Studies": ("analysis",),
}


def described(name: str, text: str | None) -> str:
    """The first paragraph of a description, on one line. Nothing may go without one."""
    if not text:
        raise ValueError(f"{name} has no description; give it a docstring or a help text")
    return " ".join(inspect.cleandoc(text).split("\n\n")[0].split())


def field_docstrings(kind: type) -> dict[str, str]:
    """The strings under a class's fields. Python keeps them only in the source."""
    (definition,) = ast.parse(inspect.getsource(kind)).body
    assert isinstance(definition, ast.ClassDef)
    return {
        ast.unparse(field.target): " ".join(ast.literal_eval(after.value).split())
        for field, after in itertools.pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr)
    }


def item(name: str, default: object, text: str) -> str:
    """One line of a list, with the default if it is a number, a word or true."""
    is_shown = isinstance(default, str | int | float) and default != "" and default is not False
    shown = " ({})".format(json.dumps(default).strip('"')) if is_shown else ""
    return f"- `{name}`{shown}: {text}"


def table_blocks(table: type[BaseModel], name: str) -> Iterator[str]:
    """A table's heading and keys, and then those of the tables within it."""
    texts, lines, inner = field_docstrings(table), [], {}
    for key, field in table.model_fields.items():
        dotted = f"{name}.{key}".lstrip(".")
        kinds = (field.annotation, *get_args(field.annotation))
        kinds += tuple(inner for k in kinds for inner in get_args(k) if get_origin(k) is tuple)
        kind = next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), None)
        # The options of a count file stand with their command, and the profiles share one table.
        if kind is Profile or (table is CountSource and key in Options.model_fields):
            continue
        if name == "stretches" and kind:
            lines.append(item(key, None, "A table with any of the keys of `[model]`."))
        elif kind is None or kind is Survey:
            lines.append(item(key, field.default, described(dotted, texts.get(key))))
        else:
            inner[dotted] = kind
    if table is Demand:
        lines.append(SCALE)
        inner |= {"demand.STREAM_profile": Profile, "demand.STREAM_counts": CountSource}
    if name:
        yield (
            f"## `[[{name}]]`"
            if name.endswith(("events", "stretches", "origins"))
            else f"## `[{name}]`"
        )
        yield described(name, table.__doc__)
    yield "\n".join(lines)
    for dotted, kind in inner.items():
        yield from table_blocks(kind, dotted)


def keys_page() -> Iterator[str]:
    """Every key of a scenario file."""
    yield "# Scenario keys"
    yield (
        "Defaults are in brackets, and a switch is off by default. Each key's name ends in its "
        "unit. `STREAM` stands for `mainline`, `off_ramp` or `on_ramp`. "
        "[Describe a road](scenarios.md) has examples."
    )
    yield from table_blocks(platoonlab.Scenario, "")


def option_lines(command: Any) -> dict[str, str]:
    """A line for each of a command's options, by the option's name."""
    lines = {}
    for option in command.params:
        if option.param_type_name == "option":
            name = option.opts[0]
            usage = " ".join(
                filter(None, ["/".join(option.opts + option.secondary_opts), option.metavar])
            )
            text = described(f"{command.name} {name}", option.help)
            lines[name] = item(usage, option.default, text.replace("<", "&lt;"))
    return lines


def commands_page() -> Iterator[str]:
    """Every command. An option is described where it first appears."""
    root: Any = typer.main.get_command(make_app([*kind_names(), "benchmark"]))
    options = {name: option_lines(command) for name, command in root.commands.items()}
    studies = [name for name in options if "--precision" in options[name]]
    first = options[studies[0]]
    shared = {
        name: line
        for name, line in first.items()
        if name != "--controller" and all(name in options[study] for study in studies)
    }
    yield "# Commands"
    yield (
        "`SCENARIO` is a preset's name or a TOML file, and defaults are in brackets. Results go to "
        "standard output, and warnings to standard error. The exit status is 2 for bad input, and "
        "1 if a run failed or is invalid. `platoonlab --version` gives the versions."
    )
    yield "## Options of every study"
    yield f"The studies are {', '.join(f'`{name}`' for name in studies)}."
    yield "\n".join(shared.values())
    seen = set(shared.values())
    for name, command in root.commands.items():
        arguments = [each.metavar for each in command.params if each.param_type_name == "argument"]
        own = {
            option: line
            for option, line in options[name].items()
            if name not in studies or shared.get(option) != line
        }
        again = ", ".join(f"`{option}`" for option, line in own.items() if line in seen)
        yield f"## `{' '.join([name, *arguments])}`"
        yield described(name, command.help) + (f" It takes {again} as above." if again else "")
        yield "\n".join(line for line in own.values() if line not in seen)
        seen.update(own.values())


def signature(name: str, value: Any) -> str:
    """The name with its parameters or fields and their simple defaults, or an error's base."""
    if isinstance(value, type) and issubclass(value, Exception):
        return f"{name}({value.__bases__[0].__name__})"
    if value in (platoonlab.Controller, platoonlab.Scenario):
        return name
    words = []
    for parameter in inspect.signature(value).parameters.values():
        if parameter.kind is parameter.VAR_KEYWORD:
            words.append(f"**{parameter.name}")
        elif parameter.name != "self":
            if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
                words.append("*")
            default = parameter.default
            is_simple = default is None or isinstance(default, str | int | float)
            shown = "" if default is parameter.empty else f"={default!r}" if is_simple else "=…"
            words.append(parameter.name + shown)
    return f"{name}({', '.join(words)})"


def member_lines(kind: type) -> Iterator[str]:
    """The fields that have a docstring, the properties and the methods."""
    for name, text in field_docstrings(kind).items():
        yield f"- `{name}`: {text}"
    for name, member in vars(kind).items():
        if not name.startswith("_") and (isinstance(member, property) or callable(member)):
            usage = signature(name, member) if callable(member) else name
            yield f"- `{usage}`: {described(name, member.__doc__)}"


def api_page() -> Iterator[str]:
    """Every public name. The classes that a controller works with have their members too."""
    yield "# Python API"
    yield (
        "Import these names from `platoonlab`; its subpackages may change. `help()` tells more of "
        "each. A `scenario` may be a preset's name or a path. Warnings go to the logger "
        "`platoonlab`. A study's `**options` are "
        f"{', '.join(f'`{name}`' for name in StudyOptions.__annotations__)}, as in "
        "[the commands](commands.md#options-of-every-study). "
        "[The fluid model](model.md) explains the symbols."
    )
    blocks: dict[str, list[str]] = {topic: [] for topic in TOPICS}
    for name in sorted(platoonlab.__all__, key=str.lower):
        value = getattr(platoonlab, name)
        path = [name, *value.__module__.split(".")]
        topic = next(topic for topic, parts in TOPICS.items() if set(parts) & set(path))
        # A dataclass without a docstring is given its signature as one.
        is_automatic = str(value.__doc__).startswith(f"{name}(")
        text = described(name, None if is_automatic else value.__doc__)
        if value is platoonlab.Row:
            blocks[topic].append(f"**`{name}`**: {text} {ROW}")
        elif value is platoonlab.RunResult:
            blocks[topic].append(f"**`{name}`**: {text} See [its fields](output-format.md#a-run).")
        else:
            blocks[topic].append(f"**`{signature(name, value)}`**: {text}")
        if path[-1] == "interface":
            blocks[topic].append("\n".join(member_lines(value)))
    for topic in (*list(TOPICS)[1:], "Errors"):
        yield f"## {topic}"
        yield from blocks[topic]


def measures_page() -> Iterator[str]:
    """What each probe declares."""
    yield "# Measures"
    yield (
        "A SUMO run gives these numbers, and each can be an `--objective`. "
        "An arrow marks those of which more is better. "
        "[Output files](output-format.md#a-run) has the details."
    )
    for probe in filter(lambda each: each.quantities, probes()):
        yield described(probe.__name__, probe.__doc__)
        yield "\n".join(measure_lines(probe.quantities))


def measure_lines(quantities: Sequence[Quantity]) -> Iterator[str]:
    """A line for each measure. One that is also given by class shows the pattern of those names."""
    by_class = {
        quantity.part_of: quantity.name.replace("other", "<class>")
        for quantity in quantities
        if quantity.part_of and "other" in quantity.name
    }
    for quantity in quantities:
        if not (quantity.part_of or re.match(r"bottlenecks\.[1-9]", quantity.name)):
            names = "`, `".join(filter(None, [quantity.name, by_class.get(quantity.name)]))
            yield (
                f"- `{names}`: {quantity.words.removeprefix('the ')}"
                + " ↑" * quantity.more_is_better
            )


def pages() -> dict[str, str]:
    """The text of each generated page, by its file's name."""
    writers = {"keys.md": keys_page, "commands.md": commands_page, "api.md": api_page}
    writers["measures.md"] = measures_page
    return {
        name: "\n\n".join(filter(None, [*write(), NOTICE])) + "\n"
        for name, write in writers.items()
    }


if __name__ == "__main__":
    for file, content in pages().items():
        (DOCS / file).write_text(content, encoding="utf-8")
