"""The controllers and laws that `--controller` takes by name, with their parameters."""

from dataclasses import dataclass
from inspect import Parameter

from platoonlab.harness.loading.lookup import find_controller, installed_controllers
from platoonlab.harness.loading.spec import BUILT_IN
from platoonlab.scenarios.errors import InputError


@dataclass(frozen=True)
class ControllerInfo:
    """One controller that `--controller` takes."""

    name: str
    summary: str
    """The first paragraph of its docstring."""
    parameters: tuple[str, ...]
    """Each as `name=default`, or as `name` if it has to be given."""
    error: str | None = None
    """Why it cannot be loaded, if it cannot."""


def list_controllers() -> list[ControllerInfo]:
    """The built-in controllers, then those of installed packages. A broken one hides no other."""
    listed = []
    for name in [*BUILT_IN, *installed_controllers()]:
        try:
            listed.append(describe_controller(name))
        except InputError as error:
            listed.append(ControllerInfo(name, "", (), str(error)))
    return listed


def describe_controller(reference: str) -> ControllerInfo:
    """The entry for a name, `FILE.py[:Class]` or `package.module:Class`."""
    spec = find_controller(reference)
    summaries, parameters = [], []
    for part in spec.parts or [spec]:
        with part.loaded() as loaded:
            summaries += (loaded.__doc__ or "").strip().split("\n\n")[0].split()
        prefix = f"{part.name}." * bool(spec.parts)
        parameters += [
            prefix + (name if p.default is Parameter.empty else f"{name}={p.default!r}")
            for name, p in part.parameters().items()
        ]
    return ControllerInfo(spec.name, " ".join(summaries), tuple(parameters))
