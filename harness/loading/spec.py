"""A controller as a recipe, from which each run gets a fresh one."""

import copy
import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from inspect import Parameter
from operator import attrgetter
from pathlib import Path
from typing import Any, Self

from platoonlab.controllers.interface import Controller
from platoonlab.controllers.law import Law, UnderLaw
from platoonlab.harness.loading.arguments import arguments_for, as_data, parameters_of, takes
from platoonlab.harness.loading.excerpt import Excerpt
from platoonlab.harness.loading.snapshot import Snapshot
from platoonlab.harness.loading.source_files import SourceFiles, of_class, of_excerpt, of_sources
from platoonlab.harness.loading.sources import Sources
from platoonlab.harness.validation.guard import (
    FAULTS,
    describe,
    misspelt_hooks,
    overrides,
    raised_at,
    reads_beacons,
)
from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.scenario import Scenario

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
            with self._all_fresh() as built, users_code(f"asking {self.name} for its headway"):
                told_s = (each.platoonlab_headway_s(scenario) for each in built)
                kept_s = next((seconds for seconds in told_s if seconds is not None), None)
        if kept_s is not None and kept_s != parameter:
            return round(float(kept_s), 3)
        is_number = isinstance(parameter, int | float) and math.isfinite(parameter)
        return float(parameter) if is_number else None  # type: ignore[arg-type]

    def reads_model(self, scenario: Scenario) -> bool:
        """Whether the controller says that it goes by `[model]` there."""
        with self._all_fresh() as built, users_code(f"asking {self.name} about [model]"):
            return any(each.platoonlab_reads_model(scenario) for each in built)

    def hears_beacons(self) -> bool:
        """Whether it has a law that reads the beacons of other vehicles."""
        with self._all_fresh() as built:
            return any(each.make_law and reads_beacons(each.make_law()) for each in built)

    @contextmanager
    def loaded(self) -> Iterator[type[Controller | Law] | Controller | Law]:
        """The class or instance that the user named, with globals that no run has used."""
        with ExitStack() as stack:
            with users_code(f"loading controller {self.name}"):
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
                with users_code(f"building controller {self.name}"):
                    build = partial(value, **arguments_for(value, params, self.name))
                    value = build()
            elif params:
                raise InputError(
                    f"controller {self.name} is an instance, so {', '.join(params)} cannot be "
                    "set; pass its class instead"
                )
            yield UnderLaw(build) if isinstance(value, Law) else value


@contextmanager
def users_code(doing: str) -> Iterator[None]:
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
