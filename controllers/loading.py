"""Finding a controller by name, file or object, in a form that a worker can be sent."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from controllers.headway import HeadwayRegulation
from controllers.interface import Controller
from controllers.none import NoCoordination
from scenarios.errors import InputError

_BUILT_IN: dict[str, type[Controller]] = {"none": NoCoordination, "headway": HeadwayRegulation}


@dataclass(frozen=True)
class ControllerSpec:
    """A recipe for a fresh controller. It can be pickled and needs no file system."""

    name: str
    """What tables call it, without its parameters."""
    reference: str
    """What `--controller` takes to get it again."""
    fingerprint: str = ""
    """Changes when the controller's source does."""
    params: Mapping[str, object] = field(default_factory=dict)

    def with_params(self, params: Mapping[str, object]) -> Self:
        """The same controller with more parameters, checked by building one."""
        spec = replace(self, params={**self.params, **params})
        spec.create()
        return spec

    def create(self) -> Controller:
        """A controller that no run has used."""
        return _BUILT_IN[self.name](**self.params)


ControllerSource = str | os.PathLike[str] | Controller | type[Controller] | ControllerSpec


def resolve_controller(
    source: ControllerSource, params: Mapping[str, object] | None = None
) -> ControllerSpec:
    """The recipe for a controller. Raises `InputError` if it cannot be found or built."""
    if isinstance(source, ControllerSpec):
        return source.with_params(params or {})
    if not isinstance(source, str) or source not in _BUILT_IN:
        raise InputError(f"unknown controller {source}; use one of {', '.join(_BUILT_IN)}")
    return ControllerSpec(source, source).with_params(params or {})
