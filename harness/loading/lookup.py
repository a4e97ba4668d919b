"""From the name, file, module or object that a user gives to the recipe of that controller."""

import difflib
import hashlib
import inspect
import os
import pkgutil
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from operator import attrgetter
from pathlib import Path
from types import ModuleType

from platoonlab.controllers.interface import Controller
from platoonlab.controllers.law import Law
from platoonlab.harness.loading.excerpt import excerpt_of, is_importable
from platoonlab.harness.loading.ownership import HOME, is_library
from platoonlab.harness.loading.snapshot import Snapshot
from platoonlab.harness.loading.sources import Sources
from platoonlab.harness.loading.spec import BUILT_IN, ControllerSpec, users_code
from platoonlab.harness.validation.guard import (
    check_law,
    describe,
)
from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.keys.assignments import parse_assignments
from platoonlab.scenarios.keys.table import spelt
from platoonlab.scenarios.reading.network import relative_path

ENTRY_POINT_GROUP = "platoonlab.controllers"
PARAMETER_COMMA = re.compile(r",\s*(?=\w+(?:\.\w+)?\s*=)")
"""A comma that no `name=` follows belongs to a path or to a list."""

ControllerSource = (
    str | os.PathLike[str] | Controller | Law | type[Controller | Law] | ControllerSpec
)


def resolve_controller(
    source: ControllerSource, params: Mapping[str, object] | None = None
) -> ControllerSpec:
    """The recipe for a controller. Raises `InputError` if it cannot be found or built."""
    return find_controller(source).with_params({} if params is None else params)


def find_controller(source: ControllerSource) -> ControllerSpec:
    """The recipe for a name, `FILE.py[:Class]`, `package.module[:Class]`, a class or an instance.

    A text may join several with `+`, and end in `,NAME=VALUE`. `with_params` checks that it builds.
    """
    if isinstance(source, ControllerSpec):
        return source
    with users_code("loading the controller"):
        if isinstance(source, os.PathLike):
            return _in_file(os.fspath(source), "", os.fspath(source))
        return _of_text(source) if isinstance(source, str) else _of_object(source)


def combine(
    first: ControllerSource, second: ControllerSource, *more: ControllerSource
) -> ControllerSpec:
    """Several controllers and at most one law as one strategy, as `+` joins them in a name.

    Its parameters are named after their part, as in `alinea.gain`.
    """
    specs = [spec for source in (first, second, *more) for spec in find_controller(source).members]
    names, laws = [spec.name for spec in specs], [spec for spec in specs if spec.has_law]
    if laws[1:] or len(set(names)) < len(names):
        held = f"{len(laws)} laws" if laws[1:] else "two parts of one name"
        raise InputError(
            f"{'+'.join(names)} has {held}; join different controllers and at most one law, as in "
            "ploeg+alinea+coordinator. To compare several, give each a --controller"
        )
    parts = sorted(specs, key=lambda spec: not spec.is_law)
    name, references = "+".join(p.name for p in parts), [p.reference for p in parts]
    return replace(
        parts[-1],
        name=name,
        reference="+".join(references),
        fingerprint=_fingerprint(*(part.fingerprint for part in parts)),
        params={f"{p.name}.{key}": value for p in parts for key, value in p.params.items()},
        has_law=bool(laws),
        parts=tuple(replace(part, params={}) for part in parts),
    )


def _of_text(text: str) -> ControllerSpec:
    text, *assigned = [text] if _is_file(text) else PARAMETER_COMMA.split(text)
    pieces, specs = text.split("+"), []
    while pieces:
        # The longest name of a file that exists keeps its own plus signs.
        ends = range(len(pieces), 0, -1)
        end = next((end for end in ends if _is_file("+".join(pieces[:end]))), 1)
        name, pieces = "+".join(pieces[:end]), pieces[end:]
        try:
            specs.append(_named(name))
        except InputError as error:
            if name == text or _is_file(name) or ".py" not in text:
                raise
            raise InputError(f"there is no file {text}, and as A+B: {error}") from None
    spec = combine(*specs) if specs[1:] else specs[0]
    return replace(spec, params=parse_assignments(assigned, "--controller"))


def _is_file(text: str) -> bool:
    origin, _, attribute = text.rpartition(":")
    paths = (text, origin if _is_dotted(attribute) or not attribute else "")
    return any(p.lower().endswith(".py") and os.path.isfile(os.path.expanduser(p)) for p in paths)


def _named(text: str) -> ControllerSpec:
    if (text := spelt(text, BUILT_IN)) in BUILT_IN:
        return _of_object(pkgutil.resolve_name(BUILT_IN[text]))
    origin, colon, attribute = text.rpartition(":")
    # A path may hold a colon too, as after a drive letter.
    if not colon or text.endswith(".py") or (attribute and not _is_dotted(attribute)):
        origin, attribute = text, ""
    if origin.lower().endswith(".py"):
        return _in_file(origin, attribute, text)
    if (text := spelt(text, entry_points := installed_controllers())) in entry_points:
        module, attribute = entry_points[text]
        if spec := _in_module(module, attribute, text, []):
            return replace(spec, name=text, reference=text)
        raise InputError(f"controller {text} needs the module {module}; reinstall its package")
    is_module = _is_dotted(origin) and (attribute or "." in origin)
    if is_module and (spec := _in_module(origin, attribute, text, [str(Path.cwd())])):
        return spec
    names = [*BUILT_IN, *entry_points]
    close = difflib.get_close_matches(text.lower(), names, 1)
    if os.path.isfile(f"{origin}.py"):
        close = [f"{origin}.py{text.removeprefix(origin)}"]
    remedy = f"did you mean {close[0]}? Use" if close else "use"
    raise InputError(
        f"unknown controller {text!r}; {remedy} one of {', '.join(names)}, "
        "or FILE.py:Class, or package.module:Class of a package that is installed"
    )


def _is_dotted(text: str) -> bool:
    return all(part.isidentifier() for part in text.split("."))


def installed_controllers() -> dict[str, tuple[str, str]]:
    """The module and class of each installed controller. None can replace a built-in one."""
    from importlib.metadata import entry_points

    points = sorted(entry_points(group=ENTRY_POINT_GROUP), key=attrgetter("name"))
    return {p.name: (p.module, p.attr or "") for p in points if p.name not in BUILT_IN}


def _in_file(file: str, attribute: str, reference: str) -> ControllerSpec:
    if not os.path.isfile(path := os.path.expanduser(file)):
        raise InputError(f"no controller file {file}; check the path, from {Path.cwd()}")
    return _in_sources(Sources.of_file(Path(path)), attribute, file, reference)


def _in_module(
    name: str, attribute: str, reference: str, folders: list[str]
) -> ControllerSpec | None:
    """The controller in a module. None if there is no such module."""
    if sources := Sources.of_module(name, folders):
        return _in_sources(sources, attribute, name, reference)
    with suppress(ModuleNotFoundError):
        return _of_object(_pick(pkgutil.resolve_name(f"{name}:"), attribute, name)[1])
    return None


def _in_sources(sources: Sources, attribute: str, origin: str, reference: str) -> ControllerSpec:
    with sources.loaded() as module:
        attribute, value = _pick(module, attribute, origin)
    kind = _class_of(value, reference)
    fingerprint = _fingerprint(sources.digest, attribute, _built_in_code())
    return _of_kind(kind, ControllerSpec(kind.__name__, reference, fingerprint, sources, attribute))


def _pick(module: ModuleType, attribute: str, origin: str) -> tuple[str, object]:
    """The attribute or, without one, the only controller that the module defines or imports."""
    classes = {
        kind: name
        for name, kind in reversed(vars(module).items())
        if isinstance(kind, type) and issubclass(kind, Controller | Law)
        if not name.startswith("_")
        # A law that is abstract and nobody's base has misspelt its method, which an error says.
        if not inspect.isabstract(kind) or (issubclass(kind, Law) and not kind.__subclasses__())
    }
    defined = [name for kind, name in classes.items() if kind.__module__ == module.__name__]
    names = sorted(
        defined or (name for kind, name in classes.items() if not _comes_with_platoonlab(kind))
    )
    problem = f"has no {attribute}" if attribute else f"holds {len(names) or 'no'} controllers"
    if attribute or len(names) == 1:
        with suppress(AttributeError):
            return (attribute := attribute or names[0]), attrgetter(attribute)(module)
    choices = " or ".join(f"{origin}:{name}" for name in names)
    remedy = (
        f"use {choices}" if names else "define a subclass of platoonlab.Controller or Law in it"
    )
    raise InputError(f"{origin} {problem}; {remedy}")


def _of_object(value: object) -> ControllerSpec:
    kind = _class_of(value, "the controller")
    try:
        snapshot = Snapshot.of(value)
    except Exception as error:
        raise InputError(
            f"controller {kind.__name__} cannot be copied for each run ({describe(error)}); "
            "open files, locks and connections in on_start, or give it as FILE.py:Class"
        ) from error
    path = f"{kind.__module__}:{kind.__qualname__}"
    name = next((name for name, target in BUILT_IN.items() if target == path), None)
    file = getattr(sys.modules.get(kind.__module__), "__file__", None)
    # The runs without control outlive an edit to a built-in strategy.
    fingerprint = _fingerprint(snapshot.digest, "" if name == "none" else _built_in_code())
    spec = ControllerSpec(name or kind.__name__, name or path, fingerprint, snapshot)
    if value is not kind or not (file and is_importable(kind)):
        reference = f"<{kind.__name__} {fingerprint[:6]} from Python>"
        spec = replace(spec, reference=reference, excerpt=excerpt_of(value))
    elif not _comes_with_platoonlab(kind):
        reference = (
            path if is_library(file) else f"{relative_path(file, Path.cwd())}:{kind.__qualname__}"
        )
        spec = replace(spec, reference=reference, origin=(kind.__module__, kind.__qualname__))
    return _of_kind(kind, spec)


def _of_kind(kind: type, spec: ControllerSpec) -> ControllerSpec:
    if not issubclass(kind, Law):
        return spec
    check_law(kind)
    return replace(spec, has_law=True, is_law=True)


def _class_of(value: object, what: str) -> type[Controller | Law]:
    kind = value if isinstance(value, type) else type(value)
    if not issubclass(kind, Controller | Law):
        raise InputError(
            f"{what} is {value!r:.80}, which is no Controller; "
            "use a subclass of platoonlab.Controller or platoonlab.Law"
        )
    return kind


def _comes_with_platoonlab(kind: type) -> bool:
    return kind.__module__.startswith("platoonlab.controllers.")


@cache
def _built_in_code() -> str:
    """A hash of the built-in controllers, any of which a user's may subclass or call."""
    return _fingerprint(*map(Path.read_bytes, sorted(HOME.glob("controllers/**/*.py"))))


def _fingerprint(*parts: str | bytes) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
