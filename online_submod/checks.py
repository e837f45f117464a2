"""Checks on plain arguments. Each returns the clean value or raises `InputError`."""

import math
import operator
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from online_submod.errors import InputError

Choice = TypeVar("Choice")


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number from `low` to `high`."""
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
    try:
        whole = operator.index(value)
    except TypeError:
        raise InputError("invalid_value", f"{name} must be an integer, not {value!r:.60}") from None
    if whole < 0:
        raise InputError("out_of_range", f"{name} is {whole}; it must be 0 or more")
    return whole


def named(kind: str, name: str, choices: Mapping[str, Choice]) -> Choice:
    if name not in choices:
        raise InputError("unsupported", f"{kind} is {name!r:.60}; use {', '.join(choices)}")
    return choices[name]


def several(values: Any) -> Iterable[Any]:
    """One id or label where a collection is expected means a collection of one."""
    return [values] if isinstance(values, str) or not isinstance(values, Iterable) else values


def topic_weights(topics: Mapping[str, float] | Iterable[str], high: float) -> dict[str, float]:
    """Sorted by name, so that sums over equal topics round alike."""
    given = topics if isinstance(topics, Mapping) else dict.fromkeys(several(topics), 1.0)
    weights = {str(name): number(f"topic {name!r:.60}", given[name], 0, high) for name in given}
    return dict(sorted(weights.items()))
