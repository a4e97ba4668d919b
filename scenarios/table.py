"""What every table of a scenario file has in common."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NoReturn, TypeVar

from pydantic import BaseModel, ConfigDict, model_validator

from platoonlab.scenarios.spelling import choices_in, spelt


class Table(BaseModel):
    """Frozen, with no unknown keys, no NaN, and no text read as a number."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _in_any_letter_case(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {key: spelt(value, _choices(cls).get(key, ())) for key, value in given.items()}


@cache
def _choices(table: type[Table]) -> dict[str, tuple[str, ...]]:
    return {key: choices_in(field.annotation) for key, field in table.model_fields.items()}


AnyTable = TypeVar("AnyTable", bound=Table)


def implying(table: AnyTable, values: Mapping[str, Any]) -> AnyTable:
    """With values that follow from other keys. They are not checked, and do not count as given."""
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
