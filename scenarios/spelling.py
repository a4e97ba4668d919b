"""A choice is the same in any letter case."""

from collections.abc import Collection
from typing import Literal, TypeVar, Union, cast, get_args, get_origin

_Given = TypeVar("_Given")


def spelt(given: _Given, choices: Collection[str]) -> _Given:
    """The choice that a word stands for. Any other value is left for its own check to refuse."""
    if not isinstance(given, str) or given in choices:
        return given
    return cast(_Given, next((c for c in choices if c.casefold() == given.casefold()), given))


def choices_in(annotation: object) -> tuple[str, ...]:
    """The words of a `Literal`, or of a union that holds one."""
    if get_origin(annotation) is Literal:
        return tuple(word for word in get_args(annotation) if isinstance(word, str))
    parts = get_args(annotation) if get_origin(annotation) is Union else ()
    return tuple(word for part in parts for word in choices_in(part))
