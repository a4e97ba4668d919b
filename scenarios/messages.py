"""Turning pydantic's findings into sentences that name the key and the remedy."""

import difflib
import typing
from collections.abc import Iterator

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from scenarios.scenario import Scenario

_REMEDIES = {
    "float_type": "use a number, without quotes or units",
    "int_type": "use a whole number, without quotes or a decimal point",
    "bool_type": "use true or false",
    "string_type": "use text in quotes",
    "finite_number": "use a finite number",
    "model_type": "it is a table; give its keys instead",
    "tuple_type": "use a list such as [1200, 1500]",
    "greater_than": "use a value above {gt:g}",
    "greater_than_equal": "use a value of at least {ge:g}",
    "less_than_equal": "use a value of at most {le:g}",
}


def keys(table: type[BaseModel] = Scenario, prefix: str = "") -> Iterator[str]:
    """Every table and key of a scenario, in dotted form."""
    for name, field in table.model_fields.items():
        yield prefix + name
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from keys(kind, f"{prefix}{name}.")


def explain(error: ValidationError) -> str:
    """One line for each fault."""
    return "\n".join(_explain(details) for details in error.errors())


def _explain(details: ErrorDetails) -> str:
    key = ".".join(str(part) for part in details["loc"])
    if details["type"] == "extra_forbidden":
        return f"unknown key {key}; did you mean {_nearest(key)}?"
    if details["type"] == "missing":
        return f"{key} is missing; add it"
    if details["type"] == "value_error":
        return details["msg"].removeprefix("Value error, ")
    remedy = _REMEDIES.get(details["type"])
    remedy = remedy.format(**details.get("ctx", {})) if remedy else details["msg"].lower()
    return f"{key} = {details['input']!r:.60} is not valid: {remedy}"


def _nearest(key: str) -> str:
    """The closest known key. A right name in the wrong table counts as close."""

    def likeness(known: str) -> tuple[float, float]:
        leaves = difflib.SequenceMatcher(None, key.split(".")[-1].lower(), known.split(".")[-1])
        whole = difflib.SequenceMatcher(None, key.lower(), known).ratio()
        return (leaves.ratio() == 1, whole)

    return max(keys(), key=likeness)
