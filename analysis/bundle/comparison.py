"""`diff`: whether two studies' folders hold the same figures."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from platoonlab.analysis.storage.folder import open_study
from platoonlab.scenarios.errors import InputError

_TABLES = ("table.csv", "headline.csv")


def diff(first: str | os.PathLike[str], second: str | os.PathLike[str]) -> list[str]:
    """Each figure that differs between two studies' tables, and then each version that does.

    The list is empty if all figures agree to nine digits. The rows' names are not compared.
    """
    before, after = (open_study(folder) for folder in (first, second))
    lines = [
        f"{name}: {line}"
        for name in _TABLES
        for line in _differences(_table(before.folder / name), _table(after.folder / name))
    ]
    versions = (
        f"{name} is {version} in {first} and {after.versions.get(name)} in {second}"
        for name, version in before.versions.items()
        if version != after.versions.get(name)
    )
    return [*lines, *versions] if lines else []


def _table(path: Path) -> pd.DataFrame:
    try:
        return pd.read_csv(path)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path} ({error}); let that study finish") from None


def _differences(before: pd.DataFrame, after: pd.DataFrame) -> Iterator[str]:
    """A later release may add columns, so only those of the first table count."""
    if len(before) != len(after):
        yield f"it has {len(before)} rows, and then {len(after)}"
        return
    old = before.select_dtypes("number")
    new = after.reindex(columns=old.columns).apply(pd.to_numeric, errors="coerce")
    is_same = np.isclose(old.to_numpy(float), new.to_numpy(float), 1e-9, 1e-9, equal_nan=True)
    for row, column in np.argwhere(~is_same):
        values = (f"{table.iloc[row, column]:.10g}" for table in (old, new))
        yield f"{old.columns[column]} of row {row + 1} is {', and then '.join(values)}"
