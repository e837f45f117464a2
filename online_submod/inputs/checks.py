"""Checks on plain arguments. Each returns the clean value or raises `InputError`."""

import difflib
import math
import operator
from collections.abc import Collection, Iterable, Mapping
from datetime import UTC, datetime
from typing import Any, TypeVar

import numpy as np

from online_submod.errors import InputError
from online_submod.inputs import frames

Choice = TypeVar("Choice")


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Check for a finite number from `low` to `high`, inclusive."""
    try:
        if low <= value <= high and math.isfinite(value):
            return float(value)
    except (TypeError, ValueError):
        raise InputError("invalid_value", f"{name} must be a number, not {value!r:.60}") from None
    except OverflowError:
        pass
    limits = f" from {low:g} to {high:g}" if high < math.inf else f", {low:g} or more"
    wanted = "a finite number" + (limits if low > -math.inf else "")
    raise InputError("out_of_range", f"{name} is {value!s:.60}; it must be {wanted}")


def count(name: str, value: Any) -> int:
    """Check for an integer that is 0 or more."""
    try:
        whole = operator.index(value)
    except TypeError:
        raise InputError("invalid_value", f"{name} must be an integer, not {value!r:.60}") from None
    if whole < 0:
        raise InputError("out_of_range", f"{name} is {whole}; it must be 0 or more")
    return whole


def named(kind: str, name: str, choices: Mapping[str, Choice]) -> Choice:
    """Return `choices[name]`. An unknown name is refused with the list of choices."""
    if name not in choices:
        raise InputError("unsupported", f"{kind} is {name!r:.60}; use {', '.join(choices)}")
    return choices[name]


def hashable(name: str, values: Iterable[Any]) -> None:
    for value in values:
        try:
            hash(value)
        except TypeError:
            kind = type(value).__name__
            raise InputError("invalid_value", f"{name} must be one value, not {kind}") from None


def item_id(id: Any) -> None:
    if frames.is_missing(id):
        raise InputError("invalid_value", f"an id is missing: it is {id!r}")


def several(values: Any, name: str = "a list of ids or topics") -> Iterable[Any]:
    """List the ids or names in a collection, dropping missing values.

    A mask is refused, because here there are no rows for it to refer to. The values may be private
    feedback, so no error message quotes them.
    """
    entries = frames.listed(name, values)
    if frames.is_mask(entries):
        raise InputError("invalid_value", f"{name} cannot be a mask; pass what the mask selects")
    if _holds_weights(values):
        raise InputError(
            "invalid_value",
            f"{name} cannot be a Series of numbers by label; "
            "pass .tolist() for the values, or .to_dict() for the index",
        )
    return [entry for entry in entries if type(entry) is str or not frames.is_missing(entry)]


def near(what: str, name: str, known: Mapping[str, Choice]) -> Choice:
    """Return `known[name]`. An unknown name is refused with the closest match, or all names."""
    if name in known:
        return known[name]
    nearest = difflib.get_close_matches(str(name)[:100].lower(), known, 1)
    advice = f"did you mean {frames.quote(nearest[0])}?" if nearest else f"use {', '.join(known)}"
    raise InputError("invalid_value", f"unknown {what} {frames.quote(name)}; {advice}")


def are_floats_within(values: Collection[Any], low: float, high: float) -> bool:
    """Whether `number` would accept each value unchanged. This is much faster for a long list."""
    if not {float}.issuperset(map(type, values)):
        return False
    return not values or (math.isfinite(sum(values)) and low <= min(values) <= max(values) <= high)


def topic_weights(topics: Mapping[str, float] | Iterable[str], high: float) -> dict[str, float]:
    """Return a weight for each topic, sorted by name so that equal topics sum to equal bits."""
    if type(topics) is dict or isinstance(topics, Mapping):
        given = topics
    elif _holds_weights(topics):
        given = frames.as_mapping("topics", topics)
    else:
        given = dict.fromkeys(several(topics, "topics"), 1.0)
    if {str}.issuperset(map(type, given)) and are_floats_within(given.values(), 0, high):
        return {name: given[name] for name in sorted(given)}
    weights = {
        str(name): number(f"topic {name!r:.60}", given[name], 0, high)
        for name in given
        if type(name) is str or not frames.is_missing(name)
    }
    return dict(sorted(weights.items()))


def group_labels(groups: Mapping[str, Any]) -> dict[str, Any]:
    """Return one item's labels by key, dropping missing values."""
    try:
        cells = frames.as_mapping("groups", groups).items()
        labels = {str(key): cell if type(cell) is str else label_cell(cell) for key, cell in cells}
    except (InputError, TypeError):
        raise InputError(
            "invalid_value", "groups must map each key to a label or a list of labels"
        ) from None
    return {key: cell for key, cell in labels.items() if cell is not None}


def label_cell(cell: Any) -> Any:
    """Normalise to a label, a list of distinct labels, or None. A tuple counts as one label."""
    if not (isinstance(cell, list | set) or getattr(cell, "ndim", 0) > 0):
        if frames.is_missing(cell):
            return None
        hash(cell)
        return cell
    labels = sorted(cell, key=str) if isinstance(cell, set) else frames.listed("groups", cell)
    return [label for label in dict.fromkeys(labels) if not frames.is_missing(label)] or None


def keyed_numbers(numbers: Mapping[str, float]) -> dict[str, float]:
    """Return one item's numbers by key, dropping missing values."""
    numbers = frames.as_mapping("numbers", numbers)
    is_named = {str}.issuperset(map(type, numbers))
    if is_named and are_floats_within(numbers.values(), -math.inf, math.inf):
        return dict(numbers)
    return {
        str(key): number(f"number {key!r:.60}", value)
        for key, value in numbers.items()
        if not frames.is_missing(value)
    }


def moment(name: str, value: Any) -> float:
    """Convert a number or a datetime to Unix seconds. A datetime without a zone is in UTC."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, datetime) and not frames.is_missing(value):
        return (value if value.tzinfo else value.replace(tzinfo=UTC)).timestamp()
    return number(name, value)


def version(value: Any) -> int | None:
    try:
        return None if value is None else operator.index(value)
    except TypeError:
        raise InputError(
            "invalid_value", f"version must be an integer, not {value!r:.60}"
        ) from None


def _holds_weights(values: Any) -> bool:
    """Whether `values` is a Series that maps names to weights, rather than listing names.

    Any Series of numbers or booleans is, except whole numbers under an index of row numbers.
    """
    if not frames.is_pandas(values, "Series"):
        return False
    present = values.dropna().infer_objects()
    kind = present.dtype.kind
    if kind not in "fiub" or present.empty:
        return False
    has_gaps = len(present) < len(values)  # Missing values make pandas store integers as floats.
    is_whole = kind in "iu" or (kind == "f" and has_gaps and (present % 1 == 0).all())
    return not (is_whole and frames.is_row_numbers(values.index))
