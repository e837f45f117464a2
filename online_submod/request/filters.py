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
from online_submod.store.groups import KeyedLabels

_BOUNDS = ("gt", "gte", "lt", "lte")


class _LabelTest(NamedTuple):
    """An item must have one of the labels if they are `wanted`, and otherwise none of them."""

    labels: list[Hashable]
    wanted: bool


def apply_filter(given: Any, scope: Scope) -> None:
    if isinstance(given, list | tuple) and not given:
        return
    if not isinstance(given, Mapping):
        _listed(given)  # Refuses a mask with a clearer message than `as_mapping` would.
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
        scope.require(_label_condition(labels, [tests[key] for key in labels.keys]))
    scope.require_ranges(ranges)


def _closed_range(test: Mapping[str, Any]) -> tuple[float, float]:
    """Return inclusive bounds. A strict bound becomes the next float inside it."""
    above, least, below, most = (
        unbounded if test.get(name) is None else checks.number(f"filter's {name}", test[name])
        for name, unbounded in zip(_BOUNDS, (-math.inf, -math.inf, math.inf, math.inf), strict=True)
    )
    low = least if least > above or above == -math.inf else math.nextafter(above, math.inf)
    high = most if most < below or below == math.inf else math.nextafter(below, -math.inf)
    return low, high


def _label_condition(labels: KeyedLabels, tests: list[_LabelTest]) -> Condition:
    """Test all the keys at once. A missing value among the labels matches unlabelled items."""
    marks, wanted, with_missing = labels.marks(), 0, 0
    for index, test in enumerate(tests):
        present = test.labels
        if not {str, int}.issuperset(map(type, present)):
            present = [label for label in present if not frames.is_missing(label)]
            checks.hashable("each label in filter", present)
        marks[labels.codes_of(present)] |= 1 << index
        wanted |= test.wanted << index
        with_missing |= (len(present) < len(test.labels)) << index

    def passes(rows: Ints) -> Mask:
        matches = labels.matches(rows, marks)
        if with_missing:
            matches |= ~labels.matches(rows, labels.marks(with_missing)) & with_missing
        passed: Mask = matches == wanted
        return passed

    return passes


def _listed(given: Any) -> list[Hashable]:
    labels = frames.listed("filter", given)
    # True and False can be labels, but more than two booleans must be a mask.
    if len(labels) > 2 and frames.is_mask(labels):
        raise InputError("invalid_value", "filter takes labels; pass a mask as candidates")
    return labels
