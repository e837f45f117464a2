"""`filter`: for each key, labels that an item must have or lack, or a range for its number."""

import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from msgspec import to_builtins

from online_submod.errors import InputError
from online_submod.inputs import checks, frames
from online_submod.kernels.arrays import Ints, Mask
from online_submod.request.types import Test
from online_submod.scope.scope import Condition, Scope
from online_submod.store.groups import Labels

_BOUNDS = ("gt", "gte", "lt", "lte")


class _LabelTest(NamedTuple):
    """An item must have one of the labels if they are `wanted`, and otherwise none of them."""

    labels: list[Hashable]
    wanted: bool


def apply_filter(given: Any, scope: Scope) -> None:
    if isinstance(given, list | tuple) and not given:
        return
    if not isinstance(given, Mapping):
        _listed(given)
    tests: dict[str, _LabelTest] = {}
    ranges: dict[str, tuple[float, float]] = {}
    for key, test in frames.as_mapping("filter", given).items():
        if not isinstance(test, Test | Mapping):
            scope.check_group_key(key)
            tests[key] = _LabelTest(_listed(test), wanted=True)
            continue
        test = to_builtins(test) if isinstance(test, Test) else test
        for name in test.keys() - {"not", *_BOUNDS}:
            raise InputError(
                "unknown_field", f"filter has {name!r:.60}; use not, gt, gte, lt or lte"
            )
        if test.get("not") is not None:
            scope.check_group_key(key)
            tests[key] = _LabelTest(_listed(test["not"]), wanted=False)
        if any(test.get(name) is not None for name in _BOUNDS):
            ranges[key] = _closed_range(test)
            scope.check_number_key(key)
        elif key not in tests:
            scope.warn("ignored_field", f"{frames.quote(key)} has no test")
    for labels in scope.labels(tests):
        scope.require(_passes(labels, [tests[key] for key in labels.keys]))
    scope.require_ranges(ranges)


def _closed_range(test: Mapping[str, Any]) -> tuple[float, float]:
    """To be above a number is to be at least the next one."""
    above, least, below, most = (
        unbounded if test.get(name) is None else checks.number(f"filter's {name}", test[name])
        for name, unbounded in zip(_BOUNDS, (-math.inf, -math.inf, math.inf, math.inf), strict=True)
    )
    low = least if least > above or above == -math.inf else math.nextafter(above, math.inf)
    high = most if most < below or below == math.inf else math.nextafter(below, -math.inf)
    return low, high


def _passes(labels: Labels, tests: list[_LabelTest]) -> Condition:
    """A missing value among a test's labels stands for the items that have no label."""
    marks, wanted, or_none = labels.marks(), 0, 0
    for index, test in enumerate(tests):
        present = test.labels
        if not {str, int}.issuperset(map(type, present)):
            present = [label for label in present if not frames.is_missing(label)]
            checks.hashable("each label in filter", present)
        marks[labels.codes_of(present)] |= 1 << index
        wanted |= test.wanted << index
        or_none |= (len(present) < len(test.labels)) << index

    def passes(rows: Ints) -> Mask:
        matches = labels.matches(rows, marks)
        if or_none:
            matches |= ~labels.matches(rows, labels.marks(or_none)) & or_none
        passed: Mask = matches == wanted
        return passed

    return passes


def _listed(given: Any) -> list[Hashable]:
    labels = frames.listed("filter", given)
    if len(labels) > 2 and frames.is_mask(labels):  # True and False can be labels, but are two.
        raise InputError("invalid_value", "filter takes labels; pass a mask as candidates")
    return labels
