"""What every table of a scenario has in common, and which of its keys the user wrote."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import (
    Annotated,
    Any,
    Literal,
    NoReturn,
    Self,
    TypeVar,
    Union,
    cast,
    get_args,
    get_origin,
)

from pydantic import AfterValidator, BaseModel, ConfigDict, model_validator

from platoonlab.scenarios.sumo.schema import attribute_choices


@dataclass(frozen=True)
class Layer:
    """The keys of a file, or of one set of overrides, in dotted form."""

    named: frozenset[str]
    chosen: Mapping[str, object]
    """The keys that ask for something. A default, or unsetting a key, does not."""
    is_for_command: bool = False
    """Whether the keys were given for one command alone, with `--set`."""

    @classmethod
    def of(cls, keys: Mapping[str, Any], defaults: Mapping[str, object], **kind: bool) -> Self:
        """The layer of these tables or overrides, beside the `usual` value of each dotted key."""
        values = dict(dotted(keys))
        chosen = {
            key: value
            for key, value in values.items()
            if spelt(value, [str(defaults.get(key))]) not in (None, defaults.get(key), [], {})
        }
        return cls(frozenset(values), chosen, **kind)


@dataclass(frozen=True)
class Written:
    """The layers, first to last. Scenarios with equal keys are equal, whoever wrote them."""

    layers: tuple[Layer, ...] = field(default=(), compare=False)


def dotted(keys: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each key that holds no table, with its value. Tables in a list go by their place in it."""
    for name, value in keys.items():
        key = prefix + str(name).replace("[", ".").replace("]", "")
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, list | tuple) and any(isinstance(item, Mapping) for item in value):
            value = dict(enumerate(value))
        if isinstance(value, Mapping) and value:
            yield from dotted(value, f"{key}.")
        else:
            yield key, list(value) if isinstance(value, tuple) else value


_Word = TypeVar("_Word")


def spelt(word: _Word, choices: Collection[str]) -> _Word:
    """The choice that a word stands for. Any other value is left for its own check to refuse."""
    if not isinstance(word, str) or word in choices:
        return word
    return cast(_Word, next((c for c in choices if c.casefold() == word.casefold()), word))


def choices_in(annotation: object) -> tuple[str, ...]:
    """The words of a `Literal`, or of a union that holds one."""
    if get_origin(annotation) is Literal:
        return tuple(word for word in get_args(annotation) if isinstance(word, str))
    parts = get_args(annotation) if get_origin(annotation) is Union else ()
    return tuple(word for part in parts for word in choices_in(part))


class Table(BaseModel):
    """A frozen table of keys, with no unknown key, no NaN, and no text read as a number."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _in_any_letter_case(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        return {key: spelt(value, _choices(cls).get(key, ())) for key, value in values.items()}


@cache
def _choices(table: type[Table]) -> dict[str, tuple[str, ...]]:
    return {key: choices_in(field.annotation) for key, field in table.model_fields.items()}


AnyTable = TypeVar("AnyTable", bound=Table)


def implying(table: AnyTable, values: Mapping[str, Any]) -> AnyTable:
    """The table with values that follow from other keys. They are unchecked, and count as unset."""
    if all(getattr(table, key) == value for key, value in values.items()):
        return table
    return table.model_construct(set(table.model_fields_set), **{**dict(table), **values})


class FrozenDict(dict[str, Any]):
    """A table with free keys. Like the others it is hashable, and cannot be changed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return type(self), (dict(self),)

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("a scenario cannot be changed; give load_scenario overrides instead")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse


def _as_sumo_spells(attributes: dict[str, Any]) -> FrozenDict:
    return FrozenDict(
        (name, spelt(value, attribute_choices(name)) if isinstance(value, str) else value)
        for name, value in attributes.items()
    )


Attributes = Annotated[dict[str, Any], AfterValidator(_as_sumo_spells)]


def html_pairs(pairs: Sequence[tuple[str, object]]) -> str:
    """Names and their values as a table for a notebook."""
    from tabulate import tabulate

    return str(tabulate(pairs, tablefmt="html", disable_numparse=True))
