"""From what the user wrote or passed to a recipe."""

import difflib
import importlib.util
import os
import sys
from contextlib import suppress
from pathlib import Path

from platoonlab.controllers.interface import Controller
from platoonlab.harness.guarding import blame
from platoonlab.harness.loading import sources
from platoonlab.harness.loading.recipes import InModule, is_built_in
from platoonlab.harness.loading.snapshot import Snapshot
from platoonlab.scenarios.errors import InputError

ENTRY_POINT_GROUP = "platoonlab.controllers"
BUILT_IN = {
    "none": "platoonlab.controllers.none:NoCoordination",
    "headway": "platoonlab.controllers.headway:Headway",
    "size": "platoonlab.controllers.size:Size",
    "adaptive": "platoonlab.controllers.adaptive:Adaptive",
    "planner": "platoonlab.controllers.planner:Planner",
}

Recipe = InModule | Snapshot
Located = tuple[Recipe, str, str | None]
"""A recipe, what `--controller` takes to get it, and its name unless that is its class's."""


def installed() -> dict[str, str]:
    """`module:Class` by name, from entry points. A package cannot replace a built-in name."""
    from importlib.metadata import entry_points

    points = sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda point: point.name)
    return {p.name: f"{p.module}:{p.attr or ''}" for p in points if p.name not in BUILT_IN}


def find(source: object) -> Located:
    """A name, `FILE.py[:Class]`, `package.module[:Class]`, a class or an instance."""
    if not isinstance(source, str | os.PathLike):
        return _of_object(source)
    text = os.fspath(source)
    if isinstance(source, str) and text in BUILT_IN:
        module, _, attribute = BUILT_IN[text].partition(":")
        return InModule(module, attribute, text), text, text
    origin, colon, attribute = text.rpartition(":")
    # A path may hold a colon too, as after a drive letter.
    if not colon or text.endswith(".py") or not (_is_dotted(attribute) or not attribute):
        origin, attribute = text, ""
    if origin.lower().endswith(".py") or not isinstance(source, str):
        if not os.path.isfile(path := os.path.expanduser(origin)):
            raise InputError(f"no controller file {origin}; check the path, from {Path.cwd()}")
        gathered = sources.of_file(Path(path))
        return InModule(gathered.main, attribute, origin, gathered), text, None
    if text in (named := installed()):
        module, _, attribute = named[text].partition(":")
        if recipe := _of_module(module, attribute, search_working_folder=False):
            return recipe, text, text
        raise InputError(f"controller {text} needs the module {module}; reinstall its package")
    is_module = _is_dotted(origin) and (attribute or "." in origin)
    if is_module and (recipe := _of_module(origin, attribute, search_working_folder=True)):
        return recipe, text, None
    raise InputError(_unknown(text, origin, [*BUILT_IN, *named]))


def _of_module(module: str, attribute: str, *, search_working_folder: bool) -> Recipe | None:
    gathered = sources.of_module(module, search_working_folder=search_working_folder)
    recipe = InModule(module, attribute, module, gathered)
    if gathered:
        return recipe
    with suppress(ModuleNotFoundError):
        if module in sys.modules or importlib.util.find_spec(module):
            with recipe.loaded() as value:
                return _of_object(value)[0]
    return None


def _of_object(value: object) -> Located:
    kind = class_of(value, "the controller")
    path = f"{kind.__module__}:{kind.__qualname__}"
    name = next((name for name, known in BUILT_IN.items() if known == path), None)
    if value is kind and is_built_in(kind):
        return InModule(kind.__module__, kind.__qualname__, path), name or path, name
    try:
        snapshot = Snapshot.of(value)
    except Exception as error:
        raise InputError(
            f"controller {kind.__name__} cannot be copied for each run ({blame.describe(error)}); "
            "open files, locks and connections in on_start, or give it as FILE.py:Class"
        ) from error
    file = getattr(sys.modules.get(kind.__module__), "__file__", None)
    if value is kind and file and "<locals>" not in path:
        return snapshot, f"{file}:{kind.__qualname__}", None
    return snapshot, f"<{kind.__name__} from Python>", name


def class_of(value: object, what: str) -> type[Controller]:
    """The class of a controller that is given as a class or as an instance."""
    kind = value if isinstance(value, type) else type(value)
    if not issubclass(kind, Controller):
        raise InputError(
            f"{what} is {value!r:.80}, which is no Controller; "
            "use a subclass of platoonlab.Controller"
        )
    return kind


def _is_dotted(text: str) -> bool:
    return all(part.isidentifier() for part in text.split("."))


def _unknown(text: str, origin: str, names: list[str]) -> str:
    close = difflib.get_close_matches(text.lower(), names, 1)
    if os.path.isfile(f"{origin}.py"):
        close = [f"{origin}.py{text.removeprefix(origin)}"]
    remedy = f"did you mean {close[0]}? Use" if close else "use"
    return (
        f"unknown controller {text!r}; {remedy} one of {', '.join(names)}, "
        "or FILE.py:Class, or package.module:Class of a package that is installed"
    )
