"""`filter`: for each key, labels that an item must have or lack, or a range for its number."""

import operator
from collections.abc import Hashable, Mapping
from typing import Any

from msgspec import to_builtins

from online_submod.catalog.groups import Labels
from online_submod.errors import InputError
from online_submod.inputs import checks, frames
from online_submod.request.scope import ColumnTest, Condition, Scope
from online_submod.request.types import Test

_BOUNDS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}


def apply_filter(given: Any, scope: Scope) -> None:
    if isinstance(given, list | tuple) and not given:
        return
    if not isinstance(given, Mapping):
        _listed(given)
    for key, wanted in frames.as_mapping("filter", given).items():
        if isinstance(wanted, Test | Mapping):
            _apply_test(key, to_builtins(wanted) if isinstance(wanted, Test) else wanted, scope)
        else:
            scope.require(_has_one_of(scope.labels(key), _listed(wanted)))


def _apply_test(key: str, test: Mapping[str, Any], scope: Scope) -> None:
    for name in test.keys() - {"not", *_BOUNDS}:
        raise InputError("unknown_field", f"filter has {name!r:.60}; use not, gt, gte, lt or lte")
    if test.get("not") is not None:
        has = _has_one_of(scope.labels(key), _listed(test["not"]))
        scope.require(lambda rows: ~has(rows))
    bounds = [
        (compare, checks.number(f"filter's {name}", test[name]))
        for name, compare in _BOUNDS.items()
        if test.get(name) is not None
    ]
    if bounds:
        numbers = scope.numbers(key)
        for holds, bound in bounds:
            scope.require(ColumnTest(numbers, holds, bound))
    elif test.get("not") is None:
        scope.warn("ignored_field", f"{frames.quote(key)} has no test")


def _has_one_of(labels: Labels, wanted: list[Hashable]) -> Condition:
    """A missing value among `wanted` stands for the items that have no label."""
    present = [label for label in wanted if not frames.is_missing(label)]
    checks.hashable("each label in filter", present)
    chosen = labels.as_set(present)
    if len(present) == len(wanted):
        return lambda rows: labels.any_in(rows, chosen)
    return lambda rows: labels.any_in(rows, chosen) | ~labels.any_in(rows, ~labels.as_set())


def _listed(given: Any) -> list[Hashable]:
    labels = frames.listed("filter", given)
    if len(labels) > 2 and frames.is_mask(labels):  # True and False can be labels, but are two.
        raise InputError("invalid_value", "filter takes labels; pass a mask as candidates")
    return labels
