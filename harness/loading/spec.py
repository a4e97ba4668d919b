"""From the name, file, module or object that the user gives to a fresh controller for each run."""

import copy
import difflib
import hashlib
import inspect
import math
import os
import pkgutil
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from inspect import Parameter
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from platoonlab.controllers.interface import Controller
from platoonlab.controllers.law import Law, UnderLaw
from platoonlab.harness.loading.arguments import arguments_for, as_data, parameters_of, takes
from platoonlab.harness.loading.excerpt import Excerpt, excerpt_of, is_importable
from platoonlab.harness.loading.ownership import HOME, is_library
from platoonlab.harness.loading.snapshot import Snapshot
from platoonlab.harness.loading.source_files import SourceFiles, of_class, of_excerpt, of_sources
from platoonlab.harness.loading.sources import Sources
from platoonlab.harness.validation.guard import (
    FAULTS,
    check_law,
    describe,
    misspelt_hooks,
    overrides,
    raised_at,
    reads_beacons,
)
from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.keys.assignments import parse_assignments
from platoonlab.scenarios.keys.table import spelt
from platoonlab.scenarios.reading.network import relative_path
from platoonlab.scenarios.scenario import Scenario

ENTRY_POINT_GROUP = "platoonlab.controllers"
BUILT_IN = {
    "none": "platoonlab.controllers.yardsticks:NoCoordination",
    "headway": "platoonlab.controllers.headway:Headway",
    "size": "platoonlab.controllers.size:Size",
    "adaptive": "platoonlab.controllers.adaptive:Adaptive",
    "planner": "platoonlab.controllers.planner:Planner",
    "coordinator": "platoonlab.controllers.coordinator:Coordinator",
    "alinea": "platoonlab.controllers.alinea:Alinea",
    "speed_limit": "platoonlab.controllers.speed_limit:SpeedLimit",
    "acc": "platoonlab.controllers.laws.acc:Acc",
    "path": "platoonlab.controllers.laws.path:Path",
    "ploeg": "platoonlab.controllers.laws.ploeg:Ploeg",
    "follower_stopper": "platoonlab.controllers.laws.follower_stopper:FollowerStopper",
    "market_short": "platoonlab.controllers.laws.market:MarketShort",
    "market_long": "platoonlab.controllers.laws.market:MarketLong",
}
ROADSIDE = ("alinea", "speed_limit")
"""The built-in controllers that give platoons no order."""
PARAMETER_COMMA = re.compile(r",\s*(?=\w+(?:\.\w+)?\s*=)")
"""A comma that no `name=` follows belongs to a path or to a list."""


def is_built_in(reference: str) -> bool:
    """Whether a reference names none of a user's code."""
    return all(part in BUILT_IN for part in reference.split("+"))


@dataclass(frozen=True)
class ControllerSpec:
    """A recipe for a fresh controller, law, or both. It can be pickled and needs no file system."""

    name: str
    """What tables call it, without its parameters."""
    reference: str
    """What `--controller` takes to get it again. In angle brackets if nothing does."""
    fingerprint: str
    """Changes when the controller's source or an instance's state does, but not with `params`."""
    code: Sources | Snapshot = field(repr=False, compare=False)
    attribute: str = ""
    """Its name in the main module of its sources."""
    params: Mapping[str, object] = field(default_factory=dict)
    """Plain data: numbers, text, booleans, None, and lists and dicts of them."""
    warnings: tuple[str, ...] = ()
    has_metrics: bool = False
    has_on_step: bool = False
    tells_headway: bool = False
    has_law: bool = False
    is_law: bool = False
    """Whether it is a law alone, which gives no orders."""
    parts: tuple["ControllerSpec", ...] = ()
    """For `A+B`, each of them. Only `members` then have code to run."""
    excerpt: Excerpt | None = field(default=None, repr=False, compare=False)
    """For an object that no import gives: a module that does."""
    origin: tuple[str, str] | None = None
    """For a user's class that was given as an object: its module, and its name there."""

    @property
    def is_object(self) -> bool:
        """Whether it was given as a class or an instance, and not by its file."""
        return isinstance(self.code, Snapshot)

    def source_files(self) -> SourceFiles | None:
        """The user's files that make it. None if it is built in, or Python has no source of it."""
        if isinstance(self.code, Sources):
            return of_sources(self.code, self.attribute)
        if self.excerpt:
            return of_excerpt(self.excerpt, self.name)
        return of_class(*self.origin) if self.origin else None

    @property
    def members(self) -> list["ControllerSpec"]:
        """Each part with its own parameters, or else itself."""
        return [replace(part, params=self._params_of(part)) for part in self.parts] or [self]

    def with_params(self, params: Mapping[str, object]) -> Self:
        """This controller with more parameters, which are checked by building one."""
        if not isinstance(params, Mapping):
            raise InputError(f"params = {params!r:.60} is not valid: use a dict of values by name")
        data = {name: as_data(name, value) for name, value in params.items()}
        spec = replace(self, params={**self.params, **data})
        with spec._all_fresh() as built:
            return replace(
                spec,
                warnings=tuple(warning for each in built for warning in misspelt_hooks(each)),
                has_metrics=any(overrides(each, "on_end") for each in built),
                has_on_step=any(overrides(each, "on_step") for each in built),
                tells_headway=any(overrides(each, "platoonlab_headway_s") for each in built),
                has_law=any(each.make_law is not None for each in built),
            )

    def parameters(self) -> dict[str, Parameter]:
        """Its constructor's parameters. An instance has none."""
        with self.loaded() as loaded:
            return parameters_of(loaded) if isinstance(loaded, type) else {}

    def takers(self, name: str) -> list[tuple["ControllerSpec", str]]:
        """The parts that take the parameter `NAME` or `PART.NAME`, each with its bare name."""
        takers = []
        for part, bare in self._addressed(name):
            with part.loaded() as loaded:
                if isinstance(loaded, type) and takes(loaded, bare):
                    takers.append((part, bare))
        return takers

    def _addressed(self, name: str) -> list[tuple["ControllerSpec", str]]:
        """The parts that a parameter may be meant for. A part goes by its name or its file's."""
        prefix, _, bare = str(name).rpartition(".")
        return [
            (part, bare)
            for part in self.parts or [self]
            if prefix.lower() in ("", part.name.lower(), Path(part.reference).stem.lower())
        ]

    def _params_of(self, part: "ControllerSpec") -> dict[str, object]:
        params: dict[str, object] = {}
        for name, value in self.params.items():
            owners = self._addressed(name)
            owners = self.takers(name) if owners[1:] else owners
            if self.parts and len(owners) != 1:
                known = [f"{p.name}.{bare}" for p in self.parts for bare in p.parameters()]
                problem = "two parameters" if owners else "no parameter"
                raise InputError(f"{self.name} has {problem} {name}; use one of {', '.join(known)}")
            owner, bare = owners[0] if owners else (self, name)
            if owner is part:
                if bare in params:
                    raise InputError(f"{bare} of {part.name} is given twice; leave out {name}")
                params[bare] = value
        return params

    def headway_s(self, scenario: Scenario) -> float | None:
        """The headway that it keeps there, if any. It is infinite where it can keep none."""
        kept_s, parameter = None, self.params.get("headway_s")
        if self.tells_headway:
            with self._all_fresh() as built, _users_code(f"asking {self.name} for its headway"):
                told_s = (each.platoonlab_headway_s(scenario) for each in built)
                kept_s = next((seconds for seconds in told_s if seconds is not None), None)
        if kept_s is not None and kept_s != parameter:
            return round(float(kept_s), 3)
        is_number = isinstance(parameter, int | float) and math.isfinite(parameter)
        return float(parameter) if is_number else None  # type: ignore[arg-type]

    def reads_model(self, scenario: Scenario) -> bool:
        """Whether the controller says that it goes by `[model]` there."""
        with self._all_fresh() as built, _users_code(f"asking {self.name} about [model]"):
            return any(each.platoonlab_reads_model(scenario) for each in built)

    def hears_beacons(self) -> bool:
        """Whether it has a law that reads the beacons of other vehicles."""
        with self._all_fresh() as built:
            return any(each.make_law and reads_beacons(each.make_law()) for each in built)

    @contextmanager
    def loaded(self) -> Iterator[type[Controller | Law] | Controller | Law]:
        """The class or instance that the user named, with globals that no run has used."""
        with ExitStack() as stack:
            with _users_code(f"loading controller {self.name}"):
                value: Any = stack.enter_context(self.code.loaded())
            yield attrgetter(self.attribute)(value) if self.attribute else value

    @contextmanager
    def _all_fresh(self) -> Iterator[list[Controller]]:
        with ExitStack() as stack:
            yield [stack.enter_context(member.fresh()) for member in self.members]

    @contextmanager
    def fresh(self) -> Iterator[Controller]:
        """A controller that no run has used, for one run within the block. It has no parts."""
        params = self._params_of(self)
        with self.loaded() as value:
            build: Any = partial(copy.deepcopy, value)
            if isinstance(value, type):
                with _users_code(f"building controller {self.name}"):
                    build = partial(value, **arguments_for(value, params, self.name))
                    value = build()
            elif params:
                raise InputError(
                    f"controller {self.name} is an instance, so {', '.join(params)} cannot be "
                    "set; pass its class instead"
                )
            yield UnderLaw(build) if isinstance(value, Law) else value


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
    with _users_code("loading the controller"):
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


@contextmanager
def _users_code(doing: str) -> Iterator[None]:
    """Send what is printed to standard error, and turn a fault into an `InputError`."""
    stdout = sys.stdout
    sys.stdout = stderr = sys.stderr
    try:
        yield
    except InputError:
        raise
    except FAULTS as error:
        place = raised_at(error)
        remedy = "correct that line or the parameters"
        if isinstance(error, ModuleNotFoundError):
            remedy = f"install it for {sys.executable}, or put it beside the controller"
        message = f"{doing} raised {describe(error)}; {remedy}"
        raise InputError(f"{place}: {message}" if place else message) from error
    finally:
        # redirect_stdout would leave it redirected after two threads overlapped in here.
        if stdout is not stderr:
            sys.stdout = stdout
