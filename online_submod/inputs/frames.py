"""Recognises pandas objects, masks and missing values, without importing pandas."""

import json
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from online_submod.errors import InputError

_BOOLEANS = frozenset({bool, np.bool_})


def is_pandas(value: Any, *kinds: str) -> bool:
    """Whether `value` is an instance of one of the named pandas classes.

    If pandas has not been imported, no such instance can exist, so it is never imported here.
    """
    if type(value) in (list, dict, np.ndarray) or (pandas := sys.modules.get("pandas")) is None:
        return False
    return any(isinstance(value, getattr(pandas, kind, ())) for kind in kinds)


def index_of(value: Any) -> Any:
    """The index of a Series or a DataFrame, else None."""
    return value.index if is_pandas(value, "Series", "DataFrame") else None


def is_row_numbers(index: Any) -> bool:
    """Whether `index` could be pandas' default index, possibly after filtering or sorting."""
    return index.name is None and index.dtype.kind in "iu"


def is_default(index: Any) -> bool:
    """Whether `index` is exactly pandas' default: unnamed, and 0, 1, 2 and so on."""
    return is_row_numbers(index) and np.array_equal(index, np.arange(len(index)))


def is_missing(value: Any) -> bool:
    """Whether `value` is None, NaN, NaT, `pd.NA` or a masked entry."""
    if type(value) in (str, int):
        return False
    if value is None:
        return True
    differs = value != value
    if type(differs) in _BOOLEANS:
        return bool(differs)
    return differs is value  # Comparing `pd.NA` or `np.ma.masked` returns the value itself.


def listed(name: str, values: Any) -> list[Any]:
    """List a collection's entries as Python values. A single id or label is a list of one."""
    if type(values) is list:
        return values
    if getattr(values, "ndim", 1) > 1:
        raise InputError("invalid_value", f"{name} must be one column, not of shape {values.shape}")
    if hasattr(values, "tolist"):
        # `tolist` would turn NumPy's times into integers.
        is_time = isinstance(values, np.ndarray | np.generic) and values.dtype.kind in "mM"
        values = values[()] if is_time else values.tolist()
    is_one = isinstance(values, str | bytes) or not isinstance(values, Iterable)
    return [values] if is_one else list(values)


def is_mask(entries: list[Any]) -> bool:
    """Whether the entries include a boolean, and are all booleans or missing values."""
    if not entries or type(entries[0]) is str:
        return False
    kinds = set(map(type, entries))
    if kinds.isdisjoint(_BOOLEANS):
        return False
    return kinds <= _BOOLEANS or all(type(e) in _BOOLEANS or is_missing(e) for e in entries)


def quote(value: Any) -> str:
    """Quote and truncate a caller's id or key for use in a message."""
    return json.dumps(str(value)[:60], ensure_ascii=False)


def as_mapping(name: str, values: Any) -> Mapping[Any, Any]:
    """Return a mapping unchanged, or a Series as a dict by its index, without missing values."""
    if isinstance(values, Mapping):
        return values
    if not is_pandas(values, "Series"):
        raise InputError("invalid_value", f"{name} must be a mapping, not {type(values).__name__}")
    if not values.index.is_unique:
        raise InputError("invalid_value", f"the index of {name} holds a label twice")
    return dict(values.dropna().items())


def in_column_order(query: Any, frame: Any) -> Any:
    """Reorder a Series to match the frame's columns, if its labels are exactly those columns."""
    is_labelled = is_pandas(query, "Series") and query.index.is_unique
    return query.loc[frame.columns] if is_labelled and {*query.index} == {*frame.columns} else query
