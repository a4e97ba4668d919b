"""The controllers that a study sets side by side, and a name for each."""

import json
import os
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real

from platoonlab.analysis.execution.variants import as_json
from platoonlab.analysis.studies.settings import Settings
from platoonlab.harness.engines import RunOptions
from platoonlab.harness.loading.lookup import PARAMETER_COMMA, ControllerSource, find_controller
from platoonlab.harness.loading.spec import ControllerSpec
from platoonlab.scenarios.errors import InputError
from platoonlab.scenarios.keys.assignments import assignments, parse_assignments

_OF_A_ROW = ("actuation", "label")


@dataclass(frozen=True)
class Strategy:
    """One row of `compare`."""

    controller: ControllerSource
    params: Mapping[str, object] = field(default_factory=dict)
    actuation: str | None = None
    """How its delays are carried out, by default as the study's are."""
    label: str | None = None
    """The row's name: by default the controller's, with whatever is set here."""


def parse_strategy(text: str, taken: Collection[str] = ()) -> Strategy:
    """Read `CONTROLLER[,NAME=VALUE…]`. `actuation` and `label` are the row's, unless taken."""
    controller, *rest = PARAMETER_COMMA.split(text)
    params = parse_assignments(rest, "--controller")
    words = {name.strip(): value.strip() for name, _, value in (r.partition("=") for r in rest)}
    actuation, label = (None if name in taken else params.pop(name, None) for name in _OF_A_ROW)
    return Strategy(
        controller,
        params,
        None if actuation is None else str(actuation),
        label if label is None or isinstance(label, str) else words["label"],
    )


Controllers = Iterable[ControllerSource | Strategy] | ControllerSource | Strategy


@dataclass(frozen=True)
class ResolvedStrategy:
    """One controller, and how it is run."""

    spec: ControllerSpec
    options: RunOptions
    label: str | None
    own_params: Sequence[str]
    """The parameters that it does not share with the others, as `NAME=VALUE`."""
    own_actuation: str | None
    name: str = ""
    """Its row's name, which no other strategy of the study has."""

    @property
    def text(self) -> str:
        """What `--controller` takes to get it again."""
        row_keys = {"actuation": self.own_actuation, "label": self.label}
        values = _params(self.spec) | {key: value for key, value in row_keys.items() if value}
        return ",".join([self.spec.reference, *assignments(values)])


def listed(controllers: Controllers) -> list[ControllerSource | Strategy]:
    """The controllers as a list, where one alone stands for a list of one."""
    if isinstance(controllers, str | os.PathLike) or not isinstance(controllers, Iterable):
        return [controllers]
    return list(controllers)


def resolve_strategies(
    controllers: Controllers,
    shared: Mapping[str, object],
    headways: Sequence[float],
    settings: Settings,
) -> list[ResolvedStrategy]:
    """Each controller once, without `none`, and with those of `shared` that it takes."""
    strategies: dict[str, ResolvedStrategy] = {}
    unused = {*shared, *(["headway_s"] if headways else [])}
    for item in listed(controllers):
        item, spec = _with_spec(item)
        options = replace(settings.run_options, actuation=item.actuation or settings.actuation)
        taken = {name: value for name, value in shared.items() if spec.takers(name)}
        spread = headways and "headway_s" not in item.params and spec.takers("headway_s")
        unused -= {*taken, *(["headway_s"] if spread else [])}
        for extra in [{"headway_s": headway} for headway in headways] if spread else [{}]:
            row_params = {**item.params, **extra}
            configured = spec.with_params({**taken, **row_params})
            params = _params(configured)
            details = assignments({name: params[name] for name in row_params})
            actuation = None if options.actuation == settings.actuation else options.actuation
            if spec.reference != "none":
                identity = [configured.name, configured.fingerprint, params, actuation, item.label]
                strategy = ResolvedStrategy(configured, options, item.label, details, actuation)
                strategies.setdefault(json.dumps(identity, sort_keys=True), strategy)
    if unused:
        raise InputError(
            f"none of the controllers takes {', '.join(sorted(unused))}; "
            "`platoonlab controllers` lists their parameters"
        )
    resolved = list(strategies.values())
    return [replace(s, name=name) for s, name in zip(resolved, _names(resolved), strict=True)]


def _with_spec(item: ControllerSource | Strategy) -> tuple[Strategy, ControllerSpec]:
    if not isinstance(item, str):
        strategy = item if isinstance(item, Strategy) else Strategy(item)
        spec = find_controller(strategy.controller)
        return replace(strategy, params={**spec.params, **strategy.params}), spec
    spec = find_controller(parse_strategy(item).controller)
    return parse_strategy(item, spec.parameters()), spec


def _params(spec: ControllerSpec) -> dict[str, object]:
    return {name: as_json(value) for name, value in spec.params.items()}


def _names(strategies: Sequence[ResolvedStrategy]) -> list[str]:
    """Each strategy's label, or its controller's name with what tells it from its namesakes."""
    names = [strategy.label or strategy.spec.name for strategy in strategies]
    states = [_state(strategy.spec) for strategy in strategies]
    for index, (name, strategy) in enumerate(zip(bare_names := names[:], strategies, strict=True)):
        others = [states[i] for i, other in enumerate(bare_names) if other == name and i != index]
        differences = [item for item in states[index] if any(item not in other for other in others)]
        details = [*strategy.own_params, *differences] if others else []
        details += [strategy.own_actuation] if strategy.own_actuation and not strategy.label else []
        names[index] += f" ({', '.join(details)})" if details else ""
    # Two files can each hold a class of the same name, and two instances can look alike.
    for marks in ([e.spec.reference for e in strategies], range(1, len(strategies) + 1)):
        counts = Counter(["none", *names])
        names = [
            name if counts[name] == 1 or "<" in str(mark) else f"{name} ({mark})"
            for name, mark in zip(names, marks, strict=True)
        ]
    return names


def _state(spec: ControllerSpec) -> list[str]:
    """An instance's simple attributes, as `NAME=VALUE`."""
    kept: dict[str, object] = {}
    for part in spec.parts or [spec]:
        with part.loaded() as loaded:
            kept |= {} if isinstance(loaded, type) else getattr(loaded, "__dict__", {})
    simple = {k: as_json(v) for k, v in kept.items() if isinstance(v, Real | str | os.PathLike)}
    return assignments({name: value for name, value in simple.items() if name[0] != "_"})
